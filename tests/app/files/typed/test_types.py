"""Each format's kinds of column, in files made by that format's own writer."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
import xlsxwriter

import estimata
from estimata.files.dialect import Dialect
from estimata.files.reader import read_table

WRITTEN, FAULTS = (Path(__file__).with_name(name) for name in ("written", "faults"))
NAN = np.nan
DAYS = [datetime.date(2024, 3, 1), None, datetime.date(2024, 9, 1)]
SHOWN_DAYS = ["2024-03-01", None, "2024-09-01"]
LARGE = ["9007199254740993", None, "9007199254740992"]


def holds(source, name, expected, **said):
    """A decimal comma is declared, which would show any value that passed through text."""
    table = read_table(source, "data", [name], Dialect(decimal=",", **said))
    if isinstance(expected, str):
        with pytest.raises(estimata.EstimataError, match=expected):
            table.numbers(name)
    elif isinstance(expected[0], str):
        codes, names = table.labels(name)
        assert [names[code] if code >= 0 else None for code in codes] == expected
    else:
        np.testing.assert_array_equal(table.numbers(name), expected)


OF_R = {
    **dict.fromkeys(("double", "nan", "tagged", "ranged", "scaled"), (1.25, NAN, 3)),
    **dict.fromkeys(("whole", "declared"), (1, NAN, 3)),
    **{name: ["a", None, "é"] for name in ("text", "latin")},
    **{name: ["b", None, "a"] for name in ("factor", "na_level")},
    **{name: ["left", None, "right"] for name in ("labelled", "labelled_text")},
    **dict.fromkeys(("matrix", "list", "inner"), "a list, a matrix or a table"),
    **dict.fromkeys(("raw", "complex"), "neither numbers nor text"),
    "truth": [1, NAN, 0],
    "descending": [3, 2, 1],
    "sorted": [1, 2, 3],
    "deferred": ["10", None, "30"],
    "deferred_double": ["1.5", None, "3"],
    "long": LARGE,
    "small_long": [-5, NAN, 7],
    "day": SHOWN_DAYS,
    "time": ["2024-03-01 23:30:00", None, "2024-09-01"],
    "one_label": ["other (1)", None, "other (2)"],
    "twice": "2 columns named",
}


@pytest.mark.parametrize("file", ["kinds.rds", "kinds-2.rds", "kinds.rda"])
@pytest.mark.parametrize("name", OF_R)
def test_r(file, name):
    holds(WRITTEN / file, name, OF_R[name])


OF_ARROW = {
    "nan": (pa.array([1.25, NAN, None]), [1.25, NAN, NAN]),
    "nan_label": (pa.array([1.5, NAN, 3]), ["1.5", None, "3"]),
    "decimal": (pa.array([Decimal("1.250"), None, Decimal("3.001")]), [1.25, NAN, 3.001]),
    "decimal_label": (pa.array([Decimal("100.0"), None, Decimal("3.5")]), ["100", None, "3.5"]),
    "long": (pa.array([2**53 + 1, None, 2**53]), LARGE),
    "unsigned": (pa.array([2**64 - 1, None, 1], pa.uint64()), [str(2**64 - 1), None, "1"]),
    "single": (pa.array([1.1, None, 3], pa.float32()), ["1.1", None, "3"]),
    "truth": (pa.array([True, None, False]), [1, NAN, 0]),
    "coded": (pa.array([1.125, None, 3]).dictionary_encode(), [1.125, NAN, 3]),
    "day": (pa.array(DAYS), SHOWN_DAYS),
    "bytes": (pa.array([b"a", None, b"b"]), ["a", None, "b"]),
    "binary": (pa.array([b"\xff", None, b"b"]), "no numbers or text"),
    "list": (pa.array([[1], None, [2, 3]]), "a list or record"),
    "twice": (pa.array([1, 2, 3]), "2 columns named"),
}


def write_stream(table, path):
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write_table(table)


ARROW_WRITERS = [pyarrow.parquet.write_table, pyarrow.feather.write_feather, write_stream]


@pytest.mark.parametrize("write", ARROW_WRITERS)
@pytest.mark.parametrize("name", OF_ARROW)
def test_arrow(write, name, tmp_path):
    names = [*OF_ARROW, "twice"]
    write(pa.table([OF_ARROW[own][0] for own in names], names), tmp_path / "data")
    holds(tmp_path / "data", name, OF_ARROW[name][1])


@pytest.mark.parametrize(
    ("values", "code", "expected"),
    [
        (np.array([1.5, 99.9, 3], np.float32), "99.9", [1.5, NAN, 3]),
        (pd.array([1.5, 99.9, 3], "Float32"), "99.9", [1.5, NAN, 3]),
        (np.array([2**53 + 1, 2**53, 1]), str(2**53), [LARGE[0], None, "1"]),
        (np.array([1.125, "2,5", "x"], object), "x", [1.125, 2.5, NAN]),
        (np.array([Decimal("1.125"), Decimal("-9.0"), 3], object), "-9", [1.125, NAN, 3]),
    ],
)
def test_a_missing_code_is_compared_in_the_type_of_its_column(values, code, expected):
    holds(pd.DataFrame({"y": values}), "y", expected, missing=[code])


STATISTICAL = pd.DataFrame(
    {
        "real": [1.125, NAN, 3],
        "large": [2.0**53, NAN, 2.0**53 - 1],
        "text": ["a", "", "b"],
        "day": DAYS,
        "coded": [1, NAN, 2],
        "same": [1, NAN, 2],
        "scale": [0, 1, 2],
        "row": [1, 2, 3],
    }
)
LABELS = {
    "coded": {1: "left", 2: "right"},
    "same": {1: "other", 2: "other"},
    "scale": {0: "none", 1: "1", 2: "2"},
}
OF_STATISTICAL = {
    "real": [1.125, NAN, 3],
    "large": ["9007199254740992", None, "9007199254740991"],
    "text": ["a", None, "b"],
    "day": SHOWN_DAYS,
}
OF_LABELLED = {
    "coded": ["left", None, "right"],
    "same": ["other (1)", None, "other (2)"],
    "scale": [0, 1, 2],
}
WRITERS = {
    "dta": lambda frame, path: pyreadstat.write_dta(frame, path, variable_value_labels=LABELS),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, path, variable_value_labels=LABELS),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "xpt5": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_stata_spss_and_sas(kind, tmp_path):
    WRITERS[kind](STATISTICAL, str(tmp_path / "data"))
    for name, expected in (
        OF_STATISTICAL | OF_LABELLED if kind in ("dta", "sav") else OF_STATISTICAL
    ).items():
        holds(tmp_path / "data", name, expected)


def test_declared_missing_values(tmp_path):
    path = str(tmp_path / "data")
    frame = pd.DataFrame({"y": [1.125, 98, 3], "row": [1, 2, 3]})
    pyreadstat.write_sav(frame, path, missing_ranges={"y": [{"lo": 90, "hi": 99}]})
    holds(path, "y", [1.125, NAN, 3])
    tagged = frame.assign(y=np.array([1.125, "a", 3.0], object))
    pyreadstat.write_dta(tagged, path, missing_user_values={"y": ["a"]})
    holds(path, "y", [1.125, NAN, 3])


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(
        path := tmp_path / "data.xlsx", {"default_date_format": "d.m.yy"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["double", "day", "mixed", "pending", "given"])
        for row, cells in enumerate(
            [(1.125, DAYS[0], 1.125), (None, None, "2,5"), (3, DAYS[2], 3)], 1
        ):
            sheet.write_row(row, 0, [*cells, "=1+1"])
            sheet.write_formula(row, 4, f"={row}-1", value=row - 1)
    expected = {"double": [1.125, NAN, 3], "day": SHOWN_DAYS, "mixed": [1.125, 2.5, 3]}
    for name, own in (expected | {"pending": "never calculated", "given": [0, 1, 2]}).items():
        holds(path, name, own)
    book = openpyxl.Workbook()
    for row in (["y"], ["=1+1"], ["=2+2"]):
        book.active.append(row)
    book.save(path)
    with pytest.raises(estimata.EstimataError, match="never calculated"):
        estimata.estimate("survey", path, response="y")


def packed_zip(raw):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", raw)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda raw: pa.compress(raw, "zstd", asbytes=True),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_every_stream_is_read_or_the_file_refused(kind, tmp_path):
    first, second = (PACKERS[kind](text) for text in (b"y\n1\n2\n", b"3\n4\n"))
    (path := tmp_path / "data").write_bytes(first + second)
    holds(path, "y", [1, 2, 3, 4])
    for rest in (second[:-6], b"?" + second[1:]):
        path.write_bytes(first + rest)
        with pytest.raises(estimata.EstimataError, match=f"damaged {kind} file"):
            read_table(path, "data", ["y"], Dialect())


WHOLE = {
    **WRITERS,
    "por": pyreadstat.write_por,
    "old dta": lambda frame, path: frame.drop(columns="day").to_stata(path, version=114),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "xlsx": lambda frame, path: frame.to_excel(Path(path), engine="xlsxwriter"),
    "zip": lambda frame, path: Path(path).write_bytes(packed_zip(frame.to_csv())),
    "rds": lambda _, path: Path(path).write_bytes(
        gzip.decompress((WRITTEN / "kinds.rds").read_bytes())
    ),
    "ods": lambda _, path: Path(path).write_bytes((FAULTS / "d.ods").read_bytes()),
}


@pytest.mark.parametrize("kind", WHOLE)
@pytest.mark.parametrize("share", [0.5, 0.9, 0.97])
def test_a_cut_file_is_refused_by_name(kind, share, tmp_path):
    WHOLE[kind](pd.concat([STATISTICAL] * 100, ignore_index=True), str(path := tmp_path / "data"))
    assert len(read_table(path, "data", ["real"], Dialect())) > 2
    raw = path.read_bytes()
    path.write_bytes(raw[: int(len(raw) * share)])
    with pytest.raises(estimata.EstimataError, match=str(path)):
        read_table(path, "data", ["real"], Dialect())


@pytest.mark.parametrize(
    ("path", "options", "expected"),
    [
        (WRITTEN / "grouped.rds", {}, [4]),
        (WRITTEN / "quotes.txt", {}, [4]),
        (FAULTS / "cp1252.rds", {}, [18.25]),
        (FAULTS / "d.ods", {"domain": "g"}, [2, 20]),
        (FAULTS / "two.xpt", {"sheet": "A"}, [2]),
        (FAULTS / "ages.dta", {"response": "age", "weights": "w"}, [46.556]),
        (
            FAULTS / "code.dta",
            {"response": "income", "weights": "w", "missing": "income=9999999"},
            [46500],
        ),
        (FAULTS / "labelled.rds", {"response": "age", "weights": "w"}, [60]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*incomplete row")
def test_the_means_of_r_survey(path, options, expected):
    table = estimata.estimate("survey", path, **{"response": "y"} | options, drop_incomplete=True)
    assert list(table["estimate"]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "fault"),
    [("two.xpt", "A, B with --sheet"), ("far60.ods", "25,000,000 cells"), ("d.csv.bz2", "damaged")],
)
def test_what_is_refused(name, fault):
    with pytest.raises(estimata.EstimataError, match=fault):
        estimata.estimate("survey", FAULTS / name, response="y")


def test_a_labelled_code_among_numbers_gets_a_warning():
    with pytest.warns(UserWarning, match="labels 'N/A'.*income=9999999"):
        estimata.estimate("survey", FAULTS / "code.dta", response="income")


def test_labelled_codes_have_a_mean_on_request(tmp_path):
    WRITERS["sav"](STATISTICAL.dropna(), path := str(tmp_path / "data"))
    assert estimata.estimate("survey", path, response="I(coded)")["estimate"][0] == 1.5


@pytest.mark.parametrize("terms", ["x + (z - 1)", "x + (0 + z)", "x:(z + 1)", "x * 1"])
def test_a_constant_inside_a_term_is_refused(terms):
    data = pd.DataFrame({"y": [1, 2, 3], "x": [1, 3, 4], "z": [2, 1, 7]})
    with pytest.raises(estimata.EstimataError, match="must stand by itself"):
        estimata.estimate("survey", data, response="y", calibrate=terms, totals=data[:1])
