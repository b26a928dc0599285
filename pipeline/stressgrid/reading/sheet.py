"""A grid of cells under a header row, whatever kind of file it came from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import as_text, cell_text, is_given, trimmed
from stressgrid.base.errors import MAX_LISTED, Findings, Problem, UnlistedRows, refusal
from stressgrid_engine.arrays import Flags, Floats, Ints

# How much a row looks like the header; 0 is not at all.
HeaderScore = Callable[[Sequence[str]], int]
HEADER_SEARCH_ROWS = 50
# A grid may have this many cells for each one that its file spells out.
_MOST_SPARSE = 20
# The day from which a spreadsheet counts its dates. A workbook can choose the second.
EPOCH_1900 = date(1899, 12, 30)
EPOCH_1904 = date(1904, 1, 1)


@dataclass(frozen=True)
class Sheet:
    """`stored` holds, by column, the numbers that a spreadsheet kept as numbers and not as text.

    `titles` are the rows above the header row, blank ones included, each as long as it was written.
    `epoch` is day 0 of a date that is written as a number.
    `unused` flags, by column, the cells that no figure will depend on. A fault in one is not reported.
    """

    file: str
    headers: list[str]
    columns: list[pa.Array]
    rows: Ints
    delimiter: str = ""
    stored: dict[int, Floats] = field(default_factory=dict)
    titles: list[list[str]] = field(default_factory=list)
    epoch: date = EPOCH_1900
    unused: dict[int, Flags] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, mask: Flags) -> "Sheet":
        columns = [column.filter(mask) for column in self.columns]
        stored = {index: numbers[mask] for index, numbers in self.stored.items()}
        unused = {index: flags[mask] for index, flags in self.unused.items()}
        return replace(self, columns=columns, rows=self.rows[mask], stored=stored, unused=unused)

    def without_empty_rows(self) -> "Sheet":
        filled = np.zeros(len(self), dtype=bool)
        for column in self.columns:
            if filled.all():
                return self
            filled |= is_given(column)
        return self.keep(filled)

    def report(self, findings: Findings, column: int, faulty: Flags, cause: str) -> None:
        places = np.flatnonzero(faulty & ~self.unused[column] if column in self.unused else faulty)
        if not len(places):
            return
        listed = places[:MAX_LISTED]
        header = self.headers[column] or str(column + 1)
        for row, value in zip(self.rows[listed], as_text(self.columns[column].take(listed)).to_pylist(), strict=True):
            findings.problems.append(Problem(self.file, int(row), header, cell_text(value), cause))
        if len(places) > MAX_LISTED:
            findings.problems.append(UnlistedRows.of(self.file, header, cause, count=len(places) - MAX_LISTED))


def refuse_if_sparse(file: str, *, rows: int, columns: int, written: int, allowance: int) -> None:
    """A small file can span a vast grid. One of up to `allowance` cells is read however little of it is written."""
    if rows * columns > max(allowance, written * _MOST_SPARSE):
        cause = (
            f"this spans {rows:,} rows and {columns:,} columns, nearly all blank; delete what lies outside the table"
        )
        raise refusal(file, cause)


@dataclass(frozen=True)
class HeaderRow:
    """`index` counts from 0. `score` is -1 if every row searched is empty."""

    index: int
    score: int


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> HeaderRow:
    """The first row with the best score, among the rows at the top."""
    scores = [score(row) if any(row) else -1 for row in rows[:HEADER_SEARCH_ROWS]] or [-1]
    best = max(scores)
    return HeaderRow(index=scores.index(best), score=best)


def _stored_number(value: Any) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def cells_column(cells: Sequence[Any]) -> tuple[pa.Array, Floats]:
    """Cells of mixed types as text, and the numbers among them."""
    texts = trimmed(pa.array([cell_text(cell) for cell in cells], pa.string()))
    numbers = np.array([_stored_number(cell) for cell in cells])
    return texts, numbers


def from_arrow(file: str, table: pa.Table, first_row: int = 1) -> Sheet:
    # Combining would copy even a single chunk.
    columns = [trimmed(each.chunk(0) if each.num_chunks == 1 else each.combine_chunks()) for each in table.columns]
    rows = np.arange(first_row, first_row + table.num_rows)
    return Sheet(file, [cell_text(name) for name in table.column_names], columns, rows)


def from_frame(file: str, frame: pd.DataFrame, first_row: int = 1) -> Sheet:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    stored = {}
    for index, (_, series) in enumerate(frame.items()):
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            column, stored[index] = cells_column(series.tolist())
        columns.append(trimmed(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column))
    rows = np.arange(first_row, first_row + len(frame))
    return Sheet(file, [cell_text(name) for name in frame.columns], columns, rows, stored=stored)
