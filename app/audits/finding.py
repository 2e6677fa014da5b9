"""One row of the audit."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Finding:
    """`kind` is value, citation, notation or claim.

    `topic` is erratum, claim, assessment, linearisation, software, derived, identical or
    simulation.
    """

    entry: str = ""
    part: str = ""
    kind: str = "claim"
    topic: str = ""
    id: str = ""
    summary: str = ""
    source: str = ""
    reading: str = ""
    printed: str = ""  # the differing terms, as the source or package has them
    corrected: str = ""
    problem: str = ""  # a shape error, a quantity that the design lacks, or why a question is open
    misshapen: bool = False
    verdict: str = ""
    corrected_verdict: str = ""
    printed_value: float | None = None
    corrected_value: float | None = None
    example: str = ""  # the area of the example data that the values are for
    related: tuple[str, ...] = ()
    answer: str = ""  # of an assessment, with its bias
    formula: str = ""
    repair: str = ""  # the part's formula with the smallest change that makes it right
    change: str = ""
    ratio: float | None = None  # of a variance to the true one, in a built-in study
    size: str = ""  # how far off that variance is, in words
    misprints: str = ""  # the errata through which a true claim fails as printed

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def in_brief(self) -> dict[str, Any]:
        """The fields that are set."""
        usual = Finding().to_dict()
        return {name: value for name, value in asdict(self).items() if value != usual[name]}
