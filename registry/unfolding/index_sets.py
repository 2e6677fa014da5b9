"""Samples as things to sum over.

A draw with replacement takes copies of units, and leaves the population's own units unmarked. So a
sum that does not run over that draw leaves the copies out.
"""

from typing import NamedTuple

from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import substitute, tidy
from estimata.registry.language.tree import Node, constant, factors, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw, measure, original


class IndexSet(NamedTuple):
    """A sample: the members of one level for which `mask` is 1, in all or within outer units."""

    mask: Node
    over: int
    per: int


def populations(sample: IndexSet, family: Family) -> list[Draw]:
    """The draws with replacement whose whole population the sample runs through."""
    if not family.copied:
        return []
    symbols = [f.data for f in factors(sample.mask) if f.op == "variable"]
    drawn = {name for symbol in symbols for name in (symbol.name, *symbol.inside)}
    crossed = (d for depth, d in family.copied.items() if sample.per < depth <= sample.over)
    return [draw for draw in crossed if draw.name not in drawn]


def is_frame(sample: IndexSet, family: Family) -> bool:
    return any(draw.kind.continuous for draw in populations(sample, family))


def summed(op: str, body: Node, sample: IndexSet, family: Family) -> Node:
    """A sum or a sum over pairs. Over a frame it is an integral."""
    mask = sample.mask
    for draw in populations(sample, family):
        if (op != "partners" and _is_member(body, draw)) or _is_member(mask, draw):
            raise FormulaError(
                f"{draw.name} may hold a unit twice, so it is no indicator. Sum over it instead"
            )
        mask = tidy("*", mask, variable(original(draw.depth)))
        if draw.kind.continuous:  # only a point that is drawn has an error
            errors = (v for v in body.variables if v.kind == "error" and v.depth >= draw.depth)
            body = substitute(
                body, {variable(v): constant(0) for v in errors}, above=draw.depth - 1
            )
        for _ in range((draw.kind.continuous) * (1 + (op == "pairs"))):
            body = tidy("*", variable(measure(draw.depth)), body)
    return make(op, body, mask, data=sample[1:])


def _is_member(node: Node, draw: Draw) -> bool:
    if node.op == "variable":
        return draw.name in (node.data.name, *node.data.inside)
    reaches = node.depth >= draw.depth and node.op not in ("expect", "partners")
    return reaches and any(_is_member(arg, draw) for arg in node.args)
