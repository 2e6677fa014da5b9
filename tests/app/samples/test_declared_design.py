"""The one reader, on families that exist as spec alone."""

import json
import shlex
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata import EstimataError, EstimataWarning, testing

DESIGNS = Path(__file__).parents[2] / "designs"
HOMES = Path(__file__).parents[1] / "families" / "cases" / "survey" / "homes.csv"
CASES = {case["name"]: case for case in json.loads((HOMES.parent / "cases.json").read_text())}
ENTRIES = [e for e in estimata.entries(spec=DESIGNS) if (DESIGNS / f"{e.family}.toml").exists()]
VILLAGES = pd.DataFrame(
    {
        "stratum": [*"aaaabbbb"],
        "village": [1, 1, 2, 2, 1, 1, 2, 2],
        "home": [1, 2] * 4,
        "N": [5] * 4 + [3] * 4,
        "M": [4, 4, 6, 6, 2, 2, 8, 8],
        "y": [1.0, 3, 2, 6, 5, 7, 0, 4],
    }
)


def estimate(family, data, **options):
    return estimata.estimate(family, data, spec=DESIGNS / f"{family}.toml", **options)


def assert_equals_survey(table, name):
    wanted = [e for e in CASES[name]["expected"] if e["row"]["response"] == "income"]
    for (_, row), expected in zip(table.iterrows(), wanted, strict=True):
        assert row.get("domain", "all") == expected["row"]["domain"]
        for part in ("estimate", "variance"):
            assert row[part] == pytest.approx(expected["values"][part], rel=1e-8)


@pytest.mark.parametrize("domain", [None, "zone"])
def test_stratified_and_three_stage_totals_equal_r_survey(domain):
    end = "-zone" if domain else ""
    column = {"y": "income", "stratum": "region", "N": "region_homes"}
    table = estimate("strata", HOMES, column=column, domain=domain, entry="strata.total")
    assert_equals_survey(table, f"strata-sizes-total{end}")
    column = {"y": "income", "N": "villages", "M": "blocks", "K": "homes"}
    table = estimate("blocks", HOMES, column=column, domain=domain)
    assert_equals_survey(table, f"three-stage-total{end}")


@pytest.mark.parametrize("domain", [None, "zone"])
def test_the_two_stage_total_equals_r_survey(domain):
    """That case has weights of its own, and takes each drawn block as observed whole."""
    spec = DESIGNS / "survey" / "two-stage.toml"
    table = estimata.estimate("weighted", HOMES, spec=spec, domain=domain)
    assert_equals_survey(table, "two-stage-total" + "-zone" * bool(domain))


def test_the_example_by_hand():
    # Village totals 8, 24 and 12, 16; their variances 128 and 8; within 2, 8 and 2, 8.
    (row,) = estimate("villages", VILLAGES).itertuples()
    assert row.estimate == 5 / 2 * 32 + 3 / 2 * 28
    between = 25 * 0.6 / 2 * 128 + 9 / 3 / 2 * 8
    within = 5 / 2 * (16 / 4 * 2 + 36 / 3 * 8) + 3 / 2 * (64 * 0.75 / 2 * 8)
    assert row.variance == pytest.approx(between + within)
    assert row.ci_high - row.estimate == pytest.approx(1.959964 * row.se)
    assert row.note == ""


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.id)
@pytest.mark.parametrize("part", ["estimate", "variance"])
def test_the_reader_gives_the_exact_value_on_every_design(entry, part):
    def read(data, **options):
        return estimate(entry.family, data, entry=entry.id, **options)[part].iloc[0]

    testing.assert_matches(read, entry.id, part, count=6, spec=DESIGNS / f"{entry.family}.toml")


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.id)
def test_the_property_grid_runs_on_every_design(entry):
    checks = testing.grid(entry.id, spec=DESIGNS / f"{entry.family}.toml")
    assert len(checks) >= 4
    for check in checks:
        check()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"N": [1] * 4 + [3] * 4}, r"rows 0, 1, 2, 3: stratum 'a' has 2 .* only 1"),
        ({"M": [4, 5, 6, 6, 2, 2, 8, 8]}, r"row 0: M varies within stratum 'a', village '1'"),
        ({"M": [4.5, 4.5, 6, 6, 2, 2, 8, 8]}, "no whole number"),
        ({"home": [1, 1] + [1, 2] * 3}, r"rows 0, 1: .* home '1' is repeated"),
        ({"y": [1, None, 2, 6, 5, 7, 0, 4]}, "row 1: y is missing.*--drop-incomplete"),
        ({"y": [1, np.inf, 2, 6, 5, 7, 0, 4]}, "row 1: y is infinite"),
        ({"stratum": [*"aaaabbb", "Total"]}, "row 7: 'Total' looks like a summary"),
        ({"s2": [1, 0] * 4}, "rows 1, 3, 5, 7: s2 is 0, but by the design every row is in s2"),
        ({"village": [1, 1, None, 2, 1, 1, 2, 2]}, "row 2: village is missing"),
    ],
)
def test_data_that_contradict_the_design_name_the_row(change, message):
    with pytest.raises(EstimataError, match=message):
        estimate("villages", VILLAGES.assign(**change))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": {"yy": "y"}}, "no value named 'yy'"),
        ({"column": {"y": "income"}}, "no column 'income'"),
        ({"set": {"n": 3}}, "n is given as 3, but stratum 'a' has 2"),
        ({"set": {"N": "many"}}, "finite number"),
        ({"set": ["N"]}, "NAME=VALUE"),
        ({"weights": "w"}, "no option 'weights'"),
    ],
)
def test_no_option_is_ignored(options, message):
    with pytest.raises(EstimataError, match=message):
        estimate("villages", VILLAGES, **options)


def test_labels_that_differ_only_in_case_get_a_warning():
    with pytest.warns(EstimataWarning, match="row 1: stratum has 'A' beside 'a'"):
        estimate("villages", VILLAGES.assign(stratum=[*"aAaabbbb"]))


def test_a_count_is_never_read_from_the_size_of_another_case():
    with pytest.raises(EstimataError, match=r"no column 'M'.*--column M=COLUMN"):
        estimate("villages", VILLAGES.rename(columns={"M": "m"}))


def test_a_failed_premise_withholds_the_variance_and_names_the_unit():
    (row,) = estimate("villages", VILLAGES.drop(7)).itertuples()
    assert np.isfinite(row.estimate) and np.isnan(row.variance)
    assert "m >= 2" in row.note and "stratum 'b', village '2'" in row.note


def test_a_value_for_each_unit_loses_only_its_own_variance():
    data = pd.DataFrame({"stratum": [*"aab"], "N": 4, "y": [1, 3, 5]})
    table = estimate("strata", data)
    assert table.stratum.tolist() == ["a", "b", ""]
    assert table.estimate.tolist() == [2, 5, 28]
    assert table.variance[0] == 0.5 and table.variance[1:].isna().all()


def test_a_phase_is_marked_and_needs_its_values_only():
    data = pd.DataFrame({"x": [1, 2, 3, 6], "y": [2, 5, None, None], "s2": [1, 1, 0, 0]})
    assert estimate("plots", data).estimate[0] == 3 + 2
    with pytest.raises(EstimataError, match="row 2: y is missing"):
        estimate("plots", data.assign(s2=[1, 1, 1, 0]))
    with pytest.raises(EstimataError, match="no column 's2'"):
        estimate("plots", data.drop(columns="s2"))


def test_a_later_phase_outside_the_earlier_one(tmp_path):
    spec = tmp_path / "plots.toml"
    third = 'draw.s3 = { kind = "srs", level = "point", inside = "s2", size = "n3" }\n[[entry]]'
    spec.write_text((DESIGNS / "plots.toml").read_text().replace("[[entry]]", third))
    data = pd.DataFrame({"x": 1, "y": 2, "s2": [1, 1, 0], "s3": [1, 0, 1]})
    with pytest.raises(EstimataError, match="row 2: s3 marks a member of s3 outside s2"):
        estimata.estimate("plots", data, spec=spec)


def test_a_post_stratum_without_rows_is_noticed():
    data = pd.DataFrame({"cell": [*"aabb"], "Ng": [5, 5, 7, 7], "y": [1, 2, 3, 4]})
    with pytest.raises(EstimataError, match=r"Ng adds up to 12 .* N is 20"):
        estimate("cells", data, set={"N": 20}, entry="cells.total")
    with pytest.warns(EstimataWarning, match="regression is left out"):
        assert estimate("cells", data, set={"N": 12}).estimate.tolist() == [32]


def test_a_domain_is_refused_where_zeros_would_mislead():
    data = pd.DataFrame({"x": 1, "y": [2, 5], "s2": 1, "zone": [*"ab"]})
    with pytest.raises(EstimataError, match="no meaning in a domain"):
        estimate("plots", data, domain="zone")


@pytest.mark.slow
def test_the_command_reads_a_declared_family(command, tmp_path):
    VILLAGES.rename(columns={"y": "income"}).drop(columns="N").to_csv(tmp_path / "d.csv")
    words = ("--column", "y=income", "--set", "N=5", "--format", "json")
    done = command("estimate", "villages", "d.csv", "--spec", DESIGNS / "villages.toml", *words)
    assert json.loads(done.stdout)[0]["estimate"] == 5 / 2 * 60
    assert "unknown family 'vilages'" in command("estimate", "vilages", "d.csv").stderr


@pytest.mark.parametrize("family", ["villages", "unequal", "replaced"])
@pytest.mark.slow
def test_a_saved_counterexample_is_read_back(family, command, tmp_path):
    name = f"{family}.total.estimate"
    found = estimata.check(f"{name} == 0", spec=DESIGNS / f"{family}.toml").counterexample
    done = command(*shlex.split(found.save(tmp_path / "saved"))[1:], "--format", "json")
    assert json.loads(done.stdout)[0]["estimate"] == pytest.approx(float(Fraction(found.left)))


@pytest.mark.slow
def test_the_starter_passes_as_written(command, tmp_path):
    lines = command("new", "mine").stdout.splitlines()[1:]
    assert [command(*shlex.split(line)[1:]).returncode for line in lines] == [0, 0, 0]
    assert "exists already" in command("new", "mine").stderr
    command("document", "--out", "d", "--family", "mine", "--spec", "mine.toml")
    assert (
        "Sample: a simple random sample of units"
        in (tmp_path / "d" / "families" / "mine.html").read_text()
    )
