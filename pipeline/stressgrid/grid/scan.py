"""Worker tasks that read and check pieces of a large table, and sort their rows into blocks of accounts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from stressgrid.base.errors import Findings, InputError
from stressgrid.base.readings import FileReading
from stressgrid.grid.plan import ROWS_PER_BLOCK
from stressgrid.grid.rows import Catalogue, checked_rows, no_rows
from stressgrid.grid.shuffle import by_block
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.headers import header_score
from stressgrid.reading.schema import DAY_TABLES, Schema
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


def _read_piece(piece: Piece, schema: Schema, catalogue: Catalogue, report: PieceReport) -> pa.Table:
    """The piece's rows that name an account. This fills in `report` as it goes."""
    options = catalogue.options
    findings = report.findings
    sheet = piece.read(header_score(schema, options), options, findings)
    report.file = sheet.file
    report.last_row = int(sheet.rows.max(initial=0))
    report.conventions.add(catalogue.conventions.get(sheet.file, Conventions()))
    table = read_table(sheet, schema, options, findings, catalogue.valuation_date, report.conventions)
    rows = checked_rows(table, catalogue, findings, piece=report.number)
    report.reading = findings.reading(sheet.file)
    report.columns = frozenset(table.values)
    report.rows = len(table)
    unnamed = table.faulty["account"]
    return rows.filter(~unnamed) if unnamed.any() else rows


def scan(catalogue: Catalogue, *, name: str, pieces: Mapping[int, Piece], blocks: int) -> Scanned:
    """Read some pieces of the table `name`, given by their numbers."""
    reports = []
    shuffled = []
    waiting = []
    for number, piece in pieces.items():
        report = PieceReport(number)
        reports.append(report)
        try:
            waiting.append(_read_piece(piece, DAY_TABLES[name], catalogue, report))
        except InputError as error:
            report.findings.problems += error.problems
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
