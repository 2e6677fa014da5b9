"""The fast paths of the algebra, held to their plain definitions."""

import random
from fractions import Fraction

import pytest

from estimata.registry.work import Budget
from estimata.symbolic.algebra.polynomials import Algebra, add, of_mono, scale
from estimata.symbolic.inequalities.certificates import weights


def algebra_of_six():
    """Atoms 3 and 4 are indicators, of which 4 implies 3, and 5 is a vector."""
    algebra = Algebra(10**9, Budget(10**9))
    for index in range(3):
        algebra.atom("variable", index)
    algebra.atom("variable", 3, indicator=True)
    algebra.atom("variable", 4, indicator=True, implies=frozenset([3]))
    algebra.atom("variable", 5, rows="p")
    return algebra


def polynomial(source, words):
    def term():
        mono = [(a, e) for a in range(3) if (e := source.randint(-2, 2))]
        mono += source.choice([[], [(3, 1)], [(4, 1)]])
        return {
            (tuple(mono), source.choice(words)): Fraction(
                source.randint(1, 3), source.choice([1, -2])
            )
        }

    return add(*(term() for _ in range(14)))


@pytest.mark.parametrize("seed", range(20))
def test_a_long_product_is_the_sum_of_the_products_of_its_terms(seed):
    source, algebra = random.Random(seed), algebra_of_six()
    first, second = polynomial(source, [()]), polynomial(source, [(), ((5, False),)])
    singly = (algebra.times({a: x}, {b: y}) for a, x in first.items() for b, y in second.items())
    assert algebra.times(first, second) == algebra.times(second, first) == add(*singly)


def test_a_certificate_may_need_columns_whose_other_terms_cancel():
    x, y, z = (of_mono([(index, 1)]) for index in range(3))
    columns = [add(x, z), add(x, y), scale(y, -2)]
    assert weights(algebra_of_six(), x, columns) == {1: 1, 2: Fraction(1, 2)}
    assert weights(algebra_of_six(), x, columns[:2]) is None
