"""Writes the files that are generated from the built-in spec, after checking it in full."""

import json
import sys
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pydantic import create_model

import estimata
from estimata.audits.dossier import dossiers
from estimata.audits.topics import WORKED_OUT
from estimata.families.studies.quadrature import Ratios
from estimata.lookup.entries import summary
from estimata.registry.loading.checks import check_family
from estimata.registry.loading.loader import assemble, load
from estimata.registry.loading.studies import Study, studies_of
from estimata.registry.records import documents
from estimata.registry.records.catalogue import Registry
from estimata.registry.records.models import SpecFile
from estimata.registry.records.shipped import PROOFS, RECORD, checked_entries, fingerprint
from estimata.verification.workers import assessed


def json_schema() -> dict[str, Any]:
    with_studies = create_model("SpecFile", __base__=SpecFile, study=(list[Study], []))
    return with_studies.model_json_schema()


def check_built_in() -> None:
    registry = assemble(documents.built_in(studies=True))
    for family in registry.families.values():
        check_family(family, registry)
    studies_of(registry)


def _fingerprints(registry: Registry) -> dict[str, str]:
    texts = dict.fromkeys(registry.families, documents.library().text)
    for document in registry.documents:
        name = documents.records(document).family
        texts[name] = texts.get(name, "") + document.text
    return {name: f"{zlib.crc32(texts[name].encode()):08x}" for name in registry.families}


def assessments_of(
    registry: Registry, families: Collection[str]
) -> dict[str, list[dict[str, Any]]]:
    """With the limiting ratios on the built-in surfaces."""
    entries = [e for name in families for e in registry.families[name].defined() if e.target]
    surfaces = [Ratios(study) for study in studies_of(registry).values()]
    found: dict[str, list[dict[str, Any]]] = {}
    for entry, items in zip(entries, assessed(registry, entries, anew=True), strict=True):
        family = registry.families[entry.family]
        for item in items:
            own = [] if item.question == "bias" else surfaces
            ratios = [ratio for each in own for ratio in each.of(family, entry, item.question)]
            found.setdefault(entry.id, []).append(item.to_dict() | {"ratios": ratios})
    return found


def main(folder: Path, *, fresh: bool) -> None:
    """A family's assessments are kept while its files are the same, unless `fresh`."""
    check_built_in()
    registry, before = load(studies=True), json.loads((folder / RECORD).read_text("utf-8"))
    prints = _fingerprints(registry)
    stale = [n for n in prints if fresh or before.get("families", {}).get(n) != prints[n]]
    stored = {
        e["id"]: e.get("assessments", []) for e in before["entries"] if e["family"] not in stale
    }
    stored |= assessments_of(registry, stale)
    checked_entries().clear()
    details = [entry.to_dict() for entry in estimata.entries()]
    for own in (own for own in details if own["parts"]):
        own["assessments"] = stored.get(own["id"], [])
        own["summary"] = summary(load(), own["id"], stored)
    checked_entries.cache_clear()
    head = json.dumps({"fingerprint": fingerprint(), "families": prints})[:-1]
    entries = ",\n".join(map(json.dumps, details))
    (folder / RECORD).write_text(f'{head}, "entries": [\n{entries}\n]}}\n', encoding="utf-8")
    (folder / "schema.json").write_text(
        json.dumps(json_schema(), indent=1) + "\n", encoding="utf-8"
    )


def proof_rows(registry: Registry, *, fresh: bool) -> Iterator[list[Any]]:
    """Each has a family, a kind and an id, and then what `stored_proofs` gives for them."""
    found = dossiers(registry, registry.select(None), own=False, fresh=fresh, progress=True)
    for family, dossier in found.items():
        findings = [own.in_brief() for own in dossier.findings if own.topic in WORKED_OUT]
        yield [family.name, "findings", "all", findings]
        yield from ([family.name, "claims", *pair] for pair in dossier.claims.items())
        for id, pairs in dossier.answers.items():
            yield [family.name, "answers", id, [grounds for _, grounds in pairs]]


def store_proofs(folder: Path) -> None:
    rows = ",\n".join(json.dumps(row) for row in proof_rows(load(), fresh=True))
    text = f'{{"fingerprint": "{fingerprint()}", "rows": [\n{rows}\n]}}\n'
    (folder / PROOFS).write_text(text, encoding="utf-8")


def store_findings(folder: Path) -> None:
    from estimata.simulation.stored_studies import measure_findings

    lines = ",\n".join(
        json.dumps(found._asdict()) for found in measure_findings(load(studies=True))
    )
    (folder / "findings.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")


if __name__ == "__main__":
    if "--findings" in sys.argv:
        store_findings(Path(sys.argv[1]))
    elif "--proofs" in sys.argv:
        store_proofs(Path(sys.argv[1]))
    else:
        main(Path(sys.argv[1]), fresh="--fresh" in sys.argv)
