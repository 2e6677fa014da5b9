"""`audit`: works out afresh what is wrong in the sources, and what follows from it."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from estimata.estimation.api import example_of, read_problem
from estimata.estimation.evaluation import Evaluation
from estimata.estimation.problem import Request
from estimata.findings import stored_findings
from estimata.linearising import published_limit
from estimata.registry import models
from estimata.registry.catalogue import Estimator, Family, Registry
from estimata.registry.citations import derivation, in_words
from estimata.registry.dependencies import dependencies, missing_from_design, references
from estimata.registry.errors import FormulaError
from estimata.registry.loader import Spec, load
from estimata.registry.statement import state
from estimata.registry.syntax import differences, parse
from estimata.registry.unfold import reference, unfolder
from estimata.symbolic.search import examine
from estimata.verification import Names, judged, settle


@dataclass(frozen=True)
class Finding:
    """`topic` is erratum, claim, derived, identical, linearisation, software or simulation."""

    entry: str
    part: str
    kind: str
    topic: str
    id: str
    summary: str
    source: str = ""
    reading: str = ""
    printed: str = ""  # the differing terms, as the source or package has them
    corrected: str = ""
    problem: str = ""  # a shape error, or a quantity that the design does not have
    verdict: str = ""
    corrected_verdict: str = ""
    printed_value: float | None = None
    corrected_value: float | None = None
    example: str = ""  # the area of the example data that the values are for
    related: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def audit(*, family: Names = None, spec: Spec = None) -> list[Finding]:
    """Errata, refuted claims, unprinted and identical entries, and findings about variances."""
    registry = load(spec)
    return [found for chosen in registry.select(family) for found in Audit(chosen, registry).all()]


class Audit:
    def __init__(self, family: Family, registry: Registry) -> None:
        self._family, self._works = family, registry.works

    def all(self) -> Iterator[Finding]:
        for topic in (
            self.errata,
            self.claims,
            self.linearisations,
            self.software,
            self.derived,
            self.identical,
        ):
            yield from topic()
        for found in stored_findings():
            if found.entry in self._family.entries and found.misleading:
                yield Finding(
                    found.entry, found.part, "claim", "simulation", found.study, found.text
                )

    def errata(self) -> Iterator[Finding]:
        for erratum in self._family.errata.values():
            common: dict[str, Any] = {
                "kind": erratum.kind,
                "topic": "erratum",
                "id": erratum.id,
                "summary": erratum.meaning,
            }
            common |= {"source": in_words(erratum.source, self._works), "reading": erratum.reading}
            for target, text in erratum.printed.items():
                yield Finding(**common, **self._contrast(target, text))
            for target, used in self._heirs(erratum):
                entry, _, part = target.rpartition(".")
                inherited = common | {"summary": f"Inherited from {used}.", "related": (used,)}
                yield Finding(
                    **inherited, **self._contrast(target, f"{entry}.printed.{part}", terms=False)
                )
            for entry in erratum.entries or [""] * bool(erratum.printed_latex):
                yield Finding(
                    entry,
                    "",
                    **common,
                    printed=erratum.printed_latex,
                    corrected=erratum.corrected_latex,
                )

    def _heirs(self, erratum: models.Erratum) -> Iterator[tuple[str, str]]:
        """The estimates and variances that use a misprinted formula, each with that formula."""
        for entry in self._family.defined() if erratum.kind == "value" else ():
            for part in (name for name in entry.parts if name == "estimate" or "variance" in name):
                *used, target = dependencies(self._family, part, entry)
                if target not in erratum.printed:
                    yield from ((target, name) for name in used if name in erratum.printed)

    def _contrast(self, target: str, text: str, *, terms: bool = True) -> dict[str, Any]:
        """How another formula for an `ID.part` or a quantity differs from the spec's."""
        family = self._family
        entry, part, _ = reference(target, family) if "." in target else (None, target, False)
        own = entry.parts[part] if entry else getattr(family.names[target], "formula", target)
        pairs = differences(parse(text), parse(own)) if terms else []
        found: dict[str, Any] = {"entry": entry.id if entry else "", "part": part}
        found |= {
            key: "; ".join(str(pair[k]) for pair in pairs)
            for k, key in enumerate(("printed", "corrected"))
        }
        try:
            unfolder(family).formula(text, entry)
            # The verifier knows no entry of its own, so the formula's parts get their full names.
            names = "|".join(entry.parts) if entry else "(?!)"
            qualified = re.sub(rf"(?<![\w.])({names})\b(?![.(])", rf"{found['entry']}.\1", text)
            found["verdict"] = judged(state(family, f"{qualified} == {target}")).verdict
        except FormulaError as error:
            return found | {"problem": f"shape error: {error}"}
        lacking = missing_from_design(family, entry, text) if entry else {}
        if lacking:
            needs = ", ".join(f"{name} ({family.names[name].meaning})" for name in lacking)
            found["problem"] = (
                f"needs {needs}, which the {next(iter(lacking.values()))} design does not have"
            )
        return found | self._values(entry, text, target)

    @cached_property
    def _examples(self) -> list[tuple[str, Evaluation]]:
        """The example read in each way that the family lists, with what sets that way apart."""
        family, found = self._family, []
        for changes in ({}, *family.design.example_readings) if family.design.example else ():
            options = example_of(family, changes)
            problem = read_problem(
                options.pop("data"), Request(family, entries=family.defined()), options
            )
            found.append(
                (f", with {' and '.join(changes)}" if changes else "", Evaluation(problem))
            )
        return found

    def _values(
        self, entry: Estimator | None, printed: str, corrected: str, variant: str = ""
    ) -> dict[str, Any]:
        """Both values in the first area and reading of the example in which they differ."""
        pairs: list[tuple[float, float, str]] = []
        for suffix, evaluation in self._examples:
            plain = evaluation.problem.unfold
            other = (
                plain.with_replacements(self._family.variants[variant].set) if variant else plain
            )
            nodes = other.formula(printed, entry), plain.formula(corrected, entry)
            if any(node.depth or evaluation.problem.data.lacks(node) for node in nodes):
                continue
            values = (evaluation.evaluator_for(nodes).number(node).tolist() for node in nodes)
            areas = evaluation.problem.areas if any(node.per_area for node in nodes) else None
            pairs += zip(
                *values, (area + suffix for area in areas or ["whole sample"]), strict=False
            )
        differing = [pair for pair in pairs if abs(pair[0] - pair[1]) > 1e-9 * abs(pair[1])]
        keys = ("printed_value", "corrected_value", "example")
        return dict(zip(keys, (differing or pairs)[0], strict=True)) if pairs else {}

    def claims(self) -> Iterator[Finding]:
        """What a source states and the verifier refutes, be it only in the printed formulas."""
        family = self._family
        for claim in (claim for claim in family.claims.values() if claim.asserted):
            used = list(references(family, parse(claim.statement)))
            subject = (used[0].entry.id, used[0].part) if used else ("", "")
            common: dict[str, Any] = {
                "source": in_words(claim.source, self._works),
                "reading": claim.asserted,
            }
            common["related"] = tuple(dict.fromkeys(each.entry.id for each in used[1:]))
            misprinted = family.misprints().keys() & {*dependencies(family, claim.statement)}
            if (
                misprinted
                and claim.expect != "refuted"
                and all(
                    e.reading == "as printed"
                    for e in family.errata.values()
                    if misprinted & e.printed.keys()
                )
            ):
                text = claim.statement
                for each in used:
                    text = text.replace(
                        f"{each.entry.id}.{each.part}", f"{each.entry.id}.printed.{each.part}"
                    )
                printed = settle(family, claim.model_copy(update={"statement": text}))
                verdicts = {
                    "verdict": printed.verdict,
                    "corrected_verdict": settle(family, claim).verdict,
                }
                yield Finding(
                    *subject,
                    "claim",
                    "claim",
                    claim.id,
                    claim.meaning,
                    printed=printed.statement,
                    **common,
                    **verdicts,
                )
            elif claim.expect == "refuted" or family.claims.places[claim.id].is_users:
                result = settle(family, claim)
                if not result.holds:
                    yield Finding(
                        *subject,
                        "claim",
                        "claim",
                        claim.id,
                        claim.meaning,
                        printed=result.statement,
                        verdict=result.verdict,
                        **common,
                    )

    def linearisations(self) -> Iterator[Finding]:
        rule = self._family.design.linearisation
        for entry in self._family.defined() if rule else ():
            owner, result = published_limit(self._family, entry) or (entry, None)
            if rule and result and owner is not entry:
                tends = f"that of {owner.id}" if owner else "that of no entry"
                summary = f"The published variance tends to {tends}, not to the variance derived from this estimate."
                related = (owner.id,) if owner else ()
                yield Finding(
                    entry.id,
                    rule.estimated_by[-1],
                    "claim",
                    "linearisation",
                    "linearisation",
                    summary,
                    verdict=result.verdict,
                    related=related,
                )

    def software(self) -> Iterator[Finding]:
        family = self._family
        for variant in (variant for variant in family.variants.values() if variant.software):
            users = [
                (entry, part)
                for entry in family.defined()
                for part in ("estimate", "variance")
                if part in entry.parts and variant.set.keys() & {*dependencies(family, part, entry)}
            ]
            # One entry is enough to show the effect: if possible, one that needs no area.
            for entry, part in sorted(users, key=lambda u: unfolder(family).part(*u).per_area)[:1]:
                values = self._values(entry, part, part, variant.name)
                summary = f"{variant.meaning} Reproduce it with --variant {variant.name}."
                yield Finding(
                    entry.id,
                    part,
                    "claim",
                    "software",
                    variant.name,
                    summary,
                    variant.software,
                    **values,
                )
        for departure in family.departures.values():
            for target, text in departure.computes.items():
                contrast = self._contrast(target, text, terms=False) | {
                    "printed": " ".join(text.split())
                }
                yield Finding(
                    kind="claim",
                    topic="software",
                    id=departure.id,
                    summary=departure.meaning,
                    source=departure.software,
                    **contrast,
                )

    def derived(self) -> Iterator[Finding]:
        for entry in self._family.defined():
            if origin := derivation(entry):
                yield Finding(
                    entry.id,
                    "",
                    "citation",
                    "derived",
                    "derived",
                    f"No source prints this entry. It is derived from {origin}.",
                )

    def groups(self) -> list[list[Estimator]]:
        """The entries, grouped where estimate and variance are proved to be the same."""
        groups: list[list[Estimator]] = []
        for entry in self._family.defined():
            home = next((group for group in groups if self._same(group[0], entry)), None)
            if home is None:
                groups.append([entry])
            else:
                home.append(entry)
        return groups

    def _same(self, first: Estimator, second: Estimator) -> bool:
        if ("variance" in first.parts) != ("variance" in second.parts):
            return False
        parts = (part for part in ("estimate", "variance") if part in first.parts)
        statements = [state(self._family, f"{first.id}.{p} == {second.id}.{p}") for p in parts]
        # Nearly every pair fails on the first data set, which is much cheaper than a verdict.
        if any(examine(statement, 2, 1.0).failure for statement in statements):
            return False
        return all(judged(statement).verdict == "proved" for statement in statements)

    def identical(self) -> Iterator[Finding]:
        groups = [[entry.id for entry in group] for group in self.groups()]
        for first, *others in (group for group in groups if len(group) > 1):
            summary = f"The same estimate and variance as {', '.join(others)}."
            yield Finding(
                first,
                "",
                "claim",
                "identical",
                "identical",
                summary,
                verdict="proved",
                related=(*others,),
            )
        cells = [[name for name in group if name in self._family.cells] for group in groups]
        if (total := sum(map(len, cells))) > sum(map(bool, cells)):
            summary = f"The {self._family.name} taxonomy has {sum(map(bool, cells))} distinct entries among {total}."
            yield Finding("", "", "claim", "identical", "distinct", summary)
