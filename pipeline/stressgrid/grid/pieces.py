"""Splitting a large table's files into pieces, and sharing the pieces out among tasks."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from stressgrid.base.errors import InputError, Problem
from stressgrid.base.storage import S3
from stressgrid.grid.plan import ROWS_PER_BLOCK
from stressgrid.market.day import DayFiles
from stressgrid.reading.sources import File, Piece, Source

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
