"""Which rows or groups a sum runs over, for which area, in pieces of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimata.numeric.dataset import Array, Dataset, Index
from estimata.registry.language.tree import GROUP, ROW, WHOLE, Node

# Small enough for a formula's temporaries to stay in cache.
PIECE = 1 << 15
# From this many rows per group, as in strata, a sum within groups is too dear to repeat.
_LARGE_GROUP = 16


@dataclass(eq=False)
class Frame:
    """Members of one level, each paired with an area or with none.

    An area is numbered across replicates. `inside` says that every member touches its area.
    """

    depth: int
    members: Index
    area: Index | None = None
    inside: bool = False
    values: dict[Node, Array] = field(default_factory=dict)
    pieces: dict[tuple[Node, int, bool], list["Piece"]] = field(default_factory=dict)
    replicates: Index | None = None
    above: "tuple[Frame, Index | None] | None" = None
    plain: "tuple[Frame, Index] | None" = None

    def __len__(self) -> int:
        return len(self.members)

    def keep(self, positions: Index) -> "Frame":
        area = None if self.area is None else self.area[positions]
        return Frame(self.depth, self.members[positions], area, self.inside)


class Piece(NamedTuple):
    """The members between consecutive `bounds` add to one position, in `owners`, of the result."""

    frame: Frame
    bounds: Index
    owners: Index


class Listing(NamedTuple):
    """Members sorted by owner. Owner k has `members[offsets[k]:offsets[k + 1]]`."""

    members: Index | None  # None: they are in their own order
    offsets: Index


def _listing(owner: Index, owners: int) -> Listing:
    offsets = np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=owners))])
    return Listing(None if (owner[1:] >= owner[:-1]).all() else _order(owner, owners), offsets)


def _order(keys: Index, count: int) -> Index:
    # NumPy sorts 16-bit keys by radix, in linear time; larger keys take two such passes.
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    if count > 1 << 16:
        order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    return order


def runs(keys: Index) -> Index:
    """The bounds of the runs of equal keys."""
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return np.concatenate([[0], changes, [len(keys)]]) if len(keys) else np.zeros(1, np.intp)


class Layout:
    """How a data set's rows, groups, replicates and areas contain each other."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.whole = Frame(WHOLE, np.arange(data.replicates))
        everywhere = np.arange(data.replicates * data.areas)
        self.areas = Frame(WHOLE, everywhere // data.areas, everywhere)
        self._listed: dict[int, Listing] = {}
        self.large_groups = data.rows > _LARGE_GROUP * data.groups
        # Large groups reach into every piece of rows, so their values are kept here, for all.
        self.all_groups = Frame(GROUP, np.arange(data.groups if self.large_groups else 0))
        self.areas.plain = (self.whole, self.areas.members)

    def groups_of(self, rows: Index) -> Index:
        return rows if self.data.group_of_row is None else self.data.group_of_row[rows]

    def replicates_of(self, frame: Frame) -> Index:
        if frame.depth == WHOLE:
            return frame.members
        if self.data.replicate_of_group is None:
            return np.zeros(len(frame), dtype=np.intp)
        if frame.replicates is None:
            groups = self.groups_of(frame.members) if frame.depth == ROW else frame.members
            frame.replicates = self.data.replicate_of_group.take(groups)
        return frame.replicates

    def above(self, frame: Frame) -> tuple[Frame, Index | None]:
        """The groups of a frame of rows, and each row's position among them."""
        if frame.above is None:
            groups = self.groups_of(frame.members)
            if self.data.group_of_row is None:
                frame.above = (Frame(GROUP, groups, frame.area, frame.inside), None)
            elif self.large_groups and frame.area is None:
                frame.above = (self.all_groups, groups)
            else:
                keys = groups if frame.area is None else frame.area * self.data.groups + groups
                _, first, back = np.unique(keys, return_index=True, return_inverse=True)
                parents = Frame(GROUP, groups, frame.area, frame.inside).keep(first)
                frame.above = (parents, back)
        return frame.above

    def plain(self, frame: Frame) -> tuple[Frame, Index]:
        """The frame's distinct members without areas, and each pair's position among them."""
        if frame.plain is None:
            members, back = np.unique(frame.members, return_inverse=True)
            frame.plain = (Frame(frame.depth, members), back)
        return frame.plain

    @cached_property
    def _rows_by_group(self) -> Listing:
        if self.data.group_of_row is None:
            return Listing(None, np.arange(self.data.rows + 1))
        return _listing(self.data.group_of_row, self.data.groups)

    def _by_replicate(self, over: int) -> Listing:
        count = self.data.rows if over == ROW else self.data.groups
        if self.data.replicate_of_group is None:
            return Listing(None, np.array([0, count]))
        if over not in self._listed:
            replicate = self.data.replicate_of_group
            if over == ROW and self.data.group_of_row is not None:
                replicate = replicate[self.data.group_of_row]
            self._listed[over] = _listing(replicate, self.data.replicates)
        return self._listed[over]

    @cached_property
    def _rows_by_area(self) -> Listing:
        """Within an area, the rows of a group are consecutive."""
        data = self.data
        rows = None if data.group_of_row is None else self._rows_by_group.members
        if data.rows and data.area_of_row.min() < 0:
            inside = data.area_of_row >= 0
            rows = np.flatnonzero(inside) if rows is None else rows[inside[rows]]
        area = data.area_of_row if rows is None else data.area_of_row[rows]
        if data.replicates > 1:
            chosen = Frame(ROW, np.arange(data.rows) if rows is None else rows)
            area = area + data.areas * self.replicates_of(chosen)
        order, offsets = _listing(area, len(self.areas))
        return Listing(order if rows is None else rows if order is None else rows[order], offsets)

    @cached_property
    def _pairs(self) -> tuple[Index, Index]:
        """A sorted key for each group and area that share a row, and the bounds of those rows."""
        rows, offsets = self._rows_by_area
        keys = np.repeat(np.arange(len(self.areas)) * self.data.groups, np.diff(offsets))
        keys += self.groups_of(np.arange(self.data.rows) if rows is None else rows)
        bounds = runs(keys)
        return keys[bounds[:-1]], bounds

    def spans(self, target: Frame, over: int, inside: bool) -> tuple[Index | None, Index, Index]:
        """A list of members, and where each position of the target starts and stops in it."""
        positions = target.members
        if not inside or target.area is None:
            listing = self._rows_by_group if target.depth == GROUP else self._by_replicate(over)
        elif target.depth == GROUP:
            keys, bounds = self._pairs
            wanted = target.area * self.data.groups + target.members
            first = np.searchsorted(keys, wanted)
            last = first + 1 if target.inside else np.searchsorted(keys, wanted, side="right")
            return self._rows_by_area.members, bounds[first], bounds[last]
        elif over == ROW or self.data.group_of_row is None:
            listing, positions = self._rows_by_area, target.area
        else:
            keys, positions = self._pairs[0], target.area
            offsets = np.searchsorted(keys, np.arange(len(self.areas) + 1) * self.data.groups)
            listing = Listing(keys % self.data.groups, offsets)
        return listing.members, listing.offsets[positions], listing.offsets[positions + 1]

    def expand(self, target: Frame, over: int, inside: bool) -> Iterator[tuple[Frame, Index]]:
        """The members of every position of the target, with that position."""
        listed, starts, stops = self.spans(target, over, inside)
        ends = np.cumsum(stops - starts)
        total = int(ends[-1]) if len(ends) else 0
        # Each piece of groups would go through their rows again, so large groups stay in one.
        step = max(total, 1) if inside and over == GROUP and self.large_groups else PIECE
        for low in range(0, total, step):
            high = min(low + step, total)
            first, last = np.searchsorted(ends, [low, high - 1], side="right")
            counts = np.diff(np.minimum(ends[first : last + 1], high), prepend=low)
            owner = np.repeat(np.arange(first, last + 1), counts)
            shift = stops[first : last + 1] - ends[first : last + 1]
            members = np.arange(low, high) + np.repeat(shift, counts)
            area = None if target.area is None else target.area[owner]
            yield Frame(over, members if listed is None else listed[members], area, inside), owner
