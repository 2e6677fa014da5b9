"""Writes the files that are generated from the built-in spec, after checking it in full."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import create_model

import estimata
from estimata.registry.loading.checks import check_family
from estimata.registry.loading.loader import assemble, load
from estimata.registry.loading.studies import Study, studies_of
from estimata.registry.records import documents
from estimata.registry.records.models import SpecFile
from estimata.registry.records.shipped import RECORD, fingerprint


def json_schema() -> dict[str, Any]:
    with_studies = create_model("SpecFile", __base__=SpecFile, study=(list[Study], []))
    return with_studies.model_json_schema()


def check_built_in() -> None:
    registry = assemble(documents.built_in(studies=True))
    for family in registry.families.values():
        check_family(family, registry)
    studies_of(registry)


def main(folder: Path) -> None:
    check_built_in()
    entries = ",\n".join(json.dumps(entry.to_dict()) for entry in estimata.entries())
    record = f'{{"fingerprint": "{fingerprint()}", "entries": [\n{entries}\n]}}\n'
    (folder / RECORD).write_text(record, encoding="utf-8")
    (folder / "schema.json").write_text(
        json.dumps(json_schema(), indent=1) + "\n", encoding="utf-8"
    )


def store_findings(folder: Path) -> None:
    from estimata.simulation.measuring import measure_findings

    lines = ",\n".join(
        json.dumps(found._asdict()) for found in measure_findings(load(studies=True))
    )
    (folder / "findings.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")


if __name__ == "__main__":
    (store_findings if "--findings" in sys.argv else main)(Path(sys.argv[1]))
