"""Expectations as trees: a body, what is given, and one node for each draw that it binds."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Protocol, Self, TypeVar

from estimata.registry.errors import FormulaError
from estimata.registry.language.draw_kinds import SRS
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE, Chance, Node, Variable, constant, make, variable
from estimata.registry.records.catalogue import Family
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.index_sets import IndexSet

W = TypeVar("W", bound="Unfolding")


class Unfolding(Protocol):
    family: Family

    def named(self, text: str) -> Node | IndexSet: ...

    def fresh(self, symbol: Variable) -> Variable: ...

    def with_values(self, values: Mapping[str, Node | IndexSet]) -> Self: ...


def node_of(world: Unfolding, text: str) -> Node:
    value = world.named(text or "1")
    return value.mask if isinstance(value, IndexSet) else value


def _redrawn(world: W, observed: Unfolding, draw: Draw, eligible: str) -> tuple[W, Node]:
    symbol = draw.symbol
    if draw.is_observed:
        now = node_of(observed, symbol.name)
        if now.depth > symbol.depth:
            raise FormulaError(f"expect needs {symbol.name} to keep its level")
        size = make("sum", constant(1), now, data=(symbol.depth, draw.per))
    else:
        size = node_of(world, draw.size)
    fixed = draw.kind.is_listed  # its probabilities describe the draw, and do not steer it
    parameter = (
        variable(world.family.variables[draw.parameter])
        if fixed
        else node_of(world, draw.parameter)
    )
    args = (node_of(world, eligible), size, parameter)
    if max(arg.depth for arg in args) > symbol.depth or size.depth > draw.per:
        raise FormulaError(f"the draw of {symbol.name} has a term of a level within its own")
    chance = Chance(draw.kind, world.fresh(symbol), draw.per)
    bound = variable(chance.symbol)
    value = bound if draw.kind.is_error else IndexSet(bound, symbol.depth, WHOLE)
    return world.with_values({symbol.name: value}), make("draw", *args, data=chance)


def of_one_sample(world: W, symbol: Variable) -> tuple[W, list[Node]]:
    """A sample that the design does not size is redrawn as simple random, of its observed size."""
    draw = world.family.draws.get(symbol.name)
    if draw is None or draw.is_observed:
        draw = Draw(SRS, symbol, symbol.depth - 1)
    inner, node = _redrawn(world, world, draw, "".join(symbol.inside[:1]))
    return inner, [node]


def of_design(world: W) -> tuple[W, list[Node]]:
    """Every draw and error. Points or a sample of any design that has no size stay as observed."""
    family, inner, nodes = world.family, world, []
    for draw in (*family.draws.values(), *family.errors.values()):
        if draw.kind.takes_subset or not draw.is_observed:
            eligible = "".join(draw.symbol.inside[:1])
            if draw.kind.is_error:
                frames = (
                    d.name
                    for d in family.copied.values()
                    if d.kind.continuous and d.depth <= draw.depth
                )
                eligible = " * ".join(frames)
            inner, node = _redrawn(inner, world, draw, eligible)
            nodes.append(node)
    if not nodes:
        raise FormulaError(
            "the design has no draw or error to average over. Name a sample, as in expect(f, s)"
        )
    return inner, nodes


def moment(
    name: str, terms: Sequence[Node], held: Sequence[Sequence[Node]], draws: Sequence[Node]
) -> Node:
    """`held` has what is given: as it is after a draw, and as it was observed."""
    given, observed = (
        reduce(lambda a, b: make("stack", a, b), side) if side else constant(1) for side in held
    )

    def expected(body: Node) -> Node:
        needed = body.variables | given.variables
        kept: list[Node] = []
        for draw in reversed(draws):
            if draw.data.symbol in needed or (not kept and draw is draws[0]):
                needed |= draw.variables
                kept.append(draw)
        return make("expect", body, given, observed, *kept[::-1])

    def times(first: Node, second: Node) -> Node:
        if first is second and first.shape == SCALAR:
            return make("integer_power", first, data=2)
        return make("*" if SCALAR in (first.shape, second.shape) else "@", first, tidy("T", second))

    if name == "expect":
        return expected(terms[0])
    first, second = terms[0], terms[-1]
    return make("-", expected(times(first, second)), times(expected(first), expected(second)))
