"""Plants single misprints in the entries, and counts those that the spec's own checks catch.

No reference value is used to catch one. The original entry only says whether a value changed.
"""

import sys
from collections import Counter
from dataclasses import replace

from harness import heading
from joblib import Parallel, delayed

from estimata.registry.cases.case import written_case
from estimata.registry.errors import EstimataError
from estimata.registry.language.syntax import Syntax, parse
from estimata.registry.loading.checks import check_entry
from estimata.registry.loading.loader import assemble, load
from estimata.registry.records import documents, models
from estimata.registry.unfolding.dependencies import dependencies
from estimata.registry.unfolding.statement import state
from estimata.registry.unfolding.unfold import unfolder
from estimata.symbolic.search import examine
from estimata.verification.grid import checks_of

PARTS = ("estimate", "variance")
ONE = Syntax("number", "1")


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
    used = {n for entry in family.defined() for p in entry.parts.values() for n in parse(p).names()}
    return [
        other
        for other in family.names
        if other in used and other != name and kind(other) == kind(name)
    ]


def misprints(family, node):
    """Every formula that differs from this one by a single slip, with the kind of slip."""
    if node.kind in ("name", "call"):
        record = family.names.get(node.text)
        slip = "sample" if isinstance(record, models.Sample) else "symbol"
        yield from ((slip, node._replace(text=other)) for other in look_alikes(family, node.text))
        counts = node.text == "size" or getattr(record, "formula", "").startswith("size(")
        if counts:
            yield "n - 1 for n", Syntax("-", args=(node, ONE))
        if node.text == "var_of_mean":
            size = Syntax("call", "size", node.args[-1:])
            shrunk = Syntax("*", args=(node, Syntax("-", args=(size, ONE))))
            yield "n for n - 1", Syntax("/", args=(shrunk, size))
    if node.kind in ("+", "-"):
        yield "sign", node._replace(kind="-" if node.kind == "+" else "+")
    if node.kind in ("+", "-", "*"):
        yield from (("dropped term", arg) for arg in node.args)
    for at, arg in enumerate(node.args):
        for slip, changed in misprints(family, arg):
            yield slip, node._replace(args=(*node.args[:at], changed, *node.args[at + 1 :]))


def refuted(family, text, assume=(), drop=(), example=None):
    statement = state(family, text, assume, drop)
    return examine(statement, 6, 20, written_case(family, example) if example else None).failure


def caught_by(registry, family, entry, part, claims):
    try:
        check_entry(entry, family, registry)
    except EstimataError:
        return "loading"
    for claim in claims:
        try:
            failure = refuted(family, claim.statement, claim.assume, claim.drop, claim.example)
        except EstimataError:
            return "claims"
        if failure:
            return "claims"
    own = (check for check in checks_of(family) if f"{entry.id}.{part}" in check.statement)
    return "properties" if any(not check.result().passed for check in own) else "survived"


def try_entry(entry_id):
    original = load().family_of(entry_id)
    registry = assemble(documents.built_in())
    outcomes = []
    for part in (p for p in PARTS if p in original.entries[entry_id].parts):
        target = f"{entry_id}.{part}"
        true_claims = (claim for claim in original.claims.values() if claim.expect != "refuted")
        claims = [
            claim for claim in true_claims if target in dependencies(original, claim.statement)
        ]
        if caught_by(registry, original, original.entries[entry_id], part, claims) != "survived":
            raise RuntimeError(f"the checks reject the correct {target}, so a catch means nothing")
        for slip, syntax in dict.fromkeys(
            misprints(original, parse(original.entries[entry_id].parts[part]))
        ):
            entry = original.entries[entry_id]
            entry = replace(entry, parts=entry.parts | {part: str(syntax)})
            # A copy of the family, so that nothing unfolded from the original is reused.
            family = replace(registry.families[original.name])
            family.entries[entry_id] = entry
            outcome = caught_by(registry, family, entry, part, claims)
            family.entries[entry_id] = original.entries[entry_id]
            if not changes_value(original, entry, part, target):
                outcome = "same value"
            outcomes.append((outcome, slip, target, str(syntax)))
    return outcomes


def changes_value(family, entry, part, target):
    try:
        statement = state(family, f"{target} == {target}")
        mutant = statement.unfolder.formula(entry.parts[part], family.entries[entry.id])
    except EstimataError:
        return True
    if mutant.shape != statement.left.shape:
        return True
    return bool(examine(replace(statement, right=mutant), 12, 20).failure)


if __name__ == "__main__":
    heading("Planted misprints")
    chosen = [entry.id for family in load().select(sys.argv[1:]) for entry in family.defined()]
    found = [row for rows in Parallel(n_jobs=-1)(map(delayed(try_entry), chosen)) for row in rows]
    changing = [row for row in found if row[0] != "same value"]
    print(f"{len(found)} misprints, of which {len(changing)} change a value")
    for label, group in (("stage", 0), ("slip", 1)):
        print(f"by {label}: {dict(Counter(row[group] for row in changing))}")
    survivors = [row for row in changing if row[0] == "survived"]
    print(f"caught: {100 * (1 - len(survivors) / len(changing)):.1f} %")
    for _, slip, target, text in survivors:
        print(f"survived ({slip}): {target} = {text}")
