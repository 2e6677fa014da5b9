"""Numbers of the literal interpreter: fractions, intervals, and numbers with a slope.

`None` is undefined, or unknown after rounding.
"""

from fractions import Fraction
from typing import Any, NamedTuple

from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import to_rational

Number = Any
ZERO, ONE = Fraction(0), Fraction(1)
_INTERVALS = MPIntervalContext()
_INTERVALS.prec = 400


class Sloped(NamedTuple):
    """A value with its derivative. An inner derivative has a higher tag than those around it."""

    tag: int
    value: Number
    slope: Number


def _tag(number: Number) -> int:
    return number.tag if isinstance(number, Sloped) else 0


def split(number: Number, tag: int) -> tuple[Number, Number]:
    return (number.value, number.slope) if _tag(number) == tag else (number, ZERO)


def _sloped(tag: int, value: Number, slope: Number) -> Number:
    return None if value is None else Sloped(tag, value, slope)


def interval(low: Fraction, high: Fraction) -> Number:
    return _INTERVALS.mpf([_rough(low).a, _rough(high).b])


def _rough(number: Number) -> Number:
    if isinstance(number, Fraction):
        return _INTERVALS.mpf(number.numerator) / number.denominator
    return number


def ends(number: Number) -> tuple[Fraction, Fraction]:
    while isinstance(number, Sloped):
        number = number.value
    if isinstance(number, Fraction):
        return number, number
    low, high = (Fraction(*map(int, to_rational(end))) for end in number._mpi_)
    return low, high


def sign(number: Number) -> int | None:
    if number is None:
        return None
    low, high = ends(number)
    return 1 if low > 0 else -1 if high < 0 else 0 if low == high else None


def add(a: Number, b: Number) -> Number:
    if type(a) is Fraction and type(b) is Fraction:
        return a + b
    if a is None or b is None:
        return None
    if tag := max(_tag(a), _tag(b)):
        (x, dx), (y, dy) = split(a, tag), split(b, tag)
        return _sloped(tag, add(x, y), add(dx, dy))
    return _rough(a) + _rough(b)


def multiply(a: Number, b: Number) -> Number:
    if type(a) is Fraction and type(b) is Fraction:
        return a * b
    if a is None or b is None:
        return None
    if tag := max(_tag(a), _tag(b)):
        (x, dx), (y, dy) = split(a, tag), split(b, tag)
        return _sloped(tag, multiply(x, y), add(multiply(dx, y), multiply(x, dy)))
    return ZERO if sign(a) == 0 or sign(b) == 0 else _rough(a) * _rough(b)


def subtract(a: Number, b: Number) -> Number:
    return add(a, multiply(-ONE, b))


def reciprocal(a: Number) -> Number:
    if not sign(a):
        return None
    if isinstance(a, Sloped):
        value = reciprocal(a.value)
        return Sloped(a.tag, value, multiply(multiply(-ONE, a.slope), multiply(value, value)))
    return 1 / a


def power(base: Number, exponent: Number) -> Number:
    if base is None or exponent is None:
        return None
    if type(exponent) is Fraction and exponent.denominator == 1 and abs(exponent) <= 1000:
        result = ONE
        for _ in range(abs(exponent.numerator)):
            result = multiply(result, base)
        return result if exponent >= 0 else reciprocal(result)
    if tag := max(_tag(base), _tag(exponent)):
        (x, dx), (y, dy) = split(base, tag), split(exponent, tag)
        value, slope = power(x, y), ZERO
        if _tag(base) == tag:
            slope = multiply(multiply(y, power(x, subtract(y, ONE))), dx)
        if _tag(exponent) == tag:
            slope = add(slope, multiply(multiply(value, function("log", x)), dy))
        return _sloped(tag, value, slope)
    if sign(base) == 0:
        return ZERO if sign(exponent) == 1 else None
    guess = function("exp", multiply(exponent, function("log", base)))
    if guess is not None and type(base) is Fraction and type(exponent) is Fraction:
        exact = ends(guess)[0].limit_denominator(10**50)
        small = max(exponent.denominator, abs(exponent.numerator)) <= 1000
        if small and exact**exponent.denominator == base**exponent.numerator:
            return exact
    return guess


def function(name: str, a: Number) -> Number:
    if a is None:
        return None
    if name == "sqrt":
        return power(a, Fraction(1, 2))
    if name == "abs":
        side = sign(a)
        return interval(ZERO, max(map(abs, ends(a)))) if side is None else multiply(ONE * side, a)
    if isinstance(a, Sloped):
        slope = {
            "log": lambda: reciprocal(a.value),
            "exp": lambda: function("exp", a.value),
            "sin": lambda: function("cos", a.value),
            "cos": lambda: multiply(-ONE, function("sin", a.value)),
        }[name]()
        return _sloped(a.tag, function(name, a.value), multiply(slope, a.slope))
    if sign(a) != 1 if name == "log" else max(map(abs, ends(a))) > 10**4:
        return None
    if type(a) is Fraction and a == (name == "log"):
        return ONE if name in ("exp", "cos") else ZERO
    return getattr(_INTERVALS, name)(_rough(a))


def compare(relation: str, a: Number, b: Number) -> Number:
    side = sign(subtract(a, b))
    return None if side is None else ONE * ("<=>"[side + 1] in relation)


def larger(a: Number, b: Number) -> Number:
    if a is None or b is None:
        return None
    side = sign(subtract(a, b))
    return interval(*map(max, ends(a), ends(b))) if side is None else a if side > 0 else b
