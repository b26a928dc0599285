"""A grid of cells under a header row, whatever kind of file it came from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stressgrid.base.errors import MAX_LISTED, Findings, Problem, refusal
from stressgrid_engine.arrays import Flags, Floats, Ints

# How much a row looks like the header; 0 is not at all.
HeaderScore = Callable[[Sequence[str]], int]
HEADER_SEARCH_ROWS = 50
# A grid may have this many cells for each one that its file spells out.
_MOST_SPARSE = 20
_PADDING = " \t\r\n\x1a\u00a0\u2007\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Sheet:
    """`stored` holds, by column, the numbers that a spreadsheet kept as numbers and not as text.

    `titles` are the rows above the header row, blank ones included, each as long as it was written.
    """

    file: str
    headers: list[str]
    columns: list[pa.Array]
    rows: Ints
    delimiter: str = ""
    stored: dict[int, Floats] = field(default_factory=dict)
    titles: list[list[str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, mask: Flags) -> "Sheet":
        columns = [column.filter(mask) for column in self.columns]
        stored = {index: numbers[mask] for index, numbers in self.stored.items()}
        return replace(self, columns=columns, rows=self.rows[mask], stored=stored)

    def without_empty_rows(self) -> "Sheet":
        filled = np.zeros(len(self), dtype=bool)
        for column in self.columns:
            if filled.all():
                return self
            filled |= is_given(column)
        return self.keep(filled)

    def report(self, findings: Findings, column: int, faulty: Flags, cause: str) -> None:
        places = np.flatnonzero(faulty)
        if not len(places):
            return
        listed, header = places[:MAX_LISTED], self.headers[column] or str(column + 1)
        for row, value in zip(self.rows[listed], self.columns[column].take(listed).to_pylist(), strict=True):
            findings.problems.append(Problem(self.file, int(row), header, cell_text(value), cause))
        if len(places) > MAX_LISTED:
            findings.add(self.file, f"{len(places) - MAX_LISTED:,} more rows: {cause}", header)


def refuse_if_sparse(file: str, *, rows: int, columns: int, written: int, allowance: int) -> None:
    """A small file can span a vast grid. One of up to `allowance` cells is read however little of it is written."""
    if rows * columns > max(allowance, written * _MOST_SPARSE):
        cause = (
            f"this spans {rows:,} rows and {columns:,} columns, nearly all blank; delete what lies outside the table"
        )
        raise refusal(file, cause)


def is_text(column: pa.Array) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def as_flags(column: pa.Array) -> Flags:
    return np.array(column.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


def is_given(column: pa.Array) -> Flags:
    if pa.types.is_dictionary(column.type):
        return as_flags(pa.array(is_given(column.dictionary)).take(column.indices))
    if is_text(column):
        return as_flags(pc.greater(pc.binary_length(column), 0))
    return ~as_flags(pc.is_null(column, nan_is_null=True))


def cell_text(value: Any) -> str:
    """A cell as its author saw it: 1004093 and not 1004093.0."""
    if isinstance(value, str):
        return value.strip(_PADDING)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime):
        # Which day a moment with a zone falls on is for the reader of dates to say.
        return value.date().isoformat() if value.tzinfo is None else value.isoformat()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e18 else str(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def trimmed(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        return pa.DictionaryArray.from_arrays(column.indices, trimmed(column.dictionary), safe=False)
    if not is_text(column):
        return column
    # As signed bytes, everything outside ASCII is negative, so one fast pass shows that there is nothing to trim.
    least = np.frombuffer(column.buffers()[2] or b"", dtype=np.int8).min(initial=127)
    if least > ord(" "):
        return column
    if least < 0:
        # Names that look alike must be alike: one kind of space, and one way of writing an accent.
        column = pc.utf8_normalize(pc.replace_substring_regex(column, "[\u00a0\u2007\u202f]", " "), "NFC")
    return pc.utf8_trim(column, _PADDING)


def as_text(column: pa.Array) -> pa.Array:
    """Strings, with "" for a blank."""
    if pa.types.is_dictionary(column.type):
        return as_text(column.dictionary).take(column.indices).fill_null("")
    if is_text(column) or pa.types.is_integer(column.type) or pa.types.is_null(column.type):
        return column.cast(pa.string()).fill_null("")
    return pa.array([cell_text(value) for value in column.to_pylist()], pa.string())


def distinct(column: pa.Array) -> tuple[list[str], Ints]:
    """A column's different texts in order of appearance, and each cell's place among them."""
    encoded = as_text(column).dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def places_in(column: pa.Array, known: pa.Array) -> Ints:
    """Each cell's place in `known`, or -1."""
    if pa.types.is_dictionary(column.type):
        found = pc.index_in(as_text(column.dictionary), known).take(column.indices)
    else:
        found = pc.index_in(as_text(column), known)
    return np.asarray(found.fill_null(-1).to_numpy())


def among(names: Sequence[str] | NDArray[Any], known: Sequence[str] | NDArray[Any]) -> Flags:
    """`np.isin` for text, which NumPy would compare pair by pair."""
    return places_in(pa.array(names, pa.string()), pa.array(known, pa.string())) >= 0


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> tuple[int, int]:
    """The best score among the first rows, and the first row that has it."""
    scores = [score(row) if any(row) else -1 for row in rows[:HEADER_SEARCH_ROWS]] or [-1]
    return max(scores), scores.index(max(scores))


def _stored_number(value: Any) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def cells_column(cells: Sequence[Any]) -> tuple[pa.Array, Floats]:
    """Cells of mixed types as text, and the numbers among them."""
    return trimmed(pa.array([cell_text(cell) for cell in cells], pa.string())), np.array(
        [_stored_number(c) for c in cells]
    )


def from_arrow(file: str, table: pa.Table, first_row: int = 1) -> Sheet:
    # Combining would copy even a single chunk.
    columns = [trimmed(each.chunk(0) if each.num_chunks == 1 else each.combine_chunks()) for each in table.columns]
    rows = np.arange(first_row, first_row + table.num_rows)
    return Sheet(file, [cell_text(name) for name in table.column_names], columns, rows)


def from_frame(file: str, frame: pd.DataFrame, first_row: int = 1) -> Sheet:
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    columns, stored = [], {}
    for index, (_, series) in enumerate(frame.items()):
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            column, stored[index] = cells_column(series.tolist())
        columns.append(trimmed(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column))
    rows = np.arange(first_row, first_row + len(frame))
    return Sheet(file, [cell_text(name) for name in frame.columns], columns, rows, stored=stored)
