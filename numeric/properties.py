"""Properties of the NumPy evaluator, and the hypothesis search for a case that breaks one."""

import random
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from threading import RLock
from typing import NamedTuple

import numpy as np
from hypothesis import HealthCheck, Phase, configuration, given, seed, settings, strategies

from estimata.numeric.dataset import Array, from_case
from estimata.numeric.evaluator import Evaluator
from estimata.registry.cases.case import NO_AREA, Case
from estimata.registry.cases.populations import Ordinary
from estimata.registry.language.tree import WHOLE, Node
from estimata.registry.memo import per_thread
from estimata.registry.unfolding.statement import Setting, Statement

AREAS = 2
_TOLERANCE = 1e-7
_ATTEMPTS_PER_EXAMPLE = 12
_TURN = RLock()  # hypothesis has one home for the whole process
# Computes the two sides of a property. It gets the case, and a way to make its evaluator.
Sides = Callable[[Case, Callable[[Case], Evaluator]], tuple[Array, Array]]


class Search(NamedTuple):
    held: int
    failing: Case | None = None


@lru_cache(maxsize=512)
def _case(setting: Setting, number: int, spread: int, areas: int) -> Case:
    return Ordinary(setting, number, spread, areas).case()


def cases(setting: Setting, areas: int = AREAS) -> strategies.SearchStrategy[Case]:
    """Hypothesis picks a seed and a spread; the family's declarations give sizes and values."""
    numbers, spreads = strategies.integers(0, 2**32), strategies.sampled_from([9, 3, 50])
    return strategies.builds(lambda n, spread: _case(setting, n, spread, areas), numbers, spreads)


@per_thread(512)
def _evaluator(case: Case) -> Evaluator:
    """Checks in one setting get the same cases, and share every value that they have in common."""
    return Evaluator(from_case(case))


def _jittered(case: Case) -> Evaluator:
    data, noise = from_case(case), np.random.default_rng(0)
    for name in (
        symbol.name for symbol in case.values if symbol.kind == "value" and not symbol.whole
    ):
        data.values[name] = data.values[name] * noise.normal(1, 1e-14, data.values[name].shape)
    return Evaluator(data)


def sides_on(sides: Sides, case: Case) -> tuple[Array, Array]:
    return sides(case, _evaluator)


def holds(sides: Sides, relation: str, case: Case) -> bool | None:
    """None if the case is undefined, or so ill-conditioned that rounding decides it."""
    left, right = sides_on(sides, case)
    defined = ~np.isnan(left) & ~np.isnan(right)
    with np.errstate(invalid="ignore"):
        gap = np.abs(left - right) if relation == "==" else left - right
        broken = defined & ~(gap <= _TOLERANCE * np.minimum(1 + np.abs(left), 1 + np.abs(right)))
        if relation == "<":
            broken |= gap == 0
        if not broken.any():
            return True if defined.any() else None
        again = sides(case, _jittered)
        noise = np.abs(again[0] - left) + np.abs(again[1] - right)
        return False if (broken & ((noise <= gap / 100) | np.isinf(gap))).any() else None


def search(sides: Sides, relation: str, setting: Setting, examples: int) -> Search:
    """Seeded, so that a run can be repeated."""
    held = 0
    for case in drawn(setting, examples * _ATTEMPTS_PER_EXAMPLE):
        outcome = holds(sides, relation, case)
        if outcome is False:
            return Search(held, case)
        if (held := held + bool(outcome)) == examples:
            break
    return Search(held)


@contextmanager
def _own_storage() -> Iterator[None]:
    """Hypothesis would leave a folder of its caches wherever the command was run."""
    with _TURN, tempfile.TemporaryDirectory() as folder:
        before = vars(configuration).get("__hypothesis_home_directory")
        configuration.set_hypothesis_home_dir(folder)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(before)


@lru_cache(maxsize=64)
def drawn(setting: Setting, count: int, areas: int = AREAS) -> list[Case]:
    found: list[Case] = []

    @seed(0)
    @settings(
        max_examples=count,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases(setting, areas))
    def collect(case: Case) -> None:
        found.append(case)

    with _own_storage():
        collect()
    return found


def values_of(nodes: Sequence[Node], evaluator: Evaluator) -> Array:
    """One row per element and one column per area."""
    rows = []
    for node in nodes:
        if node.depth == WHOLE:
            rows.append(evaluator.statistic(node).reshape(-1, evaluator.data.areas))
        else:
            by_area = (evaluator.per_row(node, area) for area in range(evaluator.data.areas))
            rows.append(np.column_stack([values.ravel() for values in by_area]))
    return np.concatenate(rows)


def of_statement(statement: Statement) -> Sides:
    def sides(case: Case, make: Callable[[Case], Evaluator]) -> tuple[Array, Array]:
        evaluator = make(case)
        met = [(values_of([premise], evaluator) == 1).all(axis=0) for premise in statement.premises]
        left, right = (values_of([side], evaluator) for side in (statement.left, statement.right))
        return np.where(np.logical_and.reduce(met), left, np.nan), right

    return sides


def _must_agree(expected: Array, found: Array) -> tuple[Array, Array]:
    """Where the first side is defined, an undefined second side is a failure."""
    return expected, np.where(np.isnan(found), np.inf, found)


def against(reference: Callable[[Case], Array], nodes: Sequence[Node]) -> Sides:
    return lambda case, make: _must_agree(reference(case), values_of(nodes, make(case)))


def _order(case: Case) -> list[int]:
    rows = range(len(case.area_of_row))
    return random.Random(len(rows)).sample(rows, len(rows))


@lru_cache(maxsize=512)
def _shuffled(case: Case) -> Case:
    return case.with_rows(_order(case))


def row_order(nodes: Sequence[Node]) -> Sides:
    """Shuffles the rows, and with them the numbering of the outer units."""

    def sides(case: Case, make: Callable[[Case], Evaluator]) -> tuple[Array, Array]:
        def values(node: Node) -> tuple[Array, Array]:
            before, after = (values_of([node], make(c)) for c in (case, _shuffled(case)))
            return before[_order(case)] if node.depth else before, after

        before, after = zip(*map(values, nodes), strict=True)
        return np.concatenate(before), np.concatenate(after)

    return sides


@lru_cache(maxsize=512)
def _relabelled(case: Case) -> Case:
    labels = tuple(a if a == NO_AREA else case.areas - 1 - a for a in case.area_of_row)
    values = {s: cells[::-1] if s.per_area else cells for s, cells in case.values.items()}
    return replace(case, area_of_row=labels, values=values)


def relabelling(nodes: Sequence[Node]) -> Sides:
    def sides(case: Case, make: Callable[[Case], Evaluator]) -> tuple[Array, Array]:
        return values_of(nodes, make(case)), values_of(nodes, make(_relabelled(case)))[:, ::-1]

    return sides


@per_thread(512)
def _both_ways(evaluator: Evaluator) -> tuple[Evaluator, Evaluator]:
    fast = replace(evaluator.data, by_level=evaluator.data.rows % 2 == 0)
    return Evaluator(evaluator.data, literal=True), Evaluator(fast, few_areas=0)


def kernels(nodes: Sequence[Node]) -> Sides:
    """The separated sums, which only large data would use, against the literal definitions."""
    return lambda case, make: _must_agree(
        *(values_of(nodes, way) for way in _both_ways(make(case)))
    )
