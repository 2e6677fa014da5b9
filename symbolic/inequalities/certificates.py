"""Writes a polynomial as a non-negative combination of multiples of others.

    0 <= x**2 + 2 * y**2 - 2 * x * y  since it is  1 * (x - y)**2 + 1 * y**2

Floating point only proposes which multiples to use. Their weights are then solved exactly.

A multiple that shares no term with the goal, directly or through one other, is not tried.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from estimata.symbolic.algebra.inverses import clear_jointly
from estimata.symbolic.algebra.polynomials import Algebra, Mono, Poly, Term, Word, inverted, of_mono

_MOST_COLUMNS = 400


class Multiple(NamedTuple):
    source: int  # its place among the given polynomials
    factor: Mono
    poly: Poly


def multiples(
    algebra: Algebra, goal: Poly, given: Sequence[Poly], allowed: Callable[[Mono], bool]
) -> list[Multiple]:
    """Those that share a term with the goal, and then those that share one with these."""
    found: dict[tuple[int, Mono], Multiple] = {}
    seen, fresh = set(goal), list(goal)
    for _ in range(2):
        for at, mono, undo in _quotients(algebra, fresh, given):
            if len(found) == _MOST_COLUMNS:
                continue  # the rest still counts as work
            if (at, factor := algebra.merge(mono, undo)) not in found and allowed(factor):
                found[at, factor] = Multiple(at, factor, algebra.times(of_mono(factor), given[at]))
        fresh = list({t: 0 for each in found.values() for t in each.poly if t not in seen})
        seen.update(fresh)
    return list(found.values())


def _quotients(
    algebra: Algebra, terms: Sequence[Term], given: Sequence[Poly]
) -> Iterator[tuple[int, Mono, Mono]]:
    """Each as the place of a given polynomial, and two factors of what multiplies it."""
    yield from ((at, (), ()) for at in range(len(given)))
    atoms = algebra.atoms
    # The terms of the given polynomials, by the atoms that a term must have to be their multiple.
    divisors: dict[tuple[frozenset[int], Word], list[tuple[int, Mono]]] = {}
    for at, poly in enumerate(given):
        for other, word in poly:
            plain = tuple(item for item in other if not atoms[item[0]].indicator)
            needed = frozenset(a for a, e in plain if e > 0 and not atoms[a].counts)
            divisors.setdefault((needed, word), []).append((at, inverted(plain)))
    for mono, word in terms:
        own = {index for index, _ in mono}
        algebra.spend(1 + len(divisors) // 20)
        for (needed, other_word), found in divisors.items():
            if needed <= own and word == other_word:
                algebra.spend(len(found))
                yield from ((at, mono, undo) for at, undo in found)


def weights(algebra: Algebra, goal: Poly, columns: Sequence[Poly]) -> dict[int, Fraction] | None:
    """Positive weights by which some of the columns add up to the goal."""
    import numpy as np
    from scipy.optimize import nnls

    (goal, *columns), _ = clear_jointly(algebra, [goal, *columns])
    rows = {term: at for at, term in enumerate({t: 0 for poly in columns for t in poly})}
    if not goal or not rows.keys() >= goal.keys():
        return None if goal else {}
    algebra.spend(len(rows) * len(columns) // 40)
    places = _usable(goal, columns)
    rows = {term: at for at, term in enumerate({t: 0 for at in places for t in columns[at]})}
    if not rows.keys() >= goal.keys():
        return None
    matrix = np.zeros((len(rows), len(places) + 1))
    for at, poly in enumerate((*(columns[place] for place in places), goal)):
        largest = max(max(poly.values()), -min(poly.values()))
        matrix[[rows[t] for t in poly], at] = [value / largest for value in poly.values()]
    try:
        proposed, distance = nnls(matrix[:, :-1], matrix[:, -1])
    except RuntimeError:
        return None
    chosen = [places[at] for at in np.flatnonzero(proposed > 1e-11)]
    return _solved(goal, {at: columns[at] for at in chosen}) if distance < 1e-7 else None


def _usable(goal: Poly, columns: Sequence[Poly]) -> list[int]:
    """A column has the weight 0 if no other can cancel a term of it that the goal lacks."""
    foreign = {
        at: {(term, value > 0) for term, value in poly.items() if term not in goal}
        for at, poly in enumerate(columns)
        if poly
    }
    while True:
        cancelled = {(term, not side) for own in foreign.values() for term, side in own}
        if len(kept := {at: own for at, own in foreign.items() if own <= cancelled}) == len(
            foreign
        ):
            return [*kept]
        foreign = kept


def _solved(goal: Poly, columns: dict[int, Poly]) -> dict[int, Fraction] | None:
    polys = [*columns.values(), goal]
    terms = {term for poly in polys for term in poly}
    cells = [[fmpq(*poly.get(term, 0).as_integer_ratio()) for poly in polys] for term in terms]
    reduced, rank = fmpq_mat(cells).rref()
    found, places = {}, list(columns)
    for row in reduced.table()[:rank]:
        pivot = next(at for at, value in enumerate(row) if value)
        if pivot == len(places) or row[-1] < 0:
            return None
        found[places[pivot]] = Fraction(int(row[-1].p), int(row[-1].q))
    return {at: weight for at, weight in found.items() if weight}
