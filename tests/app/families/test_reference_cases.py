"""Our numbers against those of maSAE, forestinventory, survey and nlme."""

import json
from pathlib import Path

import pytest

import estimata

CASES = Path(__file__).parent / "cases"
FILES = ("means", "totals", "frame")


def cases_in(folder):
    return json.loads((folder / "cases.json").read_text())


def options_of(case, folder):
    return {k: folder / v if k in FILES else v for k, v in case["options"].items()}


def assert_agrees(case, rows):
    for expected in case["expected"]:
        (row,) = (r for r in rows if all(r[k] == v for k, v in expected["row"].items()))
        found = {name: row[name] for name in expected["values"]}
        assert found == pytest.approx(expected["values"], rel=case["rtol"], abs=0), case["name"]


def run(case, folder):
    table = estimata.estimate(case["family"], folder / case["data"], **options_of(case, folder))
    assert_agrees(case, table.to_dict("records"))


@pytest.mark.parametrize(
    ("folder", "case"),
    [
        pytest.param(path.parent, case, id=case["name"])
        for path in sorted(CASES.glob("*/cases.json"))
        for case in cases_in(path.parent)
    ],
)
def test_synthetic_data(folder, case):
    run(case, folder)


@pytest.mark.parametrize("name", ["masae", "grisons", "zberg"])
def test_data_of_the_r_packages(name, reference_data):
    for case in cases_in(reference_data / name):
        run(case, reference_data / name)


@pytest.mark.parametrize("name", ["grisons", "zberg"])
@pytest.mark.slow
def test_real_inventories_through_the_command(name, reference_data, command):
    folder = reference_data / name
    case = cases_in(folder)[1]
    flags = [word for k, v in options_of(case, folder).items() for word in (f"--{k}", v)]
    done = command("estimate", "multiphase", folder / case["data"], *flags, "--format", "json")
    assert_agrees(case, json.loads(done.stdout))


@pytest.mark.parametrize(
    ("target", "printed", "corrected"),
    [
        ("two.nonexhaustive.simple.small.variance", 270.92, 533.75),
        ("two.partial.cluster.small.estimate", 381.34, 376.86),
        ("two.exhaustive.cluster.synthetic.variance", 40.29, 74.40),
    ],
)
def test_misprints_on_the_taxonomys_own_data(target, printed, corrected, reference_data, spec_file):
    entry, _, part = f"multiphase.{target}".rpartition(".")
    records = (
        f'[[entry]]\nid = "own.{name}"\nestimate = "{entry}.{form}{part}"\nsource.derived = "it"\n'
        for name, form in (("misprinted", "printed."), ("corrected", ""))
    )
    table = estimata.estimate(
        "multiphase",
        reference_data / "masae" / "two-phase.csv",
        formula="y ~ x1 + x2 + x3",
        reduced="x2",
        phase="phase",
        area="g",
        cluster="clustid",
        means=reference_data / "masae" / "means.csv",
        entry=["own.misprinted", "own.corrected"],
        spec=spec_file("".join(records)),
    )
    assert table["estimate"][:2].tolist() == pytest.approx([printed, corrected], abs=0.005)
