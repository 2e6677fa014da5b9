"""Exported code on other files: its variances, its errors, and what a spec cannot put in it."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata.output.literals import in_r
from estimata.registry.records.shipped import BUILT_IN

TOTAL = "textbook.stratified.total"
SAMPLE = pd.DataFrame({"stratum": [*"babab"], "y": [4.0, 1, 9, 2.5, 7], "N": [30, 10, 30, 10, 30]})


@pytest.fixture(params=["python", "r"])
def run(request, tmp_path):
    """Gives a table of results, or raises with the program's own message."""

    def in_python(text, data, **options):
        names = {}
        exec(text, names)
        found = names["estimate"](data, **options)
        return (
            found
            if isinstance(found, pd.DataFrame)
            else pd.DataFrame({k: np.ravel(v) for k, v in found.items()})
        )

    def in_base_r(text, data, **options):
        def argument(name, value):
            if not isinstance(value, pd.DataFrame):
                return f"{name} = {in_r(value)}"
            value.to_csv(tmp_path / f"{name}.csv", index=False)
            return f'{name} = read.csv("{name}.csv", check.names = FALSE)'

        arguments = ", ".join(argument(*pair) for pair in ({"data": data} | options).items())
        (tmp_path / "run.R").write_text(f"{text}\nwrite.csv(estimate({arguments}), 'out.csv')")
        words = [request.getfixturevalue("rscript"), "--default-packages=utils", "run.R"]
        if (done := subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)).returncode:
            raise ValueError(done.stderr)
        return pd.read_csv(tmp_path / "out.csv")

    def exported(id, data, variance=None, spec=None, **options):
        text = estimata.export(id, to=request.param, variance=variance, spec=spec)
        return (in_python if request.param == "python" else in_base_r)(text, data, **options)

    return exported


def test_a_stratified_total_by_hand(run):
    found = run(TOTAL, SAMPLE).iloc[0]
    assert found["estimate"] == pytest.approx(10 * 1.75 + 30 * 20 / 3)
    assert found["variance"] == pytest.approx(100 * 0.8 * 1.125 / 2 + 900 * 0.9 * (19 / 3) / 3)


def test_a_value_for_each_stratum_has_its_label(run):
    found = run("textbook.stratified.stratum_mean", SAMPLE)
    assert dict(zip(found["stratum"], found["estimate"], strict=True)) == pytest.approx(
        {"b": 20 / 3, "a": 1.75}
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (SAMPLE.drop(columns="N"), "no column '?N"),
        (SAMPLE.assign(y=[1, 2, None, 4, 5]), "y'? has a missing value"),
        (SAMPLE.assign(y=[*"12x45"]), "must hold numbers"),
        (SAMPLE.assign(N=[30, 10, 31, 10, 30]), "N'? varies within"),
        (SAMPLE.assign(N=2), "premise n <= N"),
        (SAMPLE.head(3), "premise n >= 2"),
    ],
)
def test_bad_data_get_an_error(run, data, words):
    with pytest.raises(ValueError, match=words):
        run(TOTAL, data)


@pytest.mark.parametrize("variance", ["published", "linearised", "corrected", "jackknife"])
def test_each_variance_is_that_of_estimate(run, variance):
    data, entry = (
        pd.read_csv(BUILT_IN / "multiphase/example/inventory.csv"),
        "multiphase.two.nonexhaustive.cluster.small",
    )
    options = {
        "formula": "volume ~ height + cover",
        "phase": "phase",
        "area": "district",
        "cluster": "tract",
    }
    data = data[data["phase"] > 0]
    wanted = estimata.estimate("multiphase", data, entry=entry, variance=variance, **options)
    found = run(entry, data, variance, **options)
    assert list(found["area"]) == list(wanted["area"])
    assert list(found["variance"]) == pytest.approx(list(wanted["variance"]), rel=1e-8)


def test_a_survey_of_one_stage_is_that_of_estimate(run):
    data = pd.read_csv(BUILT_IN / "survey/example/sample.csv")
    options = {
        "response": "income",
        "domain": "zone",
        "weights": "weight",
        "stratum": "region",
        "cluster": "village",
    }
    wanted, found = (
        estimata.estimate("survey", data, **options),
        run("survey.weighted.mean", data, **options),
    )
    assert list(found["variance"]) == pytest.approx(list(wanted["variance"]))


def test_names_and_text_of_a_spec_do_no_harm(run):
    data = pd.DataFrame(
        {"class": [1, 1], "lambda": [3, 5], "data": 1, "np": 2, "function": 4, "NA": 2}
    )
    found = run("odd.total", data, spec=Path(__file__).with_name("odd-names.toml"))
    assert found["estimate"][0] == 10


@pytest.mark.parametrize("language", ["r", "python"])
def test_three_stages_are_short_and_say_where_they_come_from(language):
    text = estimata.export("textbook.three_stage.total", to=language)
    assert len(text.splitlines()) <= 120 and not re.search(r"(?m)^[^#]*\bfor (\(|\w+ in)", text)
    assert "Source: Särndal" in text and "the variance is unbiased (proved)" in text
    assert all(
        f"{name} {'<-' if language == 'r' else '='} " in text for name in ("B", "VB", "T", "VT")
    )


def test_a_wrong_variance_is_exported_with_its_verdict():
    assert "the variance is too small (proved)" in estimata.export(
        "textbook.two_stage.first_stage", to="r"
    )


def test_the_command_writes_a_file(command, tmp_path):
    assert command("export", TOTAL, "--to", "python", "--out", "total.py").returncode == 0
    assert command("conform", "total.py", "--entry", TOTAL).returncode == 0
    assert "no language 'stata'" in command("export", TOTAL, "--to", "stata").stderr
