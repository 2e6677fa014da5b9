"""`audit`."""

from estimata.arguments import checked
from estimata.auditing.finding import Finding
from estimata.auditing.topics import findings_on
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Names


@checked
def audit(*, family: Names = None, spec: Spec = None) -> list[Finding]:
    """Errata, refuted claims, unprinted and identical entries, and findings about variances."""
    registry = load(spec)
    return [found for chosen in registry.select(family) for found in findings_on(chosen, registry)]
