"""Inequalities on expectations, and equations inside sums, each beside a near miss."""

from pathlib import Path

import pytest

import estimata
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.statement import state
from estimata.symbolic.verdicts.methods import attempt

DESIGNS = Path(__file__).parents[2] / "app" / "verification" / "limits" / "designs"
PROPORTIONAL = "n * Nt == N * size(s)"
# The design, the premises, a theorem with a place for a slip, and the right and the wrong text.
THEOREMS = [
    ("t_srs", ["n >= 2"], "expect(sqrt(var(y, s))) {} sqrt(var(y, unit))", "<=", ">="),
    ("t_srs", [], "expect(log(xb)) {} log(Xb)", "<=", "=="),
    ("t_srs", [], "expect(exp(yb)) >= exp(Yb) {}", "", "+ 1/9"),
    ("t_srs", [], "expect(1 / mean({0}, s)) >= 1 / mean({0}, unit)", "x", "y"),
    ("t_srs", [], "expect(mean({0}, s)**3) >= mean({0}, unit)**3", "x", "y"),
    ("t_srs", [], "expect(max(yb, 0)) {} max(Yb, 0)", ">=", "<="),
    ("t_srs", ["k > 0"], "expect(mean({0}, s) >= k) <= mean({0}, unit) / k", "x", "y"),
    ("t_srs", [], "expect(abs(yb - Yb) >= {}) <= variance_of(yb) / k**2", "abs(k)", "k"),
    ("t_srs", [], "expect(abs(yb - Yb))**2 {} variance_of(yb)", "<=", ">="),
    ("t_srs", [], "covariance_of(R, xb)**2 <= variance_of(R) * variance_of({})", "xb", "xb / 2"),
    ("t_srs", [], "expect(abs(R + yb)) <= expect(abs(R)) {} expect(abs(yb))", "+", "-"),
    ("t_srs", ["yb > 0"], "expect({}) >= 0", "abs(yb)", "yb * abs(R)"),
    ("t_strata", [PROPORTIONAL], "expect(mean(y, s)) == mean({}, unit)", "y", "y * N"),
    ("t_strata", [PROPORTIONAL], "T == Nt * mean(y, {})", "s", "unit"),
    (
        "t_strata",
        [],
        "variance_of(T) >= sum(N * sqrt(S2), stratum)**2 / {} - sum(N * S2, stratum)",
        "size(s)",
        "(size(s) - 1/2)",
    ),
    (
        "t_strata",
        [],
        "sum(N**2 / {0}, stratum) * sum({0}, stratum) >= Nt**2",
        "(1 + w**2)",
        "w",
    ),
    ("t_areas", [], "variance_of(gls) {} variance_of(mean(y, area))", "<=", "<"),
]


@pytest.mark.parametrize(("name", "require", "text", "right", "wrong"), THEOREMS)
def test_it_is_proved_and_its_near_miss_is_not(name, require, text, right, wrong):
    given = {"spec": DESIGNS / f"{name}.toml", "family": name, "require": require}
    assert estimata.check(text.format(right), **given).verdict == "proved"
    assert estimata.check(text.format(wrong), **given).verdict == "refuted"
    near_miss = state(load(given["spec"]).families[name], text.format(wrong), require=require)
    assert not attempt(near_miss, work=300_000).method
