"""Factors of a scalar polynomial, by FLINT."""

import operator
from fractions import Fraction
from functools import lru_cache
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

from estimata.symbolic.algebra.polynomials import Poly, scale


@lru_cache(maxsize=2048)
def _factors(ring: Any, terms: tuple[tuple[tuple[int, ...], Any], ...]) -> Any:
    """The same sizes recur in one proof after another, under other numbers of their atoms."""
    number, found = ring.from_dict(dict(terms)).factor()
    # FLINT's own order changes with its version, and would show in derived formulas.
    return number, sorted(found, key=lambda own: (len(own[0]), str(own[0])))


def factored(poly: Poly) -> tuple[Fraction, list[tuple[Poly, int]]]:
    """A number, and irreducible factors with their exponents. An atom's may be negative."""
    ids = sorted({index for mono, _ in poly for index, _ in mono})
    if not ids:
        return Fraction(poly.get(((), ()), 0)), []
    nothing = dict.fromkeys(ids, 0)
    rows = [(nothing | dict(mono)).values() for mono, _ in poly]
    least = [min(column) for column in zip(*rows, strict=True)]
    ring = fmpq_mpoly_ctx.get(("x", len(ids)), "lex")
    shifted = (tuple(map(operator.sub, row, least)) for row in rows)
    values = (fmpq(*value.as_integer_ratio()) for value in poly.values())
    number, found = _factors(ring, tuple(zip(shifted, values, strict=True)))
    factors: list[tuple[Poly, int]] = [
        ({(((index, 1),), ()): 1}, low) for index, low in zip(ids, least, strict=True) if low
    ]
    for factor, exponent in found:
        terms: Poly = {
            (tuple((a, int(e)) for a, e in zip(ids, powers, strict=True) if e), ()): Fraction(
                int(value.p), int(value.q)
            )
            for powers, value in factor.to_dict().items()
        }
        factors.append((scale(terms, 1), int(exponent)))
    return Fraction(int(number.p), int(number.q)), factors
