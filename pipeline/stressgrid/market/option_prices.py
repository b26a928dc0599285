"""Warnings for options whose price and volatility tell different stories."""

import numpy as np

from stressgrid.base.currency import money
from stressgrid.base.errors import Findings, some
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Flags, Floats

# A gap is wide beyond this share of the model value, unless it is slight beside the future's value.
_WIDE_OF_MODEL = 0.1
_SLIGHT_OF_FUTURE = 1e-4
# Deep in the money, a small share of the model value can still be much of the margin.
_WIDE_OF_FUTURE = 5e-3
# A skew seldom takes an option's volatility beyond this multiple of its future's, or under this fraction of it.
_STEEPEST_SKEW = 3.0


def warn_of_option_prices(market: Market, held: Flags, source: str, findings: Findings) -> None:
    """A risk array is the model's values less the price, so a gap between the two goes straight into the margin."""
    contracts = market.contracts
    rows = contracts.options
    if not held[rows].any():
        return
    price = contracts.price[rows]
    future = contracts.future_value[rows]
    volatility = contracts.volatility_pct[rows]
    checked = (held & ~contracts.outside_black & ~contracts.under_intrinsic)[rows]

    def warn(odd: Flags, at_volatility: Floats, model: Floats, what: str) -> None:
        each = [
            f"{market.contract_ids[rows[at]]} (price {money(price[at])}, model {money(model[at])}"
            + (f" at {at_volatility[at]:.4g}%)" if at_volatility[at] > 0 else ")")
            for at in np.flatnonzero(checked & odd)
        ]
        if each:
            findings.warn(f"{source}: {what}, which can make a margin too small: {some(each)}")

    model = contracts.option_value(future[:, None], volatility[:, None], contracts.days)[:, 0]
    allowed = np.clip(_WIDE_OF_MODEL * model, _SLIGHT_OF_FUTURE * future, _WIDE_OF_FUTURE * future)
    far = np.abs(price - model) > np.maximum(allowed, contracts.premium_step)
    warn(far, volatility, model, "held options are priced far from their model value")

    # A mistyped price agrees with the volatility that it implies, so only the future's can show it up.
    of_future = contracts.volatility_pct[contracts.future[rows]]
    steep = (volatility > _STEEPEST_SKEW * of_future) | (volatility < of_future / _STEEPEST_SKEW)
    model = contracts.option_value(future[:, None], of_future[:, None], contracts.days)[:, 0]
    odd = steep & ~far & (np.abs(price - model) > _SLIGHT_OF_FUTURE * future)
    warn(odd, of_future, model, "held options are priced far from their value at their future's volatility")
