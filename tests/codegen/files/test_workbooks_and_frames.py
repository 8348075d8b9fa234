import re
import zipfile
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from epiforge.codegen.files import workbooks
from epiforge.codegen.files.tables import read_table
from epiforge.errors import EpiforgeWarning, SpecError

SERIES: list[list[Any]] = [["date", "cases"], [date(2024, 1, 30), 1.234], [date(2024, 2, 2), None]]


def workbook(folder: Path, **sheets: list[list[Any]]) -> Path:
    book = openpyxl.Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def test_a_sheet_with_a_title_and_a_cover(tmp_path: Path) -> None:
    table = read_table(workbook(tmp_path, about=[["Made", 2024]], data=[["Cases"], [], *SERIES, [], ["Provisional"]]))
    assert table.times("date").tolist() == [0, 3]
    assert_array_equal(table.numbers("cases", gaps=True), [1.234, np.nan])
    with pytest.raises(SpecError, match=r"t.xlsx\[data\]:5: missing value"):
        table.numbers("cases")


def test_text_whose_point_may_group_thousands(tmp_path: Path) -> None:
    path = workbook(tmp_path, data=[["n"], [676], ["1.361"]])
    for source in path, pd.DataFrame({"n": ["676", "1.361"]}):
        with pytest.warns(EpiforgeWarning, match="the text '1.361' is read with a decimal point"):
            assert read_table(source).numbers("n").tolist() == [676, 1.361]
        assert read_table(source, decimal=",").numbers("n").tolist() == [676, 1361]
        assert read_table(source, decimal=".").numbers("n").tolist() == [676, 1.361]

    # Here another cell shows the mark.
    assert read_table(pd.DataFrame({"n": ["0.5", "1.361"]})).numbers("n").tolist() == [0.5, 1.361]


def test_choosing_a_sheet(tmp_path: Path) -> None:
    path = workbook(tmp_path, north=SERIES, south=[["x"], [1], [2]])
    assert read_table(path, sheet="South").columns == ("x",)
    with pytest.raises(SpecError, match="Set sheet to one of: north, south"):
        read_table(path)
    with pytest.raises(SpecError, match="unknown sheet 'east'"):
        read_table(path, sheet="east")


def test_a_formula_without_a_result_is_no_gap(tmp_path: Path) -> None:
    with pytest.raises(SpecError, match=r":3: .*formula with no saved result"):
        read_table(workbook(tmp_path, s=[["t", "x"], [1, 2], [2, "=B2*2"]])).numbers("x", gaps=True)


def calculated(folder: Path, settings: str, *results: str) -> Path:
    """A workbook with a column of formulas, as a program saves it that has these settings and stores these results."""
    rows = [[k, f"=A{k + 2}*2"] for k in range(len(results))]
    path = workbook(folder, s=[["t", "x"], *rows])
    stored = iter(results)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub(r"<v ?/>|<v></v>", lambda _: next(stored), parts[sheet])
    parts["xl/workbook.xml"] = re.sub(r"<calcPr[^>]*>", f"<calcPr {settings}/>", parts["xl/workbook.xml"])
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


XLSXWRITER = 'calcId="124519" fullCalcOnLoad="1"'


@pytest.mark.parametrize(
    ("settings", "result"),
    [(XLSXWRITER, "<v>0</v>"), ('calcId="124519" calcMode="manual" calcOnSave="0"', "<v>0</v>"), ("", "")],
)
def test_a_placeholder_is_no_result(tmp_path: Path, settings: str, result: str) -> None:
    table = read_table(calculated(tmp_path, settings, result, result))
    assert table.numbers("t").tolist() == [0, 1]
    for read in table.numbers, table.times, table.labels:
        with pytest.raises(SpecError, match=r":2: '=A2\*2' .*formula with no saved result"):
            read("x")


@pytest.mark.parametrize(
    "settings", ['calcId="191029"', 'iterateCount="100" refMode="A1"'], ids=["Excel", "LibreOffice"]
)
def test_a_zero_that_a_spreadsheet_calculated(tmp_path: Path, settings: str) -> None:
    assert read_table(calculated(tmp_path, settings, "<v>0</v>")).numbers("x").tolist() == [0]


def test_results_that_the_writer_supplied(tmp_path: Path) -> None:
    assert read_table(calculated(tmp_path, XLSXWRITER, "<v>4</v>", "<v>2</v>")).numbers("x").tolist() == [4, 2]
    with pytest.warns(EpiforgeWarning, match="may be only a placeholder"):
        assert read_table(calculated(tmp_path, XLSXWRITER, "<v>0</v>", "<v>2</v>")).numbers("x").tolist() == [0, 2]


def test_labels_that_a_spreadsheet_converted(tmp_path: Path) -> None:
    assert read_table(workbook(tmp_path, s=[["patch", "n"], [2, 20], [1, 10]])).vector(["1", "2"]).tolist() == [10, 20]
    with pytest.raises(SpecError, match="spreadsheet may have made it"):
        read_table(workbook(tmp_path, s=[["age", "n"], ["0-4", 1], [date(2024, 5, 9), 2]])).vector(["0-4", "5-9"])


def test_bad_workbooks(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    path = workbook(tmp_path, s=SERIES)
    with monkeypatch.context() as patch, pytest.raises(SpecError, match="unzips to more"):
        patch.setattr(workbooks, "MAX_UNZIPPED_BYTES", 1000)
        read_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(SpecError, match="damaged"):
        read_table(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(SpecError, match="not an xlsx"):
        read_table(path)


def test_a_frame_with_dates() -> None:
    frame = pd.DataFrame({"cases": pd.array([1, None], dtype="Int64")}, index=pd.date_range("2024-01-30", periods=2))
    assert read_table(frame).columns == ("index", "cases")
    table = read_table(frame.to_period("D").rename_axis("date"))
    assert (table.first_date("date"), table.times("date").tolist()) == (date(2024, 1, 30), [0, 1])
    assert_array_equal(table.numbers("cases", gaps=True), [1, np.nan])
    with pytest.raises(SpecError, match="DataFrame:2: missing value"):
        table.numbers("cases")


@pytest.mark.parametrize("labels", [["b", "a"], [2, 1]])
def test_a_frame_as_a_matrix(labels: list[Any]) -> None:
    groups = sorted(map(str, labels))
    labelled = pd.DataFrame([[3, 4], [1, 2]], index=labels, columns=labels[::-1])
    for frame in (labelled, pd.DataFrame([[1, 2], [3, 4]])):
        assert read_table(frame).matrix(groups, groups).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("source", [pd.DataFrame(), [1, 2], None])
def test_what_is_no_table(source: Any) -> None:
    with pytest.raises(SpecError, match="table"):
        read_table(source)
