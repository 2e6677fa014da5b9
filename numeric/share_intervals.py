"""Intervals that keep a share within 0 and 1."""

import numpy as np

from estimata.numeric.dataset import Array, Index
from estimata.numeric.parts import half_widths


def logit(share: Array, variance: Array, df: Array, level: float) -> tuple[Array, Array]:
    """Student's interval for the log odds. A share of 0 or 1 has none."""
    from scipy import special

    inner = np.where((share > 0) & (share < 1), share, np.nan)
    centre, width = special.logit(inner), half_widths(variance, df, level) / (inner * (1 - inner))
    return special.expit(centre - width), special.expit(centre + width)


def beta(
    rows: Index, share: Array, variance: Array, df: Array, level: float
) -> tuple[Array, Array]:
    """Korn and Graubard's: the exact binomial one, at the effective sample size.

    At a share of 0 or 1 the variance says nothing, and the size is the number of rows.
    """
    from scipy.special import betaincinv

    share = np.where(np.abs(share - 0.5) <= 0.5 + 1e-12, np.clip(share, 0, 1), np.nan)
    at_end, ones = (share == 0) | (share == 1), np.ones(len(share))
    with np.errstate(all="ignore"):
        size = np.where(at_end, rows, share * (1 - share) / variance) + 0 * variance
    size *= (
        half_widths(ones, np.asarray(rows - 1, float), level) / half_widths(ones, df, level)
    ) ** 2
    hits, misses, tail = size * share, size * (1 - share), (1 - level) / 2
    low = np.where(share == 0, 0 * size, betaincinv(hits, misses + 1, tail))
    return low, np.where(share == 1, 1 + 0 * size, betaincinv(hits + 1, misses, 1 - tail))
