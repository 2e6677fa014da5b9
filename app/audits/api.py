"""`audit`."""

from estimata.arguments import checked
from estimata.audits.dossier import audited
from estimata.audits.finding import Finding
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Names


@checked
def audit(*, family: Names = None, fresh: bool = False, spec: Spec = None) -> list[Finding]:
    """Errata, refuted claims, unprinted and identical entries, and findings about variances.

    They are cached while the spec and the code stay the same. `fresh` works them out again.
    """
    registry = load(spec)
    return audited(registry, registry.select(family), fresh=fresh)
