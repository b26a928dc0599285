"""Worker tasks that read and check pieces of a large table, and sort their rows into blocks of accounts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import Findings, InputError
from stressgrid.base.readings import FileReading
from stressgrid.grid.plan import ROWS_PER_BLOCK
from stressgrid.grid.rows import ROW_BITS, Catalogue, checked_rows, no_rows
from stressgrid.grid.shuffle import by_block
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.headers import header_score
from stressgrid.reading.schema import DAY_TABLES, Schema
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.small_parts import can_join, end_to_end, is_small_part, read_plainly
from stressgrid.reading.sources import Piece
from stressgrid.reading.typed_cells import read_table


@dataclass
class PieceReport:
    """What reading one piece found. Its problems' rows count from the piece's own start.

    A piece that could not be read has its problems, and whatever was learnt before it failed.
    """

    number: int
    findings: Findings = field(default_factory=Findings)
    file: str | None = None
    last_row: int = 0
    conventions: Conventions = field(default_factory=Conventions)
    reading: FileReading | None = None
    columns: frozenset[str] = frozenset()
    rows: int = 0

    @property
    def unreadable(self) -> bool:
        return self.reading is None


@dataclass(frozen=True)
class Scanned:
    """One task's rows for each block of accounts, and its report on each piece."""

    blocks: list[pa.Table]
    reports: list[PieceReport]

    def __sizeof__(self) -> int:
        return sum(block.nbytes for block in self.blocks)


@dataclass(frozen=True)
class _Opened:
    """A piece's cells, and its report so far."""

    sheet: Sheet
    report: PieceReport


def _runs(
    pieces: Mapping[int, Piece], reports: Sequence[PieceReport], schema: Schema, catalogue: Catalogue
) -> Iterator[list[_Opened]]:
    """The pieces that can be read, in order. Small neighbours that are laid out alike come together."""
    score = header_score(schema, catalogue.options)
    run: list[_Opened] = []
    rows = 0
    for report in reports:
        try:
            sheet = pieces[report.number].read(score, catalogue.options, report.findings)
        except InputError as error:
            report.findings.problems += error.problems
            continue
        report.file = sheet.file
        report.last_row = int(sheet.rows.max(initial=0))
        report.conventions.add(catalogue.conventions.get(sheet.file, Conventions()))
        if run and not can_join(run[0].sheet, sheet):
            yield run
            run = []
            rows = 0
        run.append(_Opened(sheet=sheet, report=report))
        rows += len(sheet)
        # A run ends as soon as it can, so that few cells are held at once.
        if rows >= ROWS_PER_BLOCK or not is_small_part(sheet):
            yield run
            run = []
            rows = 0
    if run:
        yield run


def _rows_alone(sheet: Sheet, schema: Schema, catalogue: Catalogue, report: PieceReport) -> pa.Table | None:
    """The sheet's rows that name an account, or None if it is refused. This fills in `report` as it goes."""
    findings = report.findings
    try:
        table = read_table(sheet, schema, catalogue.options, findings, catalogue.valuation_date, report.conventions)
        rows = checked_rows(table, catalogue, findings, piece=report.number)
    except InputError as error:
        findings.problems += error.problems
        return None
    report.reading = findings.reading(sheet.file)
    report.columns = frozenset(table.values)
    report.rows = len(table)
    unnamed = table.faulty["account"]
    return rows.filter(~unnamed) if unnamed.any() else rows


def _rows_together(run: Sequence[_Opened], schema: Schema, catalogue: Catalogue) -> pa.Table | None:
    """The rows of several pieces, or None if there is anything to say of them, which each must then say itself."""
    sheet = end_to_end([opened.sheet for opened in run])
    trial = PieceReport(number=0)
    rows = _rows_alone(sheet, schema, catalogue, trial)
    if rows is None or len(rows) != len(sheet) or not read_plainly(sheet.file, trial.findings, trial.conventions):
        return None
    for opened in run:
        report = opened.report
        report.columns = trial.columns
        report.conventions.add(trial.conventions)
        report.rows = len(opened.sheet)
        report.reading = report.findings.reading(opened.sheet.file)
        report.reading.columns_used |= trial.findings.reading(sheet.file).columns_used
        report.reading.rows_used += report.rows
    piece = np.repeat([opened.report.number for opened in run], [opened.report.rows for opened in run])
    return rows.set_column(rows.column_names.index("origin"), "origin", pa.array(sheet.rows + (piece << ROW_BITS)))


def _rows(run: Sequence[_Opened], schema: Schema, catalogue: Catalogue) -> list[pa.Table]:
    if len(run) > 1 and not catalogue.conventions:
        together = _rows_together(run, schema, catalogue)
        if together is not None:
            return [together]
    apart = [_rows_alone(opened.sheet, schema, catalogue, opened.report) for opened in run]
    return [rows for rows in apart if rows is not None]


def scan(catalogue: Catalogue, *, name: str, pieces: Mapping[int, Piece], blocks: int) -> Scanned:
    """Read some pieces of the table `name`, given by their numbers."""
    schema = DAY_TABLES[name]
    reports = [PieceReport(number) for number in pieces]
    shuffled = []
    waiting = []
    for run in _runs(pieces, reports, schema, catalogue):
        waiting += _rows(run, schema, catalogue)
        run.clear()  # The cells are let go before the shuffle copies the rows.
        # Small files are shuffled together, or each would leave a sliver in every block; large ones as they come,
        # so that their rows are not all held twice.
        if sum(map(len, waiting)) >= ROWS_PER_BLOCK:
            shuffled.append(by_block(pa.concat_tables(waiting), blocks))
            waiting.clear()
    if waiting or not shuffled:
        shuffled.append(by_block(pa.concat_tables(waiting or [no_rows(name)]), blocks))
    return Scanned(blocks=[pa.concat_tables(parts) for parts in zip(*shuffled, strict=True)], reports=reports)


def block_rows(scanned: Scanned, *, block: int) -> pa.Table:
    return scanned.blocks[block]


def piece_reports(scanned: Scanned) -> list[PieceReport]:
    return scanned.reports
