"""Every claim of the spec gets exactly its expected verdict, and every entry has its properties."""

import json

import pytest
from pytest import approx

from estimata.audits.dossier import dossiers
from estimata.cli.release import proof_rows
from estimata.registry.loading.loader import load
from estimata.registry.records.shipped import stored_proofs
from estimata.testing import grid

CLAIMS = [
    (family, claim) for family in load().families.values() for claim in family.claims.values()
]


@pytest.fixture(scope="module")
def settled(handbook):
    found = dossiers(load(), load().select(None), own=False, fresh=False, progress=False)
    return {family.name: dossier.claims for family, dossier in found.items()}


@pytest.mark.parametrize(("family", "claim"), CLAIMS, ids=[claim.id for _, claim in CLAIMS])
def test_claim(family, claim, settled):
    assert settled[family.name][claim.id].verdict == claim.expect


def test_the_proofs_that_ship_are_current(handbook):
    for family, kind, id, content in proof_rows(load(), fresh=False):
        fresh, stored = json.loads(json.dumps(content)), stored_proofs(family, kind).get(id)
        if kind == "findings":  # their values on the example data are rounded
            fresh = [
                {k: approx(v) if type(v) is float else v for k, v in own.items()} for own in fresh
            ]
        assert stored == fresh, f"{id} of {family}: make generated"


@pytest.mark.parametrize("check", grid(), ids=str)
@pytest.mark.slow
def test_property(check):
    result = check.result()
    assert result.verdict == "tested", f"{result.method}\n{result.counterexample}"


def test_each_of_the_nineteen_identities_has_a_proof():
    proved = {claim.id.split(".")[0] for _, claim in CLAIMS if claim.expect == "proved"}
    assert {f"I{number}" for number in range(1, 20)} <= proved
