"""The margin parameters in force on each day of a rolling backtest, from the history known by then."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.base.arrow import among
from stressgrid.commands.calibrate.margin_rates import MarginRates, trigger_steps, var_fraction
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.calibration import theoretical_imr, triggered


@dataclass(frozen=True)
class RollingParameters:
    """With a column for each day: each future's IMR, and each underlying's one-day VaR as a fraction of value."""

    imr: Floats
    var: Floats

    def on(self, days: slice) -> "RollingParameters":
        return RollingParameters(imr=self.imr[:, days], var=self.var[:, days])


class CalibratedMoves(NamedTuple):
    """The move that margin must cover, shaped (underlyings, days). It is NaN where the history is too short."""

    size: Floats
    is_absolute: Flags

    def on(self, days: Flags) -> "CalibratedMoves":
        return CalibratedMoves(size=self.size[:, days], is_absolute=self.is_absolute[:, days])

    def share_of_value(self, market: Market) -> Floats:
        return var_fraction(market, self.size, self.is_absolute)


def calibrated_moves(rates: MarginRates, held: list[str], dates: Dates) -> CalibratedMoves:
    """The moves in force on each date, which are those of its last recalibration."""
    recalibrated_on = rates.recalibrated_on(dates)
    size = np.full((len(rates.underlyings.names), len(dates)), np.nan)
    is_absolute = np.zeros(size.shape, dtype=bool)
    for row, name in enumerate(rates.underlyings.names):
        if name in held:
            size[row], is_absolute[row], _ = rates.on(name, recalibrated_on)
    return CalibratedMoves(size=size, is_absolute=is_absolute)


def rolling_parameters(day: Day, rates: MarginRates, held: list[str], dates: Dates) -> tuple[RollingParameters, Flags]:
    """The parameters on those of `dates` that have enough history behind them, and which dates those are."""
    market = day.market
    is_held = among(market.underlyings, held)
    recalibrated_on = rates.recalibrated_on(dates)

    def checked_moves(source: MarginRates) -> CalibratedMoves:
        moves = calibrated_moves(source, held, dates)
        for row in np.flatnonzero(is_held & np.isnan(moves.size[:, -1])):
            day.findings.add("history", source.too_short(market.underlyings[row], recalibrated_on[-1]))
        return moves

    imr_moves = checked_moves(rates)
    # Only the LPAO uses the one-day VaR, so without liquidity data its history is not asked for.
    var_moves = checked_moves(rates.one_day_var) if market.liquidity else imr_moves
    day.findings.raise_problems()

    too_short = np.isnan(imr_moves.size) | np.isnan(var_moves.size)
    ready = np.asarray(~too_short[is_held].any(axis=0))
    parameters = RollingParameters(
        imr=_imr_in_force(market, rates, imr_moves.on(ready), recalibrated_on[ready]),
        var=var_moves.on(ready).share_of_value(market),
    )
    return parameters, ready


def _imr_in_force(market: Market, rates: MarginRates, moves: CalibratedMoves, recalibrated_on: Dates) -> Floats:
    """An IMR stands until a recalibration finds that the theoretical IMR has moved far enough to trigger a change."""
    theoretical = theoretical_imr(market.contracts, moves.size, moves.is_absolute)
    steps = trigger_steps(market, rates.options)
    in_force = np.empty_like(theoretical)
    current = np.full(len(theoretical), np.nan)
    for column in range(theoretical.shape[1]):
        if column == 0 or recalibrated_on[column] != recalibrated_on[column - 1]:
            current = triggered(current, theoretical[:, column], steps, rates.options.lower_trigger_steps)
        in_force[:, column] = current
    return in_force
