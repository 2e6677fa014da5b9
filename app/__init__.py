"""Survey estimators declared once: proofs, numbers and LaTeX from one spec.

The names in `__all__`, and `estimata.testing`, are the public interface. The rest may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimata.audits.api import audit
    from estimata.conformance.api import conform
    from estimata.estimation.api import estimate
    from estimata.exporting.api import export
    from estimata.handbook.api import document
    from estimata.lookup.api import entries, entry, symbol
    from estimata.registry.errors import EstimataError, EstimataWarning
    from estimata.simulation.api import simulate
    from estimata.verification.api import assess, check, compare, derive, verify

__all__ = [
    "EstimataError",
    "EstimataWarning",
    "assess",
    "audit",
    "check",
    "compare",
    "conform",
    "derive",
    "document",
    "entries",
    "entry",
    "estimate",
    "export",
    "simulate",
    "symbol",
    "verify",
]

# Each name is imported on first use, so that listing the registry needs neither NumPy nor SymPy.
_HOMES = {
    "audits.api": ("audit",),
    "conformance.api": ("conform",),
    "estimation.api": ("estimate",),
    "exporting.api": ("export",),
    "lookup.api": ("entries", "entry", "symbol"),
    "handbook.api": ("document",),
    "registry.errors": ("EstimataError", "EstimataWarning"),
    "simulation.api": ("simulate",),
    "verification.api": ("assess", "check", "compare", "derive", "verify"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"estimata.{module}"), name)
    raise AttributeError(f"module 'estimata' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
