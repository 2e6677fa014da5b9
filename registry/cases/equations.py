"""Test data that are built to meet equations, which data drawn at random would not.

    nh == n * Nh / N  is solved for nh, and the design is drawn again with those sizes

An equation is solved for a symbol in which it, or its reciprocal, is linear. A size must come out
whole, so several populations are tried. One that leaves nothing to chance is the last resort.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from estimata.registry.cases.case import Case, Cell, allows, fits
from estimata.registry.cases.exact_values import Exact, elements, is_rounded
from estimata.registry.cases.outcomes import Impossible, TooLarge
from estimata.registry.cases.populations import Ordinary
from estimata.registry.cases.realisation import Realisation, steering_symbols
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, Variable, make
from estimata.registry.records.catalogue import Family

_POPULATIONS = 60
_Scale = Callable[[Fraction], Fraction]


def fitted(source: Ordinary, equations: Sequence[Node]) -> Case | None:
    trivial = None
    for _ in range(_POPULATIONS):
        with suppress(Impossible, TooLarge):
            case = _fitted(source, equations)
            if not is_trivial(case, source.family):
                return case
            trivial = trivial or case
    return trivial


def is_trivial(case: Case, family: Family) -> bool:
    """Whether a draw has one stratum only, or takes every unit."""
    for draw in family.draws.values() if family.is_declared else ():
        members = [bool(member) for (member,) in case.values[draw.symbol]]
        if all(members) or (draw.per and case.count(draw.per) == 1):
            return True
    return False


def _fitted(source: Ordinary, equations: Sequence[Node]) -> Case:
    family, population = source.family, source.population()
    case = Realisation(population, family, source).case() if family.is_declared else population
    steering = steering_symbols(family)
    for _ in range(2 * len(equations) + 1):
        exact = Exact(case)
        broken = next((node for node in equations if not all(exact.column(node))), None)
        if broken is None and fits(case, source.setting):
            return case
        symbols = [v for v in (broken.variables if broken else ()) if v.kind == "value"]
        symbols = sorted((v for v in symbols if v.shape == SCALAR), key=lambda v: v.name)
        if broken is None or not symbols:
            break
        symbol = source.random.choice(symbols)
        case = replace(case, values={**case.values, symbol: _solved(case, broken, symbol)})
        if symbol in steering and family.is_declared:
            kept = {v: case.values[v][: len(own)] for v, own in population.values.items()}
            given = replace(population, values=kept)
            case = Realisation(given, family, source, pinned=steering).case()
    raise Impossible


def _solved(case: Case, equation: Node, symbol: Variable) -> tuple[Cell, ...]:
    """In each unit that the equation speaks of, one value of the symbol is changed."""
    gap, cells = make("-", *equation.args), case.values[symbol]
    if symbol.depth >= gap.depth:
        firsts = dict(
            reversed([*zip(case.owners(symbol.depth, gap.depth), range(len(cells)), strict=False)])
        )
        places = {cell: unit for unit, cell in firsts.items()}
    else:
        places = {cell: unit for unit, cell in enumerate(case.owners(gap.depth, symbol.depth))}

    def changed(values: dict[int, Fraction]) -> tuple[Cell, ...]:
        origins = {case.origin(symbol.depth, cell): value for cell, value in values.items()}
        return tuple(
            (origins.get(case.origin(symbol.depth, at), own[0]),) for at, own in enumerate(cells)
        )

    def gaps(values: dict[int, Fraction]) -> dict[int, Fraction]:
        column = Exact(replace(case, values={**case.values, symbol: changed(values)})).column(gap)
        if any(value is None or is_rounded(value) for value in column):
            raise Impossible
        return {cell: elements(column[unit])[0] for cell, unit in places.items()}

    low, high = (gaps(dict.fromkeys(places, Fraction(k))) for k in (2, 3))
    scales: tuple[_Scale, ...] = (lambda x: x, lambda x: 1 / x)
    for scale in scales:
        with suppress(ZeroDivisionError):
            first, second = scale(Fraction(2)), scale(Fraction(3))
            roots = {
                c: scale(first - low[c] * (second - first) / (high[c] - low[c])) for c in places
            }
            possible = (
                allows(symbol, x) and (x.denominator == 1 or not symbol.whole)
                for x in roots.values()
            )
            if all(possible) and not any(gaps(roots).values()):
                return changed(roots)
    raise Impossible
