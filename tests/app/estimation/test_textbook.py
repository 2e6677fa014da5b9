"""The textbook collection against the survey package, a published table and its theorems."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import estimata
from estimata import testing

FOLDER = Path(__file__).parents[2] / "designs" / "textbook"
SAMPLE = pd.read_csv(FOLDER / "sample.csv")
JOINT = np.outer(SAMPLE.p, SAMPLE.p) * 0.96
np.fill_diagonal(JOINT, SAMPLE.p)
OPTIONS = {
    "srs": {"set": {"N": 200, "X": 2100}},
    "poststratified": {"set": {"N": 200}, "column": {"cell": "stratum", "Ng": "Nh"}},
    "stratified": {"set": {"X": 2100}, "column": {"N": "Nh"}},
    "cluster": {"set": {"N": 15}},
    "two_stage": {"set": {"N": 15}},
    "unequal": {"set": {"pp": JOINT}},
    "fixed_size": {"set": {"pp": JOINT}},
    "double_stratified": {"set": {"N": 200}, "column": {"s2": "second"}},
}


@pytest.mark.filterwarnings("ignore:X was given")
@pytest.mark.parametrize(
    "row", list(pd.read_csv(FOLDER / "reference.csv").itertuples()), ids=lambda row: row.entry
)
def test_it_equals_r_survey(row):
    """A variance is left out where the package takes another form of it."""
    options = OPTIONS.get(row.entry.partition(".")[0], {})
    found = estimata.estimate("textbook", SAMPLE, entry=f"textbook.{row.entry}", **options)
    assert found.estimate[0] == pytest.approx(row.estimate, rel=1e-8)
    assert np.isnan(row.variance) or found.variance[0] == pytest.approx(row.variance, rel=1e-8)


def test_the_map_example_of_olofsson_and_others():
    """Their section 5, to the digits that they print. A pixel has 0.09 hectares."""
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    mapped, reference = (axis.ravel().repeat(counts.ravel()) for axis in np.indices((4, 4)))
    sizes = np.array([200_000, 150_000, 3_200_000, 6_450_000])[mapped]
    data = pd.DataFrame(
        {"class": mapped, "N": sizes, "y": reference == 0, "agrees": mapped == reference}
    )
    table = estimata.estimate("textbook.map", data).set_index("estimator")
    table = table.assign(width=1.96 * table.se)[["estimate", "width"]]
    assert (table.loc["textbook.map.area"] * 900_000).round().tolist() == [21_158, 6_158]
    assert table.loc["textbook.map.overall"].round(2).tolist() == [0.95, 0.02]
    assert table.loc["textbook.map.producers"].round(2).tolist() == [0.75, 0.21]
    users = [[0.88, 0.07], [0.73, 0.10], [0.93, 0.04], [0.96, 0.02]]
    assert table.loc["textbook.map.users"].round(2).to_numpy().tolist() == users


@pytest.mark.filterwarnings("ignore:.*was given")
@pytest.mark.parametrize("entry", estimata.entries("textbook"), ids=lambda entry: entry.id)
def test_every_entry_gives_its_exact_numbers(entry):
    def read(data, **options):
        return estimata.estimate(entry.family, data, entry=entry.id, **options).variance.iloc[0]

    testing.assert_matches(read, entry.id, "variance", count=3)


@pytest.mark.filterwarnings("ignore:.*was given")
@pytest.mark.parametrize(
    "row", list(pd.read_csv(FOLDER / "examples.csv").itertuples()), ids=lambda row: row.entry
)
def test_the_examples_equal_other_software(row):
    """Each row names the R package or function that gave it."""
    found = estimata.estimate("textbook", example=True, entry=f"textbook.{row.entry}").iloc[row.row]
    assert found.estimate == pytest.approx(row.estimate, rel=1e-8)
    assert np.isnan(row.variance) or found.variance == pytest.approx(row.variance, rel=1e-8)


@pytest.mark.parametrize("family", sorted({entry.family for entry in estimata.entries("textbook")}))
def test_every_entry_has_example_data(family):
    table = estimata.estimate(family, example=True)
    assert set(table.estimator) == {entry.id for entry in estimata.entries(family)}
    assert table.estimate.notna().all()


def test_there_are_at_least_160_entries_and_each_work_says_whether_it_was_opened():
    defined = [entry.to_dict() for entry in estimata.entries() if entry.parts]
    assert len(defined) >= 160
    assert all(own["works"] or "derived from" in own["source"] for own in defined)


@pytest.mark.filterwarnings("ignore:.*was given")
@pytest.mark.parametrize("entry", estimata.entries("textbook"), ids=lambda entry: entry.id)
def test_a_note_that_names_another_variance_can_be_followed(entry):
    options = {"example": True, "entry": entry.id}
    note = " ".join(estimata.estimate(entry.family, **options).note)
    for kind in set(re.findall(r"see --variance (\w+)", note)):
        assert estimata.estimate(entry.family, variance=kind, **options).variance.notna().any()
    assert "see --variance" in note or entry.id != "textbook.srs.jackknife"
