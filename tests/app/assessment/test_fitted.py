"""Verdicts on roots, pairs, frames and predictors, each with a near miss."""

import pytest

import estimata
from estimata.assessment.answers import assessments
from estimata.assessment.questions import Question
from estimata.registry.loading.loader import load

STAGES = """format = 2
family = "own"
[design]
levels = ["village", "home"]
data.y = { level = "home", range = "(0, inf)" }
data.t = {}
draw.s1 = { kind = "srs", level = "village", size = "n", out_of = "N" }
draw.s2 = { kind = "srs", level = "home", per = "village", inside = "s1", size = "m", out_of = "M" }
let.w = "N / n * M / m"
"""
FRAMES = """format = 2
family = "own"
[design]
levels = ["unit"]
data.y = "unit"
data.a = { level = "unit", kind = "indicator" }
data.b = { level = "unit", kind = "indicator" }
data.p = { level = "unit", range = "(0, 1]" }
draw.sa = { kind = "srs", level = "unit", inside = "a", size = "n", out_of = "N" }
draw.sb = { kind = "poisson", level = "unit", inside = "b", probability = "p" }
requires = ["a + b >= 1"]
let.Y = "N / n * sum(y / (a + b), sa) + sum(y / p / (a + b), sb)"
"""
AREAS = """format = 2
family = "own"
[design]
levels = ["area"]
grows = "area"
data = { y = "area", mu = {}, A = { range = "(0, inf)" }, B = { range = "(0, inf)" } }
error.v = { level = "area", variance = "A" }
error.e = { level = "area", variance = "B" }
model.y = "mu + v + e"
let.g = "1 - B / var(y, area)"
"""
GAPS = FRAMES.replace(">= 1", ">= 0")
ROOT, GINI = "solve(sum({}(y - exp(t)), {}), t)", "pairs({}abs(y - other(y)), {})"
SHRUNK = "g * y + (1 - g) * mean(y, area)"
CASES = [
    (STAGES, ROOT.format("", "home"), ROOT.format("w * ", "s2"), "", "consistent consistent"),
    (STAGES, ROOT.format("", "home"), ROOT.format("", "s2"), "", "biased consistent"),
    (
        STAGES,
        GINI.format("", "home"),
        GINI.format("w * other(w) * ", "s2"),
        "",
        "consistent consistent",
    ),
    (STAGES, GINI.format("", "home"), GINI.format("w**2 * ", "s2"), "", "biased consistent"),
    (FRAMES, "sum(y, unit)", "Y", "", "unbiased unbiased"),
    (FRAMES, "sum(y, unit)", "N / n * sum(y, sa) + sum(y / p, sb)", "", "biased unbiased"),
    (GAPS, "sum(y, unit)", "N / n * sum(y, sa) + sum((1 - a) * y / p, sb)", "", "biased unbiased"),
    (FRAMES, "sum(y, unit)**2", "Y**2", "", "consistent consistent"),
    (AREAS, "mu + v", SHRUNK, "g * B", "unbiased consistent"),
    (AREAS, "mu + v", SHRUNK, "B", "unbiased conservative"),
    (AREAS, "mu + v", "g * y", "g * B", "biased consistent"),
]


@pytest.mark.parametrize(
    ("design", "target", "estimate", "variance", "answers"), CASES, ids=range(len(CASES))
)
def test_the_answers(design, target, estimate, variance, answers, tmp_path):
    entry = f'[[entry]]\nid = "own.entry"\ntarget = "{target}"\nestimate = "{estimate}"\n'
    entry += f'variance = "{variance}"\n' * bool(variance) + 'source.derived = "a test"'
    (tmp_path / "own.toml").write_text(design + entry)
    family = load(tmp_path).families["own"]
    items = list(assessments(family, family.entries["own.entry"], (), asking=Question))
    assert [item.answer for item in items] == answers.split()
    assert {item.verdict for item in items} == {"proved"}


RAKED = "textbook.calibration.raking"


@pytest.mark.parametrize(
    ("statement", "family", "verdict"),
    [
        (f"sum({RAKED}.g * x, s) * N == X * n", None, "proved"),
        (f"sum({RAKED}.g * x, s) * N == X * (n - 1)", None, "refuted"),
        (f"limit({RAKED}.lam) == 0", None, "proved"),
        (f"limit(n * {RAKED}.lam) == 0", None, "refuted"),
        ("solve(sum(y - z, s), z) == mean(y, s)", "textbook.income", "proved"),
        ("solve(sum(y - z**2, s), z)**2 == mean(y, s)", "textbook.income", "proved"),
        ("solve(sum(y - z**2, s), z) == mean(y, s)", "textbook.income", "refuted"),
        (
            "pairs(y > other(y), s, per=unit) == n - pairs(other(y) >= y, s, per=unit)",
            "textbook.income",
            "proved",
        ),
        (
            "pairs(y > other(y), s, per=unit) == n - pairs(other(y) > y, s, per=unit)",
            "textbook.income",
            "refuted",
        ),
        ("limit(quantile(y, p, s)) == quantile(y, p, unit)", "textbook.income", "undecided"),
    ],
)
def test_a_statement(statement, family, verdict):
    assert estimata.check(statement, family=family).verdict == verdict


def test_a_predictor_is_not_judged_beyond_its_leading_term(tmp_path):
    (tmp_path / "own.toml").write_text(AREAS)
    bias = f"first_order_mean({SHRUNK} - mu - v)"
    verdicts = [
        estimata.check(text, family="own", spec=tmp_path).verdict
        for text in (f"limit({bias}) == 0", f"limit(size(area) * {bias}) == 0", f"{bias} == 0")
    ]
    assert verdicts == ["proved", "undecided", "undecided"]


def test_the_models_own_parameter_cannot_be_solved_for(tmp_path):
    (tmp_path / "own.toml").write_text(AREAS + 'let.fit = "solve(sum(y - mu, area), mu)"')
    with pytest.raises(estimata.EstimataError, match="mu stands in the model of y"):
        estimata.entries("own", spec=tmp_path)
