"""Two entries side by side: whether they are the same, and which of them varies less."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from estimata.assessment.derivation import Derivation, exactly, to_first_order
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import call, differences, parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import part_text, qualified
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import reference
from estimata.symbolic.verdicts.signs import sign_of
from estimata.verification.results import Result, judged

_WEAKEST_FIRST = ("refuted", "undecided", "tested", "proved")
_SIGNS = {1: ">= 0", -1: "<= 0", 0: ""}


@dataclass(frozen=True)
class TrueVariances:
    """`formula` is the true variance of the first estimate less that of the second.

    `sign` is `== 0`, `<= 0` or `>= 0` where that is proved. `grows` is empty for an exact result.
    """

    formula: str
    sign: str
    verdict: str
    method: str
    premises: tuple[str, ...] = ()
    grows: str = ""

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"premises": list(self.premises)}


@dataclass(frozen=True)
class Comparison:
    """A verdict for each part that both entries have, and the terms in which they differ."""

    first: str
    second: str
    parts: dict[str, Result]
    differences: dict[str, list[tuple[str, str]]]
    _find_variances: Callable[[], TrueVariances] = field(repr=False, compare=False)

    @property
    def verdict(self) -> str:
        return min((result.verdict for result in self.parts.values()), key=_WEAKEST_FIRST.index)

    @property
    def holds(self) -> bool:
        return all(result.holds for result in self.parts.values())

    @cached_property
    def true_variances(self) -> TrueVariances:
        if (same := self.parts["estimate"]).verdict == "proved":
            return TrueVariances("0", "== 0", "proved", "the estimates are equal", same.assumptions)
        return self._find_variances()

    def to_dict(self, *, explain: bool = False) -> dict[str, Any]:
        parts = {
            part: result.to_dict(explain=explain) | {"differences": self.differences[part]}
            for part, result in self.parts.items()
        }
        head = {"first": self.first, "second": self.second, "verdict": self.verdict}
        return head | parts | {"true_variances": self.true_variances.to_dict()}


def compared(family: Family, first: str, second: str, assume: Sequence[str]) -> Comparison:
    found = [reference(f"{name}.estimate", family) for name in (first, second)]
    parts = [p for p in ("estimate", "variance") if all(p in each.entry.parts for each in found)]
    results = {p: judged(state(family, f"{first}.{p} == {second}.{p}", assume)) for p in parts}
    texts = {p: [parse(part_text(family, each._replace(part=p))) for each in found] for p in parts}
    terms = {p: [(str(a), str(b)) for a, b in differences(*texts[p])] for p in parts}
    sides = {name: own.entry for name, own in zip((first, second), found, strict=True)}
    return Comparison(
        first, second, results, terms, partial(_true_variances, family, sides, assume)
    )


def _true_variances(
    family: Family, sides: dict[str, Estimator], assume: Sequence[str]
) -> TrueVariances:
    asked = [entry.asked_of("estimate") for entry in sides.values()]
    assumed = list(dict.fromkeys([*assume, *(name for own, _ in asked for name in own)]))
    held = [qualified(t, e) for e, (_, own) in zip(sides.values(), asked, strict=True) for t in own]
    given = f", given={held[0]}" if held and len(set(held)) == 1 and len(held) == 2 else ""
    # Under a model the target is random too, and what varies is the error.
    errors = [
        f"{name}.estimate" + f" - {entry.id}.target" * bool(family.errors and entry.target)
        for name, entry in sides.items()
    ]
    reasons = []
    for moment, how in (("variance_of", exactly), ("first_order_variance", to_first_order)):
        gap = parse(" - ".join(f"{moment}({error}{given})" for error in errors))
        try:
            found = how(family, gap, assumed, ())
        except FormulaError as error:
            reasons.append(error.reason)
            continue
        if found.formula:
            sign = _sign(family, found, assumed) if found.verdict == "proved" else ""
            method = found.method + "; each is conditional on what is given" * bool(given)
            return TrueVariances(
                found.formula, sign, found.verdict, method, found.premises, found.grows
            )
        reasons.append(found.obstacle or found.method)
    return TrueVariances("", "", "undecided", f"{reasons[0]}; to first order: {reasons[-1]}")


def _sign(family: Family, found: Derivation, assume: Sequence[str]) -> str:
    if found.formula == "0":
        return "== 0"
    gap = parse(found.expression)
    first, second = (
        (call("limit", side) for side in gap.args) if found.grows else (found.formula, 0)
    )
    premises = [text for text in found.premises if text not in family.conditions]
    with suppress(FormulaError):
        return _SIGNS[
            sign_of(lambda text: state(family, text, assume, require=premises), first, second)
        ]
    return ""
