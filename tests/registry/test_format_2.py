"""Mistakes in a declared design, and what format 1 keeps."""

import random
import re

import pytest

import estimata

ESTIMATE = "sum(N / n * T, s1)"


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        (ESTIMATE, "sum(N / n * y, s1)", 14, "inner level is summed over units of an outer"),
        (ESTIMATE, "sum(y, home)", 14, "not observe"),
        (ESTIMATE, "N / n * T", 14, "has a value for each village"),
        ('inside = "s1"', 'inside = "s0"', 8, "unknown draw 's0'.*s1"),
        ('out_of = "N"', 'outof = "N"', 7, "outof.*out_of"),
        ('per = "stratum"', 'per = "home"', 7, "`per` one outside it"),
        ('kind = "srs", level = "village"', 'kind = "poisson", level = "village"', 7, "poisson"),
        ('y = "home"', 'y = "house"', 6, "unknown level 'house'"),
        ('per=village)"', 'per=vilage)"', 13, "per needs a level.*village"),
        ("format = 2", "format = 1", 5, "format = 2"),
    ],
)
def test_a_mistake_is_named_with_its_line(designs, tmp_path, old, new, line, message):
    path = tmp_path / "wrong.toml"
    path.write_text((designs / "villages.toml").read_text().replace(old, new))
    with pytest.raises(estimata.EstimataError, match=rf"(?s)wrong\.toml\D+{line}\b.*{message}"):
        estimata.entries(spec=path)


def test_the_names_of_a_format_1_file_hide_new_ones(spec_file):
    records = "".join(
        f'[[quantity]]\nname = "{name}"\ntakes = ["V", "S"]\nmeaning = "m"\n'
        f'formula = "{k} * sum(V, S)"\n'
        for k, name in enumerate(("var", "cov", "pairs", "variance_of"), 2)
    )
    statement = "var(Y, s2) + cov(Y, s2) + pairs(Y, s2) + variance_of(Y, s2) == 14 * sum(Y, s2)"
    assert estimata.check(statement, spec=spec_file(records)).verdict == "proved"


def test_the_library_is_shared_by_every_family(designs):
    for statement in ("var(Y, s2) == cov(Y, Y, s2)", "var(y, s) == cov(y, y, s)"):
        assert estimata.check(statement, spec=designs / "strata.toml").verdict == "proved"


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_design_loads_or_is_refused(designs, tmp_path, seed):
    draw, refused = random.Random(seed), 0
    texts = [path.read_text() for path in sorted(designs.glob("*.toml"))]
    words = sorted({word for text in texts for word in re.findall(r"\w+", text)})
    for _ in range(25):
        pieces = re.split(r"(\w+)", draw.choice(texts))
        pieces[draw.randrange(9, len(pieces) // 2 * 2 - 20, 2)] = draw.choice(
            [*words, *pieces[1::2] * 5, ""]
        )
        (tmp_path / "own.toml").write_text("".join(pieces))
        try:
            estimata.entries(spec=tmp_path / "own.toml")
        except estimata.EstimataError as error:
            refused += 1
            assert re.search(r"own\.toml\D+\d", str(error))
    assert refused
