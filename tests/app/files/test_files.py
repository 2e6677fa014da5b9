"""Tables as people save them, and the files that we write."""

import csv
import json
import warnings

import openpyxl
import pandas as pd
import pytest

import estimata

OPTIONS = {"formula": "volume ~ height + cover", "phase": "phase", "area": "district"}


@pytest.fixture
def plots(example):
    table = example("multiphase", "inventory").query("phase > 0").reset_index(drop=True)
    return table.replace({"district": {"east": "007", "north": "Süd", "west": "0"}})


def estimate(data, **options):
    return estimata.estimate("multiphase", data, **OPTIONS | options)


def as_csv(table, **how):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | how)


def as_r(table, **how):
    quoted = table.assign(district='"' + table["district"] + '"').set_axis(
        [f'"{k + 1}"' for k in table.index]
    )
    return as_csv(quoted, index=True, na_rep="NA", quoting=csv.QUOTE_NONE, quotechar="'", **how)


SAVED = {
    "plain": lambda t: as_csv(t).encode(),
    "tabs": lambda t: as_csv(t, sep="\t").encode(),
    "decimal commas": lambda t: as_csv(t, sep=";", decimal=",").encode(),
    "quoted decimal commas": lambda t: as_csv(t, decimal=",").encode(),
    "byte-order mark": lambda t: as_csv(t, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16": lambda t: as_csv(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: as_csv(t).encode("utf-16-le"),
    "code page": lambda t: as_csv(t).encode("cp1252"),
    "title": lambda t: ("Volume, by district\n\n" + as_csv(t)).encode(),
    "separator line": lambda t: ("sep=;\n" + as_csv(t, sep=";")).encode(),
    "empty rows": lambda t: as_csv(t).replace("\n", "\n\n,,,,,,\n  \n", 3).encode(),
    "headers": lambda t: as_csv(t.rename(columns=lambda name: f" {name.title()} ")).encode(),
    "trailing separators": lambda t: (
        as_csv(t).replace("\n", ",\n").replace(",\n", "\n", 1).encode()
    ),
    "write.csv": lambda t: as_r(t).encode(),
    "write.table": lambda t: as_r(t, sep=" ", index_label=False).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_text_file_gives_the_clean_result(plots, how, tmp_path):
    (tmp_path / "plots.csv").write_bytes(SAVED[how](plots))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = estimate(tmp_path / "plots.csv")
    pd.testing.assert_frame_equal(table, estimate(plots))
    assert set(table["area"]) == {"007", "0", "Süd"}
    assert ["cp1252" in str(warning.message) for warning in caught] == [True] * (how == "code page")


def test_excel_and_parquet(plots, tmp_path):
    with pd.ExcelWriter(tmp_path / "plots.xlsx") as book:
        pd.DataFrame({"about": ["our inventory"]}).to_excel(book, sheet_name="notes")
        plots.to_excel(book, sheet_name="plots", startrow=2, startcol=1, index=False, na_rep="NA")
    plots.to_parquet(tmp_path / "plots.parquet")
    for name in ("plots.xlsx", "plots.parquet"):
        pd.testing.assert_frame_equal(estimate(tmp_path / name), estimate(plots))


def test_two_fitting_sheets_need_a_choice(plots, tmp_path):
    with pd.ExcelWriter(tmp_path / "plots.xlsx") as book:
        plots[:200].to_excel(book, sheet_name="old")
        plots.to_excel(book, sheet_name="new")
    with pytest.raises(estimata.EstimataError, match="old, new with --sheet"):
        estimate(tmp_path / "plots.xlsx")
    pd.testing.assert_frame_equal(estimate(tmp_path / "plots.xlsx", sheet="new"), estimate(plots))


def test_na_is_a_label_where_the_file_says_so(plots, tmp_path):
    def areas(text):
        (tmp_path / "plots.csv").write_text(text, encoding="utf-8")
        return set(estimate(tmp_path / "plots.csv")["area"])

    assert "NA" in areas(as_r(plots).replace('"Süd"', '"NA"'))
    assert "NA" not in areas(as_r(plots).replace('"Süd"', "NA"))
    assert "NA" in areas(as_csv(plots).replace("Süd", "NA"))
    with pytest.raises(estimata.EstimataError, match="a label or a missing value"):
        areas(
            as_csv(
                plots.query("phase == 2").replace({"district": {"0": "west", "007": "east"}})
            ).replace("Süd", "NA")
        )


HEAD = "district;phase;height;cover;volume\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "header but no rows"),
        (HEAD + "a;2;1;2;3\n\na;2;1\n", "line 4: 3 field"),
        (HEAD + "a;2;1;2;3\n\n \na;2;1;2;\n", "line 5: volume is missing"),
        (HEAD + "a;2;1;2;1.234\na;2;2;1;987\n", "decimals or thousands.*--decimal"),
        (HEAD + "a;2;1;2;1,234\na;2;2;1;987\n", "decimals or thousands"),
        (HEAD + "a;2;1;2;1,5\na;2;2;1;2.25\n", "not a number like the others"),
        (HEAD + "a;2;1;2;\uff11\na;2;2;1;2\n", "line 2: volume holds"),
        (HEAD.replace("cover", "height") + "a;2;1;2;3\n", "2 columns named 'height'"),
        (
            HEAD.encode() + "äöüß;2;1;2;3\n".encode() + b"\xff;2;1;2;3\n",
            "line 3: a byte that is not UTF-8",
        ),
        (b"PK\x03\x04 broken", "cannot be read as a workbook"),
        (b"PAR1\x15 broken", "cannot be read as Parquet"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(content, message, tmp_path):
    (tmp_path / "plots.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    with pytest.raises(estimata.EstimataError, match=message):
        estimate(tmp_path / "plots.csv")


@pytest.mark.parametrize(("decimal", "mean"), [(",", 1617), (".", 1.617)])
def test_the_decimal_option_settles_it(decimal, mean, tmp_path):
    (tmp_path / "plots.csv").write_text(HEAD + "a;2;1;2;1.234\na;2;2;1;2.000\n")
    assert estimate(tmp_path / "plots.csv", formula="volume ~ 1", decimal=decimal)["estimate"][
        0
    ] == pytest.approx(mean)


def test_output_keeps_numbers_exact_and_labels_as_text(plots, tmp_path):
    plots = plots.replace({"district": {"0": "=1+1"}})
    for suffix in ("csv", "json", "xlsx"):
        table = estimate(plots, out=tmp_path / f"out.{suffix}")
    assert [row["estimate"] for row in json.loads((tmp_path / "out.json").read_text())] == table[
        "estimate"
    ].tolist()
    assert set(pd.read_csv(tmp_path / "out.csv", dtype=str)["area"]) == {"007", "'=1+1", "Süd"}
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {
        ("007", "s"),
        ("=1+1", "s"),
        ("Süd", "s"),
    }


def test_a_failed_write_leaves_the_old_file(plots, tmp_path, monkeypatch):
    def full_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(type(tmp_path), "write_bytes", full_disk)
    with pytest.raises(estimata.EstimataError, match="No space left"):
        estimate(plots, out=tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_input_is_never_overwritten(plots, tmp_path):
    plots.to_csv(tmp_path / "plots.csv")
    with pytest.raises(estimata.EstimataError, match="is an input"):
        estimate(tmp_path / "plots.csv", out=tmp_path / "plots.csv")


def test_the_plot_shows_labels_as_text(plots, tmp_path):
    estimate(plots.replace({"district": {"0": r"$\frac$"}}), plot=tmp_path / "areas.svg")
    assert r"$\frac$" in (tmp_path / "areas.svg").read_text()
