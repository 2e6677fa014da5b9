"""Stored results of the built-in studies: what simulation says about each variance formula."""

import json
from functools import cache
from typing import NamedTuple

from estimata.registry.records.shipped import BUILT_IN


class StudyFinding(NamedTuple):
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
def stored_findings() -> list[StudyFinding]:
    return [
        StudyFinding(**row) for row in json.loads((BUILT_IN / "findings.json").read_text("utf-8"))
    ]
