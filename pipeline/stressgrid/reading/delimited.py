"""Delimited text: its encoding, delimiter and header row, and then its cells."""

import codecs
import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from stressgrid.base.arrow import cell_text, reader_of
from stressgrid.base.errors import Findings, InputError, Problem
from stressgrid.reading.sheet import HEADER_SEARCH_ROWS, HeaderScore, Sheet, find_header, from_arrow, refuse_if_sparse

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
HEAD_BYTES = 1 << 20
_TAIL_CHARACTERS = 1 << 14
# Columns past the last header are kept up to this many, so that one long row cannot widen all the others.
_SPARE_COLUMNS = 64
_SPARSE_CELLS = 50_000_000
NEVER_CLOSED = "a quotation mark is never closed"
# The apostrophe that keeps a spreadsheet from reading a name as a formula.
_GUARDED = r"^'([-=+@])"


def declared_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros_at_even = data[:200:2].count(0)
    zeros_at_odd = data[1:200:2].count(0)
    if max(zeros_at_even, zeros_at_odd) < 3:
        return None
    return "utf-16-le" if zeros_at_odd > zeros_at_even else "utf-16-be"


@dataclass(frozen=True)
class Decoded:
    text: str
    assumed_windows: bool


def decode(data: bytes, encoding: str | None = None) -> Decoded:
    """Bytes that are not UTF-8 are taken as Windows-1252, unless an encoding is given or declared."""
    encoding = declared_encoding(data) or encoding
    try:
        return Decoded(data.decode(encoding or "utf-8").removeprefix("\ufeff"), assumed_windows=False)
    except UnicodeDecodeError:
        if encoding:
            raise
        return Decoded(data.decode("cp1252"), assumed_windows=True)


@dataclass(frozen=True)
class Layout:
    """`lines` is how many lines the titles and the header take; `row` is the header's row number."""

    delimiter: str
    headers: list[str]
    row: int
    lines: int
    titles: list[list[str]] = field(default_factory=list)


def find_layout(text: str, score: HeaderScore) -> Layout:
    """The delimiter that gives the best header row. Between equals, the one that gives more columns wins."""
    best = Layout(",", headers=[], row=0, lines=0)
    best_rank = (-1, 0)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text[:HEAD_BYTES], newline=""), delimiter=delimiter, skipinitialspace=True)
        rows = []
        lines = []
        with suppress(csv.Error):
            for row in islice(reader, HEADER_SEARCH_ROWS):
                rows.append([cell_text(cell) for cell in row])
                lines.append(reader.line_num)
        header = find_header(rows, score)
        if header.score < 0:
            continue
        index = header.index
        rank = (header.score, len(rows[index]))
        if rank > best_rank:
            best = Layout(delimiter, rows[index], row=index + 1, lines=lines[index], titles=rows[:index])
            best_rank = rank
    return best


def after_header(text: str, layout: Layout) -> str:
    head = io.StringIO(text[:HEAD_BYTES], newline="")
    return text[sum(len(head.readline()) for _ in range(layout.lines)) :]


def row_end(data: bytes, least: int, delimiter: str) -> int | None:
    """The end of the first row that ends `least` bytes or more into `data`, which starts with a row."""
    # In Latin-1 a character is a byte.
    lines = io.StringIO(data.decode("latin-1"), newline="")
    lines.seek(len(codecs.BOM_UTF8) if data.startswith(codecs.BOM_UTF8) else 0)
    with suppress(csv.Error):
        for _ in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            end = lines.tell()
            if end >= least and data.endswith(b"\n", 0, end):
                return end
    return None


def _looks_shortened(cell: str, above: list[str]) -> bool:
    """Any number could be the start of a longer one; a word is whole if another row has it."""
    if re.fullmatch(r"[-+(R $]*\d[\d.,\s]*", cell):
        return any(len(other.lstrip("-+")) > len(cell.lstrip("-+")) for other in above)
    return cell not in above and any(other.startswith(cell) for other in above)


def warn_if_cut_off(file: str, body: str, layout: Layout, findings: Findings) -> None:
    """Many whole files lack a final line break, so the last row must also be shorter than those above it."""
    if not body or body.endswith(("\n", "\r", '"', "\x1a")):
        return
    lines = body[-_TAIL_CHARACTERS:].splitlines()
    if len(body) > _TAIL_CHARACTERS and len(lines) > 1:
        del lines[0]
    *above, last = (next(csv.reader([line], delimiter=layout.delimiter), []) for line in lines)
    above = [row for row in above if any(row)]
    if not any(cell.strip() for cell in last):
        return
    cells_above = [row[len(last) - 1].strip() for row in above if len(row) >= len(last)]
    if len(last) < min(map(len, above or [layout.headers])) or _looks_shortened(last[-1].strip(), cells_above):
        findings.warn(
            f"{file} may be cut off: its last row, {lines[-1][-80:]!r}, is short and has no line break; "
            "if the file is whole, end it with one"
        )


def _regular_cells(text: str, layout: Layout) -> pa.Table | None:
    """The fast path, for text with one full row on each line."""
    if '"' in text and (text.count('"') % 2 or ' "' in text):
        return None
    names = [str(index) for index in range(len(layout.headers))]
    try:
        table = arrow_csv.read_csv(
            reader_of(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26),
            arrow_csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow lets the end of the text close a quotation mark.
    if table.num_rows and table.columns[-1][-1].as_py().endswith("\n"):
        return None
    return table if table.num_rows == text.count("\n") + (not text.endswith("\n")) else None


def _within_width(file: str, row: list[str], width: int, number: int) -> list[str]:
    for column, cell in enumerate(row[width:], width + 1):
        if cell and cell_text(cell):
            cause = "this cell is under no header; a delimiter inside a value needs quotation marks"
            raise InputError([Problem(file, number, str(column), cell_text(cell), cause)])
    return row[:width]


def _irregular_cells(file: str, text: str, layout: Layout, first_row: int, findings: Findings) -> pa.Table:
    rows: list[list[str]] = []
    # An empty last line comes back as an empty row, unless an open quotation mark has swallowed it.
    lines = io.StringIO(text + ("\n" if text.endswith("\n") or not text else "\n\n"), newline="")
    try:
        for row in csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True):
            rows.append(row)
    except csv.Error:
        rows.append(["\n\n"])
    if rows.pop():
        raise InputError([Problem(file, first_row + len(rows), None, None, NEVER_CLOSED)])
    if any("\n" in cell.strip() for row in rows for cell in row):
        findings.warn(
            f"{file}: a quoted cell spans lines. If its quotation marks are there by mistake, every row between them "
            "is read as part of that cell and is left out; check them, and remove any that are stray"
        )
    width = len(layout.headers) + _SPARE_COLUMNS
    for index, row in enumerate(rows):
        if len(row) > width:
            rows[index] = _within_width(file, row, width, first_row + index)
    columns = [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")]
    columns += [pa.array([""] * len(rows), pa.string())] * (len(layout.headers) - len(columns))
    return pa.table(columns, names=[str(index) for index in range(len(columns))])


def read_cells(file: str, text: str, layout: Layout, first_row: int, findings: Findings) -> Sheet:
    """Rows below the header. Cells past its end get columns with no name."""
    named = max((index + 1 for index, header in enumerate(layout.headers) if header), default=0)
    layout = replace(layout, headers=layout.headers[: named + _SPARE_COLUMNS])
    lines = text.count("\n") or text.count("\r")
    refuse_if_sparse(file, rows=lines, columns=len(layout.headers), written=len(text), allowance=_SPARSE_CELLS)
    table = _regular_cells(text, layout) if layout.headers else pa.table({})
    if table is None:
        table = _irregular_cells(file, text, layout, first_row, findings)
    if "'" in text:
        table = pa.table(
            [pc.replace_substring_regex(column, _GUARDED, r"\1") for column in table.columns], table.column_names
        )
    headers = [re.sub(_GUARDED, r"\1", header) for header in layout.headers]
    headers += [""] * (table.num_columns - len(headers))
    sheet = from_arrow(file, table, first_row)
    return replace(sheet, headers=headers, delimiter=layout.delimiter, titles=layout.titles)
