"""Holds exact verdicts to the literal interpreter, and limits to the witness."""

import random
from collections import Counter
from functools import cache
from itertools import islice
from pathlib import Path

from estimata.registry.cases.outcomes import TooLarge
from estimata.registry.errors import FormulaError
from estimata.registry.loading.loader import load
from estimata.registry.unfolding.statement import state
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.second_opinions import Literal
from estimata.symbolic.verdicts.trials import (
    Failure,
    Trial,
    cases,
    enumerates,
    judge,
)
from fuzzing import limits
from fuzzing.designs import Designs

CASES, LITERAL_CASES, MOST_ROWS, MOST_DECLARED_ROWS = 30, 3, 12, 24
WORK = 60_000


@cache
def families():
    return load(Path(__file__).parent).families


DESIGNS = [Designs(name, families) for name, own in families().items() if own.is_declared]
LIMITS = limits.designs(families)


def compare(statement, draw):
    """The verdict, or what the literal interpreter contradicts."""
    start, most = draw.randrange(120), 7 if enumerates(statement) else MOST_ROWS
    most = MOST_DECLARED_ROWS if statement.setting.family.is_declared else most
    tried = islice(cases(statement), start, start + CASES)
    held, undefined, failures = [], [], []
    for exact in (each for each in tried if len(each.case.area_of_row) <= most):
        try:
            outcome = judge(statement, exact)
        except TooLarge:
            continue
        if isinstance(outcome, Failure):
            failures.append(outcome)
            if len(failures) == 2:
                break
        elif outcome in (Trial.EXACT, Trial.ROUNDED, Trial.UNDEFINED):
            (undefined if outcome == Trial.UNDEFINED else held).append(exact)
    proved = bool(attempt(statement, work=WORK).method)
    opinions = [Literal(statement).holds_on(failure.case) for failure in failures]
    if any(said and not f.rounded for said, f in zip(opinions, failures, strict=True)):
        return "wrong: refuted on a case where it holds"
    # A proof also speaks of the cases in which the tree is undefined and the formula is not.
    others = held[:LITERAL_CASES] + undefined[: LITERAL_CASES * proved]
    fails = any(Literal(statement).holds_on(exact.case) is False for exact in others)
    if proved and (fails or False in opinions):
        return "wrong: proved, and false"
    if fails:
        return "wrong: held on a case where it fails"
    return (
        "refuted"
        if False in opinions
        else "undefined"
        if not held
        else "proved"
        if proved
        else "tested"
    )


def fuzz(grammar, seed, count, *, stop_at_fault=False):
    """How often each verdict came out, and the statements that got a wrong one."""
    draw, seen, faults = random.Random(seed), Counter(), []
    family = families()[grammar.family]
    while seen.total() < count and not (faults and stop_at_fault):
        text, conditions = grammar.statement(draw)
        try:
            statement = state(family, text, conditions)
        except FormulaError:
            continue
        verdict = limits.compare(statement) if statement.is_asymptotic else compare(statement, draw)
        seen[verdict.partition(":")[0]] += 1
        faults += [(verdict, text, conditions)] * verdict.startswith("wrong")
    return seen, faults


def fuzz_entries(grammar, seed, count):
    """As `fuzz`, for the answers of `assess`."""
    draw, seen, faults = random.Random(seed), Counter(), []
    for text in (grammar.entry(draw) for _ in range(count)):
        for answer in limits.assessed(text):
            seen[answer.partition(":")[0]] += 1
            faults += [(answer, text, [])] * answer.startswith("wrong")
    return seen, faults
