"""The limit on a chain of definitions, which must not depend on the order that they come in."""

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

from estimata.registry import quotas
from estimata.registry.errors import FormulaError
from estimata.registry.language.syntax import parse
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.dependencies import definition_text


def _named_in(text: str, entry: Estimator | None = None) -> set[str]:
    with suppress(FormulaError):  # the check of the formula itself reports that
        names = parse(text or "1").names()
        return {f"{entry.id}.{n}" if entry and n in entry.formulas else n for n in names}
    return set()


def check_chains(family: Family) -> None:
    """Unfolding remembers its results, so it sees only the part of a chain that is new."""
    uses = {
        name: _named_in(family.design.model.get(name) or definition_text(record))
        - {name, *getattr(record, "takes", ())}
        for name, record in family.names.items()
    }
    for entry in family.entries.values():
        uses |= {f"{entry.id}.{k}": _named_in(text, entry) for k, text in entry.formulas.items()}
    lengths: dict[str, tuple[int, str]] = {}
    with suppress(CycleError):  # unfolding names the cycle
        for name in (name for name in TopologicalSorter(uses).static_order() if name in uses):
            length, last = max((lengths[n] for n in uses[name] if n in lengths), default=(0, name))
            lengths[name] = (length + 1, last)
            if length >= quotas.DEFINITION_CHAIN:
                place = (
                    family.names.places.get(name) or family.entries.places[name.rpartition(".")[0]]
                )
                raise place.error(
                    f"the chain of definitions {name} -> ... -> {last} passes the depth limit of "
                    f"{quotas.DEFINITION_CHAIN}. Write some of them into one formula."
                )
