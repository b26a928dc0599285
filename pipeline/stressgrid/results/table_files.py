"""Tables as CSV, xlsx and Parquet files for people and for later runs. A name never becomes a formula."""

import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from stressgrid.base.errors import refusal
from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.results.columns import from_frame, parquet_bytes

_SHEET_ROWS = 1_048_575
_CELL_CHARACTERS = 32_767
_CUT = " [cut short]"
_PLAIN_NUMBERS = (
    "_pct",
    "_pts",
    "_bp",
    "_abs",
    "_p",
    "_lr",
    "delta",
    "multiple",
    "scale",
    "que",
    "proportion",
    "price",
    "strike",
)


def _as_text(values: pd.Series) -> pd.Series:
    """An apostrophe tells a spreadsheet that a cell is text. The reader takes it off again."""
    if not (pd.api.types.is_string_dtype(values) or values.dtype == object):
        return values
    risky = values.map(lambda cell: isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")))
    return values.mask(risky.astype(bool), "'" + values.astype(str))


def csv_bytes(frame: pd.DataFrame) -> bytes:
    safe = pd.DataFrame({index: _as_text(column) for index, (_, column) in enumerate(frame.items())})
    headers = _as_text(pd.Series(frame.columns, dtype=object)).tolist()
    return bytes(safe.to_csv(index=False, header=headers, lineterminator="\n").encode())


def _fitted(text: str) -> str:
    """The writer gives up on the rest of a row at a text that is too long for its cell."""
    if len(text) <= _CELL_CHARACTERS:
        return text
    log.warning("A text of %s characters is cut short to fit an Excel cell; CSV keeps it whole", f"{len(text):,}")
    return text[: _CELL_CHARACTERS - len(_CUT)] + _CUT


def xlsx_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A table too long for a sheet goes on over further ones."""
    import xlsxwriter

    sink = io.BytesIO()
    options = {
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd",
    }
    with xlsxwriter.Workbook(sink, options) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        money = book.add_format({"num_format": "#,##0.00"})
        for name, frame in sheets.items():
            for number, first in enumerate(range(0, len(frame) or 1, _SHEET_ROWS)):
                page = book.add_worksheet(f"{name[:26]} ({number + 1})" if number else name[:31])
                # Left to itself, the writer takes any text in braces for an array formula.
                page.add_write_handler(
                    str, lambda sheet, row, column, text, *style: sheet.write_string(row, column, _fitted(text), *style)
                )
                for index, (header, column) in enumerate(frame.items()):
                    rands = column.dtype == float and not header.endswith(_PLAIN_NUMBERS)
                    page.set_column(index, index, max(len(header) + 2, 20), money if rands else None)
                page.freeze_panes(1, 0)
                page.write_row(0, 0, list(frame.columns), bold)
                part = frame.iloc[first : first + _SHEET_ROWS].astype(object)
                for row, cells in enumerate(part.where(part.notna(), None).itertuples(index=False), 1):
                    page.write_row(row, 0, cells)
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
