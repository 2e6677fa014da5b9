"""The kernel that makes a sum over all members, for every area, linear in members plus areas.

    sum((y - b * x)**2, s)  becomes  sum(y**2, s) - 2 * b * sum(x * y, s) + b**2 * sum(x**2, s)

Outside its area a summand depends on the area only through a few statistics, such as the area's
coefficients. If it is a polynomial in them, it separates into terms (statistic of the area) times
(value of the member), and the members' values are summed once for all areas. For the extended
estimator's sandwich, those sums are the fourth moments of the regressors and the residual.

It does not apply where the terms would be more than the areas, or cancel to few digits.
"""

from collections.abc import Collection, Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from estimata.numeric import operations
from estimata.numeric.chunks import Chunk, Nesting, Segments
from estimata.numeric.dataset import Array, Dataset, Index
from estimata.numeric.kernels.summands import is_symmetric_product, outside, weight_and_core
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, make

# For each product of statistics, given by their positions, the members' values that it multiplies.
Terms = dict[tuple[int, ...], Array]
# With more terms than this, summing the products directly for each area is faster.
_TERMS_PER_AREA, _FEW_TERMS = 4, 40
# Held at once. A statistic counts for more than its own size, since it meets every member.
_MOST_NUMBERS, _STATISTIC_COST = 60_000_000, 100
_SHORT_PIECE = 3_500


class Inseparable(Exception):
    """The summand is no polynomial in the area's statistics, or has too many terms to gain."""


class Values(Protocol):
    data: Dataset
    layout: Nesting

    def value(self, node: Node, chunk: Chunk, scratch: dict[Node, Array]) -> Array: ...

    def pieces(self, target: Chunk, mask: Node, over: int, inside: bool) -> Iterator[Segments]: ...


class Separation:
    """Sums one summand for the positions of a target chunk."""

    def __init__(self, evaluator: Values, target: Chunk) -> None:
        self._evaluator, self._target = evaluator, target
        self._statistics: list[Array] = []
        self._shared: dict[Node, Terms] = {}
        self._groups: Chunk | None = None
        self._known_of_groups: dict[Node, Terms] = {}

    def moments(self, body: Node, mask: Node, over: int, plain: Chunk) -> Terms:
        """The sums of the members' values, for each position of a chunk without areas."""
        weight, core = weight_and_core(body)
        by_core: Terms = {}
        pieces = self._evaluator.pieces(plain, mask, over, False)
        for chunk, bounds, owners in _shortened(pieces) if body.shape != SCALAR else pieces:
            known: dict[Node, Terms] = {}
            scratch: dict[Node, Array] = {}
            weights = self._terms(weight, chunk, known, scratch)
            stacked = operations.stack(list(weights.values()))
            if is_symmetric_product(core) and not core.per_area:
                column = self._evaluator.value(core.args[0], chunk, scratch)
                found: Terms = {(): operations.segment_squares(stacked, column, bounds)}
            else:
                cores = self._terms(core, chunk, known, scratch).items()
                found = {k: operations.segment_products(stacked, v, bounds) for k, v in cores}
            for core_key, sums in found.items():
                if core_key not in by_core:
                    by_core[core_key] = np.zeros((*sums.shape[:2], len(plain)))
                by_core[core_key][:, :, owners] += sums
        shape = (*map(self._evaluator.data.extent, core.shape), len(plain))
        totals: Terms = {}
        for core_key, sums in by_core.items():
            for weight_key, own in zip(weights, sums.reshape(len(sums), *shape), strict=True):
                _add(totals, tuple(sorted(weight_key + core_key)), own)
        return totals

    def of_product(
        self, first: Node, second: Node, mask: Node, over: int, plain: Chunk, back: Index
    ) -> tuple[Array, Array, NDArray[np.bool_]]:
        """The sum of a product of two scalars, the size of its terms, and whether one is undefined.

        The factors' terms are multiplied by one matrix product, in place of pair by pair.
        """
        keys: list[list[tuple[int, ...]]] = [[], []]
        moments: dict[int, Array] = {}
        for chunk, bounds, owners in self._evaluator.pieces(plain, mask, over, False):
            known: dict[Node, Terms] = {}
            scratch: dict[Node, Array] = {}
            rows = {}
            for side, factor in enumerate((first, second)):
                terms = self._terms(factor, chunk, known, scratch)
                keys[side] = keys[side] or [*terms]
                if factor not in rows:
                    rows[factor] = np.empty((len(terms), len(chunk)))
                    for row, key in zip(rows[factor], keys[side], strict=True):
                        row[:] = terms[key][0, 0]
            _afford(len(plain) * len(keys[0]) * len(keys[1]))
            for owner, start, stop in zip(owners.tolist(), bounds, bounds[1:], strict=False):
                product = rows[first][:, start:stop] @ rows[second][:, start:stop].T
                moments[owner] = moments.get(owner, 0) + product
        if not moments:
            raise Inseparable
        left, right = map(self.coefficients, keys)
        total, size, broken = np.zeros(len(back)), np.zeros(len(back)), np.zeros(len(back), bool)
        places = np.split(np.argsort(back, kind="stable"), np.bincount(back).cumsum())
        for owner, moment in moments.items():
            own = places[owner] if owner < len(places) else places[-1]
            for sums, f in ((total, np.positive), (size, np.abs)):
                sums[own] = (f(left[:, own]) * (f(moment) @ f(right[:, own]))).sum(axis=0)
            broken[own] = np.isnan(moment).any()
        return total, size, broken

    def coefficients(self, terms: Collection[tuple[int, ...]]) -> Array:
        """One row per term, one column per position of the target."""
        _afford(len(terms) * len(self._target))
        products = np.ones((len(terms), len(self._target)))
        for row, key in zip(products, terms, strict=True):
            for position in key:
                row *= self._statistics[position]
        return products

    def _terms(
        self, node: Node, chunk: Chunk, known: dict[Node, Terms], scratch: dict[Node, Array]
    ) -> Terms:
        if not node.per_area:
            return {(): self._evaluator.value(node, chunk, scratch)}
        if node.depth <= self._target.depth:
            return self._statistic(node)
        if node not in known:
            if node.depth < chunk.depth:
                return self._of_groups(node, chunk)
            known[node] = self._combine(node, chunk, known, scratch)
            if len(known[node]) > max(_TERMS_PER_AREA * self._evaluator.data.areas, _FEW_TERMS):
                raise Inseparable
        return known[node]

    def _of_groups(self, node: Node, rows: Chunk) -> Terms:
        if outside(node, node.depth) is not node:
            # A row outside the area may still belong to a group that touches it.
            raise Inseparable
        groups, back = self._evaluator.layout.above(rows)
        # Consecutive pieces of rows share their groups, whose sums must not be redone for each.
        if groups is not self._groups:
            self._groups, self._known_of_groups = groups, {}
        known = self._known_of_groups
        terms = self._terms(node, groups, known, {})
        self._groups, self._known_of_groups = groups, known
        return {k: v if back is None else operations.gather(v, back) for k, v in terms.items()}

    def _combine(
        self, node: Node, chunk: Chunk, known: dict[Node, Terms], scratch: dict[Node, Array]
    ) -> Terms:
        def terms(arg: Node) -> Terms:
            return self._terms(arg, chunk, known, scratch)

        def times(left: Terms, right: Terms, op: Node) -> Terms:
            result: Terms = {}
            data = self._evaluator.data
            elements = data.extent(op.shape.rows) * data.extent(op.shape.cols)
            _afford(len(left) * len(right) * elements * len(chunk))
            if left is right and op.shape == SCALAR and op.op != "@":
                items = [*left.items()]
                for at, (first, a) in enumerate(items):
                    _add(result, tuple(sorted(first + first)), a * a)
                    twice = 2 * a
                    for second, b in items[at + 1 :]:
                        _add(result, tuple(sorted(first + second)), twice * b)
                return result
            for first, a in left.items():
                for second, b in right.items():
                    value = operations.product(a, b) if op.op == "@" else a * b
                    _add(result, tuple(sorted(first + second)), value)
            return result

        match node.op, node.args:
            case "+" | "-", (left, right):
                result = dict(terms(left))
                for key, value in terms(right).items():
                    _add(result, key, value if node.op == "+" else -value)
                return result
            case "*" | "@", (left, right) if right.depth < left.depth:
                first = terms(right)  # a statistic that is too long is refused before any work
                return times(terms(left), first, node)
            case "*" | "@", (left, right):
                return times(terms(left), terms(right), node)
            case "/", (left, right) if not right.per_area or right.depth <= self._target.depth:
                return times(terms(left), terms(make("/", constant(1), right)), node)
            case "integer_power", (base,) if node.data == 2:
                return times(terms(base), terms(base), node)
            case "neg" | "T" | "block", (arg,):
                data = self._evaluator.data
                return {k: operations.apply(node, [v], data) for k, v in terms(arg).items()}
            case "stack", parts:
                split = [terms(part) for part in parts]
                blanks = [np.zeros((len(part[()]), 1, 1)) for part in split]
                return {
                    key: operations.stack(
                        [p.get(key, b) for p, b in zip(split, blanks, strict=True)]
                    )
                    for key in dict.fromkeys(key for part in split for key in part)
                }
            case "sum", (body, mask) if not mask.per_area:
                if within_groups := self.moments(body, mask, node.data[0], chunk):
                    return within_groups
        raise Inseparable

    def _statistic(self, node: Node) -> Terms:
        if node not in self._shared:
            rows, cols = map(self._evaluator.data.extent, node.shape)
            _afford((rows * cols) ** 2 * _STATISTIC_COST)
            is_long = cols == 1 and rows > _FEW_TERMS
            if is_long and rows**2 > _STATISTIC_COST * self._evaluator.data.areas:
                raise Inseparable  # each element would meet each of a member's
            values = self._evaluator.value(node, self._target, {})
            terms: Terms = {(): np.zeros((*values.shape[:2], 1))}
            for place in np.ndindex(*values.shape[:2]):
                unit = np.zeros_like(terms[()])
                unit[place] = 1
                terms[()][place] = centre = _centre(values[place])
                terms[len(self._statistics),] = unit
                self._statistics.append(values[place] - centre)
            self._shared[node] = terms
        return self._shared[node]


def _shortened(pieces: Iterator[Segments]) -> Iterator[Segments]:
    """A matrix with its terms takes a hundred numbers for each member, which must stay in cache."""
    for piece in pieces:
        link = piece.chunk.holder or piece.chunk.above
        if len(piece.owners) > 1 or (link and link[1] is not None):
            yield piece
            continue
        for start in range(0, len(piece.chunk), _SHORT_PIECE):
            part = piece.chunk.cut(start, start + _SHORT_PIECE)
            yield Segments(part, np.array([0, len(part)]), piece.owners)


def _afford(numbers: int) -> None:
    if numbers > _MOST_NUMBERS:
        raise Inseparable


def _add(terms: Terms, key: tuple[int, ...], value: Array) -> None:
    terms[key] = terms[key] + value if key in terms else value


def _centre(values: Array) -> float:
    """What the areas have in common. Taking it out first keeps large terms from cancelling."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0
    low, high = finite.min(), finite.max()
    return float(low + high) / 2 if high - low <= min(abs(low), abs(high)) else 0.0
