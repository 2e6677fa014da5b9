"""Parquet and Arrow files."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.ipc
import pyarrow.parquet
from pyarrow import types

from estimata.files.typed.columns import Column
from estimata.registry.errors import InputError

_FAULTS = (pyarrow.ArrowException, OSError, ValueError, OverflowError)


def read_arrow(raw: bytes, kind: str, name: str) -> list[Column]:
    source = pyarrow.BufferReader(raw)
    try:
        if kind == "Parquet":
            table = pyarrow.parquet.ParquetFile(source).read()
        else:
            opened = pyarrow.ipc.open_file if kind == "Feather" else pyarrow.ipc.open_stream
            (table := opened(source).read_all()).validate()
            if source.tell() < len(raw) and kind != "Feather":
                raise ValueError("something follows its end")
        return [*_numbering(table), *map(_column, table.column_names, table.columns)]
    except MemoryError:
        raise
    except _FAULTS as error:
        raise InputError(f"{name} cannot be read as {kind}: {error}. Save it again.") from None


def _numbering(table: Any) -> Iterator[Column]:
    """pandas stores a named index of running numbers by its ends alone."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and index["name"] not in (None, *table.column_names):
            numbers = range(index["start"], index["stop"], index["step"])
            yield from [Column(str(index["name"]), numbers)] * (len(numbers) == len(table))


def _whole_numbers(own: Any) -> Any:
    """With gaps they would become floats, which merge large ones."""
    if types.is_integer(own):
        return pd.api.types.pandas_dtype(str(own).title().replace("Ui", "UI"))
    return pd.BooleanDtype() if types.is_boolean(own) else None


def _column(name: str, values: Any) -> Column:
    own = values.type
    if types.is_nested(own):
        return Column(name, fault="holds a list or record in each row")
    try:
        if types.is_binary(own) or types.is_large_binary(own):
            values = values.cast(pyarrow.large_string())
        values.validate(full=True)
        return Column(
            name, values.to_pandas(types_mapper=_whole_numbers if values.null_count else None)
        )
    except MemoryError:
        raise
    except _FAULTS:
        return Column(name, fault=f"has values of the type {own} that are no numbers or text")
