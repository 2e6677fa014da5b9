"""The kernels for a vector of coded categories. They touch its few entries, and never its zeros.

    x.T @ b                    looks up a coefficient for each term of the model
    sum(w * x @ x.T, s)        counts into the cells of the matrix

A vector that is scaled, transposed or stacked stays coded. Any other use makes a piece of it dense.
"""

from functools import lru_cache

import numpy as np

from estimata.numeric.chunks import Chunk, Segments
from estimata.numeric.coded import FEW_COLUMNS, Coded, of_dense, stacked
from estimata.numeric.dataset import Array
from estimata.numeric.kernels.separable_sums import Values
from estimata.numeric.kernels.summands import is_outer_product
from estimata.numeric.operations import spread
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.tree import WHOLE, Node


@lru_cache(maxsize=4096)
def _sources(node: Node) -> frozenset[str]:
    """The vectors that it is made of by scaling, transposing and stacking."""
    if node.shape == SCALAR or (ONE,) not in node.shape:
        return frozenset()
    if node.op == "variable":
        return frozenset([node.data.name])
    parts = node.args if node.op in ("T", "neg", "*", "/", "stack") else ()
    return frozenset[str]().union(*map(_sources, parts))


class CodedVectors:
    """Those of one chunk. A method gives None where only dense arithmetic will do."""

    def __init__(self, evaluator: Values, chunk: Chunk, scratch: dict[Node, Array]) -> None:
        self._evaluator, self._chunk, self._scratch = evaluator, chunk, scratch

    def _is_coded(self, node: Node) -> bool:
        return not _sources(node).isdisjoint(self._evaluator.data.coded)

    def _dense(self, node: Node) -> Array:
        return spread(self._evaluator.value(node, self._chunk, self._scratch), len(self._chunk))

    def _vector(self, node: Node) -> Coded | None:
        """An undefined entry would spread to the zeros beside it."""
        found = self._coded(node)
        return found if found is not None and np.isfinite(found.entries).all() else None

    def _coded(self, node: Node) -> Coded | None:
        data = self._evaluator.data
        if not self._is_coded(node):
            length = data.extent(node.shape.rows) * data.extent(node.shape.cols)
            if length > FEW_COLUMNS:
                return None
            return of_dense(self._dense(node).reshape(length, len(self._chunk)))
        if node.op == "variable":
            whole = data.coded[node.data.name]
            is_all = self._evaluator.layout.is_complete(self._chunk)
            return whole if is_all else whole.take(self._chunk.members)
        if node.op == "stack":
            parts = [part for part in map(self._coded, node.args) if part is not None]
            return stacked(parts) if len(parts) == len(node.args) else None
        at = int(node.args[0].shape == SCALAR)
        if (inner := self._coded(node.args[at])) is None or node.op == "T":
            return inner
        factors = -1.0 if node.op == "neg" else self._dense(node.args[1 - at])[0, 0]
        return inner.scaled(1 / factors if node.op == "/" else factors)

    def product(self, node: Node) -> Array | None:
        """Of a member's vector and a statistic of its area, or of a unit that holds it."""
        (left, right), chunk, layout = node.args, self._chunk, self._evaluator.layout
        is_row = left.shape.rows == (ONE,) and self._is_coded(left)
        vector, other = (left, right) if is_row else (right, left)
        if not is_row and not (right.shape.cols == (ONE,) and self._is_coded(right)):
            return None
        if other.depth >= vector.depth or (other.per_area and (other.depth or chunk.area is None)):
            return None
        if (coded := self._vector(vector)) is None:
            return None
        home = layout.areas if other.per_area else layout.complete(other.depth)
        matrices = self._evaluator.value(other, home, {})
        matrices = matrices if is_row else matrices.transpose(1, 0, 2)
        if matrices.shape[2] == 1:
            which = np.zeros(1, np.intp)
        elif chunk.area is not None and other.per_area:
            which = chunk.area
        elif other.depth == WHOLE:
            which = layout.replicates_of(chunk)
        else:
            which = layout.owners(chunk.depth, other.depth)[chunk.members]
        # An undefined element spoils the product, whatever it meets.
        total: Array = coded.dot(matrices, which) + (0 * matrices.sum(axis=0))[:, which]
        return total[None] if is_row else total[:, None]

    def sums(self, weight: Node, core: Node, piece: Segments) -> Array | None:
        """Of a weight times a vector, or times the outer product of two."""
        factors = core.args if is_outer_product(core) else (core,)
        if not any(map(self._is_coded, factors)):
            return None
        vectors = [own for own in map(self._vector, factors) if own is not None]
        weights, count = self._dense(weight)[0, 0], len(piece.owners)
        if len(vectors) < len(factors) or not np.isfinite(weights).all():
            return None
        first, owners = vectors[0].scaled(weights), np.arange(count).repeat(np.diff(piece.bounds))
        if vectors[1:]:
            return first.products(vectors[1], owners, count)
        sums = first.sums(owners, count)
        return sums[None] if core.shape.rows == (ONE,) else sums[:, None]
