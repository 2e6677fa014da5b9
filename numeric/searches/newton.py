"""The kernel behind `solve`: damped Newton steps, for many equations at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimata.numeric.dataset import Array
from estimata.numeric.operations import inverse, product
from estimata.registry.language.tree import Variable

Field = Callable[[Array], Array]
_STEPS, _HALVINGS = 100, 40
# Shares of the root: a step that is the last, one that rounding explains, and a probe.
_LAST, _ROUNDING, _PROBE = 1e-9, 1e-8, 1e-5
_NOTHING = 1e-11


def _length(columns: Array) -> Array:
    lengths: Array = np.sqrt((columns**2).sum(axis=(0, 1)))
    return lengths


def _is_allowed(points: Array, symbol: Variable) -> NDArray[np.bool_]:
    inside = np.isfinite(points)
    if symbol.low is not None:
        inside &= (np.greater if symbol.low_open else np.greater_equal)(points, float(symbol.low))
    if symbol.high is not None:
        inside &= (np.less if symbol.high_open else np.less_equal)(points, float(symbol.high))
    return np.asarray(inside.all(axis=(0, 1)))


def root(function: Field, slopes: Field, symbol: Variable, size: int, problems: int) -> Array:
    """NaN where the steps reach none, or the derivative there is singular."""
    point = np.full((size, 1, problems), float(symbol.start))
    values, searching, found = function(point), np.ones(problems, bool), np.zeros(problems, bool)
    for _ in range(_STEPS):
        inverted = inverse(slopes(point))
        step = np.broadcast_to(product(inverted, values), point.shape)
        length, scale = _length(step), _length(point)
        last = searching & (length <= _LAST * scale)
        point = np.where(last & _is_allowed(point - step, symbol), point - step, point)
        found, searching = found | last, searching & ~last & np.isfinite(length)
        waiting, tiny = searching.copy(), length <= _ROUNDING * (1 + scale)
        for halvings in range(_HALVINGS):
            if not waiting.any():
                break
            trial = np.where(waiting, point - step / 2**halvings, point)
            left = function(trial)
            better = (
                waiting & _is_allowed(trial, symbol) & (_length(product(inverted, left)) < length)
            )
            point, values = np.where(better, trial, point), np.where(better, left, values)
            # A tiny step that gains nothing has met the rounding of the function.
            stalled = waiting & ~better & tiny
            found, searching = found | stalled, searching & ~stalled
            waiting &= ~(better | stalled)
        if not (searching := searching & ~waiting).any():
            break
    return np.where(found & _is_simple(function, inverted, point), point, np.nan)


def _is_simple(function: Field, inverted: Array, point: Array) -> NDArray[np.bool_]:
    """Whether the function leaves 0 as its derivative says.

    It does not at a double root, or where a fitted chance has merely been rounded to 1.
    """
    is_zero, passes = _length(point) < _NOTHING, np.zeros(point.shape[2], bool)
    # A root at 0 has no scale of its own, and rounding may hide the smaller probe.
    for step in (100 * _NOTHING, _PROBE)[: 1 + is_zero.any()]:
        probe = np.where(is_zero, step, _PROBE * point)
        passes |= _length(product(inverted, function(point + probe)) - probe) <= _length(probe) / 10
    return passes
