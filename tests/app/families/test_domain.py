"""`estimate domain`: designs, notes and bad input."""

import numpy as np
import pandas as pd
import pytest

import estimata

OPTIONS = {"formula": "turnover ~ staff", "domain": "sector", "weights": "weight"}


@pytest.fixture
def sample(example):
    return example("domain", "sample")


@pytest.fixture
def totals(example):
    return example("domain", "totals")


def estimate(sample, totals, **options):
    return estimata.estimate("domain", sample, totals=totals, **OPTIONS | options)


def rows_of(table, domain):
    own = table[table["domain"] == domain]
    return own.set_index(own["estimator"].str.removeprefix("domain."))


def test_the_columns_and_the_stated_correction(sample, totals):
    table = estimate(sample, totals)
    assert (
        " ".join(table.columns)
        == "domain estimator estimate variance published_variance se ci_low ci_high n note"
    )
    assert table["note"].str.startswith("Finite-population correction: 1 - 60/600.").all()


def test_exact_fractions_from_a_hand_calculation():
    sample = pd.DataFrame(
        {"x": [1, 2, 1, 2, 4, 6], "y": [2, 5, 1, 3, 2, 6], "d": list("aabbbb"), "w": 8 / 6}
    )
    totals = pd.DataFrame({"d": ["a", "b"], "N": [4, 4], "x": [11, 13]})
    found = rows_of(
        estimate(sample, totals, formula="y ~ x", domain="d", weights="w", ratio=True), "a"
    )
    assert found["estimate"][["ht.ratio.pooled", "hajek.ratio.pooled"]].tolist() == pytest.approx(
        [847 / 48, 319 / 16]
    )


def test_joint_probabilities_of_a_simple_random_sample_give_its_variances(sample, totals):
    joint = np.full((60, 60), 60 * 59 / (600 * 599))
    np.fill_diagonal(joint, 0.1)
    found, expected = estimate(sample, totals, joint_probabilities=joint), estimate(sample, totals)
    pd.testing.assert_frame_equal(found.drop(columns="note"), expected.drop(columns="note"))


def test_poisson_sampling(sample, totals):
    sample["weight"] = np.linspace(5, 15, 60)
    chance = 1 / sample["weight"].to_numpy()
    joint = np.outer(chance, chance) + np.diag(chance * (1 - chance))
    own = sample.query("sector == 'retail'")
    expected = (own["weight"] * (own["weight"] - 1) * own["turnover"] ** 2).sum()
    assert rows_of(estimate(sample, totals, joint_probabilities=joint), "retail")["variance"][
        "ht.direct"
    ] == pytest.approx(expected)


def test_groups_that_are_the_domains_give_the_within_fit(sample, totals):
    found = rows_of(estimate(sample, totals, group="sector", group_totals=totals), "retail")[
        ["estimate", "variance"]
    ]
    np.testing.assert_allclose(found.loc["hajek.grouped"], found.loc["hajek.regression.within"])


def test_many_domains_equal_one_at_a_time(sample, totals):
    sample = pd.concat([sample] * 4, ignore_index=True).assign(
        stratum=lambda s: s.index % 3, weight=2.5
    )
    sample["sector"] = (sample.index % 17).astype(str)
    many = pd.DataFrame({"sector": [str(k) for k in range(17)], "N": 35, "staff": 540})
    two = pd.DataFrame({"sector": ["5", "rest"], "N": [35, 35 * 16], "staff": [540, 540 * 16]})
    merged = sample.assign(sector=sample["sector"].where(sample["sector"] == "5", "rest"))
    found, expected = (
        rows_of(estimate(*tables, stratum="stratum"), "5")
        for tables in ((sample, many), (merged, two))
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def test_an_empty_domain(sample, totals):
    more = pd.concat([totals, pd.DataFrame({"sector": ["mining"], "N": [5], "staff": [80]})])
    found = rows_of(estimate(sample, more), "mining")
    assert found["estimate"]["ht.direct"] == 0
    assert np.isnan(found["estimate"]["hajek.direct"])
    assert found["variance"].isna().all()
    assert found["note"].str.contains("sampled units in the domain is 0").all()


def test_a_singular_fit_within_a_domain(sample, totals):
    sample.loc[sample["sector"] == "retail", "staff"] = 15
    found = rows_of(estimate(sample, totals), "retail")
    assert "its matrix is singular" in found["note"]["ht.regression.within"]
    assert found["variance"].notna().sum() == 6


def test_a_stratum_with_one_unit(sample, totals):
    sample["stratum"] = np.where(sample.index == 0, "lonely", "rest")
    table = estimate(sample, totals, stratum="stratum")
    assert table["estimate"].notna().all()
    # A fit on the whole sample gives the unit a value in every domain.
    reached = (table["domain"] == sample["sector"][0]) | table["estimator"].str.contains("pooled")
    own = table[reached | table["estimator"].str.contains("direct|within")]
    assert list(own["variance"].isna()) == list(reached[own.index])
    assert table["note"][reached].str.contains("stratum 'lonely' has one sampled unit").all()
    sample.loc[0, "weight"] = 1  # a unit that is certain to be sampled adds no variance
    assert estimate(sample, totals, stratum="stratum")["variance"].notna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda s, t: (s, t[1:]), {}, "no row for sector 'building'"),
        (lambda s, t: (s, t.assign(staff=t["staff"] / t["N"])), {}, "staff looks like means"),
        (lambda s, t: (s, t.drop(columns="staff")), {}, "no column for staff"),
        (lambda s, t: (s, t.drop(columns="N")), {}, "no column 'N'"),
        (lambda s, t: (s, t.assign(N=3)), {}, "below the number of sampled units"),
        (
            lambda s, t: (s, pd.concat([t, t[:1].assign(sector="Total")])),
            {},
            "looks like a summary",
        ),
        (lambda s, t: (s.assign(weight=0.1), t), {}, "below 1"),
        (lambda s, t: (s.assign(weight=1), t), {}, "makes the sample a census"),
        (
            lambda s, t: (s.assign(sector=s["sector"].mask(s.index == 2)), t),
            {},
            "row 2: sector is missing",
        ),
        (lambda s, t: (s.assign(staff=s["staff"] - 99), t), {"ratio": True}, "must be positive"),
        (lambda s, t: (s, t), {"joint_probabilities": np.eye(3)}, "60 by 60"),
        (lambda s, t: (s, t), {"group": "sector"}, "go together"),
    ],
)
def test_bad_input_is_named(sample, totals, change, options, message):
    with pytest.raises(estimata.EstimataError, match=message):
        estimate(*change(sample, totals), **options)
