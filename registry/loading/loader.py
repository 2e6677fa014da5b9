"""Spec documents to a checked registry."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeVar

from estimata.registry import limits
from estimata.registry.errors import suggest
from estimata.registry.language.syntax import RESERVED
from estimata.registry.language.tree import ONE, ROW, WHOLE, Shape, Variable
from estimata.registry.records import documents, models
from estimata.registry.records.catalogue import Estimator, Family, Index, Registry
from estimata.registry.records.documents import Document, PathLike, Place
from estimata.registry.records.shipped import checked_entries

Spec = PathLike | Iterable[PathLike] | None
Asserted = TypeVar("Asserted", bound=models.Assertion)
_Located = Iterator[tuple[Any, Place]]
_RANGE = re.compile(r"([\[(]) *(-?\d{1,9}(?:/[1-9]\d{0,8})?|-inf) *, *(-?\d{1,9}|inf) *([\])])")


def load(spec: Spec = None, *, studies: bool = False) -> Registry:
    """The built-in spec with the user's files added."""
    return build(documents.built_in(studies=studies) + documents.from_paths(spec))


@lru_cache(maxsize=16)
def build(sources: tuple[Document, ...]) -> Registry:
    registry = assemble(sources)
    trusted = set(documents.built_in()).intersection(sources) if checked_entries() else set()
    if len(trusted) < len(sources):
        from estimata.registry.loading.checks import check_family

        for family in registry.families.values():
            check_family(family, registry, trusted)
    if registry.studies:
        from estimata.registry.loading.studies import studies_of

        studies_of(registry)
    return registry


def assemble(sources: tuple[Document, ...]) -> Registry:
    """Collect the records. Formulas are not yet checked."""
    registry = Registry(sources)
    files = [(documents.records(document), Place(document)) for document in sources]
    files.sort(key=lambda pair: pair[0].order)
    for file, place in sorted(files, key=lambda f: f[0].design.order if f[0].design else 0):
        for work, where in _located([(file, place)], "work"):
            registry.works.add(work.id, work, where)
        if file.design:
            if not file.family.isidentifier():
                raise place.error('a [design] needs a name. Add family = "..." above it.')
            family = Family(file.family, file.design, place.at("design"))
            registry.families.add(family.name, family, family.place)
    owners = [_owner(file, place, registry) for file, place in files]
    for family in registry.families.values():
        own = [pair for pair, owner in zip(files, owners, strict=True) if owner == family.name]
        _fill(family, own, registry)
    return registry


def _located(files: list[tuple[models.SpecFile, Place]], key: str) -> _Located:
    for file, place in files:
        for position, record in enumerate(getattr(file, key)):
            yield record, place.at(key, position)


def _owner(file: models.SpecFile, place: Place, registry: Registry) -> str:
    if file.family in registry.families or file.model_fields_set <= {"format", "work"}:
        return file.family
    if file.family:
        hint = suggest(file.family, registry.families)
        raise place.at("family").error(f"unknown family {file.family!r}. {hint}")
    named = [name for name in registry.families if f"{name}." in place.document.text]
    if len(named) != 1:
        choices = ", ".join(registry.families)
        raise place.error(f'the family is not clear. Add family = "..." at the top: {choices}.')
    return named[0]


def _fill(family: Family, files: list[tuple[models.SpecFile, Place]], registry: Registry) -> None:
    samples = {record.name: record for record, _ in _located(files, "sample")}
    for key in ("sample", "symbol", "quantity"):
        for record, place in _located(files, key):
            if record.name in RESERVED or record.name in family.parts:
                raise place.error(f"the name {record.name!r} is reserved. Choose another.")
            family.names.add(record.name, record, place)
            if key == "symbol":
                family.variables[record.name] = _symbol(record, family, place)
            elif key == "sample" and not (record.where or record.per):
                _declare_sample(record, samples, family, place)
    named: tuple[tuple[str, Index[Any]], ...] = (
        ("condition", family.conditions),
        ("variant", family.variants),
        ("erratum", family.errata),
        ("departure", family.departures),
    )
    for key, index in named:
        for record, place in _located(files, key):
            index.add(getattr(record, "id", "") or record.name, record, place)
    defaults = list(_located(files, "default"))
    for default, place in defaults:
        _check_selection(default.entries, family, place.at("entries"))
        _check_parts(default, family, place)
    for record, place in _located(files, "entry"):
        entry = _estimator(record, family, [default for default, _ in defaults], place)
        registry.entries.add(entry.id, entry, place)
        family.entries.add(entry.id, entry, place)
    for record, place in _located(files, "property"):
        for instance in _instances(record, family, place):
            family.properties.add(instance.id, instance, place)
    for record, place in _located(files, "claim"):
        for instance in _instances(record, family, place):
            for claim in _with_dropped_conditions(instance, family, place):
                family.claims.add(claim.id, claim, place)
    registry.studies += [(family, raw, place) for raw, place in _located(files, "study")]


def depth_of(level: str, family: Family, place: Place) -> int:
    if level not in family.depths:
        known = [name for name in family.depths if name]
        raise place.error(f"unknown level {level!r}. {suggest(level, known)}")
    return family.depths[level]


def _symbol(record: models.Symbol, family: Family, place: Place) -> Variable:
    for dimension in record.shape:
        if dimension not in family.design.dimensions:
            hint = suggest(dimension, family.design.dimensions)
            raise place.at("shape").error(f"unknown dimension {dimension!r}. {hint}")
    if record.known_on and record.known_on not in family.variables:
        raise place.at("known_on").error(f"{record.known_on!r} is not an observed sample.")
    bounds = _RANGE.fullmatch(record.range or "(-inf, inf)")
    low, high = (None if not bounds or "inf" in bounds[i] else Fraction(bounds[i]) for i in (2, 3))
    if not bounds or (low is not None and high is not None and low >= high):
        raise place.at("range").error('write a range as "[0, 1)" or "(0, inf)", low end first.')
    per_area = record.level == "area"
    depth = WHOLE if per_area else depth_of(record.level, family, place.at("level"))
    rows, cols = [*record.shape, ONE, ONE][:2]
    return Variable(
        record.name,
        Shape((rows,), (cols,)),
        depth if record.kind == "value" else ROW,
        record.kind,
        per_area or record.kind == "area",
        record.known_on,
        low=low,
        high=high,
        low_open=bounds[1] == "(",
        high_open=bounds[4] == ")",
        latex=record.latex,
    )


def _declare_sample(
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


def _check_parts(record: models.WithParts, family: Family, place: Place) -> None:
    for part in record.by_part:
        if part not in family.parts:
            hint = suggest(part, [*family.parts, *type(record).model_fields])
            raise place.at(part).error(f"unknown key {part!r}. {hint}")


def _check_selection(selection: models.Selection, family: Family, place: Place) -> None:
    known: dict[str, Iterable[str] | None] = {"id": None, "has": family.parts}
    known |= {axis.name: axis.values for axis in family.design.axis}
    for axis, values in selection.items():
        if axis not in known:
            raise place.error(f"unknown axis {axis!r}. {suggest(axis, known)}")
        for value in values:
            if (allowed := known[axis]) is not None and value not in allowed:
                raise place.error(f"{axis} has no value {value!r}. {suggest(value, allowed)}")


def _estimator(
    record: models.Entry, family: Family, defaults: list[models.Default], place: Place
) -> Estimator:
    _check_parts(record, family, place)
    _check_selection({axis: [value] for axis, value in record.axes.items()}, family, place)
    if bool(record.empty) == ("estimate" in record.by_part):
        raise place.error(f"{record.id} needs either an estimate, or `empty` with the reason.")
    words = record.id.split(".")
    if reserved := {"printed", "T"}.intersection(words):
        raise place.at("id").error(f"{reserved.pop()!r} is reserved in ids. Choose another word.")
    axes = {axis.name: word for axis in family.design.axis for word in words if word in axis.values}
    entry = Estimator(record, family.name, axes | record.axes, dict(record.by_part))
    for default in defaults:
        if "variance" in entry.parts and entry.matches(default.entries):
            entry.parts.update({k: v for k, v in default.by_part.items() if k not in entry.parts})
    return entry


def _instances(record: Asserted, family: Family, place: Place) -> Iterator[Asserted]:
    """One statement for each combination of the values of `each` and the selected entries."""
    each = dict(record.each)
    if record.entries is not None:
        _check_selection(record.entries, family, place.at("entries"))
        each = {"entry": [e.id for e in family.defined() if e.matches(record.entries)]} | each
    if not 0 < math.prod(map(len, each.values())) <= limits.CLAIM_INSTANCES:
        raise place.error(
            f"{record.id} must stand for 1 to {limits.CLAIM_INSTANCES} statements. "
            "Change `each` or `entries`."
        )
    for values in itertools.product(*each.values()):
        chosen = dict(zip(each, values, strict=True))
        changes = {
            "id": f"{record.id}[{','.join(values)}]" if values else record.id,
            "statement": _filled(record.statement, chosen),
            "requires": [_filled(text, chosen) for text in record.requires],
            "only_if": {name: _filled(text, chosen) for name, text in record.only_if.items()},
        }
        yield record.model_copy(update=changes)


def _filled(text: str, values: Mapping[str, str]) -> str:
    for key, value in values.items():
        text = text.replace(f"{{{key}}}", value)[: limits.FORMULA_CHARACTERS + 1]
    return text


def _with_dropped_conditions(
    claim: models.Claim, family: Family, place: Place
) -> Iterator[models.Claim]:
    yield claim
    for name in claim.fails_without:
        if name not in (*claim.assume, *family.design.assumes):
            raise place.at("fails_without").error(f"{name!r} is not assumed, so cannot be dropped.")
        changes = {
            "id": f"{claim.id} without {name}",
            "assume": [other for other in claim.assume if other != name],
            "drop": [*claim.drop, name],
            "expect": "refuted",
            "asserted": None,
        }
        yield claim.model_copy(update=changes)
