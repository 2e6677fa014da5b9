"""Surveys beyond the reference cases: against loops that follow the manual, and bad input."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimata
from estimata import EstimataError, EstimataWarning
from estimata.registry.records.shipped import BUILT_IN

FOLDER = Path(__file__).parent / "cases" / "survey"
DESIGN = {"weights": "weight", "stratum": "region", "cluster": "village"}
STAGES = {"stratum": "region", "cluster": ["village", "block"], "weights": None}
STAGES["size"] = ["villages", "blocks", "homes"]


@pytest.fixture
def homes():
    return pd.read_csv(FOLDER / "homes.csv")


def estimate(data, **options):
    return estimata.estimate("survey", data, **{"response": "income"} | DESIGN | options)


def by_loops(rows, levels, sizes):
    """The variance of the sum of u, for one stratum or one drawn unit."""
    units = [own for _, own in rows.groupby(levels[0])]
    totals, n = [own["u"].sum() for own in units], len(units)
    f = n / rows[sizes[0]].iloc[0] if sizes else 0
    later = sum(by_loops(own, levels[1:], sizes[1:]) for own in units) if sizes[1:] else 0
    return ((1 - f) * n * np.var(totals, ddof=1) if n > 1 else 0) + f * later


@pytest.mark.parametrize("seed", range(8))
def test_random_designs_equal_loops(seed):
    random, stages = np.random.default_rng(seed), 1 + seed % 3
    data = pd.DataFrame({name: random.integers(3, size=300) for name in "habcde"})
    data = data.assign(w=random.uniform(0, 2, 300).round(1), y=random.normal(50, 9, 300))
    data = data.assign(A=3 + data["h"], B=3 + data["a"], C=5 + data["b"])
    clusters, sizes = [*"abc"][:stages], [*"ABC"][: stages * (seed < 6)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimataWarning)
        table = estimata.estimate(
            "survey", data, response="y", weights="w", stratum="h", cluster=clusters, size=sizes,
            domain=["d", "e"], lonely="certain",
        )  # fmt: skip
    assert len(table) == 9
    for row in table.itertuples():
        weight = data["w"] * (data["d"].astype(str) + " / " + data["e"].astype(str) == row.domain)
        mean = weight @ data["y"] / weight.sum()
        strata = data.assign(u=weight * (data["y"] - mean) / weight.sum()).groupby("h")
        variance = sum(by_loops(own, clusters, sizes) for _, own in strata)
        used = data[weight > 0]
        df = used.groupby(["h", "a"]).ngroups - used["h"].nunique()
        high = mean + stats.t.ppf(0.975, df) * variance**0.5
        found = (row.estimate, row.variance, row.ci_high, row.df, row.n)
        assert found == pytest.approx((mean, variance, high, df, len(used)), rel=1e-10)


def test_the_columns_and_the_stated_design(homes):
    table = estimate(homes, cluster=None)
    names = "response domain estimator estimate variance se ci_low ci_high df n note"
    assert " ".join(table.columns) == names
    assert "strata (region), no clusters, 230 rows, weights weight" in table["note"][0]


def test_a_mean_ignores_the_scale_of_the_weights_and_a_total_warns(homes):
    scaled = homes.assign(weight=homes["weight"] / homes["weight"].mean())
    pd.testing.assert_frame_equal(estimate(scaled), estimate(homes))
    with pytest.warns(EstimataWarning, match="normalised"):
        estimate(scaled, statistic="total")


def test_truth_values_and_coded_categories_give_shares(homes):
    shares = estimate(homes, response="tenure").set_index("response")["se"]
    coded = homes.assign(owns=homes["tenure"] == "owner", code=homes["tenure"].map(len))
    table = estimate(coded, response=["owns", "factor(code)"]).set_index("response")["se"]
    assert table[["owns=True", "code=5"]].tolist() == pytest.approx([shares["tenure=owner"]] * 2)


@pytest.mark.parametrize("choice", ["certain", "centre", "average"])
@pytest.mark.parametrize("stage", ["region", "village", "block"])
def test_a_lonely_unit_is_named_and_the_advice_works(homes, stage, choice):
    path = ["region", "village", "block"]
    path = path[: path.index(stage) + 1]
    inner = homes.reset_index()[{"region": "village", "village": "block"}.get(stage, "index")]
    own = (homes[path] == homes.loc[0, path]).all(axis=1)
    data = homes[~own | (inner == inner[0])]
    withheld = estimate(data, **STAGES).iloc[0]
    assert np.isnan(withheld["variance"])
    assert (
        f"only one unit was drawn in region 'R4'{', village' * (stage != 'region')}"
        in withheld["note"]
    )
    certain, settled = (
        estimate(data, **STAGES, lonely=c)["variance"][0] for c in ("certain", choice)
    )
    # At a later stage the unit is its own mean, and its cluster has no other to average.
    if stage == "region" or choice == "certain":
        assert (settled > certain > 0) or choice == "certain"
    elif choice == "centre":
        assert settled == certain
    else:
        assert np.isnan(settled) and "Choose --lonely certain or centre" in withheld["note"]


def test_crossed_post_strata_get_their_totals(homes):
    cells = homes.groupby(["tenure", "zone"])["income"].mean()
    counts = pd.Series(np.arange(len(cells)) * 100.0 + 1200, cells.index)
    totals = {f"zone={zone}:tenure={tenure}": [n] for (tenure, zone), n in counts.items()}
    known = pd.DataFrame({"N": [counts.sum()]} | totals)
    table = estimate(
        homes.assign(weight=40), statistic="total", calibrate="tenure:zone", totals=known
    )
    assert table["estimate"][0] == pytest.approx(cells @ counts)


def test_any_one_category_may_be_left_out_of_the_totals(homes):
    known = pd.read_csv(FOLDER / "totals.csv")
    whole, part = (
        estimate(homes, calibrate="tenure", totals=own)
        for own in (known, known.drop(columns="tenure=tenant"))
    )
    pd.testing.assert_frame_equal(whole, part)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(**{"tenure=boat": 9}), "tenure=boat has a known value, but no sampled"),
        (lambda t: t.assign(N=12_000), "must add up to N"),
        (lambda t: t.drop(columns="persons"), "no column 'persons'"),
        (lambda t: pd.concat([t, t]), "2 rows. It needs one"),
    ],
)
def test_totals_that_do_not_fit(homes, change, message):
    with pytest.raises(EstimataError, match=message):
        estimate(
            homes, calibrate="tenure + persons", totals=change(pd.read_csv(FOLDER / "totals.csv"))
        )


@pytest.mark.parametrize("drop_incomplete", [False, True])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("weight", -1, "row 7: weight is negative"),
        ("region", None, "row 7: region is missing"),
        ("village", np.nan, "row 7: village is missing"),
        ("villages", 999, "row 7: villages varies within region"),
    ],
)
def test_a_fault_of_the_design_names_its_row(homes, column, value, message, drop_incomplete):
    data = homes.assign(**{column: homes[column].mask(homes.index == 7, value)})
    with pytest.raises(EstimataError, match=message):
        estimate(data, size="villages", drop_incomplete=drop_incomplete)


def test_a_row_without_a_weight_is_dropped_only_on_request(homes):
    data = homes.assign(weight=homes["weight"].mask(homes.index == 7))
    with pytest.raises(EstimataError, match=r"row 7: weight is missing.*--drop-incomplete"):
        estimate(data)
    with pytest.warns(EstimataWarning, match="Dropped 1 row.*row 7"):
        found = estimate(data, drop_incomplete=True)
    assert found.variance[0] == estimate(homes.drop(7)).variance[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "fraction"}, "below its .* sampled unit.*with --fraction"),
        ({"size": ["villages", "blocks", "homes"]}, "needs its --cluster"),
        ({"statistic": "ratio"}, "go together"),
        ({"denominator": "earners"}, "go together"),
        ({"statistic": "total", "weights": None}, "needs weights"),
        ({"lonely": "center"}, "Did you mean 'centre'"),
        ({"variance": "jackknife"}, "has no jackknife variance"),
        ({"response": "rent"}, "rent is missing.*--drop-incomplete"),
    ],
)
def test_options_that_do_not_fit(homes, options, message):
    with pytest.raises(EstimataError, match=message):
        estimate(homes.assign(fraction=0.1), **options)


def test_a_users_estimate_gets_the_variance_of_every_design(homes, tmp_path):
    (spec := tmp_path / "own.toml").write_text(
        'format = 2\nfamily = "survey"\n[[entry]]\nid = "survey.geometric"\n'
        'estimate = "exp(total(d * log(y)) / total(d))"\nsource.derived = "the mean of logs"'
    )
    own = estimate(homes, **STAGES, entry="survey.geometric", spec=spec).iloc[0]
    logs = estimate(homes.assign(income=np.log(homes["income"])), **STAGES).iloc[0]
    assert own["se"] == pytest.approx(np.exp(logs["estimate"]) * logs["se"])


@pytest.mark.parametrize("design", [DESIGN, DESIGN | {"cluster": None}, DESIGN | STAGES])
def test_the_domain_family_takes_the_same_designs(homes, design):
    design = design | {"weights": "weight"}
    known = pd.DataFrame({"zone": sorted(set(homes["zone"])), "N": 3200, "persons": 9700})
    table = estimata.estimate(
        "domain", homes, formula="income ~ persons", domain="zone", totals=known, **design
    ).set_index("estimator")
    totals = known[["N", "persons"]].sum().to_frame().T
    for entry, more in (
        ("direct", {}),
        ("regression.population", {"calibrate": "persons", "totals": totals}),
    ):
        expected = estimate(homes, statistic="total", domain="zone", **design, **more)
        columns = ["estimate", "variance"]
        np.testing.assert_allclose(table.loc[f"domain.ht.{entry}", columns], expected[columns])


@pytest.mark.slow
def test_a_counterexample_is_saved_as_a_survey(command):
    statement = "survey.calibrated.mean.estimate == survey.weighted.mean.estimate"
    done = command("check", statement, "--save", "found")
    words = done.stderr.splitlines()[-1].strip()
    assert "--cluster psu --cluster ssu" in words
    assert command(*shlex.split(words)[1:]).returncode == 0


def test_the_stages_are_what_the_general_rule_derives(tmp_path):
    """The family's own blocks also take any weights and lone units, which the rule does not."""
    stages = (BUILT_IN / "survey" / "stages.toml").read_text()
    design = """
[design]
levels = ["stratum", "psu", "ssu", "tsu", "unit"]
test_sizes = { stratum = [1, 2], psu = [2, 3], ssu = [2, 3], tsu = [2, 3], unit = [1, 1] }
data = { y = "unit", z = "unit", d = { level = "unit", kind = "indicator" } }
draw.s1 = { kind = "srs", level = "psu", per = "stratum", size = "n1", out_of = "N1" }
draw.s2 = { kind = "srs", level = "ssu", per = "psu", inside = "s1", size = "n2", out_of = "N2" }
draw.s3 = { kind = "srs", level = "tsu", per = "ssu", inside = "s2", size = "n3", out_of = "N3" }
let = { w = "N1 / n1 * N2 / n2 * N3 / n3", f1 = "n1 / N1", f2 = "n2 / N2", f3 = "n3 / N3" }
requires = ["n1 >= 2", "n2 >= 2", "n3 >= 2"]
[[sample]]
name = "s"
meaning = "sampled units"
level = "unit"
where = "s3"
"""
    head = stages.replace('family = "survey"', 'family = "plain"').replace("yields = true", design)
    (spec := tmp_path / "plain.toml").write_text(head)
    statement = "estimated_variance(sum(w * y, s)) == stage_variance(y)"
    assert estimata.check(statement, family="plain", spec=spec).verdict == "proved"
    without = statement + " - third_stage(w * y)"
    assert estimata.check(without, family="plain", spec=spec).verdict == "refuted"


def test_many_post_strata_equal_the_sums_by_cell():
    random, rows = np.random.default_rng(2), np.arange(900)
    data = pd.DataFrame({"village": rows // 3, "weight": random.uniform(5, 9, 900), "region": 1})
    data = data.assign(cell=[f"c{k}" for k in rows % 60], zone=random.integers(7, size=900))
    data["income"] = random.normal(50, 9, 900)
    sizes = data.groupby("cell")["weight"].transform("sum")
    known = 1.1 * data.groupby("cell")["weight"].sum()
    totals = pd.DataFrame([{"N": known.sum(), **known.add_prefix("cell=")}])
    table = estimate(data, statistic="total", domain="zone", calibrate="cell", totals=totals)
    for zone, row in enumerate(table.itertuples()):
        own = data["income"] * (data["zone"] == zone)
        means = (own * data["weight"]).groupby(data["cell"]).transform("sum") / sizes
        units = (1.1 * data["weight"] * (own - means)).groupby(data["village"]).sum()
        assert row.variance == pytest.approx(300 * units.var(), rel=1e-9)


def test_the_callers_blas_threads_are_put_back(homes):
    from threadpoolctl import threadpool_info, threadpool_limits

    with threadpool_limits(2, "blas"):
        before = {own["filepath"]: own["num_threads"] for own in threadpool_info()}
        estimate(homes)
        after = {own["filepath"]: own["num_threads"] for own in threadpool_info()}
    assert before.items() <= after.items()
