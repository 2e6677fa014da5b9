"""Verdicts at the edges, what `tested` covered, and what was not checked."""

import json
from pathlib import Path

import pytest

import estimata
from estimata.registry.loading.loader import load
from estimata.verification.scope import unmet_premise

HERE = Path(__file__).parent
EDGES = [json.loads(line) for line in (HERE / "edges.jsonl").read_text().splitlines()]
BLOCKS = """
[[quantity]]
name = "linearised"
takes = ["f", "by"]
meaning = "m"
formula = "design_variance(derivative(f, by))"
[[quantity]]
name = "in_census"
takes = ["f"]
meaning = "m"
formula = "where(f, s=U, w=1)"
[[quantity]]
name = "twice_in_census"
takes = ["g"]
meaning = "m"
formula = "2 * in_census(g)"
"""
MEAN = """
[[entry]]
id = "domain.srs_mean"
estimate = "mean(y, s)"
variance = "(1 - size(s) / N) * spread(y, s) / size(s)"
source.derived = "a test"
"""


@pytest.mark.parametrize("row", EDGES, ids=lambda row: row["statement"][:50])
def test_an_edge_statement(row):
    result = estimata.check(row["statement"], family=row["family"], assume=row["assume"])
    assert result.verdict in (("proved", "tested") if row["truth"] else ("refuted",))


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("linearised(Y_hat, w) == 0", "refuted"),
        ("linearised(Y_hat, w) == design_variance(s * y)", "proved"),
        ("in_census(Y_hat) == Y_hat", "refuted"),
        ("twice_in_census(in_census(Y_hat)) == 2 * sum(y, U)", "proved"),
        ("where(expect(sum(y, s), s), y=s * y) == expect(sum(y, s), s)", "refuted"),
        ("sum(derivative(sum(w * y / N_hat_d, s_d), y), s) == 1", "refuted"),
        ("derivative(sum(y * (1 / t), s_d), t) * t**2 == -sum(y, s_d)", "tested"),
        ("expect(Y_hat, s, stack(size(s_d), size(s_o))) == Y_hat", "refuted"),
        ("expect(sum(size(U_h) / size(s_h) * y, s), s) == sum(y, U)", "refuted"),
        ("sqrt(t**2) > 0", "refuted"),
        ("sqrt(2) * sqrt(xr) < sqrt(2 * xr)", "undecided"),
        ("xr >= 1 / 10**15", "refuted"),
        ("abs(t) <= 10**18", "refuted"),
        ("(t - 17)**2 > 0", "refuted"),
        ("size(s) <= 500", "refuted"),
        ("size(strata) <= 6", "refuted"),
        ("length(x) <= 5", "refuted"),
        ("rho <= 999 / 1000", "refuted"),
    ],
)
def test_a_construct_at_its_edge(text, verdict, spec_file):
    spec = spec_file(BLOCKS, "domain")
    assert estimata.check(text, family="domain", spec=spec).verdict == verdict


def test_a_number_beyond_floating_point_is_shown():
    assert estimata.check("exp(1000) == 1").counterexample.left.startswith("1.97007")


def test_an_expectation_is_tested_where_both_stages_sample():
    results = estimata.verify(family="srs2", spec=HERE / "two-stages.toml")
    assert [result.holds for result in results] == [True, False]


@pytest.mark.slow
def test_tested_says_what_it_covered_and_what_it_could_not_tell():
    term = "1000 * sum((1 - N_g / N) * spread(y, s_h), strata)"
    method = estimata.check(f"sin(t)**2 + cos(t)**2 - {term} == 1", assume="srs").method
    for words in ("stratum count 1,", "skipped", "srs allows only one stratum", "0 in every case"):
        assert words in method
    text = "expect(sin(sum(y, s))**2 + cos(sum(y, s))**2, s) == 1"
    method = estimata.check(text, assume="any-weights").method
    assert "s is a simple random sample of its observed size in each stratum" in method
    assert "no weight" in method


def test_a_general_check_runs_only_where_its_premises_hold(spec_file, command, tmp_path):
    spec = spec_file(MEAN, "domain")
    done = command("verify", "--spec", spec, "--claim", "srs_mean", "--properties", "--summary")
    assert done.returncode == 0
    for check in ("linearised-variance", "unit-weights"):
        assert f"{check}[domain.srs_mean] was not run" in done.stdout
    assert "no claim ties the variance of domain.srs_mean" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["own.toml"]


def test_each_built_in_check_applies_to_each_built_in_entry():
    for family in load().families.values():
        for record in (*family.claims.values(), *family.properties.values()):
            assert not unmet_premise(family, record)


def test_a_proof_lists_the_premises_that_it_needed_and_no_others():
    result = estimata.check("area_mean(Re_cG) == 0", assume=["no-straddling", "unit-weights"])
    assert result.premises == ("no-straddling",)
    assert result.chain[0][0].startswith("area_mean(Re_cG) == ")
    assert result.chain[-1][0].endswith(" == 0")
    assert r"\begin{align*}" in result.latex
