"""What exact arithmetic cannot do: elementary functions and maxima, as enclosing balls.

A result that is rational stays exact. A ball says nothing where it cannot tell, so a comparison of
two that overlap has no value, and neither has a division by one that holds zero.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any

import mpmath
from flint import arb, ctx, fmpq

from estimata.registry.language.tree import Variable

Curve = Callable[[Any], Any]
BITS = 300
_LARGEST_ARGUMENT = 10_000
_LARGEST_ROOT = 12
_STEPS = 32


_TURN = RLock()
_REALS = mpmath.MPContext()
_REALS.prec = BITS - 20


@contextmanager
def many_digits() -> Iterator[None]:
    """FLINT has one precision for the process. So threads take turns, and put it back after."""
    with _TURN:
        before, ctx.prec = ctx.prec, BITS
        try:
            yield
        finally:
            ctx.prec = before


def settled(ball: Any) -> Any:
    """A rational if the ball has no width, and None if it is no number."""
    if not isinstance(ball, arb):
        return ball
    return (middle(ball) if ball.is_exact() else ball) if ball.is_finite() else None


def middle(value: Any) -> Any:
    if not isinstance(value, arb):
        return value
    mantissa, exponent = value.mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def sign(value: Any) -> int | None:
    if not isinstance(value, arb):
        return (1 if value > 0 else -1) if value else 0
    return 1 if value > 0 else -1 if value < 0 else 0 if value.is_zero() else None


def whole_power(base: Any, exponent: int) -> Any:
    if exponent < 0 and not sign(base):
        return None
    if not isinstance(base, arb):
        return base**exponent
    product = arb(1)
    for _ in range(abs(exponent)):  # FLINT's own power fails on a ball around zero
        product *= base
    return settled(product if exponent >= 0 else 1 / product)


def power(base: Any, exponent: Any) -> Any:
    """A negative base needs a whole exponent, and a base of 0 one that is not negative."""
    plain = not isinstance(exponent, arb)
    if plain and exponent.q == 1 and abs(exponent) <= 100:
        return whole_power(base, int(exponent.p))
    if plain and exponent.q == 1 and sign(base) == -1:
        size = power(-base, exponent)
        return -size if size is not None and exponent.p % 2 else size
    if sign(base) != 1:
        return fmpq(0) if sign(base) == 0 and sign(exponent) == 1 else None
    if plain and not isinstance(base, arb) and exponent.q <= _LARGEST_ROOT and abs(exponent) <= 100:
        root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
        if root ** int(exponent.q) == base:
            return root ** int(exponent.p)
    return function("exp", arb(base).log() * exponent)


def function(name: str, value: Any) -> Any:
    """None outside the function's real domain, or where the result would be astronomical."""
    if name == "sqrt":
        return power(value, fmpq(1, 2))
    if name != "log" and not abs(value) <= _LARGEST_ARGUMENT:
        return None
    return settled(getattr(arb(value), name)())


def quantile(members: Sequence[tuple[Any, Any]], share: Any) -> Any:
    """Of values with their weights. None too where rounding hides an order that matters."""
    if share is None or any(x is None for member in members for x in member):
        return None
    total = sum((weight for _, weight in members), fmpq(0))
    if not sign(total) or {sign(share), sign(1 - share)} - {0, 1}:
        return None
    ordered = sorted(members, key=lambda member: middle(member[0]))
    if not any(isinstance(value, arb) for value, _ in members):
        return _first_to_reach(ordered, total, share)
    for value, _ in ordered:
        sides = [0 if own is value else sign(own - value) for own, _ in members]
        below = (w for (_, w), side in zip(members, sides, strict=True) if side != 1)
        excess = sign(sum(below, fmpq(0)) / total - share)
        if None in sides or excess != -1:
            return None if None in sides or excess is None else value
    return None


def _first_to_reach(ordered: Sequence[tuple[Any, Any]], total: Any, share: Any) -> Any:
    """Exact values have a known order, so one pass adds up their weights."""
    below = fmpq(0)
    for value, tied in itertools.groupby(ordered, key=lambda member: member[0]):
        below = sum((weight for _, weight in tied), below)
        if (excess := sign(below / total - share)) != -1:
            return None if excess is None else value
    return None


def maximise(objective: Curve, score: Curve, parameter: Variable) -> Any:
    """The best of the closed ends and the roots at which the score turns from + to -.

    None if two of them tie, or if the objective still grows towards an open end.
    """
    low, high = (fmpq(*(end or 0).as_integer_ratio()) for end in (parameter.low, parameter.high))
    near = [fmpq(1, 4**power) for power in (40, 20, 10, 6, 5, 4, 3)]
    shares = [*near, *(fmpq(k, _STEPS) for k in range(1, _STEPS)), *(1 - x for x in near[::-1])]
    points = [low + (high - low) * share for share in shares]
    points = [low] * (not parameter.low_open) + points + [high] * (not parameter.high_open)
    slopes = [score(point) for point in points]
    if any(slope is None for slope in slopes):
        return None
    known = [(p, s) for p, slope in zip(points, slopes, strict=True) if (s := sign(slope))]
    if not known:
        return None
    candidates = [points[0]] * (known[0][1] < 0) + [points[-1]] * (known[-1][1] > 0)
    for (left, rising), (right, falling) in itertools.pairwise(known):
        if rising > 0 > falling:
            level = [p for p, s in zip(points, slopes, strict=True) if left < p < right and s == 0]
            candidates.append(level[0] if len(level) == 1 else _root(score, left, right))
    best = _highest(candidates, objective)
    open_ends = [points[0]] * parameter.low_open + [points[-1]] * parameter.high_open
    return None if any(best is end for end in open_ends) else best


def _highest(points: Sequence[Any], objective: Curve) -> Any:
    heights: list[Any] = [None if point is None else objective(point) for point in points]
    if any(height is None for height in heights):
        return None
    top = max(range(len(points)), key=lambda at: middle(heights[at]))
    clear = all(sign(heights[top] - h) == 1 for at, h in enumerate(heights) if at != top)
    return points[top] if clear else None


def _root(score: Curve, left: Any, right: Any) -> Any:
    """A ball at whose two ends the score has opposite signs."""

    def real(value: Any) -> Any:
        return _REALS.mpf(int(value.p)) / int(value.q)

    def rational(value: Any) -> Any:
        mantissa, exponent = abs(value).man_exp
        return int(_REALS.sign(value)) * fmpq(int(mantissa)) * fmpq(2) ** int(exponent)

    with _TURN:
        try:
            found = _REALS.findroot(
                lambda point: real(middle(score(rational(point)))),
                (real(left), real(right)),
                solver="pegasus",
                maxsteps=200,
            )
        except (ValueError, AttributeError, ZeroDivisionError):  # no convergence, or a pole
            return None
        centre, radius = rational(found), fmpq(1, 2 ** (BITS - 80))
    ends = [score(centre - radius), score(centre + radius)]
    encloses = all(end is not None for end in ends) and [*map(sign, ends)] == [1, -1]
    return arb(centre) + arb(0, arb(radius).upper()) if encloses else None
