"""Syntax to typed trees: names are looked up, and definitions unfolded down to the data."""

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from estimata.registry import quotas
from estimata.registry.errors import FormulaError, suggest
from estimata.registry.language.definedness import Certainties, hazards
from estimata.registry.language.derivative import derivative
from estimata.registry.language.equations import solved
from estimata.registry.language.operators import FUNCTIONS
from estimata.registry.language.rewrite import substitute
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import (
    ASYMPTOTIC,
    BINDERS,
    BUILT_INS,
    DERIVED,
    EXPECTATIONS,
    RELATIONS,
    TOO_DEEP,
    Syntax,
    derived_by,
    has_value,
    number,
    parse,
)
from estimata.registry.language.tree import (
    WHOLE,
    Node,
    Variable,
    constant,
    is_indicator,
    make,
    variable,
)
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.documents import library
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding import expectation_trees
from estimata.registry.unfolding.index_sets import IndexSet, is_frame, summed

_KEYWORDS = {"sum": ("per",), "pairs": ("per", "within"), "quantile": ("weights", "per")}
_KEYWORDS |= dict.fromkeys((*EXPECTATIONS, "first_order_variance"), ("given",))

# A value of this name says that each drawn unit of the data holds one row.
SINGLE_ROWS = "_single_rows"

Value = Node | IndexSet


class Deferred(NamedTuple):
    """An argument that is unfolded where it is used, so that a `where` there reaches it."""

    syntax: Syntax
    scope: "Scope"


class Scope(NamedTuple):
    """What a formula's names mean besides the family's: its arguments and its own entry."""

    arguments: Mapping[str, Value | Deferred] = {}
    entry: Estimator | None = None
    printed: bool = False
    is_definition: bool = False


class Reference(NamedTuple):
    entry: Estimator
    part: str
    printed: bool


class LocatedError(FormulaError):
    """A fault that already quotes its term. `owner` is the definition that holds the term."""

    owner = term = ""

    def __init__(self, reason: str, term: str = "") -> None:
        super().__init__(f"in `{term}`: {reason}" if term else reason)
        self._reason, self.term = reason, term

    @property
    def reason(self) -> str:
        return self._reason


class _Progress(threading.local):
    """Of the formula that this thread is unfolding: the definitions that it is inside."""

    def __init__(self) -> None:
        self.inside: list[tuple[Unfolder, str]] = []
        self.steps = 0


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
    if part not in entry.formulas:
        raise FormulaError(f"{entry_id} has no part {part!r}. {suggest(part, entry.formulas)}")
    return Reference(entry, part, head != entry_id)


class Unfolder:
    """Unfolds formulas of one family. `replaced` gives new formulas, `fixed` new values.

    `supplied` has the terms that data give as they are, each with the variable that stands for it.
    """

    def __init__(
        self,
        family: Family,
        replaced: Mapping[str, str] | None = None,
        fixed: Mapping[str, Value] | None = None,
        parent: "Unfolder | None" = None,
        supplied: Mapping[Node, Node] | None = None,
    ) -> None:
        self.supplied: Mapping[Node, Node] = parent.supplied if parent else supplied or {}
        self.family = family
        self.outside: Unfolder = parent.outside if parent else self  # before any `where`
        self.replaced = replaced or {}
        self._fixed = fixed or {}
        self._known: dict[tuple[object, ...], Value] = {}
        self._derivations: dict[tuple[str, Node, Node | None, tuple[Draw, ...]], Node] = {}
        self._binding: dict[str, bool] = parent._binding if parent else {}
        self._children: dict[tuple[tuple[str, Value], ...], Unfolder] = {}
        self._progress: _Progress = parent._progress if parent else _Progress()

    def formula(self, text: str | Syntax, entry: Estimator | None = None) -> Node:
        return self.in_scope(parse(text) if isinstance(text, str) else text, Scope(entry=entry))

    def in_scope(self, syntax: Syntax, scope: Scope) -> Node:
        self._progress.steps = 0
        try:
            return self._node(syntax, scope)
        except RecursionError:
            raise FormulaError(TOO_DEEP) from None

    def part(self, entry: Estimator, part: str) -> Node:
        return self.formula(Syntax("name", part), entry)

    def has_part(self, entry: Estimator, part: str) -> bool:
        added = part in self.replaced and part not in self.family.names
        derived = part == "variance" and bool(derived_by(self.replaced.get(part, "")))
        return part in entry.parts or (added and (derived or "variance" in entry.parts))

    def with_values(self, values: Mapping[str, Value]) -> "Unfolder":
        key = tuple(values.items())
        if key not in self._children:
            fixed = {**self._fixed, **values}
            self._children[key] = Unfolder(self.family, self.replaced, fixed, self)
        return self._children[key]

    def with_replacements(self, replaced: Mapping[str, str]) -> "Unfolder":
        merged = unfolder(self.family, tuple({**self.replaced, **replaced}.items()))
        if self.supplied:
            merged = Unfolder(self.family, merged.replaced, supplied=self.supplied)
        return merged.with_values(self._fixed) if self._fixed else merged

    def known(self) -> Iterator[tuple[tuple[object, ...], Value]]:
        """The names, parts and calls unfolded so far, with their values."""
        yield from list(self._known.items())
        for child in list(self._children.values()):
            yield from child.known()

    def value(self, syntax: Syntax) -> Value:
        self._progress.steps = 0
        return self._value(syntax, Scope())

    def _node(self, syntax: Syntax, scope: Scope) -> Node:
        value = self._value(syntax, scope)
        return value.mask if isinstance(value, IndexSet) else value

    def _range(self, syntax: Syntax, scope: Scope) -> IndexSet:
        value = self._value(syntax, scope)
        if isinstance(value, Node) and value.depth and is_indicator(value) and not value.paired:
            return IndexSet(value, value.depth, WHOLE)
        if not isinstance(value, IndexSet):
            raise FormulaError(f"{syntax} is not a sample{self._as_a_set(syntax)}")
        return value

    def _as_a_set(self, syntax: Syntax) -> str:
        """How to declare it, if it is made of draws."""
        text = getattr(self.family.names.get(syntax.text), "formula", "") * (syntax.kind == "name")
        term = parse(text) if text else syntax
        if term.kind != "-" or not self.family.draws.keys() >= set(term.names()) != set():
            return ""
        name = syntax.text if text else "rest"
        old = f", in place of let.{name}" * bool(text)
        line = f'sample.{name} = "{term}"'
        return f". For the units that a phase leaves out, write {line} in [design]{old}"

    def _value(self, syntax: Syntax, scope: Scope) -> Value:
        self._progress.steps += 1
        if self._progress.steps > quotas.UNFOLDING_STEPS:
            raise LocatedError(f"unfolding passes the limit of {quotas.UNFOLDING_STEPS:,} steps")
        try:
            value = self._evaluate(syntax, scope)
            return self.supplied.get(value, value) if isinstance(value, Node) else value
        except LocatedError:
            raise
        except FormulaError as error:
            term = "" if syntax.kind == "name" else str(syntax)[:160]
            raise LocatedError(str(error), term) from None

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
    def _inside(
        self, name: str, *, owns_faults: bool = True, reenters: bool = False
    ) -> Iterator[None]:
        names = [opened for _, opened in self._progress.inside]
        if not reenters and ((self, name) in self._progress.inside or names.count(name) > 8):
            cycle = " -> ".join([*names[names.index(name) :], name])
            raise FormulaError(f"the definitions form a cycle: {cycle}. Define one from the data.")
        if len(names) >= quotas.DEFINITION_CHAIN:
            raise FormulaError(
                f"the chain of definitions {names[0]} -> ... -> {name} passes the depth limit of "
                f"{quotas.DEFINITION_CHAIN}. Write some of them into one formula."
            )
        self._progress.inside.append((self, name))
        try:
            yield
        except LocatedError as error:
            error.owner = error.owner or (name if owns_faults else "")
            raise
        finally:
            self._progress.inside.pop()

    def _name(self, name: str, scope: Scope) -> Value:
        if name in scope.arguments:
            argument = scope.arguments[name]
            return self._value(*argument) if isinstance(argument, Deferred) else argument
        if name in self._fixed and not (scope.entry and name in scope.entry.lets):
            return self._fixed[name]
        if scope.entry and (name in scope.entry.formulas or self.has_part(scope.entry, name)):
            return self._part(Reference(scope.entry, name, scope.printed))
        if "." in name:
            found = reference(name, self.family)
            return self._part(found._replace(printed=found.printed or scope.printed))
        if name not in self.family.names and name in self.family.depths:
            return IndexSet(constant(1), self.family.depths[name], WHOLE)
        if (name,) not in self._known:
            definition = self._definition(name)
            if isinstance(definition, models.Quantity) and definition.takes:
                raise FormulaError(f"{name} needs arguments: ({', '.join(definition.takes)})")
            with self._inside(name, owns_faults=name not in self.replaced):
                self._known[name,] = self._define(definition)
        return self._known[name,]

    def _part(self, found: Reference) -> Value:
        if found not in self._known:
            entry, part, printed = found
            name = f"{entry.id}.{part}"
            text = (part not in entry.lets and self.replaced.get(part)) or entry.formulas[part]
            if printed:
                text = self.family.misprints().get(name, text)
            with self._inside(f"{entry.id}.printed.{part}" if printed else name):
                self._known[found] = self._node(parse(text), Scope({}, entry, printed))
        return self._known[found]

    def _definition(self, name: str) -> models.SymbolRecord | models.Sample | models.Quantity:
        if name not in self.family.names:
            hint = suggest(name, [*self.family.names, *BUILT_INS])
            raise FormulaError(f"unknown symbol {name!r}. {hint}")
        return self.family.names[name]

    def _define(self, record: models.SymbolRecord | models.Sample | models.Quantity) -> Value:
        if record.name in self.family.variables:
            node = variable(self.family.variables[record.name])
            if text := self.replaced.get(record.name) or self.family.design.model.get(record.name):
                # In its own replacement, a symbol's name means the observed value.
                node = self._node(parse(text), Scope({record.name: node}))
        else:
            own = record.formula if isinstance(record, models.Quantity) else ""
            text = self.replaced.get(record.name) or own or getattr(record, "where", "") or "1"
            node = self._node(parse(text), Scope(is_definition=True))
        if isinstance(record, models.Sample):
            return IndexSet(node, self.family.depths[record.level], self.family.depths[record.per])
        return node

    def _call(self, syntax: Syntax, scope: Scope) -> Value:
        name = syntax.text
        given = [arg for arg in syntax.args if arg.kind != "keyword"]
        keywords = [arg for arg in syntax.args if arg.kind == "keyword"]
        if len({keyword.text for keyword in keywords}) < len(keywords):
            raise FormulaError(f"{name} is given the same name twice")
        named = {keyword.text: keyword.args[0] for keyword in keywords}
        built_in = name in BUILT_INS and name not in self.family.names
        allowed = _KEYWORDS.get(name, ()) if built_in else ("per",)
        if name != "where" and named.keys() - set(allowed):
            but = f", and {'= or '.join(allowed)}= by name" if allowed else ""
            raise FormulaError(f"{name} takes its arguments by position{but}")
        if built_in:
            _count_arguments(name, given, *BUILT_INS[name])
            return self._built_in(name, given, named, scope)
        block = self._definition(name)
        if not isinstance(block, models.Quantity) or not block.takes:
            raise FormulaError(f"{name} takes no arguments. A product needs * or @.")
        _count_arguments(name, given, len(block.takes), len(block.takes))
        deferred, body = self._binds(name), parse(self.replaced.get(name, block.formula))
        if deferred and not named:
            return self._block(block, body, [Deferred(arg, scope) for arg in given])
        arguments = [self._value(arg, scope) for arg in given]
        last, is_usual = arguments[-1], self.family.names.places[name].document == library()
        if isinstance(last, Node) and is_usual and not is_indicator(last):
            self._range(given[-1], scope)  # which names the term as its author wrote it
        if isinstance(last, Node) and last.depth and is_indicator(last) and named:
            arguments[-1] = self._range(given[-1], scope)
        if named:
            if deferred or not any(isinstance(value, IndexSet) for value in arguments):
                raise FormulaError(f"{name} takes no per=. Put it on the sums inside.")
            arguments = [
                self._per(value, named["per"], scope) if isinstance(value, IndexSet) else value
                for value in arguments
            ]
        if (name, *arguments) not in self._known:
            sample = arguments[-1]
            if isinstance(sample, Node) and block.over_frame:
                sample = self._range(given[-1], scope)
            if block.over_frame and isinstance(sample, IndexSet) and is_frame(sample, self.family):
                body = parse(block.over_frame)
            self._known[name, *arguments] = self._block(block, body, arguments)
        return self._known[name, *arguments]

    def _block(
        self, block: models.Quantity, body: Syntax, arguments: Sequence[Value | Deferred]
    ) -> Value:
        try:
            with self._inside(block.name, owns_faults=False, reenters=self._binds(block.name)):
                return self._value(body, Scope(dict(zip(block.takes, arguments, strict=True))))
        except LocatedError as error:
            if error.owner:
                raise
            # The block is sound for other arguments, so the call is what is wrong.
            raise FormulaError(error.reason) from None

    def _binds(self, name: str) -> bool:
        """Whether a block, or one that it calls, changes symbols around its arguments."""
        if name not in self._binding:
            reached, binds = [name], False
            for called in reached:
                if isinstance(block := self.family.names.get(called), models.Quantity):
                    body = parse(self.replaced.get(called, block.formula))
                    calls = {node.text for node in body.walk() if node.kind == "call"}
                    reached += sorted(calls.difference(reached))
                else:
                    binds |= called in BINDERS
            self._binding[name] = binds
        return self._binding[name]

    def _level(self, level: Syntax, scope: Scope) -> int:
        name = _passed(level, scope)
        depths = {name: depth for name, depth in self.family.depths.items() if name}
        if name not in depths:
            raise FormulaError(f"per needs a level, not {level}. {suggest(name, depths)}")
        return depths[name]

    def _per(self, sample: IndexSet, level: Syntax | None, scope: Scope) -> IndexSet:
        if level and (per := self._level(level, scope)) >= sample.over:
            name = _passed(level, scope)
            raise FormulaError(f"per needs a level outside that of the sample, and {name} is none")
        return sample._replace(per=per) if level else sample

    def _sum(
        self, name: str, given: list[Syntax], named: Mapping[str, Syntax], scope: Scope
    ) -> Node:
        sample, per = self._range(given[-1], scope), named.get("per")
        if name == "pairs" and per and self._level(per, scope) == sample.over:
            name, per = "partners", named.get("within")
        elif "within" in named:
            raise FormulaError("within= goes with per= at the level of the units that are paired")
        sample, values = self._per(sample, per, scope), self._node(given[0], scope)
        if name != "quantile":
            return summed(name, values, sample, self.family)
        weights = self._node(named["weights"], scope) if "weights" in named else constant(1)
        total = summed("sum", weights, sample, self.family)
        return make(name, self._node(given[1], scope), values, *total.args, data=total.data)

    def _built_in(
        self, name: str, given: list[Syntax], named: Mapping[str, Syntax], scope: Scope
    ) -> Node:
        match name:
            case "where":
                changes = (self._change(key, value, scope) for key, value in named.items())
                return self.with_values(dict(changes))._node(given[0], scope)
            case "argmax" | "derivative":
                return self._with_respect_to(name, given[0], self._declared(given[1], scope), scope)
            case "expect" | "variance_of" | "covariance_of":
                return self._expectation(name, given, named, scope)
            case "solve":
                return self._root(given[0], self._declared(given[1], scope), scope)
            case "sum" | "pairs" | "quantile":
                return self._sum(name, given, named, scope)
            case "double_sum":
                pairs = self._declared(given[0], scope, "pairs")
                sample = self._range(given[2], scope)
                if sample[1:] != (pairs.depth, WHOLE):
                    raise FormulaError("double_sum needs a sample of rows")
                body = self._node(given[1], scope)
                return make(name, variable(pairs), body, sample.mask, data=sample[1:])
            case _ if name in DERIVED:
                return self._derived(name, given[0], named.get("given"), scope)
        args = [self._node(arg, scope) for arg in given]
        match name:
            case "length":
                return make(name, data=args[0].shape.rows)
            case "block" if args[1].op != "constant" or args[1].data.denominator != 1:
                raise FormulaError("block needs a whole number, counted from 1")
            case "block":
                return make(name, args[0], data=(int(args[1].data) - 1, int(args[1].data)))
        return make("function", *args, data=name) if name in FUNCTIONS else make(name, *args)

    def _derived(self, name: str, term: Syntax, given: Syntax | None, scope: Scope) -> Node:
        # Imported here, since most commands derive nothing.
        from estimata.registry.unfolding.derived_functions import derived, written_out

        rule = self.family.design.linearisation
        if rule and name in ("estimated_variance", "linearised_variance"):
            text = rule.variance.replace("{u}", f"derivative(_term, {rule.by})")
            return self._node(parse(text), Scope({"_term": Deferred(term, scope)}))
        errors = () if name in ASYMPTOTIC else self.errors_of(scope.entry)
        key = (name, self._node(term, scope), given and self._node(given, scope), errors)
        if key not in self._derivations:
            self._derivations[key] = derived(*key, self)
        if has_value(name, of_entry=bool(scope.entry), in_definition=scope.is_definition):
            return written_out(name, self._derivations[key], self)
        return self._derivations[key]

    @property
    def modelled(self) -> "Unfolder":
        """In which an observed symbol is its model again."""
        return unfolder(self.family, tuple(self.replaced.items()))

    def errors_of(self, entry: Estimator | None) -> tuple[Draw, ...]:
        """Those by which an estimate misses its target. One that both hold cancels."""
        errors, shared = self.family.errors.values(), frozenset[Variable]()
        if errors and entry and entry.target:
            shared = self.modelled._node(parse(entry.target), Scope(entry=entry)).variables
        return tuple(error for error in errors if error.symbol not in shared)

    @property
    def on_data(self) -> bool:
        return bool(self.supplied)

    @property
    def single_rows(self) -> bool:
        return SINGLE_ROWS in self._fixed

    def _change(self, key: str, formula: Syntax, scope: Scope) -> tuple[str, Value]:
        if scope.entry and key in scope.entry.lets:
            raise FormulaError(f"where cannot replace {key}. Move it to the design's let.")
        record = self._definition(
            key if key in self.family.names else _passed(Syntax("name", key), scope)
        )
        if isinstance(record, models.Quantity) and record.takes:
            raise FormulaError(f"where cannot replace the building block {record.name}")
        if getattr(record, "kind", "") == "pairs":
            raise FormulaError(f"where cannot replace {record.name}, which has a value per pair")
        value = self._value(formula, scope)
        if isinstance(record, models.Sample) and isinstance(value, Node):
            value = IndexSet(
                value, self.family.depths[record.level], self.family.depths[record.per]
            )
        return record.name, value

    def _declared(self, syntax: Syntax, scope: Scope, kind: str = "value") -> Variable:
        found = self.family.variables.get(_passed(syntax, scope))
        if found is None or found.kind != kind:
            raise FormulaError(f"{syntax} must be the name of an observed {kind} symbol")
        return found

    def fresh(self, symbol: Variable) -> Variable:
        """The symbol, or a copy of it that no value of an enclosing `where` mentions."""
        others = (value for name, value in self._fixed.items() if name != symbol.name)
        taken = {v for o in others for v in (o.mask if isinstance(o, IndexSet) else o).variables}
        while symbol in taken:
            symbol = replace(symbol, copy=symbol.copy + 1)
        return symbol

    def _root(self, function: Syntax, symbol: Variable, scope: Scope) -> Node:
        own = 'Declare one for it, as in data.b = { meaning = "trial value" }'
        if symbol.depth != WHOLE or symbol.shape.cols != SCALAR.cols or symbol.whole:
            raise FormulaError(
                f"solve needs a parameter without a level, a number or a column, and "
                f"{symbol.name} is none. {own}"
            )
        for name in self.family.design.model:
            if symbol in expectation_trees.node_of(self.modelled, name).variables:
                raise FormulaError(
                    f"{symbol.name} stands in the model of {name}, which would change with it. "
                    f"solve needs a parameter of its own. {own}"
                )
        free = self.fresh(symbol)
        return solved(self.with_values({symbol.name: variable(free)})._node(function, scope), free)

    def _with_respect_to(self, op: str, body: Syntax, symbol: Variable, scope: Scope) -> Node:
        if op == "argmax":
            if symbol.low is None or symbol.high is None or symbol.depth != WHOLE:
                raise FormulaError(
                    f"argmax needs a parameter with a finite range, not {symbol.name}"
                )
            free = variable(self.fresh(symbol))
            tree = self.with_values({symbol.name: free})._node(body, scope)
            return make(op, tree, derivative(tree, free), data=free.data)
        point = self._node(Syntax("name", symbol.name), Scope())
        if point.shape != SCALAR or point.depth > symbol.depth:
            raise FormulaError(f"derivative needs one number for each {symbol.name}")
        if point is not variable(symbol):  # the point may lie outside the symbol's range
            symbol = replace(symbol, low=None, high=None)
        free = variable(self.fresh(symbol))
        tree = self.with_values({symbol.name: free})._node(body, scope)
        slope = substitute(derivative(tree, free), {free: point})
        if not any(hazards(tree, Certainties([]))):
            return slope
        return make("provided", slope, self._node(body, scope))

    def named(self, text: str) -> Value:
        """A formula of the design, in the middle of another's unfolding."""
        return self._value(parse(text), Scope())

    def _expectation(
        self, name: str, given: list[Syntax], named: Mapping[str, Syntax], scope: Scope
    ) -> Node:
        conditions = list(named.values())
        if name == "expect" and given[1:]:
            symbol = self._declared(given[1], scope, "sample")
            world, draws = expectation_trees.of_one_sample(self, symbol)
            given, conditions = given[:1], [*given[2:], *conditions]
        else:
            world, draws = expectation_trees.of_design(self)
        held = [[each._node(c, scope) for c in conditions] for each in (world, self)]
        terms = [world._node(term, scope) for term in given]
        return expectation_trees.moment(name, terms, held, draws)


def _passed(syntax: Syntax, scope: Scope) -> str:
    """The name that is meant, where a block was given a name as its argument."""
    while syntax.kind == "name" and isinstance(found := scope.arguments.get(syntax.text), Deferred):
        syntax, scope = found
    return str(syntax)


def _count_arguments(name: str, given: Sequence[Syntax], least: int, most: int) -> None:
    if not least <= len(given) <= most:
        wanted = str(least) if least == most else f"{least} to {most}"
        raise FormulaError(f"{name} takes {wanted} argument(s), not {len(given)}")


def _power(base: Node, exponent: Node) -> Node:
    sign, size = (-1, exponent.args[0]) if exponent.op == "neg" else (1, exponent)
    whole = size.op == "constant" and size.data.denominator == 1
    if size.op == "constant" and size.data <= quotas.EXPONENT:
        if whole:
            return make("integer_power", base, data=sign * int(size.data))
    elif whole and base.op == "constant" and base.data:
        if size.data * math.log10(max(base.data.as_integer_ratio())) > quotas.POWER_DIGITS:
            raise FormulaError(f"the number passes the limit of {quotas.POWER_DIGITS} digits")
        return constant(base.data ** (sign * int(size.data)))
    elif size.op != "variable":
        raise FormulaError(
            f"an exponent must be a symbol or a number up to the limit of {quotas.EXPONENT}"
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
