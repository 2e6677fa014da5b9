"""One entry to the provers: that of algebra, the calculus of expectations, and lemmas on limits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from estimata.registry.cases.exact_values import Exact
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.tree import Node, constant, is_constant, make
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.expectation import closed_forms
from estimata.symbolic.prover.strategies import prove
from estimata.symbolic.verdicts.limit_lemmas import Lemmas
from estimata.symbolic.verdicts.trials import enumerates

# Assessments in one setting share most of their lemmas.
_PROVED: set[tuple[object, ...]] = set()
_MOST_KEPT = 20_000


class Outcome(NamedTuple):
    """Has either the method of a proof, or the obstacle to one."""

    method: str
    obstacle: str = ""


def attempt(statement: Statement, seconds: float, cases: Sequence[Exact] = ()) -> Outcome:
    statement = _granted(statement)
    if not (cases and statement.is_asymptotic) or statement.left is statement.right:
        return _directly(statement, seconds, cases)
    reduced = lemmas_for(statement, seconds, cases).reduced()
    if reduced.left is reduced.right and "=" in statement.relation:
        return Outcome("lemmas on the terms of the limits")
    outcome = _directly(reduced, seconds, cases)
    # Dropping a term also drops what its divisors said about the others.
    return (
        outcome
        if outcome.method or not enumerates(statement)
        else _directly(statement, seconds, cases)
    )


def _granted(statement: Statement) -> Statement:
    """A comparison that is a premise is 1, unless an expectation or argmax varies its symbols."""
    bound = {node.data for node in statement.nodes if node.op == "argmax"}
    inside = {*statement.left.walk(), *statement.right.walk()}
    known = {
        premise
        for premise in inside.intersection(statement.premises)
        if all(v.kind == "value" and v not in bound for v in premise.variables)
    }

    @cache
    def visit(node: Node) -> Node:
        if node in known:
            return constant(1)
        args = tuple(map(visit, node.args))
        if args == node.args:
            return node
        # Only a factor of 1 is dropped: a zero must keep the divisors beside it.
        drops = node.op == "*" and constant(1) in args and not any(is_constant(a, 0) for a in args)
        return (tidy if drops else make)(node.op, *args, data=node.data)

    if not known:
        return statement
    return replace(statement, left=visit(statement.left), right=visit(statement.right))


def lemmas_for(statement: Statement, seconds: float, cases: Sequence[Exact]) -> Lemmas:
    def proves(lemma: Statement) -> bool:
        key = (lemma.left, lemma.relation, lemma.right, lemma.setting, lemma.premises)
        if key not in _PROVED and _directly(lemma, seconds, cases).method:
            if len(_PROVED) > _MOST_KEPT:
                _PROVED.clear()
            _PROVED.add(key)
        return key in _PROVED

    level = min(draw.depth for draw in statement.setting.family.draws.values())
    return Lemmas(statement, cases, level, proves)


def _directly(statement: Statement, seconds: float, cases: Sequence[Exact]) -> Outcome:
    obstacle = ""
    if enumerates(statement) and statement.left is not statement.right:
        if not (obstacle := closed_forms.obstacle(statement, seconds, cases)):
            return Outcome(closed_forms.METHOD)
        seconds /= 4
    proof, plain = prove(statement, seconds, cases)
    if proof:
        return Outcome(proof.method)
    # A derived formula divides inside its sums, by sizes that the design keeps from 0.
    sized = statement.derives and statement.setting.family.is_declared and not obstacle
    if sized and not closed_forms.obstacle(statement, seconds, cases):
        return Outcome("normal form, with the design's sizes")
    return Outcome("", obstacle or plain)
