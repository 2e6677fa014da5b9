"""Shows that a polynomial cannot be negative, from the bounds of its atoms."""

from fractions import Fraction

from estimata.registry.language.tree import SCALAR
from estimata.symbolic.prover.algebra import UNIT, Algebra, Poly, accumulate, add, of_mono, scale
from estimata.symbolic.prover.bounds import Bounds, Interval
from estimata.symbolic.prover.division import clear_denominators


class Signs:
    def __init__(self, algebra: Algebra, bounds: Bounds) -> None:
        self._algebra, self._bounds = algebra, bounds

    def _interval(self, index: int) -> Interval:
        atom = self._algebra.atoms[index]
        if atom.node is not None and atom.node.shape == SCALAR:
            return self._bounds.of(atom.node)
        return Interval(0) if atom.positive or atom.indicator else Interval()

    def non_negative(self, poly: Poly, *, strictly: bool = False) -> bool:
        poly, factors = clear_denominators(self._algebra, poly)
        divisors = {a: 0 for mono, _ in poly for a, exponent in mono if exponent < 0}
        for index in divisors:
            power = -min(dict(mono).get(index, 0) for mono, _ in poly)
            power += power % 2 if self._interval(index).low < 0 else 0
            poly = self._algebra.times(poly, of_mono([(index, power)]))
        for factor in factors:
            # An even number of equal factors is positive, whatever their sign.
            if factors.count(factor) % 2 and not self.non_negative(factor):
                if not self.non_negative(scale(factor, -1)):
                    return False
                poly = scale(poly, -1)
        shifted = self._from_lower_bounds(poly)
        for (mono, _), value in shifted.items():
            unsigned = (e for a, e in mono if isinstance(self._interval(a).low, float))
            if value < 0 or any(exponent % 2 for exponent in unsigned):
                return False
        return not strictly or any(all(self._is_above(a) for a, _ in mono) for mono, _ in shifted)

    def _is_above(self, index: int) -> bool:
        node = self._algebra.atoms[index].node
        bounded = not isinstance(self._interval(index).low, float)
        return bounded and node is not None and self._bounds.exceeds_low(node)

    def _from_lower_bounds(self, poly: Poly) -> Poly:
        """Write each bounded atom as its lower bound plus a rest, and reuse it for that rest."""
        shifted: Poly = {}
        for (mono, _), value in poly.items():
            product = UNIT
            for index, exponent in mono:
                low = self._interval(index).low
                start = {} if isinstance(low, float) else scale(UNIT, Fraction(low))
                product = self._algebra.times(
                    product, *[add(start, of_mono([(index, 1)]))] * exponent
                )
            accumulate(shifted, product, value)
        return shifted
