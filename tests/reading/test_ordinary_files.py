"""Files that are sound, though not in the plainest form. Every figure here is synthetic."""

import zipfile
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

from jse_reports import commodity_rows
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Input
from stressgrid.base.storage import locate
from stressgrid.reading.folder import named_sources
from stressgrid.reading.histories.files import read_series
from stressgrid.reading.jse.layouts import read_reports
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.settings_files import read_settings
from stressgrid.reading.whole_table import read_whole

MONDAY = "2026-02-23"
TUESDAY = "2026-02-24"
PRICES = {MONDAY: 100, TUESDAY: 110}


def read(path, **options):
    findings = Findings()
    series = read_series(named_sources(path, "history", None), read_settings([], {"history": options}), findings)
    prices = {name: dict(zip(one.dates.astype(str), one.values, strict=True)) for name, one in series.items()}
    return prices, [*map(str, findings.problems), *findings.warnings]


def text_file(folder, text):
    path = folder / "h.csv"
    path.write_text(text.replace("|", "\n").replace("@1", MONDAY).replace("@2", TUESDAY) + "\n")
    return path


def workbook(folder, sheets, **options):
    with xlsxwriter.Workbook(folder / "h.xlsx", options) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return folder / "h.xlsx"


def column(header, prices=PRICES):
    return [("Date", header), *prices.items()]


def test_serial_dates_count_from_the_workbooks_epoch(tmp_path):
    serial = (date(2026, 2, 23) - date(1904, 1, 1)).days
    rows = column("A", {serial: 100, serial + 1: 110})
    old = xlwt.Workbook()
    old.dates_1904 = True
    sheet = old.add_sheet("S")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            sheet.write(number, place, cell)
    old.save(str(tmp_path / "h.xls"))
    assert read(workbook(tmp_path, {"S": rows}, date_1904=True)) == read(tmp_path / "h.xls") == ({"A": PRICES}, [])


@pytest.mark.parametrize("fault", ["{0},A,1|{0},A,2", "{0},A,oops", "{0},,5"])
@pytest.mark.parametrize(("day", "period"), [("2001-06-11", {"start": MONDAY}), ("2026-02-25", {"end": TUESDAY})])
def test_a_fault_counts_only_within_the_period(tmp_path, fault, day, period):
    path = text_file(tmp_path, "date,ticker,price|@1,A,100|@2,A,110|" + fault.format(day))
    assert read(path, **period) == ({"A": PRICES}, [])
    assert read(path, start="2001-06-11", end="2026-02-25")[1]


def test_the_period_goes_by_each_series_own_dates(tmp_path):
    path = text_file(tmp_path, "Date,A,Date,B|2001-06-11,oops,@1,100|@1,100,@2,110|@2,110,,")
    assert read(path, start=MONDAY) == ({"A": PRICES, "B": PRICES}, [])


@pytest.mark.parametrize(
    ("sheets", "names"),
    [
        ({"Cover": [["Prices"]], "White": column("WM"), "Yellow": column("YM")}, ["WM", "YM"]),
        ({"White": column("Close"), "Yellow": column("Close")}, ["White", "Yellow"]),
        ({"Old": column("A", {MONDAY: 100}), "New": column("A", {TUESDAY: 110})}, ["A"]),
    ],
)
def test_every_sheet_of_prices_is_read(tmp_path, sheets, names):
    assert read(workbook(tmp_path, sheets)) == (dict.fromkeys(names, PRICES), [])


def test_sheets_that_disagree_need_one_to_be_named(tmp_path):
    path = workbook(tmp_path, {"Volumes": column("A", {MONDAY: 5, TUESDAY: 7}), "Prices": column("A")})
    assert "set history.sheet" in read(path)[1][0]
    assert read(path, sheet="prices") == ({"A": PRICES}, [])
    assert "has only 'Volumes', 'Prices'" in read(path, sheet="Closes")[1][0]


@pytest.mark.parametrize("spot", [("99.5", "108.5"), ("9950", "10850")])
def test_a_price_headed_underlying_names_no_series(tmp_path, spot):
    text = "Date,Symbol,Settlement Price,Underlying|@1,A,100,{}|@2,A,110,{}".format(*spot)
    assert read(text_file(tmp_path, text)) == ({"A": PRICES}, [])


def test_numeric_codes_name_series(tmp_path):
    path = text_file(tmp_path, "date,underlying,price|@1,71,100|@1,72,100|@2,71,110|@2,72,110")
    assert read(path) == ({"71": PRICES, "72": PRICES}, [])


@pytest.mark.parametrize(
    "changes",
    [
        {b'<fill><patternFill patternType="none"/></fill>': b"<fill/>"},
        {
            b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
            b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
        },
    ],
)
def test_an_empty_fill_and_strict_open_xml_are_read(tmp_path, changes):
    path = tmp_path / "changed.xlsx"
    with zipfile.ZipFile(workbook(tmp_path, {"S": column("A")})) as plain, zipfile.ZipFile(path, "w") as changed:
        for name in plain.namelist():
            content = plain.read(name)
            for old, new in changes.items():
                content = content.replace(old, new)
            changed.writestr(name, content)
    assert all(new in path.read_bytes() for new in changes.values())
    assert read(path) == ({"A": PRICES}, [])


def test_a_spare_column_at_the_end_of_the_calendar_is_ignored(tmp_path):
    never = pa.array([253_402_300_799_000_000] * 2, pa.timestamp("us", "Africa/Johannesburg"))
    pq.write_table(pa.table({"date": [MONDAY, TUESDAY], "A": [100, 110], "valid_to": never}), tmp_path / "h.parquet")
    assert read(tmp_path / "h.parquet") == ({"A": PRICES}, [])


def test_a_dotted_key_goes_as_deep_as_the_settings():
    keys = {"history.columns.A": "X", "history.columns.AGL.JO": "Y", "input.columns.positions.quantity": "Lots"}
    settings = read_settings([], keys)
    assert settings.history.columns == {"A": "X", "AGL.JO": "Y"}
    assert settings.input.columns == {"positions": {"quantity": "Lots"}}


def holdings(folder, last_row):
    findings = Findings()
    path = text_file(folder, f"account,security,quantity|A1,AAA,50|{last_row}")
    return read_whole(named_sources(path, "holdings", None), DAY_TABLES["holdings"], Input(), findings), findings


@pytest.mark.parametrize("note", ['"Holdings may change, and this is not advice."', "Source: the custodian"])
def test_a_footer_is_left_out_with_a_warning(tmp_path, note):
    table, findings = holdings(tmp_path, note)
    assert table["quantity"].tolist() == [50]
    assert not findings.problems
    assert ["row 3" in warning and "footer" in warning for warning in findings.warnings] == [True]


@pytest.mark.parametrize("record", ["A2", "Big Bank House Account", "Source: the custodian,,5"])
def test_an_incomplete_record_is_no_footer(tmp_path, record):
    assert holdings(tmp_path, record)[1].problems


def report(folder, expiry):
    findings = Findings()
    rows = commodity_rows({"WHEAT": [("2024-12-19", 6000, 10, 18), (expiry, 6100, 10, 18)]}, date(2024, 3, 4))
    path = workbook(folder, {"Cover": [["Synthetic prices"]], "Report": rows})
    return read_reports([locate(path, None)], findings)[0], findings


def test_a_report_is_found_behind_a_cover_sheet(tmp_path):
    found, findings = report(tmp_path, "09/05/2024")
    assert [contract.expiry for contract in found.contracts] == [date(2024, 12, 19), date(2024, 5, 9)]
    assert not findings.problems


def test_an_expiry_that_could_have_its_month_first_is_refused(tmp_path):
    assert "either way" in str(report(tmp_path, "5/9/2024")[1].problems[0])
