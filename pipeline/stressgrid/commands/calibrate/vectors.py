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
from stressgrid.market.curve_history import CurveHistory, read_curve_history
from stressgrid.market.day import Day
from stressgrid.market.listing import look_up
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.curve_scenarios import CurveScenarios, NoRelativeMoveError, curve_scenarios
from stressgrid_engine.curve_shifts import curve_pnl

CurvesLike: TypeAlias = PathLike | pd.DataFrame | Mapping[str, PathLike | pd.DataFrame]

# Starts the caveats that a later calibration makes out of date.
OF_CURVES = "Curve history: "
_BENCHMARK_YEARS = 10
_MOST_STILL_SHARE = 0.5


@dataclass(frozen=True)
class SetVectors:
    """One netting set's P&L. `cents` is (rows, scenarios), and each scenario's move ends on one of `dates`.

    `still_days` counts, for each term, the stressed year's scenarios in which its rate does not move.
    """

    rows: Ints
    cents: Floats
    dates: Dates
    stressed_dates: Dates
    peak: np.datetime64
    still_days: dict[float, int]


def netting_sets(day: Day) -> np.ndarray:
    """Each contract's netting set, or a blank."""
    return look_up(day.tables["underlyings"], "underlying", day.listing.inherited("underlying"), "netting_set")


def needs_for_vectors(day: Day, held: Held) -> None:
    wanted = held.any & (netting_sets(day) != "")
    require_revaluation(day, wanted)
    cause = "a curve cannot move a contract that is quoted by price; give the day published pnl_vectors"
    day.listing.report(day.findings, "quote", wanted & ~day.market.contracts.yield_quoted, cause, of_future=True)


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
    return histories


def _can_be_moved(day: Day) -> Flags:
    contracts = day.market.contracts
    has_model = np.isfinite(contracts.strike) & (np.isfinite(contracts.volatility_pct) | (contracts.days <= 0))
    has_value = np.isfinite(contracts.future_value) & np.isfinite(contracts.value)
    return np.asarray(contracts.yield_quoted & has_value & ((contracts.sign == 0) | has_model))


def set_shifts(day: Day, name: str, history: CurveHistory, on: date) -> CurveScenarios:
    """The scenarios of netting set `name`, from its curves up to `on` alone."""
    known = history.dates <= np.datetime64(on)
    where = f"the curves of {name}"
    require(bool(known.any()), where, f"there are none up to {on}")
    dates = history.dates[known]
    rates = history.rates_pct[:, known]
    # The benchmark is a zero-coupon bond on the curve itself, which exists on every day of the history.
    weights = [np.interp(_BENCHMARK_YEARS, history.terms_years, unit) for unit in np.eye(len(rates))]
    benchmark = np.exp(-_BENCHMARK_YEARS * (np.array(weights) @ rates) / 100)
    horizon = day.settings.portfolio_var.horizon_days
    try:
        return curve_scenarios(rates, benchmark, today=len(dates) - 1, horizon=horizon)
    except NoRelativeMoveError as error:
        cell = f"the {history.terms_years[error.term]:g}-year rate on {dates[error.day]}"
        cause = f"a relative shift needs rates above zero, and {cell} is {rates[error.term, error.day]:g}"
        raise refusal(where, cause) from None
    except ValueError as error:
        raise refusal(where, f"{error} up to {on}") from None


def set_vectors(day: Day, name: str, history: CurveHistory, on: date) -> SetVectors:
    """The vectors of the day's contracts in netting set `name`, as they would be made on `on`."""
    found = set_shifts(day, name, history, on)
    dates = history.dates
    rows = np.flatnonzero((netting_sets(day) == name) & _can_be_moved(day))
    still = (found.shifts_bp[:, : len(found.stressed_days)] == 0).sum(axis=1)
    return SetVectors(
        rows=rows,
        cents=curve_pnl(day.market.contracts, rows, history.terms_years, found.shifts_bp),
        dates=dates[found.days],
        stressed_dates=dates[found.stressed_days],
        peak=dates[found.peak_day],
        still_days=dict(zip(history.terms_years.tolist(), still.tolist(), strict=True)),
    )


def _warn_of_limits(day: Day, name: str, vectors: SetVectors) -> None:
    stressed_days = len(vectors.stressed_dates)
    for term, still in vectors.still_days.items():
        if still > _MOST_STILL_SHARE * stressed_days:
            day.findings.warn(
                f"{OF_CURVES}the {term:g}-year rate of {name} does not move in {still} of the stressed year's "
                f"{stressed_days} scenarios, so that year hardly stresses it"
            )
    last = vectors.dates[-1]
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
    for name, vectors in by_set.items():
        _warn_of_limits(day, name, vectors)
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
        }
        for name, vectors in by_set.items()
    ]
    return {"pnl_vectors": pnl, "stressed_years": pd.DataFrame(working)}
