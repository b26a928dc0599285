"""Each expiry's own moves, and how the accounts that hold one expiry against another fared in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.commands.backtest.statistics import coverage_pct
from stressgrid.commands.backtest.tallies import Tallies
from stressgrid.commands.backtest.totals import BASE, INITIAL, TESTED_MARGINS
from stressgrid.commands.backtest.windows import Windows
from stressgrid.grid.book import Book
from stressgrid.market.contract_history import (
    by_future,
    curves_in,
    warn_of_lone_jumps,
    warn_of_missing_fronts,
    warn_of_stale_legs,
)
from stressgrid.market.day import Day
from stressgrid.market.history import History, Underlyings
from stressgrid.market.market import Market
from stressgrid.results.summaries import BacktestSpreads
from stressgrid_engine import breaches
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.revaluation import Shocks

# A net delta below this is what binary error leaves of legs that cancel.
_LEAST_DELTA = 1e-6


def shocks_by_expiry(day: Day, history: History, held: list[str], windows: Windows) -> Shocks:
    """Each underlying's moves. Where the history is by contract, a future takes those of its rank instead."""
    whole = history.moves(Underlyings.of(day.market), windows.start, windows.end).shocks
    curves = {name: curve for name, curve in curves_in(history, day.market).items() if name in held}
    if not curves:
        return whole
    moves = {name: curve.moves(windows.start, windows.end) for name, curve in curves.items()}
    warn_of_stale_legs(moves, day.findings)
    warn_of_lone_jumps(curves, day.findings)
    warn_of_missing_fronts(curves, windows.start, day.findings)
    return by_future(whole, moves, day.market)


class Legs(NamedTuple):
    """For each contract. `delta` is in units of the underlying, and two contracts with one `path` never part."""

    underlying: Ints
    rank: Ints
    path: Ints
    delta: Floats

    @classmethod
    def of(cls, market: Market, shocks: Shocks, moved: Flags) -> "Legs":
        """Only the contracts that are `moved` by the shocks count."""
        contracts = market.contracts
        moves = np.concatenate([shocks.price_pct, shocks.price_abs, shocks.yield_bp], axis=1)
        paths: dict[bytes, int] = {}
        # Adding zero turns a negative zero into the other.
        path = np.array([paths.setdefault((row + 0.0).tobytes(), len(paths)) for row in moves])
        rank = market.expiry_rank[contracts.future]
        delta = np.where(moved & (rank > 0), np.nan_to_num(contracts.delta * contracts.quotes.size), 0)
        return cls(underlying=contracts.underlying, rank=rank, path=path[shocks.row_of(contracts)], delta=delta)


class SpreadCounts(NamedTuple):
    """One block's accounts with a calendar spread, and the underlyings of those whose legs never part."""

    accounts: int
    observations: int
    breaches: int
    base_margin_breaches: int
    untested_accounts: int
    untested_underlyings: list[int]


def _long_and_short(holding: Ints, leg: Ints, delta: Floats) -> Ints:
    """The holdings that are net long in one leg and net short in another."""
    legs = int(leg.max(initial=0)) + 1
    keys, place = np.unique(holding * legs + leg, return_inverse=True)
    net = np.bincount(place, weights=delta)
    return np.intersect1d(keys[net > _LEAST_DELTA] // legs, keys[net < -_LEAST_DELTA] // legs)


def count_spreads(book: Book, tallies: Tallies, legs: Legs) -> SpreadCounts:
    positions = book.positions
    contract = positions.contract
    underlyings = int(legs.underlying.max()) + 1
    # A holding is one account's positions in one underlying.
    holding = positions.account * underlyings + legs.underlying[contract]
    delta = positions.quantity * legs.delta[contract]
    spreads = _long_and_short(holding, legs.rank[contract], delta)
    untested = np.setdiff1d(spreads, _long_and_short(holding, legs.path[contract], delta))
    accounts = np.unique(spreads // underlyings)
    counts = dict(zip(TESTED_MARGINS, tallies.counts[:, accounts], strict=True))
    return SpreadCounts(
        accounts=len(accounts),
        observations=int(counts[INITIAL][:, breaches.OBSERVED].sum()),
        breaches=int(counts[INITIAL][:, breaches.BREACHES].sum()),
        base_margin_breaches=int(counts[BASE][:, breaches.BREACHES].sum()),
        untested_accounts=len(np.unique(untested // underlyings)),
        untested_underlyings=np.unique(untested % underlyings).tolist(),
    )


def spread_figures(blocks: Sequence[SpreadCounts], market: Market) -> BacktestSpreads | None:
    """None if no account holds a calendar spread."""
    accounts = sum(block.accounts for block in blocks)
    if not accounts:
        return None
    observations = sum(block.observations for block in blocks)
    breached = sum(block.breaches for block in blocks)
    untested = {market.underlyings[row] for block in blocks for row in block.untested_underlyings}
    return {
        "accounts": accounts,
        "observations": observations,
        "breaches": breached,
        "base_margin_breaches": sum(block.base_margin_breaches for block in blocks),
        "coverage_pct": coverage_pct(breached, observations),
        "untested_accounts": sum(block.untested_accounts for block in blocks),
        "untested_underlyings": sorted(untested),
    }
