"""The market at intraday prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Problem, some
from stressgrid.base.storage import PathLike
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.option_prices import warn_of_option_prices
from stressgrid.reading.folder import named_sources
from stressgrid.reading.schema import INTRADAY_PRICES
from stressgrid.reading.whole_table import read_whole
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.contracts import Contracts, first_volatility, implied_volatilities


def _remarked(close: Contracts, price: Floats, volatility: Floats) -> Contracts:
    """`price` and `volatility` are NaN where the close stands."""
    option = close.sign != 0
    priced = ~np.isnan(price)
    future_moved = (priced & (price != close.price))[close.future]
    class_volatility = volatility[close.future]
    class_moved = (class_volatility > 0) & (class_volatility != close.volatility_pct[close.future])
    # An option whose future and volatility have not moved keeps its close.
    moved = option & (future_moved | class_moved | (volatility > 0))
    repriced = option & priced & (future_moved | (close.rounded(price) != close.value))
    now = replace(
        close,
        price=np.where(priced | moved, price, close.price),
        given_delta=np.where(moved | repriced, np.nan, close.given_delta),
    )
    # An option keeps its distance from its future's volatility, or takes that volatility if there was none before.
    shift = np.where(class_moved, class_volatility - close.volatility_pct[close.future], 0.0)
    carried = first_volatility(volatility, close.volatility_pct + shift, class_volatility)
    implying = repriced & now.has_time_value & np.isnan(volatility) & ~(class_moved & close.legacy)
    return replace(now, volatility_pct=np.where(implying, implied_volatilities(now, implying), carried))


def intraday_market(day: Day, prices: PathLike | pd.DataFrame) -> Market:
    """Futures keep their close unless given. An option's new price brings a new volatility."""
    findings = day.findings
    contracts = day.market.contracts
    ids = day.market.contract_ids
    sources = day.sources["prices"] = named_sources(prices, "prices", day.settings.storage)
    table = read_whole(sources, INTRADAY_PRICES, day.settings.input, findings, day.settings.valuation_date)
    if table is None:
        return day.market
    row = places_in(table.text("contract_id"), ids)
    table.report(findings, "contract_id", row < 0, "unknown contract: it is not in instruments")
    price, volatility = np.full((2, len(contracts)), np.nan)
    price[row[row >= 0]] = table["price"][row >= 0]
    volatility[row[row >= 0]] = table["volatility_pct"][row >= 0]
    future = contracts.sign == 0
    signed = np.append(future & (contracts.can_be_negative | contracts.yield_quoted), True)
    table.report(findings, "price", (table["price"] < 0) & ~signed[row], "this price cannot be negative")
    if (zero := volatility == 0).any():
        findings.warn(f"{table.name}: a volatility of 0 is taken as blank for {some(ids.filter(zero).to_pylist())}")
    if (stale := future & np.isnan(price) & ~day.market.expired).any():
        findings.warn(
            f"{table.name}: these futures have no intraday price and keep their close: "
            f"{some(ids.filter(stale).to_pylist())}. The call leaves out any loss on them since the close; "
            "add their prices"
        )
    return day.market.remarked(_remarked(contracts, price, first_volatility(volatility)))


def check_intraday_options(day: Day, moved: Market, held: Flags) -> None:
    """What the close is checked for, where the intraday prices bring it about."""
    close = day.market.contracts
    now = moved.contracts
    too_high = now.has_time_value & np.isnan(now.volatility_pct) & ~np.isnan(close.volatility_pct)
    for faulty, cause in (
        (now.outside_black & ~close.outside_black, "Black cannot value an option whose future is at or below zero"),
        (now.under_intrinsic & ~close.under_intrinsic, "its price is well under its intrinsic value"),
        (too_high & ~now.outside_black, "no volatility gives a price as high as this option's"),
    ):
        for name in moved.contract_ids.filter(held & faulty).to_pylist():
            day.findings.problems.append(Problem("prices", None, "contract_id", name, cause))
    changed = (now.price != close.price) | (now.volatility_pct != close.volatility_pct)
    warn_of_option_prices(moved, held & changed, "prices", day.findings)
