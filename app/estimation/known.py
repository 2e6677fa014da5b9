"""Tables of known means or totals, matched by column name and label, never by position."""

import re

import numpy as np

from estimata.estimation.model import CONSTANT
from estimata.files.table import Labels, Table, folded
from estimata.numeric.dataset import Array, Index
from estimata.registry.errors import InputError, first_few

_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "mean", "average")


def is_summary(label: str) -> bool:
    return folded(label).rstrip(":") in _SUMMARY_ROWS


def _bare(name: str) -> str:
    """`stand[T.conifer]`, `stand=conifer`, `stand_conifer` and R's `standconifer` are one name."""
    uncoded = re.sub(r"\[T\.", "[", re.sub(r"\bC\(([^()]*)\)", r"\1", name))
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


def keyed_rows(table: Table, key: str, observed: Labels, source: Table) -> tuple[Labels, Index]:
    """The observed labels recoded over all that the table lists, and the table's row for each."""
    listed = table.labels(key, required=True)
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
