"""The variables of `--calibrate`, and their known totals."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimata.files.dialect import Dialect
from estimata.files.reader import read_table
from estimata.files.table import Labels, Mask, Source, Table, folded
from estimata.numeric.dataset import Array
from estimata.numeric.orthogonal_basis import Basis, orthogonal_basis
from estimata.registry.errors import InputError, first_few, warn
from estimata.samples.known_totals import check_categories, finite_column, heading_for
from estimata.samples.model_formula import CONSTANT, Model, Term, check_size

SIZE = "N"
# Published totals are rounded, so those of the categories may miss N by a little.
_ROUNDING = 1e-4


class Calibration(NamedTuple):
    """One row for each variable. None is a combination of the others."""

    matrix: Array
    totals: Array
    basis: Basis
    description: str
    names: list[str]


def calibration(
    formula: str, table: Table, weights: Array, source: Source, dialect: Dialect
) -> Calibration:
    model = Model(formula, table, has_response=False)
    everywhere, used = np.ones(len(table), bool), weights > 0
    for text in dict.fromkeys(text for term in model.terms for text in term):
        table.refuse(
            model.gaps(text, everywhere) & used,
            f"{model.show(text)} is missing, and calibration needs it in every row. Fill it in, "
            "or leave it out of --calibrate.",
        )
    known = read_table(source, "totals", [SIZE, formula], dialect, beside=table)
    if len(known) != 1:
        raise InputError(
            f"{known.name} has {len(known)} rows. It needs one, with a column for N and for each "
            "total, as in N, tenure=owner, persons."
        )
    check_categories(known, model, used)
    check_size(sum(model.width(term) for term in model.terms), len(table))
    columns = dict(pair for term in model.terms for pair in _columns(model, term, used))
    headings = {name: heading_for(name, known) for name in columns}
    if CONSTANT in columns and known.has(SIZE):
        headings[CONSTANT] = SIZE
    for name in (name for name, head in headings.items() if not head and "=" not in name):
        if any(re.match(rf"{re.escape(folded(name))} ?[=\[]", folded(h)) for h in known.header):
            raise InputError(
                f"{known.name} has totals for the categories of {name}, which the data hold as "
                f"numbers. Write C({name}) for it in --calibrate."
            )
    given = {name: finite_column(known, head)[0] for name, head in headings.items() if head}
    names = _independent(columns, given, weights, known.name)
    if not names:
        raise InputError(f"--calibrate {formula!r} names no variable. For N alone, write 1.")
    matrix, totals = np.array([columns[n] for n in names]), np.array([[given[n]] for n in names])
    _check_scale(names, matrix, totals[:, 0], weights, known.name)
    basis = orthogonal_basis(matrix if used.all() else matrix[:, used])
    return Calibration(matrix, totals, basis, f"Calibrated to {formula.strip(' ~')}.", names)


def unreachable(known: Calibration, used: Mask) -> str:
    """Why no weights above 0 give the totals."""
    totals, has_size = known.totals[:, 0], known.names[0] == CONSTANT
    for name, column, total in zip(known.names, known.matrix[:, used], totals, strict=True):
        low, high = column.min(), column.max()
        if has_size and low < high and not low < total / totals[0] < high:
            return (
                f"{name} would have the mean {total / totals[0]:.6g}, but its values lie between "
                f"{low:g} and {high:g}"
            )
        if low >= 0 >= total:
            return f"{name} has the total {total:g}, which would take weights of 0 or less"
    return "the sample lacks a combination of categories or values that they need together"


def _columns(model: Model, term: Term, used: Mask) -> Iterator[tuple[str, Array]]:
    """One for each cell of the term's categories, so that the file may leave out any one."""
    choices = []
    for text in term:
        values, name = model.factor(text), model.column_of(text)
        choices.append(
            [(f"{name}={label}", values.codes == at) for at, label in enumerate(values.names)]
            if isinstance(values, Labels)
            else [(name, np.nan_to_num(values))]
        )
    for cell in itertools.product(*choices):
        column = np.ones(len(used))
        for _, values in cell:
            column *= values
        yield ":".join(name for name, _ in cell) or CONSTANT, column


def _independent(
    columns: dict[str, Array], given: dict[str, float], weights: Array, file: str
) -> list[str]:
    """The columns that span the model. Each other one must follow from them, with its total."""
    names = sorted(columns, key=lambda name: name not in given)
    used = weights > 0
    matrix = np.array([columns[name][used] for name in names]).reshape(len(names), used.sum())
    upper = np.asarray(np.linalg.qr(matrix.T, mode="r"))
    kept: list[int] = []
    directions = np.zeros((len(upper), 0))
    for at, name in enumerate(names):
        rest = own = upper[:, at]
        for _ in range(2):  # the second pass removes what rounding left
            rest = rest - directions @ (directions.T @ rest)
        if np.linalg.norm(rest) > 1e-11 * np.linalg.norm(own):
            if name not in given:
                shown = SIZE if name == CONSTANT else name
                raise InputError(f"{file} has no column {shown!r}. Add that total.")
            kept.append(at)
            directions = np.column_stack([directions, rest / np.linalg.norm(rest)])
        elif name in given:
            shares = np.linalg.lstsq(upper[:, kept], own, rcond=None)[0]
            _check_total(
                name, dict(zip([names[k] for k in kept], shares, strict=True)), given, file
            )
    return [names[at] for at in kept]


def _check_total(name: str, shares: dict[str, float], given: dict[str, float], file: str) -> None:
    parts = {other: share * given[other] for other, share in shares.items() if abs(share) > 1e-9}
    if not parts and given[name]:
        raise InputError(
            f"{file}: {name} has the total {given[name]:g}, but no sampled unit. Merge it with "
            "another category, in the data and in the totals."
        )
    implied = sum(parts.values())
    if abs(implied - given[name]) > _ROUNDING * max(map(abs, parts.values()), default=0):
        others = first_few(SIZE if other == CONSTANT else other for other in parts)
        raise InputError(
            f"{file}: {name} is {given[name]:.10g}, but {others} make it {implied:.10g}. The "
            f"categories must add up to {SIZE}. Correct the totals."
        )


def _check_scale(names: list[str], matrix: Array, totals: Array, weights: Array, file: str) -> None:
    """Means or shares in place of totals would give weights of any sign."""
    size = totals[0] if names[0] == CONSTANT else weights.sum()
    if size <= 0:
        raise InputError(f"{file}: {SIZE} is {size:g}. Give the size of the population.")
    for name, column, total in zip(names, matrix, totals, strict=True):
        estimate = column @ weights * size / weights.sum()
        if column.min() >= 0 and not estimate / 10 < total < estimate * 10:
            warn(
                f"{file}: {name} is {total:.6g}, and the sample estimates {estimate:.6g}. The file "
                "must hold totals, not means or shares."
            )
