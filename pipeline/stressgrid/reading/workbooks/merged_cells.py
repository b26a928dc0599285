"""A merged cell fills its range, without making a header of a title or a second row of one record."""

import re
from bisect import bisect_left
from typing import Any

from stressgrid.base.arrow import cell_text
from stressgrid.base.errors import Findings, InputError, Problem, some
from stressgrid.reading.workbooks.page import Cells, MergedRange, Page

# An amount typed as text, with or without a currency or a scale: 10, (1 500), R2,000.50, R5m.
_AMOUNT = re.compile(r"\W*(R|ZAR|(?-i:[A-Z]{3}) )?\W*\d[\d\W]*(k|m|bn)?\W*", re.IGNORECASE)


def column_letter(column: int) -> str:
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(column + 1))


def _address(merged: MergedRange) -> str:
    first = f"{column_letter(merged.columns[0])}{merged.rows[0] + 1}"
    return f"{first}:{column_letter(merged.columns[-1])}{merged.rows[-1] + 1}"


def _value(cells: Cells, merged: MergedRange) -> Any:
    return cells.get(merged.rows.start, {}).get(merged.columns.start)


def _within(ordered: list[int], span: range) -> list[int]:
    return ordered[bisect_left(ordered, span.start) : bisect_left(ordered, span.stop)]


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and bool(_AMOUNT.fullmatch(value)))


def first_rows(page: Page, count: int) -> list[list[str]]:
    """The rows among which to look for the header. A cell fills down but not across, so a title stays one cell."""
    cells = {row: dict(page.cells.get(row, {})) for row in range(min(count, max(page.cells, default=-1) + 1))}
    for merged in page.merged:
        for row in range(merged.rows.start, min(merged.rows.stop, count)):
            if row in page.cells:
                cells[row].setdefault(merged.columns.start, _value(page.cells, merged))
    return [[cell_text(row.get(column)) for column in range(max(row, default=-1) + 1)] for row in cells.values()]


def _require_nothing_covered(file: str, page: Page, merged: MergedRange, rows: list[int]) -> None:
    """Some programs keep the values that a merge covers, and either could be the one that is meant."""
    shown = cell_text(_value(page.cells, merged))
    for row in rows:
        for column, value in page.cells[row].items():
            if column in merged.columns and cell_text(value) != shown:
                cause = f"this value lies under the merged cell {_address(merged)}, which shows {shown!r}; unmerge it"
                raise InputError([Problem(file, row + 1, column_letter(column), cell_text(value), cause)])


def fill_merged(file: str, page: Page, header_row: int, findings: Findings) -> None:
    """Only rows and columns that hold something of their own are filled: the rest of a range is mere layout."""
    if not page.merged or not page.cells:
        return
    used_rows = sorted(page.cells)
    used_columns = sorted({column for row, cells in page.cells.items() if row >= header_row for column in cells})
    lone_rows = {row for row, cells in page.cells.items() if len(cells) == 1}
    repeated_amounts = []
    for merged in page.merged:
        rows = _within(used_rows, merged.rows)
        columns = _within(used_columns, merged.columns)
        in_body = merged.rows.start > header_row
        if in_body:
            _require_nothing_covered(file, page, merged, rows)
        else:
            rows = [row for row in rows if row <= header_row]
        value = _value(page.cells, merged)
        is_title = merged.rows.start in lone_rows and len(columns) > 1 and columns[0] == used_columns[0]
        if value is None or is_title:
            continue
        blanks = [(row, column) for row in rows for column in columns if column not in page.cells[row]]
        for row, column in blanks:
            page.cells[row][column] = value
        if in_body and len(rows) * len(columns) > 1 and _is_amount(value):
            header = cell_text(page.cells.get(header_row, {}).get(merged.columns.start))
            repeated_amounts.append(f"{_address(merged)} ({header} {cell_text(value)})")
    if repeated_amounts:
        findings.warn(
            f"{file}: a merged number counts once in every cell of its range: {some(repeated_amounts)}; "
            "if it is a total, unmerge it and give each row its own share"
        )
