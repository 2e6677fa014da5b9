"""Evaluates a formula for one row, by looking up each name and looping over each sum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache, partial, reduce
from typing import Any

from estimata.registry.cases.case import Case, allows
from estimata.registry.language.operators import FUNCTIONS
from estimata.registry.language.syntax import DERIVED, RELATIONS, Syntax, parse
from estimata.registry.records import models
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.draws import Draw, measure, original
from estimata.symbolic.literal import matrices, numbers
from estimata.symbolic.literal.glossary import Glossary, Unreadable
from estimata.symbolic.literal.matrices import Value, each
from estimata.symbolic.literal.maximum import argmax
from estimata.symbolic.literal.numbers import ONE, ZERO
from estimata.symbolic.literal.roots import Equation, quantile
from estimata.symbolic.literal.worlds import Change, Draws, World

_number = lru_cache(maxsize=1024)(Fraction)
_OPERATORS: dict[str, Callable[..., Value]] = {
    "+": partial(each, numbers.add),
    "-": partial(each, numbers.subtract),
    "*": partial(each, numbers.multiply),
    "/": lambda a, b: each(numbers.multiply, a, numbers.reciprocal(b)),
    "neg": partial(each, numbers.multiply, -ONE),
    "**": numbers.power,
    "@": matrices.product,
    "T": matrices.transposed,
    **{relation: partial(numbers.compare, relation) for relation in RELATIONS},
}
_CALLS: dict[str, Callable[..., Value]] = {
    "inv": matrices.inverse,
    "trace": matrices.trace,
    "stack": matrices.stack,
    "block": matrices.block,
    "max": numbers.larger,
    "length": lambda value: Fraction(len(matrices.opened(value).rows)),
    **{name: partial(numbers.function, name) for name in FUNCTIONS},
}


@dataclass(frozen=True, eq=False)
class Passage:
    """The text that a formula stands in: a block with its arguments, or an entry."""

    arguments: Mapping[str, tuple[Syntax, "Passage"]] = field(default_factory=dict)
    entry: Estimator | None = None
    printed: bool = False
    observed: str = ""  # the symbol whose own replacement this is
    per: int | None = None  # what the block's call said about its samples


# Nested expectations multiply their outcomes. Beyond this many, a case would take minutes.
_MOST_WORLDS = 12_000


class Interpreter:
    def __init__(
        self,
        family: Family,
        case: Case,
        conditions: Sequence[str] = (),
        glossary: Glossary | None = None,
    ) -> None:
        self._glossary = glossary
        self.family, self.case, self.world = family, case, World()
        self.visited = 0  # worlds, since the present question was asked
        self._set = {n: text for c in conditions for n, text in family.conditions[c].set.items()}
        self._owner = [case.owners(case.innermost, depth) for depth in range(case.innermost + 1)]
        self._scopes: dict[Any, Passage] = {}
        self._deepest = 0  # the innermost level that the value being computed has looked at

    def values(self, syntax: Syntax, entry: Estimator | None = None) -> list[Value]:
        """One for each row."""
        scope = self._scope(entry=entry)
        return [self._kept(syntax, scope, self.world, row) for row in range(len(self._owner[0]))]

    def meets(self, premise: Syntax, entry: Estimator | None) -> bool:
        """In every unit, and where the design has joint probabilities, in every pair."""
        rows, scope = range(len(self._owner[0])), self._scope(entry=entry)
        paired = "other" in premise.names() or any(
            draw.joint for draw in self.family.draws.values()
        )
        worlds = [World(other=row, unpaired=self.world) for row in rows] if paired else [self.world]
        return all(self._kept(premise, scope, world, row) == 1 for world in worlds for row in rows)

    def by_unit(self, text: str, depth: int, world: World) -> list[Value]:
        rows = sorted(self._rows(depth), key=self._owner[depth].__getitem__)
        return [self._kept(parse(text), self._scope(), world, row) for row in rows]

    def _scope(self, **facts: Any) -> Passage:
        return self._scopes.setdefault(tuple(facts.items()), Passage(**facts))

    def unit(self, row: int, depth: int) -> int:
        self._deepest = max(self._deepest, depth)
        return self._owner[depth][row]

    def _rows(self, depth: int, outer: int = 0, row: int = 0) -> list[int]:
        """One row to stand for each unit of a level, within the outer unit that holds `row`."""
        pairs = enumerate(zip(self._owner[depth], self._owner[outer], strict=True))
        first = {unit: at for at, (unit, owner) in pairs if owner == self._owner[outer][row]}
        return list(first.values())

    def _kept(self, syntax: Syntax, scope: Passage, world: World, row: int) -> Value:
        """A value is kept for the outermost unit beyond which it did not look."""
        for depth, owner in enumerate(self._owner):
            if (key := (syntax, scope, depth, owner[row])) in world.seen:
                self.unit(row, depth)
                return world.seen[key]
        before, self._deepest = self._deepest, 0
        value = self._value(syntax, scope, world, row)
        world.seen[syntax, scope, self._deepest, self._owner[self._deepest][row]] = value
        self._deepest = max(before, self._deepest)
        return value

    def _value(self, syntax: Syntax, scope: Passage, world: World, row: int) -> Value:
        if syntax.kind == "number":
            return _number(syntax.text)
        if syntax.kind == "name":
            return self._name(syntax.text, scope, world, row)
        if syntax.kind == "call":
            return self._call(syntax, scope, world, row)
        return _OPERATORS[syntax.kind](*(self._term(a, scope, world, row) for a in syntax.args))

    def _term(self, syntax: Syntax, scope: Passage, world: World, row: int) -> Value:
        return (self._kept if syntax.kind == "call" else self._value)(syntax, scope, world, row)

    def _name(self, name: str, scope: Passage, world: World, row: int) -> Value:
        if name in scope.arguments:
            return self._kept(*scope.arguments[name], world, row)
        if name == scope.observed:
            return self._observed(name, world, row)
        if scope.entry and name in scope.entry.lets:
            return self._part(name, scope, world, row)
        if name in world.changes:
            return world.changes[name].value(row)
        if "." in name or (scope.entry and name in scope.entry.formulas):
            return self._part(name, scope, world, row)
        record = self.family.names.get(name)
        if self._glossary and name in self._glossary.terms:
            return self._kept(self._glossary.terms[name], self._scope(), world, row)
        if record is None:
            if name not in self.family.depths:
                raise Unreadable(name)
            return ONE
        observed = name in self.family.variables
        text = self._set.get(name) or self.family.design.model.get(name)
        if observed and not text:
            return self._observed(name, world, row)
        text = text or getattr(record, "formula", "") or getattr(record, "where", "")
        return self._kept(parse(text or "1"), self._scope(observed=name * observed), world, row)

    def _part(self, name: str, scope: Passage, world: World, row: int) -> Value:
        head, _, part = name.rpartition(".")
        printed = scope.printed or head.endswith(".printed")
        entry = self.family.entries[head.removesuffix(".printed")] if head else scope.entry
        assert entry is not None
        text = (part in entry.parts and self._set.get(part)) or entry.formulas[part]
        for erratum in self.family.errata.values() if printed else ():
            if erratum.kind == "value":
                text = erratum.printed.get(f"{entry.id}.{part}", text)
        return self._kept(parse(text), self._scope(entry=entry, printed=printed), world, row)

    def _observed(self, name: str, world: World, row: int) -> Value:
        symbol = self.family.variables[name]
        unit = self.unit(row, symbol.depth)
        if symbol.kind == "area":
            return ONE * (self.case.area_of_row[row] == 0)
        cell = self.case.values[symbol][unit]
        if symbol.kind == "pairs":
            return cell[self._owner[symbol.depth][world.other]]
        height, width = (self.case.extent(side) for side in symbol.shape)
        rows = [list(cell[i * width : (i + 1) * width]) for i in range(height)]
        return matrices.matrix(rows, (height,), (width,))

    def _levels(self, syntax: Syntax, scope: Passage, world: World) -> tuple[int, int] | None:
        """Of a sample: the level of its members, and that in whose units it is summed."""
        name, record = syntax.text, self.family.names.get(syntax.text)
        if syntax.kind == "call" and isinstance(record, models.Quantity):
            return self._levels(*self._body(syntax, scope, world), world)
        if syntax.kind != "name":
            return None
        if name in scope.arguments:
            found = self._levels(*scope.arguments[name], world)
            return (found[0], scope.per) if found and scope.per is not None else found
        if name in world.changes and world.changes[name].levels:
            return world.changes[name].levels
        if isinstance(record, models.Sample):
            return self.family.depths[record.level], self.family.depths[record.per]
        return (self.family.depths[name], 0) if not record and name in self.family.depths else None

    def _body(self, call: Syntax, scope: Passage, world: World) -> tuple[Syntax, Passage]:
        block: Any = self.family.names[call.text]
        given, named = _arguments(call)
        if (call, scope) not in self._scopes:
            arguments = {name: (arg, scope) for name, arg in zip(block.takes, given, strict=True)}
            per = self.family.depths[named["per"].text] if named else None
            self._scopes[call, scope] = Passage(arguments, per=per)
        inner, text = self._scopes[call, scope], self._set.get(block.name, block.formula)
        sample = Syntax("name", block.takes[-1])
        if block.over_frame and any(
            d.kind.continuous for d in self._range(sample, {}, inner, world)[2]
        ):
            text = block.over_frame
        return parse(text), inner

    def _call(self, call: Syntax, scope: Passage, world: World, row: int) -> Value:
        if call.text in self.family.names:
            return self._term(*self._body(call, scope, world), world, row)
        given, named = _arguments(call)
        if call.text in _CALLS:
            return _CALLS[call.text](*(self._term(arg, scope, world, row) for arg in given))
        if call.text == "_observed":
            return self._observed(given[0].text, world, row)
        if call.text == "_when":
            inside, value = (self._term(arg, scope, world, row) for arg in given[::-1])
            return each(lambda x: ZERO if inside == 0 else numbers.multiply(inside, x), value)
        if call.text in DERIVED:
            drawn = self.family.draws.keys() | self.family.errors.keys()
            if self._glossary is None or scope.arguments or world.changes.keys() - drawn:
                raise Unreadable(call.text)
            return self._kept(
                self._glossary.spelled(call, scope.entry, printed=scope.printed),
                self._scope(),
                world,
                row,
            )
        return getattr(self, f"_{call.text}")(given, named, scope, world, row)

    def _range(
        self, sample: Syntax, named: dict[str, Syntax], scope: Passage, world: World
    ) -> tuple[int, int, list[Draw]]:
        """The levels of a sum, and the draws with replacement whose population it runs through."""
        levels = self._levels(sample, scope, world)
        if levels is None:  # an indicator, whose level is the deepest that it looks at
            before, self._deepest = self._deepest, 0
            self._term(sample, scope, world, 0)
            levels, self._deepest = (self._deepest, self._per_of(sample, scope)), before
        over = levels[0]
        per = self.family.depths[_meant(named["per"], scope)] if "per" in named else levels[1]
        crossed = [draw for depth, draw in self.family.copied.items() if per < depth <= over]
        drawn = self._samples_in(sample, scope) if crossed else set()
        return over, per, [draw for draw in crossed if draw.name not in drawn]

    def _per_of(self, sample: Syntax, scope: Passage) -> int:
        if sample.kind != "name" or sample.text not in scope.arguments:
            return 0
        return self._per_of(*scope.arguments[sample.text]) if scope.per is None else scope.per

    def _samples_in(self, syntax: Syntax, scope: Passage) -> set[str]:
        if syntax.kind == "*" or syntax[:2] == ("call", "_when"):
            return {name for arg in syntax.args for name in self._samples_in(arg, scope)}
        name, record = syntax.text, self.family.names.get(syntax.text)
        if syntax.kind != "name":
            return set()
        if name in scope.arguments:
            return self._samples_in(*scope.arguments[name])
        if name in self.family.variables:
            return {name, *self.family.variables[name].inside}
        text = scope.entry.formulas.get(name) if scope.entry else None
        text = text or getattr(record, "formula", "") or getattr(record, "where", "")
        return self._samples_in(parse(text or "1"), scope)

    def _members(
        self, sample: Syntax, named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> tuple[int, list[tuple[int, Value]]]:
        """The level of the result, and a row and a weight for each member."""
        over, per, populations = self._range(sample, named, scope, world)
        found = []
        for member in self._rows(over, per, row):
            weight = self._term(sample, scope, world, member)
            for draw in populations:
                (own,) = self.case.values[original(draw.depth)][self._owner[draw.depth][member]]
                ((area,),) = self.case.values.get(measure(draw.depth), ((ONE,),))
                weight = numbers.multiply(weight, own * area)
            found += [(member, weight)] * (weight != 0)
        return per, found

    def _sum(
        self, given: list[Syntax], named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> Value:
        before = self._deepest
        per, members = self._members(given[1], named, scope, world, row)
        terms = [
            each(numbers.multiply, w, self._term(given[0], scope, world, m)) for m, w in members
        ]
        # An empty sum is a zero of its body's shape, whatever the body's value.
        terms = terms or [each(lambda _: ZERO, self._term(given[0], scope, world, row))]
        self._deepest = max(before, per)
        return reduce(partial(each, numbers.add), terms)

    def _pairs(
        self, given: list[Syntax], named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> Value:
        before, terms = self._deepest, []
        over, per, _ = self._range(given[1], named, scope, world)
        if per == over:
            return self._partners(given, named, scope, world, row)
        per, members = self._members(given[1], named, scope, world, row)
        for second, weight in members or [(row, ZERO)]:
            paired = replace(world, other=second, seen={}, unpaired=world)
            term = self._sum(given, named, scope, paired, row)
            terms.append(each(numbers.multiply, weight, term))
        self._deepest = max(before, per)
        return reduce(partial(each, numbers.add), terms)

    def _partners(
        self, given: list[Syntax], named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> Value:
        before, terms = self._deepest, []
        within = {"per": named["within"]} if "within" in named else {}
        members = self._members(given[1], within, scope, world, row)[1]
        for second, weight in members or [(row, ZERO)]:
            paired = replace(world, other=second, seen={}, unpaired=world)
            term = self._term(given[0], scope, paired, row)
            terms.append(
                each(numbers.multiply, weight, term) if members else each(lambda _: ZERO, term)
            )
        self._deepest = max(before, self._range(given[1], named, scope, world)[0])
        return reduce(partial(each, numbers.add), terms)

    def _quantile(
        self, given: list[Syntax], named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> Value:
        before, weights = self._deepest, named.get("weights", Syntax("number", "1"))
        per, members = self._members(given[2], named, scope, world, row)
        values = [
            (
                self._term(given[0], scope, world, member),
                numbers.multiply(weight, self._term(weights, scope, world, member)),
            )
            for member, weight in members
        ]
        self._deepest = max(before, per)
        return quantile(values, self._term(given[1], scope, world, row))

    def _solve(
        self, given: list[Syntax], _: object, scope: Passage, world: World, row: int
    ) -> Value:
        symbol, world = self.family.variables[_meant(given[1], scope)], world.unpaired or world
        size = self.case.extent(symbol.shape.rows)

        def column(point: list[Value]) -> Value:
            return matrices.matrix([[x] for x in point], (size,), (1,))

        def function(point: list[Value], tag: int) -> Value:
            trial = world.changed({symbol.name: Change(lambda _: column(point))}, tag)
            return self._term(given[0], scope, trial, row)

        if (key := ("solve", *given, scope)) not in world.seen:
            found = Equation(function, world.tag).root(
                [symbol.start] * size, partial(allows, symbol)
            )
            world.seen[key] = column(found or [None] * size)
        return world.seen[key]

    def _other(
        self, given: list[Syntax], _: object, scope: Passage, world: World, row: int
    ) -> Value:
        return self._kept(given[0], scope, world.unpaired or world, world.other)

    def _double_sum(
        self, given: list[Syntax], _: object, scope: Passage, world: World, row: int
    ) -> Value:
        joint = self.case.values[self.family.variables[_meant(given[0], scope)]]
        terms, before = {}, self._deepest
        for member in self._rows(self.case.innermost):
            if (inside := self._term(given[2], scope, world, member)) != 0:
                terms[member] = numbers.multiply(inside, self._term(given[1], scope, world, member))
        self._deepest = before
        products = (
            numbers.multiply(joint[k][m], numbers.multiply(terms[k], terms[m]))
            for k in terms
            for m in terms
        )
        return matrices.total(list(products))

    def _where(
        self, given: list[Syntax], named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> Value:
        if (key := ("where", *named.items(), scope)) not in world.seen:
            changes = {
                name if name in self.family.names else _meant(Syntax("name", name), scope): Change(
                    partial(self._kept, value, scope, world), self._levels(value, scope, world)
                )
                for name, value in named.items()
            }
            world.seen[key] = world.changed(changes)
        return self._kept(given[0], scope, world.seen[key], row)

    def _derivative(
        self, given: list[Syntax], _: object, scope: Passage, world: World, row: int
    ) -> Value:
        name, tag = _meant(given[1], scope), world.tag + 1
        depth = self.family.variables[name].depth

        def nudged(other: int) -> Value:
            value = self._name(name, self._scope(), world, other)
            here = self.unit(other, depth) == self._owner[depth][row]
            return numbers.Sloped(tag, value, ONE) if here and value is not None else value

        before = self._deepest
        found = self._term(given[0], scope, world.changed({name: Change(nudged)}, tag), row)
        self._deepest = max(before, depth)
        return None if found is None else numbers.split(found, tag)[1]

    def _argmax(
        self, given: list[Syntax], _: object, scope: Passage, world: World, row: int
    ) -> Value:
        symbol = self.family.variables[_meant(given[1], scope)]

        def height(point: Fraction) -> Value:
            trial = world.changed({symbol.name: Change(lambda _: point)})
            return self._term(given[0], scope, trial, row)

        closed = (not symbol.low_open, not symbol.high_open)
        return argmax(height, symbol.low or ZERO, symbol.high or ZERO, closed)

    def _expect(
        self, given: list[Syntax], named: dict[str, Syntax], scope: Passage, world: World, row: int
    ) -> Value:
        body, conditions = given[0], [*given[2:], *named.values()]
        if (key := ("expect", *given[1:2], None, *conditions, scope)) not in world.seen:
            before, sample = self._deepest, _meant(given[1], scope) if given[1:] else ""
            worlds = Draws(self, world).worlds(sample, _MOST_WORLDS - self.visited)
            self.visited += len(worlds)
            world.seen[key] = self._given(worlds, conditions, scope, world)
            self._deepest = before
        start = ZERO if world.seen[key] else None
        total = each(lambda _: start, self._term(body, scope, world, row))
        mass = sum(chance for chance, _ in world.seen[key])
        for chance, other in world.seen[key]:
            term = each(numbers.multiply, chance / mass, self._kept(body, scope, other, row))
            total = each(numbers.add, total, term)
        return total

    def _variance_of(self, given: list[Syntax], *rest: Any) -> Value:
        return self._covariance_of(given * 2, *rest)

    def _covariance_of(self, given: list[Syntax], *rest: Any) -> Value:
        first, second = given[0], Syntax("T", args=(given[1],))
        both = self._expect([Syntax("@", args=(first, second))], *rest)
        apart = matrices.product(*(self._expect([term], *rest) for term in (first, second)))
        return each(numbers.subtract, both, apart)

    def _given(
        self,
        worlds: list[tuple[Fraction, World]],
        conditions: list[Syntax],
        scope: Passage,
        world: World,
    ) -> list[tuple[Fraction, World]]:
        """The worlds in which the conditions keep their values; none if one is undefined."""

        def state(of: World) -> list[Value]:
            rows = self._rows(self.case.innermost)
            found = (self._kept(c, scope, of, row) for c in conditions for row in rows)
            return [x for value in found for x in matrices.flat(value)]

        now, kept = state(world), []
        for chance, other in worlds:
            gaps = [numbers.subtract(a, b) for a, b in zip(state(other), now, strict=True)]
            signs = {numbers.sign(gap) for gap in gaps}
            if any(gap is None for gap in gaps) or signs - {0} == {None}:
                return []
            kept += [(chance, other)] * (signs <= {0})
        return kept


def _arguments(call: Syntax) -> tuple[list[Syntax], dict[str, Syntax]]:
    given = [arg for arg in call.args if arg.kind != "keyword"]
    return given, {arg.text: arg.args[0] for arg in call.args if arg.kind == "keyword"}


def _meant(syntax: Syntax, scope: Passage) -> str:
    return _meant(*scope.arguments[syntax.text]) if syntax.text in scope.arguments else syntax.text
