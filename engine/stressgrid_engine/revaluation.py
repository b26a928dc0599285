"""Stressed P&L per contract, from shocks or from published prices (Add-ons, 3.2, equations 12 and 13).

How a shock moves a price is this project's own rule†, under "Stress and the large exposure add-on" in
docs/reference/method.md.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up
from stressgrid_engine.quick_black import settled_option_pnl


def shock_row_of(contracts: Contracts, futures: Ints, rows: int) -> Ints:
    """The row that moves each contract, in `Shocks` with this many `rows`, of which the last are those of `futures`."""
    row = contracts.underlying.astype(np.int64)
    row[futures] = np.arange(rows - len(futures), rows)
    return np.asarray(row[contracts.future])


@dataclass(frozen=True)
class Shocks:
    """Moves shaped (rows, scenarios). Yield-quoted futures take `yield_bp` and no price move.

    There is a row for each underlying, and then one for each of `futures`: the contracts, in rising order, that move
    apart from their underlying. An option follows its future.
    """

    price_pct: Floats
    price_abs: Floats
    yield_bp: Floats
    volatility_pts: Floats
    futures: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    def row_of(self, contracts: Contracts) -> Ints:
        return shock_row_of(contracts, self.futures, len(self.price_pct))

    def select(self, scenarios: Ints | slice, multiple: Floats | float = 1.0) -> "Shocks":
        parts = (self.price_pct, self.price_abs, self.yield_bp, self.volatility_pts)
        price_pct, price_abs, yield_bp, volatility_pts = (part[:, scenarios] * multiple for part in parts)
        return Shocks(price_pct, price_abs, yield_bp, volatility_pts, self.futures)

    def among(self, contracts: Ints) -> "Shocks":
        """The same shocks for a list that has only these `contracts`, which are in rising order."""
        kept = np.isin(self.futures, contracts)
        rows = np.concatenate([np.ones(len(self.price_pct) - len(kept), dtype=bool), kept])
        return Shocks(
            price_pct=self.price_pct[rows],
            price_abs=self.price_abs[rows],
            yield_bp=self.yield_bp[rows],
            volatility_pts=self.volatility_pts[rows],
            futures=np.searchsorted(contracts, self.futures[kept]),
        )


def future_prices(contracts: Contracts, shocks: Shocks) -> Floats:
    """The futures' quotes after the shocks†, (futures, scenarios), unrounded. A positive shock raises the quote.

    a price   price + |price| × price_pct / 100 + price_abs, and at least 0 unless it can be negative
    a yield   yield in percent + yield_bp / 100
    """
    rows = contracts.futures
    moved_by = shocks.row_of(contracts)[rows]
    price = contracts.price[rows, None]
    # A percentage is of the size of the price, so that a fall lowers a negative price too.
    moved = price + np.abs(price) * shocks.price_pct[moved_by] / 100.0 + shocks.price_abs[moved_by]
    moved = np.where(contracts.can_be_negative[rows, None], moved, np.maximum(moved, 0.0))
    return np.where(contracts.yield_quoted[rows, None], price + shocks.yield_bp[moved_by] / 100.0, moved)


def stressed_prices(contracts: Contracts, shocks: Shocks) -> Floats:
    """Quotes, (contracts, scenarios). A future's is from `future_prices`, and an option's is rands per contract.

    An option is revalued† by Black on its shocked future, at max(0, its volatility + `volatility_pts`). No time passes.
    """
    futures = contracts.futures
    options = contracts.options
    prices = np.empty((len(contracts), shocks.price_pct.shape[1]))
    prices[futures] = future_prices(contracts, shocks)
    future_value = contracts.quoted_value(futures, prices[futures])[contracts.option_future]
    volatility = contracts.volatility_pct[options, None] + shocks.volatility_pts[shocks.row_of(contracts)[options]]
    prices[options] = contracts.option_value(future_value, volatility, contracts.days)
    return prices


def _option_pnl(contracts: Contracts, rows: Ints, prices: Floats) -> Floats:
    return round_half_up(prices - contracts.value[rows, None], 2, operand=contracts.largest_operand[rows, None])


def _future_pnl(contracts: Contracts, prices: Floats, round_after_size: bool) -> Floats:
    """`prices` is (futures, scenarios)."""
    cents = np.empty(prices.shape)
    by_value = contracts.yield_quoted[contracts.futures] | round_after_size
    rows = contracts.futures[by_value]
    before = contracts.quotes.value(rows, contracts.price[rows, None])
    cents[by_value] = round_half_up(contracts.quotes.value(rows, prices[by_value]) - before, 2, operand=before)
    rows = contracts.futures[~by_value]
    per_unit = round_half_up(prices[~by_value] - contracts.price[rows, None], 2, operand=contracts.price[rows, None])
    cents[~by_value] = round_half_up(per_unit * contracts.quotes.size[rows, None])
    return cents


def stressed_pnl(contracts: Contracts, prices: Floats, round_after_size: bool = False) -> Floats:
    """The whole cents that one long contract gains at `prices`. Both are (contracts, scenarios), and NaN if unknown.

        a future quoted as a price   round(round(stressed price − price) × size)     equations 12 and 13
        any other contract           round(stressed value − today's value)

    Each rounding is to the cent, half up. With `round_after_size`† every contract takes the second form.
    """
    cents = np.empty(prices.shape)
    cents[contracts.options] = _option_pnl(contracts, contracts.options, prices[contracts.options])
    cents[contracts.futures] = _future_pnl(contracts, prices[contracts.futures], round_after_size)
    return cents


def shocked_pnl(contracts: Contracts, shocks: Shocks, round_after_size: bool = False) -> Floats:
    """The same cents as `stressed_pnl` of `stressed_prices`, but few options need to be priced exactly."""
    if contracts.legacy:
        return stressed_pnl(contracts, stressed_prices(contracts, shocks), round_after_size)
    prices = future_prices(contracts, shocks)
    future_value = contracts.quoted_value(contracts.futures, prices)
    moved_by = shocks.row_of(contracts)
    option_cents = settled_option_pnl(contracts, future_value, shocks.volatility_pts[moved_by[contracts.futures]])

    option, scenario = np.unravel_index(np.flatnonzero(np.isnan(option_cents)), option_cents.shape)
    rows = contracts.options[option]
    future = future_value[contracts.option_future[option], scenario]
    volatility = contracts.volatility_pct[rows] + shocks.volatility_pts[moved_by[rows], scenario]
    exact = contracts.option_value(future[:, None], volatility[:, None], contracts.days, among=option)
    option_cents[option, scenario] = _option_pnl(contracts, rows, exact)[:, 0]

    cents = np.empty((len(contracts), prices.shape[1]))
    cents[contracts.options] = option_cents
    cents[contracts.futures] = _future_pnl(contracts, prices, round_after_size)
    return cents


def stressed_market(contracts: Contracts, shock: Shocks) -> Contracts:
    """The contracts as they would be marked after one scenario†; options take model values and deltas."""
    price = np.full(len(contracts), np.nan)
    price[contracts.futures] = future_prices(contracts, shock)[:, 0]
    volatility = np.maximum(contracts.volatility_pct + shock.volatility_pts[shock.row_of(contracts), 0], 0.0)
    return replace(contracts, price=price, volatility_pct=volatility, given_delta=np.full(len(price), np.nan))
