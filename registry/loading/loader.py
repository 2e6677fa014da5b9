"""Spec documents to a checked registry."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from estimata.registry import quotas
from estimata.registry.errors import suggest
from estimata.registry.language.syntax import RESERVED
from estimata.registry.loading import designs
from estimata.registry.loading.symbols import declare, declare_sample, symbol_of
from estimata.registry.records import documents, models
from estimata.registry.records.catalogue import (
    DERIVED_VARIANCE,
    Estimator,
    Family,
    Index,
    Registry,
    names_given,
)
from estimata.registry.records.documents import Document, PathLike, Place
from estimata.registry.records.shipped import checked_entries

Spec = PathLike | Iterable[PathLike] | None
Asserted = TypeVar("Asserted", bound=models.Assertion)
_Files = list[tuple[models.SpecFile, Place]]
_Located = Iterator[tuple[Any, Place]]
# A family that declares a part of such a name keeps it as a part.
_KEYS_OR_PARTS = ("let", "target", "given", "target_meaning", "keywords")


def load(spec: Spec = None, *, studies: bool = False) -> Registry:
    """The built-in spec with the user's files added."""
    return build(documents.built_in(studies=studies) + documents.from_paths(spec))


def load_for(family: str, spec: Spec = None) -> Registry:
    """Enough to use one family. Without users' files, a built-in one needs only its own folder."""
    works, *others = documents.built_in()
    own = [each for each in others if documents.folder_of(each) == family]
    if documents.listed(spec) or not own or not checked_entries():
        return load(spec)
    return build((works, *own))


@lru_cache(maxsize=16)
def build(sources: tuple[Document, ...]) -> Registry:
    registry = assemble(sources)
    trusted = set(documents.built_in()).intersection(sources) if checked_entries() else set()
    if len(trusted) < len(sources):
        from estimata.registry.loading.checks import check_family

        # A file changes only its own family. One that names none may be of any.
        touched = {documents.records(source).family for source in sources if source not in trusted}
        for family in registry.families.values():
            if touched & {family.name, ""} or family.place.document not in trusted:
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
    files = _without_yielding(files)
    for file, place in sorted(files, key=lambda f: f[0].design.order if f[0].design else 0):
        for work, where in _located([(file, place)], "work"):
            registry.works.add(work.id, work, where)
        if file.design:
            if not all(map(str.isidentifier, file.family.split("."))):
                if file.family:
                    raise place.at("family").error(
                        f"{file.family!r} is no name. Use letters, digits and _, with a period "
                        "only between two words."
                    )
                raise place.error('a [design] needs a name. Add family = "..." above it.')
            family = Family(file.family, file.design, place.at("design"), yields=file.yields)
            registry.families.add(family.name, family, family.place)
    owners = [_owner(file, place, registry) for file, place in files]
    for family in registry.families.values():
        own = [pair for pair, owner in zip(files, owners, strict=True) if owner == family.name]
        _fill(family, own, registry)
    return registry


@lru_cache(maxsize=256)
def _called_in(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"\b(\w+)\(", text))


def _without_yielding(files: _Files) -> _Files:
    """What was added to the built-in spec after format 1 gives way to a user's own names."""
    own = [file for file, _ in files if not file.yields]
    if not any(place.is_users for _, place in files):
        return files
    added = {file.family for file, _ in files if file.yields and file.design}
    replaced = {file.family for file in own if file.design} & added
    taken = {name for file, place in files if place.is_users for name in _declared_in(file)}
    files = _without_later(files, taken)
    entries = {entry.id for file in own for entry in file.entry}
    replaced |= {f.family for f, _ in files if f.yields and any(e.id in entries for e in f.entry)}
    works = {work.id for file in own for work in file.work}
    shared = {block.name for block in documents.records(documents.library()).quantity}
    kept = []
    for file, place in files:
        names = {name for _, name in _declared_in(file)}
        names |= shared & _called_in(place.document.text)
        ids = {(f, name) for name in names for f in (file.family, "")}
        hidden = bool(ids & taken and file.family not in added)
        if file.yields and (hidden or file.family in replaced):
            file = models.SpecFile(format=file.format, work=file.work, yields=True)
        if file.yields:
            file = file.model_copy(update={"work": [w for w in file.work if w.id not in works]})
        kept.append((file, place))
    return kept


def _without_later(files: _Files, taken: set[tuple[str, str]]) -> _Files:
    users = (file for file, place in files if place.is_users)
    lets = {(f.family, name) for f in users for e in f.entry for name in e.let}
    hidden = {
        file.family
        for file, _ in files
        for family, name in (_declared_in(file) if file.later else ())
        if not (taken | lets).isdisjoint({(family, name), ("", name)})
    }
    return [pair for pair in files if not (pair[0].later and pair[0].family in hidden)]


def _declared_in(file: models.SpecFile) -> Iterator[tuple[str, str]]:
    for key in (
        "symbol",
        "sample",
        "quantity",
        "condition",
        "variant",
        "claim",
        "property",
        "entry",
    ):
        yield from ((file.family, getattr(r, "id", "") or r.name) for r in getattr(file, key))


def _located(files: list[tuple[models.SpecFile, Place]], key: str) -> _Located:
    for file, place in files:
        for position, record in enumerate(getattr(file, key)):
            yield record, place.at(key, position)


def _owner(file: models.SpecFile, place: Place, registry: Registry) -> str:
    if file.family in registry.families or file.model_fields_set <= {
        "format",
        "work",
        "order",
        "yields",
        "later",
    }:
        return file.family
    if file.family:
        hint = suggest(file.family, registry.families)
        raise place.at("family").error(f"unknown family {file.family!r}. {hint}")
    named = [name for name in registry.families if f"{name}." in place.document.text]
    named = [name for name in named if not registry.families[name].yields] or named
    if len(named) != 1:
        choices = ", ".join(registry.families)
        raise place.error(f'the family is not clear. Add family = "..." at the top: {choices}.')
    return named[0]


def _fill(family: Family, files: list[tuple[models.SpecFile, Place]], registry: Registry) -> None:
    designs.declare_frame(family)
    _declare_names(family, files)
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
    questions = list(_located(files, "assessment"))
    for question, place in questions:
        _check_question(question, family, place)
    for record, place in _located(files, "entry"):
        entry = _estimator(record, family, [default for default, _ in defaults], place)
        if entry.parts and place.format > 1:
            own = tuple(question for question, _ in questions if entry.matches(question.entries))
            targets = (entry.target, *(question.target for question in reversed(own)))
            entry = replace(entry, questions=own, target=next(filter(None, targets), ""))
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


def _declare_names(family: Family, files: _Files) -> None:
    for record, _ in _located(files, "entry") if family.is_declared else ():
        further = (n for n in record.by_part if n == "df" or n.endswith("_variance"))
        family.parts |= {n: designs.part_named(n) for n in further if n not in family.parts}
    # A family's own name hides one of the library, unless its built-in formulas use that.
    shipped = [_called_in(place.document.text) for _, place in files if not place.is_users]
    library = list(
        _located([(documents.records(documents.library()), Place(documents.library()))], "quantity")
    )
    for record, place in library:
        if any(record.name in called for called in shipped):
            declare(record, family, place)
    samples = {record.name: record for record, _ in _located(files, "sample")}
    drawn = {
        name: models.Sample(name=name, level=d.level, inside=d.inside)
        for name, d in family.design.draw.items()
    }
    observed = [pair for pair in _located(files, "sample") if not (pair[0].where or pair[0].per)]
    if family.is_declared and observed:
        raise observed[0][1].error("this design declares its samples. Use draw.NAME, or `where`.")
    for record, place in observed:
        if record.name in {draw.inside for draw in family.design.draw.values()}:
            declare_sample(record, samples, family, place)
    designs.declare_draws(family)
    for record, place in _located(files, "sample"):
        declare(record, family, place)
    for record, place in observed:
        declare_sample(record, drawn | samples, family, place)
    designs.declare_data(family)
    for key in ("symbol", "quantity"):
        for record, place in _located(files, key):
            declare(record, family, place)
            if key == "symbol":
                family.variables[record.name] = symbol_of(record, family, place)
                if record.variance:
                    designs.make_error(record.name, record.variance, family, place)
    designs.declare_sets(family)
    for record, place in library:
        if not any(record.name in taken for taken in (family.names, family.parts, family.levels)):
            declare(record, family, place)
    designs.set_notation(family)


def _check_parts(record: models.WithParts, family: Family, place: Place) -> None:
    for part in record.by_part:
        if part not in family.parts:
            hint = suggest(part, [*family.parts, *type(record).model_fields])
            raise place.at(part).error(f"unknown key {part!r}. {hint}")


def _check_question(question: models.AssessmentRecord, family: Family, place: Place) -> None:
    if place.format == 1:
        raise place.error("assessment is a key of format 2. Start the file with: format = 2")
    _check_selection(question.entries, family, place.at("entries"))
    for key, known in (("parts", family.parts), ("assume", family.conditions)):
        for name in (name for name in getattr(question, key) if name not in known):
            raise place.at(key).error(f"the family has no {name!r}. {suggest(name, known)}")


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
    record: models.EntryRecord, family: Family, defaults: list[models.Default], place: Place
) -> Estimator:
    _check_parts(record, family, place)
    _check_selection({axis: [value] for axis, value in record.axes.items()}, family, place)
    if bool(record.empty) == ("estimate" in record.by_part):
        raise place.error(f"{record.id} needs either an estimate, or `empty` with the reason.")
    words = record.id.split(".")
    if reserved := {"printed", "T"}.intersection(words):
        raise place.at("id").error(f"{reserved.pop()!r} is reserved in ids. Choose another word.")
    axes = {axis.name: word for axis in family.design.axis for word in words if word in axis.values}
    entry = Estimator(record, family.name, axes | record.axes, *_formulas(record, family, place))
    if entry.parts and place.is_users and place.format > 1 and "variance" in family.parts:
        entry.parts.setdefault("variance", DERIVED_VARIANCE)
    for default in defaults:
        if "variance" in entry.parts and entry.matches(default.entries):
            entry.parts.update({k: v for k, v in default.by_part.items() if k not in entry.parts})
    return entry


def _formulas(
    record: models.EntryRecord, family: Family, place: Place
) -> tuple[dict[str, str], dict[str, models.Let], str, tuple[str, ...]]:
    """The parts, the local quantities, the target and what is given."""
    keys = {key: getattr(record, key) for key in _KEYS_OR_PARTS}
    keys = {key: value for key, value in keys.items() if value}
    parts = record.by_part | {key: keys.pop(key) for key in [*keys] if key in family.parts}
    for key in (key for key, text in parts.items() if not isinstance(text, str)):
        raise place.at(key).error(f"{key} is a part of this family, so it must be one formula.")
    for key in keys if place.format == 1 else ():
        raise place.at(key).error(f"{key} is a key of format 2. Start the file with: format = 2")
    if isinstance(lets := keys.get("let", {}), str):
        raise place.at("let").error('a local quantity needs a name, as in let.T = "...".')
    for name in lets.keys() & {
        *RESERVED,
        *(name for name, part in family.parts.items() if not part.later),
        *family.levels,
        *family.variables,
        "target",
    }:
        raise place.at("let", name).error(f"the name {name!r} is taken. Choose another.")
    given = tuple(names_given(keys.get("given")))
    return parts, {n: designs.as_let(v) for n, v in lets.items()}, keys.get("target", ""), given


def _instances(record: Asserted, family: Family, place: Place) -> Iterator[Asserted]:
    """One statement for each combination of the values of `each` and the selected entries."""
    each = dict(record.each)
    if record.entries is not None:
        _check_selection(record.entries, family, place.at("entries"))
        each = {"entry": [e.id for e in family.defined() if e.matches(record.entries)]} | each
    if not 0 < math.prod(map(len, each.values())) <= quotas.CLAIM_INSTANCES:
        raise place.error(
            f"{record.id} must stand for 1 to {quotas.CLAIM_INSTANCES} statements. "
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
        text = text.replace(f"{{{key}}}", value)[: quotas.FORMULA_CHARACTERS + 1]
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
