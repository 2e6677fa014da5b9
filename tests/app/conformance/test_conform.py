"""Small programs with the kinds of bug that public survey software has had."""

import json
import math
import warnings

import numpy as np
import pytest

import estimata
from estimata.testing import AREA, assert_conforms

STRATIFIED, CLUSTERS = "textbook.stratified.total", "textbook.three_stage.total"


def stratified(data, correction=lambda n, N: 1 - n / N, ddof=1, response=lambda y: y):
    groups = response(data["y"]).groupby(data["stratum"])
    n, N = groups.size(), data.groupby("stratum")["N"].first()
    variance = (N**2 * correction(n, N) / n * groups.var(ddof=ddof)).sum(skipna=False)
    return {"estimate": (N * groups.mean()).sum(), "variance": variance}


def on(program, entry, part="variance", **options):
    items = estimata.conform(program, entry, **options)
    return next(item for item in items if item.part == part)


def equal(formula, other, family):
    return estimata.check(f"{formula} == {other}", family=family).verdict == "proved"


def test_a_right_program_conforms_on_data_that_vary():
    seen = []

    def program(data):
        seen.append(data)
        return stratified(data)

    assert [item.answer for item in estimata.conform(program, STRATIFIED)] == ["conforms"] * 2
    sizes = [len(data) for data in seen]
    assert min(sizes) <= 3 and max(sizes) > 1000
    assert any(not data["stratum"].is_monotonic_increasing for data in seen)
    assert any(data["unit"].duplicated().any() for data in seen)
    assert any((data.groupby("stratum").size() == 1).any() for data in seen)
    assert any((data["y"] % 1 > 0).any() for data in seen)
    assert {*seen[0].columns} == {"stratum", "unit", "y", "x", "N", "X", "Xh"}


@pytest.mark.parametrize(
    ("slip", "factor", "words"),
    [
        ({"correction": lambda n, N: 1}, "N**2 / n", "finite-population correction"),
        ({"correction": lambda n, N: (1 - n / N) ** 2}, "N**2 * (1 - n/N)**2 / n", "too small"),
        (
            {"correction": lambda n, N: (N - n) / (N - 1)},
            "N**2 * (N - n) / (N - 1) / n",
            "consistent",
        ),
        ({"ddof": 0}, "N**2 * (1 - n/N) * (n - 1) / n**2", "consistent"),
    ],
)
def test_a_wrong_factor_is_named(slip, factor, words):
    item = on(lambda data: stratified(data, **slip), STRATIFIED)
    wanted = f"sum({factor} * var(y, s, per=stratum), stratum)"
    assert item.answer == "differs" and words in item.explanation
    assert equal(item.computes, wanted, "textbook.stratified")
    shown = item.counterexample
    assert len(shown.data) == 2
    assert stratified(shown.data, **slip)["variance"] == pytest.approx(shown.found)
    assert stratified(shown.data)["variance"] == pytest.approx(shown.expected)


def test_another_entry_is_named():
    def ultimate(data):
        totals = data.groupby("cluster")["y"].mean() * data.groupby("cluster")["M"].first()
        return {"variance": data["N"].iloc[0] ** 2 * totals.var() / len(totals)}

    item = on(ultimate, "textbook.two_stage.total")
    assert item.computes == "textbook.two_stage.ultimate.variance"
    assert "conservative" in item.explanation


def test_rows_that_are_counted_for_clusters_are_named():
    def by_rows(data):
        totals, N, rows = data.groupby("cluster")["y"].sum(), data["N"].iloc[0], len(data)
        n = len(totals)
        return {"variance": N**2 * (1 / n - 1 / N) * totals.var(ddof=0) * rows / (rows - 1)}

    wanted = "N**2 * c * var(T, s) * (n - 1) / n * sum(M, s) / (sum(M, s) - 1)"
    assert equal(on(by_rows, "textbook.cluster.total").computes, wanted, "textbook.cluster")


def test_a_residual_that_is_not_centred_is_named():
    def program(data):
        weights = 1 / data["p"]
        return {
            "se": math.sqrt(((1 - data["p"]) * (data["y"] * weights) ** 2).sum()) / weights.sum()
        }

    item = on(program, "textbook.poisson.hajek")
    assert "replace y - R by y" in item.explanation


def test_labels_that_restart_are_found_as_the_cause():
    def merged(data):
        n = data.groupby("stratum")["cluster"].transform("nunique")
        m = data.groupby("cluster")["block"].transform("nunique")
        k = data.groupby("block")["y"].transform("size")
        return {"estimate": (data["N"] / n * data["M"] / m * data["K"] / k * data["y"]).sum()}

    item = on(merged, CLUSTERS, "estimate")
    assert (item.answer, item.computes) == ("differs", "")
    assert "label" in item.explanation and len(item.counterexample.data) <= 3


def test_the_order_of_rows_is_found_as_the_cause():
    def in_order(data):
        sizes = data["N"][data["stratum"].drop_duplicates().index].to_numpy()
        return {"estimate": sizes @ data.groupby("stratum")["y"].mean().to_numpy()}

    assert "sorted" in on(in_order, STRATIFIED, "estimate").explanation


def test_a_response_that_is_cut_to_whole_numbers_differs_without_a_name():
    item = on(
        lambda data: {"estimate": np.trunc(data["y"]).mean()}, "textbook.srs.mean", "estimate"
    )
    assert (item.answer, item.computes) == ("differs", "")
    assert item.counterexample.data["y"].tolist() == [0.5]


def test_a_fault_in_large_samples_is_shrunk_to_its_threshold():
    def program(data):
        return {"estimate": data["y"].head(30).mean()}

    item = on(program, "textbook.points.mean", "estimate")
    assert (len(item.counterexample.data), item.computes) == (31, "")


def test_a_name_must_hold_on_fresh_data():
    """This program has a formula's values on the first data sets alone."""
    first = []
    estimata.conform(
        lambda data: first.append(data) or {"estimate": data["y"].mean()}, "textbook.points.mean"
    )

    def program(data):
        known = len(data) < 3 or any(data.equals(own) for own in first)
        return {"estimate": data["y"].sum() + (not known)}

    assert on(program, "textbook.points.mean", "estimate").computes == ""
    assert on(
        lambda data: {"estimate": data["y"].sum()}, "textbook.points.mean", "estimate"
    ).computes


def test_a_program_may_refuse_data_that_break_a_premise():
    def strict(data):
        assert (data.groupby("stratum").size() >= 2).all()
        return stratified(data)

    assert_conforms(strict, STRATIFIED)


def test_a_stratum_with_one_unit_must_not_be_lost():
    def dropping(data):
        kept = data[data.groupby("stratum")["y"].transform("size") > 1]
        return {"estimate": stratified(kept)["estimate"]}

    with pytest.raises(AssertionError, match="differs: the estimate"):
        assert_conforms(dropping, STRATIFIED)


def test_a_value_for_each_stratum():
    def means(data):
        return {"estimate": data.groupby("stratum")["y"].mean()}

    entry = "textbook.stratified.stratum_mean"
    assert_conforms(means, entry)
    assert_conforms(lambda data: {"estimate": means(data)["estimate"].iloc[0]}, entry)
    item = on(lambda data: {"estimate": means(data)["estimate"][::-1]}, entry, "estimate")
    assert item.answer == "differs"


def test_joint_probabilities_follow_the_rows():
    def horvitz_thompson(data):
        joint = data[[f"pp_{k}" for k in data["unit"]]].to_numpy()
        p, z = data["p"].to_numpy(), (data["y"] / data["p"]).to_numpy()
        return {"estimate": z.sum(), "variance": z @ (1 - np.outer(p, p) / joint) @ z}

    assert_conforms(horvitz_thompson, "textbook.unequal.horvitz_thompson")


def test_a_family_is_held_to_results_by_entry():
    def program(data):
        mean = data["y"].mean()
        return {"mean": {"estimate": mean}, "textbook.srs.total": {"estimate": mean * data["N"][0]}}

    items = estimata.conform(program, family="textbook.srs")
    assert [(i.entry, i.answer) for i in items] == [
        ("textbook.srs.mean", "conforms"),
        ("textbook.srs.total", "conforms"),
    ]


def test_a_family_says_which_of_its_entries_a_program_computes():
    items = estimata.conform(
        lambda d: {"estimate": stratified(d)["estimate"]}, family="textbook.stratified"
    )
    assert [item.entry for item in items if item.answer == "conforms"] == [STRATIFIED]
    assert items[1].computes == f"{STRATIFIED}.estimate"


def through_estimate(entry, **more):
    def program(data, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = estimata.estimate(entry.partition(".")[0], data, entry=entry, **options, **more)
        for name in {"area", "domain"} & {*table.columns}:
            table = table[table[name] == AREA]
        return {"estimate": table["estimate"].iloc[0]}

    return program


@pytest.mark.parametrize(
    "entry",
    [
        "survey.calibrated.ratio",
        "multiphase.three.partial.cluster.extended",
        "domain.hajek.ratio.pooled",
        "twostage.ht",
    ],
)
def test_the_families_with_flags_pass_their_options(entry):
    assert_conforms(through_estimate(entry), entry)


@pytest.mark.slow
def test_a_variant_is_named():
    entry, variant = "multiphase.two.nonexhaustive.cluster.small", "unnormalised-cluster-weights"
    item = on(through_estimate(entry, variant=variant), entry, "estimate")
    assert f"the variant {variant}" in item.explanation
    assert estimata.check(f"{item.computes} == {entry}.estimate", assume="unit-weights").holds


@pytest.mark.parametrize(
    ("program", "words"),
    [
        (lambda data: data["income"], "KeyError: 'income'"),
        (lambda data: 1.5, "numbers without names"),
        (lambda data: None, "returned nothing"),
        (lambda data: {"total": 1}, "only total"),
        (lambda data: {"estimate": "1"}, "not a number"),
        (lambda data: {"estimate": math.nan}, "not finite"),
        (lambda data: {"estimate": [1.0] * 7}, "7 numbers"),
        (lambda data: print("total:", 1), "printed 'total: 1'"),
    ],
)
def test_a_program_without_a_value_fails_with_the_data(program, words):
    (item,) = estimata.conform(program, "textbook.srs.mean")
    assert item.answer == "failed" and words in item.explanation
    assert item.counterexample.found is None and len(item.counterexample.data)
    json.dumps(item.to_dict())


def test_a_function_that_never_returns_is_stopped():
    def program(data):
        while True:
            pass

    (item,) = estimata.conform(program, "textbook.srs.mean", time_limit=0.2)
    assert item.answer == "failed" and "--time-limit" in item.explanation


def test_a_name_that_is_no_part_is_reported():
    with pytest.warns(estimata.EstimataWarning, match="varaince"):
        estimata.conform(
            lambda data: {"estimate": data["y"].mean(), "varaince": 1}, "textbook.srs.mean"
        )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either --entry ID or --family"),
        ({"entry": STRATIFIED, "family": "textbook.srs"}, "either"),
        ({"entry": "textbook.srs.maen"}, "Did you mean"),
        ({"entry": STRATIFIED, "function": "f"}, "--function"),
        ({"entry": STRATIFIED, "command": "true"}, "one program"),
        ({"entry": STRATIFIED, "save": "out"}, "as a file"),
        ({"entry": STRATIFIED, "assume": "nothing"}, "unknown condition"),
        ({"entry": STRATIFIED, "time_limit": 0}, "above 0"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(estimata.EstimataError, match=words):
        estimata.conform(stratified, **arguments)
