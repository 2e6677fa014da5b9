"""Syntax to typed trees: names are looked up, and definitions unfolded down to the data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

from estimata.registry import limits
from estimata.registry.errors import FormulaError, suggest
from estimata.registry.language.derivative import derivative
from estimata.registry.language.rewrite import substitute
from estimata.registry.language.syntax import (
    BUILT_INS,
    FUNCTIONS,
    RELATIONS,
    TOO_DEEP,
    Syntax,
    number,
    parse,
)
from estimata.registry.language.tree import ROW, WHOLE, Node, Variable, constant, make, variable
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family


class Range(NamedTuple):
    """A sample: the members of one level for which `mask` is 1, in all or within each group."""

    mask: Node
    over: int
    per: int


Value = Node | Range


class Scope(NamedTuple):
    """What a formula's names mean besides the family's: its arguments and its own entry."""

    arguments: Mapping[str, Value] = {}
    entry: Estimator | None = None
    printed: bool = False


class Reference(NamedTuple):
    entry: Estimator
    part: str
    printed: bool


class LocatedError(FormulaError):
    """A fault that already quotes its term. `owner` is the definition that holds the term."""

    owner = ""


def reference(name: str, family: Family) -> Reference:
    """The entry and part that `ID.part` or `ID.printed.part` names."""
    head, _, part = name.rpartition(".")
    entry_id = head.removesuffix(".printed")
    if name in family.entries:
        raise FormulaError(f"{name} is an entry. Name one of its parts, as in {name}.estimate")
    if entry_id not in family.entries:
        raise FormulaError(f"unknown entry {entry_id!r}. {suggest(entry_id, family.entries)}")
    entry = family.entries[entry_id]
    if entry.record.empty:
        raise FormulaError(f"{entry_id} is an empty cell: {entry.record.empty}")
    if part not in entry.parts:
        raise FormulaError(f"{entry_id} has no part {part!r}. {suggest(part, entry.parts)}")
    return Reference(entry, part, head != entry_id)


class Unfolder:
    """Unfolds formulas of one family. `replaced` gives new formulas, `fixed` new values."""

    def __init__(
        self,
        family: Family,
        replaced: Mapping[str, str] | None = None,
        fixed: Mapping[str, Value] | None = None,
        parent: "Unfolder | None" = None,
    ) -> None:
        self.family = family
        self.replaced = replaced or {}
        self._fixed = fixed or {}
        self._known: dict[tuple[object, ...], Value] = {}
        self._children: dict[tuple[tuple[str, Value], ...], Unfolder] = {}
        self._open: list[tuple[Unfolder, str]] = parent._open if parent else []
        self._steps: list[int] = parent._steps if parent else [0]

    def formula(self, text: str | Syntax, entry: Estimator | None = None) -> Node:
        self._steps[0] = 0
        syntax = parse(text) if isinstance(text, str) else text
        try:
            return self._node(syntax, Scope(entry=entry))
        except RecursionError:
            raise FormulaError(TOO_DEEP) from None

    def part(self, entry: Estimator, part: str) -> Node:
        return self.formula(Syntax("name", part), entry)

    def has_part(self, entry: Estimator, part: str) -> bool:
        added = part in self.replaced and part not in self.family.names
        return part in entry.parts or (added and "variance" in entry.parts)

    def with_values(self, values: Mapping[str, Value]) -> "Unfolder":
        key = tuple(values.items())
        if key not in self._children:
            fixed = {**self._fixed, **values}
            self._children[key] = Unfolder(self.family, self.replaced, fixed, self)
        return self._children[key]

    def with_replacements(self, replaced: Mapping[str, str]) -> "Unfolder":
        merged = unfolder(self.family, tuple({**self.replaced, **replaced}.items()))
        return merged.with_values(self._fixed) if self._fixed else merged

    def _node(self, syntax: Syntax, scope: Scope) -> Node:
        value = self._value(syntax, scope)
        return value.mask if isinstance(value, Range) else value

    def _range(self, syntax: Syntax, scope: Scope) -> Range:
        value = self._value(syntax, scope)
        if not isinstance(value, Range):
            raise FormulaError(f"{syntax} is not a sample")
        return value

    def _value(self, syntax: Syntax, scope: Scope) -> Value:
        self._steps[0] += 1
        if self._steps[0] > limits.UNFOLDING_STEPS:
            raise LocatedError(f"unfolding passes the limit of {limits.UNFOLDING_STEPS:,} steps")
        try:
            return self._evaluate(syntax, scope)
        except LocatedError:
            raise
        except FormulaError as error:
            quoted = "" if syntax.kind == "name" else f"in `{str(syntax)[:160]}`: "
            raise LocatedError(f"{quoted}{error}") from None

    def _evaluate(self, syntax: Syntax, scope: Scope) -> Value:
        if syntax.kind == "number":
            return constant(number(syntax))
        if syntax.kind == "name":
            return self._name(syntax.text, scope)
        if syntax.kind == "call":
            return self._call(syntax, scope)
        args = [self._node(arg, scope) for arg in syntax.args]
        if syntax.kind in RELATIONS:
            return make("compare", *args, data=syntax.kind)
        return _power(*args) if syntax.kind == "**" else make(syntax.kind, *args)

    @contextmanager
    def _inside(self, name: str, *, owns_faults: bool = True) -> Iterator[None]:
        names = [opened for _, opened in self._open]
        if name in names and ((self, name) in self._open or names.count(name) > 2):
            cycle = " -> ".join([*names[names.index(name) :], name])
            raise FormulaError(f"the definitions form a cycle: {cycle}. Define one from the data.")
        if len(names) >= limits.DEFINITION_CHAIN:
            raise FormulaError(
                f"the chain of definitions {names[0]} -> ... -> {name} passes the depth limit of "
                f"{limits.DEFINITION_CHAIN}. Write some of them into one formula."
            )
        self._open.append((self, name))
        try:
            yield
        except LocatedError as error:
            error.owner = error.owner or (name if owns_faults else "")
            raise
        finally:
            self._open.pop()

    def _name(self, name: str, scope: Scope) -> Value:
        if name in scope.arguments:
            return scope.arguments[name]
        if name in self._fixed:
            return self._fixed[name]
        if scope.entry and self.has_part(scope.entry, name):
            return self._part(Reference(scope.entry, name, scope.printed))
        if "." in name:
            found = reference(name, self.family)
            return self._part(found._replace(printed=found.printed or scope.printed))
        if (name,) not in self._known:
            definition = self._definition(name)
            with self._inside(name, owns_faults=name not in self.replaced):
                self._known[name,] = self._define(definition)
        return self._known[name,]

    def _part(self, found: Reference) -> Value:
        if found not in self._known:
            entry, part, printed = found
            name = f"{entry.id}.{part}"
            text = self.replaced.get(part) or entry.parts[part]
            if printed:
                text = self.family.misprints().get(name, text)
            with self._inside(f"{entry.id}.printed.{part}" if printed else name):
                self._known[found] = self._node(parse(text), Scope({}, entry, printed))
        return self._known[found]

    def _definition(self, name: str) -> models.Symbol | models.Sample | models.Quantity:
        if name not in self.family.names:
            hint = suggest(name, [*self.family.names, *BUILT_INS])
            raise FormulaError(f"unknown symbol {name!r}. {hint}")
        return self.family.names[name]

    def _define(self, record: models.Symbol | models.Sample | models.Quantity) -> Value:
        if isinstance(record, models.Quantity) and record.takes:
            raise LocatedError(f"{record.name} needs arguments: ({', '.join(record.takes)})")
        if record.name in self.family.variables:
            node = variable(self.family.variables[record.name])
            if record.name in self.replaced:
                # In its own replacement, a symbol's name means the observed value.
                node = self._node(parse(self.replaced[record.name]), Scope({record.name: node}))
        else:
            own = record.formula if isinstance(record, models.Quantity) else ""
            text = self.replaced.get(record.name) or own or getattr(record, "where", "") or "1"
            node = self._node(parse(text), Scope())
        if isinstance(record, models.Sample):
            return Range(node, self.family.depths[record.level], self.family.depths[record.per])
        return node

    def _call(self, syntax: Syntax, scope: Scope) -> Value:
        name = syntax.text
        given = [arg for arg in syntax.args if arg.kind != "keyword"]
        if len(given) < len(syntax.args) and name != "where":
            raise FormulaError(f"{name} takes its arguments by position")
        if name in BUILT_INS:
            _count_arguments(name, given, *BUILT_INS[name])
            return self._built_in(syntax, given, scope)
        block = self._definition(name)
        if not isinstance(block, models.Quantity) or not block.takes:
            raise FormulaError(f"{name} takes no arguments. A product needs * or @.")
        _count_arguments(name, given, len(block.takes), len(block.takes))
        values = [self._value(arg, scope) for arg in given]
        if (name, *values) not in self._known:
            inner = Scope(dict(zip(block.takes, values, strict=True)))
            body = parse(self.replaced.get(name, block.formula))
            try:
                with self._inside(name, owns_faults=False):
                    self._known[name, *values] = self._value(body, inner)
            except LocatedError as error:
                if error.owner:
                    raise
                # The block is sound for other arguments, so the call is what is wrong.
                raise FormulaError(str(error).rpartition("`: ")[2]) from None
        return self._known[name, *values]

    def _built_in(self, syntax: Syntax, given: list[Syntax], scope: Scope) -> Node:
        name = syntax.text
        if name == "where":
            changes = {k.text: self._change(k, scope) for k in syntax.args if k.kind == "keyword"}
            return self.with_values(changes)._node(given[0], scope)
        if name in ("argmax", "derivative"):
            return self._with_respect_to(name, given[0], self._declared(given[1]), scope)
        if name == "sum":
            sample = self._range(given[1], scope)
            return make(name, self._node(given[0], scope), sample.mask, data=sample[1:])
        if name == "double_sum":
            pairs, sample = self._declared(given[0], "pairs"), self._range(given[2], scope)
            if sample[1:] != (ROW, WHOLE):
                raise FormulaError("double_sum needs a sample of rows")
            body = self._node(given[1], scope)
            return make(name, variable(pairs), body, sample.mask, data=sample[1:])
        args = [self._node(arg, scope) for arg in given]
        match name:
            case "expect":
                drawn = self._declared(given[1], "sample")
                return make(name, args[0], variable(drawn), *args[2:])
            case "length":
                return make(name, data=args[0].shape.rows)
            case "block" if args[1].op != "constant" or args[1].data.denominator != 1:
                raise FormulaError("block needs a whole number, counted from 1")
            case "block":
                return make(name, args[0], data=(int(args[1].data) - 1, int(args[1].data)))
        return make("function", *args, data=name) if name in FUNCTIONS else make(name, *args)

    def _change(self, keyword: Syntax, scope: Scope) -> Value:
        record = self._definition(keyword.text)
        if isinstance(record, models.Quantity) and record.takes:
            raise FormulaError(f"where cannot replace the building block {record.name}")
        return self._value(keyword.args[0], scope)

    def _declared(self, syntax: Syntax, kind: str = "value") -> Variable:
        found = self.family.variables.get(syntax.text) if syntax.kind == "name" else None
        if found is None or found.kind != kind:
            raise FormulaError(f"{syntax} must be the name of an observed {kind} symbol")
        return found

    def _with_respect_to(self, op: str, body: Syntax, symbol: Variable, scope: Scope) -> Node:
        free = variable(symbol)
        tree = self.with_values({symbol.name: free})._node(body, scope)
        if op == "derivative":
            return substitute(
                derivative(tree, free), {free: self._node(Syntax("name", symbol.name), scope)}
            )
        if symbol.low is None or symbol.high is None or symbol.depth != WHOLE:
            raise FormulaError(f"argmax needs a parameter with a finite range, not {symbol.name}")
        return make(op, tree, derivative(tree, free), data=symbol)


def _count_arguments(name: str, given: Sequence[Syntax], least: int, most: int) -> None:
    if not least <= len(given) <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        raise FormulaError(f"{name} takes {wanted} argument(s), not {len(given)}")


def _power(base: Node, exponent: Node) -> Node:
    sign, size = (-1, exponent.args[0]) if exponent.op == "neg" else (1, exponent)
    if size.op == "constant" and size.data <= limits.EXPONENT:
        if size.data.denominator == 1:
            return make("integer_power", base, data=sign * int(size.data))
    elif size.op != "variable":
        raise FormulaError(
            f"an exponent must be a symbol or a number up to the limit of {limits.EXPONENT}"
        )
    return make("power", base, exponent)


@lru_cache(maxsize=256)
def unfolder(family: Family, replaced: tuple[tuple[str, str], ...] = ()) -> Unfolder:
    return Unfolder(family, dict(replaced))


def with_variants(family: Family, variants: Sequence[str] = ()) -> Unfolder:
    replaced: dict[str, tuple[str, str]] = {}
    for name in dict.fromkeys(variants):
        for target, text in family.variants.find(name).set.items():
            if target in replaced:
                other = replaced[target][0]
                raise FormulaError(f"the variants {other} and {name} both set {target}. Take one.")
            replaced[target] = (name, text)
    return unfolder(family, tuple((target, text) for target, (_, text) in replaced.items()))
