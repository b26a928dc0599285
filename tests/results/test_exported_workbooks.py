"""A workbook suits a reader, and still suits a script."""

import io
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

import stressgrid
from stressgrid.commands.summary_sheet import summary_table
from stressgrid.report.wording import Fact
from stressgrid.results.table_files import xlsx_bytes
from support import ROOT


@pytest.fixture(scope="module")
def run():
    return stressgrid.open_run(ROOT / "tests" / "stored_runs" / "format-3")


@pytest.fixture(scope="module")
def workbook(run, tmp_path_factory):
    file = tmp_path_factory.mktemp("export") / "run.xlsx"
    stressgrid.export(run, file)
    return file


def sheet_of(table, frame):
    return openpyxl.load_workbook(io.BytesIO(xlsx_bytes({table: frame})))[table]


def test_a_header_shows_words_and_holds_the_name(run, workbook):
    shown = {cell.value: cell.number_format for cell in openpyxl.load_workbook(workbook)["accounts"][1]}
    assert shown["worst_stressed_vm"] == ';;;"Worst stressed VM"'
    for name, sheet in pd.read_excel(workbook, sheet_name=run.tables).items():
        assert list(sheet) == list(run[name])
    compared = stressgrid.compare(run, workbook)
    assert "initial_margin" in compared.summary["figures"]
    assert compared.differences.empty


def test_headers_stay_within_excels_limit_on_formats():
    names = [*(f"word{number}" for number in range(300)), "worst_stressed_vm"]
    formats = [cell.number_format for cell in sheet_of("wide", pd.DataFrame(columns=names))[1]]
    assert len(set(formats)) < 200
    assert formats[-1] != "General"


def test_the_summary_has_numbers_to_the_cent_and_dates(run, workbook, tmp_path):
    values = dict(openpyxl.load_workbook(workbook)["summary"].values)
    assert values["Verdict / Headroom"] == 239_299_695.38
    assert values["settings.fund.skin_in_the_game"] == 100_000_000
    assert values["valuation_date"] == datetime(2026, 2, 10)
    stressgrid.export(run, tmp_path / "csv")
    assert "Verdict / Headroom,239299695.38" in (tmp_path / "csv" / "summary.csv").read_text().splitlines()


@pytest.mark.parametrize(
    ("text", "value", "pattern"),
    [
        ("-R1,234.56", -1234.56, "#,##0.00"),
        ("30,600", 30_600, "#,##0"),
        ("99.783%", 0.99783, "#,##0.000%"),
        ("2026-02-10", datetime(2026, 2, 10), "yyyy-mm-dd"),
        ("R446.5m", "R446.5m", "General"),
        ("11 of 30,600", "11 of 30,600", "General"),
        ("101", "101", "General"),
        ("S1.50", "S1.50", "General"),
    ],
)
def test_a_fact_is_a_number_unless_it_is_rounded_or_a_name(run, monkeypatch, text, value, pattern):
    monkeypatch.setattr("stressgrid.commands.summary_sheet.headline", lambda _: ("Title", [Fact("Fact", text)]))
    cell = sheet_of("summary", summary_table(run.summary | {"names": ["101", "S1.50"]}, typed=True))["B3"]
    assert (cell.value, cell.number_format) == (value, pattern)


def test_dates_and_parameters_that_are_stored_as_text_are_typed():
    frame = pd.DataFrame({"date": ["2026-03-02", None], "value": ["99.7", "none"], "account": ["007", "12"]})
    assert list(sheet_of("cases", frame).values)[1:] == [(datetime(2026, 3, 2), 99.7, "007"), (None, "none", "12")]
