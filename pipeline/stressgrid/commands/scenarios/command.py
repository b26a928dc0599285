"""A scenarios table from price history: windows, named periods, simulation and the international test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, did_you_mean, refusal, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.commands.scenarios.hypothetical import hypothetical_scenarios
from stressgrid.commands.windows import overlapping_windows
from stressgrid.market.day import DayLike, find_day, read_day
from stressgrid.market.history import History, HistoryLike, Moves, Underlyings, read_history
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.history_warnings import subject, warn_of_proxies
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.market.scenario_set import MAX_SCENARIOS
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.report.readings import reading_notes
from stressgrid.results.own_files import require_replaceable, write_lone
from stressgrid.results.table_files import require_free, table_bytes
from stressgrid_engine import simulation
from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.revaluation import Shocks

Periods = Mapping[str, tuple[date | str, date | str]]
_COLUMNS = [
    "scenario",
    "target",
    "price_shock_pct",
    "volatility_shock_pts",
    "price_shock_abs",
    "yield_shock_bp",
    "large_exposure",
    "note",
]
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


def _extremes(sizes: Floats, count: int) -> Ints:
    """The windows of the largest falls, then of the largest rises."""
    order = np.argsort(sizes, kind="stable")
    return np.concatenate([order[sizes[order] < 0][:count], order[sizes[order] > 0][::-1][:count]])


def _historical(
    history: History, underlyings: Underlyings, horizon: int, worst: int | None, findings: Findings
) -> pd.DataFrame:
    start, end, moves = overlapping_windows(history, underlyings, horizon, findings)
    chosen = np.flatnonzero(moves.known.any(axis=0))
    if worst is not None:
        shocks = moves.shocks
        sizes = shocks.price_pct + shocks.price_abs + shocks.yield_bp
        # Among percentages, a move through zero ranks by its size against the price that it started from.
        for row in np.flatnonzero(shocks.price_pct.any(axis=1) & shocks.price_abs.any(axis=1)):
            base = np.abs(history.at(history.sources_for(underlyings.names[row], underlyings)[0], start))
            sizes[row] = shocks.price_pct[row] + 100 * shocks.price_abs[row] / np.fmax(base, 1e-9)
        chosen = np.unique(np.concatenate([_extremes(row, worst) for row in sizes]))
    start, end = start[chosen], end[chosen]
    names = [f"{first} to {last}" for first, last in zip(start, end, strict=True)]
    return _table(history, underlyings, names, history.moves(underlyings, start, end), findings)


def _named_periods(history: History, underlyings: Underlyings, periods: Periods, findings: Findings) -> pd.DataFrame:
    try:
        start, end = np.array(
            [[date.fromisoformat(str(day)) for day in pair] for pair in periods.values()], dtype="datetime64[D]"
        ).T
    except ValueError as error:
        raise refusal("period", f"give NAME=YYYY-MM-DD:YYYY-MM-DD ({error})") from None
    moves = history.moves(underlyings, start, end, span_holes=True)
    for name, ordered, known in zip(periods, start < end, map(np.any, moves.known.T), strict=True):
        require(bool(ordered and known), "period", "this must end after it starts, and lie inside the history", name)
    return _table(history, underlyings, list(periods), moves, findings)


def _simulated(
    history: History, underlyings: Underlyings, horizon: int, count: int, seed: int, findings: Findings
) -> pd.DataFrame:
    through_zero = [name for name, series in history.series.items() if (series.values <= 0).any()]
    history = replace(
        history, options=history.options.model_copy(update={"absolute": (*history.options.absolute, *through_zero)})
    )
    moves = overlapping_windows(history, underlyings, horizon, findings).moves
    enough, past = moves.known.sum(axis=1) >= _LEAST_FOR_SIMULATION, moves.shocks
    require(bool(enough.any()), "history", f"simulation needs {_LEAST_FOR_SIMULATION + horizon} days of prices")
    has_series = np.array([bool(underlyings.setting(history.options.volatility, name)) for name in underlyings.names])
    parts = np.stack(
        [np.log1p(past.price_pct / 100), past.price_abs, past.yield_bp, past.volatility_pts * has_series[:, None]]
    )
    varying, drawn = parts.any(axis=2) & enough, np.zeros((*parts.shape[:2], count))
    if varying.any():
        drawn[varying] = simulation.simulate(np.where(moves.known, parts, np.nan)[varying], count, seed)
    pct = 100 * np.expm1(drawn[0])
    points = np.where(has_series[:, None], drawn[3], history.rule_volatility(pct))
    shocks = Shocks(*(part.round(4) for part in (pct, drawn[1], drawn[2], points)))
    known, proxied = (
        np.repeat(flags[:, None], count, axis=1) for flags in (enough, np.asarray(moves.proxied.any(axis=1)))
    )
    names = [f"Simulated {number + 1:0{len(str(count))}}" for number in range(count)]
    return _table(history, underlyings, names, Moves(shocks, known, proxied, over_hole=np.zeros_like(known)), findings)


def _extreme_days(history: History, name: str) -> list[tuple[str, float]]:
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


def _international(history: History, underlyings: Underlyings, rand: str) -> pd.DataFrame:
    """A foreign share's rand price moves with both the share and the rand (international derivatives, 5.6)."""
    require(rand in history.series, "rand", "no history has this series" + did_you_mean(rand, history.series), rand)
    rows = []
    for share in (name for name in underlyings.names if name != rand and name in history.series):
        for (day, move), (rand_day, rand_move) in product(_extreme_days(history, share), _extreme_days(history, rand)):
            name = f"{share} of {day} with {rand} of {rand_day}"
            rows += [(name, share, 100 * ((1 + move) * (1 + rand_move) - 1)), (name, rand, 100 * rand_move)]
    table = pd.DataFrame(rows, columns=_COLUMNS[:3]).round(10)
    return table.assign(volatility_shock_pts=history.rule_volatility(table["price_shock_pct"].to_numpy(dtype=float)))


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    require(any(map(len, parts)), "scenarios", "these inputs give no scenarios")
    table = pd.concat([part for part in parts if len(part)], ignore_index=True).reindex(columns=_COLUMNS)
    repeated = table["scenario"][table.duplicated(["scenario", "target"])].unique()
    require(not len(repeated), "scenarios", f"these names are used twice: {some(list(repeated))}")
    require(
        table["scenario"].nunique() <= MAX_SCENARIOS, "scenarios", f"this is more than the limit of {MAX_SCENARIOS:,}"
    )
    idle = [
        name
        for name in _COLUMNS[4:]
        if table[name].isna().all() or (name == "price_shock_abs" and not table[name].any())
    ]
    return table.drop(columns=idle)


def scenarios(
    history: HistoryLike | None = None,
    out: PathLike | None = None,
    *,
    horizon: int = 2,
    worst: int | None = None,
    periods: Periods | None = None,
    simulate: int | None = None,
    seed: int = 0,
    rand: str | None = None,
    hypothetical: PathLike | Mapping[str, Any] | None = None,
    day: DayLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Build a `scenarios` table, and write it to `out` if that is given.

    Warnings are in `.attrs["warnings"]`, and how each history was read is in `.attrs["readings"]`.

    With a history alone, it has every overlapping window of `horizon` days. `worst`, `periods`, `simulate`,
    `rand` and `hypothetical` each ask for their own scenarios instead, and can be combined.
    """
    market = None if day is None else read_day(find_day(day, config, settings, needs_positions=False))
    options = market.settings if market else read_settings(config, settings)
    findings = Findings(market.findings.problems if market else [])
    target = None if out is None else locate(out, options.storage.endpoint_url)
    if target:
        require_free(target, overwrite)
        endpoint = options.storage.endpoint_url
        # The day's own scenarios play no part in the new ones.
        inputs = day_paths(day, endpoint, but_for="scenarios")
        inputs += paths_among(history, hypothetical, config, endpoint_url=endpoint)
        require_replaceable(target, inputs)
    for name, count in (("worst", worst), ("simulate", simulate)):
        require(count is None or 1 <= count <= MAX_SCENARIOS, name, f"this must be from 1 to {MAX_SCENARIOS:,}", count)
    parts = (
        []
        if hypothetical is None
        else [hypothetical_scenarios(hypothetical, market, options.storage.endpoint_url, findings)]
    )
    findings.raise_problems()
    if history is None or (isinstance(history, list) and not history):
        require(
            hypothetical is not None and not (worst or periods or simulate or rand),
            "history",
            "give one or more price histories",
        )
    else:
        wanted = [*market.market.underlyings, *([rand] if rand else [])] if market else None
        as_quoted = read_history(history, options, findings, wanted)
        windows = worst or not (periods or simulate or rand)
        # The international test applies the rand's move itself.
        past = in_rands(as_quoted, market, findings) if market and (windows or periods or simulate) else as_quoted
        named = [name for name in options.history.proxies if name != "*"]
        underlyings = (
            Underlyings.of(market.market) if market else Underlyings(list(dict.fromkeys([*past.priced, *named])))
        )
        if windows:
            parts.append(_historical(past, underlyings, horizon, worst, findings))
        parts += [_named_periods(past, underlyings, periods, findings)] if periods else []
        parts += [_simulated(past, underlyings, horizon, simulate, seed, findings)] if simulate else []
        parts += [_international(as_quoted, underlyings, rand)] if rand else []
    table = _joined(parts)
    if not table["volatility_shock_pts"].any():
        findings.warn("no scenario shocks volatility; set history.volatility or history.volatility_pts_per_fall_pct")
    if options.strict:
        refuse_warnings(findings.warnings)
    for note in reading_notes(readings(findings)):
        log.info("Read %s", note)
    for warning in findings.warnings:
        log.warning("%s", warning)
    if target:
        write_lone(target, table_bytes(table, target))
    table.attrs["warnings"] = findings.warnings
    table.attrs["readings"] = readings(findings)
    return table
