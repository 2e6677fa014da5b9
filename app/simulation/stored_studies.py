"""Measures the findings that are stored with the built-in spec."""

from typing import Any

from estimata.registry.loading.studies import studies_of
from estimata.registry.records.catalogue import Registry
from estimata.simulation.findings import StudyFinding
from estimata.simulation.study import run_study

SEED = 2020


def measure_findings(registry: Registry, runs: int | None = None) -> list[StudyFinding]:
    """Run the scenarios that the studies mark with `finding`."""
    found = []
    for study in studies_of(registry).values():
        marked = [scenario for scenario in study.scenarios if scenario.finding]
        rows = (
            run_study(registry, study._replace(scenarios=marked, findings=[]), runs, SEED)
            if marked
            else []
        )
        by_measure: dict[tuple[str, ...], dict[str, Any]] = {}
        for row in rows:
            if row["part"] and not row["given"]:
                key = tuple(row[name] for name in ("scenario", "area", "entry", "part"))
                by_measure.setdefault(key, {}).setdefault(row["measure"], row)
        for key, measures in by_measure.items():
            if {"variance_ratio", "coverage"} <= measures.keys():
                ratio, coverage = measures["variance_ratio"], measures["coverage"]
                percent = 100 / study.record.coverage_scale
                numbers = (
                    ratio["reproduced"],
                    ratio["se"],
                    percent * coverage["reproduced"],
                    percent * coverage["se"],
                )
                scenario, area, entry, part = key
                total = ratio["runs"] + ratio["undefined"]
                found.append(
                    StudyFinding(
                        study.record.id,
                        scenario,
                        area,
                        entry,
                        part,
                        total,
                        SEED,
                        *(round(n, 4) for n in numbers),
                    )
                )
    return found
