"""The indices that formulas leave implicit: a letter for each level, and the range of each sum.

    sum(y, s), stratified,  runs over each stratum h, and over the n[h] members of s in it

LaTeX, SymPy and exported code all read a sum's range from here.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import times
from estimata.registry.language.syntax import Syntax
from estimata.registry.language.tree import Node, constant, factors, variable
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.index_sets import IndexSet, summed
from estimata.registry.unfolding.unfolder import unfolder

_OF_ROWS, _OF_DRAWN, _OF_STRATA, _SPARE = "klj", "ijl", "hg", "abcdefmqrtuvw"


class Span(NamedTuple):
    """One index of a sum. It runs through the draw's members, or else through the whole level."""

    depth: int
    draw: Draw | None


class Extent(NamedTuple):
    """`outer` has the draws that the sum lies inside, and `conditions` the other indicators."""

    spans: list[Span]
    outer: list[Draw]
    conditions: list[Node]


class Indices:
    def __init__(self, family: Family) -> None:
        self.family = family
        self.letters = list(self._letters())

    def _letters(self) -> Iterator[str]:
        family, chosen = self.family, self.family.design.index
        taken = {*family.names, *(n for e in family.defined() for n in e.lets), *chosen.values()}
        drawn = {draw.depth for draw in family.draws.values()}
        found: dict[str, str] = {}
        # The rows choose first, since their index is printed most often.
        for depth in (len(family.levels), *range(1, len(family.levels))):
            level, outer = (
                family.levels[depth - 1],
                _OF_DRAWN if depth in drawn or not drawn else _OF_STRATA,
            )
            wishes = (outer if found else _OF_ROWS) + _OF_DRAWN + _SPARE + _SPARE.upper()
            free = (letter for letter in wishes if letter not in taken)
            found[level] = chosen.get(level) or next(free, f"i{depth}")
            taken.add(found[level])
        return (found[level] for level in family.levels)

    def extent(self, mask: Node, over: int, per: int) -> Extent:
        family, members = self.family, dict[str, Draw]()
        conditions = []
        for factor in factors(mask):
            symbol = factor.data if factor.op == "variable" else None
            if symbol and symbol.name in family.draws:
                members |= {draw.name: draw for draw in family.draws[symbol.name].chain}
            elif factor is not constant(1) and not (
                symbol and (symbol.kind == "original" or symbol.name in family.complete)
            ):
                conditions.append(factor)
        draws = [draw for name, draw in members.items() if name not in family.complete]
        inner = [
            d for d in draws if not any(o.depth == d.depth and d in o.chain[1:] for o in draws)
        ]
        spans = [
            Span(depth, next((draw for draw in inner if draw.depth == depth), None))
            for depth in range(per + 1, over + 1)
        ]
        spanned = [span.draw for span in spans]
        conditions += [variable(d.symbol) for d in inner if d.depth > per and d not in spanned]
        return Extent(spans, [draw for draw in inner if draw.depth <= per], conditions)

    def count(self, span: Span, per: int) -> str:
        """The design's name for the number of such units in a unit of `per`, if it has one."""
        for draw in self.family.draws.values():
            if draw is span.draw and draw.per == per and draw.size:
                return draw.size
        mask = variable(span.draw.symbol) if span.draw else constant(1)
        masks = [
            mask,
            *(times(variable(self.family.variables[n]), mask) for n in self.family.complete),
        ]
        for own in masks:
            with suppress(FormulaError):
                node = summed("sum", constant(1), IndexSet(own, span.depth, per), self.family)
                if name := _named(self.family).get(node):
                    return name
        return ""


@lru_cache(maxsize=64)
def _named(family: Family) -> dict[Node, str]:
    """The family's quantities by their values. A draw's own name for one comes first."""
    own = [draw.out_of for draw in family.draws.values() if draw.out_of in family.names]
    found: dict[Node, str] = {}
    for name in (*own, *family.names):
        if isinstance(record := family.names[name], models.Quantity) and not record.takes:
            with suppress(FormulaError):
                found.setdefault(unfolder(family).formula(Syntax("name", name)), name)
    return found


@lru_cache(maxsize=64)
def indices_of(family: Family) -> Indices:
    return Indices(family)
