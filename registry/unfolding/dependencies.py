"""Which named definitions a formula rests on."""

from collections.abc import Iterator, Mapping

from estimata.registry.language.syntax import DERIVED, Syntax, has_value, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.unfolding.unfolder import Reference, reference


def dependencies(
    family: Family,
    formula: str | Syntax,
    entry: Estimator | None = None,
    replaced: Mapping[str, str] | None = None,
) -> list[str]:
    """Symbols, samples, quantities and `ID.part`s, each after those that it uses."""
    found: dict[str, None] = {}
    seen: set[str] = set()

    def visit(syntax: Syntax, owner: Estimator | None, hidden: list[str]) -> None:
        for name in syntax.names():
            if name in hidden:
                continue
            if owner and name in owner.formulas:
                name = f"{owner.id}.{name}"
            if name in seen or not (name in family.names or "." in name):
                continue
            seen.add(name)
            if "." in name:
                target = reference(name, family)
                visit(parse(part_text(family, target)), target.entry, [])
            else:
                record = family.names[name]
                text = (replaced or {}).get(name) or family.design.model.get(name)
                if text := text or definition_text(record):
                    visit(parse(text), None, getattr(record, "takes", []))
            found[name] = None

    visit(parse(formula) if isinstance(formula, str) else formula, entry, [])
    return list(found)


def derived_in(family: Family, syntax: Syntax) -> set[str]:
    """The functions that the formula, or a definition behind it, works out from the design."""
    called = set(syntax.names())
    for name in dependencies(family, syntax):
        entry, _, text = target_of(family, name)
        is_named = entry is not None or not getattr(family.names.get(name), "takes", ())
        called |= {
            call
            for call in parse(text).names()
            if not has_value(call, of_entry=bool(entry), in_definition=is_named)
        }
    return called.intersection(DERIVED) - family.names.keys()


def definition_text(record: models.SymbolRecord | models.Sample | models.Quantity) -> str:
    if isinstance(record, models.Quantity):
        return record.formula
    return record.where if isinstance(record, models.Sample) else ""


def part_text(family: Family, target: Reference) -> str:
    text = target.entry.formulas[target.part]
    printed = family.misprints() if target.printed else {}
    return printed.get(f"{target.entry.id}.{target.part}", text)


def target_of(family: Family, target: str) -> tuple[Estimator | None, str, str]:
    """For an `ID.part` or a quantity: its entry if it has one, its short name, and its formula."""
    if "." not in target:
        return None, target, definition_text(family.names.find(target)) or target
    entry, part, _ = reference(target, family)
    return entry, part, entry.formulas[part]


def references(family: Family, syntax: Syntax) -> Iterator[Reference]:
    """The parts of entries that the formula names directly."""
    return (reference(name, family) for name in syntax.names() if "." in name)


def missing_from_design(family: Family, entry: Estimator, formula: str) -> dict[str, str]:
    """The names that the formula needs and the entry's design lacks, with that design."""
    lacks = family.lacks(entry)
    used = dependencies(family, formula, entry) if lacks else []
    return {name: lacks[name] for name in used if name in lacks}


def qualified(text: str, entry: Estimator) -> str:
    """The entry's own names, as they are known outside it."""

    def visit(syntax: Syntax) -> Syntax:
        if syntax[:2] == ("name", "T") and "T" in entry.lets:
            return visit(parse(entry.formulas["T"]))  # ID.T would be read as a transpose
        if syntax.kind == "name" and syntax.text in entry.formulas:
            return syntax._replace(text=f"{entry.id}.{syntax.text}")
        return syntax._replace(args=tuple(map(visit, syntax.args)))

    return str(visit(parse(text)))
