"""The breaches of initial margin, one by one up to a limit, and added up in full by clearing member and day."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.backtest.outcomes import Outcomes, OutcomeTile
from stressgrid.grid.book import Book
from stressgrid.market.market import Market
from stressgrid.reading.dates import Dates
from stressgrid.results.columns import rands
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.positions import Positions

# The most breaches that are listed.
LIMIT = 10_000
# Which breaches are kept. No two tie on all three keys, so the list does not depend on how the work is split.
_LARGEST_FIRST = [("shortfall", "descending"), ("window", "ascending"), ("account", "ascending")]
# Positions that are in memory at once, while losses are traced to their underlyings.
_POSITIONS_AT_ONCE = 500_000


class Breaches(NamedTuple):
    """An entry for each breach. `account` is a place in the block's book, and `loss` is positive."""

    account: Ints
    window: Ints
    loss: Cents
    shortfall: Cents

    @classmethod
    def joined(cls, parts: Sequence["Breaches"]) -> "Breaches":
        nothing = cls(*np.empty((len(cls._fields), 0), dtype=np.int64))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def select(self, places: Ints) -> "Breaches":
        return Breaches(*(column[places] for column in self))

    def largest(self) -> "Breaches":
        """Those within the limit. A book's accounts are in order of name, so this agrees with `_LARGEST_FIRST`."""
        if len(self.shortfall) <= LIMIT:
            return self
        least = np.partition(self.shortfall, -LIMIT)[-LIMIT]
        kept = self.select(np.flatnonzero(self.shortfall >= least))
        return kept.select(np.lexsort((kept.account, kept.window, -kept.shortfall))[:LIMIT])


@dataclass(frozen=True)
class BreachList:
    """Money is cents, and `window` counts from the backtest's first.

    `largest` has a row for each listed breach. `by_member` counts every breach, and may repeat a member and window.
    """

    largest: pa.Table
    by_member: pa.Table

    def __sizeof__(self) -> int:
        return int(self.largest.nbytes + self.by_member.nbytes)


class BreachCollector:
    """Takes a block's breaches a few at a time, and holds on to no more than the list needs."""

    def __init__(self, book: Book, first_window: int) -> None:
        self._book = book
        self._first_window = first_window
        self._largest = Breaches.joined([])
        self._by_member: list[pa.Table] = []

    def add(self, parts: Sequence[Breaches]) -> None:
        found = Breaches.joined(parts)
        self._largest = Breaches.joined([self._largest, found]).largest()
        members = self._book.members
        each = {
            "window": found.window + self._first_window,
            "clearing_member": members.of_account[found.account],
            "breaches": np.ones_like(found.window),
            "shortfall": found.shortfall,
        }
        sums = _member_sums(pa.table(each))
        self._by_member.append(sums.set_column(1, "clearing_member", members.names.take(sums["clearing_member"])))

    def finish(self, market: Market, outcomes: Outcomes) -> BreachList:
        book = self._book
        listed = self._largest
        underlying = np.empty_like(listed.account)
        for span, tile in outcomes.spans():
            in_tile = np.flatnonzero((listed.window >= span.start) & (listed.window < span.stop))
            for batch in _batches(in_tile, np.diff(book.positions.start)[listed.account[in_tile]]):
                positions = book.positions.select(listed.account[batch])
                underlying[batch] = _lost_most(positions, listed.window[batch] - span.start, tile, market)
        largest = {
            "window": listed.window + self._first_window,
            "account": book.text("account").take(listed.account),
            "clearing_member": book.text("clearing_member").take(listed.account),
            "loss": listed.loss,
            "shortfall": listed.shortfall,
            "underlying": pa.array([name or None for name in market.underlyings], pa.string()).take(underlying),
        }
        return BreachList(largest=pa.table(largest), by_member=pa.concat_tables(self._by_member))


def _batches(breaches: Ints, positions: Ints) -> list[Ints]:
    """The breaches, in runs that have about `_POSITIONS_AT_ONCE` positions between them."""
    batch = np.cumsum(positions) // _POSITIONS_AT_ONCE
    return np.split(breaches, np.flatnonzero(np.diff(batch)) + 1) if len(breaches) else []


def _lost_most(positions: Positions, window: Ints, tile: OutcomeTile, market: Market) -> Ints:
    """For each account, the underlying with the lowest net P&L in its own `window` of the tile.

    Every account has a position. A tie goes to the first underlying by name.
    """
    account = positions.account
    underlyings = len(market.underlyings)
    # A holding is one account's positions in one underlying.
    holding = account * underlyings + market.contracts.underlying[positions.contract]
    holdings, place = np.unique(holding, return_inverse=True)
    net = np.bincount(place, weights=positions.quantity * tile.per_contract(positions.contract, window[account]))
    owner, underlying = np.divmod(holdings, underlyings)
    accounts = np.arange(positions.accounts)
    lowest = np.minimum.reduceat(net, np.searchsorted(owner, accounts))
    worst = np.flatnonzero(net == lowest[owner])
    return np.asarray(underlying[worst[np.searchsorted(owner[worst], accounts)]])


def _member_sums(rows: pa.Table) -> pa.Table:
    keys = ["window", "clearing_member"]
    sums = rows.group_by(keys, use_threads=False).aggregate([("breaches", "sum"), ("shortfall", "sum")])
    return sums.select([*keys, "breaches_sum", "shortfall_sum"]).rename_columns([*keys, "breaches", "shortfall"])


def merged(*lists: BreachList) -> BreachList:
    """The list of several blocks of accounts, or stretches of windows, taken together."""
    largest = pa.concat_tables([each.largest for each in lists])
    if largest.num_rows > LIMIT:
        largest = largest.sort_by(_LARGEST_FIRST).take(np.arange(LIMIT))
    return BreachList(largest=largest, by_member=pa.concat_tables([each.by_member for each in lists]))


def breach_tables(found: BreachList, dates: Dates) -> dict[str, pa.Table]:
    """The results' `breaches` and `member_days`. `dates` has each window's first day, whose margin was tested."""
    listed = found.largest.sort_by([("window", "ascending"), ("shortfall", "descending"), ("account", "ascending")])
    loss = listed["loss"].to_numpy()
    shortfall = listed["shortfall"].to_numpy()
    breaches = {
        "date": dates[listed["window"].to_numpy()],
        "account": listed["account"],
        "clearing_member": listed["clearing_member"],
        "margin": rands(loss - shortfall),
        "loss": rands(loss),
        "shortfall": rands(shortfall),
        "underlying": listed["underlying"],
    }
    sums = _member_sums(found.by_member).sort_by([("window", "ascending"), ("clearing_member", "ascending")])
    member_days = {
        "date": dates[sums["window"].to_numpy()],
        "clearing_member": sums["clearing_member"],
        "breaches": sums["breaches"],
        "shortfall": rands(sums["shortfall"].to_numpy()),
    }
    return {"breaches": pa.table(breaches), "member_days": pa.table(member_days)}
