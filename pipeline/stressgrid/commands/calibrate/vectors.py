"""Historical P&L vectors from histories of curves, for `calibrate` and for rolling backtests alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, refusal, some
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import require
from stressgrid.market.curve_history import CurveHistory, read_curve_history, without_spikes
from stressgrid.market.day import Day
from stressgrid.market.history_checks import rate_jumps
from stressgrid.market.listing import look_up
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.curve_scenarios import (
    CurveScenarios,
    NoRelativeMoveError,
    across_terms,
    carried_over,
    curve_scenarios,
)
from stressgrid_engine.curve_shifts import curve_pnl

CurvesLike: TypeAlias = PathLike | pd.DataFrame | Mapping[str, PathLike | pd.DataFrame]

# Starts the caveats that a later calibration makes out of date.
OF_CURVES = "Curve history: "
_BENCHMARK_YEARS = 10
_MOST_STILL_SHARE = 0.5
# A slip of units is a factor of 100. Between rates near zero, a ratio means nothing.
_UNITS_RATIO = 25
_NEAR_ZERO_PCT = 0.5


@dataclass(frozen=True)
class SetVectors:
    """One netting set's P&L. `cents` is (rows, scenarios), and each scenario's move ends on one of `dates`.

    `floored` counts the terms' moves that are not purely relative, because a rate is near zero.
    """

    rows: Ints
    cents: Floats
    dates: Dates
    stressed_dates: Dates
    peak: np.datetime64
    floored: int


def netting_sets(day: Day) -> np.ndarray:
    """Each contract's netting set, or a blank. A future in delivery has left its set."""
    names = look_up(day.tables["underlyings"], "underlying", day.listing.inherited("underlying"), "netting_set")
    return np.where(day.market.in_delivery, "", names)


def needs_for_vectors(day: Day, held: Held) -> None:
    wanted = held.any & (netting_sets(day) != "")
    require_revaluation(day, wanted)
    cause = "a curve cannot move a contract that is quoted by price; give the day published pnl_vectors"
    day.listing.report(day.findings, "quote", wanted & ~day.market.contracts.yield_quoted, cause, of_future=True)


def _warn_of_units(day: Day, name: str, history: CurveHistory) -> None:
    """Compares the curves up to the valuation date with the yields at which the netting set's futures are marked."""
    contracts = day.market.contracts
    is_mark = (netting_sets(day) == name) & contracts.yield_quoted & (contracts.sign == 0)
    marks = np.abs(contracts.price[is_mark & np.isfinite(contracts.price)])
    rates = np.abs(history.rates_pct[:, history.dates <= np.datetime64(day.settings.valuation_date)])
    quoted = ~np.isnan(rates).all(axis=1)
    if not len(marks) or not quoted.any():
        return
    latest = carried_over(rates[quoted])[:, -1]
    mark = float(np.median(marks))
    # One term may lie far below the rest for a time, as bills do, but not for the whole history.
    highest = np.minimum(np.nanmax(rates[quoted], axis=1), latest.max())
    too_low = (_UNITS_RATIO * highest < mark) & (mark > _NEAR_ZERO_PCT)
    too_high = latest > _UNITS_RATIO * max(marks.max(), _NEAR_ZERO_PCT)
    for suspect, unit, effect in ((too_low, "fractions", "small"), (too_high, "basis points", "large")):
        if suspect.any():
            terms = history.terms_years[quoted][suspect]
            found = [f"{rate:g} at {term:g} years" for term, rate in zip(terms, latest[suspect], strict=True)]
            day.findings.warn(
                f"{OF_CURVES}that of {name} ends at {some(found, 3)}, and the day's yields are about {mark:g}%; "
                f"if the rates are {unit}, their shifts are 100 times too {effect}: give them in percent"
            )


def read_curves(curves: CurvesLike, day: Day) -> dict[str, CurveHistory]:
    """A history for each of the day's netting sets."""
    names = sorted(set(netting_sets(day)) - {""})
    require(bool(names), "curves", "no contract has a netting set; give underlyings a netting_set column")
    by_set = dict(curves) if isinstance(curves, Mapping) else {names[0]: curves}
    cause = f"give one history for each netting set, and for no other, as SET=FILE: {some(names)}"
    require(set(by_set) == set(names), "curves", cause)
    histories = {}
    for name in names:
        findings = Findings()
        histories[name] = read_curve_history(by_set[name], day.settings, findings)
        for warning in findings.warnings:
            day.findings.warn(OF_CURVES + warning)
        _warn_of_units(day, name, histories[name])
    return histories


def _can_be_moved(day: Day) -> Flags:
    contracts = day.market.contracts
    has_model = np.isfinite(contracts.strike) & (np.isfinite(contracts.volatility_pct) | (contracts.days <= 0))
    has_value = np.isfinite(contracts.future_value) & np.isfinite(contracts.value)
    return np.asarray(contracts.yield_quoted & has_value & ((contracts.sign == 0) | has_model))


def _benchmark_prices(terms_years: Floats, rates_pct: Floats) -> Floats:
    """An index of a zero-coupon bond on the curve itself, which exists on every day of the history.

    It is chained from daily moves without spikes, so neither a bad tick nor a term that pauses counts as stress.
    """
    moves = np.nan_to_num(across_terms(terms_years, np.diff(without_spikes(rates_pct))))
    weights = np.array([np.interp(_BENCHMARK_YEARS, terms_years, unit) for unit in np.eye(len(terms_years))])
    rise_pct = np.append(0, np.cumsum(weights @ moves))
    return np.asarray(np.exp(-_BENCHMARK_YEARS * rise_pct / 100))


def set_shifts(day: Day, name: str, history: CurveHistory, on: date) -> CurveScenarios:
    """The scenarios of netting set `name`, from its curves up to `on` alone."""
    known = history.dates <= np.datetime64(on)
    where = f"the curves of {name}"
    require(bool(known.any()), where, f"there are none up to {on}")
    dates = history.dates[known]
    rates = history.rates_pct[:, known]
    benchmark = _benchmark_prices(history.terms_years, rates)
    horizon = day.settings.portfolio_var.horizon_days
    try:
        return curve_scenarios(rates, benchmark, today=len(dates) - 1, horizon=horizon, terms_years=history.terms_years)
    except NoRelativeMoveError as error:
        cell = f"the {history.terms_years[error.term]:g}-year rate on {dates[error.day]}"
        rate = rates[error.term, error.day]
        if np.isnan(rate):
            cause = f"{cell} is missing or dropped as stale, and no other term has a move to stand in for it"
        else:
            cause = (
                f"a relative shift of over 100 bp needs rates above zero, and {cell} is {rate:g}; "
                "leave the cell blank if the rate is missing"
            )
        raise refusal(where, cause) from None
    except ValueError as error:
        raise refusal(where, f"{error} up to {on}") from None


def frozen_terms(history: CurveHistory, found: CurveScenarios) -> dict[float, int]:
    """The terms with no move of their own in most of the stressed year's scenarios, and in how many."""
    days = len(found.stressed_days)
    still = (~found.moved[:, :days]).sum(axis=1)
    # A term that is not quoted moves with the others, and is not frozen.
    missing = np.isnan(history.rates_pct[:, found.stressed_days]).sum(axis=1)
    frozen = still - missing > _MOST_STILL_SHARE * days
    return dict(zip(history.terms_years[frozen].tolist(), still[frozen].tolist(), strict=True))


def set_vectors(day: Day, name: str, history: CurveHistory, on: date) -> SetVectors:
    """The vectors of the day's contracts in netting set `name`, as they would be made on `on`."""
    found = set_shifts(day, name, history, on)
    dates = history.dates
    rows = np.flatnonzero((netting_sets(day) == name) & _can_be_moved(day))
    _warn_of_limits(day, name, history, found)
    return SetVectors(
        rows=rows,
        cents=curve_pnl(day.market.contracts, rows, history.terms_years, found.shifts_bp),
        dates=dates[found.days],
        stressed_dates=dates[found.stressed_days],
        peak=dates[found.peak_day],
        floored=found.floored,
    )


def _warn_of_limits(day: Day, name: str, history: CurveHistory, found: CurveScenarios) -> None:
    stressed = history.dates[found.stressed_days]
    for term, still in frozen_terms(history, found).items():
        day.findings.warn(
            f"{OF_CURVES}the {term:g}-year rate of {name} does not move in {still} of the stressed year's "
            f"{len(stressed)} scenarios ({stressed[0]} to {stressed[-1]}), so that year hardly stresses it"
        )
    today = found.days[-1]
    last = history.dates[today]
    for term, rates in zip(history.terms_years, history.rates_pct[:, today - 1 : today + 1], strict=True):
        if rate_jumps(rates).any():
            day.findings.warn(
                f"{OF_CURVES}the {term:g}-year rate of {name} jumps from {rates[0]:g} to {rates[1]:g} on its last "
                f"day, {last}; check it, since all of that term's shifts are in proportion to it"
            )
    days_short = int((np.datetime64(day.settings.valuation_date) - last).astype(int))
    if days_short > day.settings.history.max_gap_days:
        day.findings.warn(
            f"{OF_CURVES}that of {name} ends on {last}, {days_short:,} days before the valuation date; its shifts "
            "are in proportion to the rates of that day, and understate the risk if rates have risen since"
        )


def vector_tables(day: Day, histories: Mapping[str, CurveHistory]) -> dict[str, pd.DataFrame]:
    """`pnl_vectors`, and `stressed_years`, the working by netting set."""
    today = day.settings.valuation_date
    assert today is not None
    by_set = {name: set_vectors(day, name, history, today) for name, history in histories.items()}
    first, *others = by_set.values()
    if all(np.array_equal(first.dates, other.dates) for other in others):
        scenarios = first.dates.astype(str).tolist()
    else:
        scenarios = [f"scenario_{place + 1}" for place in range(len(first.dates))]
    rows = np.concatenate([vectors.rows for vectors in by_set.values()])
    pnl = pd.DataFrame(np.concatenate([vectors.cents for vectors in by_set.values()]) / 100, columns=scenarios)
    pnl.insert(0, "contract_id", day.listing.own("contract_id")[rows])
    working = [
        {
            "netting_set": name,
            "volatility_peak": str(vectors.peak),
            "stressed_from": str(vectors.stressed_dates[0]),
            "stressed_to": str(vectors.stressed_dates[-1]),
            "recent_from": str(vectors.dates[len(vectors.stressed_dates)]),
            "recent_to": str(vectors.dates[-1]),
            "moves_near_zero": vectors.floored,
        }
        for name, vectors in by_set.items()
    ]
    return {"pnl_vectors": pnl, "stressed_years": pd.DataFrame(working)}
