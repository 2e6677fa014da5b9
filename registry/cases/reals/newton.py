"""The root that damped Newton steps reach: exact if it is rational, and else enclosed.

A step is halved until it stays in the range and leaves less to correct. A ball X about x holds
just one root, with an invertible derivative, if x - inv(J(X)) @ f(x) lies inside it.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from flint import arb, arb_mat, fmpq

from estimata.registry.cases.case import allows
from estimata.registry.cases.reals.balls import BITS, middle
from estimata.registry.language.tree import Variable

Point = list[Any]
# At a point, the elements of the function (0) or of its derivatives (1).
Equations = Callable[[Point, int], Point | None]
_STEPS, _HALVINGS, _BLUR = 100, 40, 2.0 ** (-2 * BITS)
_NEAR, _SHORT = fmpq(1, 2 ** (BITS // 2)), 10**20


def root(at: Equations, symbol: Variable, size: int) -> Point | None:
    point = [fmpq(*symbol.start.as_integer_ratio())] * size
    values = at(point, 0)
    for count in range(_STEPS):
        inverse = _inverse(at(_blurred(point) if count else point, 1), size)
        if values is None or inverse is None:
            return None
        step = _correction(inverse, values)
        if _square(step) <= _NEAR**2 * (1 + _square(point)):
            return _settled(at, _moved(point, step), symbol)
        for halvings in range(_HALVINGS):
            trial = _moved(point, [own / 2**halvings for own in step])
            values = at(_blurred(trial), 0) if _is_allowed(trial, symbol) else None
            if values is not None and _square(_correction(inverse, values)) < _square(step):
                break
        else:
            return None
        point = trial
    return None


def _blurred(point: Point) -> Point:
    """Exact quotients of such long numbers would grow, to no use."""
    return [arb(own, _BLUR) for own in point]


def _inverse(slopes: Point | None, size: int) -> Any:
    try:
        return None if slopes is None else arb_mat(size, size, slopes).inv()
    except ZeroDivisionError:
        return None


def _correction(inverse: Any, values: Point) -> Point:
    return [middle(own) for own in (inverse * arb_mat(len(values), 1, values)).entries()]


def _moved(point: Point, step: Point) -> Point:
    return [middle(arb(own - change)) for own, change in zip(point, step, strict=True)]


def _square(point: Point) -> Any:
    return sum((own * own for own in point), fmpq(0))


def _fraction(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def _is_allowed(point: Point, symbol: Variable) -> bool:
    return all(allows(symbol, _fraction(own)) for own in point)


def _settled(at: Equations, point: Point, symbol: Variable) -> Point | None:
    size = len(point)
    short = [fmpq(*_fraction(own).limit_denominator(_SHORT).as_integer_ratio()) for own in point]
    is_near = all(abs(a - b) <= _NEAR * (1 + abs(b)) for a, b in zip(short, point, strict=True))
    values = at(short, 0) if is_near and _is_allowed(short, symbol) else None
    if values and all(isinstance(own, fmpq) and not own for own in values):
        return None if _inverse(at(short, 1), size) is None else short
    values, inverse = at(_blurred(point), 0), _inverse(at(_blurred(point), 1), size)
    if values is None or inverse is None or not _is_allowed(point, symbol):
        return None
    column = arb_mat(size, 1, values)
    largest = max(middle(abs(own).upper()) for own in (inverse * column).entries())
    radius = arb(2**10 * largest + _NEAR**2 * 2**20 * (1 + max(map(abs, point)))).upper()
    ball = [own + arb(0, radius) for own in point]
    if (inverse := _inverse(at(ball, 1), size)) is None:
        return None
    return ball if all(abs(own) < radius for own in (inverse * column).entries()) else None
