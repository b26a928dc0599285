"""How far and how fast margin rose: the whole book's, and each underlying's under each calibration method."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import among
from stressgrid.commands.backtest.rolling_parameters import calibrated_moves
from stressgrid.commands.backtest.totals import BOTH_MODELS, INITIAL, TESTED_MARGINS
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.market.market import Market
from stressgrid.reading.dates import Dates
from stressgrid.results.columns import from_frame
from stressgrid_engine import coverage_tests
from stressgrid_engine.arrays import Floats

RISE_DAYS = (1, 5, 30)
# The calibration settings of each method that is compared.
METHODS = {
    "volatility": {"method": "volatility", "procyclicality": "none"},
    "var": {"method": "var", "procyclicality": "none"},
    "var_buffer": {"method": "var", "procyclicality": "buffer"},
    "var_releasing_buffer": {"method": "var", "procyclicality": "releasing_buffer"},
    "var_stressed": {"method": "var", "procyclicality": "stressed"},
    "var_floor": {"method": "var", "procyclicality": "floor"},
}


class MethodRates(NamedTuple):
    """Each method's margin in percent of value, shaped (underlyings, dates)."""

    underlyings: list[str]
    dates: Dates
    pct: Mapping[str, Floats]

    def mean_by_date(self) -> pa.Table:
        means = {f"{method}_pct": pct.mean(axis=0) for method, pct in self.pct.items()}
        return from_frame(pd.DataFrame({"date": self.dates, **means}))


def rates_by_method(market: Market, rates: MarginRates, held: list[str], dates: Dates) -> MethodRates:
    is_held = among(market.underlyings, held)
    pct = {}
    for method, settings in METHODS.items():
        moves = calibrated_moves(rates.by(**settings), held, dates)
        pct[method] = 100 * moves.share_of_value(market)[is_held]
    return MethodRates(underlyings=held, dates=dates, pct=pct)


def procyclicality_table(days: pa.Table, methods: MethodRates | None = None) -> pa.Table:
    """The whole book's margins as they were, then each underlying's under each method."""
    margins = (BOTH_MODELS, INITIAL) if BOTH_MODELS in days.column_names else TESTED_MARGINS
    rows = [_row("(whole book)", name, days[name].to_numpy()) for name in margins]
    if methods is not None:
        for method, pct in methods.pct.items():
            for underlying, margin in zip(methods.underlyings, pct, strict=True):
                rows.append(_row(underlying, method, margin[~np.isnan(margin)]))
    return from_frame(pd.DataFrame(rows))


def _row(underlying: str, method: str, margin: Floats) -> dict[str, str | float]:
    return {
        "underlying": underlying,
        "method": method,
        "days": len(margin),
        "peak_to_trough": coverage_tests.peak_to_trough(margin),
        **{f"largest_{days}_day_rise_pct": coverage_tests.largest_rise_pct(margin, days) for days in RISE_DAYS},
    }
