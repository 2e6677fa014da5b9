"""Small inputs that invite a wrong number. Each value is R's, or that of the clean file."""

import os
import shlex
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import estimata
from estimata.cli.main import app

INPUTS = Path(__file__).parent / "inputs"
DOMAIN = "domain sample.csv --domain region --weights w --totals totals.csv"
DIRECT = f"{DOMAIN} --formula y~1"
TRADE = DIRECT.replace("region", "trade")
GROUPS = "--group cover --group-totals groups.csv"
PLOTS = "multiphase plots.csv --phase phase --area area --formula"
FIRMS = "--formula turnover~staff --domain sector --weights weight --totals totals.csv"
VILLAGES = "twostage sample.csv --cluster village --measure census --frame frame.csv"
HOUSEHOLDS = f"{VILLAGES} --response income --size households"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Returns the result, and all that was said."""

    def estimate(folder, line):
        shutil.copytree(INPUTS / folder, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", estimata.EstimataWarning)
            words = ["estimate", *shlex.split(line), "--out", "result.json"]
            CliRunner().invoke(app, words, catch_exceptions=False)
        table = pd.read_json("result.json", dtype={"area": str})
        return table, " ".join([*(str(each.message) for each in caught), *table["note"]])

    return estimate


def with_data(line, name):
    return line.replace("plots.csv", name).replace("sample.csv", name)


@pytest.mark.parametrize(
    ("folder", "line", "entry", "estimate", "se"),
    [
        ("unequal-weights", f"{DIRECT} --stratum stratum", "ht.direct", 615, 79.70),
        ("incomplete", f"{TRADE} --drop-incomplete", "ht.direct", 3050, 880.0),
        ("post-strata", f"{DIRECT} {GROUPS}", "ht.grouped", 520, 32.11),
        ("lonely", with_data(DIRECT, "merged.csv") + " --stratum stratum", "ht.direct", 616, 45.81),
        (
            "zero-regressor",
            f"{DOMAIN} --formula biomass~forest --ratio",
            "population",
            5631.6,
            374.1,
        ),
        ("true-false-response", f"{DOMAIN} --formula insured~1", "ht.direct", 50, 13.89),
        *(
            ("packages", with_data(DIRECT, f"sample.{end}"), "ht.direct", 4020, 126.5)
            for end in ("dta", "sav", "rds")
        ),
    ],
)
def test_the_value_is_that_of_r(run, folder, line, entry, estimate, se):
    table, _ = run(folder, line)
    row = table[table["estimator"].str.endswith(entry)].iloc[0]
    assert [row["estimate"], row["se"]] == pytest.approx([estimate, se], rel=3e-4)


@pytest.mark.parametrize(
    ("folder", "line", "row", "value"),
    [
        ("aligned-spaces", with_data(PLOTS, "plots.txt") + " y~h", 2, 268.341),
        ("header-line-break", f"{PLOTS} y~h", 2, 268.341),
        ("far-cell", with_data(PLOTS, "plots.xlsx") + " y~h", 2, 268.341),
        *(
            ("odd-tables", with_data(PLOTS, name) + " y~h", 2, 268.341)
            for name in ("comments.csv", "index.parquet", "par1.csv")
        ),
        ("decorated", f"{PLOTS} y~h+cover", 0, 253.437),
        ("tiny-regressor", f"{PLOTS} y~h+cover", 8, 232.984),
        ("one-workbook", with_data(PLOTS, "book.xlsx") + " y~h --means book.xlsx", 0, 244.085),
        ("decimal-labels", with_data(PLOTS, "plots.xlsx") + " y~h --means means.csv", 0, 244.085),
        ("thousands-points", f"domain sample.csv {FIRMS} --decimal ,", 0, 223_070),
        ("total-row", HOUSEHOLDS.replace("frame.csv", "clean.csv"), 0, 192_562),
    ],
)
def test_the_value_is_that_of_the_clean_file(run, folder, line, row, value):
    assert run(folder, line)[0]["estimate"][row] == pytest.approx(value, rel=3e-6)


def test_a_fit_within_a_domain_ignores_the_regressors_origin(run):
    line = DOMAIN.replace("region", "dom") + " --formula y~north+I(north^2)"
    table, _ = run("map-coordinates", f"{line} --entry domain.ht.regression.within")
    assert table["estimate"][0] == pytest.approx(6237.02688172547, rel=1e-7)


def test_the_decimal_mark_leaves_stored_numbers_alone(run):
    table, _ = run("decimal-with-xlsx", f"domain sample.xlsx {FIRMS} --decimal ,")
    firms = pd.read_excel("sample.xlsx").query("sector == 'building'")
    assert table["estimate"][0] == pytest.approx(firms["weight"] @ firms["turnover"])
    assert (table["estimate"] > 0).all()


@pytest.mark.parametrize(
    ("folder", "line", "words"),
    [
        ("filtered", TRADE, "the weights add up to 70, but N in the totals to 120"),
        ("empty-group", f"{DOMAIN} --formula y~x {GROUPS}", "the group 'lake' has no sampled unit"),
        ("lonely", f"{DIRECT} --stratum stratum", "'high' has one sampled unit"),
        ("equal-probabilities", f"{VILLAGES} --response y --size homes", "proportional to census"),
        ("no-variation", HOUSEHOLDS, "no maximum that can be told from an end"),
        (
            "totals-as-means",
            "multiphase plots.csv --formula volume~height --phase phase --area district "
            "--means totals.csv",
            "Give means, not totals",
        ),
    ],
)
def test_the_real_cause_is_named(run, folder, line, words):
    assert words in run(folder, line)[1]


@pytest.mark.parametrize(
    ("folder", "line", "message", "advice"),
    [
        ("open-quote", f"{PLOTS} y~h", "line 36: a quote is not closed", None),
        ("total-row", HOUSEHOLDS, "line 42: 'All' looks like a summary", None),
        ("thousands-points", f"domain sample.csv {FIRMS}", "lines 4, .*--decimal", "--decimal ,"),
        (
            "decorated",
            with_data(PLOTS, "dash.csv") + " y~h+cover --reduced h",
            '--missing "cover=-"',
            '--missing "cover=-"',
        ),
        ("incomplete", TRADE, "trade is missing.*--drop-incomplete", "--drop-incomplete"),
    ],
)
def test_a_refusal_names_the_line_and_its_advice_works(run, folder, line, message, advice):
    with pytest.raises(estimata.EstimataError, match=message):
        run(folder, line)
    assert not advice or run(folder, f"{line} {advice}")[0]["se"].notna().any()


@pytest.mark.parametrize("choice", ["certain", "centre", "average"])
def test_the_advice_on_a_lonely_stratum_works(run, choice):
    assert run("lonely", f"{DIRECT} --stratum stratum --lonely {choice}")[0]["se"].notna().all()


def test_a_study_does_not_overwrite_its_population(tmp_path):
    shutil.copytree(INPUTS / "study", tmp_path, dirs_exist_ok=True)
    os.link(tmp_path / "pop.csv", tmp_path / "same.csv")
    for name in ("pop.csv", "same.csv"):
        with pytest.raises(estimata.EstimataError, match="is an input"):
            estimata.simulate(tmp_path / "study.toml", runs=10, out=tmp_path / name)
