"""Reads a formula into a list of operations, with every name looked up once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from estimata.registry.cases.case import Case
from estimata.registry.language.operators import FUNCTIONS
from estimata.registry.language.syntax import (
    DERIVED,
    EXPECTATIONS,
    RELATIONS,
    Syntax,
    has_value,
    parse,
)
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.draws import Draw, measure, original
from estimata.symbolic.literal.glossary import Glossary, Unreadable

Blocks = tuple[tuple[int, ...], tuple[int, ...]]  # the sizes of a value's blocks, down and across
_NUMBER: Blocks = ((1,), (1,))


@dataclass(eq=False)
class Term:
    """`marked`: it looks at a draw or error of its own copy. `moves`: it depends on the counts.

    `unknowns` are those of the equations that it stands in.
    """

    op: str
    args: tuple["Term", ...]
    data: Any
    depth: int
    blocks: Blocks
    marked: bool
    moves: bool
    paired: bool
    unknowns: frozenset["Term"] = frozenset()

    @property
    def size(self) -> tuple[int, int]:
        return sum(self.blocks[0]), sum(self.blocks[1])


class Meaning(NamedTuple):
    term: Term
    levels: tuple[int, int] | None = None  # of a sample: its members', and that of its sums


@dataclass(eq=False)
class Surroundings:
    """The arguments of a block, or an entry; and what enclosing `where`s have changed."""

    arguments: Mapping[str, tuple[Syntax, "Surroundings"]] = field(default_factory=dict)
    entry: Estimator | None = None
    printed: bool = False
    is_definition: bool = False
    observed: str = ""  # the symbol whose own replacement this is
    per: int | None = None


@dataclass(eq=False)
class Changes:
    values: Mapping[str, Meaning] = field(default_factory=dict)
    known: dict[object, Meaning] = field(default_factory=dict)


class Reading:
    """`level` is the one whose units are copied."""

    def __init__(
        self,
        family: Family,
        case: Case,
        conditions: tuple[str, ...],
        level: int,
        glossary: Glossary,
    ) -> None:
        self._family, self._case, self._level, self._glossary = family, case, level, glossary
        self._set = {n: text for c in conditions for n, text in family.conditions[c].set.items()}
        self._terms: dict[object, Term] = {}
        self._unchanged = Changes()

    def term(self, formula: str | Syntax, entry: Estimator | None = None) -> Term:
        syntax = parse(formula) if isinstance(formula, str) else formula
        return self._read(syntax, Surroundings(entry=entry), self._unchanged).term

    def make(self, op: str, *args: Term, data: Any = None) -> Term:
        if (key := (op, args, data)) not in self._terms:
            depth = max((arg.depth for arg in args), default=0)
            marked, moves, paired = (
                any(getattr(arg, trait) for arg in args) for trait in ("marked", "moves", "paired")
            )
            if op == "symbol":
                drawn = data.name in self._family.draws or data.kind == "error"
                depth, paired = data.depth, data.kind == "pairs"
                marked = drawn and depth >= self._level
            elif op in ("sum", "pairs", "quantile", "partners"):
                crosses = data[1] < self._level <= data[0]
                depth, paired = data[op != "partners"], False
                marked, moves = marked and depth >= self._level, moves or (marked and crosses)
            elif op.startswith("first_order"):
                depth, marked, moves = args[0].depth, False, True
            traits = (marked, moves, paired or op == "other")
            term = Term(op, args, data, depth, self._blocks(op, args, data), *traits)
            term.unknowns = term.unknowns.union(*(arg.unknowns for arg in args))
            if op in ("unknown", "solve"):
                term.unknowns = frozenset([term]) if op == "unknown" else term.unknowns - {args[1]}
            self._terms[key] = term
        return self._terms[key]

    def _blocks(self, op: str, args: tuple[Term, ...], data: Any) -> Blocks:
        match op:
            case "symbol":
                return (self._case.extent(data.shape.rows),), (self._case.extent(data.shape.cols),)
            case "unknown":
                return (self._case.extent(data[0].shape.rows),), (1,)
            case "+" | "-" | "*":
                return max((arg.blocks for arg in args), key=lambda b: sum(map(sum, b)))
            case "@":
                return args[0].blocks[0], args[1].blocks[1]
            case "T":
                return args[0].blocks[1], args[0].blocks[0]
            case "stack":
                return tuple(height for arg in args for height in arg.blocks[0]), (1,)
            case "block":
                return (args[0].blocks[0][data],), (1,)
            case "number" | "trace":
                return _NUMBER
        return args[0].blocks

    def _number(self, value: Fraction | int) -> Term:
        return self.make("number", data=Fraction(value))

    def _read(self, syntax: Syntax, around: Surroundings, changes: Changes) -> Meaning:
        if syntax.kind == "number":
            return Meaning(self._number(Fraction(syntax.text)))
        if syntax.kind == "name":
            return self._name(syntax.text, around, changes)
        if syntax.kind == "call":
            return self._call(syntax, around, changes)
        args = (self._read(arg, around, changes).term for arg in syntax.args)
        if syntax.kind in RELATIONS:
            return Meaning(self.make("compare", *args, data=syntax.kind))
        return Meaning(self.make(syntax.kind, *args))

    def _name(self, name: str, around: Surroundings, changes: Changes) -> Meaning:
        family, entry = self._family, around.entry
        if name in around.arguments:
            if (key := (around, name)) not in changes.known:
                changes.known[key] = self._read(*around.arguments[name], changes)
            term, levels = changes.known[key]
            return Meaning(term, (levels[0], around.per) if levels and around.per else levels)
        if name == around.observed:
            return Meaning(self.make("symbol", data=family.variables[name]))
        if name in changes.values and not (entry and name in entry.lets):
            return changes.values[name]
        if entry and name in entry.formulas:
            name = f"{entry.id}.{name}"
        own = (name, around.printed)
        if own not in changes.known:
            read = self._part if "." in name else self._definition
            changes.known[own] = read(name, around.printed, changes)
        return changes.known[own]

    def _part(self, name: str, printed: bool, changes: Changes) -> Meaning:
        head, _, part = name.rpartition(".")
        entry = self._family.entries[head.removesuffix(".printed")]
        text = (part in entry.parts and self._set.get(part)) or entry.formulas[part]
        if printed := printed or head != entry.id:
            text = self._family.misprints().get(f"{entry.id}.{part}", text)
        return Meaning(self._read(parse(text), Surroundings({}, entry, printed), changes).term)

    def _definition(self, name: str, _: bool, changes: Changes) -> Meaning:
        family, record = self._family, self._family.names.get(name)
        if name in self._glossary.terms:
            return self._read(self._glossary.terms[name], Surroundings(), changes)
        if record is None:
            if name not in family.depths:
                raise Unreadable(name)
            return Meaning(self._number(1), (family.depths[name], 0))
        observed = name in family.variables
        text = self._set.get(name) or family.design.model.get(name)
        if observed and not text:
            term = self.make("symbol", data=family.variables[name])
        else:
            text = text or getattr(record, "formula", "") or getattr(record, "where", "") or "1"
            term = self._read(
                parse(text), Surroundings(observed=name * observed, is_definition=True), changes
            ).term
        return Meaning(term, self._levels_of(record))

    def _levels_of(self, record: object) -> tuple[int, int] | None:
        if not isinstance(record, models.Sample):
            return None
        return self._family.depths[record.level], self._family.depths[record.per]

    def _call(self, call: Syntax, around: Surroundings, changes: Changes) -> Meaning:
        name, family = call.text, self._family
        given = [arg for arg in call.args if arg.kind != "keyword"]
        named = {arg.text: arg.args[0] for arg in call.args if arg.kind == "keyword"}
        if isinstance(block := family.names.get(name), models.Quantity):
            per = family.depths[_meant(named["per"], around)] if named else None
            arguments = {n: (arg, around) for n, arg in zip(block.takes, given, strict=True)}
            inner, text = Surroundings(arguments, per=per), self._set.get(name, block.formula)
            if block.over_frame:
                sample = self._sample(Syntax("name", block.takes[-1]), {}, inner, changes)
                if any(draw.kind.continuous for draw in self._populations(*sample)):
                    text = block.over_frame
            return self._read(parse(text), inner, changes)
        if name == "where":
            values = dict(changes.values)
            for key, formula in named.items():
                key = key if key in family.names else _meant(Syntax("name", key), around)
                term, levels = self._read(formula, around, changes)
                values[key] = Meaning(term, levels or self._levels_of(family.names[key]))
            return Meaning(self._read(given[0], around, Changes(values)).term)
        if name in ("sum", "pairs", "quantile"):
            return Meaning(self._of_sample(name, given, named, around, changes))
        if name == "solve":
            symbol = family.variables[_meant(given[1], around)]
            unknown = self.make("unknown", data=(symbol, changes))
            inside = Changes({**changes.values, symbol.name: Meaning(unknown)})
            return Meaning(self.make(name, self._read(given[0], around, inside).term, unknown))
        if name == "_observed":
            return Meaning(self.make("symbol", data=family.variables[given[0].text]))
        is_value = has_value(name, of_entry=bool(around.entry), in_definition=around.is_definition)
        if (name in _READ and not is_value) or name in FUNCTIONS:
            args = [self._read(arg, around, changes).term for arg in (*given, *named.values())]
            return Meaning(self._built_in(name, args))
        if around.arguments or changes.values or name not in (*DERIVED, *EXPECTATIONS):
            raise Unreadable(name)
        return self._read(
            self._glossary.spelled(call, around.entry, printed=around.printed),
            Surroundings(),
            changes,
        )

    def _of_sample(
        self,
        name: str,
        given: list[Syntax],
        named: Mapping[str, Syntax],
        around: Surroundings,
        changes: Changes,
    ) -> Term:
        body = self._read(given[0], around, changes).term
        mask, over, per = self._sample(given[-1], named, around, changes)
        if per == over:
            within = {"per": named["within"]} if "within" in named else {}
            return self._sum("partners", body, *self._sample(given[-1], within, around, changes))
        if name != "quantile":
            return self._sum(name, body, mask, over, per)
        share, weights = (
            self._read(own, around, changes).term
            for own in (given[1], named.get("weights", Syntax("number", "1")))
        )
        total = self._sum("sum", weights, mask, over, per)
        return self.make(name, *total.args, body, share, data=total.data)

    def _built_in(self, name: str, args: list[Term]) -> Term:
        match name:
            case "limit":
                return args[0]
            case "length":
                return self._number(args[0].size[0])
            case "block":
                return self.make(name, args[0], data=int(args[1].data) - 1)
        return self.make(name, *args)

    def _sample(
        self, sample: Syntax, named: Mapping[str, Syntax], around: Surroundings, changes: Changes
    ) -> tuple[Term, int, int]:
        mask, levels = self._read(sample, around, changes)
        over, per = levels or (mask.depth, _per_of(sample, around))
        per = self._family.depths[_meant(named["per"], around)] if "per" in named else per
        return mask, over, per

    def _populations(self, mask: Term, over: int, per: int) -> list[Draw]:
        """The draws with replacement whose population a sum runs through."""
        crossed = (draw for depth, draw in self._family.copied.items() if per < depth <= over)
        return [draw for draw in crossed if draw.name not in _samples_in(mask)]

    def _sum(self, op: str, body: Term, mask: Term, over: int, per: int) -> Term:
        for draw in self._populations(mask, over, per):
            mask = self.make("*", mask, self.make("symbol", data=original(draw.depth)))
            for _ in range(draw.kind.continuous * (1 + (op == "pairs"))):
                body = self.make("*", self.make("symbol", data=measure(draw.depth)), body)
        return self.make(op, body, mask, data=(over, per))


_READ = (
    *("inv", "trace", "stack", "block", "length", "max", "other", "_when"),
    *("limit", "first_order_variance", "first_order_mean"),
)


def _samples_in(mask: Term) -> set[str]:
    if mask.op in ("*", "_when"):
        return _samples_in(mask.args[0]) | _samples_in(mask.args[1])
    return {mask.data.name, *mask.data.inside} if mask.op == "symbol" else set()


def _per_of(sample: Syntax, around: Surroundings) -> int:
    if sample.kind != "name" or sample.text not in around.arguments:
        return 0
    return _per_of(*around.arguments[sample.text]) if around.per is None else around.per


def _meant(syntax: Syntax, around: Surroundings) -> str:
    return (
        _meant(*around.arguments[syntax.text]) if syntax.text in around.arguments else syntax.text
    )
