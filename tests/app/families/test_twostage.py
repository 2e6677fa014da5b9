"""`estimate twostage`: the likelihood's maximum, variants, notes and bad input."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimata

OPTIONS = {"response": "income", "cluster": "village", "size": "households", "measure": "census"}


@pytest.fixture
def sample(example):
    return example("twostage", "sample")


@pytest.fixture
def frame(example):
    return example("twostage", "frame")


def estimate(sample, frame, **options):
    table = estimata.estimate("twostage", sample, frame=frame, **OPTIONS | options)
    return table.set_index(table["estimator"].str.rpartition(".")[2])


def from_clusters(*clusters, **options):
    rows = [(village, 10 + village, y) for village, values in enumerate(clusters) for y in values]
    frame = pd.DataFrame({"village": range(8), "census": 10})
    return estimate(
        pd.DataFrame(rows, columns=["village", "households", "income"]), frame, **options
    )


def test_the_higher_of_two_maxima_is_found():
    assert from_clusters([9], [0], [5, 4, 5, 3])["rho"].iloc[0] == pytest.approx(0.92961, abs=5e-6)


def test_a_maximum_at_zero_is_exactly_zero():
    assert from_clusters([1, 9], [2, 8], [0, 9])["rho"].iloc[0] == 0


@pytest.mark.parametrize("gap", [1, 1e-3, 1e-6])
def test_the_balanced_closed_form_to_full_precision(gap):
    values = np.array([[1, 1 + gap], [5, 5 + gap], [12, 12 - gap]])
    within, total = ((values - values.mean(axis=1, keepdims=True)) ** 2).sum(), values.var() * 6
    assert from_clusters(*values)["rho"].iloc[0] == pytest.approx(1 - 2 * within / total, abs=1e-14)


def test_the_optimal_predictors_small_extra_term():
    folder = Path(__file__).parent / "cases" / "twostage"
    names = {"response": "y", "cluster": "cluster", "size": "m", "measure": "x", "power": 1.5}
    found = estimate(folder / "unbalanced-sample.csv", folder / "unbalanced-frame.csv", **names)[
        "estimate"
    ]
    assert found["optimal"] - found["profile"] == pytest.approx(0.1788659343, rel=1e-8)


def test_variants(sample, frame):
    plain, zero = (
        estimate(sample, frame).loc["profile"],
        estimate(sample, frame, variant="rho-zero").loc["profile"],
    )
    assert zero["estimate"] == pytest.approx(
        sample["income"].mean() * zero["beta"] * frame["census"].sum()
    )
    student = estimate(sample, frame, variant="student").loc["profile"]
    assert student["ci_high"] - student["estimate"] == pytest.approx(
        stats.t.ppf(0.975, 10) * plain["se"]
    )
    assert "covers less" in plain["note"]
    assert student["note"] == ""
    # Mean squares 28/3 within and 96 between, with three units in each cluster.
    anova = from_clusters([1, 3, 8], [9, 12, 15], [4, 8, 12], variant="anova").iloc[0]
    within, between = (26 + 18 + 32) / 6, 3 * np.var([4, 12, 8], ddof=1)
    assert anova["tau2"] == pytest.approx(within + (between - within) / 3)


def test_kelly_cumberland_at_given_parameters(sample, frame):
    assert "kelly_cumberland" not in estimate(sample, frame).index
    sizes = sample.groupby("village")["households"].first()
    unseen = (
        sizes.sum() - len(sample) + 1.1 * frame["census"][~frame["village"].isin(sizes.index)].sum()
    )
    found = estimate(sample, frame, mu=30, beta=1.1, rho=0)["estimate"]["kelly_cumberland"]
    assert found == pytest.approx(sample["income"].sum() + 30 * unseen)


@pytest.mark.parametrize(("clusters", "intervals"), [(2, 0), (3, 1), (4, 1), (5, 2), (6, 3)])
def test_too_few_clusters_for_an_interval(sample, frame, clusters, intervals):
    table = estimate(sample[sample["village"].isin(sample["village"].unique()[:clusters])], frame)
    assert table["estimate"].notna().all()
    assert table["ci_low"].notna().sum() == intervals
    assert table["note"].str.contains("it needs n0 >=").sum() == 3 - intervals


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda s, f: (s.replace({"village": {s["village"][0]: "v99"}}), f),
            {},
            "no row for village 'v99'",
        ),
        (lambda s, f: (s, pd.concat([f, f[:1]])), {}, "more than one row"),
        (lambda s, f: (s.assign(households=2), f), {}, "below the number of sampled units"),
        (
            lambda s, f: (s.assign(households=s.index + 50), f),
            {},
            "households varies within village",
        ),
        (
            lambda s, f: (s, f.assign(census=f["census"].mask(f.index == 4, 0))),
            {},
            "not positive for village 'v5'",
        ),
        (lambda s, f: (s.assign(income=s["households"]), f), {}, "no variation within"),
        (lambda s, f: (s, f), {"mu": 3}, "go together"),
        (lambda s, f: (s, f), {"mu": 3, "beta": 1, "rho": 1}, r"--rho must lie in \[0, 1\)"),
        (lambda s, f: (s, f), {"variant": "balanced"}, "equally many"),
        (lambda s, f: (s, f), {"variant": ["anova", "rho-zero"]}, "both set rho"),
    ],
)
def test_bad_input_is_named(sample, frame, change, options, message):
    with pytest.raises(estimata.EstimataError, match=message):
        estimate(*change(sample, frame), **options)
