"""The smallest change to a part after which its assessment is right."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cache

from estimata.registry.cases.case import Case
from estimata.registry.cases.exact_values import Exact
from estimata.registry.cases.populations import Ordinary
from estimata.registry.errors import FormulaError
from estimata.registry.estimators.observables import needed_on, observing, unobserved
from estimata.registry.language.tree import Node, has_expectation
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.draws import Draw
from estimata.registry.unfolding.dependencies import missing_from_design
from estimata.registry.unfolding.statement import Statement
from estimata.registry.unfolding.unfolder import unfolder
from estimata.slips.measures import Expectation, Limit, Measure, numbers
from estimata.slips.places import Edit, TypedPart
from estimata.slips.search import SlipSearch
from estimata.symbolic.verdicts.large_sample import reduced
from estimata.symbolic.verdicts.trials import Failure, Trial, enumerates, examine, judge

# The series of a fit take several times as long as their size says.
_WORK, _WORK_WITH_MATRICES = 1_200_000, 400_000
_CASES, _SAMPLES = 12, 40
# A repair that is better in another way is worth so many more symbols.
_SLACK = 3
_MOST_PROOFS, _MOST_RIVALS = 4, 30


def with_formulas(
    family: Family, entry: Estimator, texts: dict[str, str]
) -> tuple[Family, Estimator]:
    """A copy of the family in which the entry has these parts, and is a user's."""
    changed = replace(family, entries=copy(family.entries))
    changed.entries[entry.id] = replace(entry, parts=entry.parts | texts)
    return changed, changed.entries[entry.id]


def _cases(statement: Statement, wanted: Node) -> list[Exact]:
    """Small ones in which the wanted value is not 0; first those that show the fault."""
    held = examine(replace(statement, left=wanted, right=wanted), _CASES).held
    telling = [own for own in held if any(abs(x) > 0 for x in numbers(own, wanted, wanted.depth))]
    plain = [own for own in telling or held if _is_ordinary(own)]

    def rank(exact: Exact) -> tuple[bool, bool, int]:
        own = Exact(exact.case)
        fails = isinstance(judge(statement, own), Failure)
        return not fails, exact not in plain, own.worlds * len(exact.case.area_of_row)

    return [*sorted(telling or held, key=rank), *_varied(statement, wanted)]


class _Varied(Ordinary):
    """Larger units, of which few are subsampled, so that sizes differ and samples stay few."""

    def __init__(self, statement: Statement, seed: int) -> None:
        super().__init__(statement.setting, seed)
        self._grows, self._left = statement.growth.level if statement.growth else 0, 0

    def population(self) -> Case:
        self._left = _SAMPLES
        return super().population()

    def bounds(self) -> list[tuple[int, int]]:
        bounds = super().bounds()
        large = self.random.randrange(len(bounds))
        return [
            (4, 7) if at == large else (min(a, 2), min(b, 3)) for at, (a, b) in enumerate(bounds)
        ]

    def size(self, draw: Draw, eligible: int) -> int:
        size = super().size(draw, eligible)
        if draw.repeats or draw.depth == self._grows:
            return size
        if (count := math.comb(eligible, size)) > self._left or self.random.random() < 0.4:
            return eligible
        self._left //= count
        return size


def _varied(statement: Statement, wanted: Node) -> Iterator[Exact]:
    """Cases in which every sample can be listed have nearly all the same sizes."""
    for seed in range(
        _CASES if enumerates(statement) and statement.setting.family.is_declared else 0
    ):
        with suppress(FormulaError):
            exact = Exact(_Varied(statement, seed).case(), most=_SAMPLES)
            if judge(replace(statement, left=wanted, right=wanted), exact) is Trial.EXACT:
                yield exact


def _is_ordinary(exact: Exact) -> bool:
    """With values that differ, and none so far from 1 that floating point would lose the rest."""
    values = exact.case.values
    columns = [[x for cell in values[v] for x in cell] for v in values if v.kind == "value"]
    spread = all(len(set(own)) > 1 for own in columns if len(own) > 3)
    return spread and all(not x or 1e-4 < abs(x) < 1e4 for own in columns for x in own)


def in_limit(statement: Statement) -> Measure | None:
    with suppress(FormulaError):
        reduction = reduced(statement)
        order = reduction.limits.series(statement.right).top if statement.right.variables else 0
        wanted = reduction.limits.limit(statement.right, order)
        if cases := _cases(reduction.statement, wanted):
            return Limit(cases, reduction.statement, wanted, order)
    return None


def in_expectation(statement: Statement) -> Measure | None:
    with suppress(FormulaError):
        if statement.left.op == "expect" and (cases := _cases(statement, statement.right)):
            return Expectation(cases, statement.left, statement.right)
    return None


class Observable:
    """Whether the sample gives a term. What the entry estimates is known only where it uses it."""

    def __init__(self, part: TypedPart) -> None:
        family, entry = part.family, part.entry
        self._part, self._is_declared = part, family.is_declared
        nodes = [part.unfold.part(entry, name) for name in entry.parts]
        self._used = {own for node in nodes for own in node.walk()}
        target = part.unfold.part(entry, "target")
        self._studied = {
            v for v in target.variables if v.kind in ("value", "error") and not v.whole
        }
        self._last = frozenset(
            name
            for name, draw in family.draws.items()
            if not any(other.outer is draw for other in family.draws.values())
        )
        self.admits = cache(self._admits)

    def _admits(self, node: Node) -> bool:
        if has_expectation(node):
            return False
        hidden = unobserved(node, self._part.family) if self._is_declared else ()
        return all(
            own in self._used or own.variables.isdisjoint(self._studied) or not own.args
            for own in hidden
        )

    def _needs_no_more(self, text: str) -> bool:
        """Judged without the conditions of the assessment, which may make all values known."""
        unfold, entry = unfolder(self._part.family), self._part.entry
        try:
            symbols = unfold.formula(text, entry).variables
        except FormulaError:
            return False
        used = (unfold.part(entry, name).variables for name in entry.parts)
        return symbols.isdisjoint(unfold.part(entry, "target").variables.difference(*used))

    def suits(self, change: Edit) -> bool:
        part, text = self._part, str(change.formula)
        if missing_from_design(part.family, part.entry, text):
            return False
        if not self._is_declared:
            return self._needs_no_more(text)
        family, entry = with_formulas(part.family, part.entry, {part.name: text})
        tree = observing(family).unfold.part(entry, part.name)
        before = observing(part.family).unfold
        uses = {use for name in entry.parts for use in needed_on(before.part(part.entry, name))}
        studied = {v.name for v in self._studied} | family.design.model.keys()
        known = set(before.part(part.entry, part.name).walk())
        if any(
            own not in known and own.variables & self._studied for own in unobserved(tree, family)
        ):
            return False
        if any(v.kind == "error" for v in tree.variables):
            return False
        return all(
            not self._last
            or samples & self._last
            or any(symbol == own and where <= samples for own, where in uses)
            for symbol, samples in needed_on(tree)
            if symbol.name in studied
        )


def candidates(
    part: TypedPart, measure: Measure, is_better: Callable[[Edit], bool]
) -> Iterator[Edit]:
    """A few that the measure lets through, of which none is proved yet."""
    observable = Observable(part)

    def ordered() -> Iterator[Edit]:
        waiting: list[Edit] = []
        # An estimate that loses a term may well be right, but is another estimator.
        keeps = part.name == "estimate"
        work = _WORK_WITH_MATRICES if any(n.op == "inv" for n in part.root.walk()) else _WORK
        for change in SlipSearch(part, measure, work, observable.admits, keeps_terms=keeps).changes(
            _SLACK
        ):
            if change is None or len(waiting) == _MOST_RIVALS:
                yield from waiting
                waiting.clear()
            if change and observable.suits(change):
                yield from [change] if is_better(change) else ()
                waiting.append(change)
        yield from waiting

    seen: set[Edit] = set()
    for change in ordered():
        if change not in seen:
            seen.add(change)
            yield change
        if len(seen) == _MOST_PROOFS:
            return
