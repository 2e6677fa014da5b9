"""R's own files. The library parses them, and only data frames are converted. Nothing is run."""

import io
import warnings
from collections.abc import Iterator
from contextlib import suppress
from threading import RLock
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RData, RObject, RObjectType, parse_data
from rdata.parser._parser import parse_r_object_info
from rdata.parser._xdr import ParserXDR

from estimata.files.dialect import Dialect
from estimata.files.table import as_text
from estimata.files.typed.columns import Column
from estimata.registry.errors import InputError

_NO_INTEGER, _NO_LONG = -(2**31), -(2**63)
_BASE_NAMESPACE = 250
_MARKED = {4: "cp1252", 8: "utf-8"}  # by the flags of a text
_TURN = RLock()  # the filters of warnings are those of the whole process


class _Unusable(Exception):
    """Says what a column holds."""


class _Tolerant(ParserXDR):
    """The library stops at a raw vector or a function of base R, though nobody may need them."""

    file: io.BytesIO

    def parse_R_object(self, *given: Any, **named: Any) -> RObject:
        start, is_code = self.file.tell(), given[2:] or named.get("info_int") is not None
        flags = 0 if is_code else self.parse_int()
        if flags & 255 == _BASE_NAMESPACE:
            return RObject(parse_r_object_info(RObjectType.BASEENV.value), None, None)
        if flags & 255 != RObjectType.RAW.value:
            self.file.seek(start)
            return super().parse_R_object(*given, **named)
        info = parse_r_object_info(flags)
        self.file.read(self.parse_int())
        return RObject(info, None, self.parse_R_object(*given) if info.attributes else None)


def _parsed(raw: bytes) -> RData:
    several = raw.startswith(b"RD")
    if not (body := raw[5 * several :]).startswith(b"X\n"):
        return parse_data(raw, expand_altrep=False, extension=".rda" if several else ".rds")
    parser = _Tolerant(memoryview(body)[2:], expand_altrep=False, altrep_constructor_dict={})
    found = parser.parse_all()
    if parser.file.read(1):
        raise ValueError("something follows its end")
    return found


def read_r(raw: bytes, name: str, dialect: Dialect) -> dict[str, list[Column]]:
    """Each data frame by its name."""
    try:
        with _TURN, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")
            parsed = _parsed(raw)
        reader, top = _Vectors(parsed.extra.encoding or "utf-8", dialect), parsed.object
        if raw.startswith(b"RD"):
            objects = dict(reader.pairs(top))
        elif top.info.type is RObjectType.VEC and not reader.is_frame(top):
            objects = dict(zip(reader.texts(top, "names"), top.value, strict=False))
        else:
            objects = {"": top}
        tables = {k: reader.columns(own) for k, own in objects.items() if reader.is_frame(own)}
    except MemoryError:
        raise
    except Exception as error:  # the library lets any fault of a damaged file through
        reason = (
            str(error)[:200] if isinstance(error, NotImplementedError) else "it is cut or damaged"
        )
        raise InputError(
            f"{name} cannot be read as an R file: {reason}. Save the data frame alone, with "
            "saveRDS or write.csv."
        ) from None
    if not tables:
        raise InputError(f"{name} holds no data frame. Save one, with saveRDS or write.csv.")
    return tables


class _Vectors:
    """`native` is the encoding of the session that saved the file."""

    def __init__(self, native: str, dialect: Dialect) -> None:
        self._native, self._dialect = native, dialect

    def pairs(self, chain: RObject | None) -> Iterator[tuple[str, RObject]]:
        while chain is not None and chain.info.type is RObjectType.LIST:
            tag = chain.tag and (chain.tag.referenced_object or chain.tag)
            yield (self._text(tag.value, strictly=False) or "" if tag else ""), chain.value[0]
            chain = chain.value[1]

    def _attributes(self, own: RObject) -> dict[str, RObject]:
        return dict(
            self.pairs(own.value[2] if own.info.type is RObjectType.ALTREP else own.attributes)
        )

    def texts(self, own: RObject, attribute: str) -> list[str]:
        found = self._attributes(own).get(attribute)
        values = () if found is None else self._values(found, strictly=False)
        return ["NA" if text is None else str(text) for text in values]

    def is_frame(self, own: RObject) -> bool:
        return "data.frame" in self.texts(own, "class")

    def _text(self, own: RObject, *, strictly: bool) -> str | None:
        if own.value is None or own.value.isascii():
            return None if own.value is None else str(own.value.decode())
        marked = [codec for flag, codec in _MARKED.items() if own.info.gp & flag]
        if not marked and self._dialect.encoding:
            self._dialect.use("encoding")
        for codec in marked or [self._dialect.encoding or self._native, "utf-8"]:
            with suppress(UnicodeError, LookupError):
                return str(own.value.decode(codec))
        if strictly:
            raise _Unusable("has text in an encoding that the file does not name (give --encoding)")
        return str(own.value.decode(errors="replace"))

    def _values(self, own: RObject, *, strictly: bool = True) -> Any:
        """Whole numbers and truth values are nullable arrays."""
        match own.info.type:
            case RObjectType.REAL:
                return np.asarray(own.value, float)
            case RObjectType.INT | RObjectType.LGL:
                values, gaps = np.ma.getdata(own.value), np.ma.getmaskarray(own.value)
                if own.info.type is RObjectType.LGL:
                    return pd.arrays.BooleanArray(values.astype(bool), gaps)
                return pd.arrays.IntegerArray(
                    values.astype(np.int64), gaps | (values == _NO_INTEGER)
                )
            case RObjectType.STR:
                return np.array([self._text(each, strictly=strictly) for each in own.value], object)
            case RObjectType.VEC:
                return own.value
            case RObjectType.ALTREP:
                return self._deferred(own, strictly=strictly)
        raise _Unusable("holds neither numbers nor text")

    def _deferred(self, own: RObject, *, strictly: bool) -> Any:
        """A vector that R stores as the way to make it."""
        about, state, _ = own.value
        symbol = about.value[0].referenced_object or about.value[0]
        kind = symbol.value.value.decode()
        if kind in ("compact_intseq", "compact_realseq"):
            count, start, step = state.value
            return (start + step * np.arange(int(count))).astype(
                np.int64 if "int" in kind else float
            )
        if not kind.startswith(("wrap_", "deferred_string")):
            raise _Unusable(f"is a vector of the kind {kind}, whose values are not in the file")
        values = self._values(state.value[0], strictly=strictly)
        if kind != "deferred_string":
            return values
        return np.array(
            [None if pd.isna(v) else as_text(float(f"{v:.15g}")) for v in values], object
        )

    def columns(self, frame: RObject) -> list[Column]:
        found = []
        for name, own in zip(self.texts(frame, "names"), self._values(frame), strict=True):
            try:
                found.append(self._column(name, own))
            except _Unusable as fault:
                found.append(Column(name, fault=str(fault)))
        if len({len(own.values) for own in found if not own.fault}) > 1:
            raise ValueError("columns of unequal length")
        return found

    def _column(self, name: str, own: RObject) -> Column:
        about, classes, values = self._attributes(own), self.texts(own, "class"), self._values(own)
        if isinstance(values, list) or (
            "dim" in about and np.prod(self._values(about["dim"])[1:].tolist()) > 1
        ):
            raise _Unusable("holds a list, a matrix or a table")
        if "factor" in classes:
            levels = self._values(about["levels"])
            codes, names = pd.factorize(np.array([None, *levels], object))
            places = codes[pd.array(values).to_numpy(np.intp, na_value=0)]
            return Column(name, pd.Categorical.from_codes(places, pd.Index(names, dtype=object)))
        if "integer64" in classes:
            whole = values.view(np.int64)
            return Column(name, pd.arrays.IntegerArray(whole, whole == _NO_LONG))
        if "Date" in classes or "POSIXct" in classes:
            return Column(name, _times(values, "Date" in classes, *self.texts(own, "tzone")[:1]))
        column = pd.Series(_quiet(values) if values.dtype == float else values)
        if "na_values" in about:
            column = column.mask(column.isin(list(self._values(about["na_values"]))))
        if "na_range" in about:
            column = column.mask(column.between(*self._values(about["na_range"])).fillna(False))
        if (codes_of := about.get("labels")) is None:
            return Column(name, column)
        labels = zip(self._values(codes_of), self.texts(codes_of, "names"), strict=False)
        return Column(name, column, {code: text for code, text in labels if not pd.isna(code)})


def _quiet(values: Any) -> Any:
    """R's NA is a NaN on which NumPy's arithmetic warns."""
    return np.where(np.isnan(values), np.nan, values)


def _times(values: Any, are_days: bool, zone: str = "") -> "pd.Series[Any]":
    seconds = _quiet(pd.Series(values).to_numpy(float, na_value=np.nan))
    seconds = np.floor(seconds) * 86_400 if are_days else seconds
    if (np.abs(seconds) > 1e12).any():
        raise _Unusable("has dates beyond any calendar")
    ticks = np.where(np.isnan(seconds), _NO_LONG, np.round(np.nan_to_num(seconds) * 1e6))
    times: pd.Series[Any] = pd.Series(ticks.astype(np.int64).view("datetime64[us]"))
    with suppress(LookupError, ValueError):  # without a known zone, as in Greenwich
        times = times.dt.tz_localize("UTC").dt.tz_convert(zone or "UTC").dt.tz_localize(None)
    return times
