"""One entry to the provers: that of algebra, the calculus of expectations, and lemmas on limits."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from functools import cache
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.cases.exact_values import Exact
from estimata.registry.errors import FormulaError
from estimata.registry.language.rewrite import tidy
from estimata.registry.language.tree import Node, constant, is_constant, make
from estimata.registry.memo import per_thread
from estimata.registry.unfolding.statement import Statement
from estimata.registry.work import Budget
from estimata.symbolic.algebra.obstacles import Cause, Obstacle
from estimata.symbolic.expectation import closed_forms
from estimata.symbolic.prover.cells import by_cells
from estimata.symbolic.prover.strategies import prove
from estimata.symbolic.verdicts.limit_lemmas import Lemmas
from estimata.symbolic.verdicts.trials import enumerates


class Method(Enum):
    SAME_FORMULA = "the two sides are the same formula"
    NORMAL_FORM = "by algebra, both sides simplify to one formula"
    SIGNS = "by algebra, their difference is made of terms that cannot be negative"
    SIZES = "by algebra, with the sample sizes that the design fixes"
    MOMENTS = "by the inclusion probabilities and moments of the design, and algebra"
    LEMMAS = "with each sum at its large-sample value, the terms of the two sides match"


class Outcome(NamedTuple):
    """Has either the method of a proof, or the obstacle to one."""

    method: Method | None
    obstacle: Obstacle | None = None


def attempt(
    statement: Statement, cases: Sequence[Exact] = (), work: int = quotas.PROOF_WORK
) -> Outcome:
    """`cases` meet the premises, and only guide the search."""
    outcome = Outcome(None, Obstacle(Cause.WORK))
    # A rewritten formula can pass a size limit that the statement keeps. That is no proof.
    with suppress(FormulaError):
        outcome = _attempt(statement := _granted(statement), cases, work)
        if not outcome.method and (split := by_cells(statement)):
            return Outcome(method) if (method := _attempt(split, cases, work).method) else outcome
    return outcome


def _attempt(statement: Statement, cases: Sequence[Exact], work: int) -> Outcome:
    if not (cases and statement.growth) or statement.left is statement.right:
        return _directly(statement, cases, work)
    reduced = lemmas_for(statement, cases, work).reduced()
    if reduced.left is reduced.right and "=" in statement.relation:
        return Outcome(Method.LEMMAS)
    outcome = _directly(reduced, cases, work)
    # Dropping a term also drops what its divisors said about the others.
    if outcome.method or not enumerates(statement):
        return outcome
    return _directly(statement, cases, work)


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


def lemmas_for(
    statement: Statement, cases: Sequence[Exact], work: int = quotas.PROOF_WORK
) -> Lemmas:
    exhausted: list[Statement] = []

    def proves(lemma: Statement) -> bool:
        """Each lemma that runs out of work leaves the next a quarter, which bounds the sum."""
        outcome = _as_lemma(anonymous(lemma), tuple(cases), work >> 2 * len(exhausted))
        exhausted.extend(
            [lemma] * (outcome.obstacle is not None and outcome.obstacle.cause is Cause.WORK)
        )
        return outcome.method is not None

    assert statement.growth
    return Lemmas(statement, cases, statement.growth.level, proves)


def anonymous(lemma: Statement) -> Statement:
    """Without what tells the statements apart that share it."""
    return replace(
        lemma, text="limit(0) == 0", conditions=(), requirements=(), required=(), general=()
    )


@per_thread(20_000)
def _as_lemma(lemma: Statement, cases: tuple[Exact, ...], work: int) -> Outcome:
    return _directly(lemma, cases, work)


def _directly(statement: Statement, cases: Sequence[Exact], work: int) -> Outcome:
    obstacle = None
    if enumerates(statement) and statement.left is not statement.right:
        if not (obstacle := closed_forms.obstacle(statement, Budget(work), cases)):
            return Outcome(Method.MOMENTS)
        work //= 4
    proof, plain = prove(statement, Budget(work), cases)
    if proof and statement.left is statement.right:
        return Outcome(Method.SAME_FORMULA)
    if proof:
        return Outcome(Method.SIGNS if proof.lemmas else Method.NORMAL_FORM)
    # A derived formula divides inside its sums, by sizes that the design keeps from 0.
    sized = statement.derives and statement.setting.family.is_declared and not obstacle
    if sized and not closed_forms.obstacle(statement, Budget(work), cases):
        return Outcome(Method.SIZES)
    return Outcome(None, obstacle or plain)
