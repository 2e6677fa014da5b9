"""Answers as a terminal shows them: the verdict, then the formula, then what to do."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from estimata.assessment.derivation import Derivation
from estimata.assessment.questions import Assessment
from estimata.prose.answers import Verdict
from estimata.prose.designs import Story, listed
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.records.shipped import stored_assessments
from estimata.verification.results import Result

_LONGEST_FORMULA = 600


def _assuming(story: Story, premises: Sequence[str]) -> list[str]:
    own = story.premises(premises)
    return [f"  {'' if at else 'assuming:':<9} {text}" for at, text in enumerate(own)]


def _method(method: str, verdict: str, *, explain: bool) -> list[str]:
    """Short of a proof or a counterexample, the method is part of the answer."""
    if explain:
        return [f"  method: {method}"]
    return [f"  {'why' if verdict == 'undecided' else 'evidence'}: {method}"] * (
        verdict in ("undecided", "tested")
    )


def of_result(family: Family, result: Result, *, explain: bool) -> str:
    order = ["  This is about large samples, as " + result.grows + "."] * bool(result.grows)
    lines = [f"{result.verdict}: {result.statement}", *order]
    lines += [f"  family: {result.family}"] * (not result.claim)
    lines += _assuming(Story(family), result.assumptions)
    lines += _method(result.method, result.verdict, explain=explain)
    lines += [f"  {step}" for step in result.steps] if explain else []
    if result.counterexample:
        shown = textwrap.indent(str(result.counterexample), "  ")
        lines += ["", "  It fails on these data:", shown]
    return "\n".join(lines)


def of_derivation(found: Derivation, *, explain: bool) -> str:
    lines = [f"{found.verdict}{', to first order' * bool(found.grows)}: {found.expression}"]
    lines += [f"  = {found.formula}"] * bool(found.formula)
    lines += _assuming(Story(family), found.premises) if (family := found._family) else []
    return "\n".join([*lines, *_method(found.method, found.verdict, explain=explain)])


def _block(verdict: Verdict, item: Assessment, *, explain: bool) -> Iterator[str]:
    basis = f" ({item.verdict}{', to first order' * bool(item.grows)})"
    yield f"{item.question}: {item.answer}" + basis * (item.verdict != item.answer)
    if verdict.size or item.lacks_correction or item.variance_of:
        yield f"  {verdict.sentence}"
    # Inside an entry, its own names need no id.
    if (bias := item.formula.replace(f"{item.entry}.", "")) not in ("", "0"):
        is_shown = explain or len(bias) <= _LONGEST_FORMULA
        label = "bias" + ", to the next order" * (item.formula_is == "next term")
        yield f"  {label}: {bias if is_shown else 'a long formula, which --explain prints'}"
    if item.repair:
        yield from (f"  repair: {item.change}", f"    that is: {item.repair}")
    method = item.method if explain else item.why_open or item.method
    yield from _method(method, item.verdict, explain=explain)


def of_assessments(registry: Registry, items: Sequence[Assessment], *, explain: bool) -> str:
    entry = registry.entries[items[0].entry]
    story, is_users = (
        Story(registry.families[entry.family], entry),
        registry.entries.places[entry.id].is_users,
    )
    stored = {} if is_users else {own["question"]: own for own in stored_assessments(entry.id)}
    rows = [i.to_dict() | {"ratios": stored.get(i.question, {}).get("ratios", [])} for i in items]
    verdicts = [Verdict(entry, row) for row in rows]
    shown = [own for at, own in enumerate(verdicts) if at < 2 or not own.is_right]
    first, *others = (f"the {own.subject} {own.predicate}" for own in shown)
    link = "but" if others and shown[0].is_right != shown[1].is_right else "and"
    lines = [f"{entry.id}: {first}" + f", {link} {listed(others)}" * bool(others) + ".", ""]
    for verdict, item in zip(verdicts, items, strict=True):
        lines += _block(verdict, item, explain=explain)
    if not all(own.is_right for own in verdicts):
        from estimata.prose.opening import Opening

        def answers_on(own: Estimator) -> list[dict[str, Any]]:
            is_shipped = not registry.entries.places[own.id].is_users
            return rows if own is entry else stored_assessments(own.id) * is_shipped

        lines += ["", Opening(registry, entry, answers_on).sentences[-1]]
    if assumed := _assuming(story, [*dict.fromkeys(p for item in items for p in item.premises)]):
        lines += ["", *(line[2:] for line in assumed)]
    return "\n".join(lines)
