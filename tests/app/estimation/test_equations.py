"""Roots, ranks and quantiles on data, against SciPy, NumPy and sums that are written out."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import estimata
from estimata.numeric.dataset import in_groups, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.unfolder import unfolder

SPEC = """format = 2
family = "own"
[design]
levels = ["stratum", "unit"]
data.y = "unit"
data.x = "unit"
data.t = {}
data.q = { range = "(0, inf)" }
data.v = { shape = ["k"] }
data.d = { level = "unit", kind = "area" }
draw.s = { kind = "srs", level = "unit", per = "stratum", size = "n", out_of = "N" }
let.w = "N / n"
[[entry]]
id = "own.entry"
estimate = "ESTIMATE"
source.derived = "a test"
"""
RANDOM = np.random.default_rng(3)
DATA = pd.DataFrame({"stratum": np.arange(40) % 2, "x": RANDOM.uniform(0, 2, 40).round(1)})
DATA = DATA.assign(
    y=RANDOM.gamma(2, 3, 40).round(), N=100 + 200 * DATA.stratum, zone=[*"abcd"] * 10
)
W = DATA.N.to_numpy() / 20


@pytest.fixture
def estimate(tmp_path):
    def run(formula, data=DATA, **options):
        (tmp_path / "own.toml").write_text(SPEC.replace("ESTIMATE", formula))
        return estimata.estimate("own", data, spec=tmp_path / "own.toml", **options)

    return run


def by_differences(statistic):
    """The stratified variance of the statistic's change with each unit's weight."""
    steps = np.eye(len(W)) * 1e-4 * W
    u = pd.Series([(statistic(W + step) - statistic(W - step)) / 2e-4 for step in steps])
    return ((1 - 20 / np.array([100, 300])) * 20 * u.groupby(DATA.stratum).var()).sum()


def gini(w, y=None):
    y = DATA.y.to_numpy() if y is None else y
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def root(function, low=-9):
    return lambda w: brentq(lambda t: w @ function(t), low, 9, xtol=1e-14)


STATISTICS = {
    "solve(sum(w * x * (y - exp(t * x)), s), t)": root(
        lambda t: DATA.x * (DATA.y - np.exp(t * DATA.x))
    ),
    "solve(sum(w * (y / q - x), s), q)": root(lambda q: DATA.y / q - DATA.x, 0.1),
    "solve(sum(w * (max(-3.5, -max(-3.5, t - y)) - t / 9), s), t)": root(
        lambda t: np.clip(DATA.y - t, -3.5, 3.5) - t / 9
    ),
    "pairs(w * other(w) * abs(y - other(y)), s) / (2 * sum(w, s) * sum(w * y, s))": gini,
    "sum(w * x * pairs(other(w) * (other(y) <= y), s, per=unit), s) / sum(w, s)**2": lambda w: (
        (w * DATA.x) @ (DATA.y.to_numpy() <= DATA.y.to_numpy()[:, None]) @ w / w.sum() ** 2
    ),
}


@pytest.mark.parametrize("formula", STATISTICS)
def test_the_estimate_and_its_derived_variance(formula, estimate):
    (row,) = estimate(formula).itertuples()
    assert row.estimate == pytest.approx(STATISTICS[formula](W), rel=1e-10)
    assert row.variance == pytest.approx(by_differences(STATISTICS[formula]), rel=1e-6)


def test_each_domain_has_a_root_an_index_and_a_quantile_of_its_own(estimate):
    zones = [(W[DATA.zone == z], DATA.y[DATA.zone == z].to_numpy()) for z in "abcd"]
    wanted = {
        "solve(sum(w * d * (y - exp(t)), s), t)": [np.log(w @ y / w.sum()) for w, y in zones],
        "pairs(w * other(w) * abs(y - other(y)), d * s) / sum(2 * w, d * s) / sum(w * y, d * s)": [
            gini(*own) for own in zones
        ],
        "quantile(y, 0.3, d * s, weights=w)": [
            min(v for v in y if w[y <= v].sum() >= 0.3 * w.sum()) for w, y in zones
        ],
    }
    for formula, values in wanted.items():
        assert estimate(formula, domain="zone").estimate.tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    "equation",
    [
        "t**2 + t + sum(w, s)",
        "sum(w * (t - 1)**2, s)",
        "sum(w * ((y >= 0) - 1 / (1 + exp(-t))), s)",
        "sum(w * (x > 1) * x * (1 - 1 / (1 + exp(-t * x))), s)",
    ],
    ids=["no root", "a double root", "all are 1", "a separated fit"],
)
def test_without_a_simple_root_there_is_a_note_and_no_number(equation, estimate):
    (row,) = estimate(f"solve({equation}, t)").itertuples()
    assert np.isnan(row.estimate)
    assert "Newton's steps reach no root" in row.note


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("solve(sum((y <= t) - 1/2, s), t)", r"write quantile\(y, p, s\)"),
        ("solve(sum(y, s), t)", "does not depend on t"),
        ("solve(y - t, t)", "Sum it first"),
        ("solve(sum(y - x, s), x)", "a parameter without a level"),
        ("solve(v.T @ v - sum(y, s), v)", "as many equations as unknowns"),
        ("quantile(y, x, s)", "the same for all units"),
        ("pairs(y * other(y), s, within=stratum)", "within= goes with per="),
    ],
)
def test_a_wrong_call_says_what_to_write(formula, words, estimate):
    with pytest.raises(estimata.EstimataError, match=words):
        estimate(formula)


def test_an_index_of_many_rows_is_sorted_and_keeps_its_digits(estimate):
    """Its 9e10 pairs could not be visited. The values are large, and their spread is small."""
    y = 1e7 + np.random.default_rng(1).random(300_000)
    data = pd.DataFrame({"stratum": 1, "N": 1e6, "y": y})
    by_ranks = 2 * (2 * np.arange(len(y)) + 1 - len(y)) @ np.sort(y - 1e7)
    assert estimate("pairs(abs(y - other(y)), s)", data).estimate[0] == pytest.approx(
        by_ranks, 1e-11
    )


BODIES = [
    *("abs(y - other(y))", "(y - other(y))**2 * x", "max(y, other(x)) / other(1 + x**2)"),
    *("(other(y) == y + 1) * (other(x) - x)**2", "(y > other(y)) + (y == other(y)) / 2"),
    *("(y > other(y)) * (x > other(x))", "d * abs(other(x) - y)", "-(y * x <= other(y)) / y"),
]


@pytest.fixture(scope="module")
def unfold(tmp_path_factory):
    path = tmp_path_factory.mktemp("pairs") / "own.toml"
    path.write_text(SPEC.replace("ESTIMATE", "sum(y, s)"))
    return unfolder(load(path).families["own"])


@pytest.mark.parametrize("body", BODIES)
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_sorting_equals_the_sum_over_every_pair(body, unfold, seed):
    random = np.random.default_rng(seed)
    rows = int(random.integers(3, 12))
    values = {name: scalars(random.integers(-3, 4, rows)) for name in "xy"}
    values["s"] = scalars(random.random(rows) < 0.7)
    data = in_groups(values, random.integers(-1, 2, rows), 2, {}, np.arange(rows) % 3, 3)
    for formula in (
        f"pairs({body}, s)",
        f"sum(x * pairs({body}, d * s, per=unit), s)",
        f"sum(y * pairs({body}, s, per=unit, within=stratum), unit)",
    ):
        fast, literal = (
            Evaluator(data, literal=own).number(unfold.formula(formula)) for own in (False, True)
        )
        np.testing.assert_allclose(fast, literal, atol=1e-10)
