"""Makes a failing case smaller: fewer dimensions and rows, then plainer numbers."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain

from estimata.registry.cases.case import Case, allows, fits
from estimata.registry.cases.realisation import steering_symbols
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import GROUP, Variable
from estimata.registry.unfolding.statement import Setting
from estimata.registry.work import Budget

WORK = 8_000_000  # in operations on one unit
_PLAIN = [Fraction(n) for n in ("1", "0", "2", "3", "-1", "1/2")]


def shrink(
    case: Case,
    setting: Setting,
    used: Collection[Variable],
    fails: Callable[[Case], bool],
    cost: Callable[[Case], int] = lambda case: 200 * (len(case.area_of_row) + 5),
) -> Case:
    """`cost` is the work of one call of `fails`."""
    budget, family = Budget(WORK), setting.family
    may_drop = not family.is_declared
    steering = steering_symbols(family)

    def attempt(smaller: Case | None) -> bool:
        nonlocal case
        if smaller is None or not budget.affords(cost(smaller)):
            return False
        if accepted := fits(smaller, setting) and fails(smaller):
            case = smaller
        return accepted

    def drop_rows() -> None:
        while may_drop and budget.left > 0 and any(map(attempt, _shorter(case))):
            pass

    for name in case.dimensions:
        while attempt(_narrower(case, name)):
            pass
    drop_rows()
    symbols = [symbol for symbol in case.values if symbol in used and symbol.kind == "value"]
    symbols = [symbol for symbol in symbols if symbol not in steering]
    for symbol in symbols:
        for place in range(len(case.values[symbol][0])):
            attempt(_plainer(case, symbol, place, None, Fraction(1)))
    for symbol in symbols:
        for member, cell in enumerate(case.values[symbol]):
            for place, number in enumerate(cell):
                plainer = _PLAIN[: _PLAIN.index(number)] if number in _PLAIN else _PLAIN
                any(attempt(_plainer(case, symbol, place, member, n)) for n in plainer)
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
    rows = range(case.count(case.innermost))
    starts = {case.group_of_row.index(group) for group in range(case.count(GROUP))}
    halves = [set(rows[: len(rows) // 2]), set(rows[len(rows) // 2 :])]
    units = (
        {row for row, owner in enumerate(case.owners(case.innermost, depth)) if owner == unit}
        for depth in range(GROUP, case.innermost + 1)
        for unit in range(case.count(depth))
    )
    for removed in chain((set(rows) - starts, starts, *halves), units):
        if 0 < len(removed) < len(rows):
            yield case.with_rows([row for row in rows if row not in removed])


def _plainer(
    case: Case, symbol: Variable, place: int, member: int | None, n: Fraction
) -> Case | None:
    """One element set to n, for one member or for all."""
    if not allows(symbol, n):
        return None
    cells = tuple(
        (*cell[:place], n, *cell[place + 1 :])
        if member in (None, case.origin(symbol.depth, index))
        else cell
        for index, cell in enumerate(case.values[symbol])
    )
    return replace(case, values={**case.values, symbol: cells})
