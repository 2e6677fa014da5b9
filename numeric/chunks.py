"""Which units a sum runs over, for which area, in pieces of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from weakref import ref

import numpy as np

from estimata.numeric.dataset import Array, Dataset, Index
from estimata.registry.language.tree import WHOLE, Node

# Small enough for a formula's temporaries to stay in cache.
PIECE = 1 << 15
# From this many rows per group, as in strata, a sum within groups is too dear to repeat.
_LARGE_GROUP = 16


@dataclass(eq=False)
class Chunk:
    """Members of one level, each paired with an area or with none.

    An area is numbered across replicates. `inside` says that every member touches its area.
    """

    depth: int
    members: Index
    area: Index | None = None
    inside: bool = False
    values: dict[Node, Array] = field(default_factory=dict)
    pieces: dict[tuple[Node, int, bool], list["Segments"]] = field(default_factory=dict)
    replicates: Index | None = None
    by_area: tuple[Index, Index] | None = None  # if its areas come in runs: those, and the lengths
    above: "tuple[Chunk, Index | None] | None" = None
    # In place of `above`, the chunk that has it as a piece. A cycle would keep all their arrays.
    holder: "tuple[ref[Chunk], Index] | None" = None
    plain: "tuple[Chunk, Index] | None" = None
    # Data are fetched once for the longer chunk: piece by piece, each would sweep all the memory.
    cut_from: "tuple[Chunk, slice] | None" = None

    def __len__(self) -> int:
        return len(self.members)

    def keep(self, positions: Index) -> "Chunk":
        area = None if self.area is None else self.area[positions]
        return Chunk(self.depth, self.members[positions], area, self.inside)

    def cut(self, start: int, stop: int) -> "Chunk":
        span = slice(start, stop)
        area = None if self.area is None else self.area[span]
        return Chunk(self.depth, self.members[span], area, self.inside, cut_from=(self, span))


class Segments(NamedTuple):
    """The members between consecutive `bounds` add to one position, in `owners`, of the result."""

    chunk: Chunk
    bounds: Index
    owners: Index


class Listing(NamedTuple):
    """Members sorted by owner. Owner k has `members[offsets[k]:offsets[k + 1]]`."""

    members: Index | None  # None: they are in their own order
    offsets: Index


def _listing(owner: Index, owners: int) -> Listing:
    offsets = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=owners))])
    is_sorted = all((own[1:] >= own[:-1]).all() for own in (owner[:99], owner))
    return Listing(None if is_sorted else ordered(owner, owners), offsets)


def ordered(keys: Index, count: int) -> Index:
    """The stable order of keys below `count`."""
    # NumPy sorts 16-bit keys by radix, in linear time; larger keys take two such passes.
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    if count > 1 << 16:
        order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    return order


def runs(keys: Index) -> Index:
    """The bounds of the runs of equal keys."""
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(keys)]]) if len(keys) else np.zeros(1, np.intp)


def in_pieces(ends: Index, step: int) -> Iterator[tuple[int, int, slice, Index]]:
    """Cuts runs with these ends: each piece's bounds, the runs in it, and their lengths there."""
    total = int(ends[-1]) if len(ends) else 0
    for low in range(0, total, step):
        high = min(low + step, total)
        first, last = np.searchsorted(ends, [low, high - 1], side="right")
        reached = slice(first, last + 1)
        yield low, high, reached, np.diff(np.minimum(ends[reached], high), prepend=low)


class Nesting:
    """How a data set's levels, replicates and areas contain each other."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.whole = Chunk(WHOLE, np.arange(data.replicates))
        everywhere = np.arange(data.replicates * data.areas)
        self.areas = Chunk(WHOLE, everywhere // data.areas, everywhere)
        self.areas.plain = (self.whole, self.areas.members)
        self._complete = {WHOLE: self.whole}
        self._owners: dict[tuple[int, int], Index] = {}
        self._listed: dict[tuple[int, int], Listing] = {}
        self._touching: dict[tuple[int, int], tuple[Index, Index]] = {}

    @property
    def chunks(self) -> list[Chunk]:
        return [self.areas, *self._complete.values()]

    def is_large(self, depth: int) -> bool:
        """Large units reach into every piece of rows, so their values are kept, for all."""
        return self.data.rows > _LARGE_GROUP * self.data.counts[depth]

    def complete(self, depth: int) -> Chunk:
        """Every unit of a level, in order."""
        if depth not in self._complete:
            self._complete[depth] = Chunk(depth, np.arange(self.data.counts[depth]))
        return self._complete[depth]

    def is_complete(self, chunk: Chunk) -> bool:
        return chunk is self._complete.get(chunk.depth)

    def owners(self, depth: int, outer: int) -> Index:
        """For every unit of a level, the one of an outer level that holds it."""
        if (depth, outer) not in self._owners:
            found = self.data.parents[outer] if outer + 1 == depth else None
            if found is None:
                found = self.data.owners(np.arange(self.data.counts[depth]), depth, outer)
            self._owners[depth, outer] = found
        return self._owners[depth, outer]

    def replicates_of(self, chunk: Chunk) -> Index:
        if chunk.replicates is None:
            chunk.replicates = self.data.owners(chunk.members, chunk.depth, WHOLE)
        return chunk.replicates

    def above(self, chunk: Chunk) -> tuple[Chunk, Index | None]:
        """The units that hold a chunk's members, and each member's position among them."""
        if chunk.holder and (holder := chunk.holder[0]()) is not None:
            return holder, chunk.holder[1]
        if chunk.above is None:
            outer, parent = chunk.depth - 1, self.data.parents[chunk.depth - 1]
            if self.is_complete(chunk):
                chunk.above = (self.complete(outer), parent)
            elif parent is None:
                same = Chunk(outer, chunk.members, chunk.area, chunk.inside)
                if chunk.cut_from:
                    same.cut_from = (self.above(chunk.cut_from[0])[0], chunk.cut_from[1])
                chunk.above = (same, None)
            elif self.is_large(outer) and chunk.area is None:
                chunk.above = (self.complete(outer), parent[chunk.members])
            else:
                units = parent[chunk.members]
                keys = units if chunk.area is None else chunk.area * self.data.counts[outer] + units
                _, first, back = np.unique(keys, return_index=True, return_inverse=True)
                chunk.above = (Chunk(outer, units, chunk.area, chunk.inside).keep(first), back)
        return chunk.above

    def plain(self, chunk: Chunk) -> tuple[Chunk, Index]:
        """The chunk's distinct members without areas, and each pair's position among them."""
        if chunk.plain is None:
            members, back = np.unique(chunk.members, return_inverse=True)
            chunk.plain = (Chunk(chunk.depth, members), back)
        return chunk.plain

    def _within(self, over: int, per: int) -> Listing:
        if (over, per) not in self._listed:
            count, owners = self.data.counts[over], self.data.counts[per]
            if owners == 1:
                self._listed[over, per] = Listing(None, np.array([0, count]))
            elif all(parent is None for parent in self.data.parents[per:over]):
                self._listed[over, per] = Listing(None, np.arange(count + 1))
            else:
                self._listed[over, per] = _listing(self.owners(over, per), owners)
        return self._listed[over, per]

    @cached_property
    def _rows_by_area(self) -> Listing:
        """Within an area, the rows of a unit of the next level are consecutive."""
        data, depth = self.data, self.data.innermost
        grouped = depth > 1 and data.parents[-1] is not None
        rows = self._within(depth, depth - 1).members if grouped else None
        if data.rows and data.area_of_row.min() < 0:
            inside = data.area_of_row >= 0
            rows = np.flatnonzero(inside) if rows is None else rows[inside[rows]]
        area = data.area_of_row if rows is None else data.area_of_row[rows]
        if data.replicates > 1:
            chosen = np.arange(data.rows) if rows is None else rows
            area = area + data.areas * data.owners(chosen, depth, WHOLE)
        order, offsets = _listing(area, len(self.areas))
        return Listing(order if rows is None else rows if order is None else rows[order], offsets)

    @cached_property
    def _pairs(self) -> tuple[Index, Index]:
        """A sorted key for each area and unit that share a row, and the bounds of those rows."""
        data, (rows, offsets) = self.data, self._rows_by_area
        keys = np.repeat(np.arange(len(self.areas)) * data.counts[-2], np.diff(offsets))
        rows = np.arange(data.rows) if rows is None else rows
        keys += data.owners(rows, data.innermost, data.innermost - 1)
        bounds = runs(keys)
        return keys[bounds[:-1]], bounds

    def _in_areas(self, over: int, per: int) -> tuple[Index, Index]:
        """The units that touch each area, and a sorted key of that area and their outer unit."""
        if (over, per) not in self._touching:
            data, depth = self.data, self.data.innermost
            if over == depth:
                rows, offsets = self._rows_by_area
                area = np.repeat(np.arange(len(self.areas)), np.diff(offsets))
                units = np.arange(data.rows) if rows is None else rows
            else:
                area, units = np.divmod(self._pairs[0], data.counts[-2])
            if over < depth - 1:
                keys = area * data.counts[over] + data.owners(units, depth - 1, over)
                area, units = np.divmod(np.unique(keys), data.counts[over])
            keys = area * data.counts[per] + data.owners(units, over, per)
            order = np.argsort(keys, kind="stable") if per else slice(None)
            self._touching[over, per] = (units[order], keys[order])
        return self._touching[over, per]

    def spans(self, target: Chunk, over: int, inside: bool) -> tuple[Index | None, Index, Index]:
        """A list of members, and where each position of the target starts and stops in it."""
        data, positions, per = self.data, target.members, target.depth
        if not inside or target.area is None:
            listing = self._within(over, per)
        elif per == WHOLE and all(parent is None for parent in data.parents[over:]):
            listing, positions = self._rows_by_area, target.area
        else:
            wanted = target.area * data.counts[per] + positions
            if per + 1 == data.innermost:
                keys, bounds = self._pairs
                first = np.searchsorted(keys, wanted)
                last = first + 1 if target.inside else np.searchsorted(keys, wanted, side="right")
                return self._rows_by_area.members, bounds[first], bounds[last]
            units, keys = self._in_areas(over, per)
            return units, np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, side="right")
        return listing.members, listing.offsets[positions], listing.offsets[positions + 1]

    def expand(self, target: Chunk, over: int, inside: bool) -> Iterator[tuple[Chunk, Index]]:
        """The members of every position of the target, with that position."""
        listed, starts, stops = self.spans(target, over, inside)
        ends = np.cumsum(stops - starts)
        total = int(ends[-1]) if len(ends) else 0
        # Each piece of groups would go through their rows again, so large groups stay in one.
        step = max(total, 1) if inside and self.is_large(over) else PIECE
        is_all = listed is not None and total == len(listed) and (ends == stops).all()
        whole = Chunk(over, listed) if listed is not None and is_all else None
        for low, high, reached, counts in in_pieces(ends, step):
            owner = np.arange(reached.start, reached.stop).repeat(counts)
            if whole is None:
                shift = stops[reached] - ends[reached]
                members = np.arange(low, high) + np.repeat(shift, counts)
                chunk = Chunk(over, members if listed is None else listed[members])
            else:
                chunk = whole.cut(low, high)
            if target.area is not None:
                areas = target.area[reached]
                chunk.area = owner if target is self.areas else areas.repeat(counts)
                chunk.by_area = (areas, counts)
            chunk.inside = inside
            yield chunk, owner
