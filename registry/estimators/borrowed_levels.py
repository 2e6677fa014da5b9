"""Lends one family's levels, and the variance that is written for them, to another."""

from dataclasses import replace
from functools import lru_cache

from estimata.registry.errors import InputError
from estimata.registry.language.tree import Variable
from estimata.registry.records.catalogue import Family, Index
from estimata.registry.unfolding.dependencies import dependencies


@lru_cache(maxsize=8)
def grafted(
    family: Family, donor: Family, formula: str, shared: tuple[str, ...], variants: tuple[str, ...]
) -> Family:
    """With the names behind the donor's formula and `variants`, but for the `shared` ones.

    The donor has the family's levels, and more before the innermost.
    """

    def deeper(symbol: Variable) -> Variable:
        is_row = symbol.depth == len(family.levels)
        return replace(symbol, depth=len(donor.levels)) if is_row else symbol

    own = replace(
        family,
        design=family.design.model_copy(update={"levels": donor.levels}),
        names=Index(family.names.what),
        variants=Index(family.variants.what),
        variables={name: deeper(symbol) for name, symbol in family.variables.items()},
        draws={name: replace(d, symbol=deeper(d.symbol)) for name, d in family.draws.items()},
    )
    for name, record in family.names.items():
        own.names.add(name, record, family.names.places[name])
    own.variants |= donor.variants | family.variants
    chosen = (donor.variants[name] for name in variants if name in donor.variants)
    texts = [formula, *(text for each in chosen for text in each.set.values())]
    for name in {name for text in texts for name in dependencies(donor, text)} - {*shared}:
        if own.names.setdefault(name, donor.names[name]) != donor.names[name]:
            raise InputError(
                f"{family.names.places[name]}: this design needs the name {name!r}. Rename yours."
            )
        own.names.places.setdefault(name, donor.names.places[name])
        if name in donor.variables:
            own.variables[name] = donor.variables[name]
    return own
