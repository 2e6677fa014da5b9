"""The kernel behind `argmax`: scan the score for every maximum, then solve it to full precision."""

from collections.abc import Callable

import numpy as np

from estimata.numeric.dataset import Array
from estimata.registry.language.tree import Variable

# Even steps on the logit scale: a likelihood changes fastest near the ends of its range.
_LOGITS = np.concatenate([[-30, -20, -14, -11], np.arange(-9, 9.1, 0.5), [11, 14, 20, 27, 34]])
_GRID = 1 / (1 + np.exp(-_LOGITS))
Curve = Callable[[Array], Array]


def maximise(objective: Curve, score: Curve, parameter: Variable, problems: int) -> Array:
    """The global maximum of each problem; NaN if the objective grows towards an open end."""
    from scipy.optimize.elementwise import find_root

    low, high = float(parameter.low or 0), float(parameter.high or 0)
    closed = [not parameter.low_open, *[True] * len(_GRID), not parameter.high_open]
    points = (low + (high - low) * np.concatenate([[0], _GRID, [1]]))[closed]
    slopes = np.array([score(np.full(problems, point)) for point in points])
    rising = slopes > 0
    candidates = [
        np.where(rising[0], np.nan, points[0]),
        np.where(rising[-1], points[-1], np.nan),
    ]
    peaks = rising[:-1] & ~rising[1:]
    while peaks.any():
        active = np.flatnonzero(peaks.any(axis=0))
        step = peaks.argmax(axis=0)
        peaks[step[active], active] = False
        trial = points[step]

        def slope(at: Array, which: Array, trial: Array = trial) -> Array:
            trial[which.astype(np.intp)] = at
            return score(trial.copy())[which.astype(np.intp)]

        bracket = (points[step[active]], points[step[active] + 1])
        candidates.append(np.full(problems, np.nan))
        candidates[-1][active] = find_root(slope, bracket, args=(active.astype(float),)).x
    heights = np.array([objective(at) if np.isfinite(at).any() else at for at in candidates])
    best = np.where(np.isnan(heights), -np.inf, heights).argmax(axis=0)
    failed = np.isnan(heights).all(axis=0) | np.isnan(slopes).any(axis=0)
    failed |= ((best == 0) & parameter.low_open) | ((best == 1) & parameter.high_open)
    return np.where(failed, np.nan, np.array(candidates)[best, np.arange(problems)])
