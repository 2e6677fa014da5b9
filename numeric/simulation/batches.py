"""One batch of replicates: draw it, evaluate the registry's formulas on it, and tally."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from estimata.numeric.dataset import Array
from estimata.numeric.evaluator import Evaluator
from estimata.numeric.intervals import limits, own_interval, supply_critical_values
from estimata.numeric.parts import Compiled, half_widths
from estimata.numeric.simulation.samplers import WHOLE_POPULATION, Sampler
from estimata.numeric.simulation.tally import TERMS, Tallies, Tally
from estimata.registry.errors import InputError
from estimata.registry.estimators.domains import within_domains
from estimata.registry.estimators.variance_choice import with_variance
from estimata.registry.language.tree import Node
from estimata.registry.loading.loader import build
from estimata.registry.loading.studies import Series
from estimata.registry.records.catalogue import Estimator, Family
from estimata.registry.records.documents import Document
from estimata.registry.unfolding.statement import as_simulated, predicate
from estimata.registry.unfolding.unfolder import Unfolder, unfolder

LEVEL = 0.95
# Enough rows to make NumPy's calls cheap, and few enough to keep memory small.
_ROWS_PER_BATCH = 400_000
# Where replicates share a sample or population, a batch is one such block, of the papers' size.
_BLOCK = 1000
_MOST_GIVEN_VALUES = 200


class Key(NamedTuple):
    scenario: str
    series: str
    area: str
    given: int | None = None  # the value of the series' `given`, or None for all replicates


# Not a tuple: joblib would park a large tuple on one Dask worker, and lose it with that worker.
@dataclass(frozen=True)
class Task:
    """All that a worker needs, so that it can run anywhere and be repeated if it is lost."""

    documents: tuple[Document, ...]
    family: str
    scenario: str
    sampler: Sampler
    series: Sequence[Series]
    seed: int
    number: int
    replicates: int
    spreads: Mapping[Key, float]  # empirical variances, from an earlier pass over the same samples


def batch_starts(sampler: Sampler, runs: int) -> range:
    """They depend on the study alone, so results do not depend on the number of workers."""
    size = max(min(_BLOCK, runs // 2) if sampler.holds else _ROWS_PER_BATCH // sampler.rows, 1)
    if sampler.holds:
        runs = -(-runs // size) * size
    return range(0, runs, size)


def has_variance(series: Series, entry: Estimator) -> bool:
    own = series.variance in ("variance", "published")
    return bool(series.variance) and (not own or "variance" in entry.parts)


def run_batch(task: Task) -> dict[Key, Tallies]:
    family = build(task.documents).families[task.family]
    random = np.random.default_rng([task.seed, zlib.crc32(task.scenario.encode()), task.number])
    batch = task.sampler.draw(random, task.replicates, unfolder(family))
    views = {False: batch.areas, True: batch.whole or batch.areas}

    @cache
    def evaluator(whole: bool, depth: int) -> Evaluator:
        own = views[whole].evaluator
        return own(depth) if own else Evaluator(views[whole].data, depth=depth)

    tallies = {}
    for series in task.series:
        entry = family.entries[series.entry]
        whole = batch.whole is not None and (series.whole or _has_no_areas(entry, family))
        unfold = as_simulated(family, series.variant)
        unfold = within_domains(unfold, [entry]) if batch.by_domain else unfold
        if series.kind:
            single = all(parent is None for parent in views[whole].data.parents[1:])
            unfold = with_variance(
                unfold, [entry], series.kind, single_rows=single and not family.is_declared
            )
        depth = unfold.formula(series.estimate, entry).depth
        measuring = _Measuring(series, entry, unfold, evaluator(whole, depth))
        terms = measuring.terms(views[whole].truth, random)
        given = measuring.number(series.given) if series.given else None
        areas = [WHOLE_POPULATION] if whole else task.sampler.areas
        areas = batch.labels[depth - 1] if depth else areas
        for at, area in enumerate(areas):
            own = slice(at, task.replicates * len(areas), len(areas))
            for value, chosen in _subsets(None if given is None else given[own], series):
                key = Key(task.scenario, series.name, area, value)
                tallies[key] = _tally(
                    terms[:, own][:, chosen], task.spreads.get(key), task.sampler.holds
                )
    return tallies


def evaluated(series: Series, family: Family, *, by_domain: bool) -> Iterator[Node]:
    """All that a batch may evaluate for a series of a declared design."""
    entry, unfold = family.entries[series.entry], as_simulated(family, series.variant)
    unfold = within_domains(unfold, [entry]) if by_domain else unfold
    if series.kind:
        unfold = with_variance(unfold, [entry], series.kind, single_rows=False)
    texts = [series.estimate, series.given, *series.keep, *entry.requirements("estimate")]
    texts += ["target"] * (series.target is None and bool(entry.target))
    if has_variance(series, entry):
        texts += [series.formula, *entry.requirements("variance"), *own_interval(unfold, entry)]
        texts += ["df"] * unfold.has_part(entry, "df")
        texts += [series.law.mean, series.law.variance] if series.law else []
    return (unfold.formula(text, entry) for text in texts if text)


def _has_no_areas(entry: Estimator, family: Family) -> bool:
    lacking = (family.variables.get(name) for name in family.lacks(entry))
    return any(symbol and symbol.kind == "area" for symbol in lacking)


def _subsets(
    given: Array | None, series: Series
) -> Iterator[tuple[int | None, slice | np.ndarray]]:
    yield None, slice(None)
    values = [] if given is None else np.unique(given[np.isfinite(given)]).tolist()
    if len(values) > _MOST_GIVEN_VALUES or not all(value.is_integer() for value in values):
        raise InputError(
            f"`given` of {series.name} must be a count with at most {_MOST_GIVEN_VALUES} values."
        )
    yield from ((int(value), given == value) for value in values)


def _tally(terms: Array, spread: float | None, dependent: bool) -> Tallies:
    if spread is not None:
        width = half_widths(np.array(spread), None, LEVEL)
        terms[TERMS.index("empirical")] = np.abs(terms[0]) <= width

    def of(values: Array, runs: np.ndarray) -> Tally:
        return Tally.of(values[:, runs], int((~runs).sum()), dependent=dependent)

    estimated, whole = np.isfinite(terms[0]), np.asarray(np.isfinite(terms).all(axis=0))
    variances, negative = of(terms, whole), int((terms[TERMS.index("variance"), whole] < 0).sum())
    alike = (estimated == whole).all()
    return Tallies(
        replace(variances) if alike else of(np.nan_to_num(terms), estimated), variances, negative
    )


class _Measuring:
    def __init__(self, series: Series, entry: Estimator, unfold: Unfolder, evaluator: Evaluator):
        self._series, self._entry, self._evaluator = series, entry, evaluator
        self._unfold = unfold

    def number(self, text: str, part: str = "estimate") -> Array:
        """NaN where the part's conditions of validity, or the series' own, do not hold."""
        entry, unfold = self._entry, self._unfold
        required = {
            t: predicate(unfold, t, entry) for t in (*entry.requirements(part), *self._series.keep)
        }
        compiled = Compiled(entry, part, unfold.formula(text, entry), required, unfold)
        if lacking := [
            name for node in compiled.nodes for name in self._evaluator.data.lacks(node)
        ]:
            meaning = unfold.family.names[lacking[0]].meaning
            raise InputError(
                f"{entry.id} needs {lacking[0]} ({meaning}), which the study's setup does not give."
            )
        return compiled.values(self._evaluator)

    def terms(self, truth: Array | None, random: np.random.Generator) -> Array:
        from scipy.special import ndtr

        series, estimate = self._series, self.number(self._series.estimate)
        if series.target is not None:
            truth = np.full_like(estimate, series.target)
        elif truth is None:
            truth = self.number("target")
        terms = {
            "error": estimate - truth,
            "squared_error": (estimate - truth) ** 2,
            "truth": truth,
        }
        if has_variance(series, self._entry):
            supply_critical_values(self._unfold, self._entry, self._evaluator, LEVEL)
            terms["variance"] = self.number(series.formula, "variance")
            df = self.number("df") if self._unfold.has_part(self._entry, "df") else None
            width = half_widths(terms["variance"], df, LEVEL)
            is_open = np.isnan(width) & ~(terms["variance"] < 0)
            terms["covered"] = np.where(is_open, np.nan, np.abs(terms["error"]) <= width)
            is_own = (series.estimate, series.formula) == ("estimate", "variance")
            if is_own and (parts := own_interval(self._unfold, self._entry)):
                low, high = limits(parts, self.number, estimate, LEVEL)
                terms["covered"] = np.where(is_open, np.nan, (low <= truth) & (truth <= high))
            if law := series.law:
                centre, spread = (
                    estimate - self.number(law.mean),
                    np.sqrt(self.number(law.variance)),
                )
                chance = ndtr((centre + width) / spread) - ndtr((centre - width) / spread)
                terms["law"] = (
                    random.binomial(law.draws, np.nan_to_num(chance)) / law.draws + 0 * chance
                )
                terms["guaranteed"] = (terms["law"] >= LEVEL).astype(float)
        return np.array([terms.get(name, np.zeros(len(truth))) for name in TERMS])
