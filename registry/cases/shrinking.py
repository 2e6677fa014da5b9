"""Makes a failing case smaller: fewer dimensions and rows, then plainer numbers."""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from fractions import Fraction

from estimata.registry.cases.case import Case, allows, fits
from estimata.registry.language.tree import SCALAR, Variable
from estimata.registry.unfolding.statement import Setting

_SECONDS = 5.0


def shrink(
    case: Case, setting: Setting, used: Collection[Variable], fails: Callable[[Case], bool]
) -> Case:
    deadline = time.monotonic() + _SECONDS

    def attempt(smaller: Case | None) -> bool:
        nonlocal case
        if smaller is None or time.monotonic() > deadline:
            return False
        if accepted := fits(smaller, setting) and fails(smaller):
            case = smaller
        return accepted

    def drop_rows() -> None:
        while any(map(attempt, _shorter(case))):
            pass

    for name in case.dimensions:
        while attempt(_narrower(case, name)):
            pass
    drop_rows()
    symbols = [symbol for symbol in case.values if symbol in used and symbol.kind == "value"]
    for symbol in symbols:
        for place in range(len(case.values[symbol][0])):
            attempt(_plainer(case, symbol, place, None, 1))
    for symbol in symbols:
        for member, cell in enumerate(case.values[symbol]):
            for place, number in enumerate(cell):
                smaller = (n for n in (0, 1, 2, 3) if n < abs(number) and number != 1)
                any(attempt(_plainer(case, symbol, place, member, n)) for n in smaller)
    drop_rows()
    return case


def _narrower(case: Case, name: str) -> Case | None:
    if case.dimensions[name] == 1:
        return None
    narrow = replace(case, dimensions={**case.dimensions, name: case.dimensions[name] - 1})
    values = dict(case.values)
    for symbol, cells in case.values.items():
        if symbol.shape != SCALAR:
            width, (rows, cols) = case.extent(symbol.shape.cols), map(narrow.extent, symbol.shape)
            values[symbol] = tuple(
                tuple(cell[i * width + j] for i in range(rows) for j in range(cols))
                for cell in cells
            )
    return replace(narrow, values=values)


def _shorter(case: Case) -> Iterator[Case]:
    rows = range(len(case.group_of_row))
    starts = {case.group_of_row.index(group) for group in range(case.groups)}
    removals = [{r for r in rows if case.group_of_row[r] == g} for g in range(case.groups)]
    for removed in (set(rows) - starts, starts, *removals, *({row} for row in rows)):
        if 0 < len(removed) < len(rows):
            yield case.with_rows([row for row in rows if row not in removed])


def _plainer(case: Case, symbol: Variable, place: int, member: int | None, n: int) -> Case | None:
    """One element set to n, for one member or for all."""
    if not allows(symbol, Fraction(n)):
        return None
    cells = tuple(
        (*cell[:place], Fraction(n), *cell[place + 1 :]) if member in (None, index) else cell
        for index, cell in enumerate(case.values[symbol])
    )
    return replace(case, values={**case.values, symbol: cells})
