"""Shows that a polynomial is zero, where its normal form is not yet 0.

    1 / (n - 1) - 1 / n - 1 / (n * (n - 1))  becomes  n - (n - 1) - 1,  which is 0

Denominators are cleared only in a case in which they are not 0, and each other case must hold
too. A premise eliminates a symbol only if its coefficient is a number.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from estimata.symbolic.algebra.guards import branches
from estimata.symbolic.algebra.inverses import clear_denominators, reciprocal
from estimata.symbolic.algebra.polynomials import (
    UNIT,
    Algebra,
    Hazard,
    Poly,
    Word,
    accumulate,
    by_power,
    of_mono,
    of_word,
    scale,
    subtract,
)
from estimata.symbolic.algebra.roots import Roots
from estimata.symbolic.inequalities.certificates import multiples, weights

_MOST_TERMS = 40


def is_zero(
    algebra: Algebra, roots: Roots, poly: Poly, safe: frozenset[Hazard], equations: Sequence[Poly]
) -> bool:
    """`equations` are polynomials that the premises make zero."""
    for count, branch in enumerate(branches(algebra, poly, safe)):
        algebra.used["the value 0 of an empty sum"] += bool(count)
        rest = branch.poly
        for _ in range(2):  # the square of a root may hold a denominator, and the reverse
            rest, factors = clear_denominators(algebra, rest)
            algebra.used["common denominators"] += bool(factors)
            rest = roots.reduced(rest)
        for equation in equations if rest else ():
            rest = _eliminated(algebra, rest, equation)
        if rest and not any(_follows_from_inverses(algebra, p) for p in _multiples(algebra, rest)):
            return False
    return True


def _eliminated(algebra: Algebra, poly: Poly, equation: Poly) -> Poly:
    """Solve the equation for its last atom that has a number as its coefficient."""
    if any(word for _, word in equation):
        return _vector_eliminated(algebra, poly, equation)
    for atom in reversed([*algebra.atoms_in(equation)]):
        powers = by_power(equation, atom.id)
        if powers.keys() <= {0, 1} and [*powers.get(1, {})] == [((), ())] and not atom.indicator:
            value = algebra.times(reciprocal(algebra, powers[1]), scale(powers.get(0, {}), -1))
            least = min(*by_power(poly, atom.id), 0) if poly else 0
            raised = algebra.times(poly, algebra.power(algebra.of(atom), -least))
            algebra.used["an equation among the premises"] += 1
            return clear_denominators(algebra, algebra.substituted(raised, atom.id, value))[0]
    return poly


def _vector_eliminated(algebra: Algebra, poly: Poly, equation: Poly) -> Poly:
    """Likewise for its last vector that is a term by itself, in products and inner products."""
    alone = [word for mono, word in equation if not mono and len(word) == 1]
    alone = [w for w in alone if sum(w[0][0] in dict(word) for _, word in equation) == 1]
    if not alone:
        return poly
    ((index, turned),) = chosen = max(alone)
    value = subtract(of_word(chosen), scale(equation, 1 / Fraction(equation[(), chosen])))

    def product(word: Word) -> Poly:
        own = (value if t == turned else algebra.transpose(value) for a, t in word if a == index)
        return algebra.times(UNIT, *(next(own) if f[0] == index else of_word([f]) for f in word))

    found: Poly = {}
    for (mono, word), number in poly.items():
        dots = [(a, e) for a, e in mono if e > 0 and algebra.atoms[a].kind == "dot"]
        opened = (algebra.power(product(algebra.atoms[a].payload), e) for a, e in dots)
        rest = of_mono(item for item in mono if item not in dots)
        accumulate(found, algebra.times(rest, *opened, product(word)), number)
    algebra.used["the equation that a root solves"] += found != poly
    return found


def _multiples(algebra: Algebra, poly: Poly) -> Iterator[Poly]:
    """A matrix is zero if its product with an invertible one is."""
    yield poly
    word = max((word for _, word in poly), key=len)
    for atom in algebra.atoms_in(poly) if word and len(poly) <= _MOST_TERMS else ():
        if atom.kind == "inverse" and atom.rows == algebra.rows(word[0]):
            yield algebra.times(atom.payload, poly)
        if atom.kind == "inverse" and atom.cols == algebra.cols(word[-1]):
            yield algebra.times(poly, atom.payload)


def _follows_from_inverses(algebra: Algebra, poly: Poly) -> bool:
    """The rewriting rules use inv(M) M = 1 for one term of M. This tries it for the others."""
    if not poly:
        return True
    relations = [r for r in _relations(algebra, poly) if r] if len(poly) <= _MOST_TERMS else []
    if not relations:
        return False
    relations += [r for first in relations[:_MOST_TERMS] for r in _relations(algebra, first) if r]
    found = multiples(algebra, poly, relations, lambda mono: all(e > 0 for _, e in mono))
    columns = [scale(each.poly, sign) for each in found for sign in (1, -1)]
    follows = weights(algebra, poly, columns) is not None
    algebra.used["inv(A) @ A = 1"] += follows
    return follows


def _relations(algebra: Algebra, poly: Poly) -> Iterator[Poly]:
    dots = [atom.payload for atom in algebra.atoms_in(poly) if atom.kind == "dot"]
    for original in dict.fromkeys([*(word for _, word in poly), *dots]):
        for flipped, word in enumerate((original, algebra.flip(original))):
            for at, (index, transposed) in enumerate(word):
                if (atom := algebra.atoms[index]).kind != "inverse":
                    continue
                matrix = algebra.transpose(atom.payload) if transposed else atom.payload
                left, right = word[:at], word[at + 1 :]
                for rest in {right[len(w) :] for _, w in matrix if w and right[: len(w)] == w}:
                    product = algebra.chain(word[: at + 1], algebra.chain(matrix, rest))
                    relation = subtract(product, algebra.chain(of_word(()), left + rest))
                    yield algebra.transpose(relation) if flipped else relation
