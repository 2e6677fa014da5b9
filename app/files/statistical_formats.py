"""The files of Stata, SPSS, SAS and R. Their libraries are slow to import, so only on use."""

import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from threading import RLock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimata.files.dialect import Dialect
from estimata.files.table import as_text
from estimata.registry.errors import InputError

READERS = {
    "Stata": "read_dta",
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
ValueLabels = dict[str, Mapping[Any, str]]

_TURN = RLock()  # the filters of warnings are those of the whole process


class Labelled(NamedTuple):
    frame: pd.DataFrame
    labels: ValueLabels


def _distinct(labels: Mapping[Any, str]) -> dict[Any, str]:
    """Two codes with one label stay two categories."""
    counts = Counter(text.strip() for text in labels.values())
    return {
        code: text.strip() + f" ({as_text(code)})" * (counts[text.strip()] > 1)
        for code, text in labels.items()
    }


def read_statistical(raw: bytes, kind: str, name: str, dialect: Dialect) -> Labelled:
    """Declared missing codes become missing. SAS keeps its value labels in a catalogue beside."""
    import pyreadstat

    options: dict[str, Any] = {}
    if dialect.encoding and kind != "SPSS portable":
        dialect.use("encoding")
        options["encoding"] = dialect.encoding
    places = (Path(name).with_suffix(".sas7bcat"), Path(name).with_name("formats.sas7bcat"))
    catalogue = next((path for path in places if kind == "SAS" and path.is_file()), None)
    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)
    try:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "data").write_bytes(raw)
            frame, about = getattr(pyreadstat, READERS[kind])(str(path), **options)
        known = pyreadstat.read_sas7bcat(str(catalogue))[1] if catalogue else about
    except faults as error:
        raise InputError(
            f"{name} cannot be read as a {kind} file: {error}. Save it again, or as CSV."
        ) from None
    labels: ValueLabels = {
        column: _distinct(known.value_labels[key])
        for column, key in about.variable_to_label.items()
        if key in known.value_labels
    }
    # As a double, the single-precision label 1.1 would be 1.100000023841858.
    single = [column for column, own in about.readstat_variable_types.items() if own == "float"]
    return Labelled(frame.astype(dict.fromkeys(single, np.float32)), labels)


def read_r(raw: bytes, name: str) -> dict[str, Labelled]:
    """Each data frame by its name. Nothing in the file is run."""
    import rdata

    labelled: list[tuple[Any, Mapping[Any, str]]] = []

    def with_labels(values: Any, about: Mapping[str, Any]) -> Any:
        values = pd.Series(np.ma.filled(np.ma.asarray(values).astype(object), None))
        absent = values.isin(np.ravel(about.get("na_values", [])))
        if "na_range" in about:
            absent |= pd.to_numeric(values).between(*np.ravel(about["na_range"]))
        found = values.mask(absent).infer_objects()
        if hasattr(codes := about.get("labels", ()), "dims"):
            texts = map(str, codes.coords[codes.dims[0]].values)
            labelled.append(
                (found, _distinct(dict(zip(codes.values.tolist(), texts, strict=True))))
            )
        return found

    def as_table(columns: Any, about: Mapping[str, Any]) -> Labelled:
        labels = {str(k): own for k, v in columns.items() for each, own in labelled if each is v}
        flat = {k: v for k, v in columns.items() if np.ndim(v) == 1 and not isinstance(v, Labelled)}
        plain = {k: v.to_numpy() if hasattr(v, "iloc") else v for k, v in flat.items()}
        frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](plain, about)
        return Labelled(frame, labels)

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": as_table}
    constructors |= dict.fromkeys(("haven_labelled", "haven_labelled_spss"), with_labels)
    several = raw.startswith(b"RD")
    try:
        with _TURN, warnings.catch_warnings():
            # It warns of classes such as tibble, which are data frames too.
            warnings.filterwarnings("ignore", module="rdata")
            parsed = rdata.parser.parse_data(raw, extension=".rda" if several else ".rds")
            found = rdata.conversion.convert(parsed, constructors, default_encoding="utf8")
    except MemoryError:
        raise
    except Exception as error:  # the library lets any fault of a damaged file through
        raise InputError(
            f"{name} cannot be read as an R file: {str(error)[:200]}. Save it with write.csv."
        ) from None
    objects = found if isinstance(found, dict) else {"": found}
    if not (tables := {str(k): v for k, v in objects.items() if isinstance(v, Labelled)}):
        raise InputError(f"{name} holds no data frame. Save one, with saveRDS or write.csv.")
    return tables
