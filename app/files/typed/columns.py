"""A table from columns that have types. No value passes through text or a narrower type."""

from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimata.files.table import Table, as_text
from estimata.registry.errors import InputError


class Column(NamedTuple):
    """One that cannot be used has a `fault` in place of values, and is refused only on use."""

    name: str
    values: Any = None
    labels: Mapping[Any, str] = {}
    fault: str = ""


def distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Two codes with one label stay two categories."""
    counts = Counter(text.strip() for text in labels.values())
    return {
        code: text.strip() + f" ({as_text(code)})" * (counts[text.strip()] > 1)
        for code, text in labels.items()
    }


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    if named := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(named)
    return typed_table([Column(str(head), own) for head, own in frame.items()], name, frame.index)


def typed_table(
    columns: Sequence[Column], name: str, index: "pd.Index[Any] | None" = None
) -> Table:
    """Without an index the rows count from 1, as the programs that write such files do."""
    if index is None:
        index = pd.RangeIndex(
            1, 1 + max((len(c.values) for c in columns if not c.fault), default=0)
        )
    if not (len(index) and columns):
        raise InputError(f"{name} has no rows.")
    values = [
        _with_one_gap(pd.Series(np.nan, index) if own.fault else _indexed(own.values, index))
        for own in columns
    ]
    table = Table(
        name,
        [own.name.strip() for own in columns],
        values,
        stored={
            at: found for at, own in enumerate(values) if (found := _among_texts(own)) is not None
        },
        value_labels={at: distinct(own.labels) for at, own in enumerate(columns) if own.labels},
        faults={at: own.fault for at, own in enumerate(columns) if own.fault},
    )
    # In a single column, an empty row is a missing value.
    blank = np.full(len(index), len(values) > 1 and not table.faults)
    for own in values:
        if blank.any():
            blank &= own.isna().to_numpy()
    return table.with_rows(~blank)


def _indexed(values: Any, index: "pd.Index[Any]") -> "pd.Series[Any]":
    if isinstance(values, pd.Series) and values.index.is_(index):
        return values
    return pd.Series(values, copy=False).set_axis(index)


def _with_one_gap(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Some types of float tell NaN from missing."""
    if pd.api.types.is_float_dtype(column) and not isinstance(column.dtype, np.dtype):
        plain = getattr(column.dtype, "numpy_dtype", np.dtype(float))
        column = pd.Series(column.to_numpy(plain, na_value=np.nan), column.index)
    return column.astype(np.float32) if column.dtype == np.float16 else column


def _among_texts(column: "pd.Series[Any]") -> np.ndarray | None:
    """The numbers of a column that has texts too."""
    if column.dtype != object or pd.api.types.infer_dtype(column) not in ("mixed", "mixed-integer"):
        return None
    is_number = (isinstance(cell, int | float | np.number | Decimal) for cell in column)
    return np.array([c if own else np.nan for c, own in zip(column, is_number, strict=True)], float)
