"""`assess` locates a slip, and `derive` and `compare` answer in the author's terms."""

import json
import re

import pytest

import estimata
from estimata.registry.language.syntax import parse
from estimata.slips.differences import difference

STRIPS = """format = 2
family = "strips"
[design]
levels = ["strip", "cell"]
data = { y = "cell", x = "cell" }
draw.s1 = { kind = "srs", level = "strip", size = "m", out_of = "M" }
draw.s2 = { kind = "srs", level = "cell", per = "strip", inside = "s1", size = "n", out_of = "N" }
[[entry]]
id = "strips.total"
target = "sum(y, cell)"
let.e = "y - x"
let.T = "sum(x, cell, per=strip) + N * mean(e, s2, per=strip)"
let.v = "N**2 * (1/n - 1/N) * var(e, s2, per=strip)"
estimate = "M / m * sum(T, s1)"
variance = "M**2 * (1/m - 1/M) * var(T, s1) + M / m * sum(v, s1)"
variance_requires = ["m >= 2", "n >= 2"]
source = { derived = "two stages" }
"""
DOUBLE = """format = 2
family = "dss"
[design]
levels = ["stratum", "plot"]
data = { y = "plot", x = "plot" }
draw.s1 = { kind = "srs", level = "plot", size = "n1", out_of = "N" }
draw.s2 = {kind = "srs", level = "plot", per = "stratum", inside = "s1", size = "n2", out_of = "nh"}
[[entry]]
id = "dss.ratio"
target = "sum(y, plot) / sum(x, plot)"
let.w = "nh / n1"
let.Xbar = "sum(w * mean(x, s2, per=stratum), stratum)"
let.R = "sum(w * mean(y, s2, per=stratum), stratum) / Xbar"
let.z = "y - R * x"
estimate = "R"
variance = '''(sum(w**2 * (1/n2 - 1/nh) * var(z, s2, per=stratum), stratum)
  + (1/n1 - 1/N) * sum(w * var(z, s2, per=stratum), stratum)) / Xbar**2'''
variance_requires = ["n2 >= 2"]
source = { derived = "double sampling, without the term between the strata" }
"""


@pytest.fixture
def spec(tmp_path):
    def write(text, old="", new=""):
        assert old in text
        (tmp_path / "own.toml").write_text(text.replace(old, new))
        return tmp_path / "own.toml"

    return write


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("+ M / m * sum(v", "+ M**2 / m**2 * sum(v", "replace M**2 / m**2 by M / m"),
        ("(1/m - 1/M)", "(1/m + 1/M)", "replace 1 / m + 1 / M by 1 / m - 1 / M"),
        ("var(e, s2", "var(y, s2", "in v, replace y by e"),
        (" + M / m * sum(v, s1)", "", ""),
        ("M**2 * (1/m - 1/M) * var", "var", ""),
        ("M / m * sum(T", "sum(T", "replace sum(T, s1) by M / m * sum(T, s1)"),
    ],
)
def test_a_slip_gets_a_repair_that_is_right(spec, old, new, change):
    item = next(i for i in estimata.assess("strips.total", spec=spec(STRIPS, old, new)) if i.repair)
    assert change in item.change
    part = "estimate" if item.question == "bias" else "variance"
    slipped = STRIPS.replace(old, new)
    repaired = spec(re.sub(f"(?m)^{part} = .*", f'{part} = "{item.repair}"', slipped))
    answers = [
        (i.answer, i.verdict, i.repair) for i in estimata.assess("strips.total", spec=repaired)
    ]
    assert answers == [("unbiased", "proved", "")] * 2


def test_a_repair_uses_only_what_the_sample_observes(spec):
    """`mean(y, s1)` would be unbiased too, but y is measured in the second phase alone."""
    entry = """format = 2
        family = "textbook.double"
        [[entry]]
        id = "textbook.double.own"
        target = "mean(y, unit)"
        estimate = "mean(x, s1)"
        source = { derived = "a slip" }"""
    repair = estimata.assess("textbook.double.own", spec=spec(entry))[0].repair
    assert "y" in repair and not re.search(r"y[^()]*, s1\)", repair)


def test_the_text_the_audit_and_the_report_mark_the_change(spec, command, tmp_path):
    path = spec(STRIPS, "+ M / m * sum(v", "+ M**2 / m**2 * sum(v")
    change = "replace M**2 / m**2 by M / m"
    assert change in command("assess", "strips.total", "--spec", path).stdout
    assert change in command("audit", "--family", "strips", "--spec", path).stdout
    estimata.document(tmp_path / "out", spec=path, only_spec=True)
    assert r"\boxed{M^{2}}" in (tmp_path / "out" / "report.tex").read_text()
    pages = (path.read_text() for path in (tmp_path / "out").rglob("*.html"))
    assert any(change in page and 'class="differs"' in page for page in pages)


def test_a_difference_from_the_derived_variance_is_cancelled(spec):
    path = spec(STRIPS, "+ M / m * sum(v", "+ M**2 / m**2 * sum(v")
    found = estimata.derive(
        "strips.total.variance - estimated_variance(strips.total.estimate)", spec=path
    )
    assert (found.verdict, found.formula) == (
        "proved",
        "M / m * (M / m - 1) * sum(strips.total.v, s1)",
    )


@pytest.mark.parametrize(
    ("first", "second", "wanted"),
    [
        ("a + b", "b + a", "0"),
        ("a * sum(x + y, s) / c", "a * sum(x, s) / c", "a * sum(y, s) / c"),
        ("a - b * x", "a - c * x", "-((b - c) * x)"),
        ("var(x + y, s)", "var(x, s)", "var(x + y, s) - var(x, s)"),
        ("a / (x + y)", "a / x", "a * (1 / (x + y) - 1 / x)"),
    ],
)
def test_only_what_is_linear_cancels(first, second, wanted):
    assert str(difference(parse(first), parse(second))) == wanted


@pytest.mark.slow
def test_a_deleted_term_is_the_bias(spec):
    item = estimata.assess("dss.ratio", spec=spec(DOUBLE))[1]
    assert (item.answer, item.verdict) == ("too small", "proved")
    assert len(item.formula) < 160 and "mean(" in item.formula
    assert "+ mean(z, s2, per=stratum)**2" in item.repair


def test_a_size_that_is_the_smaller_of_two_cancels_but_is_not_either(spec):
    size, path = "max(n2_planned, n1 * size(plot, per=stratum) / N)", spec(DOUBLE)
    left = f"sum(y * (1 / {size} + 1), plot)"
    right = f"sum((1 + {size}) * y / {{}}, plot)"
    for divisor, verdict in ((size, "proved"), ("n2_planned", "refuted")):
        assert estimata.check(f"{left} == {right.format(divisor)}", spec=path).verdict == verdict


def test_a_declared_design_is_linearised_by_its_draws(spec, command):
    done = command(
        "show", "strips.total", "--spec", spec(STRIPS), "--linearise", "--format", "json"
    )
    assert {*json.loads(done.stdout)["linearisation"]["by_draw"]} == {"u_s1", "u_s2"}


def test_compare_gives_the_gap_between_true_variances():
    """Cochran: the regression estimator gains the share of the variance that x explains."""
    gap = estimata.compare("textbook.srs.total", "textbook.srs.regression").true_variances
    gain = "N**2 * c * cov(x, y, unit)**2 / var(x, unit)"
    assert (gap.sign, gap.verdict, bool(gap.grows)) == (">= 0", "proved", True)
    assert estimata.check(f"{gap.formula} == {gain}", family="textbook.srs").verdict == "proved"
    assert (
        estimata.compare("textbook.srs.total", "textbook.srs.difference").true_variances.sign == ""
    )


@pytest.mark.parametrize(
    "pair",
    [
        ("textbook.stratified.mean", "textbook.srs.mean"),
        ("textbook.cluster.total", "textbook.two_stage.total"),
        ("textbook.poisson.total", "textbook.srs.total"),
    ],
)
def test_the_spec_for_two_designs_works(pair, spec):
    with pytest.raises(estimata.EstimataError, match="declare both") as error:
        estimata.check("variance_of({}.estimate) <= variance_of({}.estimate)".format(*pair))
    path = spec(str(error.value).partition("\n\n")[2])
    assert (
        estimata.compare("both.first", "both.second", spec=path).true_variances.verdict == "proved"
    )
    assert [item.answer for item in estimata.assess("both.second", spec=path)] == ["unbiased"] * 2
