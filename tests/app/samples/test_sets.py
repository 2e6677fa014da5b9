"""Sets that are made of draws, and levels of which a file need not have every unit."""

import pandas as pd
import pytest

import estimata

PANEL = """format = 2
family = "panel"
[design]
levels = ["plot"]
data = { x = "plot", y = "plot" }
draw.s = { kind = "srs", level = "plot", size = "n", out_of = "N" }
draw.old = { kind = "srs", level = "plot", inside = "s", size = "m" }
SET
[[entry]]
id = "panel.fresh"
target = "mean(y, plot)"
estimate = "mean(y, new)"
source = { derived = "the plots that are new" }
"""
LINKS = """format = 2
family = "links"
[design]
levels = ["home", "link"]
data = { Y = "home" }
draw.s = { kind = "srs", level = "link", size = "n", out_of = "N" }
let.L = "size(link, per=home)"
[[entry]]
id = "links.total"
target = "sum(Y, home)"
estimate = "ESTIMATE"
source = { derived = "weight sharing" }
"""


@pytest.fixture
def spec(tmp_path):
    def write(text):
        (tmp_path / "own.toml").write_text(text)
        return tmp_path / "own.toml"

    return write


def test_what_a_phase_leaves_out_is_a_sample(spec):
    path = spec(PANEL.replace("SET", 'sample.new = "s - old"'))
    data = pd.DataFrame({"old": [1, 1, 0, 0, 0], "y": [9, 7, 1, 2, 6], "N": 50})
    found = estimata.estimate("panel", data, spec=path).iloc[0]
    assert found["estimate"] == 3
    unbiased = estimata.check("expect(sum(y, new)) == (n - m) * mean(y, plot)", spec=path)
    assert unbiased.verdict == "proved"
    assert (
        estimata.check("expect(sum(y, new)) == n * mean(y, plot)", spec=path).verdict == "refuted"
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('let.new = "s - old"', r'new is not a sample.*sample.new = "s - old"'),
        ('sample.new = "old - s"', r"s does not lie inside old. Write old \* \(1 - s\)"),
        ('sample.new = "s * x"', "x is no draw, indicator or earlier set"),
    ],
)
def test_a_set_that_is_none_says_how_to_write_it(spec, line, words):
    with pytest.raises(estimata.EstimataError, match=words):
        estimata.entry("panel.fresh", spec=spec(PANEL.replace("SET", line)))


def test_a_home_without_a_drawn_link_needs_no_row(spec):
    data = pd.DataFrame({"home": [1, 1, 4], "Y": [60, 60, 50], "L": [3, 3, 2], "N": 30})
    found = estimata.estimate(
        "links", data, spec=spec(LINKS.replace("ESTIMATE", "sum(N / n * Y / L, s)"))
    )
    # The expanded shares are 20, 20 and 25.
    assert found["estimate"][0] == pytest.approx(650)
    assert found["variance"][0] == pytest.approx(900 * (1 / 3 - 1 / 30) * 25 / 3)
    assert "every home" not in found["note"][0]


def test_a_post_stratum_without_a_row_is_still_refused(spec):
    data = pd.DataFrame({"home": [1, 1, 4], "Y": [60, 60, 50], "L": [3, 3, 2], "N": 30})
    path = spec(LINKS.replace("ESTIMATE", "sum(L / size(s, per=home) * Y, s) * N / N"))
    with pytest.raises(estimata.EstimataError, match="L adds up to 5"):
        estimata.estimate("links", data, spec=path)


@pytest.mark.parametrize("estimate", ["mean(y, new)", "sum((1 - old) * y, s) / (n - m)"])
def test_a_cell_that_no_formula_reads_may_be_empty(spec, estimate):
    text = PANEL.replace("SET", 'sample.new = "s - old"').replace("mean(y, new)", estimate)
    path = spec(f'{text}variance = "(1 / (n - m) - 1 / N) * var(y, new)"')
    data = pd.DataFrame({"old": [1, 1, 0, 0, 0], "y": [None, None, 1, 2, 6], "N": 50})
    found = estimata.estimate("panel", data, spec=path).iloc[0]
    assert (found["estimate"], found["variance"]) == pytest.approx((3, (1 / 3 - 1 / 50) * 7))
    with pytest.raises(estimata.EstimataError, match="y is missing"):
        estimata.estimate("panel", data.assign(y=[None, 1, None, 2, 6]), spec=path)
