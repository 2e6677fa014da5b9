"""Reciprocals of scalars, inverses of matrices, and the cancellations that they allow.

    inv(A + u @ v.T)  becomes  inv(A) - inv(A) @ u @ v.T @ inv(A) / (1 + v.T @ inv(A) @ u)

That needs inv(A) to be known to exist. Blocks are inverted by Schur complements only in a
semidefinite matrix, since the leading block of another may be singular.
"""

from fractions import Fraction

from estimata.registry.language.shapes import ONE
from estimata.symbolic.algebra.obstacles import GaveUp
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Algebra,
    Atom,
    Factor,
    Mono,
    Poly,
    Term,
    accumulate,
    add,
    by_power,
    frozen,
    inverted,
    of_mono,
    of_word,
    scale,
    subtract,
)

Blocks = list[list[Poly]]


class AlwaysZero(GaveUp):
    """A divisor has the normal form 0."""


def _content(algebra: Algebra, poly: Poly) -> tuple[Poly, Poly]:
    """Split off the factor that all terms share. Returns its reciprocal, and the rest."""
    if not poly:
        raise AlwaysZero("a divisor is always zero")
    exponents = [dict(mono) for mono, _ in poly]
    ids = dict.fromkeys(a for term in exponents for a in term)
    shared = {a: min([term.get(a, 0) for term in exponents]) for a in ids}
    ordered = sorted(shared.items())
    rest: Poly = {}
    for ((_, word), value), own in zip(poly.items(), exponents, strict=True):
        left = ((a, own.get(a, 0) - least) for a, least in ordered)
        rest[tuple(item for item in left if item[1]), word] = value
    leading = Fraction(rest[min(rest)])
    reciprocal = scale(UNIT, 1 / leading)
    for index, exponent in shared.items():
        atom = algebra.atoms[index]
        if atom.kind == "reciprocal":
            reciprocal = algebra.times(reciprocal, *[atom.payload] * exponent)
        elif exponent and not atom.indicator:  # an indicator that divides is 1
            reciprocal = algebra.times(reciprocal, of_mono([(index, -exponent)]))
    return reciprocal, scale(rest, 1 / leading)


def clear_denominators(algebra: Algebra, poly: Poly) -> tuple[Poly, list[Poly]]:
    """The polynomial without reciprocals, and the non-zero factors that it was multiplied by."""
    (cleared,), factors = clear_jointly(algebra, [poly])
    return cleared, factors


def clear_jointly(algebra: Algebra, polys: list[Poly]) -> tuple[list[Poly], list[Poly]]:
    factors: list[Poly] = []
    while reciprocals := [atom for atom in algebra.atoms_in(*polys) if atom.kind == "reciprocal"]:
        atom = reciprocals[-1]
        split = [by_power(poly, atom.id) for poly in polys]
        polys = [powers.get(0, {}) for powers in split]
        for power in range(1, max(k for powers in split for k in powers) + 1):
            polys = [
                add(algebra.times(poly, atom.payload), powers.get(power, {}))
                for poly, powers in zip(polys, split, strict=True)
            ]
            factors.append(atom.payload)
    return polys, factors


def reciprocal(algebra: Algebra, poly: Poly) -> Poly:
    numerator, denominators = clear_denominators(algebra, poly)
    outer, rest = _content(algebra, numerator)
    result = algebra.times(outer, *denominators)
    if rest == UNIT:
        return result
    atom = algebra.partial_atom("reciprocal", frozen(rest), rest, **algebra.inherited(rest))
    return algebra.times(result, algebra.of(atom))


def cancel_within_sum(algebra: Algebra, poly: Poly, per: int) -> Poly:
    """Use u P = 1 on a summand, where the denominator P cannot be cleared from outside."""
    for atom in reversed([*algebra.atoms_in(poly)]):
        if atom.kind == "reciprocal" and atom.depth > per and (rule := _rule(algebra, atom, per)):
            poly = _partial_fractions(algebra, _apply(algebra, poly, *rule), atom, per)
    return poly


def _partial_fractions(algebra: Algebra, poly: Poly, atom: Atom, per: int) -> Poly:
    """With u = 1 / (a + b x), write u / x as (1 / x - b u) / a. Parameters in a must be free."""
    own = [other for other in algebra.atoms_in(atom.payload) if other.depth > per]
    powers = by_power(atom.payload, index := own[0].id)
    if own[1:] or powers.keys() != {0, 1} or not all(a.free for a in algebra.atoms_in(powers[0])):
        return poly
    if not any(dict(mono).get(index, 0) < 0 < dict(mono).get(atom.id, 0) for mono, _ in poly):
        return poly
    slope = algebra.times(powers[1], algebra.of(own[0]))
    right = subtract(of_mono([(atom.id, -1)]), slope)
    right = algebra.times(right, reciprocal(algebra, powers[0]))
    done: Poly = {}
    while poly:
        ready = {
            t: v
            for t, v in poly.items()
            if dict(t[0]).get(index, 0) < 0 < dict(t[0]).get(atom.id, 0)
        }
        accumulate(done, subtract(poly, ready))
        poly = algebra.times(ready, right)
    return done


def _rule(algebra: Algebra, atom: Atom, per: int) -> tuple[Mono, Poly] | None:
    """The leading monomial of u P, and what u P = 1 makes it equal to."""

    def bound(term: Term) -> Mono:
        return tuple(item for item in term[0] if algebra.atoms[item[0]].depth > per)

    def order(term: Term) -> tuple[int, Mono]:
        return sum(exponent for _, exponent in bound(term)), bound(term)[::-1]

    lead = max(atom.payload, key=order)
    shared = [item for item in lead[0] if item not in bound(lead)]
    if (
        sum(bound(term) == bound(lead) for term in atom.payload) > 1
        or not all(algebra.atoms[index].free for index, _ in shared)
        or any(other.indicator for other in algebra.atoms_in(atom.payload))
    ):
        return None
    others = {term: value for term, value in atom.payload.items() if term != lead}
    right = subtract(UNIT, algebra.times(algebra.of(atom), others))
    right = algebra.times(right, of_mono((index, -exponent) for index, exponent in shared))
    return algebra.merge(bound(lead), ((atom.id, 1),)), scale(
        right, 1 / Fraction(atom.payload[lead])
    )


def _apply(algebra: Algebra, poly: Poly, left: Mono, right: Poly) -> Poly:
    done: Poly = {}
    divide = inverted(left)
    while poly:
        pending: Poly = {}
        for (mono, word), value in poly.items():
            exponents = dict(mono)
            if all(exponents.get(index, 0) >= exponent for index, exponent in left):
                algebra.used["cancelling inside a sum"] += 1
                quotient = {(algebra.merge(mono, divide), word): value}
                accumulate(pending, algebra.times(quotient, right))
            else:
                accumulate(done, {(mono, word): value})
        poly = pending
    return done


def inverse(algebra: Algebra, poly: Poly, dimension: str) -> Poly:
    if dimension == ONE:
        return reciprocal(algebra, poly)
    outer, rest = _content(algebra, poly)
    words = [word for _, word in rest]
    if not any(words):
        return algebra.times(outer, reciprocal(algebra, rest))
    if (
        len(rest) == len(words[0]) == 1
        and (atom := algebra.atoms[words[0][0][0]]).kind == "inverse"
    ):
        matrix = algebra.transpose(atom.payload) if words[0][0][1] else atom.payload
        return algebra.times(outer, matrix)
    for end, others in ((0, slice(1, None)), (-1, slice(None, -1))):
        shared = words[0][end] if words[0] else None
        if shared is None or algebra.rows(shared) != algebra.cols(shared) or len(words[0]) == 1:
            continue
        if all(word and word[end] == shared for word in words):
            # A product of square matrices is invertible only if each of them is.
            algebra.used["the inverse of a product"] += 1
            remainder = {(mono, word[others]): value for (mono, word), value in rest.items()}
            pair = [inverse(algebra, p, dimension) for p in (remainder, of_word([shared]))]
            return algebra.times(outer, *(pair if end == 0 else pair[::-1]))
    updated = _rank_one_update(algebra, rest, dimension)
    return algebra.times(outer, updated or _inverse_atom(algebra, rest, dimension))


def _rank_one_update(algebra: Algebra, matrix: Poly, dimension: str) -> Poly | None:
    """The inverse of c A + u v', from that of A. As both exist, 1 + v' inv(c A) u is not zero."""
    for known in algebra.atoms:
        if known.kind != "inverse" or known.rows != dimension or known.id not in algebra.safe:
            continue
        (base, base_word), base_value = max(known.payload.items(), key=lambda t: -len(t[0][1]))
        for (mono, word), value in matrix.items():
            ratio = algebra.merge(mono, inverted(base))
            undo: Poly = {(inverted(ratio), ()): Fraction(base_value) / value}
            if word != base_word or not _is_unit(algebra, ratio):
                continue
            if pair := _outer_product(
                algebra, subtract(algebra.times(undo, matrix), known.payload)
            ):
                algebra.used["the inverse of a rank-one update (Sherman and Morrison)"] += 1
                old = algebra.of(known)
                column, row = algebra.times(old, pair[0]), algebra.times(pair[1], old)
                share = reciprocal(algebra, add(UNIT, algebra.times(row, pair[0])))
                return algebra.times(undo, subtract(old, algebra.times(share, column, row)))
    return None


def _is_unit(algebra: Algebra, mono: Mono) -> bool:
    atoms = [algebra.atoms[index] for index, _ in mono]
    return all(
        (atom.positive or ~atom.id in algebra.safe) and atom.kind != "reciprocal" for atom in atoms
    )


def _outer_product(algebra: Algebra, matrix: Poly) -> tuple[Poly, Poly] | None:
    """A column and a row whose product is the matrix."""
    pieces = []
    for (mono, word), value in matrix.items():
        cut = next((at + 1 for at, factor in enumerate(word) if algebra.cols(factor) == ONE), None)
        if cut is None:
            return None
        pieces.append((mono, word[:cut], word[cut:], value))
    for pivot, first, last, size in pieces:
        column: Poly = {(m, left): v for m, left, right, v in pieces if right == last}
        if len({right for _, _, right, _ in pieces}) == 1:
            return column, of_word(last)
        row: Poly = {
            (m, right): Fraction(v) / size for m, left, right, v in pieces if left == first
        }
        if len({left for _, left, _, _ in pieces}) == 1:
            return scale(of_word(first), size), row
        row = algebra.times(of_mono(inverted(pivot)), row)
        if _is_unit(algebra, pivot) and algebra.times(column, row) == matrix:
            return column, row
    return None


def _inverse_atom(algebra: Algebra, matrix: Poly, dimension: str) -> Poly:
    transposed = algebra.transpose(matrix)
    if known := algebra.find("inverse", frozen(matrix)):
        return algebra.of(known)
    if known := algebra.find("inverse", frozen(transposed)):
        return algebra.transpose(algebra.of(known))
    facts = algebra.inherited(matrix) | {"symmetric": transposed == matrix}
    facts |= {"rows": dimension, "cols": dimension}
    atom = algebra.partial_atom("inverse", frozen(matrix), matrix, **facts)
    reason = "inv(A) @ A = 1"
    _solve(algebra, (atom.id, False), matrix, UNIT, reason)
    _solve(algebra, algebra.flip(((atom.id, False),))[0], transposed, UNIT, reason)
    for witness in [w for w in algebra.atoms if w.kind == "witness" and w.rows == dimension]:
        image = algebra.times(matrix, algebra.of(witness))
        reason = "the premise on what the regressors span"
        _solve(algebra, (atom.id, False), image, algebra.of(witness), reason)
    return algebra.of(atom)


def _solve(algebra: Algebra, inverse_: Factor, poly: Poly, result: Poly, reason: str) -> None:
    """From inverse_ @ poly == result, a rule for a term of poly that is one atom used once."""
    for (mono, word), value in poly.items():
        rest = {term: other for term, other in poly.items() if term != (mono, word)}
        if len(word) != 1 or any(atom.id == word[0][0] for atom in algebra.atoms_in(rest)):
            continue
        # The coefficient must be known to be non-zero: a number, or what the statement divides by.
        if all(exponent < 0 for _, exponent in mono):
            right = subtract(result, algebra.times(of_word([inverse_]), rest))
            undo: Poly = {(inverted(mono), ()): 1 / Fraction(value)}
            algebra.add_rule(inverse_, word[0], algebra.times(undo, right), reason)
            return


def multiply(algebra: Algebra, left: Blocks, right: Blocks) -> Blocks:
    columns = list(zip(*right, strict=True))
    return [[add(*map(algebra.times, row, column)) for column in columns] for row in left]


def block_inverse(algebra: Algebra, matrix: Blocks, dimensions: list[str]) -> Blocks:
    """By the Schur complement. The caller must know that the leading blocks are invertible."""
    if len(matrix) == 1:
        return [[inverse(algebra, matrix[0][0], dimensions[0])]]
    algebra.used["the Schur complement of a positive definite matrix"] += 1
    leading = block_inverse(algebra, [row[:-1] for row in matrix[:-1]], dimensions[:-1])
    column = multiply(algebra, leading, [row[-1:] for row in matrix[:-1]])
    row = multiply(algebra, [matrix[-1][:-1]], leading)
    complement = subtract(matrix[-1][-1], multiply(algebra, [matrix[-1][:-1]], column)[0][0])
    corner = inverse(algebra, complement, dimensions[-1])
    right = [algebra.times(block, corner) for (block,) in column]
    top = [
        [
            *(add(a, algebra.times(side, b)) for a, b in zip(line, row[0], strict=True)),
            scale(side, -1),
        ]
        for line, side in zip(leading, right, strict=True)
    ]
    return [*top, [*(scale(algebra.times(corner, block), -1) for block in row[0]), corner]]
