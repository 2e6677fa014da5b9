"""One answer of `assess` in words, with the size of the error."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from estimata.assessment.questions import RIGHT
from estimata.prose.designs import capitalised
from estimata.registry.estimators.variance_choice import published_part
from estimata.registry.records.catalogue import Estimator
from estimata.registry.records.citations import derivation
from estimata.simulation.findings import StudyFinding, stored_findings

# A variance within the first of these leaves a standard error right to 1 %, and the second to 5 %.
_SLIGHT, _MODERATE = 0.02, 0.1
_OF_ESTIMATE = {
    "unbiased": "is unbiased",
    "consistent": "has no bias in large samples",
    "biased": "has a bias that stays in large samples",
    "undecided": "has no verdict",
}
_OF_VARIANCE = _OF_ESTIMATE | {
    "consistent": "is right in large samples",
    "conservative": "errs on the high side",
    "too small": "errs on the low side",
    "inconsistent": "is off even in large samples",
}


def off_by(ratio: float) -> str:
    if ratio >= 1.995 or ratio < 0.01:
        return (
            f"{ratio:.2g} times the true one" if ratio < 100 else f"{ratio:,.0f} times the true one"
        )
    share = 100 * abs(ratio - 1)
    return f"{share:.{int(share < 1)}f} % too {'large' if ratio > 1 else 'small'}"


class ErrorSize(NamedTuple):
    """`ratio` is a typical one of the variance to the true one, and `where` says in what."""

    ratio: float
    brief: str
    where: str
    coverage: float | None = None  # of the 95 % interval, in per cent

    def __str__(self) -> str:
        covers = f", where its 95 % interval covers {self.coverage or 0:.1f} %"
        return f"{self.brief} {self.where}" + covers * (self.coverage is not None)

    @property
    def distance(self) -> float:
        return abs(math.log(self.ratio)) if self.ratio > 0 else math.inf

    @property
    def grade(self) -> str:
        bounds = ((_SLIGHT, "slight"), (_MODERATE, "fair"))
        error = round(abs(self.ratio - 1), 2)  # as it is shown
        return next((grade for bound, grade in bounds if error <= bound), "bad")


class Verdict(NamedTuple):
    entry: Estimator
    item: Mapping[str, Any]

    @property
    def part(self) -> str:
        return "estimate" if self.item["question"] == "bias" else str(self.item["question"])

    @property
    def is_right(self) -> bool:
        return self.item["answer"] in RIGHT

    @property
    def subject(self) -> str:
        """It says whose variance is judged."""
        entry = self.entry
        if self.part != "variance":
            return self.part.replace("_", " ")
        if entry.derives_variance or published_part(entry) != "variance":
            return "derived variance"
        printed = not derivation(entry) and not any(own.of == "variance" for own in entry.sources)
        return "published variance" if printed and entry.sources else "stated variance"

    @property
    def simulated(self) -> StudyFinding | None:
        """The stored study in which it is furthest off."""
        own = (f for f in stored_findings() if (f.entry, f.part) == (self.entry.id, self.part))
        return max(own, key=lambda found: abs(math.log(found.ratio)), default=None)

    @property
    def size(self) -> ErrorSize | None:
        for own in (own for own in self.item.get("ratios", [])[:1] if own["ratio"] != 1):
            where = f"in the population of the built-in study \u201c{own['study']}\u201d"
            return ErrorSize(own["ratio"], off_by(own["ratio"]), where)
        if self.is_right:
            return None
        if found := self.simulated:
            where = f"in the simulation \u201c{found.study}\u201d"
            return ErrorSize(found.ratio, off_by(found.ratio), where, found.coverage)
        if not self.item["times_true"]:
            return None
        low, middle, high = self.item["times_true"]
        where = "when half of the units are sampled" if self.item["at_half"] else ""
        if math.isclose(low, high, rel_tol=1e-3):
            return ErrorSize(middle, off_by(middle), where or "in each small test population")
        span = f"{low:.2f} to {high:.2f} times the true one"
        return ErrorSize(middle, span, f"in small test populations {where}".strip())

    @property
    def predicate(self) -> str:
        """It follows "The estimate"."""
        words = (_OF_ESTIMATE if self.part == "estimate" else _OF_VARIANCE)[self.item["answer"]]
        if self.item["answer"] == "unbiased" and self.item["grows"]:
            return f"{words} in large samples"
        if self.item["lacks_correction"] and self.item["answer"] == "conservative":
            return f"leaves out the finite-population correction, and so {words}"
        return words + ", unless the sampling fraction is tiny" * bool(
            self.item["lacks_correction"]
        )

    @property
    def clause(self) -> str:
        """Without a capital or a full stop. What is known comes before what is not."""
        size, subject = self.size, f"the {self.subject}"
        if size is None:
            return f"{subject} {self.predicate}"
        if self.item["answer"] == "undecided":
            return f"{subject} is {size}, and has no general verdict"
        if self.is_right:
            unmet = f"it is {size}, which does not meet them"
            return f"{subject} {self.predicate} under its premises; {unmet}"
        return f"{subject} {self.predicate}: it is {size}"

    @property
    def sentence(self) -> str:
        owner = self.item["variance_of"]
        return f"{capitalised(self.clause)}." + f" It is the variance of {owner}." * bool(owner)
