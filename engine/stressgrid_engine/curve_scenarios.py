"""The historical scenarios of portfolio VaR: a curve's relative moves over three years and a stressed year."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stressgrid_engine.arrays import Floats, Ints

_YEAR_DAYS = 250
_RECENT_DAYS = 3 * _YEAR_DAYS
_SEARCH_DAYS = 10 * _YEAR_DAYS
_VOLATILITY_DAYS = 30


class NoRelativeMoveError(ValueError):
    """A rate that a scenario needs is not above zero. `term` and `day` are its places in the history."""

    def __init__(self, term: int, day: int) -> None:
        super().__init__(f"a relative shift needs a rate above zero, which term {term} lacks on day {day}")
        self.term = term
        self.day = day


@dataclass(frozen=True)
class CurveScenarios:
    """Days are places in the history. A scenario is known by the day on which its move ends.

    `shifts_bp` is (terms, scenarios), with the stressed year first.
    """

    shifts_bp: Floats
    days: Ints
    stressed_days: Ints
    peak_day: int


def days_needed(horizon: int) -> int:
    """How many days of curves it takes to make three years and a stressed year of moves."""
    return _RECENT_DAYS + _YEAR_DAYS + horizon


def _peak_day(prices: Floats) -> int:
    """The day, in the last ten years, on which the 30-day price volatility is highest."""
    returns = np.diff(np.log(prices))
    volatility = sliding_window_view(returns, _VOLATILITY_DAYS).std(axis=1, ddof=1)[-_SEARCH_DAYS:]
    return len(prices) - len(volatility) + int(volatility.argmax())


def curve_scenarios(rates_pct: Floats, benchmark_prices: Floats, *, today: int, horizon: int = 2) -> CurveScenarios:
    """Shifts of the curve on day `today`, from that day and those before it alone.

    `rates_pct` is (terms, days) and `benchmark_prices` is (days,), over consecutive business days. A year is 250 of
    them. Raises ValueError if the history is too short, or has a figure from which no relative move can be taken.
    """
    if horizon < 1 or not 0 <= today < rates_pct.shape[1] or len(benchmark_prices) != rates_pct.shape[1]:
        raise ValueError("the horizon must be a day or more, and the rates and prices must share days up to today")
    needed = days_needed(horizon)
    if today + 1 < needed:
        raise ValueError(f"three years and a stressed year need {needed:,} days of curves, and there are {today + 1:,}")
    prices = benchmark_prices[: today + 1]
    first_searched = max(0, len(prices) - _SEARCH_DAYS - _VOLATILITY_DAYS)
    searched = prices[first_searched:]
    if not (np.isfinite(searched) & (searched > 0)).all():
        raise ValueError("the benchmark bond needs a price above zero on every day of the last ten years")
    peak = first_searched + _peak_day(searched)

    first_recent = today + 1 - _RECENT_DAYS
    # The year is centred on the peak, then moved to lie inside the history and clear of the three years.
    first_stressed = int(np.clip(peak - _YEAR_DAYS // 2, horizon, first_recent - _YEAR_DAYS))
    stressed = np.arange(first_stressed, first_stressed + _YEAR_DAYS)
    days = np.concatenate([stressed, np.arange(first_recent, today + 1)])

    used = np.union1d(days - horizon, days)
    unusable = ~(np.isfinite(rates_pct[:, used]) & (rates_pct[:, used] > 0))
    if unusable.any():
        term, place = np.argwhere(unusable)[0]
        raise NoRelativeMoveError(term=int(term), day=int(used[place]))
    relative = rates_pct[:, days] / rates_pct[:, days - horizon] - 1
    shifts_bp = 100 * rates_pct[:, [today]] * relative
    return CurveScenarios(shifts_bp=shifts_bp, days=days, stressed_days=stressed, peak_day=peak)
