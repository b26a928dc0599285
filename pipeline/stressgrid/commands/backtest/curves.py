"""Portfolio VaR against histories of curves: the moves in each window, and the shifts that each week's vectors use."""

from dataclasses import dataclass, replace
from datetime import date
from functools import reduce

import numpy as np

from stressgrid.commands.backtest.outcomes import CurveMoves
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.calibrate.vectors import (
    OF_CURVES,
    CurvesLike,
    frozen_terms,
    netting_sets,
    read_curves,
    set_shifts,
)
from stressgrid.commands.common import require
from stressgrid.market.curve_history import CurveHistory
from stressgrid.market.day import Day
from stressgrid.market.history_checks import after_hole
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.calendar import Calendar
from stressgrid_engine.curve_scenarios import across_terms, days_needed


@dataclass(frozen=True)
class HeldCurve:
    """A netting set's history of curves, and the held contracts that move with it."""

    name: str
    history: CurveHistory
    rows: Ints

    def places(self, dates: Dates) -> Ints:
        return np.searchsorted(self.history.dates, dates)

    def change_pct(self, start: Dates, end: Dates) -> Floats:
        """(terms, windows). A term with no rate at either end takes its move from the others."""
        rates = self.history.rates_pct
        return across_terms(self.history.terms_years, rates[:, self.places(end)] - rates[:, self.places(start)])

    def moves(self, start: Dates, end: Dates) -> CurveMoves:
        change_pct = self.change_pct(start, end)
        return CurveMoves(rows=self.rows, terms_years=self.history.terms_years, shifts_bp=100 * change_pct)

    def scenarios(self, day: Day, on: np.datetime64) -> CurveMoves:
        """The historical scenarios of portfolio VaR, as they were known on a date."""
        found = set_shifts(day, self.name, self.history, date.fromisoformat(str(on)))
        for term in frozen_terms(self.history, found):
            day.findings.warn(
                f"{OF_CURVES}in some weeks, the {term:g}-year rate of {self.name} does not move in most of the "
                "stressed year, so that year hardly stresses it"
            )
        return CurveMoves(rows=self.rows, terms_years=self.history.terms_years, shifts_bp=found.shifts_bp)


def held_curves(curves: CurvesLike, day: Day, held: Flags) -> list[HeldCurve]:
    """`held` flags the contracts that are to move with a curve."""
    histories = read_curves(curves, day)
    require(bool(held.any()), "curves", "no account holds a contract that a curve moves")
    sets = netting_sets(day)
    return [
        HeldCurve(name=name, history=histories[name], rows=np.flatnonzero(held & (sets == name)))
        for name in sorted(set(sets[held]))
    ]


def windows_of_curves(day: Day, curves: list[HeldCurve], horizon: int, among: Windows | None) -> Windows:
    """The windows over which every curve has a move. `among` has those of the price history, if there is one."""
    if among is None:
        dates = reduce(np.union1d, [curve.history.dates for curve in curves])
        dates = dates[dates <= np.datetime64(day.settings.valuation_date)]
        among = Windows(start=dates[:-horizon], end=dates[horizon:], left_out=0)
    calendar = Calendar.of_country(day.settings.holiday_country, day.settings.holidays)
    usable = np.ones(len(among), dtype=bool)
    for curve in curves:
        dates = curve.history.dates
        resumed = dates[after_hole(dates, day.settings.history.max_gap_days, calendar)]
        usable &= np.isin(among.start, dates) & np.isin(among.end, dates)
        usable &= np.searchsorted(resumed, among.start, "right") == np.searchsorted(resumed, among.end, "right")
        usable[usable] = ~np.isnan(curve.change_pct(among.start[usable], among.end[usable])).any(axis=0)
    require(bool(usable.any()), "curves", f"there is no {horizon}-day window in which every held contract has a move")
    left_out = int((~usable).sum())
    if left_out:
        day.findings.warn(f"a curve has no move in some windows, which are left out ({left_out:,} of {len(among):,})")
    return replace(among.select(usable), left_out=among.left_out + left_out)


def with_enough_curves(day: Day, curves: list[HeldCurve], windows: Windows) -> Windows:
    """The windows that start with three years and a stressed year of every curve behind them."""
    needed = days_needed(day.settings.portfolio_var.horizon_days)
    ready = np.all([curve.places(windows.start) + 1 >= needed for curve in curves], axis=0)
    require(bool(ready.any()), "curves", f"a rolling backtest needs {needed:,} days of curves before its first window")
    return windows.select(ready)


def rebuilt_on(starts: Dates) -> Dates:
    """For each window, the day on which its vectors were built: the first of `starts` in its week."""
    mondays = np.busday_offset(starts, 0, roll="backward", weekmask="Mon")
    return starts[np.searchsorted(mondays, mondays)]
