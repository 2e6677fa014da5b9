"""Derived variances and limits, held to the books, to every sample, and to plain simulation."""

import numpy as np
import pytest

import estimata
from estimata.numeric.dataset import Dataset, scalars
from estimata.numeric.evaluator import Evaluator
from estimata.registry.loading.loader import load
from estimata.registry.records.shipped import stored_assessments
from estimata.registry.unfolding.derived_functions import limits_of
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import unfolder
from estimata.symbolic.verdicts.large_sample import exact_form
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.trials import examine

SRS = "textbook.srs"
LINEAR = """srs.mean srs.difference stratified.total stratified.stratum_mean cluster.total
two_stage.total three_stage.total unequal.horvitz_thompson fixed_size.sen_yates_grundy poisson.total
replacement.hansen_hurwitz replaced_clusters.total double.difference points.mean trees.mean"""
# By Gauss quadrature, apart from this project: synthetic, small and extended.
RATIOS = {
    "two.exhaustive": (1, 1.6075, 1),
    "two.nonexhaustive": (0.9349, 1.3461, 0.9062),
    "two.partial": (0.9045, 1.4959, 1),
    "three.nonexhaustive": (0.9044, 1.4438, 0.9864),
}


@pytest.mark.parametrize("name", LINEAR.split())
def test_a_linear_estimate_gets_the_variance_of_the_books(name):
    text = f"estimated_variance(textbook.{name}.estimate) == textbook.{name}.variance"
    assert estimata.check(text).verdict == "proved"


@pytest.mark.parametrize(
    ("design", "total"),
    [
        ("screened", None),
        ("blocks", None),
        ("plots", None),
        ("deep", None),
        ("textbook.double_stratified", "sum(w / n2 * y, s2)"),
        ("textbook.double", "sum(x + s2 * n1 / n2 * (y - x), s1) / n1"),
        ("textbook.two_stage", "sum(y, s2) + sum(M, s1)"),
    ],
)
def test_it_is_unbiased_over_every_sample(design, total, designs):
    spec = None if total else designs / f"{design}.toml"
    total = total or f"{estimata.entries(design, spec=spec)[0].id}.estimate"
    text = f"expect(estimated_variance({total})) == variance_of({total})"
    assert estimata.check(text, family=design, spec=spec).holds


@pytest.mark.parametrize(
    ("family", "text"),
    [
        (SRS, "limit(var(y, s) / n) == limit(first_order_variance(mean(y, s)))"),
        (SRS, "limit(c * var(y, s)) == limit(first_order_variance(sum(y, s) / sum(x, s)))"),
        (SRS, "first_order_mean(mean(y, s)**2) == mean(y, unit)**2"),
        (SRS, "limit(sum(y, s)) == sum(y, unit)"),
        (
            "textbook.two_stage",
            "limit(mean(mean(y, s2, per=cluster)**2, s1)) == mean((Tp / M)**2, cluster)",
        ),
        ("textbook.two_stage", "limit(mean(m - 1, s1)) == mean(m, cluster)"),
        (
            "textbook.poisson",
            "estimated_variance(mean(y, s)) == estimated_variance(sum(y, s) / sum(p, unit))",
        ),
        ("textbook.points", "linearised_variance(mean(y, s)) == var(y, s) / n"),
        ("multiphase", "sum((M_G > 0) * sum(Y, plots), s2_c) == sum(Y, s2)"),
        ("textbook.two_stage", "sum(s1 * sum(y, unit, per=cluster), cluster) == sum(y, unit)"),
    ],
)
def test_a_near_miss_is_not_proved(family, text):
    statement = exact_form(state(load().families[family], text))
    cases = examine(state(load().families[family], "0 == 0"), 6).held
    assert not attempt(statement, cases).method
    assert estimata.check(text, family=family).verdict == "refuted"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("estimated_variance(mean(y < mean(y, s), s))", "jumps"),
        ("estimated_variance(quantile(y, 1/2, s))", "a quantile jumps"),
        ("corrected_variance(mean(y, s))", "points or draws with replacement"),
    ],
)
def test_what_has_no_rule_is_refused(text, reason):
    with pytest.raises(estimata.EstimataError, match=reason):
        estimata.check(f"{text} == 0", family=SRS)


def test_the_first_order_is_what_large_samples_show():
    """A ratio under double sampling for stratification, drawn here with NumPy alone."""
    random, sizes, first, planned = np.random.default_rng(3), [3000, 2000], 1500, [200, 500]
    stratum = np.repeat([0, 1], sizes)
    y = random.gamma(4, 1 + 2 * stratum)
    values = []
    for _ in range(6000):
        drawn = random.choice(len(y), first, replace=False)
        own = [y[drawn[stratum[drawn] == h]] for h in (0, 1)]
        sums = [
            [len(o) * (o[:n] ** k).mean() for k in (1, 2)]
            for o, n in zip(own, planned, strict=True)
        ]
        below, above = np.sum(sums, axis=0)
        values.append(above / below)
    given = {"y": scalars(y), "n1": scalars(first), "n2_planned": scalars(planned)}
    data = Dataset(given, [1, 2, len(y)], [None, stratum], np.zeros(len(y), np.intp))
    text = "first_order_variance(sum(w / n2 * y**2, s2) / sum(w / n2 * y, s2))"
    unfold = unfolder(load().families["textbook.double_stratified"])
    node = limits_of(unfold).resolved(unfold.formula(text))
    # Three standard errors of a variance from 6,000 runs.
    assert Evaluator(data).number(node)[0] == pytest.approx(np.var(values), rel=0.06)


def test_derive_says_that_it_is_of_the_first_order():
    found = estimata.derive("variance_of(textbook.srs.regression.estimate)")
    assert found.verdict == "proved" and "the sample grows" in found.grows
    books = "N**2 * c * var(y - cov(x, y, unit) / var(x, unit) * x, unit)"
    assert estimata.check(f"{found.formula} == {books}", family=SRS).verdict == "proved"
    assert len(found.formula) < 100


def test_a_ratio_is_consistent_with_its_leading_bias():
    bias, variance = estimata.assess("textbook.srs.ratio")
    assert [(a.answer, a.verdict) for a in (bias, variance)] == [("consistent", "proved")] * 2
    books = "N**2 * c * (sum(y, unit) / X * var(x, unit) - cov(x, y, unit)) / X"
    assert estimata.check(f"{bias.formula} == {books}", family=SRS).verdict == "proved"


@pytest.mark.parametrize(
    ("variance", "answer"),
    [
        ("var(y - R * x, s) / n", "conservative"),
        ("c * var(y - R * x, s) / 2", "too small"),
        ("c * var(y, s)", "inconsistent"),
        ("c * mean((y - R * x)**2, s)", "consistent"),
        ("c * var(y - R * x, s) / n", "too small"),
        ("var(y - R * x, s)", "conservative"),
    ],
)
def test_each_answer(variance, answer, tmp_path):
    (tmp_path / "own.toml").write_text(
        f"""format = 2
family = "textbook.srs"
[[entry]]
id = "own.ratio"
target = "mean(y, unit)"
let.R = "sum(y, s) / sum(x, s)"
estimate = "R * X / N"
variance = "{variance}"
source = {{ derived = "a test" }}"""
    )
    item = estimata.assess("own.ratio", spec=tmp_path)[1]
    assert (item.answer, item.verdict) == (answer, "proved") and item.grows
    shown = estimata.check(item.statement, spec=tmp_path)
    assert (shown.counterexample is None) == (answer == "consistent")


@pytest.mark.parametrize("design", RATIOS)
def test_the_limiting_ratios(design):
    for kind, ratio in zip(("synthetic", "small", "extended"), RATIOS[design], strict=True):
        item = stored_assessments(f"multiphase.{design}.simple.{kind}")[1]
        assert item["ratios"][0]["ratio"] == ratio
        assert (item["answer"] == "consistent") == (ratio == 1)


def test_a_misplaced_variance_is_traced_to_its_owner():
    items = {a.question: a for a in estimata.assess("domain.hajek.regression.population")}
    assert items["variance"].answer == "consistent"
    assert items["published_variance"].answer == "inconsistent"
    assert items["published_variance"].variance_of == "domain.ht.regression.population"
