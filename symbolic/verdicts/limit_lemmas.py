"""Shortens a limit by lemmas. Test cases suggest each one, and it is used only once proved.

    sum(y - x.T @ B, unit), with B the population's fit and a constant in x,  becomes  0

Only statistics are tried, and a lemma that is not proved leaves its term as it is.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

from estimata.registry.cases.exact_values import Exact, elements
from estimata.registry.cases.outcomes import TooLarge
from estimata.registry.language.common_factors import Canceller, Scaled
from estimata.registry.language.rewrite import rewritten, tidy, times, total
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, is_constant, zero
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts.trials import AGREEING_DIGITS

Prove = Callable[[Statement], bool]


def _is_near(first: Fraction, second: Fraction | int) -> bool:
    """A root or a logarithm is rounded."""
    return first == second or abs(first - second) * 10**AGREEING_DIGITS < 1


def has_data(node: Node) -> bool:
    return any(
        symbol.depth and symbol.kind in ("value", "error") and not symbol.whole
        for symbol in node.variables
    )


def additive_terms(node: Node, cancel: Canceller) -> Iterator[Node]:
    """Factors that are sizes alone are multiplied in."""
    scaled = cancel.scaled(node)
    inner = [factor for factor in scaled.powers if factor.op in ("+", "-") and has_data(factor)]
    if len(inner) != 1 or scaled.powers[inner[0]] != 1:
        yield from [scaled.node] * (not is_constant(scaled.core, 0))
        return
    (found,) = inner
    rest = Scaled(
        scaled.number, {f: k for f, k in scaled.powers.items() if f is not found}, scaled.core
    )
    first, second = found.args
    for part in (first, second if found.op == "+" else tidy("neg", second)):
        yield from additive_terms(times(rest.node, part), cancel)


class Lemmas:
    """`cases` meet the statement's premises, and `level` is that of the units that grow."""

    def __init__(
        self, statement: Statement, cases: Sequence[Exact], level: int, prove: Prove
    ) -> None:
        self._statement, self._cases, self._level, self._prove = statement, cases, level, prove
        self.cancel, self._shorter = Canceller(from_sums=True), cache(self._shorten)

    def _holds(self, left: Node, relation: str, right: Node) -> bool:
        return self._prove(replace(self._statement, left=left, relation=relation, right=right))

    def _values(self, node: Node) -> list[list[Fraction] | None]:
        try:
            columns = [case.column(node) for case in self._cases]
        except TooLarge:
            return []
        return [None if v is None else [*elements(v)] for column in columns for v in column]

    def seems(self, first: Node, second: Node) -> bool:
        pairs = zip(self._values(first), self._values(second), strict=False)
        known = [
            len(a) == len(b) and all(map(_is_near, a, b))
            for a, b in pairs
            if a is not None and b is not None
        ]
        return bool(known) and all(known)

    def _is_always(self, node: Node, number: int) -> bool:
        known = [value for value in self._values(node) if value is not None]
        return bool(known) and all(_is_near(x, number) for value in known for x in value)

    def _shorten(self, node: Node) -> Node:
        if node.depth >= self._level or node.paired:
            return node
        if node.op in ("+", "-", "sum") and self._is_always(node, 0):
            return zero(node.shape) if self._holds(node, "==", zero(node.shape)) else node
        if node.op == "provided" and node.args[0].op == "constant":
            return node.args[0]
        if node.op == "compare" and self._is_always(node, 1):
            left, right = node.args[:: -1 if ">" in node.data else 1]
            return constant(1) if self._holds(left, node.data.replace(">", "<"), right) else node
        for larger, smaller in (node.args, node.args[::-1]) if node.op == "max" else ():
            if self.seems(node, larger) and self._holds(smaller, "<=", larger):
                return larger
        return node

    def shorter(self, root: Node) -> Node:
        """Without the statistics that are always 0."""
        return rewritten(root, self._shorter)

    def terms(self, root: Node) -> list[Node]:
        return [self.cancel(self.shorter(term)) for term in additive_terms(root, self.cancel)]

    def unmatched(self, left: Sequence[Node], right: Sequence[Node]) -> tuple[list[int], list[int]]:
        """The places of the terms that are not 0, and that equal none of the other side."""
        own, others = (
            [at for at, term in enumerate(side) if not is_constant(term, 0)]
            for side in (left, right)
        )
        for at in list(own):
            for other in others:
                if self.seems(left[at], right[other]) and self._holds(left[at], "==", right[other]):
                    own.remove(at)
                    others.remove(other)
                    break
        return own, others

    def reduced(self) -> Statement:
        """A statement that implies this one."""
        statement = self._statement
        if statement.left.shape != SCALAR:
            return replace(
                statement, left=self.shorter(statement.left), right=self.shorter(statement.right)
            )
        left, right = self.terms(statement.left), self.terms(statement.right)
        gap = [*left, *(tidy("neg", term) for term in right)]
        above = [term for term in gap if term.op != "neg"]
        below = [term.args[0] for term in gap if term.op == "neg"]
        own, others = self.unmatched(above, below)
        return replace(
            statement, left=total(above[at] for at in own), right=total(below[at] for at in others)
        )
