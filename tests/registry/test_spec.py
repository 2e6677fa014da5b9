"""Loading: the built-in spec, users' files, and the file and line of every fault."""

import json
import random
import re
import tomllib
from pathlib import Path

import jsonschema
import pytest

import estimata
from estimata.cli import release
from estimata.registry.errors import SpecError
from estimata.registry.loading import loader
from estimata.registry.records import documents, shipped

FORMAT_1 = Path(__file__).parent / "specs" / "format-1.toml"
DAMPED = "multiphase.two.nonexhaustive.simple.damped"
SOURCE = 'source = { derived = "a test" }\n'


def entry(estimate, id="own.a", rest=SOURCE):
    return f'[[entry]]\nid = "{id}"\nestimate = "{estimate}"\n{rest}'


def quantity(name, formula, rest=""):
    return f'[[quantity]]\nname = "{name}"\nformula = "{formula}"\nmeaning = "m"\n{rest}'


@pytest.mark.slow
def test_the_built_in_spec_passes_every_check_and_its_generated_files_are_current(tmp_path):
    (tmp_path / "checked.json").write_text('{"entries": []}')
    release.main(tmp_path, fresh=True)
    for name in ("checked.json", "schema.json"):
        if name == "checked.json":
            assert (tmp_path / name).read_text() == (shipped.BUILT_IN / name).read_text(), (
                "make generated"
            )
        else:
            stored, fresh = (
                json.loads((folder / name).read_text()) for folder in (shipped.BUILT_IN, tmp_path)
            )
            assert {k: v["properties"].keys() for k, v in stored["$defs"].items()} == {
                k: v["properties"].keys() for k, v in fresh["$defs"].items()
            }, "make generated"


def test_the_schema_accepts_every_spec_file_and_refuses_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(
        json.loads((shipped.BUILT_IN / "schema.json").read_text())
    )
    for path in [*shipped.BUILT_IN.rglob("*.toml"), FORMAT_1]:
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    assert not validator.is_valid({"format": 1, "entyr": []})


def test_the_taxonomy_has_thirty_estimators_and_six_empty_cells():
    cells = [
        e
        for e in estimata.entries("multiphase")
        if e.axes["type"] in ("synthetic", "small", "extended")
    ]
    assert len(cells) == 36
    assert {e.id.split(".")[1] + e.id.split(".")[2] for e in cells if e.status == "empty"} == {
        "threeexhaustive"
    }
    assert sum({"estimate", "variance"} <= e.parts.keys() for e in cells) == 30


@pytest.mark.parametrize(
    ("records", "line", "message"),
    [
        (entry("Zbar_1G @ beta"), 5, "transpose"),
        (entry("beta"), 5, "must be a scalar"),
        (entry("Y"), 5, "value per row"),
        (entry("mean(Y, s2_g)"), 5, "unknown symbol 's2_g'. Did you mean"),
        (entry("mean(Y, s1)"), 5, "known on s2_c only"),
        (entry("mean(Y)"), 5, "takes 2 argument"),
        (entry("mean(Y, s2"), 5, "cannot read"),
        (entry("own.a.estimate"), 5, "cycle"),
        (entry("1", rest=""), 3, "has no source"),
        (entry("1", rest='source = { work = "nobody", at = "1" }\n'), 6, "unknown work"),
        (
            entry("1", rest='source = { work = "mandallaz2013" }\n'),
            6,
            "needs a work and its equations",
        ),
        (entry("1") + entry("2"), 7, "already declared at .*own.toml:3"),
        (entry("1", "twostage.ht"), 3, "already declared"),
        (entry("mu.T @ beta", "multiphase.two.nonexhaustive.simple.own"), 5, "needs mu1"),
        (entry("1", rest=SOURCE + 'varianse = "1"\n'), 7, "Did you mean 'variance'"),
        (entry("1", rest=SOURCE + 'requires = ["n2"]\n'), 7, "must compare"),
        (entry("1", rest=SOURCE + "latex = '\\input{x}'\n"), 7, r"\\input is not allowed"),
        (entry("1", rest=SOURCE + "latex = 'a^^5c'\n"), 7, "LaTeX"),
        (entry("1", rest=SOURCE + "latex = '\\hat{a'\n"), 7, "never closed"),
        (entry("1", rest=SOURCE + 'latex = "\\beta"\n'), 7, "single quotes"),
        (entry("1", rest=SOURCE + "status = 3\n"), 7, "valid string"),
        (quantity("a", "b + 1") + quantity("b", "a"), 9, "cycle: a -> b -> a"),
        (quantity("a", "b") + quantity("b", "Z1 + Z2"), 9, "joins a q by 1"),
        (quantity("f", "f(u)", 'takes = ["u"]\n'), 5, "cycle"),
        (quantity("f", "nothing", 'takes = ["u"]\n'), 5, "unknown symbol"),
        (quantity("beta", "1"), 3, "already declared"),
        (quantity("sum", "1"), 3, "reserved"),
        (
            "".join(quantity(f"a{k}", f"a{k + 1} + a{k + 1}") for k in range(30))
            + quantity("a30", "t"),
            None,
            "size limit",
        ),
        (
            "".join(quantity(f"a{k}", f"a{k + 1} + 1") for k in range(400)) + quantity("a400", "t"),
            None,
            "depth limit",
        ),
        ('[[symbol]]\nname = "a"\nmeaning = "m"\nshape = ["z"]\n', 6, "unknown dimension"),
        ('[[symbol]]\nname = "a"\nmeaning = "m"\nrange = "0..1"\n', 6, "write a range"),
        (
            '[[sample]]\nname = "a"\nmeaning = "m"\nlevel = "plot"\nwhere = "Y"\n',
            None,
            "indicators",
        ),
        ('[[claim]]\nid = "c"\nstatement = "t == t"\nassume = ["nope"]\n', 5, "unknown condition"),
        ('[[claim]]\nid = "c"\nstatement = "t == t"\nexpect = "undecided"\n', 6, "expect"),
        ('[[claim]]\nid = "c"\nstatment = "t == t"\n', 5, "unknown key"),
        ('[[claim]]\nid = "c"\nstatement = "t == t"\nexample = { t = 1 }\n', 6, "rows"),
        ('[[variant]]\nname = "v"\nmeaning = "m"\nset = { beta = "1" }\n' + SOURCE, 6, "shape"),
        (
            '[[study]]\nid = "s"\nentries = ["nope"]\nsetup = { kind = "surface" }\n',
            5,
            "unknown entry",
        ),
        ("[[entry]\n", 3, "not valid TOML"),
    ],
    ids=lambda value: str(value)[-32:],
)
def test_a_fault_is_reported_with_its_file_and_line(records, line, message, spec_file):
    with pytest.raises(SpecError, match=message) as caught:
        estimata.entries(spec=spec_file(records))
    assert re.match(rf".*own\.toml:{line or '[0-9]+'}: ", str(caught.value))


def chain(length):
    links = "".join(quantity(f"a{k}", f"a{k + 1} + 1") for k in range(1, length))
    return links + quantity(f"a{length}", "1")


def test_a_chain_of_definitions_may_be_as_long_as_stated(spec_file):
    assert estimata.check("a1 == 64", spec=spec_file(chain(64))).verdict == "proved"
    with pytest.raises(SpecError, match=r"a1 -> \.\.\. -> a65 passes the depth limit of 64"):
        estimata.entries(spec=spec_file(chain(65)))


@pytest.mark.parametrize("frames", range(24))
def test_the_refusal_of_a_deep_formula_does_not_depend_on_the_callers_stack(frames, spec_file):
    # Deep enough to exhaust the stack; with some of these offsets, that happens inside the parser.
    links = (quantity(f"a{k}", f"a{k + 1}" + " + 1" * 7 + f" + {frames}") for k in range(60))
    path = spec_file("".join(links) + quantity("a60", "t"))

    def called(depth):
        return called(depth - 1) if depth else estimata.entries(spec=path)

    with pytest.raises(SpecError, match="depth limit"):
        called(frames)


def test_a_missing_cell_is_reported():
    kept = tuple(
        d._replace(text=d.text.replace('id = "twostage.ht"', 'id = "twostage.other"'))
        for d in documents.built_in()
    )
    with pytest.raises(SpecError, match=r"design\.toml:\d+: the cell twostage\.ht has no entry"):
        loader.build(kept)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "format version is missing"),
        (b"format = 3", "upgrade"),
        (b"format = 1 # \xfc", "UTF-8"),
        (b"#" * 1_000_001, "limit"),
    ],
    ids=["none", "newer", "encoding", "size"],
)
def test_a_file_that_cannot_be_a_spec(content, message, tmp_path):
    (tmp_path / "own.toml").write_bytes(content)
    with pytest.raises(SpecError, match=message):
        estimata.entries(spec=tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows(encoding, tmp_path):
    (tmp_path / "own.toml").write_text(FORMAT_1.read_text(), encoding=encoding, newline="\r\n")
    assert estimata.entry(DAMPED, spec=tmp_path / "own.toml").status == "defined"


@pytest.mark.slow
def test_a_format_1_file_gets_everything_that_the_built_in_spec_gets(example):
    results = estimata.verify(claim="damped", properties=True, spec=FORMAT_1)
    assert len(results) > 10
    assert [result.claim for result in results if not result.passed] == []
    options = {"formula": "volume ~ height", "phase": "phase", "area": "district", "spec": FORMAT_1}
    data = example("multiphase", "inventory").query("phase > 0")
    synthetic, small, _, damped = estimata.estimate("multiphase", data, **options)["estimate"][:4]
    assert damped == pytest.approx((synthetic + small) / 2)
    whole = estimata.estimate("multiphase", data, variant="whole-mean", **options)
    assert whole["estimate"][3] == pytest.approx(small)
    assert r"\tilde{m}" in estimata.entry(DAMPED, spec=FORMAT_1).latex()
    found = {f.id: f.verdict for f in estimata.audit(family="multiphase", spec=FORMAT_1)}
    assert found["own-1"] == found["own-2"] == "refuted"
    assert len(estimata.simulate("damped", spec=FORMAT_1)) == 4


def test_the_order_of_the_files_on_disk_does_not_matter():
    def contents(sources):
        families = loader.assemble(sources).families.values()
        return [(*f.names, *f.entries, *f.claims, *f.properties, *f.errata) for f in families]

    assert contents(documents.built_in()[::-1]) == contents(documents.built_in())


def test_a_sample_may_lie_inside_one_of_a_later_file(tmp_path):
    sample = 'format = 1\nfamily = "domain"\n[[sample]]\nmeaning = "m"\nlevel = "unit"\n'
    (tmp_path / "a.toml").write_text(sample + 'name = "inner"\ninside = "outer"')
    (tmp_path / "b.toml").write_text(sample + 'name = "outer"\ninside = "s"')
    assert estimata.check("inner * s == inner", spec=tmp_path).verdict == "proved"


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_spec_loads_or_is_refused_with_its_line(seed, tmp_path):
    draw, path, refused = random.Random(seed), tmp_path / "own.toml", 0
    originals = sorted((Path(__file__).parent / "specs").glob("*.toml"))
    junk = [
        '""',
        "0",
        "-1",
        "[]",
        "{}",
        "true",
        '"s2"',
        '"a.b"',
        '["x"]',
        "1e999",
        '"1/0"',
        "{ a = 1 }",
    ]
    for _ in range(25):
        lines = draw.choice(originals).read_text().splitlines()
        at, words = draw.randrange(len(lines)), re.findall(r"\w+", " ".join(lines))
        values = list(re.finditer(r'"[^"]*"', lines[at]))
        start, stop = draw.choice(values).span() if values else (0, 0)
        lines[at] = draw.choice(
            [
                "",
                draw.choice(lines),
                lines[at][:start] + draw.choice(junk) + lines[at][stop:],
                re.sub(
                    r"\w+",
                    lambda w, words=words: draw.choice([w[0]] * 4 + [draw.choice(words)]),
                    lines[at],
                ),
            ]
        )
        path.write_text("\n".join(lines))
        try:
            estimata.entries(spec=path)
        except SpecError as error:
            assert re.match(r".*\.toml:\d+: \S", str(error))
            refused += 1
    assert 5 < refused < 25
