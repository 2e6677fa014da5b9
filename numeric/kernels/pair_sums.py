"""Sums over ordered pairs of units, as each first unit's sum over its partners.

Time grows with the number of pairs, unless sorting can do it. Memory never does.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from estimata.numeric import operations
from estimata.numeric.chunks import PIECE, Chunk, in_pieces, runs
from estimata.numeric.dataset import Array, Dataset, Index, scalars
from estimata.numeric.kernels.separable_sums import Inseparable, Values
from estimata.numeric.kernels.sorted_pairs import by_sorting
from estimata.numeric.kernels.summands import outside
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, is_constant


class Members(NamedTuple):
    """Units, each with its position in a target chunk."""

    units: Chunk
    owners: Index


def members_of(evaluator: Values, mask: Node, over: int, target: Chunk) -> Members:
    """In the order of their owners."""
    inside = target.area is not None and is_constant(outside(mask, over), 0)
    pieces = list(evaluator.pieces(target, mask, over, inside))
    none = np.zeros(0, np.intp)
    owners = np.concatenate([none, *(np.repeat(p.owners, np.diff(p.bounds)) for p in pieces)])
    units = np.concatenate([none, *(piece.chunk.members for piece in pieces)])
    area = None if target.area is None else target.area[owners]
    return Members(Chunk(over, units, area, inside), owners)


def sum_of_pairs(evaluator: Values, node: Node, target: Chunk, *, literal: bool) -> Array:
    members = members_of(evaluator, node.args[1], node.data[0], target)
    sums = _over_partners(evaluator, node.args[0], members, members, literal=literal)
    total, bounds = np.zeros((*sums.shape[:2], len(target))), runs(members.owners)
    if len(members.owners):
        total[:, :, members.owners[bounds[:-1]]] = np.add.reduceat(sums, bounds[:-1], axis=2)
    return total


def sum_over_partners(evaluator: Values, node: Node, units: Chunk, *, literal: bool) -> Array:
    (over, within), data = node.data, evaluator.data
    keys, count = data.owners(units.members, over, within), data.counts[within]
    keys, owners = np.unique(
        keys if units.area is None else units.area * count + keys, return_inverse=True
    )
    groups = Chunk(within, keys % count, None if units.area is None else keys // count)
    partners = members_of(evaluator, node.args[1], over, groups)
    return _over_partners(
        evaluator, node.args[0], Members(units, owners), partners, literal=literal
    )


def _over_partners(
    evaluator: Values, body: Node, firsts: Members, seconds: Members, *, literal: bool
) -> Array:
    data, sides = evaluator.data, (firsts.units, seconds.units)
    total = np.zeros((data.extent(body.shape.rows), data.extent(body.shape.cols), len(sides[0])))
    if not all(map(len, sides)):
        return total
    scratch: tuple[dict[Node, Array], ...] = ({}, {})

    def of_side(term: Node, side: int) -> Array:
        return evaluator.value(term, sides[side], scratch[side])

    if body.shape == SCALAR and not literal:
        with suppress(Inseparable):
            return scalars(by_sorting(body, of_side, firsts.owners, seconds.owners))
    sizes = np.bincount(seconds.owners, minlength=firsts.owners.max() + 1)
    starts, ends = (np.cumsum(sizes) - sizes)[firsts.owners], np.cumsum(sizes[firsts.owners])

    @cache
    def units(depth: int) -> list[Index]:
        return [data.owners(side.members, side.depth, depth) for side in sides]

    @cache
    def in_rows(name: str) -> Array:
        return np.ascontiguousarray(data.values[name])

    def leaf(term: Node, first: Index, second: Index) -> Array:
        if not term.paired:
            return operations.gather(of_side(term, 0), first)
        if term.op == "other":
            return operations.gather(of_side(term.args[0], 1), second)
        # The table is symmetric, and this order reads it row by row.
        (own, other), table = units(term.depth), in_rows(term.data.name)
        return scalars(table.take((own * len(table)).take(first) + other.take(second)))

    lasts = starts + ends - 1
    for low, high, reached, counts in in_pieces(ends, PIECE):
        first = np.arange(reached.start, reached.stop).repeat(counts)
        bounds, second = runs(first), lasts.take(first) - np.arange(low, high)
        terms = _of_pairs(body, partial(leaf, first=first, second=second), data)
        total[:, :, first[bounds[:-1]]] += operations.segment_sums(terms, bounds)
    return total


def _of_pairs(term: Node, leaf: Callable[[Node], Array], data: Dataset) -> Array:
    if not term.paired or term.op in ("other", "variable"):
        return leaf(term)
    return operations.apply(term, [_of_pairs(arg, leaf, data) for arg in term.args], data)
