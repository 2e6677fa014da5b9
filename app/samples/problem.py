"""What a family's reader hands to the evaluator, and the checks that all readers share."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimata.files.dialect import Dialect
from estimata.files.table import Mask, Table
from estimata.numeric.dataset import Dataset, Index
from estimata.numeric.orthogonal_basis import Basis, Stacks
from estimata.registry.errors import InputError, warn
from estimata.registry.records.catalogue import Estimator, Family, Registry
from estimata.registry.unfolding.unfolder import Unfolder
from estimata.samples.units import Units

_NOTHING_SAID = Dialect()


class Request(NamedTuple):
    """The options that all families have."""

    family: Family
    variants: Sequence[str] = ()
    entries: Sequence[Estimator] = ()  # those that the user named; else the input decides
    drop_incomplete: bool = False
    dialect: Dialect = _NOTHING_SAID
    variance: str = ""  # its kind, if the user chose one
    built_in: Callable[[str], Registry] | None = None  # gives a family by its name

    def choose(self, applies: Callable[[Estimator], bool]) -> list[Estimator]:
        return list(self.entries) or [entry for entry in self.family.defined() if applies(entry)]


@dataclass
class Problem:
    data: Dataset
    unfold: Unfolder
    entries: list[Estimator]
    columns: tuple[str, ...]  # of the result, in order; the first holds the areas, if any
    areas: list[str] | None = None
    counts: dict[str, Index] = field(default_factory=dict)
    basis: Basis | None = None
    stacks: Stacks = ()
    notes: list[str] = field(default_factory=list)  # for every row
    variance_note: Callable[[Estimator], str] = lambda entry: ""
    interval_note: Callable[[Estimator], str] = lambda entry: ""
    no_estimate: Callable[[Estimator], str] = lambda entry: ""  # why the data allow none
    assumption: Callable[[Estimator], str] = lambda entry: ""
    undefined_variance: str = ""  # why the design leaves some areas without one
    area_notes: Mapping[int, str] = field(default_factory=dict)
    shown_estimate: str = "estimate"  # the part that fills that column
    are_shares: bool = False
    units: Units | None = None
    assumed: tuple[str, ...] = ()  # the requirements that the data cannot show
    labels: dict[str, str | float] = field(default_factory=dict)  # columns that lead every row
    probing: Unfolder | None = None  # of the same estimates, in a family that has test data


class Incomplete(Exception):
    """Rows lack a value that they need. `rows` marks them all; `error` names the first kind."""

    def __init__(self, table: Table, gaps: Mapping[str, Mask], rows: Mask) -> None:
        self.table, self.rows = table, rows
        name, first = next((name, mask) for name, mask in gaps.items() if mask.any())
        self.name = name
        advice = ", or leave such rows out with --drop-incomplete" * (not rows.all())
        self.error = InputError(f"{table.where(first)}: {name} is missing. Fill it in{advice}.")


def require(table: Table, gaps: Mapping[str, Mask]) -> None:
    if any(mask.any() for mask in gaps.values()):
        raise Incomplete(table, gaps, np.logical_or.reduce([*gaps.values()]))


def complete(table: Table, request: Request, read: Callable[[Table], Problem]) -> Problem:
    """Read the table. Incomplete rows are an error, or on request are dropped and reported."""
    notes: list[str] = []
    while True:
        try:
            problem = read(table)
        except Incomplete as fault:
            if not request.drop_incomplete or fault.rows.all():
                raise fault.error from None
            notes.append(
                f"Dropped {fault.rows.sum()} incomplete row(s): {table.where(fault.rows)}. The "
                "rest is taken as the whole sample."
            )
            warn(notes[-1])
            table = table.keep(~fault.rows)
        else:
            problem.notes += notes
            return problem


def symbols_needed(unfold: Unfolder, entries: Iterable[Estimator]) -> set[str]:
    """The observed symbols and samples in the entries' estimates and variances."""
    parts = (
        (entry, part)
        for entry in entries
        for part in ("estimate", "variance")
        if part in entry.parts
    )
    return {symbol.name for entry, part in parts for symbol in unfold.part(entry, part).variables}


def warn_of_unused(needed: Collection[str], options: Mapping[str, tuple[object, str]]) -> None:
    """Each option has its value, and the symbol that it gives."""
    for flag, (value, symbol) in options.items():
        if value is not None and symbol not in needed:
            warn(f"--{flag} has no effect: none of the chosen entries uses it.", idle_option=flag)


def kept_in_design(table: Table, request: Request, gaps: Mapping[str, Mask]) -> list[str]:
    """Missing values are an error. On request their rows stay in the design, and are reported."""
    notes = []
    for name, rows in ((name, rows) for name, rows in gaps.items() if rows.any()):
        if not request.drop_incomplete or rows.all():
            raise Incomplete(table, {name: rows}, rows).error
        notes.append(
            f"{rows.sum():,} incomplete row(s) without {name} stay in the design, and count for "
            f"nothing: {table.where(rows)}."
        )
        warn(notes[-1])
    return notes


def constant_within(
    values: np.ndarray, groups: Index, count: int, rtol: float = 0
) -> tuple[np.ndarray, Mask]:
    """One value per group, and the rows of the first group whose rows disagree."""
    shared = np.zeros(count, dtype=values.dtype)
    shared[groups] = values
    differs = (
        np.abs(shared[groups] - values) > rtol * np.abs(values)
        if rtol
        else shared[groups] != values
    )
    return shared, groups == groups[differs][0] if differs.any() else differs
