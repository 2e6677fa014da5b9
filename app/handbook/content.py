"""What the LaTeX document and the web page both say, computed once from the registry."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from estimata.audits.dossier import Dossier
from estimata.audits.finding import Finding
from estimata.audits.summary import SummaryLine
from estimata.prose.answers import Verdict
from estimata.prose.designs import Story, capitalised
from estimata.registry.language.syntax import Syntax, marked, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.records.documents import library
from estimata.registry.unfolding.dependencies import dependencies, references, target_of
from estimata.simulation.findings import StudyFinding, stored_findings
from estimata.verification.evidence import Grounds

_TRUTH = {
    "proved": "true, proved",
    "tested": "true on test data, not proved",
    "refuted": "false",
    "undecided": "open",
}


class EntryTable(NamedTuple):
    title: str
    parts: list[str]
    rows: list[tuple[str, Estimator]]  # each with the axis values that the title leaves open


class ClaimGroup(NamedTuple):
    """The statements that one record of the spec stands for."""

    id: str
    claims: list[models.Claim]
    results: list[Grounds]

    @property
    def verdict(self) -> str:
        """True or false, and how that is known."""
        counts = Counter(_TRUTH[result.verdict] for result in self.results)
        if len(counts) > 1:
            return "; ".join(f"{words} in {count} cases" for words, count in counts.items())
        return next(iter(counts)) + f" in all {len(self.results)} cases" * (len(self.results) > 1)

    @property
    def grade(self) -> str:
        verdicts = {result.verdict for result in self.results}
        return next(own for own in ("refuted", "undecided", "tested", "proved") if own in verdicts)


class Correction(NamedTuple):
    """One misprinted formula, with the differing terms marked on both sides."""

    entry: Estimator | None
    name: str  # the part, or the quantity
    printed: Syntax
    corrected: Syntax
    finding: Finding


class Reduction(NamedTuple):
    source: str
    target: str
    conditions: tuple[str, ...]


@dataclass
class Chapter:
    family: Family
    registry: Registry
    dossier: Dossier

    @cached_property
    def entries(self) -> list[Estimator]:
        return [entry for id, entry in self.family.entries.items() if id in self.dossier.answers]

    def is_users(self, entry: Estimator) -> bool:
        return self.family.entries.places[entry.id].is_users

    def label(self, entry: Estimator) -> str:
        """A name for the entry that is enough within its family."""
        short = entry.id.removeprefix(f"{entry.family}.").replace("_", " ")
        titles = "" if self.is_users(entry) else ", ".join(self.axis_titles(entry).values())
        return entry.record.title or titles or short

    def answers_on(self, entry: Estimator) -> list[tuple[dict[str, Any], Grounds]]:
        return self.dossier.answers[entry.id]

    @cached_property
    def _used(self) -> set[str]:
        """The names that the entries and claims rest on."""
        family = self.family
        own = (dependencies(family, name, e) for e in self.entries for name in e.formulas)
        claimed = (dependencies(family, claim.statement) for claim in self.claims)
        return {name for names in (*own, *claimed) for name in names}

    def definitions(
        self, *kinds: type, used: bool = False
    ) -> list[models.SymbolRecord | models.Sample | models.Quantity]:
        names = self.family.names.values()
        return [r for r in names if isinstance(r, kinds) and (r.name in self._used or not used)]

    @property
    def notation(self) -> list[models.SymbolRecord | models.Sample | models.Quantity]:
        return self.definitions(models.SymbolRecord, models.Sample)

    @property
    def in_use(self) -> list[models.SymbolRecord | models.Sample | models.Quantity]:
        return self.definitions(models.SymbolRecord, models.Sample, models.Quantity, used=True)

    @property
    def blocks(self) -> list[models.SymbolRecord | models.Sample | models.Quantity]:
        return self.definitions(models.Quantity)

    def axis_titles(self, entry: Estimator) -> dict[str, str]:
        axes = (axis for axis in self.family.design.axis if axis.name in entry.axes)
        return {axis.name: axis.values[entry.axes[axis.name]].title for axis in axes}

    @cached_property
    def tables(self) -> list[EntryTable]:
        def rows(entries: list[Estimator]) -> list[tuple[str, Estimator]]:
            titles = [self.axis_titles(entry) for entry in entries]
            open_ = [
                [t for a, t in own.items() if any(o.get(a) != t for o in titles)] for own in titles
            ]
            return [
                (e.record.title or ", ".join(words), e)
                for e, words in zip(entries, open_, strict=True)
            ]

        entries, tables = self.family.entries, []
        own = [entry for entry in entries.values() if entries.places[entry.id].is_users]
        for table in self.family.design.table:
            chosen = [e for e in entries.values() if e.matches(table.entries) and e not in own]
            tables += [EntryTable(table.title, table.parts, rows(chosen))] * bool(chosen)
        shown = {entry.id for table in tables for _, entry in table.rows}
        if further := [entry for entry in entries.values() if entry.id not in shown]:
            parts = [
                part for part in self.family.parts if any(part in e.record.by_part for e in further)
            ]
            tables.append(
                EntryTable("Further entries" if tables else "Entries", parts, rows(further))
            )
        return tables

    def first_table(self, entry: Estimator) -> EntryTable:
        return next(table for table in self.tables if any(e is entry for _, e in table.rows))

    def shows(self, block: models.Quantity) -> bool:
        """The shared library is in every family, and is listed only where it is used."""
        return (
            block.name in self._used or self.family.names.places[block.name].document != library()
        )

    @property
    def shared_parts(self) -> list[tuple[str, Estimator]]:
        """Parts that no table shows, and that have one formula for all entries that have them."""
        tabled = {part for table in self.tables for part in table.parts}
        having = {
            p: [e for e in self.family.defined() if p in e.parts]
            for p in self.family.parts
            if p not in tabled
        }
        return [(p, es[0]) for p, es in having.items() if len({e.parts[p] for e in es}) == 1]

    def formula(self, entry: Estimator, part: str, *, as_printed: bool) -> Syntax:
        own, target = parse(entry.parts[part]), f"{entry.id}.{part}"
        errata = (
            e for e in self.family.errata.values() if e.kind != "citation" and target in e.printed
        )
        erratum = next(errata, None) if as_printed else None
        return marked(parse(erratum.printed[target]), own) if erratum else own

    @cached_property
    def claims(self) -> list[models.Claim]:
        return [self.family.claims[id] for id in self.dossier.claims]

    @property
    def results(self) -> dict[str, Grounds]:
        return self.dossier.claims

    @cached_property
    def claim_groups(self) -> list[ClaimGroup]:
        groups: dict[str, ClaimGroup] = {}
        for claim in self.claims:
            head, _, dropped = claim.id.partition(" without ")
            name = head.partition("[")[0] + (f" without {dropped}" if dropped else "")
            group = groups.setdefault(name, ClaimGroup(name, [], []))
            group.claims.append(claim)
            group.results.append(self.results[claim.id])
        return list(groups.values())

    def assertion(self, claim: models.Claim) -> str:
        """What the claim states, as a sentence that its verdict may follow."""
        text = capitalised(claim.meaning.removeprefix("False: ")) or claim.id
        if " without " not in claim.id:
            return text
        premise = Story(self.family).premise(claim.drop[-1])
        return f"{text.rstrip('.')}. This holds even without the premise: {premise}."

    def group_of(self, claim_id: str) -> ClaimGroup | None:
        return next((g for g in self.claim_groups if claim_id in [c.id for c in g.claims]), None)

    @property
    def single_claims(self) -> list[ClaimGroup]:
        return [ClaimGroup(claim.id, [claim], [self.results[claim.id]]) for claim in self.claims]

    def groups_on(self, entry: Estimator) -> list[ClaimGroup]:
        return [own for own in self.single_claims if entry.id in self._named(own.claims[0])]

    def _named(self, claim: models.Claim) -> set[str]:
        return {own.entry.id for own in references(self.family, parse(claim.statement))}

    def breaking(self, group: ClaimGroup) -> list[models.Erratum]:
        """The misprints through which a true claim fails in its source."""
        ids = {claim.id for claim in group.claims}
        found = (f for f in self.findings("claim") if f.id in ids and f.verdict == "refuted")
        names = {name for own in found for name in own.misprints.split(", ")}
        return [erratum for erratum in self.family.errata.values() if erratum.id in names]

    def findings(self, *topics: str) -> list[Finding]:
        return [finding for finding in self.dossier.findings if finding.topic in topics]

    def subject_of(self, line: SummaryLine) -> str:
        """What a line of the findings is about, without the spec's names."""
        if group := self.group_of(line.claim):
            return self.assertion(group.claims[0])
        if line.entry not in self.family.entries:
            record = self.family.names.get(line.subject)
            return capitalised(record.meaning if record and record.meaning else line.subject)
        part = line.subject.removeprefix(line.entry).replace(".", ": ").replace("_", " ")
        return capitalised(self.label(self.family.entries[line.entry])) + part

    @property
    def sizes_seen_in(self) -> list[str]:
        pairs = ((e, item) for e in self.entries for item, _ in self.answers_on(e))
        sizes = (Verdict(entry, item).size for entry, item in pairs)
        return list(dict.fromkeys(size.where for size in sizes if size))

    def corrections(self, erratum: models.Erratum) -> Iterator[Correction]:
        for target, text in erratum.printed.items():
            entry, name, formula = target_of(self.family, target)
            own = parse(formula)
            key = (erratum.id, entry.id if entry else "", name)
            finding = next(f for f in self.findings("erratum") if (f.id, f.entry, f.part) == key)
            yield Correction(
                entry, name, marked(parse(text), own), marked(own, parse(text)), finding
            )

    @property
    def simulated(self) -> list[StudyFinding]:
        return [finding for finding in stored_findings() if finding.entry in self.dossier.answers]

    @property
    def reductions(self) -> list[Reduction]:
        """Proved claims that one entry's estimate is another's."""
        found = []
        for claim in self.claims:
            syntax = parse(claim.statement)
            names = [
                side.text
                for side in syntax.args
                if side.kind == "name" and side.text.endswith(".estimate")
            ]
            ids = [name.removesuffix(".estimate") for name in names]
            proved = syntax.kind == "==" and self.results[claim.id].verdict == "proved"
            if proved and len({*ids} & self.dossier.answers.keys()) == 2:
                found.append(Reduction(ids[0], ids[1], tuple(claim.assume)))
        return list(dict.fromkeys(found))
