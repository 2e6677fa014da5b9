"""The kernel behind `quantile`: one sort serves every share and every area."""

from typing import NamedTuple

import numpy as np

from estimata.numeric.chunks import ordered
from estimata.numeric.dataset import Array, Index

# A share that rounding alone keeps from the wanted one has reached it.
_TIE = 1e-12


class Distribution(NamedTuple):
    """The distinct values of each owner in order, with the share at or below each."""

    values: Array
    shares: Array
    owners: Index
    valid: Array  # for each owner: 0, or NaN if it has no distribution

    def at(self, share: Array) -> Array:
        count = len(self.valid)
        share = np.broadcast_to(share, count)
        # With negative weights the shares may fall, so the first that is high enough is looked for.
        reached = np.flatnonzero(self.shares >= (share - _TIE)[self.owners])
        owners = self.owners[reached]
        first = np.flatnonzero(np.diff(owners, prepend=-1))
        found = np.full(count, np.nan)
        found[owners[first]] = self.values[reached[first]]
        return np.where(np.abs(share - 0.5) <= 0.5 + _TIE, found + self.valid, np.nan)


def distribution(values: Array, weights: Array, owners: Index, count: int) -> Distribution:
    broken = ~np.isfinite(values + weights)
    weights = np.where(broken, 0, weights) if broken.any() else weights
    totals = np.bincount(owners, weights, count)
    valid = np.where((totals != 0) & (np.bincount(owners[broken], minlength=count) == 0), 0, np.nan)
    order = np.argsort(values)
    order = order[ordered(owners[order], count)] if count > 1 else order
    values, owners = values[order], owners[order]
    shares = weights[order] / np.where(totals, totals, 1)[owners]
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    # Each owner's first share takes back the sum so far, which keeps it small and precise.
    if len(starts) > 1:
        shares[starts[1:]] -= np.add.reduceat(shares, starts)[:-1]
    last = np.ones(len(values), bool)
    last[:-1] = (values[1:] != values[:-1]) | (owners[1:] != owners[:-1])
    return Distribution(values[last], np.cumsum(shares)[last], owners[last], valid)
