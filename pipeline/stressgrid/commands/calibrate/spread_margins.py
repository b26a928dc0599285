"""CSMRs and SSMRs from the history of the spreads that they stand for. The rule is this project's own."""

import numpy as np

from stressgrid.base.arrow import among
from stressgrid.base.errors import Findings, some
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.market.contract_history import (
    Curve,
    curves_in,
    warn_of_lone_jumps,
    warn_of_missing_fronts,
    warn_of_stale_legs,
)
from stressgrid.market.day import Day
from stressgrid.market.history_checks import after_hole
from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.calibration import spread_share, unbroken
from stressgrid_engine.money import round_half_up


def _shares(day: Day, rates: MarginRates, imr: Floats, legs: dict[int, str], findings: Findings) -> Floats | None:
    """Each leg's spread margin as a share of its IMR, or None if the legs share too few days of prices.

    `legs` names the price series of each future, by its row among the contracts.
    """
    history = rates.history
    options = rates.options
    contracts = day.market.contracts
    dates = history.series[next(iter(legs.values()))].dates
    for name in legs.values():
        dates = np.intersect1d(dates, history.series[name].dates)
    needed = options.lookback_days + options.horizon_days
    dates = dates[dates <= np.datetime64(day.settings.valuation_date)]
    whole = unbroken(after_hole(dates, history.options.max_gap_days, history.business_days), options.horizon_days)
    first = np.flatnonzero(whole)[-options.lookback_days :]
    if len(first) < options.lookback_days:
        findings.warn(
            f"{some(list(legs.values()))} share {len(dates):,} days of prices and a spread margin needs "
            f"{needed:,} clear of holes, so theirs are kept"
        )
        return None
    rows = np.array(list(legs))
    before = np.array([history.at(name, dates[first]) for name in legs.values()])
    after = np.array([history.at(name, dates[first + options.horizon_days]) for name in legs.values()])
    today = contracts.price[rows, None]
    named = np.array([name in history.options.absolute for name in legs.values()])
    absolute = (contracts.yield_quoted[rows] | named | (np.minimum(before, after) <= 0).any(axis=1))[:, None]
    moved = np.where(absolute, today + after - before, today * after / np.where(absolute, 1, before))
    pnl = contracts.quotes.value(rows, moved) - contracts.quotes.value(rows, today)
    return spread_share(pnl / imr[rows, None], options.confidence_pct)


def _shares_by_rank(day: Day, rates: MarginRates, imr: Floats, rows: Ints, curve: Curve) -> Floats | None:
    """The same, where each future takes the moves of whichever contract had its rank. None if they are too few."""
    options = rates.options
    contracts = day.market.contracts
    dates = curve.dates[curve.dates <= np.datetime64(day.settings.valuation_date)]
    start = dates[: -options.horizon_days]
    end = dates[options.horizon_days :]
    # A window with one fresh leg says nothing of a spread.
    measured = np.flatnonzero(curve.moves(start, end).fresh.sum(axis=0) > 1)[-options.lookback_days :]
    if len(measured) < options.lookback_days:
        day.findings.warn(
            f"{curve.underlying} has {len(measured):,} windows with two fresh expiries and a spread margin needs "
            f"{options.lookback_days:,} (calibration.lookback_days), so its CSMRs are not calibrated"
        )
        return None
    legs = curve.moves(start[measured], end[measured])
    warn_of_stale_legs({curve.underlying: legs}, day.findings)
    warn_of_lone_jumps({curve.underlying: curve}, day.findings)
    warn_of_missing_fronts({curve.underlying: curve}, start[measured], day.findings)
    at_rank = (np.array([legs.leg_at(rank) for rank in day.market.expiry_rank[rows]]), np.arange(len(measured)))
    shocks = legs.shocks
    today = contracts.price[rows, None]
    moved = today * (1 + shocks.price_pct[at_rank] / 100) + shocks.price_abs[at_rank] + shocks.yield_bp[at_rank] / 100
    pnl = contracts.quotes.value(rows, moved) - contracts.quotes.value(rows, today)
    return spread_share(pnl / imr[rows, None], options.confidence_pct)


def class_spread_margins(day: Day, rates: MarginRates, imr: Floats) -> Floats:
    """Per contract, from the history under its contract_id; or by rank, if its CSG's futures share too little of that.

    It is NaN where there is neither.
    """
    market = day.market
    groups = market.groups
    ids = day.listing.own("contract_id")
    underlying = day.listing.inherited("underlying")
    curves = curves_in(rates.history, market)
    csmr = np.full(len(ids), np.nan)
    margined = groups.base & (imr > 0)
    traced = among(ids, list(rates.history.series))
    for csg in np.unique(groups.csg_id[margined & (traced | among(underlying, list(curves)))]):
        own = margined & (groups.csg_id == csg)
        rows = np.flatnonzero(own & traced)
        too_short = Findings()
        shares = None
        if len(rows) > 1:
            shares = _shares(day, rates, imr, legs={int(row): ids[row] for row in rows}, findings=too_short)
        if shares is None:
            rows = np.flatnonzero(own & (market.expiry_rank > 0))
            if len(rows) > 1 and len(set(underlying[rows])) == 1 and (curve := curves.get(underlying[rows[0]])):
                shares = _shares_by_rank(day, rates, imr, rows, curve)
        if shares is None:
            for warning in too_short.warnings:
                day.findings.warn(warning)
        else:
            csmr[rows] = round_half_up(shares * imr[rows], 2) / 100
    return csmr


def series_spread_margins(day: Day, rates: MarginRates, imr: Floats) -> dict[str, float]:
    """By CSG, for the SSGs with two or more CSGs whose underlyings have histories of their own."""
    groups = day.market.groups
    listing = day.listing
    underlying = listing.inherited("underlying")
    csg = listing.inherited("csg")
    # A CSG's delta is counted in its base future with the least IMR.
    least = groups.base & (imr == groups.least_of_base(groups.csg_id, imr)) & (imr > 0)
    traced = least & (listing.ssg != "") & among(underlying, list(rates.history.series))
    ssmr: dict[str, float] = {}
    for ssg in np.unique(groups.ssg_id[traced]):
        rows = np.flatnonzero(traced & (groups.ssg_id == ssg))
        _, first_of_each_csg = np.unique(groups.csg_id[rows], return_index=True)
        rows = rows[first_of_each_csg]
        if len(set(underlying[rows])) < 2:
            continue
        shares = _shares(day, rates, imr, legs={int(row): underlying[row] for row in rows}, findings=day.findings)
        if shares is not None:
            ssmr |= dict(zip(csg[rows], round_half_up(shares * imr[rows], 2) / 100, strict=True))
    return ssmr
