"""`estimate`: reads a family's input and evaluates the entries that apply to it."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from estimata.arguments import checked
from estimata.estimation.examples import example_for
from estimata.estimation.readers import example_of, read_problems
from estimata.estimation.result_table import explanations, results
from estimata.files.dialect import Dialect
from estimata.files.table import Source
from estimata.numeric.threads import one_blas_thread
from estimata.output.files import check_outputs, write_table
from estimata.output.formats import records
from estimata.registry.errors import InputError, warn
from estimata.registry.estimators.variance_choice import check_kind
from estimata.registry.loading.loader import Spec, load_for
from estimata.registry.records.catalogue import Family, Names, Registry, names_given
from estimata.registry.records.documents import PathLike, listed
from estimata.samples.problem import Problem, Request

_LEVEL = 0.95


def _family(registry: Registry, name: str, entries: list[str]) -> Family:
    """Of a collection, the family of the entries that were named."""
    members = registry.select(name or " ")
    own = [family for family in members if entries and entries[0] in family.entries]
    if len(own or members) > 1:
        names = ", ".join(family.name for family in members)
        raise InputError(f"{name} has several designs. Choose an --entry, or name one of {names}.")
    return (own or members)[0]


@checked
def estimate(
    family: str,
    data: Source | None = None,
    *,
    example: bool = False,
    entry: Names = None,
    variant: Names = None,
    variance: str | None = None,
    level: float = _LEVEL,
    bonferroni: bool = False,
    gain: bool = False,
    explain: str | float | None = None,
    drop_incomplete: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: Names = None,
    missing: Names = None,
    out: PathLike | None = None,
    plot: PathLike | None = None,
    spec: Spec = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimates with their variances and intervals; one row per area and entry.

    `options` are named as the flags of `estimata estimate FAMILY`: `column`, `set` and `domain`,
    or those of a built-in family. A table is a path or a DataFrame.
    With `explain`, the result is that area's intermediate quantities instead.
    """
    chosen = _family(load_for(family, spec), family, names_given(entry))
    if example:
        if not (defaults := example_of(chosen)):
            raise InputError(f"the family {family} has no example. Name a data file.")
        given = {name: value for name, value in options.items() if value is not None}
        if names_given(entry) and data is None and not given:
            named = [chosen.entries.find(name) for name in names_given(entry)]
            defaults = example_for(Request(chosen, entries=named, built_in=load_for))
        data, options = defaults.pop("data", None) if data is None else data, defaults | given
        options.pop("data", None)
    if data is None:
        raise InputError("estimate needs data: name a file, or try --example.")
    if not 0 < level < 1:
        raise InputError(f"--level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    if gain and "gain" not in chosen.parts:
        raise InputError(f"the family {family} defines no gain. Leave out --gain.")
    check_outputs(out, plot, [data, *options.values(), *listed(spec)])
    entries = [chosen.entries.find(name) for name in names_given(entry)]
    for empty in (found for found in entries if found.record.empty):
        raise InputError(f"{empty.id} is an empty cell. {empty.record.empty}")
    if explain is not None and plot is None and (bonferroni or gain or level != _LEVEL):
        warn("--level, --bonferroni and --gain have no effect with --explain.")
    if variance is not None:
        check_kind(variance)
    dialect = Dialect(encoding, decimal, names_given(sheet), names_given(missing))
    request = Request(
        chosen, names_given(variant), entries, drop_incomplete, dialect, variance or "", load_for
    )
    with one_blas_thread():
        problems: Iterable[Problem] = read_problems(data, request, options)
        if bonferroni or explain is not None:
            problems = list(problems)
        if explain is None or plot is not None:
            extra, are_named = ["gain"] * gain, bool(entries)
            table = results(problems, float(level), extra, named=are_named, bonferroni=bonferroni)
    if plot is not None:
        from estimata.output.plots import plot_estimates

        plot_estimates(table, level, plot)
    if explain is not None:
        table = explanations(problems, str(explain), named=bool(entries))
    dialect.report_unused()
    if out is not None:
        write_table(records(table), out)
    return table
