"""Simulation studies as the spec declares them, and their load-time checks."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import ConfigDict, Field

from estimata.registry.errors import FormulaError, InputError, suggest
from estimata.registry.estimators.variance_choice import KINDS, with_variance
from estimata.registry.language.shapes import SCALAR
from estimata.registry.language.syntax import parse
from estimata.registry.language.tree import WHOLE
from estimata.registry.loading.checks import blame, check_source
from estimata.registry.records import models
from estimata.registry.records.catalogue import Family, Index, Registry
from estimata.registry.records.documents import Place, validate
from estimata.registry.records.models import Record
from estimata.registry.unfolding.unfolder import with_variants

Count = Annotated[int, Field(ge=1, le=10**7)]
Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Rectangle = tuple[tuple[Number, Number], tuple[Number, Number]]
Phases = Annotated[list[Count], Field(min_length=2, max_length=3)]
Kind = Literal["published", "linearised", "corrected", "jackknife"]
Measure = Literal[
    "mean",
    "bias",
    "relative_bias",
    "rmse",
    "sd",
    "empirical_variance",
    "mean_variance",
    "variance_ratio",
    "coverage",
    "coverage_spread",
    "empirical_coverage",
    "conditional_coverage",
    "guarantee",
]


class Surface(Record):
    """Uniform points or clusters on a rectangle. Formulas are in the coordinates x1 and x2."""

    kind: Literal["surface"]
    forest: Rectangle
    areas: Annotated[dict[str, Rectangle], Field(min_length=1)]
    response: str
    reduced: list[str] = []
    further: list[str] = []
    sizes: Phases
    offsets: list[tuple[Number, Number]] = []


class Inventory(Record):
    """Plots or clusters drawn with replacement from a file that has every value of every plot."""

    kind: Literal["inventory"]
    file: str
    formula: str
    reduced: str | None = None
    area: str | None = None
    cluster: str | None = None
    sizes: Phases


class GammaDomain(Record):
    size: Count
    slope: Positive


class Gamma(Record):
    """A simple random sample from one population with a gamma regressor and response."""

    kind: Literal["gamma"]
    domains: Annotated[dict[str, GammaDomain], Field(min_length=1)]
    shape: Positive
    scale: Positive
    correlation: Annotated[float, Field(gt=0, lt=1)]
    seed: Annotated[int, Field(ge=0)]
    size: Count


class UnitPopulation(Record):
    """A simple or stratified random sample from a file with one row per population unit."""

    kind: Literal["units"]
    file: str
    formula: str
    domain: str
    stratum: str | None = None
    size: Count | dict[str, Count]


class TwoStage(Record):
    clusters: Count
    units: Count
    power: Number = 1


class ClusterModel(TwoStage):
    """A normal variance-component population on a frame of [count, measure] pairs."""

    kind: Literal["cluster-model"]
    frame: Annotated[list[tuple[Count, Positive]], Field(min_length=1)]
    mu: Number
    tau: Positive
    rho: Annotated[float, Field(ge=0, lt=1)]
    beta: Positive
    sigma: Positive
    hold: Literal["nothing", "sample", "population"] = "nothing"


class Clusters(TwoStage):
    """A two-stage sample from a file with one row per population unit."""

    kind: Literal["clusters"]
    file: str
    response: str
    cluster: str
    measure: str


class Population(Record):
    """Samples as the family's design declares them, from a file with one row for every unit."""

    kind: Literal["population"]
    file: str
    set: dict[str, Number | list[Number] | str] = {}
    column: dict[str, str] = {}
    domain: str | None = None
    # As the flags of `estimate`, for a file that leaves them open.
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


Setup = Population | Surface | Inventory | Gamma | UnitPopulation | ClusterModel | Clusters
_SETUPS: dict[str, type[Setup]] = {
    "population": Population,
    "surface": Surface,
    "inventory": Inventory,
    "gamma": Gamma,
    "units": UnitPopulation,
    "cluster-model": ClusterModel,
    "clusters": Clusters,
}


class ScenarioRecord(Record):
    """Its further keys replace those of the study's setup."""

    model_config = ConfigDict(extra="allow")
    id: str
    runs: Count | None = None
    finding: bool = False


class Posterior(Record):
    """The normal law of the true value given the data, and the draws that a paper took from it."""

    mean: str
    variance: str
    draws: Count = 1000


class Series(Record):
    """What is measured. `published` has, for each measure, the figures of each scenario."""

    id: str = ""
    entry: str
    estimate: str = "estimate"
    variance: str = Field(default="variance", description="A formula, or a kind of variance.")
    variances: list[Kind] = Field(
        default=[], description="Kinds. It stands for one series of each."
    )
    target: Number | None = None
    variant: list[str] = []
    whole: bool = False
    keep: list[str] = []
    given: str = ""
    law: Posterior | None = None
    scenarios: list[str] = []
    measures: list[Measure] = []
    published: dict[Measure, list[str]] = {}
    published_runs: Count | None = None
    source: models.Source | None = None

    @property
    def name(self) -> str:
        return self.id or ", ".join(filter(None, (self.entry, self.kind)))

    @property
    def kind(self) -> str:
        """Of the variance, where `variance` names one and is no formula."""
        return self.variance if self.variance in KINDS else ""

    def of_kinds(self, kinds: Sequence[str]) -> list["Series"]:
        name = self.name.removesuffix(f", {self.kind}")
        changes = ({"id": f"{name}, {kind}", "variance": kind, "variances": []} for kind in kinds)
        return [self.model_copy(update=own) for own in changes] or [self]

    @property
    def formula(self) -> str:
        """Of the variance."""
        return "variance" if self.kind else self.variance


class StatedFinding(Record):
    """A finding that a source states in words, as an order or a range of figures."""

    text: str
    figures: Annotated[list[str], Field(min_length=1)]
    each: models.Selection = {}
    decreasing: bool = False
    within: tuple[Number, Number] | None = None


class Study(Record):
    id: models.Label
    title: str = ""
    runs: Count = 10_000
    coverage_scale: Literal[1, 100] = 1
    source: models.Source | None = None
    setup: dict[str, Any]
    entries: list[str] = []
    variances: list[Kind] = Field([], description="Kinds, for each of `entries`.")
    scenario: list[ScenarioRecord] = []
    series: list[Series] = []
    finding: list[StatedFinding] = []


class Scenario(NamedTuple):
    id: str
    setup: Setup
    runs: int
    finding: bool
    series: list[Series]


class LoadedStudy(NamedTuple):
    record: Study
    family: Family
    place: Place
    scenarios: list[Scenario]
    findings: list[StatedFinding]

    def published(self, series: Series, scenario: str, measure: Measure) -> list[str]:
        order = series.scenarios or [each.id for each in self.record.scenario] or [scenario]
        figures = series.published.get(measure)
        return figures[order.index(scenario)].split() if figures else []


@lru_cache(maxsize=16)
def studies_of(registry: Registry) -> Index[LoadedStudy]:
    studies: Index[LoadedStudy] = Index("study")
    for family, raw, place in registry.studies:
        record = validate(Study, raw, place)
        written = [
            *record.series,
            *(Series(entry=e, variances=record.variances) for e in record.entries),
        ]
        placed = [
            (at, each) for at, own in enumerate(written) for each in own.of_kinds(own.variances)
        ]
        series = [each for _, each in placed]
        listed = record.scenario or [ScenarioRecord(id="base")]
        names = [scenario.id for scenario in listed]
        if not series:
            raise place.error('the study measures nothing. Add entries = ["..."].')
        if len(set(names)) < len(names) or len({each.name for each in series}) < len(series):
            raise place.error("two scenarios, or two series, have the same id. Rename one.")
        for at, each in placed:
            where = place.at("series", at) if at < len(record.series) else place.at("entries")
            with blame(family, where, here=True):
                _check_series(each, family, names)
            if each.source:
                check_source(each.source, registry, where)
        scenarios = [
            Scenario(
                each.id,
                _setup(_merged(record.setup, each.model_extra or {}), family, place.at("setup")),
                each.runs or record.runs,
                each.finding,
                [s for s in series if each.id in (s.scenarios or names)],
            )
            for each in listed
        ]
        studies.add(record.id, LoadedStudy(record, family, place, scenarios, record.finding), place)
    return studies


def with_kinds(study: LoadedStudy, kinds: Sequence[str]) -> LoadedStudy:
    """Each estimate that the study measures, with each of these variances in place of its own."""
    scenarios = []
    for scenario in study.scenarios:
        series: dict[str, Series] = {}
        for each in (own for own in scenario.series if own.formula == "variance"):
            for own in each.model_copy(update={"published": {}, "measures": []}).of_kinds(kinds):
                _check_series(own, study.family, [s.id for s in study.scenarios])
                series[own.name] = own
        scenarios += [scenario._replace(series=[*series.values()])] * bool(series)
    if not scenarios:
        raise InputError(
            "every series of this study has a variance of its own. Leave out --variance."
        )
    return study._replace(scenarios=scenarios, findings=[])


def _merged(setup: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A scenario that sets one size keeps the others."""
    both = [own["set"] for own in (setup, changes) if isinstance(own.get("set"), dict)]
    return setup | changes | ({"set": both[0] | both[1]} if len(both) == 2 else {})


def _setup(raw: dict[str, Any], family: Family, place: Place) -> Setup:
    kinds = ["population"] if family.is_declared else family.design.setups
    if not kinds or not _SETUPS.keys() >= set(kinds):
        raise place.error(f"{family.name} cannot be simulated. Declare its levels and draws.")
    if raw.get("kind") not in kinds:
        raise place.at("kind").error(
            f"the setup of a {family.name} study has the kind {' or '.join(kinds)}."
        )
    setup = validate(_SETUPS[raw["kind"]], raw, place)
    if isinstance(setup, Surface | Inventory) and setup.sizes != sorted(setup.sizes, reverse=True):
        raise place.at("sizes").error("the sizes must fall from the outermost sample to the field.")
    if isinstance(setup, Surface):
        with blame(family, place):
            for text in (setup.response, *setup.reduced, *setup.further):
                parse(text)
        for name, sides in {"the forest": setup.forest, **setup.areas}.items():
            if not all(
                a <= low < high <= b
                for (low, high), (a, b) in zip(sides, setup.forest, strict=True)
            ):
                raise place.error(f"{name} must be [[low, high], [low, high]], within the forest.")
    return setup


def _check_series(series: Series, family: Family, scenarios: list[str]) -> None:
    entry, unfold = family.entries.find(series.entry), with_variants(family, series.variant)
    if series.kind and entry.parts:
        unfold = with_variance(unfold, [entry], series.kind)
    if entry.record.empty:
        raise FormulaError(f"{entry.id} is an empty cell: {entry.record.empty}")
    if family.is_declared and not entry.target and series.target is None:
        raise FormulaError(f"{entry.id} has no target to measure it against. Add one.")
    law = [series.law.mean, series.law.variance] if series.law else []
    variance = "" if series.formula == "variance" else series.variance
    for text in filter(None, (series.estimate, variance, series.given, *series.keep, *law)):
        node = unfold.formula(text, entry)
        if node.shape != SCALAR or (node.depth != WHOLE and not family.is_declared):
            raise FormulaError(f"{text!r} must be one number per sample and area")
    for name in series.scenarios:
        if name not in scenarios:
            raise FormulaError(f"unknown scenario {name!r}. {suggest(name, scenarios)}")
    for measure, figures in series.published.items():
        numbers = all(re.fullmatch(r"( *-?\d*\.?\d+( |$))*", text) for text in figures)
        if len(figures) != len(series.scenarios or scenarios) or not numbers:
            raise FormulaError(
                f'published.{measure} needs one figure per scenario, as text like "0.95"'
            )
    if not series.law and {"conditional_coverage", "guarantee"} & {
        *series.measures,
        *series.published,
    }:
        raise FormulaError("conditional_coverage and guarantee need a `law`")
