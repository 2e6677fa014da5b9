"""One generator of findings for each topic."""

from collections.abc import Iterator
from dataclasses import replace

from estimata.audits.contrast import Contrast
from estimata.audits.finding import Finding
from estimata.registry.language.syntax import parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.records.citations import derivation, in_words
from estimata.registry.unfolding.dependencies import dependencies, references
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfolder import unfolder
from estimata.simulation.findings import stored_findings
from estimata.symbolic.verdicts.trials import examine
from estimata.verification.published_variance import published_limit
from estimata.verification.results import judged, settle
from estimata.verification.scope import not_run

TOPICS = (
    *("erratum", "claim", "assessment", "linearisation", "software"),
    *("derived", "identical", "simulation"),
)
WORKED_OUT = ("erratum", "claim", "linearisation", "software", "identical")


def worked_out(family: Family, registry: Registry) -> Iterator[Finding]:
    """Those that take proofs or evaluations."""
    contrast = Contrast(family)
    for erratum in family.errata.values():
        yield from _erratum(erratum, family, registry, contrast)
    for claim in family.claims.values():
        yield from (
            _claim(claim, family, registry) if claim.asserted and not not_run(family, claim) else ()
        )
    yield from _linearisations(family)
    yield from _software(family, contrast)
    yield from _identical(family)


def recorded(family: Family) -> Iterator[Finding]:
    """Those that the spec and its stored studies already hold."""
    for entry in family.defined():
        if origin := derivation(entry):
            summary = f"No source prints this entry. It is derived from {origin}."
            yield Finding(entry=entry.id, kind="citation", topic="derived", summary=summary)
    for found in stored_findings():
        if found.entry in family.entries and found.misleading:
            yield Finding(
                entry=found.entry,
                part=found.part,
                topic="simulation",
                id=found.study,
                summary=found.text,
                ratio=found.ratio,
            )


def _erratum(
    erratum: models.Erratum, family: Family, registry: Registry, contrast: Contrast
) -> Iterator[Finding]:
    finding = Finding(
        kind=erratum.kind,
        topic="erratum",
        id=erratum.id,
        summary=erratum.meaning,
        source=in_words(erratum.source, registry.works),
        reading=erratum.reading,
    )
    for target, text in erratum.printed.items():
        yield contrast.of(finding, target, text)
    for entry in family.defined() if erratum.kind == "value" else ():
        for part in (name for name in entry.parts if name == "estimate" or "variance" in name):
            *used, target = dependencies(family, part, entry)
            origins = tuple(name for name in used if name in erratum.printed)
            if origins and target not in erratum.printed:
                heir = replace(finding, summary=f"Inherited from {origins[0]}.", related=origins)
                yield contrast.of(heir, target, f"{entry.id}.printed.{part}", terms=False)
    typographic = replace(finding, printed=erratum.printed_latex, corrected=erratum.corrected_latex)
    for entry_id in (erratum.entries or [""]) if erratum.printed_latex else ():
        yield replace(typographic, entry=entry_id)


def _claim(claim: models.Claim, family: Family, registry: Registry) -> Iterator[Finding]:
    """What a source states and the verifier refutes, be it only in the printed formulas."""
    used = list(references(family, parse(claim.statement)))
    finding = Finding(
        entry=used[0].entry.id if used else "",
        part=used[0].part if used else "",
        topic="claim",
        id=claim.id,
        summary=claim.meaning,
        source=in_words(claim.source, registry.works),
        reading=claim.asserted or "",
        related=tuple(dict.fromkeys(each.entry.id for each in used[1:])),
    )
    # A doubtful reading of a damaged copy is no ground to hold a claim against its authors.
    certain = (e for e in family.errata.values() if (e.kind, e.reading) == ("value", "as printed"))
    names = set(dependencies(family, claim.statement))
    misprints = [erratum.id for erratum in certain if names.intersection(erratum.printed)]
    if claim.expect != "refuted" and misprints:
        text = claim.statement
        for entry, part, _ in used:
            text = text.replace(f"{entry.id}.{part}", f"{entry.id}.printed.{part}")
        printed, corrected = (
            settle(family, c) for c in (claim.model_copy(update={"statement": text}), claim)
        )
        yield replace(
            finding,
            printed=printed.statement,
            verdict=printed.verdict,
            corrected_verdict=corrected.verdict,
            misprints=", ".join(misprints),
        )
    elif not (result := settle(family, claim)).holds:
        yield replace(finding, printed=result.statement, verdict=result.verdict)


def _linearisations(family: Family) -> Iterator[Finding]:
    if (rule := family.design.linearisation) is None:
        return
    for entry in family.defined():
        owner, result = published_limit(family, entry) or (entry, None)
        if result and owner is not entry:
            twin = owner.id if owner else "no entry"
            yield Finding(
                entry=entry.id,
                part=rule.estimated_by[-1],
                topic="linearisation",
                summary=f"The published variance tends to that of {twin}, "
                "not to the variance derived from this estimate.",
                verdict=result.verdict,
                related=(owner.id,) if owner else (),
            )


def _software(family: Family, contrast: Contrast) -> Iterator[Finding]:
    for variant in (variant for variant in family.variants.values() if variant.software):
        users = [
            (entry, part)
            for entry in family.defined()
            for part in ("estimate", "variance")
            if part in entry.parts and variant.set.keys() & {*dependencies(family, part, entry)}
        ]
        summary = f"{variant.meaning} The variant {variant.name} reproduces it."
        finding = Finding(
            topic="software", id=variant.name, summary=summary, source=variant.software
        )
        # One entry is enough to show the effect: if possible, one that needs no area.
        for entry, part in sorted(users, key=lambda user: unfolder(family).part(*user).per_area)[
            :1
        ]:
            yield contrast.with_values(
                replace(finding, entry=entry.id, part=part), entry, part, part, variant.name
            )
    for departure in family.departures.values():
        finding = Finding(
            topic="software", id=departure.id, summary=departure.meaning, source=departure.software
        )
        for target, text in departure.computes.items():
            yield contrast.of(replace(finding, printed=str(parse(text))), target, text, terms=False)


def _same(family: Family, first: Estimator, second: Estimator) -> bool:
    if ("variance" in first.parts) != ("variance" in second.parts):
        return False
    parts = (part for part in ("estimate", "variance") if part in first.parts)
    statements = [state(family, f"{first.id}.{part} == {second.id}.{part}") for part in parts]
    # Nearly every pair fails on the first data set, which is much cheaper than a verdict.
    if any(examine(statement, 2).failure for statement in statements):
        return False
    return all(judged(statement).verdict == "proved" for statement in statements)


def _identical(family: Family) -> Iterator[Finding]:
    groups: dict[Estimator, list[str]] = {}
    for entry in family.defined():
        first = next((other for other in groups if _same(family, other, entry)), entry)
        groups.setdefault(first, []).append(entry.id)
    for name, *others in (group for group in groups.values() if len(group) > 1):
        summary = f"The same estimate and variance as {', '.join(others)}."
        yield Finding(
            entry=name, topic="identical", summary=summary, verdict="proved", related=(*others,)
        )
    counts = [len(set(group).intersection(family.cells)) for group in groups.values()]
    if (distinct := sum(map(bool, counts))) < sum(counts):
        summary = f"The {family.name} taxonomy has {distinct} distinct entries among {sum(counts)}."
        yield Finding(topic="identical", id="distinct", summary=summary)
