"""Loading a day onto the grid: every row is read, checked and shuffled before anything is computed."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from dask.base import annotate
from dask.delayed import Delayed

from stressgrid._errors import Findings, InputError, Problem, refusal
from stressgrid.grid import scan
from stressgrid.grid.book import MISSING_ACCOUNT, BookSummary, assemble, summarise
from stressgrid.grid.margins import contract_load, margin_terms
from stressgrid.grid.plan import MAX_POSITIONS, ROWS_PER_BLOCK, account_blocks, rows_per_read
from stressgrid.grid.runner import Runner, constant, open_runner, task
from stressgrid.grid.shuffle import block_of
from stressgrid.inputs.day import LARGE_TABLES, Day, DayFiles, read_day
from stressgrid.inputs.members import Members, build_members
from stressgrid.inputs.needs import Held, check_needs
from stressgrid.inputs.sources import Piece, Source

if TYPE_CHECKING:
    from distributed import Client

# Members' sums stay inside int64, at the largest reverse-stress multiple, while the book's load is under this.
_MAX_BOOK_LOAD = 100.0
Needs = Callable[[Day, Held], None]


@dataclass(frozen=True)
class LoadedDay:
    """A checked day. The `Delayed` fields live on the workers."""

    day: Day
    runner: Runner
    market: Delayed
    terms: Delayed
    books: list[Delayed]
    members: Members
    held: Held
    digests: dict[str, str]
    account_columns: set[str]
    accounts: int
    positions: int


def warm_up() -> None:
    """Make a process load the compiler, which it otherwise does in its first task."""
    block_of(pa.array(["account"]), 2)


def _pieces(files: DayFiles, name: str, findings: Findings) -> list[Piece]:
    def split(source: Source) -> list[Piece]:
        try:
            return source.pieces(files.settings.grid.rows_per_block or ROWS_PER_BLOCK)
        except InputError as error:
            findings.problems += error.problems
            return []

    with ThreadPoolExecutor(8) as pool:
        return [piece for pieces in pool.map(split, files.sources.get(name, [])) for piece in pieces]


def position_rows(files: DayFiles) -> int:
    """Roughly how many rows of positions there are, without reading them."""
    rows = sum(piece.rows for piece in _pieces(files, "positions", Findings()))
    if rows > MAX_POSITIONS:
        raise refusal("positions", f"there are about {rows:,} rows; the limit is {MAX_POSITIONS:,}")
    return rows


def _batches(pieces: Sequence[Piece], first: int, rows: int) -> list[list[tuple[int, Piece]]]:
    """Numbered pieces, with small ones sharing a task."""
    batches: list[list[tuple[int, Piece]]] = []
    size = rows
    for number, piece in enumerate(pieces, first):
        if size + piece.rows > rows or not batches:
            batches.append([])
            size = 0
        batches[-1].append((number, piece))
        size += piece.rows
    return batches


def _collect(
    pieces: Sequence[Piece], reports: Sequence[scan.ScanReport], books: Sequence[BookSummary], findings: Findings
) -> None:
    """Turn the workers' reports into problems with true row numbers."""
    files = {number: file for report in reports for number, file in report.files.items()}
    last_row = {number: row for report in reports for number, row in report.last_row.items()}
    offset = [0] * len(pieces)
    for number, piece in enumerate(pieces):
        offset[number] = offset[number - 1] + last_row.get(number - 1, 0) if piece.continues else 0
    problems = [problem for report in reports for problem in report.problems]
    unlisted: Counter[tuple[str, str]] = Counter()
    partly_read = any(report.unreadable for report in reports)
    for origin, column, value, cause in (fault for book in books for fault in book.faults):
        if cause == MISSING_ACCOUNT and partly_read:
            continue
        if origin is None:
            unlisted[column, cause] += int(value)
        else:
            number, row = divmod(origin, 1 << scan.ROW_BITS)
            problems.append((number, Problem(files[number], row, column, value, cause)))
    findings.problems += [replace(found, row=found.row and found.row + offset[number]) for number, found in problems]
    for (column, cause), count in unlisted.items():
        findings.add("positions and accounts", f"{count:,} more rows: {cause}", column)
    for warning in (warning for report in reports for warning in report.warnings):
        findings.warn(warning)


def _catalogue(day: Day) -> scan.Catalogue:
    members = day.tables["members"]
    return scan.Catalogue(
        day.settings.input,
        None if "instruments" in day.unreadable else day.market.contract_ids,
        day.market.expired,
        members.text("clearing_member") if members.files else None,
    )


def _digest(*, sources: Sequence[Source]) -> dict[str, str]:
    return {source.label: source.digest() for source in sources}


def _taken_apart(scanned: Delayed, blocks: int, priority: int) -> tuple[list[Delayed], Delayed]:
    """A read's rows for each block, and its report.

    A priority of its own finishes one read before the next: two that take turns can spill each other for every block.
    """
    with annotate(priority=priority):
        return [task(scan.block_rows, scanned, block=block) for block in range(blocks)], task(scan.scan_report, scanned)


def load_day(day: Day, runner: Runner, blocks: int, needs: Needs = check_needs) -> LoadedDay:
    """Raises InputError with every problem found in the settings and in all of the tables."""
    findings = day.findings
    market, catalogue = constant(day.market), constant(_catalogue(day))
    terms = task(margin_terms, market)
    load = task(contract_load, market, terms, extremes=day.scenarios.set.extremes())

    pieces: list[Piece] = []
    scans: dict[str, list[Delayed]] = {}
    for name in LARGE_TABLES:
        found = _pieces(day, name, findings)
        batches = _batches(found, len(pieces), rows_per_read(name, blocks, day.settings.grid))
        scans[name] = [task(scan.scan, catalogue, name=name, pieces=batch, blocks=blocks) for batch in batches]
        pieces += found
    scanned, readers = [*scans["positions"], *scans["accounts"]], len(scans["positions"])
    split = [_taken_apart(part, blocks, len(scanned) - at) for at, part in enumerate(scanned)]
    given = bool(scans["accounts"])
    books = [
        task(assemble, load, *(rows[block] for rows, _ in split), position_parts=readers, accounts_given=given)
        for block in range(blocks)
    ]
    # Small tables were read by the client, which may be the only one that can see them.
    large = [source for name in LARGE_TABLES for source in day.sources.get(name, [])]
    small = [source for name, sources in day.sources.items() if name not in LARGE_TABLES for source in sources]
    digests = [task(_digest, sources=large[at::blocks]) for at in range(min(blocks, len(large)))]
    wanted = [*(task(summarise, book, load) for book in books), *(report for _, report in split), *digests]
    results, (market, terms, *books) = runner.run("Reading and checking", wanted, [market, terms, *books])

    summaries, reports = results[:blocks], results[blocks : blocks + len(scanned)]
    _collect(pieces, reports, summaries, findings)
    held = Held(
        np.any([s.held for s in summaries], axis=0),
        np.any([s.margined for s in summaries], axis=0),
        any(s.given_jspan for s in summaries),
    )
    needs(day, held)
    if not findings.problems and sum(summary.load for summary in summaries) > _MAX_BOOK_LOAD:
        findings.add("positions", "the book is too large: members' totals could overflow", "quantity")
    findings.raise_problems()
    found_digests = _digest(sources=small) | {
        label: d for part in results[blocks + len(scanned) :] for label, d in part.items()
    }
    for source in large:
        source.require_unchanged()
    return LoadedDay(
        day,
        runner,
        market,
        terms,
        books,
        build_members(day, (summary.members for summary in summaries)),
        held,
        dict(sorted(found_digests.items())),
        {column for report in reports[readers:] for column in report.columns},
        sum(summary.accounts for summary in summaries),
        sum(report.rows for report in reports[:readers]),
    )


@contextmanager
def open_grid(files: DayFiles, client: "Client | None") -> Iterator[tuple[Runner, int]]:
    """A runner, and a number of account blocks, that suit the day."""
    rows = position_rows(files)
    with open_runner(files.settings.cluster, client, rows) as runner:
        yield runner, account_blocks(rows, runner.threads, files.settings.grid)


@contextmanager
def open_day(
    files: DayFiles, client: "Client | None", needs: Needs = check_needs, blocks: int | None = None
) -> Iterator[LoadedDay]:
    with ThreadPoolExecutor(1) as pool:
        # The small tables are read while the workers start.
        day = pool.submit(read_day, files)
        with open_grid(files, client) as (runner, planned):
            yield load_day(day.result(), runner, blocks or planned, needs)
