"""xlsx workbooks, read as their cells are shown: percentages as percent, and padded numbers padded."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import islice, zip_longest
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np

from stressgrid._errors import refusal, some
from stressgrid.inputs.sheet import HEADER_SEARCH_ROWS, HeaderScore, Sheet, cell_text, cells_column, find_header


class _Shown(float):
    """A stored number whose format changes what it says."""

    text: str


@contextmanager
def _opened(file: str, data: bytes, values: bool = True) -> Iterator[Any]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
            with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)) as book:
                yield book
    except (BadZipFile, KeyError, ParseError, OSError) as error:
        raise refusal(file, f"this is not a readable xlsx workbook ({error})") from None


def sheet_names(file: str, data: bytes) -> list[str]:
    with _opened(file, data) as book:
        return [page.title for page in book.worksheets]


def _shown(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    style = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    if "%" in style:
        shown = _Shown(Decimal(repr(value)) * 100)
        shown.text = f"{cell_text(float(shown))}%"
    elif re.fullmatch("00+", style) and value == int(value):
        shown = _Shown(value)
        shown.text = str(int(value)).zfill(len(style))
    else:
        return value
    return shown


def _rows(page: Any) -> Iterator[list[Any]]:
    page.reset_dimensions()  # some writers record too small a range, which would hide rows
    return ([_shown(cell) for cell in row] for row in page.iter_rows())


def _header(page: Any, score: HeaderScore) -> tuple[int, int]:
    return find_header([[cell_text(cell) for cell in row] for row in islice(_rows(page), HEADER_SEARCH_ROWS)], score)


def _best_page(file: str, book: Any, score: HeaderScore) -> Any:
    scores = {page.title: _header(page, score)[0] for page in book.worksheets}
    best = [title for title, points in scores.items() if points == max(scores.values())]
    if len(best) > 1 and scores[best[0]] > 0:
        raise refusal(file, f"sheets {some(best)} could each be the table; give one the table's name")
    return book[best[0]]


def _mark_uncalculated(file: str, data: bytes, title: str, rows: list[list[Any]]) -> None:
    """A formula that was never calculated reads as a blank; show its text so that it is not taken for one."""
    with _opened(file, data, values=False) as book:
        book[title].reset_dimensions()
        for cells, formulas in zip(rows, book[title].iter_rows(values_only=True), strict=True):
            cells[:] = [formula if cell is None else cell for cell, formula in zip(cells, formulas, strict=True)]


def read_sheet(file: str, data: bytes, title: str | None, score: HeaderScore) -> Sheet:
    with _opened(file, data) as book:
        page = book[title] if title else _best_page(file, book, score)
        header_row = _header(page, score)[1]
        page.reset_dimensions()
        # A formula that gave an empty string has the type "str".
        rows = [
            ["" if c.value is None and c.data_type == "str" else _shown(c) for c in row] for row in page.iter_rows()
        ]
    if any(cell is None for row in rows for cell in row):
        _mark_uncalculated(file, data, page.title, rows)
    headers, columns, stored = [], [], {}
    for index, (header, *cells) in enumerate(zip_longest(*rows[header_row:])):
        headers.append(cell_text(header))
        stored[index] = cells_column(cells)[1]
        columns.append(cells_column([cell.text if isinstance(cell, _Shown) else cell for cell in cells])[0])
    titles = [[cell_text(cell) for cell in row] for row in rows[:header_row]]
    return Sheet(file, headers, columns, np.arange(header_row + 2, len(rows) + 1), stored=stored, titles=titles)
