"""Stressed P&L per contract, from shocks or from published prices (add-ons, equations 12 and 13)."""

from dataclasses import dataclass, replace

import numpy as np

from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up


@dataclass(frozen=True)
class Shocks:
    """Moves shaped (underlyings, scenarios). Yield-quoted futures take `yield_bp` and no price move."""

    price_pct: Floats
    price_abs: Floats
    yield_bp: Floats
    volatility_pts: Floats

    def select(self, scenarios: Ints | slice, multiple: Floats | float = 1.0) -> "Shocks":
        parts = (self.price_pct, self.price_abs, self.yield_bp, self.volatility_pts)
        return Shocks(*(part[:, scenarios] * multiple for part in parts))


def future_prices(contracts: Contracts, shocks: Shocks) -> Floats:
    rows = contracts.futures
    underlying = contracts.underlying[rows]
    price = contracts.price[rows, None]
    # A percentage is of the size of the price, so that a fall lowers a negative price too.
    moved = price + np.abs(price) * shocks.price_pct[underlying] / 100.0 + shocks.price_abs[underlying]
    moved = np.where(contracts.can_be_negative[rows, None], moved, np.maximum(moved, 0.0))
    return np.where(contracts.yield_quoted[rows, None], price + shocks.yield_bp[underlying] / 100.0, moved)


def stressed_prices(contracts: Contracts, shocks: Shocks) -> Floats:
    """Quotes, (contracts, scenarios): futures shocked, and options fully revalued today."""
    futures = contracts.futures
    options = contracts.options
    prices = np.empty((len(contracts), shocks.price_pct.shape[1]))
    prices[futures] = future_prices(contracts, shocks)
    future_value = contracts.quoted_value(futures, prices[futures])[contracts.option_future]
    volatility = contracts.volatility_pct[options, None] + shocks.volatility_pts[contracts.underlying[options]]
    prices[options] = contracts.option_value(future_value, volatility, contracts.days)
    return prices


def stressed_pnl(contracts: Contracts, prices: Floats, round_after_size: bool = False) -> Floats:
    """Whole cents per contract, (contracts, scenarios); NaN where a price is unknown.

    The JSE rounds the move per unit and then multiplies by the contract size.
    """
    futures = contracts.futures
    options = contracts.options
    cents = np.empty(prices.shape)
    size = np.nan_to_num(contracts.future_value[options, None])
    cents[options] = round_half_up(prices[options] - contracts.value[options, None], 2, operand=size)
    by_value = contracts.yield_quoted[futures] | round_after_size
    rows = futures[by_value]
    before = contracts.quotes.value(rows, contracts.price[rows, None])
    cents[rows] = round_half_up(contracts.quotes.value(rows, prices[rows]) - before, 2, operand=before)
    rows = futures[~by_value]
    per_unit = round_half_up(prices[rows] - contracts.price[rows, None], 2, operand=contracts.price[rows, None])
    cents[rows] = round_half_up(per_unit * contracts.quotes.size[rows, None])
    return cents


def stressed_market(contracts: Contracts, shock: Shocks) -> Contracts:
    """The contracts as they would be marked after one scenario; options take model values and deltas."""
    price = np.full(len(contracts), np.nan)
    price[contracts.futures] = future_prices(contracts, shock)[:, 0]
    volatility = np.maximum(contracts.volatility_pct + shock.volatility_pts[contracts.underlying, 0], 0.0)
    return replace(contracts, price=price, volatility_pct=volatility, given_delta=np.full(len(price), np.nan))
