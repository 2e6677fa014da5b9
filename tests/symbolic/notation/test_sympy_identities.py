"""SymPy alone confirms the proved identities, at small sizes and with the responses as symbols.

The budget is 400 distinct terms in a statement. It must be a polynomial in the responses, and
its premises must leave them free. Expectations, limits and integrals are left out. Each
inventory has two regressors; short statements and the partially exhaustive ones have three.
"""

from functools import cache
from itertools import count, islice
from math import prod

import pytest
import sympy
from notation_support import Arrays, Smallest

from estimata.registry.language.shapes import SCALAR
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.indices import indices_of
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import unfolder
from estimata.symbolic.notation.indexed_sympy import to_indexed
from estimata.symbolic.verdicts.trials import Trial, judge

BUDGET, WIDE, RESPONSES = 400, 50, ("y", "Y")
POLYNOMIAL = {
    "variable",
    "constant",
    "+",
    "-",
    "neg",
    "*",
    "@",
    "T",
    "sum",
    "stack",
    "block",
    "when",
}
POLYNOMIAL |= {"provided", "pairs", "other", "trace", "double_sum"}


def is_polynomial(node):
    """In the responses: nothing divides by one, or compares it."""
    holding = [own for own in node.walk() if any(v.name in RESPONSES for v in own.variables)]
    return all(
        own.op in POLYNOMIAL
        or (own.op == "integer_power" and own.data > 0)
        or (own.op == "/" and own.args[1] not in holding)
        for own in holding
    )


def identities():
    for family in load().families.values():
        for claim in family.claims.values():
            if claim.expect != "proved" or claim.only_if:
                continue
            own = state(family, claim.statement, claim.assume, claim.drop, claim.requires)
            fits = own.relation == "==" and len(own.nodes) <= BUDGET and not own.is_asymptotic
            fits &= not any(node.operator.binds for node in own.nodes)
            fits &= not any(v.name.startswith("_measure") for v in own.variables)
            fits &= not any(v.name in RESPONSES for node in own.premises for v in node.variables)
            if fits and is_polynomial(own.left) and is_polynomial(own.right):
                yield pytest.param(own, id=f"{family.name}-{claim.id}")


def written_out(form, arrays, ring):
    """Each Sum by its terms, in SymPy's ring of polynomials with rational coefficients."""
    cells, free = cache(arrays.cells), cache(lambda term: tuple(term.free_symbols & indices))
    indices = {own for own in form.atoms(sympy.Symbol) if own.is_integer}
    unknowns = dict(zip(map(str, ring.symbols), ring.gens, strict=True))

    def number(element):
        return ring.domain.to_sympy(element.LC if element else ring.domain.zero)

    def value(term, place):
        return known(term, tuple((own, place[own]) for own in free(term)))

    def total(body, limits, place):
        if not limits:
            return value(body, place)
        index, _, last = limits[-1]
        units = range(int(number(value(last, place))) + 1)
        return sum((total(body, limits[:-1], place | {index: k}) for k in units), ring.zero)

    @cache
    def known(term, pairs):
        place = dict(pairs)
        if term in place or term.is_Rational:
            return ring(place.get(term, term))
        if isinstance(term, sympy.Indexed | sympy.Symbol):
            name = getattr(term, "base", term).name
            at = tuple(int(number(value(own, place))) for own in getattr(term, "indices", ()))
            return unknowns.get(f"{name}{at}") or ring(sympy.Rational(cells(name)[at]))
        if isinstance(term, sympy.Sum):
            return total(term.function, term.limits, place)
        args = [value(arg, place) for arg in term.args]
        if term.is_Add:
            return sum(args, ring.zero)
        if term.is_Mul:
            return prod(args, start=ring.one)
        if term.is_Pow and term.exp.is_Integer and term.exp > 0:
            return args[0] ** int(term.exp)
        assert all(arg.is_ground for arg in args)
        return ring(term.func(*map(number, args)))

    return value


def gaps(statement, arrays):
    """The difference of the sides, in each element and unit."""
    family, case = statement.setting.family, arrays.case
    names = [
        f"{name}{at}" for name in RESPONSES if name in family.variables for at in arrays.cells(name)
    ]
    ring = sympy.ring([sympy.Symbol(name) for name in names], sympy.QQ)[0]
    sides = [
        to_indexed(side, family, case.dimensions) for side in (statement.left, statement.right)
    ]
    elements = [[side] if statement.left.shape == SCALAR else list(side) for side in sides]
    letters = [sympy.Symbol(own, integer=True) for own in indices_of(family).letters]
    depth = max(statement.left.depth, statement.right.depth)
    values = zip(
        *(arrays.exact.column(side, depth) for side in (statement.left, statement.right)),
        strict=True,
    )
    defined = [a is not None and b is not None for a, b in values]
    for left, right in zip(*elements, strict=True):
        value = written_out(sympy.Tuple(left, right), arrays, ring)
        for path, unit in arrays.units[depth].items():
            place = dict(zip(letters, path, strict=False))
            yield from [value(left, place) - value(right, place)] if defined[unit] else ()


def fitting(statement):
    """SymPy is given the symbols as observed, so that it applies the conditions itself."""
    wide = len(statement.nodes) < WIDE or all(
        f"{n}.partial" in statement.text for n in ("two", "three")
    )
    plain = unfolder(statement.setting.family)
    tables = (
        Arrays(Smallest(statement.setting, seed, wide=wide).case(), plain) for seed in count()
    )
    return (own for own in islice(tables, 60) if judge(statement, own.exact) is Trial.EXACT)


IDENTITIES = list(identities())


@pytest.mark.slow
@pytest.mark.parametrize("statement", IDENTITIES)
def test_sympy_confirms_the_identity(statement):
    found = list(gaps(statement, next(fitting(statement))))
    assert found and not any(found)


def test_the_partially_exhaustive_forms_are_among_them():
    texts = [own.values[0].text for own in IDENTITIES]
    assert any("two.partial" in text and "three.partial" in text for text in texts)
    assert len(texts) >= 100


def test_sympy_tells_a_misprint_from_the_identity():
    two, three = (f"multiphase.{phases}.partial.cluster.small" for phases in ("two", "three"))
    family = load().families["multiphase"]
    misprint = state(family, f"{two}.printed.estimate == {three}.estimate")
    cases = islice(fitting(state(family, f"{two}.estimate == {three}.estimate")), 5)
    assert any(any(gaps(misprint, arrays)) for arrays in cases)
