"""The witness's numbers: FLINT's rationals and matrices of them. None is undefined.

A root, a logarithm or a wave is rounded, to so many bits that the error shrinks as a high power of
K does, and is never taken for a term.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import mpmath
from flint import fmpq, fmpq_mat

Value = Any
ZERO, ONE = fmpq(0), fmpq(1)
_LARGEST_ARGUMENT = 10_000


def rational(number: Fraction) -> Value:
    return fmpq(number.numerator, number.denominator)


def matrix(size: tuple[int, int], entries: Sequence[Value] = ()) -> Value:
    if size == (1, 1):
        return entries[0] if entries else ZERO
    return fmpq_mat(*size, list(entries)) if entries else fmpq_mat(*size)


def entries(value: Value) -> list[Value]:
    return list(value.entries()) if isinstance(value, fmpq_mat) else [value]


def magnitude(number: Value) -> int:
    """Its logarithm to the base 2, within 1."""
    return int(number.p.bit_length() - number.q.bit_length())


def rounded(number: Value, bits: int) -> Value:
    if number.q.bit_length() <= bits:
        return number
    scale = fmpq(2) ** (bits - magnitude(number))
    return (number * scale).floor() / scale


def _collapsed(value: Value) -> Value:
    is_single = isinstance(value, fmpq_mat) and value.nrows() == value.ncols() == 1
    return value[0, 0] if is_single else value


def _added(first: Value, second: Value) -> Value:
    if isinstance(first, fmpq_mat) is isinstance(second, fmpq_mat):
        return first + second
    return first if isinstance(first, fmpq_mat) else second  # the number is a 0


def _inverse(value: Value) -> Value:
    try:
        return value.inv() if isinstance(value, fmpq_mat) else 1 / value
    except ZeroDivisionError:
        return None


def _trace(value: Value) -> Value:
    if not isinstance(value, fmpq_mat):
        return value
    return sum((value[k, k] for k in range(value.nrows())), ZERO)


OPERATIONS: dict[str, Callable[..., Value]] = {
    "+": _added,
    "-": lambda a, b: _added(a, -b),
    "neg": lambda a: -a,
    "*": lambda a, b: a * b,
    "@": lambda a, b: _collapsed(a * b),
    "/": lambda a, b: a / b if b else None,
    "T": lambda a: a.transpose() if isinstance(a, fmpq_mat) else a,
    "inv": _inverse,
    "trace": _trace,
    "max": max,
    "abs": abs,
}


def compared(relation: str, first: Value, second: Value) -> Value:
    return ONE if "<=>"[(first > second) - (first < second) + 1] in relation else ZERO


class Reals:
    def __init__(self, bits: int) -> None:
        self.bits, self._context = bits, None

    def function(self, name: str, *numbers: Value) -> Value:
        """None outside its real domain, and where the result would be astronomical."""
        first = numbers[0]
        if name == "**" and numbers[1].q == 1 and abs(numbers[1]) <= 100:
            return first ** int(numbers[1].p) if first or numbers[1] >= 0 else None
        if name in ("**", "sqrt") and not first:
            return ZERO if numbers[-1] >= 0 else None
        if first <= 0 if name in ("**", "sqrt", "log") else abs(first) > _LARGEST_ARGUMENT:
            return None
        if name == "**" and abs(numbers[1]) > _LARGEST_ARGUMENT:
            return None
        reals: Any = self._context or mpmath.MPContext()
        self._context, reals.prec = reals, self.bits
        args = (reals.mpf(int(x.p)) / int(x.q) for x in numbers)
        found = getattr(reals, "power" if name == "**" else name)(*args)
        mantissa, exponent = abs(found).man_exp
        return int(reals.sign(found)) * int(mantissa) * fmpq(2) ** int(exponent)
