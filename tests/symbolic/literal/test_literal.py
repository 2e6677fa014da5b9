"""Every shipped proof, printed step and counterexample, held to the literal interpreter."""

from itertools import islice

import pytest

from estimata.registry.cases.written_examples import written_case
from estimata.registry.language.syntax import parse
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.dependencies import derived_in
from estimata.registry.unfolding.statement import state
from estimata.symbolic.literal.interpreter import Interpreter
from estimata.symbolic.literal.opinion import opinion
from estimata.symbolic.steps.chains import explain
from estimata.symbolic.verdicts.decision import decide
from estimata.symbolic.verdicts.trials import cases, examine, second_opinion, shrunk

# The interpreter has no limits and no derived variances; `test_first_order` checks those.
CLAIMS = [
    (family, claim)
    for family in load().families.values()
    for claim in family.claims.values()
    if not derived_in(family, parse(claim.statement))
]
TRUE = [pair for pair in CLAIMS if pair[1].expect != "refuted"]
FALSE = [pair for pair in CLAIMS if pair[1].expect == "refuted"]
# The first statement of each record: the others differ in the entries that they name.
RECORDS = list(
    {c.id.partition("[")[0]: (f, c) for f, c in TRUE[::-1] if c.expect == "proved"}.values()
)


def each(pairs):
    return pytest.mark.parametrize(("family", "claim"), pairs, ids=[claim.id for _, claim in pairs])


def statement_of(family, claim):
    return state(family, claim.statement, claim.assume, claim.drop, claim.requires)


def smallest(statement, count):
    held = [exact.case for exact in examine(statement, 6, 60).held]
    return sorted(held, key=lambda case: len(case.area_of_row))[:count]


@each(TRUE)
def test_a_true_claim(family, claim):
    statement = statement_of(family, claim)
    edges = [e.case for e in islice(cases(statement), 12) if len(e.case.area_of_row) < 8]
    opinions = {second_opinion(statement, case) for case in (*smallest(statement, 2), *edges[:3])}
    assert opinions - {None} == {True}


@each(FALSE)
def test_a_counterexample(family, claim):
    statement = statement_of(family, claim)
    example = written_case(family, claim.example) if claim.example else None
    failure = shrunk(statement, decide(statement, example, confirms=False).failure)
    assert second_opinion(statement, failure.case) is False


@each(RECORDS)
def test_each_printed_step(family, claim):
    statement = statement_of(family, claim)
    explanation = explain(statement, quickly=statement.relation != "==")
    conditions = [name for name in explanation.premises if name in family.conditions]
    (case,) = smallest(
        state(family, claim.statement, conditions, family.design.assumes, claim.requires), 1
    )
    interpreter = Interpreter(family, case, conditions)
    assert explanation.steps
    for step in explanation.steps:
        assert step.rule
        assert opinion(interpreter, step.statement, conditions) is not False, step.statement
