"""A table in a workbook, read as its cells are shown: percentages as percent, and padded numbers padded."""

import codecs
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from stressgrid.base.arrow import cell_text
from stressgrid.base.errors import Findings, InputError, refusal, some
from stressgrid.reading.schema import DAY_TABLES, plain_name
from stressgrid.reading.sheet import HEADER_SEARCH_ROWS, HeaderScore, Sheet, cells_column, find_header, refuse_if_sparse
from stressgrid.reading.workbooks.merged_cells import column_letter, fill_merged, first_rows
from stressgrid.reading.workbooks.page import Book, Page, Shown

_XLSX_SIGNATURE = b"PK"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ENCRYPTED_STREAM = "EncryptedPackage".encode("utf-16-le")
_SPARSE_CELLS = 5_000_000
_TABLE_NAMES = {plain_name(name) for name in DAY_TABLES}


def _what_it_is_instead(data: bytes) -> str:
    """Many systems export a web page or delimited text under a workbook's name."""
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    start = data[:2048].decode("utf-16" if utf16 else "utf-8-sig", errors="replace").strip()
    if not start:
        return "the file is empty"
    if start.startswith(("<", "MIME-Version")):
        return "it is HTML or XML under a workbook's name; open it in a spreadsheet and save it as .xlsx"
    if "\0" not in start:
        return "it is text under a workbook's name; if it is a table, rename it to end in .csv"
    return "it is neither xlsx nor Excel 97-2003; save it as .xlsx"


@contextmanager
def _damage_refused(file: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
            yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # the parsers meet damage with errors of every type
        cause = f"this is not a readable workbook: it is cut off, damaged or locked ({error}); get a fresh copy"
        raise refusal(file, cause) from None


def _open(file: str, data: bytes) -> Book:
    """The contents decide the format, since a name often misleads."""
    from stressgrid.reading.workbooks.xls_book import XlsBook
    from stressgrid.reading.workbooks.xlsx_book import XlsxBook

    if not data.startswith((_XLSX_SIGNATURE, _XLS_SIGNATURE)):
        raise refusal(file, f"this is not a readable workbook: {_what_it_is_instead(data)}")
    if data.startswith(_XLS_SIGNATURE) and _ENCRYPTED_STREAM in data:
        raise refusal(file, "this workbook has a password; save a copy without one")
    with _damage_refused(file):
        book = XlsxBook(data) if data.startswith(_XLSX_SIGNATURE) else XlsBook(data)
    if not book.titles:
        raise refusal(file, "this workbook has no sheet of cells")
    return book


def _page(file: str, book: Book, title: str, rows: int | None = None) -> Page:
    with _damage_refused(file):
        return book.page(title, rows)


def sheet_names(file: str, data: bytes) -> list[str]:
    return _open(file, data).titles


def raw_rows(file: str, data: bytes, title: str | None = None) -> list[list[Any]]:
    """A sheet's cells from A1, in rows of one length, with None for a blank. The default is the first sheet.

    A merged value is in its first cell only. A number that is formatted as a percentage is in percent.
    """
    book = _open(file, data)
    cells = _page(file, book, title or book.titles[0]).cells
    width = max((max(row) + 1 for row in cells.values()), default=0)
    height = max(cells, default=-1) + 1
    written = sum(map(len, cells.values()))
    refuse_if_sparse(file, rows=height, columns=width, written=written, allowance=_SPARSE_CELLS)
    return [[cells.get(row, {}).get(column) for column in range(width)] for row in range(height)]


def _scores(file: str, book: Book, titles: list[str], score: HeaderScore) -> dict[str, int]:
    """How much each sheet looks like the table; -1 if its first rows are empty."""
    pages = {title: _page(file, book, title, HEADER_SEARCH_ROWS) for title in titles}
    return {title: find_header(first_rows(page, HEADER_SEARCH_ROWS), score).score for title, page in pages.items()}


def _least_rival_score(best: int) -> int:
    """A cover may well hold one of a table's headers. Two, and a quarter of the best fit, suggest a table."""
    return max(min(best, 2), best // 4, 0)


def _choose_sheet(file: str, book: Book, named: str | None, score: HeaderScore, findings: Findings) -> str:
    # Beside a sheet that has its table's name, other sheets with such names are tables of their own.
    titles = [title for title in book.titles if not named or title == named or plain_name(title) not in _TABLE_NAMES]
    chosen = named or titles[0]
    # A sheet that was asked for by any other name has no rivals.
    if len(titles) > 1 and (not named or plain_name(named) in _TABLE_NAMES):
        scores = _scores(file, book, titles, score)
        chosen = named or max(titles, key=scores.__getitem__)
        best = scores[chosen]
        tied = [title for title in titles if scores[title] == best]
        if not named and len(tied) > 1 and best > 0:
            remedy = "keep one, or in a day's folder give one the table's name, or for a history set history.sheet"
            raise refusal(file, f"sheets {some(tied)} could each be the table; {remedy}")
        enough = max(best, 0) if named else _least_rival_score(best)
        rivals = [repr(title) for title in titles if title != chosen and scores[title] >= enough]
        if rivals:
            findings.warn(
                f"{file}: sheet {chosen!r} is read and not {some(rivals)}, which could also be the table; any rows "
                "there are left out, so keep the whole table on one sheet and remove the others"
            )
    if chosen in book.hidden_titles:
        findings.warn(
            f"{file}: sheet {chosen!r} is hidden, and is read all the same; unhide it, and check that it is not an "
            "old copy"
        )
    reading = findings.reading(file)
    reading.sheet = chosen
    if not file.endswith(f"[{chosen}]") or plain_name(chosen) in _TABLE_NAMES:
        reading.sheets_ignored = [title for title in titles if title != chosen]
    return chosen


def _warn_of_hidden_cells(file: str, page: Page, header_row: int, findings: Findings) -> None:
    """What a filter hides is still in the table, which may surprise whoever set it."""
    rows = sorted(row + 1 for row in page.hidden_rows if row > header_row and row in page.cells)
    if rows:
        findings.warn(f"{file}: hidden rows are read like any other: {some(rows)}; delete any that should not count")
    hidden = sorted(page.hidden_columns.intersection(page.cells.get(header_row, {})))
    if hidden:
        letters = some([column_letter(column) for column in hidden])
        findings.warn(f"{file}: hidden columns are read like any other: {letters}; delete any that should not count")


def _as_sheet(file: str, page: Page, header_row: int) -> Sheet:
    rows = sorted(row for row in page.cells if row > header_row)
    body = [page.cells[row] for row in rows]
    header = page.cells.get(header_row, {})
    filled = set[int]().union(*body)
    blank_text, blank_numbers = cells_column([None] * len(rows))
    headers = [cell_text(header.get(index)) for index in range(max([*filled, *header], default=-1) + 1)]
    columns = [blank_text] * len(headers)
    stored = dict.fromkeys(range(len(headers)), blank_numbers)
    for index in filled:
        cells = [row.get(index) for row in body]
        columns[index], stored[index] = cells_column(cells)
        if any(isinstance(cell, Shown) for cell in cells):
            columns[index] = cells_column([cell.text if isinstance(cell, Shown) else cell for cell in cells])[0]
    above = [page.cells.get(row, {}) for row in range(header_row)]
    titles = [[cell_text(row.get(index)) for index in range(max(row, default=-1) + 1)] for row in above]
    return Sheet(file, headers, columns, np.array(rows, dtype=np.int64) + 1, stored=stored, titles=titles)


def read_sheet(file: str, data: bytes, title: str | None, score: HeaderScore, findings: Findings) -> Sheet:
    """The sheet called `title`, or else the one whose header fits best."""
    book = _open(file, data)
    page = _page(file, book, _choose_sheet(file, book, title, score, findings))
    header_row = find_header(first_rows(page, HEADER_SEARCH_ROWS), score).index
    findings.reading(file).header_row = header_row + 1
    used_columns = set[int]().union(*page.cells.values())
    written = sum(map(len, page.cells.values()))
    refuse_if_sparse(file, rows=len(page.cells), columns=len(used_columns), written=written, allowance=_SPARSE_CELLS)
    fill_merged(file, page, header_row, findings)
    _warn_of_hidden_cells(file, page, header_row, findings)
    return replace(_as_sheet(file, page, header_row), epoch=book.epoch)
