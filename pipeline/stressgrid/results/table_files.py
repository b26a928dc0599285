"""Tables as CSV, xlsx and Parquet files for people and for later runs. A name never becomes a formula."""

import io
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from stressgrid.base.errors import refusal
from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.results.column_kinds import Kind, disclosure_kind, kind_of, title_of
from stressgrid.results.columns import from_frame, parquet_bytes

_SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_767
_CUT = " [cut short]"
_NUMBER_FORMATS = {Kind.MONEY: "#,##0.00", Kind.COUNT: "#,##0", Kind.DATE: "yyyy-mm-dd"}
_WORKBOOK_OPTIONS = {
    "strings_to_formulas": False,
    "strings_to_urls": False,
    "constant_memory": True,
    "default_date_format": _NUMBER_FORMATS[Kind.DATE],
}
_LONGEST_SHEET_NAME = 31
_NARROWEST_COLUMN = 20
_WIDEST_COLUMN = 60
# Excel allows a workbook 200 number formats or a few more, and each header in words takes one.
_MOST_TITLES = 180
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")


@dataclass(frozen=True)
class Formatted:
    """A number with a format of its own, in a column whose rows differ."""

    number: float
    pattern: str


def as_date(text: str) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None


def _kinds_by_row(table: str, frame: pd.DataFrame, column: str) -> list[Kind]:
    if table == "disclosure" and column == "value":
        return [disclosure_kind(reference) for reference in frame["reference"]]
    return [kind_of(table, column)] * len(frame)


def as_text(values: pd.Series) -> pd.Series:
    """An apostrophe tells a spreadsheet that a cell is text. The reader takes it off again."""
    if not (pd.api.types.is_string_dtype(values) or values.dtype == object):
        return values
    risky = values.map(lambda cell: isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")))
    return values.mask(risky.astype(bool), "'" + values.astype(str))


def _csv_number(value: float, kind: Kind) -> str | None:
    """Money has two decimals and a count has none. No digit is lost, so an option's unrounded value stays whole."""
    if math.isnan(value):
        return None
    if kind in (Kind.MONEY, Kind.COUNT):
        written = f"{value:.2f}" if kind is Kind.MONEY else f"{value:.0f}"
        if float(written) == value:
            return written
    return repr(value)


def csv_bytes(frame: pd.DataFrame, table: str | None = None) -> bytes:
    """Given the name of a result's `table`, its numbers are written by their kinds."""
    columns = {}
    for index, (header, column) in enumerate(frame.items()):
        # pandas also holds a count as floats, if it has a blank.
        if table is not None and column.dtype == float:
            kinds = _kinds_by_row(table, frame, header)
            columns[index] = pd.Series(map(_csv_number, column.tolist(), kinds), index=frame.index, dtype=object)
        else:
            columns[index] = as_text(column)
    headers = as_text(pd.Series(frame.columns, dtype=object)).tolist()
    return bytes(pd.DataFrame(columns).to_csv(index=False, header=headers, lineterminator="\n").encode())


def _fitted(text: str) -> str:
    """The writer gives up on the rest of a row at a text that is too long for its cell."""
    if len(text) <= _CELL_CHARACTERS:
        return text
    log.warning("A text of %s characters is cut short to fit an Excel cell; CSV keeps it whole", f"{len(text):,}")
    return text[: _CELL_CHARACTERS - len(_CUT)] + _CUT


def write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    return sheet.write_string(row, column, _fitted(text), *style)


def _sheet_name(table: str, number: int) -> str:
    suffix = f" ({number})" if number > 1 else ""
    return table[: _LONGEST_SHEET_NAME - len(suffix)] + suffix


def _cell(value: Any, column: str, kind: Kind, table: str) -> Any:
    """Some tables store a date as text, or a parameter's values, which can be numbers or words."""
    if not isinstance(value, str):
        return value
    if kind is Kind.DATE:
        return as_date(value) or value
    if column == "value" and table != "summary" and _PLAIN_NUMBER.fullmatch(value):
        return float(value)
    return value


def _write_cells(sheet: Any, table: str, frame: pd.DataFrame, style: Callable[[str], Any]) -> None:
    """Row by row under the header, since the writer keeps only one row in memory."""
    headers = list(frame.columns)
    kinds = [_kinds_by_row(table, frame, header) for header in headers]
    styles = {kind: style(pattern) for kind, pattern in _NUMBER_FORMATS.items()}
    cells = frame.astype(object).where(frame.notna(), None)
    for row, values in enumerate(cells.itertuples(index=False)):
        for column, value in enumerate(values):
            if isinstance(value, Formatted):
                sheet.write(row + 1, column, value.number, style(value.pattern))
            elif value is not None:
                kind = kinds[column][row]
                sheet.write(row + 1, column, _cell(value, headers[column], kind, table), styles.get(kind))


def _titles(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """The header to show for each column's name. A risk array's s1 to sN, and a user's own names, need none."""
    names = dict.fromkeys(name for frame in tables.values() for name in frame.columns)
    worded = [name for name in names if re.fullmatch(r"(?!s\d+$)[a-z0-9_]+", name)]
    # If there are too many, those of one word can best do without.
    worded.sort(key=lambda name: title_of(name) == name.capitalize())
    return {name: title_of(name) for name in worded[:_MOST_TITLES]}


def _width(header: str, column: pd.Series) -> int:
    texts = [len(cell) for cell in column.head(1000) if isinstance(cell, str)]
    return min(max(_NARROWEST_COLUMN, len(header) + 2, *texts), _WIDEST_COLUMN)


def xlsx_bytes(tables: Mapping[str, pd.DataFrame], *, headers_in_words: bool = True) -> bytes:
    """A sheet for each table, formatted by its columns' kinds. A table too long for one goes on over further ones.

    A header's cell always holds the column's name, which is what a script reads. Its number format shows the words.
    """
    import xlsxwriter

    titles = _titles(tables) if headers_in_words else {}
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, _WORKBOOK_OPTIONS) as book:

        @cache
        def style(pattern: str) -> Any:
            return book.add_format({"num_format": pattern})

        @cache
        def header_style(name: str) -> Any:
            # A format's fourth part is the one for text.
            pattern = f';;;"{titles[name]}"' if name in titles else "General"
            return book.add_format({"bold": True, "bottom": 1, "num_format": pattern})

        for table, frame in tables.items():
            # An empty table still has a sheet, for its header.
            first_rows = range(0, max(len(frame), 1), _SHEET_ROWS)
            for number, first in enumerate(first_rows, start=1):
                sheet = book.add_worksheet(_sheet_name(table, number))
                # Left to itself, the writer takes any text in braces for an array formula.
                sheet.add_write_handler(str, write_text)
                sheet.freeze_panes(1, 0)
                for index, (name, column) in enumerate(frame.items()):
                    sheet.set_column(index, index, _width(titles.get(name, name), column))
                    sheet.write(0, index, name, header_style(name))
                _write_cells(sheet, table, frame.iloc[first : first + _SHEET_ROWS], style)
    return sink.getvalue()


def require_free(target: Location, overwrite: bool) -> None:
    entry = target.entry()
    if entry and not overwrite and (not entry.is_folder or target.entries()):
        raise refusal(target, "this already exists; pass --overwrite to replace it")


def table_bytes(frame: pd.DataFrame, file: Location) -> bytes:
    """The table in the format that the file's name asks for."""
    suffix = Path(file.name).suffix
    if suffix == ".parquet":
        return parquet_bytes(from_frame(frame))
    if suffix == ".xlsx":
        # This is an input, whose headers are edited by the names that the manual gives.
        return xlsx_bytes({"Sheet1": frame}, headers_in_words=False)
    if suffix == ".csv":
        return csv_bytes(frame)
    raise refusal(file, "the name must end in .csv, .xlsx or .parquet")
