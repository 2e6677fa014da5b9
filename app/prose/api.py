"""Reports for a terminal that need the catalogue beside a result."""

from collections.abc import Sequence

from estimata.assessment.questions import Assessment
from estimata.prose.reports import of_assessments, of_result
from estimata.registry.loading.loader import Spec, load
from estimata.verification.results import Result


def assessment_report(items: Sequence[Assessment], *, explain: bool, spec: Spec) -> str:
    return of_assessments(load(spec), items, explain=explain)


def result_report(result: Result, *, explain: bool, spec: Spec) -> str:
    return of_result(load(spec).families[result.family], result, explain=explain)
