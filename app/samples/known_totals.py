"""Tables of known means or totals, matched by column name and label, never by position."""

import re
from collections.abc import Sequence

import numpy as np

from estimata.files.table import Labels, Mask, Table, folded
from estimata.numeric.dataset import Array, Index
from estimata.registry.errors import InputError, first_few, warn
from estimata.samples.model_formula import CONSTANT, Model

_ROUNDING = 0.005
_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average")


def is_summary(label: str) -> bool:
    return folded(label).rstrip(":") in _SUMMARY_ROWS


def _bare(name: str) -> str:
    """`stand[T.conifer]`, `stand=conifer`, `stand_conifer` and R's `standconifer` are one name."""
    uncoded = re.sub(r"\[T\.", "[", re.sub(r"\b(?:C|(?:as\.)?factor)\(([^()]*)\)", r"\1", name))
    return ":".join(
        sorted(re.sub(r"[\s\[\]=_`]", "", folded(uncoded)).replace("^", "**").split(":"))
    )


def heading_for(regressor: str, table: Table) -> str | None:
    if table.has(regressor):
        return regressor
    spellings = {_bare(regressor)} | ({"(intercept)"} if regressor == CONSTANT else set())
    found = [head for head in table.header if _bare(head) in spellings]
    if len(found) > 1:
        raise InputError(f"{table.name}: {first_few(found)} all stand for {regressor}. Keep one.")
    return found[0] if found else None


def check_categories(known: Table, model: Model, sampled: Mask, whole: Array | None = None) -> None:
    """A category that has a known value and no sampled unit would be taken for the first one.

    `whole` is what the categories of each row add up to.
    """
    texts = dict.fromkeys(text for term in model.terms for text in term)
    regressors = {_bare(model.column_of(text)) for text in texts}
    for text in texts:
        if isinstance(labels := model.factor(text), Labels):
            name, seen = model.column_of(text), labels.of(sampled)
            _check_headings(known, name, seen, regressors)
            if whole is not None and (text,) in model.terms:
                _check_shares(known, name, seen, whole)


def _check_headings(known: Table, name: str, seen: list[str], regressors: set[str]) -> None:
    own = {_bare(f"{name}={label}") for label in seen} | regressors
    # R's spelling has no mark between name and category, so it counts only beside its like.
    marks = [mark for mark in ("", "_") if any(known.has(name + mark + label) for label in seen)]
    marks += [" ?=", r"\[", r"(?<=\))"]
    start = rf"((c|factor)\()?{re.escape(folded(name))}\)?({'|'.join(marks)})."
    for head in known.header:
        pieces = [] if _bare(head) in own else head.split(":")
        strange = any(re.match(start, folded(p)) and _bare(p) not in own for p in pieces)
        if strange and np.nan_to_num(known.numbers(head)).any():
            raise InputError(
                f"{known.name}: {head} has a known value, but no sampled unit. Merge it with "
                f"another category of {name}, in the data and there; or spell it as in the data: "
                f"{first_few(map(repr, seen))}."
            )


def _check_shares(known: Table, name: str, seen: list[str], whole: Array) -> None:
    headings = [heading_for(f"{name}={label}", known) for label in seen]
    parts = [np.nan_to_num(known.numbers(heading)) for heading in headings if heading]
    excess, slack = sum(parts, -whole) / whole, _ROUNDING * len(parts)
    wanted = (
        "1. Give shares, not percentages or counts" if (whole == 1).all() else "N. Correct them"
    )
    known.refuse(excess > slack, f"the categories of {name} add up to more than {wanted}.")
    if all(headings):
        known.refuse(
            excess < -slack,
            f"the sampled categories of {name} leave a rest, so another has no sampled unit. "
            "Merge it with one of them.",
        )


def check_means(known: Table, heading: str, sampled: Array) -> None:
    """A mean far outside the sample's values is rather a total, or in another unit."""
    low, high, means = np.nanmin(sampled), np.nanmax(sampled), known.numbers(heading)
    if (far := np.abs(means - (low + high) / 2) > high - low).any():
        warn(
            f"{known.where(far)}: the mean of {heading} is {means[far][0]:.6g}, but the plots run "
            f"from {low:.6g} to {high:.6g}. Give means, not totals, and in the plots' unit."
        )


def _check_foot(table: Table, listed: Labels, unsampled: set[str], added: Sequence[str]) -> None:
    """A row of sums is known by its numbers, whatever its label. It has no sampled unit."""
    if not unsampled or not added or len(table) < 3:
        return
    rows = np.array([name in unsampled for name in listed.names])[listed.codes]
    for values in map(table.numbers, added):
        rows &= np.isclose(2 * values, np.nansum(values), rtol=1e-3, atol=0)
    if rows.sum() == 1:
        label, columns = listed.of(rows)[0], " and ".join(added)
        exact = all(
            np.isclose(2 * v[rows], np.nansum(v), 1e-9, 0) for v in map(table.numbers, added)
        )
        fault = f"{label!r} looks like a summary: its {columns} is the sum of the other rows'."
        if (rows[0] or rows[-1]) and (exact or len(table) > 9):
            table.refuse(rows, f"{fault} Remove it, or if it is none, move it to the middle.")
        warn(f"{table.where(rows)}: {fault} If it is one, remove it.")


def keyed_rows(
    table: Table, key: str, observed: Labels, source: Table, added: Sequence[str] = ()
) -> tuple[Labels, Index]:
    """The observed labels recoded over all that the table lists, and the table's row for each.

    `added` are columns of totals.
    """
    listed = table.labels(key, required=True)
    if source.value_labels and set(observed.names).isdisjoint(listed.names):
        coded = source.labels(key, required=True, coded=True)
        observed = coded if set(coded.names) <= set(listed.names) else observed
    table.refuse(listed.codes < 0, f"{key} is missing. Fill it in, or remove the row.")
    repeated = np.bincount(listed.codes)[listed.codes] > 1
    if repeated.any():
        table.refuse(
            repeated,
            f"more than one row for {key} {first_few(map(repr, listed.of(repeated)))}. Keep one.",
        )
    for name in set(listed.names).difference(observed.names):
        if is_summary(name):
            rows = listed.codes == listed.names.index(name)
            table.refuse(rows, f"{name!r} looks like a summary of the other rows. Remove it.")
    _check_foot(table, listed, set(listed.names).difference(observed.names), added)
    position = {name: at for at, name in enumerate(listed.names)}
    if absent := [name for name in observed.names if name not in position]:
        rows = observed.codes == observed.names.index(absent[0])
        raise InputError(
            f"{table.name} has no row for {key} {first_few(map(repr, absent))} (see "
            f"{source.where(rows)}). "
            "Add it, or correct the label; the rows there are "
            f"{first_few(map(repr, listed.names))}."
        )
    recoded = np.array([*(position[name] for name in observed.names), -1], dtype=np.intp)
    return Labels(recoded[observed.codes], listed.names), np.argsort(listed.codes)


def finite_column(table: Table, name: str, key: str | None = None) -> Array:
    values = table.numbers(name)
    if (broken := ~np.isfinite(values)).any():
        whose = (
            f" for {key} {first_few(map(repr, table.labels(key, required=True).of(broken)))}"
            if key
            else ""
        )
        table.refuse(broken, f"{name} is missing or infinite{whose}. Fill it in.")
    return values
