"""Every entry's indexed form, run by `lambdify`, has the entry's exact value."""

import numpy as np
import pytest
import sympy
from notation_support import Arrays, Smallest, symbols_of

import estimata
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.indices import indices_of
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import unfolder
from estimata.symbolic.verdicts.trials import Trial, judge

ENTRIES = [entry for entry in estimata.entries() if entry.parts]
CASES = 2


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.id)
def test_the_lambdified_form_has_the_exact_value(entry):
    family = load().family_of(entry.id)
    if any("argmax" in symbol.formula for symbol in entry.definitions()):
        with pytest.raises(estimata.EstimataError, match="found by search"):
            entry.sympy("variance" if "variance" in entry.parts else "estimate", indexed=True)
        return
    unfolded = unfolder(family).formula(f"{entry.id}.estimate")
    if any(node.op in ("solve", "quantile") for node in unfolded.walk()):
        with pytest.raises(estimata.EstimataError, match="there is no indexed form"):
            entry.sympy(indexed=True)
        return
    for part in (own for own in ("estimate", "variance") if own in entry.parts):
        statement = state(family, f"{entry.id}.{part} == {entry.id}.{part}")
        tables = (
            Arrays(
                Smallest(statement.setting, seed, wide=part == "estimate").case(),
                statement.unfolder,
            )
            for seed in range(500)
        )
        tables = (own for own in tables if judge(statement, own.exact) is Trial.EXACT)
        first = next(tables)
        form = entry.sympy(part, indexed=True, dimensions=first.case.dimensions)
        symbols, free = symbols_of(form)
        letters = [free[own] for own in indices_of(family).letters if own in free]
        function = sympy.lambdify([*letters, *symbols.values()], form, docstring_limit=0)
        for arrays in (first, *(next(tables) for _ in range(CASES - 1))):
            depth = statement.left.depth
            wanted = arrays.numbers(f"{entry.id}.{part}", depth)[arrays.units[depth][(0,) * depth]]
            with np.errstate(all="ignore"):
                found = function(*[0] * len(letters), *map(arrays.array, symbols))
            assert found == pytest.approx(float(wanted[0]), rel=1e-8, abs=1e-9)
