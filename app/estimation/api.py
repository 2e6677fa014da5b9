"""`estimate`: reads a family's input and evaluates the entries that apply to it."""

import importlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from estimata.arguments import accepted, checked
from estimata.estimation.evaluation import Evaluation, explanation
from estimata.estimation.problem import Problem, Request
from estimata.files.table import Dialect, Source
from estimata.files.writing import PLOT_SUFFIXES, TABLE_SUFFIXES, checked_suffix, write_table
from estimata.registry.errors import InputError, suggest
from estimata.registry.loading.loader import Spec, load
from estimata.registry.records.catalogue import Family, Names, names_given
from estimata.registry.records.documents import PathLike

_READERS = ("multiphase", "domain", "twostage")


def reader_of(family: Family) -> Any:
    if family.name not in _READERS:
        raise InputError(
            f"the family {family.name} has no reader for data. These have: {', '.join(_READERS)}."
        )
    return importlib.import_module(f"estimata.estimation.{family.name}")


def example_of(family: Family, changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The options, `data` among them, that read the family's example."""
    folder, options = (
        Path(family.place.document.path).parent,
        {**family.design.example, **(changes or {})},
    )
    return {k: folder / str(v) if str(v).endswith(".csv") else v for k, v in options.items()}


def read_problem(data: Source, request: Request, options: Mapping[str, Any]) -> Problem:
    reader = reader_of(request.family)
    fields = reader.Options._fields
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - set(fields):
        raise InputError(
            f"estimate {request.family.name} has no option {name!r}. {suggest(name, fields)}"
        )
    if absent := [name for name in fields if name not in given | reader.Options._field_defaults]:
        raise InputError(
            f"estimate {request.family.name} needs {', '.join('--' + name for name in absent)}."
        )
    kinds = reader.Options.__annotations__
    given = {name: accepted(name, value, kinds[name]) for name, value in given.items()}
    # An unset shell variable arrives as "", and must not change the design unnoticed.
    for name in (n for n, value in given.items() if isinstance(value, str) and not value.strip()):
        raise InputError(f"--{name} is empty. Give it a value, or leave it out.")
    problem: Problem = reader.read(data, request, reader.Options(**given))
    return problem


@checked
def estimate(
    family: str,
    data: Source | None = None,
    *,
    example: bool = False,
    entry: Names = None,
    variant: Names = None,
    level: float = 0.95,
    bonferroni: bool = False,
    gain: bool = False,
    explain: str | float | None = None,
    drop_incomplete: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    spec: Spec = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimates with their variances and intervals; one row per area and entry.

    `options` are the family's own, named as the flags of `estimata estimate FAMILY`. A table is a
    path or a DataFrame. With `explain`, the result is that area's intermediate quantities instead.
    """
    chosen = load(spec).families.find(family)
    if example:
        defaults = example_of(chosen)
        given = {name: value for name, value in options.items() if value is not None}
        data, options = defaults.pop("data", None) if data is None else data, defaults | given
        options.pop("data", None)
    if data is None:
        raise InputError("estimate needs data: name a file, or try --example.")
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    if gain and "gain" not in chosen.parts:
        raise InputError(f"the family {family} defines no gain. Leave out --gain.")
    check_outputs(out, plot, [data, *options.values()])
    entries = [chosen.entries.find(name) for name in names_given(entry)]
    for empty in (found for found in entries if found.record.empty):
        raise InputError(f"{empty.id} is an empty cell. {empty.record.empty}")
    request = Request(
        chosen, names_given(variant), entries, drop_incomplete, Dialect(encoding, decimal, sheet)
    )
    problem = read_problem(data, request, options)
    if explain is None or plot is not None:
        each = 1 - (1 - float(level)) / problem.data.areas if bonferroni else float(level)
        table = Evaluation(problem, named=bool(entries)).table(each, ["gain"] * gain)
    if plot is not None:
        from estimata.files.plots import plot_estimates

        plot_estimates(table, problem.columns[0], level, plot)
    if explain is not None:
        table = explanation(problem, str(explain), named=bool(entries))
    if out is not None:
        write_table(records(table), out)
    return table


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(name): value for name, value in row.items()} for row in table.to_dict("records")]


def check_outputs(out: PathLike | None, plot: PathLike | None, inputs: Iterable[object]) -> None:
    files = {
        os.path.realpath(path)
        for path in inputs
        if isinstance(path, str | os.PathLike) and os.path.isfile(path)
    }
    for path, suffixes in ((out, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES)):
        if path is not None and checked_suffix(path, suffixes) and os.path.realpath(path) in files:
            raise InputError(
                f"{os.fspath(path)} is an input, and would be overwritten. Choose another name."
            )
