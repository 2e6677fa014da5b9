"""Every shipped proof, printed step and counterexample, held to the literal interpreter."""

from itertools import islice

import pytest

from estimata.registry.cases.written_examples import written_case
from estimata.registry.language.syntax import parse
from estimata.registry.loading.loader import load
from estimata.registry.records.shipped import stored_assessments
from estimata.registry.unfolding.dependencies import derived_in, qualified
from estimata.registry.unfolding.statement import state
from estimata.symbolic.literal.interpreter import Interpreter
from estimata.symbolic.literal.opinion import opinion
from estimata.symbolic.steps.chains import explain
from estimata.symbolic.verdicts.decision import decide
from estimata.symbolic.verdicts.second_opinions import Literal
from estimata.symbolic.verdicts.trials import cases, examine, shrunk

pytestmark = pytest.mark.slow
# The witness checks those with limits or derived variances.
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


def second_opinion(statement, case):
    return Literal(statement).holds_on(case)


def smallest(statement, count, among=6):
    held = [exact.case for exact in examine(statement, among).held]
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
    failure = shrunk(statement, decide(statement, example, confirms=False).failure, bool)
    assert second_opinion(statement, failure.case) is False


@each(RECORDS)
def test_each_printed_step(family, claim):
    statement = statement_of(family, claim)
    explanation = explain(statement, quickly=statement.relation != "==")
    conditions = [name for name in explanation.premises if name in family.conditions]
    weakest = state(family, claim.statement, conditions, family.design.assumes, claim.requires)
    readers = [Interpreter(family, case, conditions) for case in smallest(weakest, 30, 30)]
    assert explanation.steps
    for step in explanation.steps:
        opinions = (opinion(reader, step.statement, conditions) for reader in readers)
        assert step.rule
        assert next((said for said in opinions if said is not None), None) is True, step.statement


EXACT = [
    (entry, item)
    for entry in load().entries.values()
    for item in stored_assessments(entry.id)
    if item["statement"] and not item["grows"]
]


@pytest.mark.parametrize(
    ("entry", "item"), EXACT, ids=[f"{entry.id} {item['question']}" for entry, item in EXACT]
)
def test_each_exact_assessment(entry, item):
    """The bias that `assess` gives, over every sample."""
    family, (left, right) = load().family_of(entry.id), parse(item["statement"]).args
    assume = entry.asked_of("estimate" if item["question"] == "bias" else item["question"])[0]
    own = [qualified(text, entry) for text in item["premises"] if text not in family.conditions]
    statement = state(family, f"{left} - {right} == {item['formula']}", assume, require=own)
    opinions = (second_opinion(statement, case) for case in smallest(statement, 6)[1:])
    assert next((said for said in opinions if said is not None), None) is True
