"""Loading a day onto the grid: every row is read, checked and shuffled before anything is computed."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Thread
from typing import TYPE_CHECKING

import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.currency import in_currency
from stressgrid.base.errors import refusal
from stressgrid.grid.account_scales import warn_of_account_scales
from stressgrid.grid.cluster_runner import open_runner
from stressgrid.grid.held import held_in_any, with_scaled_imr
from stressgrid.grid.large_tables import LargeTables, digests_of, read_large_tables
from stressgrid.grid.names import block_of
from stressgrid.grid.needs import check_needs
from stressgrid.grid.pieces import TablePieces, split_table
from stressgrid.grid.plan import MAX_POSITIONS, account_blocks
from stressgrid.grid.runner import Runner
from stressgrid.grid.scan_findings import collect
from stressgrid.market.day import LARGE_TABLES, Day, DayFiles, read_day
from stressgrid.market.issuers import check_issuers
from stressgrid.market.members import Members, build_members
from stressgrid.market.needs import Held
from stressgrid.market.slips import warn_of_look_alikes
from stressgrid.reading.sources import Frame, RowGroups

if TYPE_CHECKING:
    from distributed import Client

# Members' sums stay inside int64, at the largest reverse-stress multiple, while all the accounts together use less
# than this many times the range in which one account's figures are exact.
_MAX_RANGE_USED = 100.0
# A command's own checks add their problems to the day's findings, so that all are reported in one pass.
Needs = Callable[[Day, Held], None]
MemberCheck = Callable[[Day, Members], None]


@dataclass(frozen=True)
class LoadedDay:
    """A checked day. The `Delayed` fields live on the workers, and `books` has one `Book` for each block.

    `columns` has, for each large table, the columns that its files gave.
    """

    day: Day
    runner: Runner
    market: Delayed
    terms: Delayed
    books: list[Delayed]
    members: Members
    held: Held
    digests: dict[str, str]
    columns: dict[str, set[str]]
    accounts: int
    accounts_taken_as_paid: int
    positions: int

    @property
    def account_columns(self) -> set[str]:
        return self.columns["accounts"]


def warm_up() -> None:
    """Make a process load the product's libraries and the compiler, which it otherwise does in its first task."""
    block_of(pa.array(["account"]), 2)


def _refuse_past_the_limit(rows: int) -> None:
    if rows > MAX_POSITIONS:
        raise refusal("positions", f"there are at least {rows:,} rows; the limit is {MAX_POSITIONS:,}")


def position_rows(files: DayFiles) -> int:
    """Roughly how many rows of positions there are, without reading them."""
    pieces = split_table(files, "positions").pieces
    # The size of a text file or a workbook only hints at its rows, so those meet the limit once they are counted.
    _refuse_past_the_limit(sum(piece.rows for piece in pieces if isinstance(piece, Frame | RowGroups)))
    return sum(piece.rows for piece in pieces)


def _members_are_known(day: Day, tables: Mapping[str, TablePieces], read: LargeTables) -> bool:
    """Whether every clearing member's name was read, whatever else is wrong with the day."""
    members_files = day.tables["members"].files
    if "members" in day.unreadable or any(problem.file in members_files for problem in day.findings.problems):
        return False
    # Without an accounts table, every account that holds a position is a member.
    naming = "accounts" if day.sources.get("accounts") else "positions"
    reports = read.reports[naming]
    if tables[naming].problems or any(report.unreadable for report in reports) or not read.rows(naming):
        return False
    faulty_columns = {problem.column for report in reports for problem in report.findings.problems}
    return not faulty_columns & {"account", "clearing_member"}


def _all_digests(day: Day, read: LargeTables) -> dict[str, str]:
    """Each input's digest, by its label. A large table that has changed since it was read fails the run."""
    # Small tables were read by the client, which may be the only one that can see them.
    small = [source for name, sources in day.sources.items() if name not in LARGE_TABLES for source in sources]
    digests = digests_of(sources=small) | read.digests
    for name in LARGE_TABLES:
        for source in day.sources.get(name, []):
            source.require_unchanged()
    return dict(sorted(digests.items()))


def load_day(
    day: Day, runner: Runner, blocks: int, needs: Needs = check_needs, check_members: MemberCheck | None = None
) -> LoadedDay:
    """Raises InputError with every problem found in the settings and in all of the tables.

    `check_members` is left out only when a problem has kept some member's name from being read.
    """
    with in_currency(day.settings.currency):
        return _load_day(day, runner, blocks, needs, check_members)


def _load_day(day: Day, runner: Runner, blocks: int, needs: Needs, check_members: MemberCheck | None) -> LoadedDay:
    findings = day.findings
    tables = {name: split_table(day, name) for name in LARGE_TABLES}
    for table in tables.values():
        findings.problems += table.problems
    read = read_large_tables(day, runner, tables, blocks=blocks)
    _refuse_past_the_limit(read.rows("positions"))
    summaries = read.summaries
    collect(day, tables, read.reports, faults=[fault for summary in summaries for fault in summary.faults])

    books, held = with_scaled_imr(day, read.books, held_in_any([summary.held for summary in summaries]))
    needs(day, held)
    if not findings.problems and sum(summary.range_used for summary in summaries) > _MAX_RANGE_USED:
        findings.add(
            "positions",
            "the book is too large: members' totals could overflow; check the quantities and the contract sizes for "
            "a unit slip",
            "quantity",
        )
    if not _members_are_known(day, tables, read):
        findings.raise_problems()
    members = build_members(day, (summary.members for summary in summaries))
    warn_of_look_alikes(members.names.to_pylist(), "clearing members", findings)
    check_issuers(day, members)
    if check_members:
        check_members(day, members)
    findings.raise_problems()
    warn_of_account_scales(day, runner, books, read.columns("accounts"))

    return LoadedDay(
        day=day,
        runner=runner,
        market=read.market,
        terms=read.terms,
        books=books,
        members=members,
        held=held,
        digests=_all_digests(day, read),
        columns={name: read.columns(name) for name in tables},
        accounts=sum(summary.accounts for summary in summaries),
        accounts_taken_as_paid=sum(summary.taken_as_paid for summary in summaries),
        positions=read.rows("positions"),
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
    files: DayFiles,
    client: "Client | None",
    needs: Needs = check_needs,
    blocks: int | None = None,
    check_members: MemberCheck | None = None,
) -> Iterator[LoadedDay]:
    """Start the workers and load the day onto them, as `load_day` does. `blocks` overrides the planned number."""
    # The small tables are read while the workers start.
    day = _start_reading(files)
    with open_grid(files, client) as (runner, planned):
        yield load_day(day.result(), runner, blocks or planned, needs=needs, check_members=check_members)
