"""Replicate weights, subpopulations, raking and quantiles: against loops, and bad input."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata import EstimataError, EstimataWarning

FOLDER = Path(__file__).parent / "cases" / "public"
DESIGN = {"weights": "weight", "stratum": "region", "cluster": "unit"}
REPLICATES = {"weights": "weight", "replicates": "rep*", "replication": "brr"}


@pytest.fixture
def people():
    return pd.read_csv(FOLDER / "people.csv")


@pytest.fixture
def halves():
    return pd.read_csv(FOLDER / "brr.csv")


def estimate(data, design, **options):
    return estimata.estimate("survey", data, **{"response": "income"} | design | options)


def least_value_at(values, weights, share):
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]) / weights.sum(), share - 1e-13)]


def test_a_median_from_replicates_follows_woodruff(halves):
    from scipy.stats import t

    row = estimate(halves, REPLICATES, statistic="median").iloc[0]
    y, weights = halves["income"].to_numpy(), halves["weight"].to_numpy()
    median = least_value_at(y, weights, 0.5)
    share = np.average(y <= median, weights=weights)
    again = [np.average(y <= median, weights=halves[name]) for name in halves.filter(like="rep")]
    width = t.ppf(0.975, 15) * np.sqrt(np.mean((np.array(again) - share) ** 2))
    limits = [least_value_at(y, weights, share + sign * width) for sign in (-1, 1)]
    assert [row.estimate, row.ci_low, row.ci_high, row.df] == [median, *limits, 15]


def test_jackknife_weights_within_strata_give_the_variance_of_the_design(people):
    """With as many clusters in each stratum, one multiple serves all replicates."""
    rows = people.assign(
        unit=people.groupby("region")["unit"].transform(lambda u: u.rank(method="dense"))
    )
    rows = rows[rows["unit"] <= 3].copy()
    for number, (region, unit) in enumerate(rows.groupby(["region", "unit"]).groups):
        factor = np.where(rows["region"] == region, 1.5 * (rows["unit"] != unit), 1)
        rows[f"rep{number}"] = rows["weight"] * factor
    options = {"statistic": "total", "domain": "sex"}
    found = estimate(rows, REPLICATES, replication=None, scale=2 / 3, **options)
    assert list(found.variance) == pytest.approx(list(estimate(rows, DESIGN, **options).variance))


def test_a_replicate_that_loses_a_domain_is_left_out_and_named(halves):
    small = halves.assign(zone=np.where((halves["rep3"] == 0) & (halves.index < 40), "few", "rest"))
    row, rest = estimate(small, REPLICATES, domain="zone").itertuples()
    own = small[small["zone"] == "few"]
    kept = [name for name in small.filter(like="rep") if own[name].any()]
    changes = [np.average(own["income"], weights=own[name]) - row.estimate for name in kept]
    assert row.variance == pytest.approx(np.square(changes).sum() / 16)
    assert "rep3" in row.note and "left out of the variance" in row.note
    assert "left out" not in rest.note


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("age >= 30", lambda d: d.age >= 30),
        ("30 <= age < 60", lambda d: (d.age >= 30) & (d.age < 60)),
        ("sex == 'male' or not persons > 2", lambda d: (d.sex == "male") | (d.persons <= 2)),
        (
            'zone %in% c("east", "west") & employed',
            lambda d: d.zone.isin(["east", "west"]) & d.employed,
        ),
        ("zone not in ('east',  'west')", lambda d: ~d.zone.isin(["east", "west"])),
        ("`hours` != age", lambda d: d.hours != d.age),
    ],
)
def test_where_is_a_domain(people, text, rows):
    found = estimate(people, DESIGN, where=text).iloc[0]
    marked = people.assign(kept=np.where(rows(people), "a", "b"))
    wanted = estimate(marked, DESIGN, domain="kept").iloc[0]
    assert (found.estimate, found.variance) == pytest.approx((wanted.estimate, wanted.variance))
    assert (found.df, found.n) == (wanted.df, wanted.n)


def test_where_is_never_run(people, tmp_path):
    mark = tmp_path / "ran"
    with pytest.raises(EstimataError, match="--where"):
        estimate(people, DESIGN, where=f"open('{mark}', 'w') == 1")
    assert not mark.exists()


def test_a_row_that_where_cannot_decide_is_counted(people):
    with pytest.raises(EstimataError, match="drop-incomplete"):
        estimate(people, DESIGN, where="rent > 10")
    with pytest.warns(EstimataWarning, match=f"{people.rent.isna().sum()} incomplete"):
        found = estimate(people, DESIGN, where="rent > 10", drop_incomplete=True)
    assert found.n[0] == (people.rent > 10).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "agee > 3"}, "no column 'agee'. Did you mean 'age'"),
        ({"where": "age > 300"}, "keeps no row"),
        ({"where": "sex == 'mal'"}, "no row has sex 'mal'"),
        ({"where": "sex == male"}, "put it in quotes"),
        ({"where": "age >"}, "a column or a value is missing"),
        ({"where": "(" * 500 + "age > 3" + ")" * 500}, "nested too deeply"),
        ({"raking": True}, "needs its margins"),
        ({"quantile": [25]}, "between 0 and 1"),
        ({"statistic": "median", "response": "sex"}, "categories, which have no quantile"),
        ({"statistic": "median", "deff": True}, "no design effect"),
        ({"versus": "east"}, "Give --domain too"),
        ({"versus": "easst", "domain": "zone"}, "Did you mean 'east'"),
        ({"interval": "logit"}, "which income is not"),
        ({"fraction": "units"}, "goes with --size"),
        ({"fraction": "f1", "size": "units"}, "say the same"),
        ({"replication": "sdr"}, "is for replicate weights"),
        ({"variant": "centred-at-mean"}, "is for replicate weights"),
    ],
)
def test_bad_options(people, options, message):
    with pytest.raises(EstimataError, match=message):
        estimate(people, DESIGN, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": "wt*"}, "matches no column"),
        ({"replicates": "rep[0-9]+"}, "no regular expression"),
        ({"replicates": "re*"}, "region"),
        ({"cluster": "region"}, "already hold the design"),
        ({"replication": None}, "needs their kind"),
        ({"replication": "fay"}, "go together"),
        ({"replication": "fay", "fay": 1}, "below 1"),
        ({"replication": "sdt"}, "Did you mean 'sdr'"),
        ({"weights": None}, "Give --weights"),
    ],
)
def test_bad_replicates(halves, options, message):
    with pytest.raises(EstimataError, match=message):
        estimate(halves, REPLICATES, **options)


def test_a_replicate_weight_must_be_there_and_be_no_factor(halves):
    with pytest.raises(EstimataError, match=r"(?s)row 4.*rep2 is missing"):
        estimate(halves.assign(rep2=halves["rep2"].mask(halves.index == 4)), REPLICATES)
    with pytest.raises(EstimataError, match="If it is a factor, multiply"):
        estimate(halves.assign(rep2=halves["rep2"] / halves["weight"]), REPLICATES)


def test_a_row_of_totals_gets_a_warning(halves):
    with_totals = pd.concat([halves, halves.select_dtypes("number").sum().to_frame().T])
    with pytest.warns(EstimataWarning, match="the sum of all the others"):
        estimate(with_totals, REPLICATES)


def test_margins_that_raking_cannot_meet(people):
    totals = pd.DataFrame({"N": [10_000], "persons": [9_000]})  # every home has a person
    options = {"calibrate": "persons", "totals": totals}
    with pytest.raises(EstimataError, match=r"raking cannot meet.*persons.*Without --raking"):
        estimate(people, DESIGN, raking=True, **options)
    assert np.isfinite(estimate(people, DESIGN, **options).variance[0])


def test_a_share_of_zero_is_not_certain(people):
    none = people.assign(income=0)
    assert "--interval beta" in estimate(none, DESIGN).note[0]
    assert "beta" in estimate(none, DESIGN, interval="logit").note[0]
    row = estimate(none, {"weights": "weight"}, interval="beta").iloc[0]
    assert (row.ci_low, row.ci_high) == pytest.approx((0, 1 - 0.025 ** (1 / len(none))))


def test_a_users_names_hide_the_later_built_in_ones(people, tmp_path):
    spec = tmp_path / "own.toml"
    spec.write_text(
        'format = 2\nfamily = "survey"\n[[quantity]]\nname = "raking"\nmeaning = "mine"\n'
        'formula = "2"\n[[entry]]\nid = "survey.mine"\nestimate = "raking * total(d * y)"\n'
        'source = { derived = "twice the total" }\n'
    )
    found = estimate(people, DESIGN, spec=spec, entry="survey.mine")
    assert found.estimate[0] == pytest.approx(2 * people["weight"] @ people["income"])
    with pytest.raises(EstimataError, match="which your --spec hides"):
        estimate(people, DESIGN, spec=spec, statistic="median")
