"""Worker tasks that set P&L against margin for a block of accounts and a block of days."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import places_in
from stressgrid.commands.backtest.outcomes import Outcomes
from stressgrid.grid.book import Book
from stressgrid.grid.margins import Margins, Terms, risk_array_extremes
from stressgrid.market.market import Market
from stressgrid_engine import breaches
from stressgrid_engine.arrays import Cents, Flags

KEYS = ["account", "clearing_member", "trading_member"]
# Accounts whose P&L is held at once: few enough to stay in the processor's cache.
_CHUNK = 512
# Initial margin's place among the two margins.
_INITIAL = 1


@dataclass(frozen=True)
class Tallies:
    """`counts` is (2, rows, columns): against JSPAN and initial margin, or for a contract long and short."""

    keys: pa.Table
    counts: Cents

    def __sizeof__(self) -> int:
        return int(self.keys.nbytes) + self.counts.nbytes


@dataclass(frozen=True)
class Totals:
    """By day. `sums` is (desks, 4, days): P&L, JSPAN, initial margin and accounts observed, where a desk is a
    trading member under a clearing member. `breaches` is (2 margins, count and shortfall, days). `peak` is
    the largest shortfall of an account against initial margin."""

    desks: pd.DataFrame
    sums: Cents
    breaches: Cents
    peak: Cents


def _followed_by(earlier: Tallies, later: Tallies) -> Tallies:
    if earlier.keys.equals(later.keys):
        return Tallies(later.keys, breaches.followed_by(earlier.counts, later.counts))
    # Accounts and contracts come and go. An account's members are its latest.
    place = places_in(earlier.keys[0].combine_chunks(), later.keys[0].combine_chunks())
    counts, gone = np.zeros_like(later.counts), place < 0
    counts[:, place[~gone]] = earlier.counts[:, ~gone]
    both = np.concatenate([breaches.followed_by(counts, later.counts), earlier.counts[:, gone]], axis=1)
    return Tallies(pa.concat_tables([later.keys, earlier.keys.filter(gone)]), both)


def in_turn(*tallies: Tallies) -> Tallies:
    return reduce(_followed_by, tallies)


def fixed_margins(margins: Margins) -> Cents:
    return np.stack([margins.model, margins.initial])[:, :, None]


def _desks(book: Book, by_member: bool) -> tuple[pd.DataFrame, Cents]:
    if not by_member:
        return pd.DataFrame("", [0], KEYS[1:]), np.zeros(len(book), dtype=np.int64)
    trading = pc.dictionary_encode(book.text("trading_member"))
    _, first, desk = np.unique(
        book.members[1] * len(book) + trading.indices.to_numpy(), return_index=True, return_inverse=True
    )
    return book.accounts.select(KEYS[1:]).take(first).to_pandas(), desk


def score(book: Book, margins: Cents, outcomes: Outcomes, *, by_member: bool) -> tuple[Tallies, Totals]:
    """`margins` is (2, accounts, 1 or days)."""
    (desks, desk), sampled = _desks(book, by_member), outcomes.sampled
    active, days = np.diff(book.positions.start) > 0, len(sampled)
    margins = margins * active[:, None]
    sums, daily = np.zeros((len(desks), 4, days), dtype=np.int64), np.zeros((2, 2, days), dtype=np.int64)
    for plane, amounts in enumerate([*margins, active[:, None].astype(np.int64)], 1):
        total = np.zeros((len(desks), amounts.shape[1]), dtype=np.int64)
        breaches.add_rows(amounts, desk, total)
        sums[:, plane] = total
    margins[:, ~active] = breaches.ABSENT
    counts, first = np.zeros((2, len(book), breaches.COLUMNS), dtype=np.int64), 0
    peak = np.zeros(days, dtype=np.int64)
    for tile in outcomes.tiles:
        when, found = slice(first, first + tile.cents.scenarios), np.empty_like(counts)
        total = np.zeros((len(desks), tile.cents.scenarios), dtype=np.int64)
        with book.naming_overflow():
            for rows, pnl in tile.by_account(book.positions, _CHUNK):
                breaches.add_rows(pnl, desk[rows], total)
                for plane, held in enumerate(margins[:, rows] if margins.shape[2] == 1 else margins[:, rows, when]):
                    found[plane, rows], by_day = breaches.tally(pnl, held, sampled[when])
                    daily[plane, :, when] += by_day
                    if plane == _INITIAL and by_day.any():
                        shortfall = np.where(active[rows, None], -pnl[:, : tile.cents.scenarios] - held, 0)
                        peak[when] = np.maximum(peak[when], shortfall.max(axis=0))
        sums[:, 0, when], counts, first = total, breaches.followed_by(counts, found), when.stop
    return Tallies(book.accounts.select(KEYS), counts), Totals(desks, sums, daily, peak)


def array_extremes(terms: Terms | list[Terms]) -> list[Cents]:
    return [risk_array_extremes(day) for day in (terms if isinstance(terms, list) else [terms])]


def score_contracts(market: Market, extremes: Sequence[Cents], outcomes: Outcomes, *, held: Flags) -> Tallies:
    """One contract long and one short, against the worst of its risk array: one day's arrays, or each day's."""
    rows = np.flatnonzero(held)
    pnl = np.concatenate(
        [tile.cents.pnl[rows, : tile.cents.scenarios] for tile in outcomes.tiles], axis=1, dtype=np.int64
    )
    lowest, highest = np.stack([day[rows] for day in extremes], axis=2).transpose(1, 0, 2)
    sides = ((pnl, -lowest), (-pnl, highest))
    counts = [breaches.tally(gain, np.maximum(margin, 0), outcomes.sampled)[0] for gain, margin in sides]
    return Tallies(pa.table({"contract_id": market.contract_ids.take(rows)}), np.array(counts))
