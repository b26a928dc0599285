"""Loading a day onto the grid: every row is read, checked and shuffled before anything is computed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Thread
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from dask.base import annotate
from dask.delayed import Delayed

from stressgrid.base.errors import Findings, InputError, refusal
from stressgrid.grid import scan
from stressgrid.grid.book import Book, BookSummary, assemble, summarise
from stressgrid.grid.cluster_runner import open_runner
from stressgrid.grid.margins import contract_load, margin_terms
from stressgrid.grid.needs import check_needs
from stressgrid.grid.plan import MAX_POSITIONS, ROWS_PER_BLOCK, account_blocks, rows_per_read
from stressgrid.grid.runner import Runner, constant, task
from stressgrid.grid.scan_findings import collect, conventions_missed
from stressgrid.grid.shuffle import block_of
from stressgrid.market.day import LARGE_TABLES, Day, DayFiles, read_day
from stressgrid.market.members import Members, build_members
from stressgrid.market.needs import Held
from stressgrid.market.slips import warn_of_look_alikes
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.sources import Frame, Piece, RowGroups, Source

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


def _refuse_past_the_limit(rows: int) -> None:
    if rows > MAX_POSITIONS:
        raise refusal("positions", f"there are at least {rows:,} rows; the limit is {MAX_POSITIONS:,}")


def position_rows(files: DayFiles) -> int:
    """Roughly how many rows of positions there are, without reading them."""
    pieces = _pieces(files, "positions", Findings())
    # The size of a text file or a workbook only hints at its rows, so those meet the limit once they are counted.
    _refuse_past_the_limit(sum(piece.rows for piece in pieces if isinstance(piece, Frame | RowGroups)))
    return sum(piece.rows for piece in pieces)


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


def _catalogue(day: Day, conventions: Mapping[str, Conventions]) -> scan.Catalogue:
    members = day.tables["members"]
    return scan.Catalogue(
        day.settings.input,
        None if "instruments" in day.unreadable else day.market.contract_ids,
        day.market.expired,
        members.text("clearing_member") if members.files else None,
        valuation_date=day.settings.valuation_date,
        conventions=conventions,
    )


def _digest(*, sources: Sequence[Source]) -> dict[str, str]:
    return {source.label: source.digest() for source in sources}


def _taken_apart(scanned: Delayed, blocks: int, priority: int) -> tuple[list[Delayed], Delayed]:
    """A read's rows for each block, and its report.

    A priority of its own finishes one read before the next: two that take turns can spill each other for every block.
    """
    with annotate(priority=priority):
        return [task(scan.block_rows, scanned, block=block) for block in range(blocks)], task(scan.scan_report, scanned)


@dataclass(frozen=True)
class _Pass:
    """One reading of the large tables. `reports` are by table, and the `Delayed` fields live on the workers."""

    market: Delayed
    terms: Delayed
    books: list[Delayed]
    summaries: list[BookSummary]
    reports: dict[str, list[scan.ScanReport]]
    digests: dict[str, str]


def _read_pieces(
    day: Day, runner: Runner, blocks: int, pieces: Mapping[str, Sequence[Piece]], conventions: Mapping[str, Conventions]
) -> _Pass:
    market = constant(day.market)
    catalogue = constant(_catalogue(day, conventions))
    terms = task(margin_terms, market)
    load = task(contract_load, market, terms, extremes=day.scenarios.set.extremes())

    scans: dict[str, list[Delayed]] = {}
    first = 0
    for name in LARGE_TABLES:
        batches = _batches(pieces[name], first, rows_per_read(name, blocks, day.settings.grid))
        scans[name] = [task(scan.scan, catalogue, name=name, pieces=batch, blocks=blocks) for batch in batches]
        first += len(pieces[name])
    scanned = [*scans["positions"], *scans["accounts"]]
    readers = len(scans["positions"])
    split = [_taken_apart(part, blocks, len(scanned) - at) for at, part in enumerate(scanned)]
    given = bool(scans["accounts"])
    books = [
        task(assemble, load, *(rows[block] for rows, _ in split), position_parts=readers, accounts_given=given)
        for block in range(blocks)
    ]
    large = [source for name in LARGE_TABLES for source in day.sources.get(name, [])]
    digests = [task(_digest, sources=large[at::blocks]) for at in range(min(blocks, len(large)))]
    wanted = [*(task(summarise, book, load) for book in books), *(report for _, report in split), *digests]
    results, (market, terms, *books) = runner.run("Reading and checking", wanted, [market, terms, *books])
    reports = results[blocks : blocks + len(scanned)]
    return _Pass(
        market=market,
        terms=terms,
        books=books,
        summaries=results[:blocks],
        reports={"positions": reports[:readers], "accounts": reports[readers:]},
        digests={label: digest for part in results[blocks + len(scanned) :] for label, digest in part.items()},
    )


def load_day(day: Day, runner: Runner, blocks: int, needs: Needs = check_needs) -> LoadedDay:
    """Raises InputError with every problem found in the settings and in all of the tables."""
    findings = day.findings
    pieces = {name: _pieces(day, name, findings) for name in LARGE_TABLES}
    read = _read_pieces(day, runner, blocks, pieces, {})
    # A piece that had to choose a decimal mark or a date order without its file's evidence is read again with it.
    while conventions := conventions_missed(read.reports):
        del read
        read = _read_pieces(day, runner, blocks, pieces, conventions)
    positions = sum(report.rows for report in read.reports["positions"])
    _refuse_past_the_limit(positions)
    summaries = read.summaries
    collect(day, pieces, read.reports, summaries)
    held = Held(
        np.any([s.held for s in summaries], axis=0),
        np.any([s.margined for s in summaries], axis=0),
        any(s.given_jspan for s in summaries),
    )
    books = read.books
    scaled = day.settings.margin.imr_scale != 1
    if scaled and (held.given_jspan or len(day.market.published_rows)):
        findings.warn("a scaled IMR uses our own risk arrays and JSPAN, not the published ones or a given jspan")
    if scaled and held.given_jspan:
        books = [task(Book.with_our_jspan, book) for book in books]
        held = Held(any=held.any, margined=held.any, given_jspan=False)
    needs(day, held)
    if not findings.problems and sum(summary.load for summary in summaries) > _MAX_BOOK_LOAD:
        findings.add("positions", "the book is too large: members' totals could overflow", "quantity")
    findings.raise_problems()
    # Small tables were read by the client, which may be the only one that can see them.
    small = [source for name, sources in day.sources.items() if name not in LARGE_TABLES for source in sources]
    found_digests = _digest(sources=small) | read.digests
    for name in LARGE_TABLES:
        for source in day.sources.get(name, []):
            source.require_unchanged()
    members = build_members(day, (summary.members for summary in summaries))
    warn_of_look_alikes(members.names.to_pylist(), "clearing members", day.findings)
    return LoadedDay(
        day,
        runner,
        read.market,
        read.terms,
        books,
        members,
        held,
        dict(sorted(found_digests.items())),
        {column for report in read.reports["accounts"] for column in report.columns},
        sum(summary.accounts for summary in summaries),
        positions,
    )


@contextmanager
def open_grid(files: DayFiles, client: "Client | None") -> Iterator[tuple[Runner, int]]:
    """A runner, and a number of account blocks, that suit the day."""
    rows = position_rows(files)
    with open_runner(files.settings.cluster, client, rows=rows, warm_up=warm_up) as runner:
        yield runner, account_blocks(rows, runner.threads, files.settings.grid)


def _start_reading(files: DayFiles) -> Future[Day]:
    """Read the small tables in a daemon thread: an interrupted run would have to wait for a pool's thread."""
    day: Future[Day] = Future()

    def read() -> None:
        try:
            day.set_result(read_day(files))
        except BaseException as error:
            day.set_exception(error)

    Thread(target=read, daemon=True).start()
    return day


@contextmanager
def open_day(
    files: DayFiles, client: "Client | None", needs: Needs = check_needs, blocks: int | None = None
) -> Iterator[LoadedDay]:
    # The small tables are read while the workers start.
    day = _start_reading(files)
    with open_grid(files, client) as (runner, planned):
        yield load_day(day.result(), runner, blocks or planned, needs)
