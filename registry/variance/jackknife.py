"""Variances for independent draws, from each unit's derivative and from its deletion.

    without a unit, R = sum(y, s) / sum(x, s)  changes by  -(y - R * x) / (sum(x, s) - x)

A deletion is an update of every sum. An inverse of outer products changes by one of rank one.

It does not apply with strata, without replacement, or where a deletion changes who is summed.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import cache
from itertools import pairwise

from estimata.registry.errors import FormulaError
from estimata.registry.language.common_factors import Canceller
from estimata.registry.language.derivative import matrix_product
from estimata.registry.language.rewrite import tidy, times, total
from estimata.registry.language.shapes import ONE
from estimata.registry.language.tree import WHOLE, Node, constant, is_constant, make, zero
from estimata.registry.variance.design_estimator import square
from estimata.registry.variance.stages import Sampling, Step
from estimata.registry.variance.sum_expansion import opened
from estimata.registry.variance.taylor_variables import slope

_ONE = constant(1)
# What a deletion leaves of a divisor counts as nothing below this share, where rounding rules.
_LEFT = constant(Fraction(1, 10**10))


def independent_draw(sampling: Sampling) -> Step | None:
    """The first draw, if its units are independent and alike."""
    first, *others = sampling.inside(None)
    return first if first.draw.kind.repeats and not (first.draw.per or others) else None


class Influence:
    """With `single_rows`, each drawn unit is known to hold one unit of the innermost level."""

    def __init__(self, root: Node, sampling: Sampling, *, single_rows: bool = False) -> None:
        if (first := independent_draw(sampling)) is None:
            raise FormulaError(
                "a deletion is defined here for points or draws with replacement, without strata. "
                "Take the linearised variance"
            )
        if root.depth:
            raise FormulaError("a deletion is defined here for one number of the whole sample")
        self._sampling, self._drawn = sampling, first.draw.depth
        self._degree = cache(self._find_degree)
        level = [step for step in sampling.steps if step.draw.depth == self._drawn]
        self._root = Canceller()(sampling.by_samples(root, level))
        used = [step for step in sampling.used(self._root) if step in level]
        self._chain = sampling.phases(first, used)
        self.phases = [step for step in self._chain if step in used]
        if self.phases and self._degree(self._root):
            raise FormulaError(
                "the estimate grows with the sample, so its units' derivatives are not centred. "
                "Divide its sums by the design's size, and not by a number"
            )
        innermost = len(sampling.family.levels)
        by_rows = all(n.data[0] == innermost for n in self._root.walk() if self._counts(n))
        self.depth = innermost if single_rows and by_rows else self._drawn

    def _counts(self, node: Node) -> bool:
        return any(step.draw.depth == self._drawn for step in self._sampling.owners(node))

    def _find_degree(self, node: Node) -> Fraction:
        """The power of k by which it changes if each drawn unit counts k times."""
        own = [] if node.operator.binds else [*map(self._degree, node.args)]
        match node.operator.name:
            case "sum" | "pairs" | "partners":
                return own[0] + self._counts(node) * (1 + (node.op == "pairs"))
            case "*" | "@":
                return own[0] + own[1]
            case "/":
                return own[0] - own[1]
            case "inv":
                return -own[0]
            case "sqrt":
                return own[0] / 2
            case "integer_power":
                return own[0] * int(node.data)
            case "compare" | "quantile":
                return Fraction(0)
        terms = zip(own, node.args, strict=False)
        return max((k for k, arg in terms if not is_constant(arg, 0)), default=Fraction(0))

    def derivative(self) -> Node:
        return slope(self._root, self.depth, self._counts)

    def variance(self, kind: str) -> Node:
        """The units of each deepest phase are summed apart, since each has fewer terms."""
        slopes, terms = self.derivative(), []
        if kind != "linearised":
            root = opened(
                self._root, self._drawn, lambda n: self._sampling.is_random(n, self._drawn)
            )
            root = Canceller()(root)
        for step, deeper in pairwise([*self.phases, None]):
            assert step is not None
            members = {s: int(s.draw in step.draw.chain) for s in self._chain}
            own = self._sampling.marked(slopes, members)
            if kind == "linearised":
                term = square(own)
            else:
                change = _Deletion(self, self._sampling, members).change(root)
                term = square(change) if kind == "jackknife" else tidy("neg", times(own, change))
            mask = times(step.member, make("-", _ONE, deeper.member) if deeper else _ONE)
            terms.append(tidy("sum", term, mask, data=(self.depth, WHOLE)))
        return total(terms)


def _unless_lost(after: Node, before: Node) -> Node:
    size, was = (make("function", node, data="abs") for node in (after, before))
    return times(after, make("compare", size, times(_LEFT, was), data=">"))


class _Deletion:
    """How much each statistic changes when one unit, of known phases, is left out."""

    def __init__(self, of: Influence, sampling: Sampling, members: Mapping[Step, int]) -> None:
        self._depth, self._sampling, self._members = of.depth, sampling, members
        self._drawn = next(iter(members)).draw.depth
        self.change = cache(self._change)

    def _after(self, node: Node) -> Node:
        return tidy("+", node, self.change(node))

    def _own(self, node: Node) -> tuple[Node, Node]:
        body, mask = (self._sampling.marked(arg, self._members) for arg in node.args)
        return body, mask

    def _change(self, node: Node) -> Node:
        if not self._sampling.is_random(node, self._drawn):
            return zero(node.shape)
        if node.op == "sum":
            return self._of_sum(node)
        changes = [self.change(arg) for arg in node.args]
        if all(is_constant(change, 0) for change in changes):
            return zero(node.shape)
        first, last = node.args[0], node.args[-1]
        match node.op:
            case _ if node.operator.linear == "jointly":
                return tidy(node.op, *changes, data=node.data)
            case "*" | "@":
                parts = ((changes[0], self._after(last)), (first, changes[1]))
                return total(matrix_product(*pair) for pair in parts)
            case "/":
                moved = not is_constant(changes[1], 0)
                below = _unless_lost(self._after(last), last) if moved else last
                return tidy("/", tidy("-", changes[0], times(changes[1], node)), below)
            case "inv" if (updated := self._of_inverse(node)) is not None:
                return updated
        if node.operator.sums or node.operator.binds:
            raise node.operator.no_rule("a deletion")
        return make("-", make(node.op, *map(self._after, node.args), data=node.data), node)

    def _of_sum(self, node: Node) -> Node:
        if self._sampling.is_random(node.args[1], self._drawn):
            raise FormulaError(
                "a deletion changes which units are summed. Take the linearised variance"
            )
        if node.data[0] < self._drawn:  # over strata, of which only the unit's own changes
            return tidy("when", self.change(node.args[0]), node.args[1])
        body, mask = self._own(node)
        if node.data[0] == self._depth:
            return tidy("neg", tidy("when", body, mask))
        return tidy("neg", tidy("sum", body, mask, data=(node.data[0], self._depth)))

    def _of_inverse(self, node: Node) -> Node | None:
        """Sherman and Morrison's formula."""
        summed = node.args[0]
        if summed.op != "sum" or summed.data[0] != self._depth:
            return None
        body, mask = self._own(summed)
        scaled = Canceller().scaled(body)
        if scaled.core.op != "@" or scaled.core.args[0].shape.cols != (ONE,):
            return None
        weight = tidy("when", scaled._replace(core=_ONE).node, mask)
        column, row = (tidy("when", arg, mask) for arg in scaled.core.args)
        left = times(node, column)
        symmetric = scaled.core.args[1] is tidy("T", scaled.core.args[0])
        rest = make("-", _ONE, times(weight, times(row, left)))
        right = tidy("T", left) if symmetric else times(row, node)
        return make("@", times(make("/", weight, _unless_lost(rest, _ONE)), left), right)
