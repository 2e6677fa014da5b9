"""What follows from a formula being defined.

    sum(y, s) / size(s) is defined  gives  size(s) is not 0, and so s has a member
    sum(y / N, s) is defined        gives  nothing about N, since s may be empty

A sum evaluates its body for its members only. So a division inside a sum is known to be defined
only once the sample is known to have a member.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

from estimata.registry.language.rewrite import substitute
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    Variable,
    factors,
    is_constant,
    is_indicator,
    make,
    variable,
)

_Members = frozenset[Node | str]


def divisor(node: Node) -> Node | None:
    """The scalar or matrix that this operation inverts."""
    raises = node.op == "integer_power" and node.data >= 0
    return node.args[-1] if node.operator.partial == "divisor" and not raises else None


@lru_cache(maxsize=4096)
def members(mask: Node) -> _Members:
    """The conditions that a member meets: observed samples by name, the others as they are."""
    found: set[Node | str] = set()
    for factor in factors(mask):
        if factor.op == "variable" and not factor.data.copy:
            found |= {factor.data.name, *factor.data.inside}
        elif not is_constant(factor, 1):
            found.add(factor)
    return frozenset(found)


@lru_cache(maxsize=16_384)
def drawn_in(node: Node, level: int = WHOLE) -> frozenset[str]:
    """The samples outside which a unit of this level has the value zero, by the term's form."""
    if node.depth < level:
        return frozenset()
    if node.op == "variable":
        is_sample = node.data.kind == "sample"
        return frozenset((node.data.name, *node.data.inside) if is_sample else ())
    if node.op in ("*", "@", "when", "sum"):
        return frozenset().union(*(drawn_in(arg, level) for arg in node.args))
    if node.op in ("/", "neg", "T") or (node.op == "integer_power" and node.data > 0):
        return drawn_in(node.args[0], level)
    return frozenset()


def runs_over(node: Node, sample: Variable) -> bool:
    """Whether only the members of the sample add to the sum."""
    args = node.args[-1 if node.op == "partners" else -2 :]
    return any(sample.name in drawn_in(arg, sample.depth) for arg in args)


class Certainties:
    """Terms that are defined, or non-zero, in every unit, once the roots are defined in one.

    `complete` names the samples that hold every unit, and the roots are defined in every unit down
    to `level`. With `averaged`, the body of a defined expectation counts as defined.
    """

    def __init__(
        self,
        roots: Iterable[Node],
        premises: Iterable[Node] = (),
        complete: Iterable[Node | str] = (),
        *,
        level: int = WHOLE,
        averaged: bool = False,
    ) -> None:
        self._averaged = averaged
        self.defined: set[Node] = set()
        self.nonzero: dict[Node, None] = {}  # ordered, so that each run writes the same formula
        self._complete = frozenset(complete)
        self._occupied: set[tuple[_Members, int, int]] = set()
        self._empty: list[_Members] = []
        self._waiting: list[Node] = []
        self._positive: dict[Node, bool] = {}
        for premise in premises:
            self._define(premise)
            self._assume(premise)
        for root in roots:
            self._share(root, level)
        known = None
        while known != (known := (len(self._occupied), len(self.defined))):
            for node in list(self._waiting):
                self._enter(node)
        self._positive.clear()

    def occupied(self, mask: Node, over: int, per: int) -> bool:
        """Whether the sample has a member in every unit of the level `per`."""
        wanted = members(mask) - self._complete
        return not wanted or any(
            wanted <= known
            and per <= known_per
            and (known_over >= over or mask.depth <= known_over)
            for known, known_over, known_per in self._occupied
        )

    def is_empty(self, mask: Node) -> bool:
        return any(empty <= members(mask) | self._complete for empty in self._empty)

    def positive(self, node: Node) -> bool:
        """By its form, wherever it is defined."""
        if node not in self._positive:
            self._positive[node] = node.shape == SCALAR and self._is_positive(node)
        return self._positive[node]

    def _is_positive(self, node: Node) -> bool:
        match node.op:
            case "constant":
                return bool(node.data > 0)
            case "+" if any(map(self.positive, node.args)):
                return all(self.positive(arg) or _is_never_negative(arg) for arg in node.args)
            case "variable" | "solve":
                low = node.data.low
                return low is not None and (low > 0 or (low == 0 and node.data.low_open))
            case "*" | "/":
                return all(map(self.positive, node.args))
            case "integer_power" | "power" | "inv":
                return self.positive(node.args[0])
            case "sum":
                return self.positive(node.args[0]) and self.occupied(node.args[1], *node.data)
        return node.op == "length" or (node.op, node.data) == ("function", "exp")

    def is_sure(self, node: Node) -> bool:
        """Whether the operation is defined in every unit, as far as its divisor goes."""
        operand = divisor(node)
        return node in self.defined or bool(
            operand and operand.shape == SCALAR and operand in self.nonzero
        )

    def is_safe(self, node: Node) -> bool:
        """Whether this one operation is defined in every unit, given its arguments."""
        if (operand := divisor(node)) is not None:
            return self.is_sure(node) or self.positive(operand)
        if node.operator.partial == "domain":
            return self.positive(node.args[0])
        return node.operator.partial in ("", "divisor") or node in self.defined

    def _assume(self, premise: Node) -> None:
        if premise.op != "compare":
            return
        larger, smaller = premise.args[::-1] if "<" in premise.data else premise.args
        for count, nothing in (premise.args, premise.args[::-1]) if premise.data == "==" else ():
            if count.op == "sum" and self.positive(count.args[0]) and is_constant(nothing, 0):
                self._empty.append(members(count.args[1]))
        floor = is_constant(smaller, 0) or is_indicator(smaller) or _is_count(smaller)
        if self.positive(smaller) or (floor and premise.data in ("<", ">")):
            self._not_zero(larger)

    def _not_zero(self, node: Node) -> None:
        if node in self.nonzero:
            return
        self.nonzero[node] = None
        if node.op == "sum":
            self._occupied.add((members(node.args[1]), node.data[0], node.data[1]))
            self._positive.clear()
        elif node.op in ("*", "@"):
            for arg in node.args:
                self._not_zero(arg)
        elif node.op in ("/", "neg", "T") or (node.op == "integer_power" and node.data):
            self._not_zero(node.args[0])

    def _define(self, node: Node) -> None:
        if node in self.defined:
            return
        self.defined.add(node)
        if (operand := divisor(node)) is not None:
            self._not_zero(operand)
        if node.operator.lazy:
            self._waiting.append(node)
        if node.op == "solve":  # its function is defined there, with an invertible derivative
            function, slopes = (substitute(arg, {variable(node.data): node}) for arg in node.args)
            self._define(function)
            self._define(make("inv", slopes))
        for arg in self._needs(node):
            self._define(arg)

    def _needs(self, node: Node) -> tuple[Node, ...]:
        return node.args[:1] if node.op == "expect" and self._averaged else _strict(node)

    def _enter(self, node: Node) -> None:
        """What the members of an occupied sample share is defined."""
        body, mask = node.args[-2:]
        over = node.depth if node.op == "when" else node.data[0]
        level = next((d for d in range(over, WHOLE - 1, -1) if self.occupied(mask, over, d)), None)
        if level is not None:
            self._share(body, level)

    def _share(self, body: Node, level: int) -> None:
        """The body is defined somewhere within each unit of this level."""
        seen, pending = set(), [body]
        while pending:
            term = pending.pop()
            if term.depth <= level and not term.paired:
                self._define(term)
            elif term not in seen:
                seen.add(term)
                pending += self._needs(term)
                if term.op == "sum" and self.occupied(term.args[1], *term.data):
                    pending.append(term.args[0])


def needed(roots: Iterable[Node]) -> set[Node]:
    """The terms that are defined in any unit in which the roots are."""
    found, pending = set(), list(roots)
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += _strict(node)
    return found


def _strict(node: Node) -> tuple[Node, ...]:
    """The arguments without which the node is undefined. A binder's are of other data."""
    if node.operator.lazy:
        return node.args[-1:]
    return () if node.operator.binds else node.args


def _is_never_negative(node: Node) -> bool:
    return node.op in ("variable", "solve") and node.data.low is not None and node.data.low >= 0


def _is_count(node: Node) -> bool:
    return node.op == "sum" and is_indicator(node.args[0])


def hazards(root: Node, certain: Certainties) -> Iterator[Node]:
    """The operations that may be undefined in a unit where no sum evaluates them."""
    return (node for node in root.walk("solve") if not certain.is_safe(node))
