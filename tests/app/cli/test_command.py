"""Exit codes, formats and errors of the command."""

import csv
import json

import pytest

import estimata

SMALL = "multiphase.two.partial.simple.small"


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["check", "t == t"], 0),
        (["check", "-t == 0 - t"], 0),
        (["check", "t == 1"], 1),
        (["check", "1 / 0 == 1"], 1),
        (["compare", SMALL, SMALL.replace("two", "three")], 0),
        (["compare", SMALL, SMALL.replace("small", "extended")], 1),
        (["check", "t =="], 2),
        (["compare", SMALL, "twostage.ht"], 2),
        (["show", "nothing"], 2),
        (["show", SMALL, "--linearise"], 0),
        (["show", "textbook.fay_herriot.best", "--linearise"], 2),
        (["list", "--family", "nothing"], 2),
        (["list", "--spec", "nothing.toml"], 2),
        (["estimate", "multiphase", "nothing.csv", "--formula", "y ~ x", "--phase", "p"], 2),
        (["estimate", "multiphase", "nothing.csv"], 2),
        (["estimate", "domain", "--example", "--out", "out.pdf"], 2),
        (["simulate", "nothing"], 2),
    ],
    ids=lambda value: " ".join(value)[:40] if isinstance(value, list) else "",
)
@pytest.mark.slow
def test_exit_status(command, words, status):
    done = command(*words)
    assert done.returncode == status
    assert (bool(done.stdout), done.stderr.startswith("estimata: error:")) == (
        status != 2,
        status == 2,
    )


def test_verify_fails_on_an_unexpected_verdict(command, spec_file):
    spec = spec_file('[[claim]]\nid = "mine"\nstatement = "t == 1"\n')
    done = command("verify", "--claim", "mine", "--spec", spec, "--format", "json")
    (row,) = json.loads(done.stdout)
    assert (done.returncode, row["claim"], row["verdict"], row["expected"]) == (
        1,
        "mine",
        "refuted",
        "proved",
    )


def test_list_and_show_say_what_python_says(command):
    ids = [entry.id for entry in estimata.entries()]
    assert [row["id"] for row in json.loads(command("list", "--format", "json").stdout)] == ids
    assert [
        row["id"] for row in csv.DictReader(command("list", "--format", "csv").stdout.splitlines())
    ] == ids
    assert (
        json.loads(command("show", SMALL, "--format", "json").stdout)
        == estimata.entry(SMALL).to_dict()
    )
    assert "sum(V, S) / sum(1, S)" in command("show", SMALL, "--unfold").stdout


def test_missing_values_are_null_in_json(command):
    rows = json.loads(command("estimate", "twostage", "--example", "--format", "json").stdout)
    assert (rows[0]["estimator"], rows[0]["variance"]) == ("twostage.ht", None)
