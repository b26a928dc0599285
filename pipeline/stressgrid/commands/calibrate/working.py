"""What history says of each underlying: its margin move, one-day VaR, ADVT and VSR."""

import numpy as np
import pandas as pd

from stressgrid.base.errors import some
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.commands.calibrate.multipliers import multipliers
from stressgrid.commands.calibrate.overnight import overnight_volatilities
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.reading.histories.files import VALUE_TRADED
from stressgrid_engine.calibration import historical_var

_ADVT_DAYS = 90
# Starts the caveats that a later calibration makes out of date.
OF_HISTORY = "IMR history: "


def _advt(day: Day, rates: MarginRates, name: str) -> float:
    """The mean value traded, where a day with a price and no trade counts as 0; NaN if there is no such series."""
    history = rates.history
    series = history.options.value_traded.get(name, name + VALUE_TRADED)
    if series not in history.series:
        return np.nan
    traded = history.series[series]
    dates = traded.dates
    if sources := history.sources_for(name, rates.underlyings):
        dates = np.union1d(dates, history.series[sources[0]].dates)
    dates = dates[dates <= np.datetime64(day.settings.valuation_date)][-_ADVT_DAYS:]
    if len(dates) < _ADVT_DAYS:
        day.findings.add(
            "history", f"ADVT needs {_ADVT_DAYS} days of {series}, and there are {len(dates)}; give a longer history"
        )
        return np.nan
    values = traded.values[np.isin(traded.dates, dates)]
    if not values.any():
        day.findings.add("history", f"{series} shows no trade in the last {_ADVT_DAYS} days, so there is no ADVT")
    elif blank := _ADVT_DAYS - len(values):
        day.findings.warn(f"{series} is blank on {blank} of the last {_ADVT_DAYS} days, which count as 0 in the ADVT")
    return round(float(values.sum()) / _ADVT_DAYS, 2)


def _vsr(day: Day, rates: MarginRates, name: str) -> float:
    """The one-day VaR of the change in volatility; NaN if the underlying has no volatility series."""
    history = rates.history
    series = rates.underlyings.setting(history.options.volatility, name)
    if series is None:
        return np.nan
    found = history.series[series]
    usable = (found.dates <= np.datetime64(day.settings.valuation_date)) & ~history.after_hole(series)
    changes = np.diff(found.values)[usable[1:]]
    days = rates.options.lookback_days
    if len(changes) < days:
        day.findings.add(
            "history",
            f"VSR needs {days:,} one-day changes in {series}, and there are {len(changes):,}; give a longer history, "
            "or lower calibration.lookback_days",
        )
        return np.nan
    return round(float(historical_var(changes[-days:], days, rates.options.confidence_pct)[-1]), 4)


def _check_stressed_period(day: Day, rates: MarginRates, name: str, series: str) -> None:
    options = rates.options
    if not options.stressed_period or options.procyclicality != "stressed":
        return
    dates = rates.history.series[series].dates
    first, last = np.array(options.stressed_period, dtype="datetime64[D]")
    if not dates[0] <= first < last <= min(np.datetime64(day.settings.valuation_date), dates[-1]):
        day.findings.add(
            "calibration.stressed_period", f"this must lie inside {name}'s history, before the valuation date"
        )


def _underlying(day: Day, rates: MarginRates, name: str, overnight: float | None) -> dict[str, object]:
    today = np.array([day.settings.valuation_date], dtype="datetime64[D]")
    margin = rates.on(name, today, overnight)
    var = rates.one_day_var.on(name, today).move[0]
    series = None
    if sources := rates.history.sources_for(name, rates.underlyings):
        series = sources[-1] if margin.proxied[0] else sources[0]
        needs_var = day.market.liquidity is not None
        if np.isnan(margin.move[0]):
            day.findings.add("history", rates.too_short(name, today[0]))
        elif needs_var and np.isnan(var):
            day.findings.add("history", rates.one_day_var.too_short(name, today[0]))
        else:
            _check_stressed_period(day, rates, name, series)
    return {
        "underlying": name,
        "series": series,
        "margin_move": margin.move[0],
        "absolute": margin.absolute[0],
        "var_1d": var,
        "advt": _advt(day, rates, name),
        "vsr_pct": _vsr(day, rates, name),
    }


def working_table(loaded: LoadedDay, rates: MarginRates) -> pd.DataFrame:
    """A row for each underlying, with its figures from history and its IMR multipliers."""
    rows = [
        _underlying(loaded.day, rates, name, overnight)
        for name, overnight in zip(rates.underlyings.names, overnight_volatilities(loaded), strict=True)
    ]
    from_history = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["underlying", "series"])
    return pd.concat([from_history, multipliers(loaded)], axis=1)


def history_caveats(day: Day, rates: MarginRates, working: pd.DataFrame) -> list[str]:
    """One for each series that is a proxy, or that stops short of the valuation date."""
    today = np.datetime64(day.settings.valuation_date)
    caveats = []
    for series, names in working.groupby("series")["underlying"]:
        dates = rates.history.series[str(series)].dates
        last = dates[dates <= today][-1]
        days_short = int((today - last).astype(int))
        faults = []
        if proxied := [name for name in names if name != series]:
            faults.append(
                f"{some(proxied, 20)} {'is' if len(proxied) == 1 else 'are'} calibrated on the proxy {series}"
            )
        if days_short > rates.history.options.max_gap_days:
            faults.append(f"the history of {series} ends on {last}, {days_short:,} days before the valuation date")
        if faults:
            caveats.append(OF_HISTORY + "; ".join(faults))
    return caveats
