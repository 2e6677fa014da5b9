"""How to declare two entries of different designs in one family, so that they can be compared.

The two designs become independent samples of one population. What the second names is renamed where
the first has that name too.
"""

import json
from collections.abc import Iterator, Mapping

from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.unfolding.dependencies import dependencies

_FAMILY, _NAMED = "both", ("inside", "size", "out_of", "joint", "probability")


def _inline(fields: Mapping[str, object]) -> str:
    return "{ " + ", ".join(f"{key} = {json.dumps(own)}" for key, own in fields.items()) + " }"


def _renamed(text: str, names: Mapping[str, str]) -> str:
    def visit(term: Syntax) -> Syntax:
        text = names.get(term.text, term.text) if term.kind == "name" else term.text
        return Syntax(term.kind, text, tuple(map(visit, term.args)))

    return str(visit(parse(text)))


def _used(family: Family, entry: Estimator) -> list[str]:
    texts = [
        *entry.formulas,
        *entry.requirements("variance"),
        *entry.given,
        *family.design.requires,
    ]
    texts += [draw.parameter for draw in family.draws.values() if draw.parameter]
    return list(dict.fromkeys(name for text in texts for name in dependencies(family, text, entry)))


def _design(family: Family, entry: Estimator, names: Mapping[str, str]) -> Iterator[str]:
    design, used = family.design, _used(family, entry)
    for name, own in design.data.items():
        record = models.Datum(level=own) if isinstance(own, str) else own
        fields = record.model_dump(exclude_defaults=True, exclude={"meaning", "latex"})
        yield from [f"data.{names.get(name, name)} = {_inline(fields)}"] * (name in used)
    for name, draw in design.draw.items():
        fields = draw.model_dump(exclude_defaults=True, exclude={"meaning", "latex"})
        fields |= {key: _renamed(fields[key], names) for key in _NAMED if key in fields}
        yield f"draw.{names.get(name, name)} = {_inline(fields)}"
    for name in (name for name in design.let if name in used):
        formula = _renamed(getattr(family.names[name], "formula", ""), names)
        yield f"let.{names.get(name, name)} = {json.dumps(formula)}"


def _entry(entry: Estimator, id: str, names: Mapping[str, str]) -> Iterator[str]:
    names = {name: new for name, new in names.items() if name not in entry.lets}
    yield from ("[[entry]]", f'id = "{id}"')
    for name, text in entry.formulas.items():
        yield f"{'let.' * (name in entry.lets)}{name} = {json.dumps(_renamed(text, names))}"
    lists = {"given": entry.given, "requires": entry.record.requires}
    for key, texts in (lists | {"variance_requires": entry.record.variance_requires}).items():
        yield from [f"{key} = {json.dumps([_renamed(t, names) for t in texts])}"] * bool(texts)
    yield f'source = {{ derived = "{entry.id}" }}'


def _is_plain(family: Family, entry: Estimator) -> bool:
    """Whether `[design]` declares all that the entry uses, and admits further draws."""
    design, library = family.design, {"size", "mean", "var", "cov"}
    draws = family.draws.values()
    known = {*design.data, *design.let, *family.draws, *library}
    known |= {name for d in draws for name in (d.size, d.planned, d.out_of, d.joint, d.parameter)}
    is_own = all(name in known or name.startswith(f"{entry.id}.") for name in _used(family, entry))
    return family.is_declared and is_own and not (family.copied or family.errors or design.assumes)


def _joint_spec(pairs: list[tuple[Family, Estimator]]) -> str:
    (first, _), (second, entry) = pairs
    fewer, levels = sorted((first.levels, second.levels), key=len)
    nested = [level for level in levels if level in fewer] == fewer and fewer[-1] == levels[-1]
    if not (nested and all(_is_plain(*pair) for pair in pairs)):
        return ""
    shared = {n for n in first.design.data if first.variables[n].name in second.design.data}
    shared = {n for n in shared if _level(first, n) == _level(second, n)}
    taken = {*first.names, *second.names, *entry.lets}
    names = {}
    for name in _used(second, entry) + [
        n for d in second.draws.values() for n in (d.name, d.size, d.out_of, d.joint)
    ]:
        if (
            name in first.names
            and name not in shared
            and not getattr(first.names[name], "takes", 0)
        ):
            names[name] = next(new for k in range(1, 9) if (new := name + "_b" * k) not in taken)
    design = [
        line for pair, own in zip(pairs, ({}, names), strict=True) for line in _design(*pair, own)
    ]
    by_key = {line.partition(" = ")[0]: line for line in reversed(design)}
    requires = [*first.design.requires, *(_renamed(text, names) for text in second.design.requires)]
    lines = ["format = 2", f'family = "{_FAMILY}"', "[design]", f"levels = {json.dumps(levels)}"]
    lines += [line for line in dict.fromkeys(design) if by_key[line.partition(" = ")[0]] == line]
    lines += [f"requires = {json.dumps(requires)}"] * bool(requires)
    lines += [
        *_entry(pairs[0][1], f"{_FAMILY}.first", {}),
        *_entry(entry, f"{_FAMILY}.second", names),
    ]
    return "\n".join(lines)


def _level(family: Family, name: str) -> str:
    return str(getattr(family.names[name], "level", ""))


def different_designs(registry: Registry, first: str, second: str) -> str:
    """The message for two entries that no statement can hold together."""
    pairs = [(registry.family_of(id), registry.entries[id]) for id in (first, second)]
    head = f"{first} and {second} are of different families, whose designs share no population."
    if spec := _joint_spec(pairs):
        return (
            f"{head} To compare them, declare both as samples of one. Save the lines below as "
            f"{_FAMILY}.toml, and run `estimata compare {_FAMILY}.first {_FAMILY}.second --spec "
            f"{_FAMILY}.toml`.\n\n{spec}"
        )
    return (
        f"{head} To compare them, declare both in one [design], with the levels of both and a draw "
        "for each. A draw with replacement admits no other beside it; then set the two results of "
        '`estimata derive "variance_of(ID.estimate)"` side by side.'
    )
