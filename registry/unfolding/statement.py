"""A comparison of two formulas, unfolded under named conditions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from estimata.registry.asymptotics.growth import Growth
from estimata.registry.errors import FormulaError
from estimata.registry.language.shapes import ONE, SCALAR
from estimata.registry.language.syntax import ASYMPTOTIC, RELATIONS, Syntax, parse
from estimata.registry.language.tree import WHOLE, Node, Variable, constant, is_constant, make, zero
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.records.documents import library
from estimata.registry.unfolding.dependencies import derived_in, references
from estimata.registry.unfolding.unfolder import Unfolder, unfolder, with_variants

# For each span condition: the vectors, and what one and the same combination of each equals.
Spans = tuple[tuple[tuple[Variable, Node], ...], ...]


class Setting(NamedTuple):
    """What the data must be like. Test data are drawn to fit it, and the prover relies on it."""

    family: Family
    layouts: frozenset[str] = frozenset()
    spans: Spans = ()


@dataclass(frozen=True)
class Statement:
    text: str
    relation: str  # ==, <= or <
    left: Node
    right: Node
    setting: Setting
    premises: tuple[Node, ...]
    conditions: tuple[str, ...]
    requirements: tuple[str, ...]
    unfolder: Unfolder
    required: tuple[str, ...] = ()  # the requirements that no entry brought
    # Once a statement about large samples is reduced to one about leading terms: what grows, and
    # the terms that are defined in just the populations that it speaks of.
    growth: Growth | None = None
    general: tuple[Node, ...] = ()

    @cached_property
    def nodes(self) -> list[Node]:
        roots = (self.left, self.right, *self.premises)
        return list(dict.fromkeys(node for root in roots for node in root.walk()))

    @cached_property
    def derives(self) -> set[str]:
        """The functions in it that are worked out from the design."""
        return derived_in(self.setting.family, parse(self.text))

    @property
    def is_asymptotic(self) -> bool:
        return not self.derives.isdisjoint(ASYMPTOTIC)

    @property
    def variables(self) -> set[Variable]:
        return {v for node in (self.left, self.right, *self.premises) for v in node.variables}


def under(family: Family, names: Sequence[str]) -> tuple[Unfolder, Setting]:
    replaced: dict[str, str] = {}
    conditions = [family.conditions.find(name) for name in names]
    for condition in conditions:
        if clash := replaced.keys() & condition.set.keys():
            raise FormulaError(
                f"two conditions set {min(clash)}. Drop {condition.name} or the other one."
            )
        replaced |= condition.set
    unfold = unfolder(family, tuple(replaced.items()))
    spans = tuple(_span(condition, unfold) for condition in conditions if condition.span)
    layouts = frozenset(condition.layout for condition in conditions if condition.layout)
    return unfold, Setting(family, layouts, spans)


def as_simulated(family: Family, variants: Sequence[str]) -> Unfolder:
    """A declared design's standing conditions say how weights and totals follow from its draws."""
    unfold = with_variants(family, variants)
    standing = under(family, family.design.assumes)[0].replaced if family.is_declared else {}
    return unfold.with_replacements(standing) if standing else unfold


def _span(condition: models.Condition, unfold: Unfolder) -> tuple[tuple[Variable, Node], ...]:
    pairs = []
    for name, text in condition.span.items():
        vector, value = unfold.family.variables.get(name), unfold.formula(text)
        if vector is None or vector.shape == SCALAR or vector.shape.cols != (ONE,):
            raise FormulaError(f"span needs observed vectors, and {name} is none")
        if value.op not in ("constant", "variable") or value.shape != SCALAR:
            raise FormulaError(f"span needs a number or an observed scalar for {name}")
        if value.depth > vector.depth or is_constant(value, 0):
            raise FormulaError(f"{text} is zero or varies more than {name}, so span cannot hold")
        pairs.append((vector, value))
    return tuple(pairs)


def state(
    family: Family,
    text: str,
    assume: Sequence[str] = (),
    drop: Sequence[str] = (),
    require: Sequence[str] = (),
) -> Statement:
    syntax = parse(text)
    if syntax.kind not in RELATIONS:
        raise FormulaError(f"{text[:80]!r} states nothing. Write LHS == RHS, or use <= or <.")
    for name in drop:
        family.conditions.find(name)
    # A condition that the statement names takes the place of a standing one on the same symbol.
    taken = {symbol for name in assume for symbol in family.conditions.find(name).set}
    standing = [
        name
        for name in family.design.assumes
        if name not in drop and taken.isdisjoint(family.conditions[name].set)
    ]
    return stated(family, syntax, tuple(dict.fromkeys([*standing, *assume])), require)


def stated(
    family: Family,
    syntax: Syntax,
    conditions: tuple[str, ...],
    require: Sequence[str] = (),
    waive: Collection[str] = (),
) -> Statement:
    """Under exactly these conditions, and without the entries' requirements in `waive`."""
    unfold, setting = under(family, conditions)
    left, right = (unfold.formula(side) for side in syntax.args)
    if is_constant(right, 0):
        right = zero(left.shape)
    elif is_constant(left, 0):
        left = zero(right.shape)
    if left.shape != right.shape:
        raise FormulaError(f"the left side is {left.shape} and the right side {right.shape}")
    if syntax.kind != "==" and left.shape != SCALAR:
        raise FormulaError(f"{syntax.kind} compares scalars, not {left.shape} terms")
    if left.paired or right.paired:
        raise FormulaError("a side has a value per pair of units. Sum it with pairs.")
    if syntax.kind.startswith(">"):
        left, right = right, left
    required = [(text, predicate(unfold, text)) for text in require]
    required += [
        (text, predicate(unfold, text, found.entry))
        for found in references(family, syntax)
        for text in found.entry.requirements(found.part)
        if text not in waive
    ]
    facts = [fact for name in conditions for fact in family.conditions[name].holds]
    held = [predicate(unfold, fact) for fact in (*facts, *family.facts, *family.design.requires)]
    return Statement(
        str(syntax),
        syntax.kind.replace(">", "<"),
        left,
        right,
        setting,
        tuple(dict.fromkeys((*(node for _, node in required), *held))),
        conditions,
        tuple(dict.fromkeys(text for text, _ in required)),
        unfold,
        tuple(require),
    )


def predicate(unfold: Unfolder, text: str, entry: Estimator | None = None) -> Node:
    """A premise. One about pairs becomes: no pair of its level fails it."""
    if (node := unfold.formula(text, entry)).op != "compare":
        raise FormulaError(f"{text!r} must compare two numbers, as in size(s) >= 2")
    if not node.paired:
        return node
    failing = make("-", constant(1), node)
    count = make("pairs", failing, constant(1), data=(node.depth, WHOLE))
    return make("compare", count, constant(0), data="==")


def family_for(registry: Registry, syntax: Syntax, assume: Sequence[str] = ()) -> Family:
    """The family whose names the formula uses; the first one if several have them all."""
    names = syntax.names()

    def fit(family: Family) -> tuple[int, ...]:
        heads = [name.rpartition(".")[0].removesuffix(".printed") for name in names if "." in name]
        entries = sum((head in family.entries) + head.startswith(family.name) for head in heads)
        own = family.names.keys() - {
            n for n, at in family.names.places.items() if at.document == library()
        }
        known = sum(name in own or name in family.levels for name in names)
        declared = family.is_declared and not family.yields
        return (
            entries,
            known + sum(name in family.conditions for name in assume),
            declared,
            not family.yields,
        )

    return max(registry.families.values(), key=fit)
