"""Tables as CSV, xlsx and Parquet files for people and for later runs. A name never becomes a formula."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stressgrid.base.errors import refusal
from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.results.column_kinds import Kind, disclosure_kind, kind_of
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


def _write_cells(sheet: Any, table: str, frame: pd.DataFrame, styles: Mapping[Kind, Any]) -> None:
    """Row by row under the header, since the writer keeps only one row in memory."""
    kinds = [_kinds_by_row(table, frame, header) for header in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None)
    for row, values in enumerate(cells.itertuples(index=False)):
        for column, value in enumerate(values):
            if value is not None:
                sheet.write(row + 1, column, value, styles.get(kinds[column][row]))


def xlsx_bytes(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, formatted by its columns' kinds. A table too long for one goes on over further ones."""
    import xlsxwriter

    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, _WORKBOOK_OPTIONS) as book:
        header_style = book.add_format({"bold": True, "bottom": 1})
        styles = {kind: book.add_format({"num_format": pattern}) for kind, pattern in _NUMBER_FORMATS.items()}
        for table, frame in tables.items():
            # An empty table still has a sheet, for its header.
            first_rows = range(0, max(len(frame), 1), _SHEET_ROWS)
            for number, first in enumerate(first_rows, start=1):
                sheet = book.add_worksheet(_sheet_name(table, number))
                # Left to itself, the writer takes any text in braces for an array formula.
                sheet.add_write_handler(str, write_text)
                for index, header in enumerate(frame.columns):
                    sheet.set_column(index, index, max(len(header) + 2, _NARROWEST_COLUMN))
                sheet.freeze_panes(1, 0)
                sheet.write_row(0, 0, list(frame.columns), header_style)
                _write_cells(sheet, table, frame.iloc[first : first + _SHEET_ROWS], styles)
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
        return xlsx_bytes({"Sheet1": frame})
    if suffix == ".csv":
        return csv_bytes(frame)
    raise refusal(file, "the name must end in .csv, .xlsx or .parquet")
