"""Evaluates typed trees with NumPy, for every area and replicate at once."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from weakref import ref

import numpy as np
from numpy.typing import NDArray

from estimata.numeric import operations
from estimata.numeric.chunks import PIECE, Chunk, Nesting, Segments, runs
from estimata.numeric.dataset import Array, Dataset, Index, scalars, vectors
from estimata.numeric.kernels.area_sweep import swept
from estimata.numeric.kernels.bordered_matrices import bordered
from estimata.numeric.kernels.cells import Cells
from estimata.numeric.kernels.coded_vectors import CodedVectors
from estimata.numeric.kernels.pair_sums import members_of, sum_of_pairs, sum_over_partners
from estimata.numeric.kernels.quadratic_forms import contracted
from estimata.numeric.kernels.quantiles import Distribution, distribution
from estimata.numeric.kernels.separable_sums import Inseparable, Separation
from estimata.numeric.kernels.summands import (
    has_square,
    is_outer_product,
    is_symmetric_product,
    outside,
    two_factors,
    weight_and_core,
    within,
)
from estimata.numeric.operations import gather
from estimata.numeric.searches.maximum import maximise
from estimata.numeric.searches.newton import root
from estimata.registry.errors import InputError
from estimata.registry.language.rewrite import substitute
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import WHOLE, Node, Variable, constant, is_constant, variable

# With this few areas, visiting every member once per area is faster than separating.
_FEW_AREAS = 4
# A separated sum of squares that is this much smaller than its terms is redone literally.
_CANCELLATION = 1e5
# From this many members, a call of NumPy for each area costs little beside its work.
_MANY_MEMBERS = 500
_SHORT_VECTOR, _WIDE = 8, 16
_MOST_FITS = 40_000_000


class Evaluator:
    """`literal` sums every definition as written; otherwise the faster kernels are used.

    With a `depth`, results are those of each unit of that level, and not of each area.
    """

    def __init__(
        self, data: Dataset, *, literal: bool = False, few_areas: int = _FEW_AREAS, depth: int = 0
    ):
        self.data, self.layout, self.depth = data, Nesting(data), depth
        self._literal, self._few_areas = literal, few_areas
        self._wide = _WIDE if few_areas else 0  # the properties try every kernel on small data
        self._cells = Cells(self.layout)
        self._trial: dict[Variable, Array] = {}
        self._sorted: dict[tuple[tuple[Node, ...], Chunk], Distribution] = {}

    def statistic(self, node: Node) -> Array:
        """The node's matrix for each area of each replicate. NaN where it is undefined."""
        return (
            self.per_unit(node, self.depth) if self.depth else self._over(node, self.layout.areas)
        )

    def number(self, node: Node) -> Array:
        values: Array = self.statistic(node)[0, 0]
        return values

    def per_unit(self, node: Node, depth: int, area: int = 0) -> Array:
        chunk = self.layout.complete(depth)
        if node.per_area:
            areas = self.layout.replicates_of(chunk) * self.data.areas + area
            chunk = Chunk(depth, chunk.members, areas)
        return self._over(node, chunk)

    def change(self, symbol: Variable, values: Array) -> None:
        """Gives the symbol other values. What does not depend on it is not worked out again."""
        self.data.values[symbol.name], self._sorted = values, {}
        seen, pending = set(), [*self.layout.chunks, *self._cells.chunks]
        while pending:
            if (chunk := pending.pop()) not in seen:
                seen.add(chunk)
                chunk.values = {n: v for n, v in chunk.values.items() if symbol not in n.variables}
                chunk.pieces = {
                    k: v for k, v in chunk.pieces.items() if symbol not in k[0].variables
                }
                pending += (piece.chunk for own in chunk.pieces.values() for piece in own)
                pending += (link[0] for link in (chunk.above, chunk.plain, chunk.cut_from) if link)

    def per_row(self, node: Node, area: int) -> Array:
        return self.per_unit(node, self.data.innermost, area)

    def _over(self, node: Node, chunk: Chunk) -> Array:
        if missing := self.data.lacks(node):
            raise InputError(f"the formula needs {', '.join(missing)}, which the data do not give.")
        if not self._literal:
            is_wide = sum(self.data.dimensions.values()) > _WIDE
            node = contracted(node) if is_wide else node
            node = bordered(node) if self.data.areas > self._few_areas and not is_wide else node
        with np.errstate(all="ignore"):
            values = self.value(node, chunk, {})
        return operations.spread(values, len(chunk))

    def value(self, node: Node, chunk: Chunk, scratch: dict[Node, Array]) -> Array:
        found = chunk.values.get(node)
        if found is None and (found := scratch.get(node)) is None:
            found = self._compute(node, chunk, scratch)
            # Keep what is dear to get again. Keeping everything would multiply the table's size.
            outer = chunk.depth < self.data.innermost and self.layout.is_complete(chunk)
            dear = outer or node.op in ("sum", "partners", "quantile")
            dear = dear or (node.op == "variable" and node.data.name not in self.data.coded)
            lasting = chunk.depth == WHOLE or (node.depth and dear and not self._on_trial(node))
            (chunk.values if lasting else scratch)[node] = found
        return found

    def _on_trial(self, node: Node) -> bool:
        return bool(self._trial) and not node.variables.isdisjoint(self._trial)

    def _compute(self, node: Node, chunk: Chunk, scratch: dict[Node, Array]) -> Array:
        if node.depth == WHOLE:
            home = self.layout.areas if node.per_area else self.layout.whole
            if chunk is not home:
                shared = self.value(node, home, {})
                if shared.shape[2] == 1:
                    return shared
                if node.per_area and chunk.by_area:
                    return gather(shared, chunk.by_area[0]).repeat(chunk.by_area[1], axis=2)
                by_area = chunk.area if node.per_area else None
                return gather(
                    shared, self.layout.replicates_of(chunk) if by_area is None else by_area
                )
        elif node.depth < chunk.depth:
            groups, back = self.layout.above(chunk)
            of_groups = self.value(node, groups, {})
            return of_groups if back is None else gather(of_groups, back)
        if node in self.data.given:
            return gather(self.data.given[node], chunk.members)
        if node.op == "@" and self.data.coded and chunk.depth == self.data.innermost:
            found = CodedVectors(self, chunk, scratch).product(node)
            if found is not None:
                return found
        match node.op:
            case "@" if chunk.area is not None and self._is_wide_fit(node):
                return self._wide_fit(node, chunk)
            case "variable":
                return self._variable(node.data, chunk)
            case "sum":
                return self._sum(node, chunk)
            case "double_sum":
                return self._double_sum(node, chunk)
            case "pairs":
                return sum_of_pairs(self, node, chunk, literal=self._literal)
            case "partners" if node.per_area or self.layout.is_complete(chunk):
                return sum_over_partners(self, node, chunk, literal=self._literal)
            case "partners":
                return gather(self.value(node, self.layout.complete(node.depth), {}), chunk.members)
            case "quantile":
                return self._quantile(node, chunk)
            case "solve":
                return self._solve(node, chunk)
            case "argmax":
                return self._argmax(node, chunk)
        args = [self.value(arg, chunk, scratch) for arg in node.args]
        return operations.apply(node, args, self.data)

    def _is_wide_fit(self, node: Node) -> bool:
        """Whether it is a unit's long row times a column of coefficients."""
        (row, column), data = node.args, self.data
        if self._literal or node.shape != SCALAR or row.per_area or column.depth or not row.depth:
            return False
        is_few = data.counts[row.depth] * (data.areas if column.per_area else 1) <= _MOST_FITS
        is_wide = data.extent(row.shape.cols) > self._wide and data.replicates == 1
        return is_wide and is_few and not self._on_trial(node)

    def _wide_fit(self, node: Node, chunk: Chunk) -> Array:
        """One matrix product serves all units and areas, and no row is copied for an area."""
        (row, column), everyone = node.args, self.layout.complete(node.depth)
        if node not in everyone.values:
            home = self.layout.areas if column.per_area else self.layout.whole
            rows, columns = self.value(row, everyone, {})[0], self.value(column, home, {})[:, 0]
            fits = columns.T @ rows
            everyone.values[node] = np.broadcast_to(fits, (len(home), len(everyone)))[None]
        area = chunk.area if column.per_area else 0
        return scalars(everyone.values[node][0][area, chunk.members])

    def _variable(self, symbol: Variable, chunk: Chunk) -> Array:
        if symbol.kind == "area":
            if chunk.inside or chunk.area is None:
                return scalars(1)
            return scalars(self.data.area_of_row[chunk.members] == chunk.area % self.data.areas)
        if symbol in self._trial:
            return self._trial[symbol]
        if symbol.name in self.data.coded:
            return vectors(self.data.coded[symbol.name].take(chunk.members).dense())
        values = self.data.values[symbol.name]
        if symbol.per_area and chunk.area is not None:
            return gather(values, chunk.area % values.shape[2])
        if chunk.cut_from and values.shape[2] > 1:
            return self.value(variable(symbol), chunk.cut_from[0], {})[:, :, chunk.cut_from[1]]
        return values if self.layout.is_complete(chunk) else gather(values, chunk.members)

    def pieces(self, target: Chunk, mask: Node, over: int, inside: bool) -> Iterator[Segments]:
        """The members of a sample for each position of the target."""
        mask = within(mask, over) if inside and not self._literal else mask
        mask = constant(1) if self._is_everyone(mask) else mask
        key = (mask, over, inside)
        if key in target.pieces:
            return iter(target.pieces[key])
        found = self._select(target, mask, over, inside)
        # Every member for each of many areas is too much to keep.
        if target.area is not None and not inside and self._visits(target, over) > 1:
            return found
        target.pieces[key] = list(found)
        return iter(target.pieces[key])

    def _is_everyone(self, mask: Node) -> bool:
        given = self.data.values.get(mask.data.name) if mask.op == "variable" else None
        return given is not None and given.size == 1 and bool(given.item() == 1)

    def _select(self, target: Chunk, mask: Node, over: int, inside: bool) -> Iterator[Segments]:
        held: list[tuple[Chunk, Index]] = []
        # All members, once they are listed for one sum, serve every sample within them.
        listed = target.pieces.get((constant(1), over, inside)) if not target.depth else None
        known = ((own, owners.repeat(np.diff(bounds))) for own, bounds, owners in listed or ())
        for chunk, owner in known if listed else self.layout.expand(target, over, inside):
            member = _defined(self.value(mask, chunk, {})[0, 0]) != 0
            if not member.all():
                chosen = np.flatnonzero(member)
                chunk, owner = chunk.keep(chosen), owner[chosen]
            if len(owner):
                held.append((chunk, owner))
            if sum(len(owner) for _, owner in held) >= PIECE // 2:
                yield _joined(held, target)
                held = []
        if held:
            yield _joined(held, target)

    def _sum(self, node: Node, target: Chunk) -> Array:
        (body, mask), over = node.args, node.data[0]
        by_level = self.data.by_level and node.shape == SCALAR and not self._literal
        if not node.per_area and not self.layout.is_complete(target):
            large = target.area is not None and self.layout.is_large(node.depth)
            if large or by_level:
                return gather(
                    self.value(node, self.layout.complete(node.depth), {}), target.members
                )
        elif by_level and not node.per_area:
            return self._sum_by_level(body, mask, over, node.depth)
        if target.area is None or not node.per_area or not len(target):
            return self._literal_sum(body, mask, over, target)
        if not self._literal:
            if is_constant(outside(mask, over), 0) or is_constant(outside(body, over), 0):
                return self._literal_sum(body, mask, over, target, inside=True)
            if not mask.per_area and (
                self._by_cells(body, target) or self._visits(target, over) > self._few_areas
            ):
                with suppress(Inseparable):
                    return self._separated_sum(body, mask, over, target)
                with suppress(Inseparable):
                    return self._swept_sum(body, mask, over, target)
        return self._literal_sum(body, mask, over, target)

    def _sum_by_level(self, body: Node, mask: Node, over: int, per: int) -> Array:
        chunk, count = self.layout.complete(over), self.data.counts[per]
        terms = self._masked(body, mask, chunk)
        if count == 1:
            return scalars(np.broadcast_to(terms, len(chunk)).sum())
        owners = self.layout.owners(over, per)
        if len(terms) == 1:
            sizes = np.bincount(owners, minlength=count)
            return scalars(np.where(sizes, sizes * terms, 0))
        return scalars(np.bincount(owners, terms, count))

    def _by_cells(self, body: Node, target: Chunk) -> bool:
        """All rows go through at once, so their vectors must be short."""
        data = self.data
        if self._literal or not data.by_level or data.replicates > 1 or body.shape != SCALAR:
            return False
        widths = (data.extent(v.shape.rows) * data.extent(v.shape.cols) for v in body.variables)
        return self._cells.holds(target) and max(widths, default=1) <= _SHORT_VECTOR

    def _sum_of_cells(self, body: Node, mask: Node, over: int, target: Chunk) -> Array:
        chunk, owners = self._cells.of(over), self._cells.owners(over, target.depth)
        terms = np.broadcast_to(self._masked(body, mask, chunk), len(chunk))
        if owners is None or target.depth:
            return scalars(
                terms.copy() if owners is None else np.bincount(owners, terms, len(target))
            )
        sums, starts = np.zeros(len(target)), self._cells.starts(over)
        sums[owners[starts]] = np.add.reduceat(terms, starts) if len(starts) else 0
        return scalars(sums)

    def _masked(self, body: Node, mask: Node, chunk: Chunk) -> Array:
        terms, member = (self.value(node, chunk, {})[0, 0] for node in (body, mask))
        masked: Array = terms if (_defined(member) == 1).all() else np.where(member, terms, 0)
        return masked

    def _visits(self, target: Chunk, over: int) -> float:
        """How often a literal sum would visit each member."""
        _, starts, stops = self.layout.spans(target, over, False)
        return int((stops - starts).sum()) / max(self.data.counts[over], 1)

    def _literal_sum(
        self, body: Node, mask: Node, over: int, target: Chunk, *, inside: bool = False
    ) -> Array:
        if inside and self._by_cells(body, target):
            return self._sum_of_cells(body, mask, over, target)
        extent = self.data.extent
        total = np.zeros((extent(body.shape.rows), extent(body.shape.cols), len(target)))
        weight, core = weight_and_core(body)
        for piece in self.pieces(target, mask, over, inside) if total.size else ():
            sums, owners = self._sums_of_piece(weight, core, piece), piece.owners
            if owners[-1] - owners[0] + 1 == len(owners):
                total[:, :, owners[0] : owners[-1] + 1] += sums
            else:
                total[:, :, owners] += sums
        return total

    def _sums_of_piece(self, weight: Node, core: Node, piece: Segments) -> Array:
        (chunk, bounds, _), scratch = piece, dict[Node, Array]()
        if self.data.coded and chunk.depth == self.data.innermost:
            found = CodedVectors(self, chunk, scratch).sums(weight, core, piece)
            if found is not None:
                return found
        factors = core.args if is_outer_product(core) else [core]
        left, *right = (self.value(factor, chunk, scratch) for factor in factors)
        if not is_constant(weight, 1):
            left = left * self.value(weight, chunk, scratch)
        if right:
            is_symmetric = is_symmetric_product(core) and not self._literal
            return operations.segment_products(left, right[0], bounds, symmetric=is_symmetric)
        return operations.segment_sums(left, bounds)

    def _separated_sum(self, body: Node, mask: Node, over: int, target: Chunk) -> Array:
        """Take every member as outside the area, then correct for those that touch it."""
        apart = outside(body, over)
        plain, back = self.layout.plain(target)
        few = len(plain) == 1 or len(plain) * _MANY_MEMBERS <= self.data.counts[over]
        few = few or sum(self.data.dimensions.values()) > _WIDE
        if apart.per_area and few and (pair := two_factors(apart)):
            separation = Separation(self, target)
            sums, size, broken = separation.of_product(*pair, mask, over, plain, back)
            total = scalars(sums)
        else:
            total, size, broken = self._by_moments(apart, mask, over, target)
        if apart is not body:
            total -= self._literal_sum(apart, mask, over, target, inside=True)
            total += self._literal_sum(body, mask, over, target, inside=True)
        if np.isnan(total).any():  # an empty sum is 0, whatever its terms would be
            total = np.where(self._literal_sum(constant(1), mask, over, plain)[..., back], total, 0)
        # A term that is undefined for the area's own members must not spoil their sum.
        doubtful = broken.copy()
        if total.size and (has_square(body) or two_factors(body)):
            doubtful |= size > _CANCELLATION * np.abs(total).max(axis=(0, 1))
        if doubtful.any():
            again = np.flatnonzero(doubtful)
            total[:, :, again] = self._literal_sum(body, mask, over, target.keep(again))
        return total

    def _swept_sum(self, body: Node, mask: Node, over: int, target: Chunk) -> Array:
        apart, whole = outside(body, over), target.depth == WHOLE and self.data.replicates == 1
        if (
            not whole
            or body.shape != SCALAR
            or not apart.depth
            or self.data.counts[over] < _MANY_MEMBERS
        ):
            raise Inseparable
        inside = self._literal_sum(body, mask, over, target, inside=True)
        return inside + swept(self, apart, mask, over, target)

    def _by_moments(
        self, apart: Node, mask: Node, over: int, target: Chunk
    ) -> tuple[Array, Array, NDArray[np.bool_]]:
        """The sums, the size of their terms, and whether one of those is undefined."""
        plain, back = self.layout.plain(target)
        if apart.per_area:
            separation = Separation(self, target)
            terms = separation.moments(apart, mask, over, plain)
            if not terms:
                raise Inseparable
            moments, coefficients = np.array([*terms.values()]), separation.coefficients(terms)
        else:
            moments = self._literal_sum(apart, mask, over, plain)[None]
            coefficients = np.ones((1, len(target)))
        size = _combine(np.abs(moments), np.abs(coefficients), back).max(axis=(0, 1), initial=0)
        return (
            _combine(moments, coefficients, back),
            size,
            np.isnan(moments).any(axis=(0, 1, 2))[back],
        )

    def _double_sum(self, node: Node, target: Chunk) -> Array:
        pairs, body, mask = node.args
        matrix = self.data.values[pairs.data.name][:, 0, :]
        totals = []
        for area in range(len(target)):
            member, value = (self.per_unit(n, pairs.depth, area) for n in (mask, body))
            terms = np.where(member, value, 0)[0, 0]
            totals.append(terms @ matrix @ terms)
        return scalars(totals)

    def _quantile(self, node: Node, target: Chunk) -> Array:
        key = (node.args[1:], target)
        if (found := self._sorted.get(key)) is None:
            units, owners = members_of(self, node.args[3], node.data[0], target)
            values, weights = (
                np.broadcast_to(self.value(arg, units, {})[0, 0] if len(units) else 0.0, len(units))
                for arg in node.args[1:3]
            )
            found = distribution(values, weights, owners, len(target))
            self._sorted = {} if self._on_trial(node) else {key: found}
        return scalars(found.at(self.value(node.args[0], target, {})[0, 0]))

    def _tried(self, symbol: Variable, node: Node, target: Chunk, point: Array) -> Array:
        """The node's value with the symbol at that point, which no later value remembers."""
        outer = self._trial
        self._trial = {**outer, symbol: point}
        self._forget(symbol)
        try:
            return self.value(node, target, {})
        finally:
            self._forget(symbol)
            self._trial = outer

    def _forget(self, symbol: Variable) -> None:
        for chunk in (self.layout.whole, self.layout.areas):
            chunk.values = {n: v for n, v in chunk.values.items() if symbol not in n.variables}

    def _solve(self, node: Node, target: Chunk) -> Array:
        symbol = replace(node.data, per_area=node.per_area)
        function, slopes = (
            partial(
                self._tried,
                symbol,
                substitute(arg, {variable(node.data): variable(symbol)}),
                target,
            )
            for arg in node.args
        )
        return root(function, slopes, symbol, self.data.extent(node.shape.rows), len(target))

    def _argmax(self, node: Node, target: Chunk) -> Array:
        def at(curve: Node, point: Array) -> Array:
            heights = self._tried(node.data, curve, target, scalars(point))
            return np.broadcast_to(heights[0, 0], len(target))

        if node.per_area and self.data.areas > 1:
            raise InputError("argmax of a formula that differs by area needs one area at a time.")
        objective, score = node.args
        found = maximise(lambda p: at(objective, p), lambda p: at(score, p), node.data, len(target))
        return scalars(found)


def _defined(member: Array) -> Array:
    if np.isnan(member).any():
        raise InputError("a sample's `where` is undefined on these data. Guard its terms.")
    return member


def _joined(held: list[tuple[Chunk, Index]], target: Chunk) -> Segments:
    chunk, owner = held[0]
    if len(held) > 1:
        areas = [part.area for part, _ in held if part.area is not None]
        members = np.concatenate([part.members for part, _ in held])
        chunk = Chunk(chunk.depth, members, np.concatenate(areas) if areas else None, chunk.inside)
        owner = np.concatenate([part for _, part in held])
    if WHOLE < target.depth == chunk.depth - 1:
        chunk.holder = (ref(target), owner)
    bounds = runs(owner)
    return Segments(chunk, bounds, owner[bounds[:-1]])


def _combine(moments: Array, coefficients: Array, back: Index) -> Array:
    combined: Array
    if moments.shape[3] == 1:
        combined = np.tensordot(moments[..., 0], coefficients, axes=(0, 0))
    else:
        combined = np.zeros((*moments.shape[1:3], len(back)))
        for moment, coefficient in zip(moments, coefficients, strict=True):
            combined += gather(moment, back) * coefficient
    return combined
