"""What the cases behind a `tested` covered, and what they could not tell."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from estimata.registry.asymptotics.series import is_deviation
from estimata.registry.cases.exact_values import Exact, elements
from estimata.registry.cases.outcomes import TooLarge
from estimata.registry.errors import first_few
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.tree import GROUP, WHOLE, Node, make
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import Statement
from estimata.symbolic.verdicts.methods import attempt
from estimata.symbolic.verdicts.trials import (
    AGREEING_DIGITS,
    Evidence,
    Trial,
    enumerates,
    numbers_in,
)

_LAYOUTS = {
    "one-group": "only one {group}",
    "one-row-per-group": "only one {row} in each {group}",
    "equal-groups": "equally many {row} units in each {group}",
    "whole-groups": "no {group} that straddles the area",
}


def held(statement: Statement, evidence: Evidence) -> str:
    precision = f"to {AGREEING_DIGITS} digits" if evidence.outcomes[Trial.ROUNDED] else "exactly"
    cases = "small populations, over every sample" if enumerates(statement) else "data sets"
    return f"held {precision} on {len(evidence.held)} {cases}"


def skipped(evidence: Evidence) -> str:
    reasons = [
        f"{count} {outcome.value}"
        for outcome, count in evidence.outcomes.items()
        if count and outcome not in (Trial.EXACT, Trial.ROUNDED)
    ]
    total = sum(evidence.outcomes.values()) - len(evidence.held)
    return f"skipped {total} ({', '.join(reasons)})" if reasons else "skipped 0"


def draws_of(statement: Statement) -> list[Node]:
    return [node for node in statement.nodes if node.op == "draw"]


def really_sampled(statement: Statement, evidence: Evidence) -> int:
    """On how many of the cases every draw had several outcomes."""
    draws = draws_of(statement)
    return sum(all(exact.varied.get(draw) for draw in draws) for exact in evidence.held)


class Untried(NamedTuple):
    """What no case had: a draw that leaves units out, two of a `level`, a `term`'s other side."""

    level: str = ""
    term: Node | None = None


def untried(statement: Statement, evidence: Evidence) -> Untried | None:
    draws, family = draws_of(statement), statement.setting.family
    if not (sampled := [e.case for e in evidence.held if all(e.varied.get(d) for d in draws)]):
        return Untried()
    used = (
        d for d in family.draws.values() if any(d.symbol in n.variables for n in statement.nodes)
    )
    for depth in sorted({draw.per for draw in used} - {WHOLE}):
        if not statement.setting.layouts and all(case.population(depth) < 2 for case in sampled):
            return Untried(level=family.levels[depth - 1])
    return next((Untried(term=node) for node in _unreached(statement, evidence.held)), None)


def _unreached(statement: Statement, cases: list[Exact]) -> Iterator[Node]:
    """The comparisons with a number that always came out one way, and need not."""
    for node in dict.fromkeys((*statement.left.walk(), *statement.right.walk())):
        if node.op not in ("compare", "max") or node.paired or any(v.copy for v in node.variables):
            continue
        if not node.variables or not any(size > 2 for size in numbers_in([node])):
            continue
        test = node if node.op == "compare" else make("compare", *node.args, data=">=")
        with suppress(TooLarge):
            seen = {bool(v) for exact in cases for v in exact.column(test) if v is not None}
            if len(seen) == 1 and not _always(statement, test, seen.pop()):
                yield test


def _always(statement: Statement, test: Node, holds: bool) -> bool:
    smaller, larger = test.args[:: -1 if ">" in test.data else 1]
    if test.data == "==":
        ways = (
            [(smaller, "==", larger)] if holds else [(smaller, "<", larger), (larger, "<", smaller)]
        )
    else:
        relation = "<=" if ("=" in test.data) == holds else "<"
        ways = [(smaller, relation, larger) if holds else (larger, relation, smaller)]
    claims = (replace(statement, left=a, relation=relation, right=b) for a, relation, b in ways)
    return any(attempt(claim).method for claim in claims)


def covered(statement: Statement, evidence: Evidence) -> str:
    family, cases = statement.setting.family, [exact.case for exact in evidence.held]
    sizes = [
        f"{level} count {_span(case.population(depth) for case in cases)}"
        for depth, level in enumerate(family.levels, 1)
    ]
    used = {name for symbol in statement.variables for side in symbol.shape for name in side}
    sizes += [
        f"{name} {_span(case.dimensions[name] for case in cases)}"
        for name in cases[0].dimensions
        if name in used
    ]
    parts = [
        f"{held(statement, evidence)} ({', '.join(sizes)})",
        skipped(evidence),
        *_designs(statement, evidence),
        *_layouts(statement),
        *_silent_terms(statement, evidence.held),
    ]
    return "; ".join(parts)


def _span(numbers: Iterable[int]) -> str:
    found = set(numbers)
    return f"{min(found)} to {max(found)}" if len(found) > 1 else str(*found)


def _designs(statement: Statement, evidence: Evidence) -> Iterator[str]:
    family = statement.setting.family
    chances = {draw.data.symbol.name: draw.data for draw in draws_of(statement)}
    for name, chance in chances.items():
        declared = (family.draws | family.errors).get(name)
        if declared and not declared.is_observed:
            yield f"design: {declared.in_words(family.levels)}"
        else:
            within = f" in each {family.levels[chance.per - 1]}" * bool(chance.per)
            yield f"design: {name} is a simple random sample of its observed size{within}"
            yield "no weight or probability of the spec has a part in that design"
    if chances:
        yield f"every stage left units out in {really_sampled(statement, evidence)} of the cases"


def _layouts(statement: Statement) -> Iterator[str]:
    family = statement.setting.family
    for name in statement.conditions:
        if layout := family.conditions[name].layout:
            words = _LAYOUTS[layout].format(group=family.levels[GROUP - 1], row=family.levels[-1])
            yield f"{name} allows {words}"


def _silent_terms(statement: Statement, cases: list[Exact]) -> Iterator[str]:
    """A term that is always 0 could have any factor, and no case would show it."""

    def vanishes(node: Node) -> bool:
        try:
            values = (v for exact in cases for v in exact.column(node) if v is not None)
            return not any(x for value in values for x in elements(value))
        except (TooLarge, KeyError):  # a copy of a symbol has values only inside its binder
            return False

    silent: dict[Node, None] = {}
    seen, pending = set(), [statement.right, statement.left]
    while pending:
        if (
            (node := pending.pop()) in seen
            or node.operator.binds == "symbol"
            or node.op == "draw"
            or node.paired
        ):
            continue
        seen.add(node)
        adds = node.op in ("+", "-") and node.shape == SCALAR
        found = [arg for arg in node.args if adds and arg.variables and vanishes(arg)]
        silent |= dict.fromkeys(found)
        pending += [arg for arg in node.args[::-1] if arg not in found]
    if silent and not any(is_deviation(node) for node in silent):
        folder = Folder(statement.unfolder)
        terms = first_few((f"`{str(folder.fold(node))[:120]}`" for node in silent), 2)
        yield f"{terms} was 0 in every case, so no case tells whether such a term is right"
    if statement.left.variables and statement.right.variables and vanishes(statement.left):
        yield "the left side was 0 in every case"
