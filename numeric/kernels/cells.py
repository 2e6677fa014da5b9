"""The units that share a row with each area. A sum that vanishes elsewhere needs only these."""

import numpy as np

from estimata.numeric.chunks import Chunk, Nesting, runs
from estimata.numeric.dataset import Index
from estimata.registry.language.tree import WHOLE


class Cells:
    """For one replicate. Each level has one chunk, so its values are computed once for all sums."""

    def __init__(self, layout: Nesting) -> None:
        self._layout, self._data = layout, layout.data
        self._chunks: dict[int, Chunk] = {WHOLE: layout.areas}
        self._starts: dict[int, Index] = {}

    @property
    def chunks(self) -> list[Chunk]:
        return [*self._chunks.values()]

    def starts(self, depth: int) -> Index:
        """Where the cells of each area begin."""
        if depth not in self._starts and (areas := self.of(depth).area) is not None:
            self._starts[depth] = runs(areas)[:-1]
        return self._starts[depth]

    def holds(self, chunk: Chunk) -> bool:
        return chunk is self._chunks.get(chunk.depth)

    def of(self, depth: int) -> Chunk:
        if depth not in self._chunks:
            chunk = self._rows()
            for level in range(self._data.innermost, WHOLE, -1):
                self._chunks[level] = chunk
                chunk.plain = (self._layout.complete(level), chunk.members)
                chunk = self._above(chunk) if level > 1 else chunk
        return self._chunks[depth]

    def owners(self, over: int, per: int) -> Index | None:
        """For each cell of a level, that of an outer level. None says that they are the same."""
        if per == WHOLE:
            return self.of(over).area
        found: Index | None = None
        for chunk in map(self.of, range(over, per, -1)):
            if chunk.above and (back := chunk.above[1]) is not None:
                found = back if found is None else back.take(found)
        return found

    def _rows(self) -> Chunk:
        """In the order of area and unit, so that each later pass reads memory in sequence."""
        data = self._data
        keys, count = data.area_of_row, data.areas
        rows = np.flatnonzero(keys >= 0) if keys.min(initial=0) < 0 else np.arange(data.rows)
        grouped = [d for d in range(1, data.innermost) if data.parents[d] is not None]
        if grouped:
            rank = self._ranks(grouped[-1])
            keys = keys * len(rank) + rank.take(self._layout.owners(data.innermost, grouped[-1]))
            count *= len(rank)
        rows = _sorted_by(keys if len(rows) == data.rows else keys.take(rows), rows, count)
        return Chunk(data.innermost, rows, data.area_of_row.take(rows), inside=True)

    def _ranks(self, depth: int) -> Index:
        """The place of each unit, if those of each outer one stood together."""
        outside = (self._layout.owners(depth, outer) for outer in range(depth - 1, WHOLE, -1))
        order = np.lexsort([np.arange(self._data.counts[depth]), *outside])
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        return rank

    def _above(self, inner: Chunk) -> Chunk:
        parent, area = self._data.parents[inner.depth - 1], inner.area
        if parent is None and self._data.counts[inner.depth - 1] == self._data.counts[inner.depth]:
            inner.above = (Chunk(inner.depth - 1, inner.members, area, inside=True), None)
            return inner.above[0]
        units = self._layout.owners(inner.depth, inner.depth - 1).take(inner.members)
        starts = np.ones(len(units), bool)
        np.not_equal(units[1:], units[:-1], out=starts[1:])
        if area is not None:
            starts[1:] |= area[1:] != area[:-1]
        outer = Chunk(inner.depth - 1, units, area, inside=True).keep(np.flatnonzero(starts))
        inner.above = (outer, np.cumsum(starts) - 1)
        return outer


def _sorted_by(keys: Index, rows: Index, count: int) -> Index:
    """Sorting numbers is several times faster than finding their order, so both go into one."""
    bits = int(rows[-1]).bit_length() if len(rows) else 0
    if count.bit_length() + bits > 62:
        return rows[np.argsort(keys, kind="stable")]
    packed = (keys << bits) | rows
    packed.sort()
    packed &= (1 << bits) - 1
    return packed
