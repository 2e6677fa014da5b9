"""`simulate`."""

import os
from pathlib import Path

import pandas as pd

from estimata.arguments import checked
from estimata.output.files import check_outputs, write_table
from estimata.registry import quotas
from estimata.registry.errors import InputError, warn
from estimata.registry.estimators.variance_choice import check_kind
from estimata.registry.loading.loader import Spec, load
from estimata.registry.loading.studies import studies_of, with_kinds
from estimata.registry.records.catalogue import Names, names_given
from estimata.registry.records.documents import PathLike, listed
from estimata.simulation.study import run_study


@checked
def simulate(
    study: PathLike,
    *,
    runs: int | None = None,
    seed: int = 0,
    variance: Names = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    progress: bool = False,
    spec: Spec = None,
) -> pd.DataFrame:
    """One row per figure, with its Monte Carlo error. `study` is an id, or a file with one study.

    The same seed gives the same figures for any number of jobs, and on a Dask cluster.
    `variance` names kinds of variance, to measure in place of the entries' own.
    """
    for name, value, least in (("runs", runs, 2), ("seed", seed, 0), ("jobs", jobs, 1)):
        if value is not None and value < least:
            raise InputError(f"--{name} must be a whole number of at least {least}, not {value!r}.")
    if runs and runs > quotas.RUNS:
        raise InputError(f"--runs passes the limit of {quotas.RUNS:,}. Take fewer.")
    if jobs and scheduler:
        warn("--jobs has no effect with --scheduler: the cluster's workers are used.")
    name = os.fspath(study)
    registry = load([*listed(spec), *[name] * name.endswith(".toml")], studies=True)
    known = studies_of(registry)
    if name.endswith(".toml"):
        inside = [
            id for id, each in known.items() if os.path.samefile(each.place.document.path, name)
        ]
        if len(inside) != 1:
            raise InputError(
                f"{name} has {len(inside)} studies. Name one by its id, with --spec {name}."
            )
        name = inside[0]
    chosen, kinds = known.find(name), names_given(variance)
    folder = Path(chosen.place.document.path).parent
    populations = [folder / getattr(each.setup, "file", "") for each in chosen.scenarios]
    check_outputs(out, plot, [*populations, *(each.path for each in registry.documents)])
    for kind in kinds:
        check_kind(kind)
    rows = run_study(
        registry,
        with_kinds(chosen, kinds) if kinds else chosen,
        runs,
        seed,
        jobs,
        scheduler,
        progress,
    )
    table = pd.DataFrame(rows).astype({"agrees": object})
    if plot is not None:
        from estimata.output.plots import plot_study

        plot_study(table, known[name].record.coverage_scale, plot)
    if out is not None:
        write_table(rows, out)
    return table
