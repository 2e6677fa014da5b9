"""Runs a study, and sets each figure beside the published one."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from estimata.families.studies.setups import sampler_for
from estimata.numeric.simulation.batches import Key, Task, batch_starts, has_variance
from estimata.numeric.simulation.tally import Figure, Tallies
from estimata.numeric.simulation.workers import run_tasks
from estimata.progress import tracked
from estimata.registry.errors import FormulaError, InputError
from estimata.registry.loading.studies import (
    LoadedStudy,
    Measure,
    Scenario,
    Series,
    StatedFinding,
)
from estimata.registry.records.catalogue import Registry
from estimata.registry.records.citations import in_words
from estimata.registry.records.documents import built_in

Row = dict[str, Any]
_STANDARD_ERRORS = 3
_SHARES = ("coverage", "coverage_spread", "empirical_coverage", "conditional_coverage", "guarantee")
_NEGATIVE = "In {:,} runs the variance is negative, and there is no interval to cover."
_NEED_VARIANCE = ("mean_variance", "variance_ratio", "coverage", "coverage_spread")
# A value of `given` that fewer replicates than this have is too rare to report.
_LEAST_RUNS_GIVEN = 30


def run_study(
    registry: Registry,
    study: LoadedStudy,
    runs: int | None,
    seed: int,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Row]:
    try:
        folder = Path(study.place.document.path).parent
        samplers = {each.id: sampler_for(each, study.family, folder) for each in study.scenarios}
    except (InputError, FormulaError) as error:
        raise study.place.at("setup").error(str(error)) from None
    # Workers need the formulas only, and check a user's files once each.
    documents = tuple(
        d for d in registry.documents if d in built_in() or d not in built_in(studies=True)
    )

    def tasks(scenarios: list[Scenario], spreads: Mapping[Key, float]) -> Iterator[Task]:
        for each in scenarios:
            sampler, own = (
                samplers[each.id],
                {k: v for k, v in spreads.items() if k.scenario == each.id},
            )
            starts = batch_starts(sampler, runs or each.runs)
            for number, start in enumerate(starts):
                yield Task(
                    documents,
                    study.family.name,
                    each.id,
                    sampler,
                    each.series,
                    seed,
                    number,
                    min(starts.step, starts.stop - start),
                    own,
                )

    def tally(scenarios: list[Scenario], spreads: Mapping[Key, float]) -> dict[Key, Tallies]:
        total = sum(len(batch_starts(samplers[s.id], runs or s.runs)) for s in scenarios)
        # Starting processes takes longer than a few batches do.
        workers = jobs or (None if total > 2 * len(scenarios) + 8 else 1)
        tallies: dict[Key, Tallies] = {}
        for batch in tracked(
            run_tasks(tasks(scenarios, spreads), workers, scheduler), "Simulating", total, progress
        ):
            for key, part in batch.items():
                if tallies.setdefault(key, part) is not part:
                    tallies[key].add(part)
        return tallies

    tallies = tally(study.scenarios, {})
    if again := [
        s for s in study.scenarios if any("empirical_coverage" in x.measures for x in s.series)
    ]:
        tallies |= tally(
            again,
            {key: t.estimates.figure("empirical_variance").value for key, t in tallies.items()},
        )
    rows = [row for each in study.scenarios for row in _rows(study, each, tallies, registry)]
    return rows + [_finding(finding, rows, study) for finding in study.findings]


def _measures(series: Series, with_variance: bool) -> list[Measure]:
    usual: list[Measure] = ["bias", "rmse", "variance_ratio", "coverage"]
    wanted = [*series.published, *series.measures] or usual
    return [m for m in dict.fromkeys(wanted) if with_variance or m not in _NEED_VARIANCE]


def _rows(
    study: LoadedStudy, scenario: Scenario, tallies: Mapping[Key, Tallies], registry: Registry
) -> Iterator[Row]:
    for series in scenario.series:
        entry = study.family.entries[series.entry]
        keys = [key for key in tallies if key[:2] == (scenario.id, series.name)]
        own_part = (
            series.estimate == "estimate" and not series.variant and series.variance in entry.parts
        )
        for key in sorted(keys, key=lambda k: (k.given is not None, k.given or 0)):
            both = tallies[key]
            if key.given is not None and both.estimates.runs < _LEAST_RUNS_GIVEN:
                continue
            given = "" if key.given is None else f"{series.given} = {key.given}"
            for measure in _measures(series, has_variance(series, entry)):
                tally = both.variances if measure in _NEED_VARIANCE else both.estimates
                negative = _NEGATIVE.format(both.negative) * bool(
                    both.negative and tally is both.variances
                )
                scale = study.record.coverage_scale if measure in _SHARES else 1
                figure = Figure(*(scale * number for number in tally.figure(measure)))
                name = " | ".join(
                    filter(None, (series.name, scenario.id, key.area, given, measure))
                )
                texts = [] if given else study.published(series, scenario.id, measure)
                ratio = (tally.runs + tally.undefined) / (series.published_runs or scenario.runs)
                for number, text in enumerate(texts or [""], 1):
                    yield {
                        "figure": f"{name} ({number})" if len(texts) > 1 else name,
                        "published": float(text) if text else None,
                        "reproduced": figure.value,
                        "se": figure.se,
                        "agrees": agrees(text, figure, ratio) if text else None,
                        "runs": tally.runs,
                        "undefined": tally.undefined,
                        "scenario": scenario.id,
                        "series": series.name,
                        "entry": entry.id,
                        "part": series.variance if own_part else "",
                        "area": key.area,
                        "given": given,
                        "measure": measure,
                        "source": in_words(series.source or study.record.source, registry.works)
                        if text
                        else "",
                        "note": negative
                        if math.isfinite(figure.value)
                        else "Undefined: too few runs gave a value, or it divides by zero.",
                    }


def agrees(published: str, figure: Figure, run_ratio: float) -> bool:
    """Within three combined standard errors and the rounding. The source's error is ours,
    scaled to its number of runs."""
    rounding = 0.5 * 10.0 ** -len(published.partition(".")[2])
    error = figure.se * math.sqrt(1 + run_ratio)
    return bool(abs(figure.value - float(published)) <= _STANDARD_ERRORS * error + rounding)


def _finding(finding: StatedFinding, rows: list[Row], study: LoadedStudy) -> Row:
    """The row shows the comparison that comes nearest to contradicting the finding."""
    figures = {row["figure"]: Figure(row["reproduced"], row["se"]) for row in rows}
    margins: list[tuple[Figure, str]] = []
    for values in itertools.product(*finding.each.values()):
        names = finding.figures
        for key, value in zip(finding.each, values, strict=True):
            names = [name.replace(f"{{{key}}}", value) for name in names]
        found = [(figures.get(name, Figure(math.nan, math.nan)), name) for name in names]
        for (first, name), (second, other) in (
            itertools.pairwise(found) if finding.decreasing else ()
        ):
            margins.append(
                (
                    Figure(first.value - second.value, math.hypot(first.se, second.se)),
                    f"{name} minus {other}",
                )
            )
        for figure, name in found if finding.within else ():
            low, high = finding.within or (0, 0)
            margins.append(
                (
                    Figure(min(figure.value - low, high - figure.value), figure.se),
                    f"{name} inside {low:g} to {high:g}",
                )
            )
    if not margins:
        raise study.place.error(f"the finding {finding.text!r} needs `decreasing` or `within`.")
    unknown = [name for margin, name in margins if math.isnan(margin.value)]
    worst, name = min(margins, key=lambda m: m[0].value + _STANDARD_ERRORS * m[0].se)
    blank: Row = dict.fromkeys(rows[0], "") | {
        "published": None,
        "runs": rows[0]["runs"],
        "undefined": 0,
    }
    return blank | {
        "figure": finding.text,
        "reproduced": worst.value,
        "se": worst.se,
        "agrees": None if unknown else bool(worst.value + _STANDARD_ERRORS * worst.se >= 0),
        "measure": "finding",
        "note": f"Undecided: no figure for {unknown[0]}."
        if unknown
        else f"Smallest margin: {name}.",
    }
