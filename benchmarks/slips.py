"""Single misprints in a family's formulas: in one of them, or alike in each of a set of twins."""

from copy import copy
from dataclasses import replace
from functools import cache

from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.records import models
from estimata.registry.unfolding.dependencies import dependencies, target_of
from estimata.registry.unfolding.unfolder import unfolder
from estimata.slips.edits import ONE, misprints

PARTS = ("estimate", "variance")


@cache
def look_alikes(family, name):
    """Names of the same kind, shape and level: what a typist could confuse with this one."""

    def kind(other):
        record = family.names.get(other)
        if getattr(record, "takes", None):
            return len(record.takes)
        node = unfolder(family).formula(other)
        return isinstance(record, models.Sample), node.shape, node.depth

    if "." in name:
        words = name.split(".")
        others = [
            f"{entry.id}.{words[-1]}" for entry in family.defined() if words[-1] in entry.parts
        ]
        return [
            o for o in others if sum(a != b for a, b in zip(o.split("."), words, strict=False)) == 1
        ]
    if name not in family.names:
        return []
    used = {name for target in targets(family) for name in formula(family, target).names()}
    return [
        other
        for other in family.names
        if other in used and other != name and kind(other) == kind(name)
    ]


def slips_in(family, node):
    """Every formula that differs from this one by a single slip, with the kind of slip."""
    record = family.names.get(node.text)
    for slip, changed in misprints(node, lambda term: look_alikes(family, term.text)):
        yield "sample" if isinstance(record, models.Sample) else slip, changed
    if node.kind in ("name", "call"):
        counts = node.text == "size" or getattr(record, "formula", "").startswith("size(")
        if counts:
            yield "n - 1 for n", Syntax("-", args=(node, ONE))
        if node.text == "var_of_mean":
            size = Syntax("call", "size", node.args[-1:])
            shrunk = Syntax("*", args=(node, Syntax("-", args=(size, ONE))))
            yield "n for n - 1", Syntax("/", args=(shrunk, size))
    for at, arg in enumerate(node.args):
        for slip, changed in slips_in(family, arg):
            yield slip, node._replace(args=(*node.args[:at], changed, *node.args[at + 1 :]))


def formula(family, target):
    return parse(target_of(family, target)[2])


@cache
def targets(family):
    """The estimates and variances, and the quantities and blocks that they rest on."""
    parts = [f"{e.id}.{part}" for e in family.defined() for part in PARTS if part in e.parts]
    used = dict.fromkeys(name for part in parts for name in dependencies(family, part))
    return [*parts, *(n for n in used if isinstance(family.names.get(n), models.Quantity))]


def single_slips(family, target):
    own = formula(family, target)
    hidden = getattr(family.names.get(target), "takes", [])
    for slip, changed in dict.fromkeys(slips_in(family, own)):
        if changed != own and all(
            name in changed.names() or slip == "dropped term" for name in hidden
        ):
            yield slip, {target: changed}


def _aligned(first, second):
    """The pairs of names at the same places, or None if the formulas differ in form."""
    if first.kind != second.kind or len(first.args) != len(second.args):
        return None
    pairs = [(first.text, second.text)] * (first.kind in ("name", "call"))
    for inner in map(_aligned, first.args, second.args):
        if inner is None:
            return None
        pairs += inner
    return pairs


@cache
def twins(family):
    """Sets of formulas of one form that claims equate, or that stand in the same place in such."""
    sides = (
        parse(claim.statement) for claim in family.claims.values() if claim.expect != "refuted"
    )
    pending = [(s.args[0].text, s.args[1].text) for s in sides if s.kind == "=="]
    groups, known = [], set(targets(family))
    for first, second in pending:
        joined = any({first, second} <= group for group in groups)
        if joined or first == second or not {first, second} <= known:
            continue
        if (pairs := _aligned(formula(family, first), formula(family, second))) is not None:
            touching = [group for group in groups if group & {first, second}]
            groups = [g for g in groups if g not in touching] + [{first, second}.union(*touching)]
            pending += pairs
    return groups


def twin_slips(family, group):
    """A slip in the first, with the slip at the same place in each other that has one."""

    def alike(names):
        return all(a == b or any({a, b} <= each for each in twins(family)) for a, b in names)

    first, *others = sorted(group)
    choices = {other: list(single_slips(family, other)) for other in others}
    for slip, changes in single_slips(family, first):
        for other in others:
            before = _aligned(formula(family, first), formula(family, other)) or []
            for kind, own in choices[other]:
                pairs = _aligned(changes[first], own[other]) if kind == slip else None
                if pairs is not None and alike(set(pairs) - set(before)):
                    changes |= own
                    break
        if len(changes) == len(group):
            yield slip, changes


@cache
def uses(family, text):
    return set(dependencies(family, text))


def mutated(original, changes):
    """A copy of the family, so that nothing unfolded from the original is reused."""
    family = replace(original, names=copy(original.names), entries=copy(original.entries))
    for target, syntax in changes.items():
        entry, name, _ = target_of(family, target)
        if entry and name in entry.lets:
            lets = entry.lets | {name: models.Let(formula=str(syntax))}
            family.entries[entry.id] = replace(entry, lets=lets)
        elif entry:
            parts = entry.parts | {name: str(syntax)}
            family.entries[entry.id] = replace(entry, parts=parts)
        else:
            family.names[target] = family.names[target].model_copy(update={"formula": str(syntax)})
    return family
