"""Worker tasks that set P&L against margin, for a block of accounts and a block of windows."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.commands.backtest.breach_list import BreachCollector, Breaches, BreachList
from stressgrid.commands.backtest.outcomes import Outcomes
from stressgrid.commands.backtest.tallies import Tallies
from stressgrid.commands.backtest.totals import BASE, INITIAL, NO_DESK, TESTED_MARGINS, Desk, Shortfalls, Sums, Totals
from stressgrid.grid.book import Book
from stressgrid.grid.margins import Margins
from stressgrid.market.market import Market
from stressgrid_engine import breaches
from stressgrid_engine.arrays import Cents, Flags, Ints

SIDES = ("long", "short")
# Accounts whose P&L is in memory at once: few enough to stay in the processor's cache.
_ACCOUNTS_AT_ONCE = 512

# Each margin tested, shaped (accounts, windows), or (accounts, 1) if it is the same in every window.
TestedMargins: TypeAlias = dict[str, Cents]


class Score(NamedTuple):
    """A block's breaches by account, which stay on the workers, and by window and in a list, for the client."""

    tallies: Tallies
    totals: Totals
    listed: BreachList


def tallies_of(block: Score) -> Tallies:
    return block.tallies


def totals_of(block: Score) -> Totals:
    return block.totals


def list_of(block: Score) -> BreachList:
    return block.listed


def fixed_margins(margins: Margins) -> TestedMargins:
    """One day's margins, to be set against every window."""
    return {BASE: margins.model[:, None], INITIAL: margins.initial[:, None]}


def score(
    market: Market, book: Book, margins: TestedMargins, outcomes: Outcomes, *, by_member: bool, first_window: int
) -> Score:
    """Count the windows in which each account lost more than its margin. They are numbered from `first_window`."""
    windows = len(outcomes.sampled)
    desks, desk_of_account = _desks(book, by_member)
    has_positions = (np.diff(book.positions.start) > 0)[:, None]

    sums = Sums.zeros(len(desks), windows)
    sums.accounts[:] = _by_desk(has_positions.astype(np.int64), desk_of_account, len(desks))
    for name in TESTED_MARGINS:
        sums.margins[name][:] = _by_desk(margins[name] * has_positions, desk_of_account, len(desks))

    # An account with no positions cannot breach, so counting it as an observation would flatter the coverage.
    observed = {name: np.where(has_positions, margins[name], breaches.ABSENT) for name in TESTED_MARGINS}
    shortfalls = {name: Shortfalls.zeros(windows) for name in TESTED_MARGINS}
    counts = np.zeros((len(TESTED_MARGINS), len(book), breaches.COLUMNS), dtype=np.int64)
    collector = BreachCollector(book, first_window)
    for span, tile in outcomes.spans():
        in_tile = []
        tile_counts = np.empty_like(counts)
        tile_pnl = np.zeros_like(sums.pnl[:, span])
        with book.naming_overflow():
            for rows, pnl in tile.by_account(book.positions, _ACCOUNTS_AT_ONCE):
                breaches.add_rows(pnl, desk_of_account[rows], tile_pnl)
                for case, name in enumerate(TESTED_MARGINS):
                    margin = _in_windows(observed[name][rows], span)
                    tile_counts[case, rows], found = _breaches(pnl, margin, outcomes.sampled[span])
                    shortfalls[name].add(found, span)
                    if name == INITIAL and found.breaches.any():
                        in_tile.append(_each_breach(pnl, margin, tile_counts[case, rows], accounts=rows, windows=span))
        collector.add(in_tile)
        sums.pnl[:, span] = tile_pnl
        counts = breaches.followed_by(counts, tile_counts)

    return Score(
        tallies=Tallies(book.accounts.select(["account", *Desk._fields]), counts),
        totals=Totals(desks=desks, sums=sums, shortfalls=shortfalls),
        listed=collector.finish(market, outcomes),
    )


def _desks(book: Book, by_member: bool) -> tuple[list[Desk], Ints]:
    """The block's desks, and each account's place among them."""
    if not by_member:
        return [NO_DESK], np.zeros(len(book), dtype=np.int64)
    clearing = pc.dictionary_encode(book.text("clearing_member")).indices.to_numpy().astype(np.int64)
    trading = pc.dictionary_encode(book.text("trading_member")).indices.to_numpy()
    # There are no more trading members than accounts, so this gives each pair of members a number of its own.
    pair = clearing * len(book) + trading
    _, first_account, desk_of_account = np.unique(pair, return_index=True, return_inverse=True)
    members = book.accounts.select(list(Desk._fields)).take(first_account)
    return [Desk(**names) for names in members.to_pylist()], desk_of_account


def _by_desk(amounts: Cents, desk_of_account: Ints, desks: int) -> Cents:
    total = np.zeros((desks, amounts.shape[1]), dtype=np.int64)
    breaches.add_rows(amounts, desk_of_account, total)
    return total


def _in_windows(margin: Cents, span: slice) -> Cents:
    is_fixed = margin.shape[1] == 1
    return margin if is_fixed else margin[:, span]


def _breaches(pnl: Cents, margin: Cents, sampled: Flags) -> tuple[Cents, Shortfalls]:
    """Each account's tally, and each window's shortfalls. `pnl` may have spare columns after the last window."""
    counts, (breached, total) = breaches.tally(pnl, margin, sampled)
    # Few accounts breach, so only those are searched for each window's peak.
    rows = np.flatnonzero(counts[:, breaches.BREACHES])
    shortfall = -pnl[rows, : len(sampled)] - margin[rows]
    return counts, Shortfalls(breaches=breached, total=total, peak=shortfall.max(axis=0, initial=0))


def _each_breach(pnl: Cents, margin: Cents, counts: Cents, *, accounts: slice, windows: slice) -> Breaches:
    """The breaches that `counts` has tallied. The arrays hold only these `accounts` and `windows`."""
    rows = np.flatnonzero(counts[:, breaches.BREACHES])
    shortfall = -pnl[rows, : windows.stop - windows.start] - margin[rows]
    row, window = np.divmod(np.flatnonzero(shortfall > 0), shortfall.shape[1])
    return Breaches(
        account=accounts.start + rows[row],
        window=windows.start + window,
        loss=-pnl[rows[row], window],
        shortfall=shortfall[row, window],
    )


def score_contracts(market: Market, extremes: Sequence[Cents], outcomes: Outcomes, *, held: Flags) -> Tallies:
    """Set one contract long and one short against its own margin."""
    rows = np.flatnonzero(held)
    by_tile = [tile.cents.pnl[rows, : tile.windows] for tile in outcomes.tiles]
    pnl = np.concatenate(by_tile, axis=1, dtype=np.int64)
    lowest, highest = np.stack([day[rows].T for day in extremes], axis=2)
    long, _ = breaches.tally(pnl, np.maximum(-lowest, 0), outcomes.sampled)
    short, _ = breaches.tally(-pnl, np.maximum(highest, 0), outcomes.sampled)
    return Tallies(pa.table({"contract_id": market.contract_ids.take(rows)}), np.array([long, short]))
