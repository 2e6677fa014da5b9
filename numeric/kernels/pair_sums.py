"""Sums over ordered pairs of units. Time grows with the number of pairs; memory does not."""

import numpy as np

from estimata.numeric import operations
from estimata.numeric.chunks import PIECE, Chunk, runs
from estimata.numeric.dataset import Array, Index, scalars
from estimata.numeric.kernels.separable_sums import Values
from estimata.registry.language.tree import Node


def sum_of_pairs(evaluator: Values, node: Node, target: Chunk) -> Array:
    (body, mask), over, extent = node.args, node.data[0], evaluator.data.extent
    total = np.zeros((extent(body.shape.rows), extent(body.shape.cols), len(target)))
    pieces = list(evaluator.pieces(target, mask, over, False))
    if not pieces:
        return total
    owner = np.concatenate([np.repeat(p.owners, np.diff(p.bounds)) for p in pieces])
    members = np.concatenate([piece.chunk.members for piece in pieces])
    units = Chunk(over, members, None if target.area is None else target.area[owner])
    sizes = np.bincount(owner)
    starts, ends = (np.cumsum(sizes) - sizes)[owner], np.cumsum(sizes[owner])
    scratch: dict[Node, Array] = {}

    def value(term: Node, first: Index, second: Index) -> Array:
        if not term.paired:
            return operations.gather(evaluator.value(term, units, scratch), first)
        if term.op == "other":
            return value(term.args[0], second, first)
        if term.op == "variable":
            held = evaluator.data.owners(members, over, term.depth)
            return scalars(evaluator.data.values[term.data.name][held[second], 0, held[first]])
        return operations.apply(term, [value(a, first, second) for a in term.args], evaluator.data)

    for low in range(0, int(ends[-1]), 4 * PIECE):
        places = np.arange(low, min(low + 4 * PIECE, ends[-1]))
        first = np.searchsorted(ends, places, side="right")
        second = starts[first] + ends[first] - 1 - places
        bounds = runs(owner[first])
        sums = operations.segment_sums(value(body, first, second), bounds)
        total[:, :, owner[first[bounds[:-1]]]] += sums
    return total
