"""Kinds of file, and folders of parts."""

from pathlib import Path

import openpyxl
import pandas as pd

from stressgrid._errors import Findings
from stressgrid._settings import Input
from stressgrid._storage import locate
from stressgrid.inputs.sheet import Sheet, as_text
from stressgrid.inputs.sources import named_files


def read(path: Path, findings: Findings | None = None) -> Sheet:
    (file,) = named_files(locate(path, None))
    return file.read(lambda row: int("date" in row), Input(), Findings() if findings is None else findings)


def cells(sheet: Sheet) -> dict[str, list[str]]:
    return {header: as_text(column).to_pylist() for header, column in zip(sheet.headers, sheet.columns, strict=True)}


def test_the_rows_above_the_header_are_kept_as_titles(tmp_path):
    rows = [["Ticker", "AAA"], ["date", "close"], ["2026-01-15", "100"]]
    (tmp_path / "h.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "h.xlsx")
    assert read(tmp_path / "h.csv").titles == [["Ticker", "AAA"]]
    assert read(tmp_path / "h.xlsx").titles == [["Ticker", "AAA"]]


def test_an_unnamed_index_is_a_column_only_if_it_holds_dates(tmp_path):
    pd.DataFrame({"AAA": [100]}, index=pd.to_datetime(["2026-01-15"])).to_parquet(tmp_path / "dates.parquet")
    pd.DataFrame({"AAA": [1, 2, 3]}, index=[7, 2, 5]).to_parquet(tmp_path / "numbers.parquet")
    assert cells(read(tmp_path / "dates.parquet")) == {"AAA": ["100"], "date": ["2026-01-15"]}
    assert read(tmp_path / "numbers.parquet").headers == ["AAA"]


def test_a_timestamp_keeps_its_zone_as_text(tmp_path):
    pd.DataFrame({"date": pd.to_datetime(["2026-01-14T22:00Z"])}).to_parquet(tmp_path / "h.parquet")
    assert cells(read(tmp_path / "h.parquet")) == {"date": ["2026-01-14T22:00:00+00:00"]}
