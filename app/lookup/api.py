"""`entries`, `entry` and `symbol`."""

from estimata.arguments import checked
from estimata.lookup.entries import Entry, Symbol, public_entry, public_symbol
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Names


@checked
def entries(family: Names = None, *, spec: Spec = None) -> list[Entry]:
    """Every entry, empty cells included, in the order of the spec."""
    registry = load(spec)
    return [public_entry(e, registry) for f in registry.select(family) for e in f.entries.values()]


@checked
def entry(id: str, *, spec: Spec = None) -> Entry:
    registry = load(spec)
    return public_entry(registry.entries.find(id), registry)


@checked
def symbol(family: str, name: str, *, spec: Spec = None) -> Symbol:
    return public_symbol(load(spec).families.find(family), name)
