"""What a textbook proves is proved, and the false statement next to each is not."""

import tomllib
from pathlib import Path

import pytest

import estimata
from estimata.registry.loading.loader import load
from estimata.registry.quotas import PROOF_WORK
from estimata.registry.unfolding.statement import state
from estimata.registry.work import Budget
from estimata.symbolic.prover.strategies import prove

LISTS = tomllib.loads((Path(__file__).parent / "textbook.toml").read_text())
ROWS = [(kind, row) for kind, rows in LISTS.items() for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "row"), ROWS, ids=[row[1][:60] for _, row in ROWS])
def test_statement_and_near_miss(kind, row):
    family, text, near, *assume = row
    expected = "tested" if kind == "unproved" else "proved"
    assert estimata.check(text, family=family, assume=assume).verdict == expected
    assert estimata.check(near, family=family, assume=assume).verdict == "refuted"
    # The prover alone, with no counterexample to hold it back, and all the work that it may do.
    assert not prove(state(load().families[family], near, assume), Budget(PROOF_WORK)).proof
