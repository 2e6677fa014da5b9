"""Stored results of the built-in studies: what simulation says about each variance formula."""

import json
import sys
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from estimata.registry.records.shipped import BUILT_IN

SEED = 2020


class Finding(NamedTuple):
    study: str
    scenario: str
    area: str
    entry: str
    part: str
    runs: int
    seed: int
    ratio: float  # of the mean estimated variance to the true one
    ratio_se: float
    coverage: float  # per cent
    coverage_se: float

    @property
    def run(self) -> tuple[str, int, int]:
        return self.study, self.runs, self.seed

    @property
    def text(self) -> str:
        return (
            f"In the study {self.study} ({self.scenario}, {self.area}; {self.runs:,} runs, seed "
            f"{self.seed}) the {self.part.replace('_', ' ')} is {self.ratio:.3f} ± "
            f"{self.ratio_se:.3f} times the true variance, and the 95 % interval covers "
            f"{self.coverage:.2f} ± {self.coverage_se:.2f} %."
        )

    @property
    def misleading(self) -> bool:
        """Whether the variance is off by more than a tenth, beyond Monte Carlo error."""
        return abs(self.ratio - 1) > 0.1 + 3 * self.ratio_se


@cache
def stored_findings() -> list[Finding]:
    return [Finding(**row) for row in json.loads((BUILT_IN / "findings.json").read_text("utf-8"))]


def measure_findings(runs: int | None = None) -> list[Finding]:
    """Run the scenarios that the studies mark with `finding`."""
    from estimata.registry.loading.loader import load
    from estimata.registry.loading.studies import studies_of
    from estimata.simulation.running import run_study

    registry, found = load(studies=True), []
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
                    Finding(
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


if __name__ == "__main__":
    lines = ",\n".join(json.dumps(finding._asdict()) for finding in measure_findings())
    Path(sys.argv[1]).write_text(f"[\n{lines}\n]\n", encoding="utf-8")
