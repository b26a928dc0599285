"""The historical scenarios of portfolio VaR: a curve's relative moves over three years and a stressed year."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stressgrid_engine.arrays import Flags, Floats, Ints

_YEAR_DAYS = 250
_RECENT_DAYS = 3 * _YEAR_DAYS
_SEARCH_DAYS = 10 * _YEAR_DAYS
_VOLATILITY_DAYS = 30
# Below this, a rate's moves no longer shrink with its level.
_LEAST_LEVEL_PCT = 1.0


class NoRelativeMoveError(ValueError):
    """A rate that a scenario needs is missing, or is a zero that stands for a missing one.

    `term` and `day` are its places in the history.
    """

    def __init__(self, term: int, day: int) -> None:
        super().__init__(f"a relative shift needs a rate above zero, which term {term} lacks on day {day}")
        self.term = term
        self.day = day


@dataclass(frozen=True)
class CurveScenarios:
    """Days are places in the history. A scenario is known by the day on which its move ends.

    `shifts_bp` is (terms, scenarios), with the stressed year first. `moved` has the same shape, and flags where the
    term itself has a move other than zero. `floored` counts the moves that start or are applied below 1%.
    """

    shifts_bp: Floats
    days: Ints
    stressed_days: Ints
    peak_day: int
    moved: Flags
    floored: int


def days_needed(horizon: int) -> int:
    """How many days of curves it takes to make three years and a stressed year of moves."""
    return _RECENT_DAYS + _YEAR_DAYS + horizon


def _peak_day(prices: Floats) -> int:
    """The day, in the last ten years, on which the 30-day price volatility is highest."""
    returns = np.diff(np.log(prices))
    volatility = sliding_window_view(returns, _VOLATILITY_DAYS).std(axis=1, ddof=1)[-_SEARCH_DAYS:]
    return len(prices) - len(volatility) + int(volatility.argmax())


def across_terms(terms_years: Floats, moves: Floats) -> Floats:
    """`moves`, (terms, days), with each NaN linear between that day's known terms, and flat past them."""
    filled = moves.copy()
    known = ~np.isnan(moves)
    partial = np.flatnonzero(known.any(axis=0) & ~known.all(axis=0))
    while len(partial):
        has = known[:, partial[0]]
        alike = (known[:, partial] == has[:, None]).all(axis=0)
        weights = np.array([np.interp(terms_years, terms_years[has], unit) for unit in np.eye(has.sum())])
        filled[:, partial[alike]] = weights.T @ moves[has][:, partial[alike]]
        partial = partial[~alike]
    return filled


def carried_over(rates_pct: Floats) -> Floats:
    """`rates_pct`, (terms, days), with each NaN replaced by the term's last rate before it, if there is one."""
    places = np.where(np.isnan(rates_pct), 0, np.arange(rates_pct.shape[1]))
    return np.take_along_axis(rates_pct, np.maximum.accumulate(places, axis=1), axis=1)


def _require_moves(rates_pct: Floats, starts: Ints, ends: Ints) -> None:
    """Each scenario needs a move in some term. No market leaps a whole point to or from a rate of zero or less."""
    change = rates_pct[:, ends] - rates_pct[:, starts]
    leaps = np.abs(change) > _LEAST_LEVEL_PCT
    no_move = np.isnan(change).all(axis=0)
    for days in (ends, starts):
        rates = rates_pct[:, days]
        unusable = (leaps & (rates <= 0)) | (no_move & np.isnan(rates)) | np.isinf(rates)
        if unusable.any():
            term, place = np.argwhere(unusable)[0]
            raise NoRelativeMoveError(term=int(term), day=int(days[place]))


def curve_scenarios(
    rates_pct: Floats, benchmark_prices: Floats, *, today: int, horizon: int = 2, terms_years: Floats | None = None
) -> CurveScenarios:
    """Shifts of the curve on day `today`, from that day and those before it alone. A rise is positive.

        shift in bp = 100 × (end − start) × max(latest, 1%) / max(start, 1%)

    From 1% up this is the relative move, applied to the term's latest rate. The floor is this project's own rule: a
    bill that goes from 0.01% to 0.03% has not tripled its risk, and one at zero can still move.

    `rates_pct` is (terms, days) and `benchmark_prices` is (days,), over consecutive business days. A year is 250 of
    them. A term whose rate is NaN at either end of a move takes its shift from the others, by `terms_years` (evenly
    spaced if not given). Raises ValueError if the history is too short, or has a day from which no move can be taken.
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

    _require_moves(rates_pct, days - horizon, days)
    start = rates_pct[:, days - horizon]
    change = rates_pct[:, days] - start
    latest = carried_over(rates_pct[:, : today + 1])[:, [-1]]
    shifts_bp = 100 * np.maximum(latest, _LEAST_LEVEL_PCT) * (change / np.maximum(start, _LEAST_LEVEL_PCT))
    if terms_years is None:
        terms_years = np.arange(len(rates_pct), dtype=float)
    moved = np.abs(change) > 0
    return CurveScenarios(
        shifts_bp=across_terms(terms_years, shifts_bp),
        days=days,
        stressed_days=stressed,
        peak_day=peak,
        moved=moved,
        floored=int((moved & (np.minimum(start, latest) < _LEAST_LEVEL_PCT)).sum()),
    )
