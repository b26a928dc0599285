"""Splitting a large table's files into pieces, and sharing the pieces out among tasks."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

from stressgrid.base.errors import InputError, Problem
from stressgrid.base.settings import Input
from stressgrid.base.storage import S3
from stressgrid.grid.plan import ROWS_PER_BLOCK
from stressgrid.grid.scan import PieceReport
from stressgrid.market.day import DayFiles
from stressgrid.reading.delimited import NEVER_CLOSED
from stressgrid.reading.headers import header_score
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.sources import File, Lines, Piece, Source, cut_between_rows

_FILES_AT_ONCE = 8


@dataclass(frozen=True)
class TablePieces:
    """A table's pieces in order, and the problems of the files that could not be split."""

    pieces: list[Piece] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def split_table(files: DayFiles, name: str) -> TablePieces:
    def split(source: Source) -> TablePieces:
        try:
            return TablePieces(pieces=source.pieces(files.settings.grid.rows_per_block or ROWS_PER_BLOCK))
        except InputError as error:
            return TablePieces(problems=error.problems)

    sources = files.sources.get(name, [])
    # Threads hide the wait for a store. On a disk they would only wait for each other.
    if any(isinstance(source, File) and isinstance(source.location, S3) for source in sources):
        with ThreadPoolExecutor(_FILES_AT_ONCE) as pool:
            by_file = list(pool.map(split, sources))
    else:
        by_file = [split(source) for source in sources]
    return TablePieces(
        pieces=[piece for file in by_file for piece in file.pieces],
        problems=[problem for file in by_file for problem in file.problems],
    )


def cut_in_quotes(table: TablePieces, reports: Sequence[PieceReport]) -> set[str]:
    """The files of which a piece, other than the last, ended inside a quoted cell."""
    return {
        piece.file.label
        for piece, report in zip(table.pieces, reports, strict=True)
        if isinstance(piece, Lines)
        and piece.stop < piece.file.size
        and any(problem.cause == NEVER_CLOSED for problem in report.findings.problems)
    }


def cut_again(*, name: str, table: TablePieces, files: set[str], options: Input) -> TablePieces:
    """The same number of pieces, with those of `files` cut between rows."""
    score = header_score(DAY_TABLES[name], options)
    pieces = list(table.pieces)
    for label in files:
        of_file = {
            place: piece for place, piece in enumerate(pieces) if isinstance(piece, Lines) and piece.file.label == label
        }
        for place, piece in zip(of_file, cut_between_rows(list(of_file.values()), score, options), strict=True):
            pieces[place] = piece
    return replace(table, pieces=pieces)


def batches(pieces: Sequence[Piece], *, first_number: int, most_rows: int) -> list[dict[int, Piece]]:
    """The pieces for each task, by their numbers. Small pieces share a task."""
    by_task: list[dict[int, Piece]] = []
    rows = 0
    for number, piece in enumerate(pieces, first_number):
        if not by_task or rows + piece.rows > most_rows:
            by_task.append({})
            rows = 0
        by_task[-1][number] = piece
        rows += piece.rows
    return by_task
