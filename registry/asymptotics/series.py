"""PowerSeries in the root of K, whose coefficients are trees and are worked out when asked for.

    1 / (K n - 1)  becomes  K**-1 / n + K**-2 / n**2 + ...

An order counts halves, so K has the order 2. What follows the term of order k is O_p of the order
k - 1. A divisor, a root or a comparison needs the first coefficient that is not always 0, which a
`Judge` tells. Where it cannot be found, or the next term is not known, there is `NoLimit`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from estimata.registry.errors import NoLimit
from estimata.registry.language.equations import root_of
from estimata.registry.language.rewrite import substitute, tidy, times, total
from estimata.registry.language.shapes import SCALAR, Shape
from estimata.registry.language.tree import (
    Node,
    Variable,
    constant,
    is_constant,
    make,
    variable,
    zero,
)

K, ENDLESS = 2, -(10**6)
# So many terms may cancel, in halves: enough for the square of a deletion's change.
DEEPEST = 8
# It is taken as a number, which is sound in a term that a power of K outweighs.
LOG_K = Variable("_log_K", kind="deviation")
_ONE = constant(1)


class Unknown(NamedTuple):
    """Of an equation: the symbol that stands for it in a series, and the one that was declared."""

    trial: Variable
    declared: Variable


class Judge:
    """Knows which coefficients are 0. This one knows only those that are written as 0."""

    def vanishes(self, node: Node, *, needed: bool) -> bool:
        """In every population. Unless that is `needed`, it says so only with a proof."""
        return is_constant(node, 0)

    def divides_by(self, node: Node, *, exactly: bool) -> None:
        """Is told that what follows holds only where this leading coefficient is not 0."""

    def closed_form(self, expectation: Node) -> Node:
        raise NoLimit("an expectation over a sample that grows has no closed form here")

    def without_expectations(self, node: Node) -> Node:
        """As far as they have closed forms."""
        return node

    def root(self, function: Node, slopes: Node, unknown: Unknown) -> Node:
        """In the declared symbol, unless the function has that in another meaning."""
        trial, declared = unknown
        if any(part.data == declared for arg in (function, slopes) for part in arg.walk()):
            return root_of(function, slopes, trial)
        names = {variable(trial): variable(declared)}
        return root_of(substitute(function, names), substitute(slopes, names), declared)


class PowerSeries:
    """No term lies above the order `top`, or below `last`."""

    def __init__(self, shape: Shape, top: int, last: int, at: Callable[[int], Node]) -> None:
        self.shape, self.top, self.last, self._at = shape, top, max(last, ENDLESS), at
        self._terms: dict[int, Node] = {}

    def at(self, order: int) -> Node:
        if not self.last <= order <= self.top:
            return zero(self.shape)
        if order not in self._terms:
            self._terms[order] = self._at(order)
        return self._terms[order]

    @property
    def is_zero(self) -> bool:
        return self.last > self.top

    @property
    def is_single(self) -> bool:
        return self.last == self.top

    def shifted(self, by: int) -> "PowerSeries":
        if self.is_zero:
            return self
        return PowerSeries(
            self.shape, self.top + by, _plus(self.last, by), lambda k: self.at(k - by)
        )

    def below(self, order: int) -> "PowerSeries":
        """From this order down."""
        own = PowerSeries(self.shape, min(order, self.top), self.last, self.at)
        return nothing(self.shape) if own.is_zero else own


def _plus(last: int, by: int) -> int:
    return ENDLESS if ENDLESS in (last, by) else last + by


def nothing(shape: Shape = SCALAR) -> PowerSeries:
    return PowerSeries(shape, ENDLESS, -ENDLESS, lambda _: zero(shape))


def single(node: Node, order: int = 0) -> PowerSeries:
    if is_constant(node, 0):
        return nothing(node.shape)
    return PowerSeries(node.shape, order, order, lambda _: node)


def linear(shape: Shape, apply: Callable[..., Node], *parts: PowerSeries) -> PowerSeries:
    """Of a function that is linear in all its arguments at once."""
    top, last = max(part.top for part in parts), min(part.last for part in parts)
    return PowerSeries(shape, top, last, lambda k: apply(*(part.at(k) for part in parts)))


def added(first: PowerSeries, second: PowerSeries, op: str = "+") -> PowerSeries:
    return linear(first.shape, lambda a, b: tidy(op, a, b), first, second)


def is_deviation(node: Node) -> bool:
    """Whether a coefficient stays random, however large the sample."""
    return any(symbol.kind == "deviation" and symbol != LOG_K for symbol in node.variables)


class Calculus:
    """The operations that need to know which coefficients are 0."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge

    def _term(self, series: PowerSeries, order: int) -> Node:
        node = series.at(order)
        return zero(node.shape) if self.judge.vanishes(node, needed=False) else node

    def trimmed(self, series: PowerSeries) -> PowerSeries:
        """Without the leading terms that are always 0."""
        for order in range(series.top, series.top - DEEPEST - 1, -1):
            if order < series.last:
                return nothing(series.shape)
            if not self.judge.vanishes(series.at(order), needed=True):
                return series.below(order)
        raise NoLimit(f"its terms cancel through {DEEPEST // K} powers of the size")

    def rough(self, series: PowerSeries, known: int, what: str) -> PowerSeries:
        """Only so many orders are known, from its leading one down."""
        series = self.trimmed(series)

        def at(order: int) -> Node:
            if order <= series.top - known:
                raise NoLimit(f"leading terms cancel, and the next one of {what} is not known")
            return series.at(order)

        return series if series.is_zero else PowerSeries(series.shape, series.top, ENDLESS, at)

    def product(self, first: PowerSeries, second: PowerSeries, op: str = "*") -> PowerSeries:
        shape = make(op, zero(first.shape), zero(second.shape)).shape
        if first.is_zero or second.is_zero:
            return nothing(shape)

        def at(order: int) -> Node:
            left, right = first.top, second.top
            # A factor whose leading terms vanish spares the other its later ones.
            while left + right > order:
                if is_constant(self._term(first, left), 0):
                    left -= 1
                elif is_constant(self._term(second, right), 0):
                    right -= 1
                else:
                    break
            if left + right == order:
                return tidy(op, first.at(left), second.at(right))
            orders = range(min(left, order - second.last), max(order - right, first.last) - 1, -1)
            terms = (tidy(op, self._term(first, k), self._term(second, order - k)) for k in orders)
            return total([zero(shape), *terms])

        return PowerSeries(shape, first.top + second.top, _plus(first.last, second.last), at)

    def _leading(self, series: PowerSeries) -> PowerSeries:
        """Of what is divided by, or whose root or logarithm is taken."""
        series = self.trimmed(series)
        if series.is_zero:
            raise NoLimit("a divisor is always 0")
        if LOG_K in series.at(series.top).variables:
            raise NoLimit("a logarithm that grows has no rule in a divisor or a function")
        self.judge.divides_by(series.at(series.top), exactly=series.is_single)
        return series

    def quotient(self, above: PowerSeries, below: PowerSeries) -> PowerSeries:
        below = self._leading(below)
        return self._solved(above, below, lambda rest: tidy("/", rest, below.at(below.top)))

    def inverse(self, matrix: PowerSeries) -> PowerSeries:
        matrix = self._leading(matrix)
        first = make("inv", matrix.at(matrix.top))
        unit = _ONE if first.shape == SCALAR else make("identity", data=first.shape)
        return self._solved(single(unit), matrix, lambda r: first if r is unit else times(first, r))

    def _solved(
        self, above: PowerSeries, below: PowerSeries, divide: Callable[[Node], Node]
    ) -> PowerSeries:
        """The series q with below * q = above, term by term."""
        if above.is_zero:
            return above
        top = above.top - below.top

        def at(order: int) -> Node:
            rest = above.at(order + below.top)
            for known in range(order + 1, min(top, order + below.top - below.last) + 1):
                if not is_constant(own := self._term(found, known), 0):
                    rest = tidy("-", rest, times(self._term(below, order + below.top - known), own))
            return divide(rest)

        last = _plus(above.last, -below.top) if below.is_single else ENDLESS
        found = PowerSeries(above.shape, top, last, at)
        return found

    def whole_power(self, base: PowerSeries, exponent: int) -> PowerSeries:
        base = self._leading(base) if exponent < 0 else base
        if base.is_zero or not exponent:
            return base if exponent else single(_ONE)
        factor = base if exponent > 0 else self.inverse(base)
        found = factor
        for _ in range(abs(exponent) - 1):
            found = self.product(found, factor)

        def at(order: int) -> Node:
            if order == found.top:
                return tidy("integer_power", base.at(base.top), data=exponent)
            return found.at(order)

        return PowerSeries(SCALAR, found.top, found.last, at)

    def _composed(self, series: PowerSeries, slope: Callable[[int], Node]) -> PowerSeries:
        """f of a series of the order 0 or less, from f's derivatives at its limit."""
        rest = series.below(-1)
        powers = [single(_ONE)]

        def terms(order: int) -> Iterator[Node]:
            for count in range(1, -order + 1):
                powers.extend([self.product(powers[-1], rest)] * (count == len(powers)))
                scale = constant(Fraction(1, math.factorial(count)))
                yield times(scale, slope(count), self._term(powers[count], order))

        last = 0 if rest.is_zero else ENDLESS
        return PowerSeries(SCALAR, 0, last, lambda k: total(terms(k)) if k else slope(0))

    def power(self, base: PowerSeries, exponent: Node, *, as_root: bool = False) -> PowerSeries:
        if (base := self.trimmed(base)).is_zero:
            return single(make("power", constant(0), exponent))
        base = base if base.is_single else self._leading(base)
        number = exponent.args[0] if exponent.op == "neg" else exponent
        order = (
            number.data * base.top if number.op == "constant" else Fraction(1, 3) * bool(base.top)
        )
        if order.denominator != 1:
            raise NoLimit("such a power of a term that grows or shrinks has no rule")
        at = base.at(base.top)
        value = make("function", at, data="sqrt") if as_root else make("power", at, exponent)

        def slope(count: int) -> Node:
            falling = (tidy("-", exponent, constant(k)) for k in range(count))
            below = tidy("integer_power", at, data=count) if count else _ONE
            return tidy("/", times(*falling, value), below)

        sign = -1 if exponent.op == "neg" else 1
        return self._composed(base.shifted(-base.top), slope).shifted(sign * int(order))

    def logarithm(self, series: PowerSeries) -> PowerSeries:
        series = self._leading(series)
        at = series.at(series.top)

        def slope(count: int) -> Node:
            if not count:
                growth = times(constant(Fraction(series.top, K)), variable(LOG_K))
                return tidy("+", make("function", at, data="log"), growth)
            size = constant((-1) ** (count - 1) * math.factorial(count - 1))
            return make("/", size, tidy("integer_power", at, data=count))

        return self._composed(series.shifted(-series.top), slope)

    def entire(self, name: str, series: PowerSeries) -> PowerSeries:
        """Of exp, sin or cos."""
        if any(
            not self.judge.vanishes(series.at(k), needed=True) for k in range(series.top, 0, -1)
        ):
            raise NoLimit(f"{name} of a term that grows has no rule")
        if LOG_K in (at := series.at(0)).variables:
            raise NoLimit("a logarithm that grows has no rule in a divisor or a function")

        def slope(count: int) -> Node:
            if name == "exp":
                return make("function", at, data=name)
            turns = count + (name == "cos")
            wave = make("function", at, data="cos" if turns % 2 else "sin")
            return make("neg", wave) if turns % 4 > 1 else wave

        return self._composed(series, slope)

    def terms_of(self, series: PowerSeries) -> Sequence[Node] | None:
        """All that are not 0, if they are few and none of them is random."""
        if series.top - series.last > DEEPEST:
            return None
        found = [self._term(series, k) for k in range(series.top, series.last - 1, -1)]
        found = [node for node in found if not is_constant(node, 0)]
        return None if any(v.kind == "deviation" for n in found for v in n.variables) else found

    def compared(self, relation: str, left: PowerSeries, right: PowerSeries) -> Node:
        """The indicator, which no longer changes from some K on."""
        gap = added(left, right, "-")
        if gap.is_single:
            return tidy("compare", left.at(gap.top), right.at(gap.top), data=relation)
        if (terms := self.terms_of(gap)) is None:
            if not (gap := self.trimmed(gap)).is_zero:
                # At a tie the remainder would decide.
                order = self._leading(gap).top
                return tidy("compare", left.at(order), right.at(order), data=relation)
            terms = []
        found, strict = constant("=" in relation), relation.replace("=", "")
        for term in reversed(terms):
            ahead = tidy("compare", term, constant(0), data=strict) if strict else constant(0)
            if is_constant(found, 1):
                found = tidy("compare", term, constant(0), data=f"{strict or '='}=")
            elif is_constant(found, 0):
                found = ahead
            else:
                either = tidy(
                    "+", ahead, times(make("compare", term, constant(0), data="=="), found)
                )
                found = make("compare", either, constant(0), data=">")
        return found
