"""The value of a term, given how many copies are of each type."""

from collections.abc import Callable, Sequence
from copy import copy
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, Protocol

from estimata.registry.cases.case import allows
from estimata.registry.records.draws import original
from estimata.symbolic.literal.glossary import Unreadable
from estimata.symbolic.witness import arithmetic, roots
from estimata.symbolic.witness.arithmetic import ONE, ZERO, Value, entries, matrix, rational
from estimata.symbolic.witness.population import Prototypes
from estimata.symbolic.witness.terms import Term

Column = list[Value]
# Roots of this size do not grow with K, and so hardly differ between its samples.
_NEAR_ROOTS = 10**6


class Counts(NamedTuple):
    """For each type. Of a design that is repeated, also how often each of its samples came up."""

    types: Sequence[Value]
    samples: Sequence[tuple[Value, int, frozenset[int]]] = ()  # with its stratum and its units


class Counted(Protocol):
    population: Prototypes
    reals: arithmetic.Reals
    fixed: dict[Term, Column]  # of the terms that do not depend on the counts
    roots: dict[Term, list[Value]]  # the first found of each equation, close to all later ones

    def scale(self, name: str) -> Value: ...


class CountedValues:
    """`first_order` gives the first-order variance or mean that a term asks for."""

    def __init__(
        self, copies: Counted, counts: Counts, first_order: Callable[[Term], Column]
    ) -> None:
        self.counts, self._copies, self._first_order = counts, copies, first_order
        self._population = copies.population
        self._moving: dict[Term, Column] = {}
        self._unknowns: dict[Term, Value] = {}
        self._on_trial: dict[Term, Column] = {}

    def column(self, term: Term, depth: int | None = None) -> Column:
        """One value for each unit of its level, or of a level within."""
        known = self._moving if term.moves else self._copies.fixed
        known = self._on_trial if term.unknowns else known
        if (found := known.get(term)) is None:
            found = known[term] = self._compute(term)
        if depth is None or depth == term.depth:
            return found
        return [found[owner] for owner in self._population.owners(depth, term.depth)]

    def copies_of(self, depth: int) -> Sequence[Value]:
        """How many there are of each unit."""
        population = self._population
        if depth < population.level:
            return [ONE] * len(population.sources[depth])
        return [self.counts.types[at] for at in population.owners(depth, population.level)]

    def _compute(self, term: Term) -> Column:
        match term.op:
            case "number":
                return [rational(term.data)]
            case "symbol":
                return self._symbol(term)
            case "sum":
                return self._sum(term)
            case "pairs":
                return self._pairs(term)
            case "partners":
                return self._partners(term)
            case "quantile":
                return self._quantile(term)
            case "unknown":
                return [self._unknowns[term]]
            case "solve":
                return [self._solve(term)]
            case "first_order_variance" | "first_order_mean":
                return self._first_order(term)
        return self._apply(term, [self.column(arg, term.depth) for arg in term.args])

    def _apply(self, term: Term, columns: list[Column]) -> Column:
        rows = zip(*columns, strict=True)
        if term.op == "_when":
            return [
                None if on is None else value if on else matrix(term.size) for value, on in rows
            ]
        operation = self._operation(term)
        if len(columns) == 2:
            return [None if a is None or b is None else operation(a, b) for a, b in rows]
        return [None if any(x is None for x in row) else operation(*row) for row in rows]

    def _operation(self, term: Term) -> Callable[..., Value]:
        match term.op:
            case "compare":
                return partial(arithmetic.compared, term.data)
            case "stack":
                return lambda *parts: matrix(term.size, [x for p in parts for x in entries(p)])
            case "block":
                start = sum(term.args[0].blocks[0][: term.data])
                return lambda a: matrix(term.size, entries(a)[start : start + term.size[0]])
            case "**" | "sqrt" | "log" | "exp" | "sin" | "cos":
                return partial(self._copies.reals.function, term.op)
        if term.op not in arithmetic.OPERATIONS:
            raise Unreadable(term.op)
        return arithmetic.OPERATIONS[term.op]

    def _symbol(self, term: Term) -> Column:
        population, symbol = self._population, term.data
        case, sources = population.case, population.sources[symbol.depth]
        if symbol.kind == "area":
            return [ONE if case.area_of_row[row] == 0 else ZERO for row in sources]
        if symbol == original(population.level):
            return [ZERO if population.is_copy(own.samples) else ONE for own in population.types]
        if symbol.name in population.held:
            return [rational(population.held[symbol.name][unit]) for unit in sources]
        if symbol.name in population.types[0].marks:
            types = (
                population.types[at] for at in population.owners(symbol.depth, population.level)
            )
            return [rational(t.marks[symbol.name][u]) for t, u in zip(types, sources, strict=True)]
        scale = self._copies.scale(symbol.name)
        cells = [matrix(term.size, [*map(rational, cell)]) * scale for cell in case.values[symbol]]
        return [cells[unit] for unit in sources]

    def _members(self, term: Term) -> tuple[Column, list[tuple[int, int, Value]]]:
        """The sums of no member; and each member, with its owner and how often it counts."""
        population, (over, per) = self._population, term.data
        totals = [matrix(term.size)] * len(population.sources[per])
        owners, members = population.owners(over, per), []
        weights = self.copies_of(over) if per < population.level else [ONE] * len(owners)
        for unit, member in enumerate(self.column(term.args[1], over)):
            if member is None and weights[unit]:
                totals[owners[unit]] = None
            elif member and weights[unit]:
                members.append((unit, owners[unit], weights[unit]))
        return totals, members

    def _sum(self, term: Term) -> Column:
        totals, members = self._members(term)
        values = self.column(term.args[0], term.data[0])
        for unit, owner, weight in members:
            if totals[owner] is not None:
                value = values[unit]
                totals[owner] = None if value is None else totals[owner] + value * weight
        return totals

    def _pairs(self, term: Term) -> Column:
        totals, members = self._members(term)
        both = [(a, b) for a in members for b in members if a[1] == b[1]]
        pairs, (over, per) = [(a[0], b[0]) for a, b in both], term.data
        crosses = per < self._population.level <= over
        values = self.paired(term.args[0], over, pairs, apart=crosses)
        terms = [(a[1], v, a[2] * b[2]) for (a, b), v in zip(both, values, strict=True)]
        if crosses and _has_joint(term.args[0]):
            # Pairs within one copy were counted as if they were of two.
            within = self.paired(term.args[0], over, pairs, apart=False)
            for (a, b), value, own in zip(both, values, within, strict=True):
                if count := self._together(a[0], b[0], over):
                    terms += [(a[1], own, count), (a[1], value, -count)]
        for owner, value, weight in terms:
            if totals[owner] is not None:
                totals[owner] = None if value is None else totals[owner] + value * weight
        return totals

    def _partners(self, term: Term) -> Column:
        (over, within), body = term.data, term.args[0]
        if _has_joint(body):
            raise Unreadable("a value of each pair, summed over a unit's partners")
        empty, members = self._members(term)
        owners = self._population.owners(over, within)
        both = [(k, own) for k, at in enumerate(owners) for own in members if own[1] == at]
        values = self.paired(body, over, [(k, own[0]) for k, own in both], apart=True)
        totals = [empty[owner] for owner in owners]
        for (unit, (*_, weight)), value in zip(both, values, strict=True):
            if totals[unit] is not None:
                totals[unit] = None if value is None else totals[unit] + value * weight
        return totals

    def _quantile(self, term: Term) -> Column:
        (over, per), (empty, members), found = term.data, self._members(term), []
        weights, values = (self.column(term.args[k], over) for k in (0, 2))
        for at, share in enumerate(self.column(term.args[3], per)):
            own = [(values[k], weights[k], count) for k, owner, count in members if owner == at]
            if any(x is None for x in (empty[at], share, *(x for row in own for x in row))):
                own = []
            whole = sum((w * count for _, w, count in own), ZERO)
            reaching = (
                value
                for value, _, _ in (own if whole and 0 <= share <= 1 else ())
                if sum((w * count for y, w, count in own if y <= value), ZERO) / whole >= share
            )
            found.append(min(reaching, default=None))
        return found

    def _solve(self, term: Term) -> Value:
        (body, unknown), near = term.args, self._copies.roots
        symbol = unknown.data[0]

        def function(point: list[Value]) -> list[Value] | None:
            trial = copy(self)
            trial._unknowns = {**self._unknowns, unknown: matrix(unknown.size, point)}
            trial._on_trial = {}
            (value,) = trial.column(body)
            return None if value is None else entries(value)

        def allowed(number: Value) -> bool:
            return allows(symbol, Fraction(int(number.p), int(number.q)))

        start = near.get(term) or [rational(symbol.start)] * unknown.size[0]
        if (found := roots.root(function, start, allowed, self._copies.reals.bits)) is None:
            return None
        if not term.unknowns and max(map(abs, found)) < _NEAR_ROOTS:
            near.setdefault(term, found)
        return matrix(unknown.size, found)

    def _together(self, first: int, second: int, depth: int) -> Value:
        """In how many copies two types of the same stratum both occur."""
        population = self._population
        if depth != population.level or len(population.types) != 2 * len(population.units):
            raise Unreadable("joint probabilities beside a later stage or phase")
        types, per = [population.types[at] for at in (first, second)], population.draws[0].per
        strata = {population.owners(depth, per)[at] for at in (first, second)}
        found = (
            count
            for count, stratum, units in self.counts.samples
            if strata == {stratum}
            and all((own.unit in units) == bool(own.samples) for own in types)
        )
        return sum(found, ZERO)

    def paired(
        self, term: Term, depth: int, pairs: list[tuple[int, int]], *, apart: bool
    ) -> Column:
        """With `apart`, the two units are of different copies, and so drawn independently."""
        population = self._population
        if not term.paired or term.op == "other":
            values = self.column(term.args[0] if term.paired else term, depth)
            return [values[pair[term.paired]] for pair in pairs]
        if term.op != "symbol":
            return self._apply(term, [self.paired(a, depth, pairs, apart=apart) for a in term.args])
        family, symbol = population.family, term.data
        unit = [
            population.sources[symbol.depth][at] for at in population.owners(depth, symbol.depth)
        ]
        cells: Any = population.case.values[symbol]
        if not apart or symbol.depth < population.level:
            return [rational(cells[unit[k]][unit[m]]) for k, m in pairs]
        if all(draw.joint != symbol.name for draw in family.draws.values()):
            raise Unreadable(symbol.name)
        return [rational(cells[unit[k]][unit[k]] * cells[unit[m]][unit[m]]) for k, m in pairs]


def _has_joint(term: Term) -> bool:
    return term.paired and (term.op == "symbol" or any(map(_has_joint, term.args)))
