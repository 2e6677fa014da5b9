"""Every question about one entry."""

from collections.abc import Iterator, Sequence

from estimata.assessment.questions import Assessment, Question
from estimata.assessment.repair import Repairing
from estimata.registry.errors import InputError
from estimata.registry.records.catalogue import Estimator, Family


def assessments(
    family: Family,
    entry: Estimator,
    require: Sequence[str],
    seconds: float | None = None,
    *,
    asking: type[Question] = Repairing,
) -> Iterator[Assessment]:
    if not entry.parts:
        raise InputError(f"{entry.id} is an empty cell. {entry.record.empty}")
    if not entry.target:
        raise InputError(f'{entry.id} does not say what it estimates. Give it a target = "...".')
    for part in sorted(entry.assessed_parts, key=[*family.parts].index):
        yield asking(family, entry, part, require).answer(seconds)
