"""A model's columns with each category as a code, so that memory grows with its terms alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Places = NDArray[np.intp]
# With no more columns than this, dense arithmetic is faster.
FEW_COLUMNS = 16
# Of a column's sum of squares, the share that earlier ones must leave unexplained. Below it,
# the products of the columns no longer tell a small rest from none.
_CLEAR, _ROUNDING = 1e-8, 1e-11


@dataclass(frozen=True, eq=False)
class Coded:
    """Stands for a matrix with a row for each regressor and a column for each member.

    A member has a few `entries`, each in the row that `places` gives. All else is 0.
    """

    places: Places
    entries: Numbers
    length: int

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Numbers]:
        return (self.row(at) for at in range(self.length))

    @property
    def members(self) -> int:
        return int(self.entries.shape[1])

    def row(self, at: int) -> Numbers:
        return np.asarray(np.where(self.places == at, self.entries, 0).sum(axis=0))

    def rows(self, chosen: Sequence[int]) -> "Coded":
        moved = np.full(max(self.length, 1), -1)
        moved[[*chosen]] = np.arange(len(chosen))
        places = moved[self.places]
        used = (places >= 0).any(axis=1)
        entries = np.where(places >= 0, self.entries, 0)
        return Coded(np.maximum(places, 0)[used], entries[used], len(chosen))

    def take(self, members: Places) -> "Coded":
        return Coded(self.places.take(members, 1), self.entries.take(members, 1), self.length)

    def scaled(self, factors: Numbers | float) -> "Coded":
        return replace(self, entries=self.entries * factors)

    def dense(self) -> Numbers:
        matrix, everyone = np.zeros((self.length, self.members)), np.arange(self.members)
        for places, entries in zip(self.places, self.entries, strict=True) if self.length else ():
            matrix[places, everyone] += entries
        return matrix

    def dot(self, matrices: Numbers, which: Places | int = 0) -> Numbers:
        """Each member's vector, as a row, times that one of the matrices which `which` names."""
        total = np.zeros((matrices.shape[1], self.members))
        flat = matrices.transpose(1, 2, 0).reshape(matrices.shape[1], -1)
        for places, entries in zip(self.places, self.entries, strict=True):
            total += flat.take(places + self.length * which, axis=1) * entries
        return total

    def sums(self, owners: Places | int = 0, count: int = 1) -> Numbers:
        keys = self.places * count + owners
        found = np.bincount(keys.ravel(), self.entries.ravel(), self.length * count)
        return np.asarray(found, float).reshape(self.length, count)

    def products(self, other: "Coded", owners: Places | int = 0, count: int = 1) -> Numbers:
        """For each owner, the sum of its members' outer products."""
        keys = (self.places[:, None] * other.length + other.places) * count + owners
        terms, size = self.entries[:, None] * other.entries, self.length * other.length * count
        found = np.bincount(keys.ravel(), terms.ravel(), size)
        return np.asarray(found, float).reshape(self.length, other.length, count)

    def triangle(self) -> Numbers | None:
        """R of the QR decomposition, with a row of zeros for each regressor that is a combination
        of earlier ones. None if that takes the dense matrix to settle."""
        products, upper = self._own_products(), np.zeros((self.length, self.length))
        if not np.isfinite(products).all():
            return None
        for at in range(self.length):
            rest = products[at, at:] - upper[:at, at] @ upper[:at, at:]
            if rest[0] > _CLEAR * products[at, at]:
                upper[at, at:] = rest / np.sqrt(rest[0])
        kept = np.diag(upper) > 0
        if not kept.all():
            shares = np.zeros((self.length, (~kept).sum()))
            shares[kept] = np.linalg.solve(upper[kept][:, kept], upper[kept][:, ~kept])
            for at, own in zip(np.flatnonzero(~kept).tolist(), shares.T, strict=True):
                own[at] = -1
                rest = self.dot(own[:, None, None])
                if np.abs(rest).max(initial=0) > _ROUNDING * np.sqrt(products[at, at]):
                    return None
        return upper

    def _own_products(self) -> Numbers:
        slots = zip(self.places[:, None], self.entries[:, None], strict=True)
        parts = (Coded(*slot, self.length).products(self)[:, :, 0] for slot in slots)
        return np.asarray(sum(parts, np.zeros((self.length, self.length))))


Columns = Numbers | Coded


def is_worth_coding(columns: int, terms: int) -> bool:
    return columns > max(FEW_COLUMNS, 2 * terms)


def of_dense(matrix: Numbers) -> Coded:
    places = np.broadcast_to(np.arange(len(matrix))[:, None], matrix.shape)
    return Coded(places, matrix, len(matrix))


def of_sparse(matrix: Any) -> Coded:
    """From SciPy's, which has a row for each member."""
    own = matrix.tocsr()
    counts = np.diff(own.indptr)
    members = np.arange(len(counts)).repeat(counts)
    slots = np.arange(len(members)) - own.indptr[members]
    shape = (counts.max(initial=0), len(counts))
    places, entries = np.zeros(shape, np.intp), np.zeros(shape)
    places[slots, members], entries[slots, members] = own.indices, own.data
    return Coded(places, entries, own.shape[1])


def stacked(parts: Sequence[Coded]) -> Coded:
    starts = np.cumsum([0, *map(len, parts)])
    places = [part.places + start for part, start in zip(parts, starts, strict=False)]
    entries = [part.entries for part in parts]
    return Coded(np.concatenate(places), np.concatenate(entries), int(starts[-1]))


def dense(columns: Columns) -> Numbers:
    return columns.dense() if isinstance(columns, Coded) else columns


def of_members(columns: Columns, chosen: NDArray[np.bool_]) -> Columns:
    if chosen.all():
        return columns
    if isinstance(columns, Coded):
        return columns.take(np.flatnonzero(chosen))
    return columns.compress(chosen, axis=1)


def blanked(columns: Columns, members: NDArray[np.bool_]) -> Columns:
    if isinstance(columns, Coded):
        return replace(columns, entries=np.where(members, 0, columns.entries))
    return np.where(members, 0, columns)


def between(columns: Columns, start: int, stop: int) -> Columns:
    """Those regressors."""
    return columns.rows(range(start, stop)) if isinstance(columns, Coded) else columns[start:stop]
