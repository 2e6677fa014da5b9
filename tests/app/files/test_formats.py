"""The formats of the field, and cells that could be misread."""

import bz2
import csv
import gzip
import lzma
import os
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import estimata
from estimata import EstimataError, EstimataWarning
from estimata.files import numbers, text
from estimata.files.dialect import Dialect
from estimata.files.reader import read_table

SAMPLE = pd.DataFrame({"zone": [1.0, 1, 1, 2, 2, 2], "y": [3.0, 5, 10, 2, 4, 99], "w": 4.0})
PLAIN = "zone,y,w\nhill,3,4\nhill,5,4\nhill,10,4\nvale,2,4\nvale,4,4\n"


def means(data, **options):
    table = estimata.estimate("survey", data, response="y", domain="zone", weights="w", **options)
    return dict(zip(table["domain"], table["estimate"].round(9), strict=True))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "data"

    return save


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text(saved, pack):
    assert means(saved(pack(PLAIN.encode()))) == {"hill": 6, "vale": 3}
    with pytest.raises(EstimataError, match="damaged"):
        means(saved(pack(PLAIN.encode())[:-9]))


def test_a_zip_archive_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.writestr("a.csv", PLAIN)
    assert means(path) == {"hill": 6, "vale": 3}
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", PLAIN)
    with pytest.raises(EstimataError, match="zip archive of 2 files"):
        means(path)


@pytest.mark.filterwarnings("ignore:1 incomplete")
def test_value_labels_and_missing_codes(tmp_path):
    labels = {"variable_value_labels": {"zone": {1: "hill", 2: "vale"}}}
    spss, stata, sas = (str(tmp_path / name) for name in "abc")
    pyreadstat.write_sav(SAMPLE, spss, missing_ranges={"y": [99]}, **labels)
    lettered = SAMPLE.assign(y=SAMPLE["y"].astype(object).where(SAMPLE["y"] < 99, "a"))
    pyreadstat.write_dta(lettered, stata, missing_user_values={"y": ["a"]}, **labels)
    pyreadstat.write_xport(SAMPLE, sas)
    for path in (spss, stata):
        assert means(path, drop_incomplete=True) == {"hill": 6, "vale": 3}
    assert means(sas, drop_incomplete=True, missing="y=99") == {"1": 6, "2": 3}


@pytest.mark.parametrize("suffix", ["rds", "rda"])
@pytest.mark.filterwarnings("ignore:1 incomplete")
def test_r_files_with_factors_value_labels_and_missing_codes(root, suffix):
    """Saved by R 4.2, with y = 1, 3, 5 and the missing code 99, in the classes of haven."""
    path = root / f"tests/app/files/inputs/packages/labelled.{suffix}"
    options = {"response": "y", "domain": ["region", "sex"], "drop_incomplete": True}
    table = estimata.estimate("survey", path, **options)
    assert table[["domain", "estimate"]].values.tolist() == [["north / f", 2], ["south / m", 5]]


def test_a_single_precision_label_gains_no_digits(tmp_path):
    SAMPLE[:5].assign(zone=np.float32(1.1)).to_stata(tmp_path / "a.dta", write_index=False)
    assert [*means(tmp_path / "a.dta")] == ["1.1"]


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n\xe2\xe3", "a PDF file"),
        (b"SQLite format 3\0", "an SQLite database"),
        (bytes(range(256)) * 4, "a binary file"),
    ],
)
def test_other_binary_files_are_named(saved, content, kind):
    with pytest.raises(EstimataError, match=f"is {kind}"):
        means(saved(content))


def test_row_names_and_notes_with_line_breaks(saved):
    head, *rows = PLAIN.replace(",", " ").splitlines()
    named = "\n".join([head, *(f'"plot {chr(97 + k)}" {row}' for k, row in enumerate(rows))])
    assert means(saved(named)) == {"hill": 6, "vale": 3}
    noted = PLAIN.replace("\n", ',"wet,\nsteep"\n')
    assert means(saved(noted)) == {"hill": 6, "vale": 3}
    with pytest.raises(EstimataError, match="line 11: y holds 'x'"):
        means(saved(noted.replace("vale,4", "vale,x")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            PLAIN.replace("\nhill,5", '\n",5').replace("\nhill,10", '\n",10'),
            "line 3: a quote is not",
        ),
        (PLAIN.replace("\nhill,5", "\n\u3003,5"), "line 3: zone holds the ditto mark"),
        ("zone,y,w\nhill,3,4\n,5,4\n,10,4\nvale,2,4\n,4,4\n", "lines 3, 4, 6: .*merged cells"),
        ("zone,y,w\nhill,3 m,4\nhill,5.5 m,4\nhill,4 m,4\n", "lines 2, 3, 4: y holds '3 m'"),
        ("zone,y,w\nhill,-,4\nhill,-,4\nhill,4,4\n", "lines 2, 3: y holds '-'"),
        *(
            ("zone,y,w\nhill,957,4\nhill,3.984,4\nhill,1.200,4.5\n".replace(",", mark), "thousands")
            for mark in ",;\t|"
        ),
    ],
)
def test_a_doubtful_cell_is_refused_with_its_line(saved, content, message):
    with pytest.raises(EstimataError, match=message):
        means(saved(content))


def test_a_bare_na_among_labels_is_never_passed_over(saved):
    plots = saved("phase,area,y\n2,NA,1\n2,NA,2\n1,SE,NA\n2,SE,3\n2,SE,5\n")
    options = {"formula": "y ~ 1", "phase": "phase", "area": "area"}
    with pytest.warns(EstimataWarning, match='lines 2, 3: area holds NA.*in quotes, as "NA"'):
        estimata.estimate("multiphase", plots, **options)
    quoted = saved(plots.read_text().replace("2,NA,", '2,"NA",'))
    assert estimata.estimate("multiphase", quoted, **options)["estimate"].tolist() == [1.5, 4]


def test_merged_cells_stand_for_each_of_their_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(PLAIN.splitlines()):
        book.active.append(row)
    for cells in ("A2:A4", "A5:A6", "C2:C6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "merged.xlsx")
    assert means(tmp_path / "merged.xlsx") == {"hill": 6, "vale": 3}


CELLS = st.one_of(
    st.floats(allow_nan=False).map(repr),
    st.integers(-9999, 9999).map(str),
    st.decimals(-99, 999, places=3).map(str),
    st.sampled_from(["", "NA", "nan", "NAN", "+1", ".5", "1.", "1e3", "0x10", " 2", "1_0", "inf"]),
)


@pytest.mark.filterwarnings("ignore::estimata.EstimataWarning")
@given(st.lists(CELLS, min_size=1, max_size=5), st.sampled_from(",;"))
def test_the_fast_and_the_careful_path_give_the_same_table(tmp_path_factory, cells, separator):
    path = tmp_path_factory.getbasetemp() / "paths.csv"
    path.write_text(
        "".join(f"{'y' if at else 'a'}{separator}{c}\n" for at, c in enumerate(["b", *cells]))
    )

    def read():
        try:
            table = read_table(path, "data", ["a", "b"], Dialect())
            return table.lines.tolist(), repr(table.numbers("b").tolist()), table.is_numeric("b")
        except EstimataError as error:
            return str(error)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_LARGE", 0)
        fast = read()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numbers, "plain", lambda column: None)
        assert read() == fast


def test_modes_and_links_are_kept(tmp_path):
    target, link, twin = (tmp_path / f"{name}.csv" for name in ("target", "link", "twin"))
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    means(SAMPLE, out=link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o600)
    os.link(target, twin)
    means(SAMPLE[:3], out=target)
    assert len(twin.read_text().splitlines()) == 2
    target.chmod(0o444)
    with pytest.raises(EstimataError, match="read-only"):
        means(SAMPLE, out=target)


LABELS = ["a\r=1+1", "<r>a & b</r>", 'x\t"y",\nz', "\u0141\u00f3d\u017a"]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_a_label_stays_one_cell(tmp_path, suffix):
    means(SAMPLE[:4].assign(zone=LABELS), out=(path := tmp_path / f"out.{suffix}"))
    if suffix == "xlsx":
        cells = [c.value.replace("_x000D_", "\r") for c in openpyxl.load_workbook(path).active["B"]]
    else:
        with path.open(newline="", encoding="utf-8") as file:
            cells = [row[1] for row in csv.reader(file, delimiter=",\t"[suffix == "tsv"])]
    assert sorted(cells[1:]) == sorted(LABELS)


def test_redirected_output_is_utf_8(saved, command, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    data = saved(PLAIN.replace("hill", LABELS[3]))
    assert LABELS[3] in command("estimate", "survey", data, "--response", "zone").stdout


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")
def test_a_full_disk_gives_one_line():
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-m", "estimata", "list"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
