"""Estimates for domains, in a family whose formulas do not speak of any."""

from collections.abc import Sequence

from estimata.registry.errors import InputError, first_few
from estimata.registry.language.rewrite import substitute
from estimata.registry.language.tree import (
    Node,
    Variable,
    constant,
    is_constant,
    make,
    variable,
    zero,
)
from estimata.registry.records.catalogue import Estimator
from estimata.registry.unfolding.unfolder import Unfolder, unfolder


def within_domains(unfold: Unfolder, entries: Sequence[Estimator]) -> Unfolder:
    """Outside a domain, the symbols of the target count as 0, so that its sums are the domain's."""
    symbols, rows = zeroed(unfold, entries), len(unfold.family.levels)
    inside = variable(Variable("_domain", depth=rows, kind="area", per_area=True))

    def touches(depth: int) -> Node:
        if depth == rows:
            return inside
        return make(
            "compare", make("sum", constant(1), inside, data=(rows, depth)), constant(0), data=">"
        )

    values = {s.name: make("*", touches(s.depth), unfold.formula(s.name)) for s in symbols}
    return unfold.with_values(values) if values else unfold


def of_domains(unfold: Unfolder, entries: Sequence[Estimator]) -> list[Estimator]:
    """All of them if they agree on what a domain is. Else those that are written for one."""
    try:
        zeroed(unfold, entries)
    except InputError:
        if own := [entry for entry in entries if unfold.part(entry, "estimate").per_area]:
            return own
    return [*entries]


def zeroed(unfold: Unfolder, entries: Sequence[Estimator]) -> list[Variable]:
    """None where every entry has its own domain symbol."""
    found = {frozenset(_of_target(unfold, entry)) for entry in entries}
    if len(found) > 1:
        raise InputError(
            "these entries need domains of different symbols. Take them one by one, with --entry."
        )
    return sorted(found.pop(), key=lambda symbol: symbol.name)


def _of_target(unfold: Unfolder, entry: Estimator) -> set[Variable]:
    family, estimate = unfold.family, unfold.part(entry, "estimate")
    if estimate.depth:
        level = family.levels[estimate.depth - 1]
        raise InputError(f"{entry.id} has a value for each {level}. Leave out the domain.")
    if estimate.per_area:
        return set()
    observed = {name: variable(family.variables[name]) for name in family.design.model}
    target = unfolder(family).with_values(observed).formula(entry.target or "1", entry)
    symbols = {v for v in target.variables if v.depth and v.kind == "value"}
    zeros = {variable(symbol): zero(symbol.shape) for symbol in symbols}
    sums = [node for node in target.walk() if node.operator.sums]
    if not sums or not all(is_constant(substitute(node.args[-2], zeros), 0) for node in sums):
        reason = "its target is no function of totals alone" if entry.target else "it has no target"
        own = [e.id for e in family.defined() if unfold.part(e, "estimate").per_area]
        if own:
            raise InputError(
                f"{entry.id} has no meaning in a domain, because {reason}. Take {first_few(own)}."
            )
        raise InputError(
            f"{entry.id} has no meaning in a domain, because {reason}. Declare a domain symbol in "
            f'the data, as d = {{ level = "{family.levels[-1]}", kind = "area" }}, and write the '
            "estimate with it."
        )
    for draw in family.draws.values():
        for symbol in symbols & unfolder(family).formula(draw.parameter or "1").variables:
            raise InputError(
                f"{entry.id} has no meaning in a domain, because {symbol.name} steers {draw.name} "
                "and is in the target too. Give the target's values a symbol of their own."
            )
    return symbols
