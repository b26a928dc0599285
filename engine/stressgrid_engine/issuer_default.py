"""Contracts' P&L when what they are written on jumps on its issuer's default."""

import numpy as np

from stressgrid_engine.arrays import Floats
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up
from stressgrid_engine.revaluation import stressed_pnl


def pnl_after_jump(contracts: Contracts, jump_pct: float, volatility_pts: Floats, round_after_size: bool) -> Floats:
    """The whole cents that one long contract gains, (contracts, scenarios), if every underlying jumps†.

        a future's price   price + |price| × jump_pct / 100,   so −100 leaves a share worthless
        an option          revalued today on that future, at its volatility + `volatility_pts`

    `volatility_pts` is (contracts, scenarios). A future quoted as a yield keeps its quote, and its value jumps.
    Rounding is `stressed_pnl`'s. The rule is under "Wrong-way risk" in docs/reference/default-test.md.
    """
    futures = contracts.futures
    options = contracts.options
    by_yield = contracts.yield_quoted[futures]
    price = contracts.price[futures]
    jumped_price = np.where(by_yield, price, price + np.abs(price) * jump_pct / 100.0)
    value = contracts.quotes.value(futures, jumped_price[:, None])
    yield_move = value[by_yield] * jump_pct / 100.0
    value[by_yield] += yield_move

    prices = np.empty((len(contracts), volatility_pts.shape[1]))
    prices[futures] = jumped_price[:, None]
    future_value = np.repeat(contracts.rounded(value)[contracts.option_future], prices.shape[1], axis=1)
    volatility = contracts.volatility_pct[options, None] + volatility_pts[options]
    prices[options] = contracts.option_value(future_value, volatility, contracts.days)
    cents = stressed_pnl(contracts, prices, round_after_size)
    cents[futures[by_yield]] = round_half_up(yield_move, 2)
    return cents
