"""Load-time checks of a family. Each fault is reported with its file and line."""

import itertools
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from estimata.registry.cases.written_examples import written_case
from estimata.registry.errors import FormulaError, InputError, suggest
from estimata.registry.estimators.observables import observing, outside_known, unobserved
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.symbol_latex import check_latex
from estimata.registry.language.syntax import BUILT_INS, parse
from estimata.registry.language.tree import WHOLE, is_indicator
from estimata.registry.loading.default_variance import settle_variances
from estimata.registry.loading.definition_chains import check_chains
from estimata.registry.loading.symbols import depth_of
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.records.documents import Document, Place
from estimata.registry.unfolding.dependencies import dependencies, missing_from_design, target_of
from estimata.registry.unfolding.named_form import Folder
from estimata.registry.unfolding.statement import predicate, state, under
from estimata.registry.unfolding.unfolder import Unfolder, reference, unfolder, with_variants


def check_family(family: Family, registry: Registry, trusted: Collection[Document] = ()) -> None:
    """The claims and properties of `trusted` documents, the slowest to check, are passed over."""
    if any(Place(document).is_users for document in registry.documents):
        check_chains(family)
    _check_design(family)
    for name, record in family.names.items():
        if isinstance(record, models.Sample):
            _check_levels(record, family, family.names.places[name])
    for name, record in family.names.items():
        _check_definition(record, family, registry, family.names.places[name])
    _check_draws(family)
    settle_variances(family, registry)
    for entry in family.entries.values():
        check_entry(entry, family, registry)
    for entry in family.defined() if family.is_declared else ():
        _check_observed(entry, family)
    for condition in family.conditions.values():
        _check_condition(condition, family)
    for variant in family.variants.values():
        _check_variant(variant, family, registry)
    for erratum in family.errata.values():
        _check_erratum(erratum, family, registry)
    for departure in family.departures.values():
        for target, text in departure.computes.items():
            with blame(family, family.departures.places[departure.id].at("computes", target)):
                unfolder(family).formula(text, reference(target, family).entry)
    for index in (family.claims, family.properties):
        for name, assertion in index.items():
            if index.places[name].document not in trusted:
                _check_assertion(assertion, family, registry, index.places[name])


@contextmanager
def blame(family: Family, place: Place, *, here: bool = False) -> Iterator[None]:
    """Report a fault at the definition that holds it, or else at `place`."""
    try:
        yield
    except (FormulaError, InputError) as error:
        owner = "" if here else getattr(error, "owner", "")
        entry_id, _, part = owner.rpartition(".")
        if owner in family.names:
            key = "where" if isinstance(family.names[owner], models.Sample) else "formula"
            place = family.names.places[owner].at(key)
        elif entry_id in family.entries:
            local = ("let",) * (part in family.entries[entry_id].lets)
            place = family.entries.places[entry_id].at(*local, part)
        raise place.error(str(error)) from None


def _check_design(family: Family) -> None:
    for cell in family.cells:
        if cell not in family.entries:
            raise family.place.at("cells").error(
                f"the cell {cell} has no entry. Add one, with `empty` if it has no formula."
            )
    for name in family.design.model:
        if name not in family.variables or family.variables[name].kind != "value":
            hint = suggest(name, family.design.data)
            raise family.place.at("model", name).error(f"a model is of a symbol of `data`. {hint}")
        with blame(family, family.place.at("model", name), here=True):
            node, symbol = unfolder(family).formula(name), family.variables[name]
            if node.shape != symbol.shape or node.depth > symbol.depth:
                raise FormulaError(f"the model of {name} must keep its level and shape")
    with blame(family, family.place):
        under(family, family.design.assumes)
        for part in family.parts.values():
            check_latex(part.latex, arguments=1)
        for name in (
            n for axis in family.design.axis for v in axis.values.values() for n in v.lacks
        ):
            family.names.find(name)


def _check_levels(sample: models.Sample, family: Family, place: Place) -> None:
    over, per = (depth_of(level, family, place.at("level")) for level in (sample.level, sample.per))
    if per >= over:
        raise place.at("level").error(
            f"a sample needs a level, and `per` one outside it: {', '.join(family.levels)}."
        )


def _check_draws(family: Family) -> None:
    unfold = unfolder(family)
    for draws in (family.draws, family.errors):
        for name, draw in draws.items():
            with blame(family, family.names.places[name]):
                node = unfold.formula(draw.parameter or "1")
                if node.shape != SCALAR or node.depth > draw.depth or node.paired:
                    level = family.levels[draw.depth - 1]
                    raise FormulaError(f"{draw.parameter} must be one number for each {level}")
                for symbol in node.variables:
                    if symbol.kind in ("sample", "error") and symbol.name not in draw.symbol.inside:
                        raise FormulaError(
                            f"{draw.parameter} depends on {symbol.name}, which is random. Only a "
                            "draw that it lies inside may be used."
                        )
    with blame(family, family.place.at("requires")):
        for text in family.design.requires:
            predicate(unfold, text)


def _check_observed(entry: Estimator, family: Family) -> None:
    """An auxiliary total may stand in a formula, but data can give it only once it has a name."""
    unfold, place = observing(family).unfold, family.entries.places[entry.id]
    target = unfolder(family).formula(entry.target, entry) if entry.target else None
    studied = {*dependencies(family, entry.target or "1", entry), *family.errors}
    for part in (name for name in entry.parts if name in ("estimate", "variance")):
        tree = unfold.part(entry, part)
        for node in unobserved(tree, family):
            values = [v.name for v in node.variables if v.kind in ("value", "error") and v.depth]
            if node.op == "expect" or any(target is None or name in studied for name in values):
                raise place.at(part).error(
                    f"the {part} uses `{Folder(unfold).fold(node)}`, which the sample does not "
                    "observe. Use a sum over a draw, or if the value is known, name it with let."
                )
        for name, known_on in outside_known(tree, family):
            raise place.at(part).error(
                f"the {part} uses {name} outside {known_on}, where the sample does not "
                f"observe it. Sum it over {known_on}."
            )


def _check_definition(
    record: models.SymbolRecord | models.Sample | models.Quantity,
    family: Family,
    registry: Registry,
    place: Place,
) -> None:
    takes = record.takes if isinstance(record, models.Quantity) else []
    with blame(family, place.at("latex")):
        check_latex(record.latex, arguments=len(takes))
    with blame(family, place.at("formula")):
        if isinstance(record, models.Quantity):
            parse(record.formula)
            if record.source:
                check_source(record.source, registry, place)
        if isinstance(record, models.Quantity) and takes:
            _check_block(record.name, record.formula, takes, family)
        elif not is_indicator(unfolder(family).formula(record.name)) and hasattr(record, "where"):
            raise FormulaError("`where` must be a product of indicators or comparisons")


def _check_block(name: str, text: str, takes: list[str], family: Family) -> None:
    """Shapes depend on the arguments, so only names and cycles can be checked before a call."""
    if len(set(takes)) < len(takes):
        raise FormulaError(f"{name} takes the same name twice")
    for used in parse(text).names():
        if "." in used:
            reference(used, family)
        elif not any(used in known for known in (family.names, family.depths, BUILT_INS, takes)):
            raise FormulaError(f"unknown symbol {used!r}. {suggest(used, [*family.names, *takes])}")
    reached, pending = set(), [text]
    while pending:
        for call in (node.text for node in parse(pending.pop()).walk() if node.kind == "call"):
            if call == name:
                raise FormulaError(f"the definitions form a cycle: {name} calls itself")
            if call not in reached and isinstance(block := family.names.get(call), models.Quantity):
                reached.add(call)
                pending.append(block.formula)


def check_source(source: models.Source, registry: Registry, place: Place) -> None:
    if source.work and source.work not in registry.works:
        hint = suggest(source.work, registry.works)
        raise place.at("source").error(f"unknown work {source.work!r}; add a [[work]]. {hint}")
    if not source.derived and not (source.work and (source.at or source.by_part)):
        raise place.at("source").error(
            'a source needs a work and its equations, as in { work = "...", estimate = "25" }, '
            'or { derived = "from what" }.'
        )


def check_entry(entry: Estimator, family: Family, registry: Registry) -> None:
    place, unfold = family.entries.places[entry.id], unfolder(family)
    with blame(family, place.at("latex")):
        check_latex(entry.record.latex)
    if entry.parts and not entry.sources:
        raise place.error(
            f'{entry.id} has no source. Add source = {{ work = "...", estimate = "25" }}, '
            'or source = { derived = "from what" }.'
        )
    for source in entry.sources:
        check_source(source, registry, place)
        for part in {*source.by_part, source.of} - {*entry.parts, ""}:
            raise place.at("source").error(f"the source cites {part!r}, which the entry lacks.")
    for name, let in entry.lets.items():
        with blame(family, place.at("let", name)):
            check_latex(let.latex)
            unfold.formula(name, entry)
    with blame(family, place.at("given")):
        for text in entry.given:
            unfold.formula(text, entry)
    for part, text in entry.parts.items():
        with blame(family, place.at(part)):
            parse(text)
            _check_part(entry, part, unfold)
            for name, design in missing_from_design(family, entry, text).items():
                raise FormulaError(
                    f"the {part} of {entry.id} needs {name} ({family.names[name].meaning}), which "
                    f"a {design} design does not have. Use what it has, or move the entry."
                )
    with blame(family, place.at("target")):
        if entry.target and entry.parts:
            _check_part(entry, "target", unfold)
    for key in ("requires", "variance_requires"):
        with blame(family, place.at(key)):
            for text in getattr(entry.record, key):
                _check_predicate(text, unfold, entry)


def _check_part(entry: Estimator, part: str, unfold: Unfolder) -> None:
    node = unfold.part(entry, part)
    if node.shape != SCALAR:
        raise FormulaError(f"the {part} of {entry.id} must be a scalar, but is {node.shape}")
    family = unfold.family
    if node.paired:
        raise FormulaError(f"the {part} of {entry.id} has a value per pair. Sum it with pairs.")
    if getattr(family.parts.get(part), "per_row", False):
        return
    # A prediction may be of each unit. Its target says so, or else its estimate.
    own = unfold.part(entry, "target" if entry.target else "estimate").depth
    if family.is_declared and node.depth > own:
        level = family.levels[node.depth - 1]
        raise FormulaError(
            f"the {part} of {entry.id} has a value for each {level}, and what it estimates has "
            f"not. Sum it over the level {level} or a draw of it."
        )
    if node.depth != WHOLE and not family.is_declared:
        raise FormulaError(f"the {part} of {entry.id} has a value per row. Sum it over a sample.")


def _check_predicate(text: str, unfold: Unfolder, entry: Estimator | None = None) -> None:
    if predicate(unfold, text, entry).depth != WHOLE and entry and not unfold.family.is_declared:
        raise FormulaError(f"{text!r} must compare two statistics, as in size(s) >= 2")


def _check_replacements(replaced: dict[str, str], unfold: Unfolder) -> None:
    family = unfold.family
    for name, text in replaced.items():
        if name not in family.parts and (takes := getattr(family.names.find(name), "takes", [])):
            _check_block(name, text, takes, family)
        elif name not in family.parts:
            before, after = unfolder(family).formula(name), unfold.formula(name)
            if after.shape != before.shape or after.depth > before.depth:
                raise FormulaError(f"the new {name} must keep its level and shape ({before.shape})")


def _check_condition(condition: models.Condition, family: Family) -> None:
    with blame(family, family.conditions.places[condition.name], here=True):
        unfold, _ = under(family, [condition.name])
        _check_replacements(condition.set, unfold)
        for text in condition.holds:
            _check_predicate(text, unfold)


def _check_variant(variant: models.Variant, family: Family, registry: Registry) -> None:
    place = family.variants.places[variant.name]
    check_source(variant.source, registry, place)
    with blame(family, place.at("set"), here=True):
        unfold = with_variants(family, [variant.name])
        _check_replacements(variant.set, unfold)
        for entry, part in itertools.product(family.defined(), family.parts):
            if unfold.has_part(entry, part):
                _check_part(entry, part, unfold)


def _check_erratum(erratum: models.Erratum, family: Family, registry: Registry) -> None:
    place = family.errata.places[erratum.id]
    check_source(erratum.source, registry, place)
    with blame(family, place):
        check_latex(erratum.printed_latex)
        check_latex(erratum.corrected_latex)
        for entry_id in erratum.entries:
            family.entries.find(entry_id)
        if not erratum.printed and not (erratum.printed_latex and erratum.corrected_latex):
            raise FormulaError("an erratum needs `printed`, or printed_latex and corrected_latex")
    for target, text in erratum.printed.items():
        with blame(family, place.at("printed", target)):
            entry, _, _ = target_of(family, target)
            if erratum.kind == "notation":
                # A slip of notation may fail the shape check: that is what the audit reports.
                _check_block(erratum.id, text, [*family.parts], family)
            elif entry is None or unfolder(family).formula(text, entry).shape != SCALAR:
                raise FormulaError("this kind of erratum needs a scalar formula for an `ID.part`")


def _check_assertion(
    assertion: models.Assertion, family: Family, registry: Registry, place: Place
) -> None:
    with blame(family, place.at("statement"), here=True):
        state(family, assertion.statement, assertion.assume, assertion.drop)
    with blame(family, place.at("requires"), here=True):
        state(family, "0 == 0", assertion.assume, assertion.drop, assertion.requires)
    with blame(family, place.at("only_if"), here=True):
        for text in assertion.only_if.values():
            state(family, text, assertion.assume, assertion.drop)
    if isinstance(assertion, models.Claim):
        if assertion.source:
            check_source(assertion.source, registry, place)
        if assertion.example:
            with blame(family, place.at("example")):
                written_case(family, assertion.example)
