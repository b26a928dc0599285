"""Workbooks, old and new: which sheet is read, merged and hidden cells, and damaged files."""

import io
import tracemalloc
from datetime import datetime

import openpyxl
import pytest
import xlsxwriter
import xlwt

import stressgrid
from stressgrid.base.arrow import as_text
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Input
from stressgrid.reading.headers import header_score
from stressgrid.reading.schema import SCHEMAS
from stressgrid.reading.workbooks.workbook import raw_rows, read_sheet
from stressgrid.report.readings import reading_notes
from support import problems

HEADER = ["account", "contract_id", "quantity"]
TABLE = [HEADER, ["A", "F", 1], ["B", "G", 2]]
AS_READ = [HEADER, ["A", "F", "1"], ["B", "G", "2"]]
COVER = [["Positions at the close"], ["Account", "All"]]


def saved(book):
    sink = io.BytesIO()
    book.save(sink)
    return sink.getvalue()


def xlsx(sheets, merged=(), hidden_rows=(), hidden_sheets=(), number_format=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden_sheets else "visible"
        for row in rows:
            sheet.append(row)
    if number_format:
        sheet["C2"].number_format = number_format
    for cells in merged:
        sheet.merge_cells(cells)
    for row in hidden_rows:
        sheet.row_dimensions[row].hidden = True
    return saved(book)


def xls(sheets, merged=(), hidden_rows=(), hidden_sheets=(), number_format=None):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title, cell_overwrite_ok=True)
        sheet.visibility = int(title in hidden_sheets)
        for row, values in enumerate(rows):
            for column, value in enumerate(values):
                if value == "#N/A":
                    sheet.row(row).set_cell_error(column, 0x2A)
                else:
                    sheet.write(row, column, value)
    if number_format:
        sheet.write(1, 2, rows[1][2], xlwt.easyxf(num_format_str=number_format))
    for cells in merged:
        left, top, right, bottom = openpyxl.utils.range_boundaries(cells)
        sheet.merge(top - 1, bottom - 1, left - 1, right - 1)
    for row in hidden_rows:
        sheet.row(row - 1).hidden = True
    return saved(book)


@pytest.fixture(params=[xlsx, xls])
def write(request):
    return request.param


def read(data, title=None):
    """The header and the rows as text, and what was found on the way."""
    findings = Findings()
    sheet = read_sheet("p.xls", data, title, header_score(SCHEMAS["positions"], Input()), findings)
    columns = [as_text(column).to_pylist() for column in sheet.columns]
    return [sheet.headers, *map(list, zip(*columns, strict=True))], findings


@pytest.mark.parametrize(
    ("value", "number_format", "text"),
    [
        (0.045, "0.0%", "4.5%"),
        (4.5, '0.0"%"', "4.5"),
        (4.5, "0.00[$%-1C09]", "4.5"),
        (7, "0000", "0007"),
        (datetime(2026, 3, 19), "dd/mm/yyyy", "2026-03-19"),
        ("#N/A", None, "#N/A"),
    ],
)
def test_a_cell_reads_as_it_is_shown(write, value, number_format, text):
    rows, _ = read(write({"S": [HEADER, ["A", "F", value]]}, number_format=number_format))
    assert rows[1] == ["A", "F", text]


def test_raw_rows_keep_their_places(write):
    data = write({"S": [["Report"], [], [None, "F"]]})
    assert raw_rows("r.xls", data) == [["Report", None], [None, None], [None, "F"]]


def test_the_table_is_found_behind_a_cover_and_the_choice_is_recorded(write):
    rows, findings = read(write({"Cover": COVER, "Data": TABLE, "Empty": []}))
    assert rows == AS_READ
    assert findings.warnings == []
    (note,) = reading_notes({file: vars(reading) for file, reading in findings.readings.items()})
    assert "sheet Data; other sheets ignored: Cover, Empty" in note


def test_two_sheets_that_fit_alike_are_refused_though_one_is_hidden(write):
    (problem,) = problems(read, write({"House": TABLE, "Clients": TABLE}, hidden_sheets=["Clients"]))
    assert "House, Clients could each be the table" in problem.cause


@pytest.mark.parametrize(("title", "other"), [(None, [HEADER[:2], ["C", "F"]]), ("positions", TABLE)])
def test_another_sheet_that_could_be_the_table_is_warned_of(write, title, other):
    rows, findings = read(write({"More": other, "positions": TABLE}), title)
    assert rows == AS_READ
    assert findings.warnings == [
        "p.xls: sheet 'positions' is read and not 'More', which could also be the table; any rows there are left out, "
        "so keep the whole table on one sheet and remove the others"
    ]


def test_hidden_rows_and_sheets_are_read_with_a_warning(write):
    rows, findings = read(write({"Cover": COVER, "Data": TABLE}, hidden_rows=[3], hidden_sheets=["Data"]))
    assert rows == AS_READ
    assert "sheet 'Data' is hidden" in findings.warnings[0]
    assert "hidden rows are read like any other: 3;" in findings.warnings[1]


@pytest.mark.parametrize(
    ("cells", "merged"),
    [
        ([["Quantity"], *TABLE], ["A1:C1"]),
        ([HEADER, [], *TABLE[1:]], ["A1:A2", "B1:B2", "C1:C2"]),
        ([["account", "Holding"], [None, *HEADER[1:]], *TABLE[1:]], ["A1:A2", "B1:C1"]),
        ([HEADER, TABLE[1], [], TABLE[2]], ["A2:A3", "B2:B3", "C2:C3"]),
        (TABLE, ["C1:D1", "C2:D2", "C3:D3"]),
        (TABLE, ["A3:A900"]),
    ],
    ids=["title", "tall header", "two-row header", "tall record", "wide column", "past the end"],
)
def test_merging_for_layout_adds_no_header_and_no_position(write, cells, merged):
    rows, findings = read(write({"S": cells}, merged=merged))
    assert rows == AS_READ
    assert findings.warnings == []


def test_a_value_under_a_merged_cell_is_refused():
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A2:A3", "A")
        for row, values in enumerate(TABLE):
            sheet.write_row(row, 0, values)
    (problem,) = problems(read, sink.getvalue())
    assert (problem.row, problem.column, problem.value) == (3, "A", "B")


@pytest.mark.parametrize(("result", "text"), [(0, "=5+5"), (10, "10")])
def test_the_zero_stored_for_an_uncalculated_formula_is_not_a_quantity(result, text):
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink) as book:
        sheet = book.add_worksheet()
        for row, values in enumerate([HEADER, ["A", "F"], ["B", "F", 0]]):
            sheet.write_row(row, 0, values)
        sheet.write_formula("C2", "=5+5", value=result)
    assert read(sink.getvalue())[0][1:] == [["A", "F", text], ["B", "F", "0"]]


@pytest.fixture
def day(tmp_path):
    folder = tmp_path / "day"
    folder.mkdir()
    (folder / "settings.toml").write_text("valuation_date = 2026-02-10\n")
    (folder / "instruments.csv").write_text(
        "contract_id,kind,underlying,expiry,contract_size,price,csg,imr\n"
        "F,future,U,2026-03-19,10,100,U,100\n"
        "G,future,V,2026-03-19,10,100,V,100\n"
    )
    return folder


def test_a_merged_account_holds_every_row_of_its_range(write, day, tmp_path):
    data = write({"S": [HEADER, ["A", "F", 1], [None, "G", 2]]}, merged=["A2:A3"])
    (day / f"positions.{write.__name__}").write_bytes(data)
    run = stressgrid.run(day, out=tmp_path / "run")
    # Three contracts at an IMR of R100, with no offset between their groups.
    assert run.accounts[["account", "jspan"]].to_numpy().tolist() == [["A", 300]]


@pytest.mark.parametrize("quantity", [10, "1 000"])
def test_a_merged_quantity_is_warned_of(write, day, tmp_path, quantity):
    data = write({"S": [HEADER, ["A", "F", quantity], ["A", "G"]]}, merged=["C2:C3"])
    (day / f"positions.{write.__name__}").write_bytes(data)
    warnings = stressgrid.run(day, out=tmp_path / "run").summary["warnings"]
    assert any(f"C2:C3 (quantity {quantity})" in warning for warning in warnings)


def test_formatted_blanks_in_the_far_corners_take_no_memory():
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink) as book:
        sheet = book.add_worksheet()
        for row, values in enumerate(TABLE):
            sheet.write_row(row, 0, values)
        for corner in ("XFD1", "A1048576"):
            sheet.write_blank(corner, None, book.add_format({"bold": True}))
    read(xlsx({"S": TABLE}))  # so that imports are not counted
    tracemalloc.start()
    try:
        rows, _ = read(sink.getvalue())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert rows == AS_READ
    assert peak < 2_000_000


@pytest.mark.parametrize("share", [0.01, 0.3, 0.6, 0.9])
def test_a_workbook_that_is_cut_off_is_named(write, share):
    data = write({"S": [HEADER, *([f"A{row}", "F", row] for row in range(300))]})
    (problem,) = problems(read, data[: int(len(data) * share)])
    assert problem.file == "p.xls"
    assert "cut off" in problem.cause


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\r\n<html><table><tr><td>account", "HTML or XML"),
        (b"account,contract_id\nA,F\n", "end in .csv"),
        ("account\tcontract_id\n".encode("utf-16"), "end in .csv"),
        (b"", "empty"),
    ],
)
def test_another_kind_of_file_under_a_workbook_name_is_told_for_what_it_is(data, cause):
    (problem,) = problems(read, data)
    assert cause in problem.cause
