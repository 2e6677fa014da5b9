"""The kernel for a summand that does not separate: one area at a time, over a piece of members.

An area's statistics are then single values, so a matrix times the members' vectors is one product.
"""

import numpy as np

from estimata.numeric import operations
from estimata.numeric.chunks import Chunk
from estimata.numeric.dataset import Array, Index
from estimata.numeric.kernels.separable_sums import Inseparable, Values
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE, Node

# Inner products with the members' vectors are taken for this many areas in one matrix product.
_AREAS_AT_ONCE = 32


def swept(evaluator: Values, body: Node, mask: Node, over: int, target: Chunk) -> Array:
    """Of a scalar, for each area of one replicate: the sum over the members outside it."""
    order = [node for node in _by_area(body) if node.depth]
    if any(node.operator.sums or not node.args or node.depth != over for node in order):
        raise Inseparable
    inputs = {arg for node in order for arg in node.args} - {*order}
    statistics = {n: evaluator.value(n, target, {}) for n in inputs if n.per_area}
    products = {
        node: (own, other)
        for node in order
        for own, other in (node.args, node.args[::-1]) * (node.op == "@" and node.shape == SCALAR)
        if own in statistics and statistics[own].shape[2] > 1 and not other.per_area
    }
    touching, totals = _touching(evaluator, mask, over, target), np.zeros(len(target))
    place = np.full(evaluator.data.counts[over], -1)
    for chunk, _, _ in evaluator.pieces(evaluator.layout.plain(target)[0], mask, over, False):
        scratch: dict[Node, Array] = {}
        values = {n: evaluator.value(n, chunk, scratch) for n in inputs if not n.per_area}
        place[chunk.members] = np.arange(len(chunk))
        for area, members in enumerate(touching):
            if area % _AREAS_AT_ONCE == 0:
                ahead = {
                    node: _flat(statistics[own]).T[area : area + _AREAS_AT_ONCE]
                    @ _flat(values[other])
                    for node, (own, other) in products.items()
                }
            for node, own in statistics.items():
                values[node] = own if own.shape[2] == 1 else own[:, :, area : area + 1]
            for node in order:
                if node in products:
                    values[node] = ahead[node][None, None, area % _AREAS_AT_ONCE]
                else:
                    args = [values[arg] for arg in node.args]
                    values[node] = operations.apply(node, args, evaluator.data)
            terms, inside = np.broadcast_to(values[body][0, 0], len(chunk)).copy(), place[members]
            terms[inside[inside >= 0]] = 0
            totals[area] += terms.sum()
        place[chunk.members] = -1
    return totals


def _flat(vectors: Array) -> Array:
    return vectors.reshape(-1, vectors.shape[2])


def _by_area(root: Node) -> list[Node]:
    """The terms that differ by area, down to the statistics, each after its parts."""
    found: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node.per_area and node not in found:
            for arg in node.args if node.depth != WHOLE else ():
                visit(arg)
            found[node] = None

    visit(root)
    return list(found)


def _touching(evaluator: Values, mask: Node, over: int, target: Chunk) -> list[Index]:
    found = [np.zeros(0, np.intp)] * len(target)
    for chunk, bounds, owners in evaluator.pieces(target, mask, over, True):
        for owner, members in zip(owners, np.split(chunk.members, bounds[1:-1]), strict=True):
            found[owner] = np.concatenate([found[owner], members])
    return found
