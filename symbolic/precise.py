"""What exact arithmetic cannot do, to many digits: elementary functions and maxima."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import mpmath
from flint import fmpq

from estimata.registry.language.tree import Variable

Curve = Callable[[Any], Any]
_LARGEST_ARGUMENT = 10_000
_STEPS = 32


def _real(value: Any) -> Any:
    return mpmath.mpf(int(value.p)) / int(value.q)


def _rational(value: Any) -> Any:
    mantissa, exponent = abs(value).man_exp
    return int(mpmath.sign(value)) * fmpq(int(mantissa)) * fmpq(2) ** int(exponent)


def function(name: str, args: Sequence[Any], digits: int) -> Any:
    """None outside the function's real domain, or where the result would be astronomical."""
    with mpmath.workdps(digits):
        reals = [_real(arg) for arg in args]
        if name == "power":
            if args[0] <= 0:
                return fmpq(0) if args[0] == 0 and args[1] > 0 else None
            name, reals = "exp", [reals[1] * mpmath.log(reals[0])]
        if name in ("exp", "sin", "cos") and abs(reals[0]) > _LARGEST_ARGUMENT:
            return None
        value = getattr(mpmath, name)(*reals)
        real = isinstance(value, mpmath.mpf) and mpmath.isfinite(value)
        return _rational(value) if real else None


def maximise(objective: Curve, score: Curve, parameter: Variable, digits: int) -> Any:
    """The best of the closed ends and the roots at which the score turns from + to -."""
    low, high = (fmpq(*(end or 0).as_integer_ratio()) for end in (parameter.low, parameter.high))
    near = [fmpq(1, 4**power) for power in (20, 10, 6, 5, 4, 3)]
    shares = [*near, *(fmpq(k, _STEPS) for k in range(1, _STEPS)), *(1 - x for x in near[::-1])]
    points = [low + (high - low) * share for share in shares]
    points = [low] * (not parameter.low_open) + points + [high] * (not parameter.high_open)
    slopes = [score(point) for point in points]
    if any(slope is None for slope in slopes):
        return None
    candidates = [points[0]] * (slopes[0] <= 0) + [points[-1]] * (slopes[-1] > 0)
    for (left, rising), (right, falling) in itertools.pairwise(zip(points, slopes, strict=True)):
        if rising > 0 >= falling:
            candidates.append(right if falling == 0 else _root(score, left, right, digits))
    heights = [None if point is None else objective(point) for point in candidates]
    if any(height is None for height in heights):
        return None
    best = candidates[heights.index(max(heights, key=fmpq))]
    at_open_end = (best == points[0] and parameter.low_open) or (
        best == points[-1] and parameter.high_open
    )
    return None if at_open_end else best


def _root(score: Curve, left: Any, right: Any, digits: int) -> Any:
    with mpmath.workdps(digits):
        try:
            found = mpmath.findroot(
                lambda point: _real(score(_rational(point))),
                (_real(left), _real(right)),
                solver="pegasus",
                maxsteps=200,
            )
        except (ValueError, AttributeError):  # no convergence, or the score has a pole
            return None
        return _rational(found)
