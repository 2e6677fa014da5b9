"""The variables of `--calibrate`, and their known totals."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from estimata.files.dialect import Dialect
from estimata.files.reader import read_table
from estimata.files.table import Labels, Mask, Source, Table, folded
from estimata.numeric.coded import Coded, Columns, is_worth_coding, of_dense, of_members, stacked
from estimata.numeric.dataset import Array
from estimata.numeric.orthogonal_basis import Basis, orthogonal_basis
from estimata.registry.errors import InputError, first_few, warn
from estimata.samples.known_totals import check_categories, finite_column, heading_for
from estimata.samples.model_formula import CONSTANT, Model, Term, check_size, check_width

SIZE = "N"
# Published totals are rounded, so those of the categories may miss N by a little.
_ROUNDING = 1e-4


class Calibration(NamedTuple):
    """One row for each variable. None is a combination of the others."""

    matrix: Columns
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
    check_width(sum(model.width(term) for term in model.terms))
    cells = [_cells(model, term, len(table)) for term in model.terms]
    columns = [name for names, _ in cells for name in names]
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
    whole = stacked([coded for _, coded in cells] or [of_dense(np.zeros((0, len(table))))])
    if not (kept := _independent(columns, whole.take(np.flatnonzero(used)), given, known.name)):
        raise InputError(f"--calibrate {formula!r} names no variable. For N alone, write 1.")
    names, coded = [columns[at] for at in kept], whole.rows(kept)
    totals = np.array([[given[name]] for name in names])
    _check_scale(names, coded, totals[:, 0], weights, known.name)
    is_sparse = is_worth_coding(len(coded), len(coded.places))
    matrix: Columns = coded if is_sparse else _dense(coded)
    basis = orthogonal_basis(of_members(matrix, used))
    if is_sparse and not basis.keeps_codes(matrix):
        matrix = _dense(coded)
    return Calibration(matrix, totals, basis, f"Calibrated to {formula.strip(' ~')}.", names)


def unreachable(known: Calibration, used: Mask) -> str:
    """Why no weights above 0 give the totals."""
    totals, has_size = known.totals[:, 0], known.names[0] == CONSTANT
    for name, column, total in zip(
        known.names, of_members(known.matrix, used), totals, strict=True
    ):
        low, high = column.min(), column.max()
        if has_size and low < high and not low < total / totals[0] < high:
            return (
                f"{name} would have the mean {total / totals[0]:.6g}, but its values lie between "
                f"{low:g} and {high:g}"
            )
        if low >= 0 >= total:
            return f"{name} has the total {total:g}, which would take weights of 0 or less"
    return "the sample lacks a combination of categories or values that they need together"


def _cells(model: Model, term: Term, rows: int) -> tuple[list[str], Coded]:
    """A column for each cell of the term's categories, so that the file may leave out any one."""
    choices, places, entries = [], np.zeros(rows, np.intp), np.ones(rows)
    for text in term:
        values, name = model.factor(text), model.column_of(text)
        if isinstance(values, Labels):
            choices.append([f"{name}={label}" for label in values.names])
            places = places * len(values.names) + np.maximum(values.codes, 0)
            entries *= values.codes >= 0
        else:
            choices.append([name])
            entries *= np.nan_to_num(values)
    names = [":".join(cell) or CONSTANT for cell in itertools.product(*choices)]
    return names, Coded(places[None], entries[None], len(names))


def _dense(coded: Coded) -> Array:
    check_size(len(coded), coded.members)
    return coded.dense()


def _independent(columns: list[str], coded: Coded, given: dict[str, float], file: str) -> list[int]:
    """The columns that span the model. Each other one must follow from them, with its total."""
    order = sorted(range(len(columns)), key=lambda at: columns[at] not in given)
    names, coded = [columns[at] for at in order], coded.rows(order)
    if (upper := coded.triangle()) is None:
        upper = np.asarray(np.linalg.qr(_dense(coded).T, mode="r"))
    kept: list[int] = []
    found = np.zeros((len(names), len(upper)))
    for at, name in enumerate(names):
        directions = found[: len(kept), : at + 1].T
        rest = own = upper[: at + 1, at]
        for _ in range(2):  # the second pass removes what rounding left
            rest = rest - directions @ (directions.T @ rest)
        if np.linalg.norm(rest) > 1e-11 * np.linalg.norm(own):
            if name not in given:
                shown = SIZE if name == CONSTANT else name
                raise InputError(f"{file} has no column {shown!r}. Add that total.")
            found[len(kept), : at + 1] = rest / np.linalg.norm(rest)
            kept.append(at)
        elif name in given:
            shares = np.linalg.solve(directions.T @ upper[: at + 1, kept], directions.T @ own)
            _check_total(
                name, dict(zip([names[k] for k in kept], shares, strict=True)), given, file
            )
    return [order[at] for at in kept]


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


def _check_scale(names: list[str], coded: Coded, totals: Array, weights: Array, file: str) -> None:
    """Means or shares in place of totals would give weights of any sign."""
    size = totals[0] if names[0] == CONSTANT else weights.sum()
    if size <= 0:
        raise InputError(f"{file}: {SIZE} is {size:g}. Give the size of the population.")
    estimates = coded.scaled(weights).sums()[:, 0] * size / weights.sum()
    signed = {*coded.places[coded.entries < 0].tolist()}
    for at, (name, estimate, total) in enumerate(zip(names, estimates, totals, strict=True)):
        if at not in signed and not estimate / 10 < total < estimate * 10:
            warn(
                f"{file}: {name} is {total:.6g}, and the sample estimates {estimate:.6g}. The file "
                "must hold totals, not means or shares."
            )
