"""The critical values of Student's t. SciPy takes longer to load than most estimates to compute,
so it is left the fractional degrees of freedom and the extreme levels."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from estimata.numeric.dataset import Array

_MANY, _HIGHEST, _STEPS = 1_000, 0.999, 40


def critical_values(df: Array, level: float) -> Array:
    """Of the two-sided interval. NaN where the degrees of freedom are not positive."""
    distinct, back = np.unique(df, return_inverse=True)
    given = distinct[distinct > 0]
    if level <= _HIGHEST and (given == np.round(given)).all():
        found = np.array([_critical(own, level) for own in distinct.tolist()], dtype=float)
    else:
        from scipy.special import stdtrit

        found = np.asarray(stdtrit(distinct, 0.5 + level / 2))
    return found[back]


@lru_cache(maxsize=4096)
def _critical(df: float, level: float) -> float:
    if not df > 0:
        return math.nan
    rough = _by_expansion(df, level)
    return rough if df >= _MANY else _by_newton(int(df), level, rough)


def _by_expansion(df: float, level: float) -> float:
    """Abramowitz and Stegun (1964), 26.7.5."""
    z = NormalDist().inv_cdf(0.5 + level / 2)
    s = z * z
    terms = (
        (s + 1) / 4,
        ((5 * s + 16) * s + 3) / 96,
        (((3 * s + 19) * s + 17) * s - 15) / 384,
        ((((79 * s + 776) * s + 1482) * s - 1920) * s - 945) / 92160,
    )
    return z * (1 + sum(term * df**-power for power, term in enumerate(terms, 1)))


def _by_newton(df: int, level: float, start: float) -> float:
    """With t = sqrt(df) tan(a), the level is a finite series in cos(a): ibid., 26.7.3 and 4."""
    powers = np.arange(df % 2, df - 1, 2)
    factors = np.cumprod(np.where(powers > 1, (powers - 1) / np.maximum(powers, 1), 1))
    height = 2 * math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(math.pi)
    angle = math.atan(start / math.sqrt(df))
    for _ in range(_STEPS):
        log_cosine = math.log1p(-(math.sin(angle) ** 2)) / 2
        series = math.sin(angle) * float(factors @ np.exp(powers * log_cosine))
        reached = 2 / math.pi * (angle + series) if df % 2 else series
        step = (level - reached) / (height * math.exp((df - 1) * log_cosine))
        angle += step
        if abs(step) <= 1e-11 * angle:
            break
    return math.sqrt(df) * math.tan(angle)
