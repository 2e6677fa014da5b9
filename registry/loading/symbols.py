"""The variables that a family's symbols and observed samples stand for."""

import re
from collections.abc import Mapping
from fractions import Fraction

from estimata.registry.errors import suggest
from estimata.registry.language.shapes import ONE, Shape
from estimata.registry.language.syntax import RESERVED
from estimata.registry.language.tree import WHOLE, Variable
from estimata.registry.records import models
from estimata.registry.records.catalogue import Definition, Family
from estimata.registry.records.documents import Place

_END = r"-?(?:\d{1,9}(?:/[1-9]\d{0,8})?|\d{0,9}\.\d{1,9})"
_RANGE = re.compile(rf"([\[(]) *({_END}|-inf) *, *({_END}|inf) *([\])])")


def declare(record: Definition, family: Family, place: Place) -> None:
    hides_level = family.is_declared and record.name in family.levels
    is_part = record.name in family.parts and not family.parts[record.name].later
    if record.name in RESERVED or is_part or hides_level:
        raise place.error(f"the name {record.name!r} is reserved. Choose another.")
    sizes = (name for draw in family.draws.values() for name in (draw.name, draw.size, draw.out_of))
    if record.name in family.names and record.name in sizes and record.latex:
        raise place.error(
            f"a draw has already declared {record.name!r}. To give it LaTeX, remove this record, "
            f"and write latex.{record.name} = '{record.latex}' in [design]."
        )
    family.names.add(record.name, record, place)


def depth_of(level: str, family: Family, place: Place) -> int:
    if level not in family.depths:
        known = [name for name in family.depths if name]
        raise place.error(f"unknown level {level!r}. {suggest(level, known)}")
    return family.depths[level]


def _is_indicator(record: models.SymbolRecord, family: Family, place: Place) -> bool:
    """A family has one domain, so a further symbol of the kind area has values of its own."""
    if record.kind != "area":
        return record.kind == "indicator"
    domains = (family.names.places[s.name] for s in family.variables.values() if s.kind == "area")
    return any(family.is_declared or (own.is_users and place.is_users) for own in domains)


def symbol_of(record: models.SymbolRecord, family: Family, place: Place) -> Variable:
    for dimension in record.shape:
        if place.format > 1 and dimension.isidentifier():
            family.dimensions.setdefault(dimension, (1, 3))
        if dimension not in family.dimensions:
            hint = suggest(dimension, family.dimensions)
            raise place.at("shape").error(f"unknown dimension {dimension!r}. {hint}")
    design = family.design
    marks = [n for n, own in design.data.items() if getattr(own, "kind", "") == "indicator"]
    if record.known_on not in (
        "",
        *family.variables,
        *design.draw,
        *design.sample,
        *design.levels,
        *marks,
    ):
        hint = suggest(record.known_on, [*design.draw, *design.sample, *marks])
        raise place.at("known_on").error(f"{record.known_on!r} is not an observed sample. {hint}")
    if record.filled and (record.kind != "indicator" or record.filled not in design.data):
        raise place.at("filled").error(
            '`filled` goes with kind = "indicator", and names a symbol of `data`.'
        )
    is_size, is_indicator = record.kind == "size", _is_indicator(record, family, place)
    if is_indicator and record.kind == "indicator" and (record.shape or record.range):
        raise place.at("kind").error("an indicator is 0 or 1. Leave out its shape and range.")
    if is_indicator:
        level = record.level if record.kind == "indicator" else family.levels[-1]
        record = record.model_copy(update={"kind": "value", "range": "[0, 1]", "level": level})
    if is_size and (record.shape or record.level == family.levels[-1]):
        raise place.at("kind").error(
            "a size is one number, or one for each unit of an outer level."
        )
    record = record.model_copy(update={"kind": "value"}) if is_size else record
    bounds = _RANGE.fullmatch(record.range or ("(0, inf)" if is_size else "(-inf, inf)"))
    low, high = (None if not bounds or "inf" in bounds[i] else Fraction(bounds[i]) for i in (2, 3))
    if not bounds or (low is not None and high is not None and low >= high):
        raise place.at("range").error('write a range as "[0.5, 1)" or "(0, inf)", low end first.')
    if is_size and high is not None:
        raise place.at("range").error('a size grows without bound. End its range with "inf)".')
    per_area = record.level == "area" and not (family.is_declared and "area" in family.levels)
    depth = WHOLE if per_area else depth_of(record.level, family, place.at("level"))
    if record.kind == "area" or not family.is_declared:
        depth = depth if record.kind == "value" else len(family.levels)
    rows, cols = [*record.shape, ONE, ONE][:2]
    return Variable(
        record.name,
        Shape((rows,), (cols,)),
        depth if record.kind == "value" or depth else len(family.levels),
        record.kind,
        per_area or record.kind == "area",
        # A declared design has the whole population, for targets and expectations.
        "" if family.is_declared else record.known_on,
        low=low,
        high=high,
        low_open=bounds[1] == "(",
        high_open=bounds[4] == ")",
        latex=record.latex,
        whole=is_indicator,
        is_size=is_size,
    )


def declare_sample(
    record: models.Sample, samples: Mapping[str, models.Sample], family: Family, place: Place
) -> None:
    """The samples around it are declared first, in whichever file they stand."""
    depth, chain = depth_of(record.level, family, place.at("level")), [record]
    while name := chain[-1].inside:
        outer = samples.get(name)
        if not outer or outer.where or outer.per or outer.level != record.level or outer in chain:
            raise place.at("inside").error(
                f"{name!r} is not another observed sample of the same level, outside this one."
            )
        chain.append(outer)
    for at, sample in reversed(list(enumerate(chain))):
        inside = tuple(outer.name for outer in chain[at + 1 :])
        declared = Variable(
            sample.name, depth=depth, kind="sample", inside=inside, latex=sample.latex
        )
        family.variables.setdefault(sample.name, declared)
