"""`conform` holds the exported code of every built-in entry to its exact values."""

import warnings

import pytest

import estimata

ENTRIES = [entry for entry in estimata.entries() if entry.parts]


def searches(entry):
    return any("argmax" in symbol.formula for symbol in entry.definitions())


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.id)
def test_both_languages_conform(entry, tmp_path, rscript):
    if searches(entry):
        with pytest.raises(estimata.EstimataError, match="maximises a function by search"):
            estimata.export(entry.id, to="r")
        return
    names = {}
    exec(estimata.export(entry.id, to="python"), names)
    estimata.export(entry.id, to="r", out=tmp_path / "entry.R")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no (estimate|variance): ")
        for program in (names["estimate"], tmp_path / "entry.R"):
            items = estimata.conform(program, entry.id)
            assert [item.part for item in items] == [
                p for p in ("estimate", "variance") if p in entry.parts
            ]
            assert all(item.answer == "conforms" for item in items), "\n".join(map(str, items))


def test_nearly_all_can_be_exported():
    assert sum(not searches(entry) for entry in ENTRIES) >= 100
