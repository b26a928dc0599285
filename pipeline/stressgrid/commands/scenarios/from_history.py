"""Scenarios from price history: windows, named periods, simulation and the international test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, did_you_mean, refusal
from stressgrid.commands.common import require
from stressgrid.commands.scenarios.by_expiry import ranked_rows, twist_sizes
from stressgrid.commands.windows import overlapping_windows
from stressgrid.market.contract_history import Curve, warn_of_lone_jumps, warn_of_missing_fronts, warn_of_stale_legs
from stressgrid.market.history import History, Moves, Underlyings
from stressgrid.market.history_warnings import subject, warn_of_proxies
from stressgrid.reading.dates import Dates
from stressgrid_engine import simulation
from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.revaluation import Shocks

Periods = Mapping[str, tuple[date | str, date | str]]
_EXTREME_DAYS = 5
_LEAST_FOR_SIMULATION = 60


def _warn_of_stand_ins(history: History, underlyings: Underlyings, moves: Moves, findings: Findings) -> None:
    names = np.array(underlyings.names, dtype=object)
    rows_by_proxy: dict[str, list[int]] = {}
    for row in np.flatnonzero(moves.proxied.any(axis=1)):
        rows_by_proxy.setdefault(history.sources_for(names[row], underlyings)[-1], []).append(int(row))
    for proxy, rows in rows_by_proxy.items():
        count = moves.proxied[rows].any(axis=0).sum()
        warn_of_proxies(findings, dict.fromkeys(names[rows], proxy), f"in {count:,} scenarios")
    if unknown := list(names[~moves.known.all(axis=1)]):
        incomplete = ~moves.known.all(axis=0)
        findings.warn(
            f"{subject(unknown, 'has', 'have')} no history, and so no shock, in {incomplete.sum():,} of "
            f"{incomplete.size:,} scenarios; set history.proxies"
        )


def _table(
    history: History, underlyings: Underlyings, names: Sequence[str], moves: Moves, findings: Findings
) -> pd.DataFrame:
    """A row for each known move. What is unknown or proxied is reported."""
    _warn_of_stand_ins(history, underlyings, moves, findings)
    scenario, row = np.nonzero(moves.known.T)
    shocks = moves.shocks
    by_yield = np.array([history.is_yield(name, underlyings) for name in underlyings.names])[row]
    proxies = np.array(
        [f"proxy: {underlyings.setting(history.options.proxies, name)}" for name in underlyings.names], dtype=object
    )
    columns = {
        "scenario": np.array(names, dtype=object)[scenario],
        "target": np.array(underlyings.names, dtype=object)[row],
        "price_shock_pct": np.where(by_yield, np.nan, shocks.price_pct[row, scenario]),
        "volatility_shock_pts": shocks.volatility_pts[row, scenario],
        "price_shock_abs": shocks.price_abs[row, scenario],
        "yield_shock_bp": np.where(by_yield, shocks.yield_bp[row, scenario], np.nan),
        "note": pd.Series(proxies[row]).where(moves.proxied[row, scenario]),
    }
    return pd.DataFrame(columns)


def _with_ranks(
    table: pd.DataFrame,
    curves: Mapping[str, Curve],
    names: list[str],
    start: Dates,
    end: Dates,
    findings: Findings,
    *,
    span_holes: bool = False,
) -> pd.DataFrame:
    """Each scenario's rows, followed by those of its expiries."""
    if not curves:
        return table
    moves = {name: curve.moves(start, end, span_holes=span_holes) for name, curve in curves.items()}
    warn_of_stale_legs(moves, findings)
    warn_of_lone_jumps(curves, findings)
    warn_of_missing_fronts(curves, start, findings)
    whole = pd.concat([table, *filter(len, ranked_rows(curves, moves, names))], ignore_index=True)
    place = {name: index for index, name in enumerate(names)}
    return whole.sort_values("scenario", key=lambda column: column.map(place), kind="stable")


def _extremes(sizes: Floats, count: int) -> Ints:
    """The windows of the largest falls, then of the largest rises."""
    order = np.argsort(sizes, kind="stable")
    return np.concatenate([order[sizes[order] < 0][:count], order[sizes[order] > 0][::-1][:count]])


def historical(
    history: History,
    underlyings: Underlyings,
    curves: Mapping[str, Curve],
    findings: Findings,
    *,
    horizon: int,
    worst: int | None,
) -> pd.DataFrame:
    """Every window of `horizon` days, or only each underlying's `worst` largest falls, rises and twists each way."""
    start, end, moves = overlapping_windows(history, underlyings, horizon, findings)
    chosen = np.flatnonzero(moves.known.any(axis=0))
    if worst is not None:
        shocks = moves.shocks
        sizes = shocks.price_pct + shocks.price_abs + shocks.yield_bp
        # Among percentages, a move through zero ranks by its size against the price that it started from.
        for row in np.flatnonzero(shocks.price_pct.any(axis=1) & shocks.price_abs.any(axis=1)):
            base = np.abs(history.at(history.sources_for(underlyings.names[row], underlyings)[0], start))
            sizes[row] = shocks.price_pct[row] + 100 * shocks.price_abs[row] / np.fmax(base, 1e-9)
        twists = [twist_sizes(curve, curve.moves(start, end), start) for curve in curves.values()]
        chosen = np.unique(np.concatenate([_extremes(row, worst) for row in (*sizes, *twists)]))
    start = start[chosen]
    end = end[chosen]
    names = [f"{first} to {last}" for first, last in zip(start, end, strict=True)]
    table = _table(history, underlyings, names, history.moves(underlyings, start, end), findings)
    return _with_ranks(table, curves, names, start, end, findings)


def named_periods(
    history: History, underlyings: Underlyings, curves: Mapping[str, Curve], periods: Periods, findings: Findings
) -> pd.DataFrame:
    try:
        start, end = np.array(
            [[date.fromisoformat(str(day)) for day in pair] for pair in periods.values()], dtype="datetime64[D]"
        ).T
    except ValueError as error:
        raise refusal("period", f"give NAME=YYYY-MM-DD:YYYY-MM-DD ({error})") from None
    moves = history.moves(underlyings, start, end, span_holes=True)
    for name, ordered, known in zip(periods, start < end, map(np.any, moves.known.T), strict=True):
        require(bool(ordered and known), "period", "this must end after it starts, and lie inside the history", name)
    table = _table(history, underlyings, list(periods), moves, findings)
    return _with_ranks(table, curves, list(periods), start, end, findings, span_holes=True)


def simulated(
    history: History, underlyings: Underlyings, findings: Findings, *, horizon: int, count: int, seed: int
) -> pd.DataFrame:
    """Draw `count` joint moves over `horizon` days, for the underlyings that have enough history."""
    # A series that reaches zero has no percentage moves.
    through_zero = [name for name, series in history.series.items() if (series.values <= 0).any()]
    history = replace(
        history, options=history.options.model_copy(update={"absolute": (*history.options.absolute, *through_zero)})
    )
    moves = overlapping_windows(history, underlyings, horizon, findings).moves
    enough = moves.known.sum(axis=1) >= _LEAST_FOR_SIMULATION
    past = moves.shocks
    require(bool(enough.any()), "history", f"simulation needs {_LEAST_FOR_SIMULATION + horizon} days of prices")
    has_series = np.array([bool(underlyings.setting(history.options.volatility, name)) for name in underlyings.names])
    # The four kinds of move are drawn together, shaped (kinds, underlyings, windows), to keep their correlations.
    parts = np.stack(
        [np.log1p(past.price_pct / 100), past.price_abs, past.yield_bp, past.volatility_pts * has_series[:, None]]
    )
    varying = parts.any(axis=2) & enough
    drawn = np.zeros((*parts.shape[:2], count))
    if varying.any():
        drawn[varying] = simulation.simulate(np.where(moves.known, parts, np.nan)[varying], count, seed)
    log_return, price_abs, yield_bp, volatility_pts = drawn
    price_pct = 100 * np.expm1(log_return)
    volatility_pts = np.where(has_series[:, None], volatility_pts, history.rule_volatility(price_pct))
    shocks = Shocks(
        price_pct=price_pct.round(4),
        price_abs=price_abs.round(4),
        yield_bp=yield_bp.round(4),
        volatility_pts=volatility_pts.round(4),
    )
    known = np.repeat(enough[:, None], count, axis=1)
    proxied = np.repeat(np.asarray(moves.proxied.any(axis=1))[:, None], count, axis=1)
    drawn_moves = Moves(shocks=shocks, known=known, proxied=proxied, over_hole=np.zeros_like(known))
    names = [f"Simulated {number + 1:0{len(str(count))}}" for number in range(count)]
    return _table(history, underlyings, names, drawn_moves, findings)


def _extreme_days(history: History, name: str) -> list[tuple[str, float]]:
    """The date and the return of the largest one-day falls, then of the largest rises."""
    series = history.series[name]
    daily = np.flatnonzero(~history.after_hole(name)[1:])
    require(
        len(daily) >= 2 * _EXTREME_DAYS and bool((series.values > 0).all()),
        name,
        "the international test needs 11 or more prices, daily and all above zero",
    )
    moves = series.values[1:] / series.values[:-1] - 1
    order = daily[np.argsort(moves[daily], kind="stable")]
    return [(str(series.dates[day + 1]), moves[day]) for day in (*order[:_EXTREME_DAYS], *order[-_EXTREME_DAYS:])]


def international(history: History, underlyings: Underlyings, rand: str) -> pd.DataFrame:
    """A foreign share's rand price moves with both the share and the rand (international derivatives, 5.6)."""
    require(rand in history.series, "rand", "no history has this series" + did_you_mean(rand, history.series), rand)
    rows = []
    for share in (name for name in underlyings.names if name != rand and name in history.series):
        for (day, move), (rand_day, rand_move) in product(_extreme_days(history, share), _extreme_days(history, rand)):
            name = f"{share} of {day} with {rand} of {rand_day}"
            rows += [(name, share, 100 * ((1 + move) * (1 + rand_move) - 1)), (name, rand, 100 * rand_move)]
    table = pd.DataFrame(rows, columns=["scenario", "target", "price_shock_pct"]).round(10)
    return table.assign(volatility_shock_pts=history.rule_volatility(table["price_shock_pct"].to_numpy(dtype=float)))
