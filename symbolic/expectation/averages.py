"""Inequalities that hold for any average, whether or not it has a closed form.

    expect(sqrt(g)) <= sqrt(expect(g))        b**2 * expect(a >= b) <= expect(a**2),  if b >= 0

They are Jensen's, Markov's and the Cauchy-Schwarz inequality, and that a term which is never
negative has no negative mean. Only terms that the statement needs in every sample are averaged, so
each fact is defined where the statement is. A sign must be proved for every sample, and so without
the premises on the observed one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations

from estimata.registry.language.definedness import Certainties, needed
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import Node, constant, has_expectation, is_indicator, make
from estimata.registry.unfolding.statement import Statement
from estimata.registry.work import Budget
from estimata.symbolic.prover.strategies import prove

_MOST_TERMS, _WORK_PER_SIGN = 8, 40_000


def _square(node: Node) -> Node:
    return make("integer_power", node, data=2)


def _root_of_square(node: Node) -> Node | None:
    if node.op == "integer_power" and node.data > 0 and node.data % 2 == 0:
        half = node.data // 2
        return node.args[0] if half == 1 else make("integer_power", node.args[0], data=half)
    alike = node.op in ("*", "@") and node.args[0].shape == SCALAR
    return (
        node.args[0] if alike and node.args[1] in (node.args[0], make("T", node.args[0])) else None
    )


class Average:
    """The expectation over one list of draws. Each fact is a term that is never negative."""

    def __init__(self, statement: Statement, draws: tuple[Node, ...]) -> None:
        self._statement, self._draws = statement, draws
        self._drawn = {draw.data.symbol for draw in draws[2:]}
        family = statement.setting.family
        always = {statement.unfolder.formula(text) for text in family.facts * family.is_declared}
        self._premises = tuple(
            node for node in statement.premises if node in always or not self._is_random(node)
        )
        self._has_sign = cache(self._prove_sign)

    def of(self, node: Node) -> Node:
        return make("expect", node, *self._draws) if self._is_random(node) else node

    def _is_random(self, node: Node) -> bool:
        return not self._drawn.isdisjoint(node.variables)

    def _prove_sign(self, node: Node) -> bool:
        sign = replace(
            self._statement, left=constant(0), relation="<=", right=node, premises=self._premises
        )
        return bool(prove(sign, Budget(_WORK_PER_SIGN)).proof)

    def facts(self, bodies: list[Node]) -> Iterator[Node]:
        parts = needed(bodies)
        terms = [n for body in bodies for n in reversed([*body.walk()]) if n in parts]
        terms = [n for n in dict.fromkeys(terms) if n.shape == SCALAR and self._is_random(n)]
        yield from self._cauchy(terms, bodies)
        for term in [n for n in terms if not n.operator.linear or n.op == "/"][:_MOST_TERMS]:
            yield from self._markov(term) if term.op == "compare" else self._jensen(term)
        yield from (self.of(body) for body in bodies if self._has_sign(body))
        gap = self._inside(make("-", self._statement.right, self._statement.left))
        if gap and self._has_sign(gap):
            yield self.of(gap)

    def _inside(self, node: Node) -> Node | None:
        """With each expectation's term in its place, unless that could leave it undefined."""
        if node.op == "expect" and node.args[1:] == self._draws:
            return node.args[0]
        if node.op in ("+", "-", "neg", "*", "/") and has_expectation(node):
            opened = 1 if node.op == "/" else 2
            args = [self._inside(arg) for arg in node.args[:opened]]
            args += [None if self._is_random(arg) else arg for arg in node.args[opened:]]
            return make(node.op, *filter(None, args)) if all(args) else None
        return None if self._is_random(node) else node

    def _cauchy(self, terms: list[Node], bodies: list[Node]) -> Iterator[Node]:
        roots = [root for term in terms if (root := _root_of_square(term))][:3]
        has_sizes = any(body.op == "function" and body.data == "abs" for body in bodies)
        for f, g in combinations([constant(1), *roots], 2):
            product, bound = make("*", f, g), make("*", self.of(_square(f)), self.of(_square(g)))
            for cross in (product, *[make("function", product, data="abs")] * has_sizes):
                yield make("-", bound, _square(self.of(cross)))
        for f, g in combinations(roots, 2):
            bound = make("*", self._covariance(f, f), self._covariance(g, g))
            yield make("-", bound, _square(self._covariance(f, g)))

    def _covariance(self, f: Node, g: Node) -> Node:
        return make("-", self.of(make("*", f, g)), make("*", self.of(f), self.of(g)))

    def _markov(self, event: Node) -> Iterator[Node]:
        yield make("-", constant(1), self.of(event))
        yield self.of(event)
        large, small = event.args if ">" in event.data else event.args[::-1]
        ways = ((event, large, small), (make("-", constant(1), event), small, large))
        for happens, term, bound in ways if event.data != "==" else ():
            if not self._is_random(bound) and self._has_sign(term):
                yield make("-", self.of(term), make("*", bound, self.of(happens)))
            if not self._is_random(bound) and self._has_sign(bound):
                yield make("-", self.of(_square(term)), make("*", _square(bound), self.of(happens)))

    def _jensen(self, term: Node) -> Iterator[Node]:
        if term.op == "/":
            term = make("integer_power", term.args[1], data=-1)
        if not self._is_random(term) or is_indicator(term) or not (bend := self._bend(term)):
            return
        mean, at_mean = self.of(term), make(term.op, *map(self.of, term.args), data=term.data)
        yield make("-", *(mean, at_mean)[::bend])
        if term.op == "function" and term.data in ("sqrt", "abs"):
            yield mean
            yield make("-", self.of(_square(term)), _square(mean))
            yield make("-", make("function", self.of(_square(term)), data="sqrt"), mean)

    def _bend(self, term: Node) -> int:
        """1 if it is convex on an interval that holds its arguments' values, -1 if concave."""
        match term.op:
            case "max":
                return 1
            case "function":
                return {"exp": 1, "abs": 1, "log": -1, "sqrt": -1}.get(term.data, 0)
            case "integer_power":
                return int((term.data > 0 and term.data % 2 == 0) or self._has_sign(term.args[0]))
            case "power" if term.args[1].op == "constant" and self._has_sign(term.args[0]):
                return -1 if 0 < term.args[1].data < 1 else 1
        return 0


def facts_about(statement: Statement) -> Iterator[Node]:
    """Terms that are never negative, in each unit in which the statement is defined."""
    sides = (statement.left, statement.right)
    sure = Certainties(sides, statement.premises, statement.setting.family.complete).defined
    here = needed(sides)
    within_sums = any(n.operator.sums and has_expectation(n) for n in here)
    bodies: dict[tuple[Node, ...], list[Node]] = {}
    for node in (n for n in statement.nodes if n.op == "expect" and n.shape == SCALAR):
        if node in sure or (node in here and not within_sums):
            bodies.setdefault(node.args[1:], []).append(node.args[0])
    for draws, own in bodies.items():
        yield from Average(statement, draws).facts(own)
