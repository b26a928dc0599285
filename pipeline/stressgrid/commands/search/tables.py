"""A search's tables, and the figures of its summary."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from stressgrid.commands.search.climb import worst_first
from stressgrid.commands.search.explore import Found
from stressgrid.commands.search.trials import Tester, Trial
from stressgrid.results.columns import figures, from_frame, rands, text
from stressgrid.results.summaries import NearestListed, SearchFailure, WorstListed, WorstReal
from stressgrid_engine.arrays import Floats
from stressgrid_engine.revaluation import Shocks

_FAILURE = "Nearest failure"


def named_trials(found: Found, listed_names: Sequence[str]) -> dict[str, Trial]:
    """The worst comes first and any failure last. No name is a listed scenario's, so the two tables can be joined."""
    trials = {f"Worst {number}": trial for number, trial in enumerate(found.worst, start=1)}
    if found.failure:
        trials[_FAILURE] = found.failure
    while not trials.keys().isdisjoint(listed_names):
        trials = {f"{name}, found again": trial for name, trial in trials.items()}
    return trials


def group_names(tester: Tester, trial: Trial) -> list[str]:
    return [tester.loaded.members.groups[group].as_py() for group in trial.defaulters]


def headroom_of(tester: Tester, trial: Trial) -> float | None:
    return trial.headroom / 100 if tester.loaded.members.resources else None


def _distance_of(trial: Trial) -> float | None:
    return trial.distance if np.isfinite(trial.distance) else None


def failure_summary(tester: Tester, name: str, trial: Trial) -> SearchFailure:
    return {
        "scenario": name,
        "requirement": trial.requirement / 100,
        "headroom": trial.headroom / 100,
        "groups": group_names(tester, trial),
    }


def _worst_listed_place(tester: Tester) -> int:
    return min(range(len(tester.listed)), key=lambda place: tester.listed[place].rank[:2])


def worst_listed(tester: Tester) -> WorstListed | None:
    if not tester.listed:
        return None
    place = _worst_listed_place(tester)
    trial = tester.listed[place]
    return {
        "scenario": tester.loaded.day.scenarios.names[place],
        "distance": _distance_of(trial),
        "requirement": trial.requirement / 100,
        "headroom": headroom_of(tester, trial),
    }


def worst_real(tester: Tester) -> WorstReal:
    window = min(range(len(tester.real)), key=lambda place: tester.real[place].rank)
    trial = tester.real[window]
    return {
        "start": str(tester.space.windows.start[window]),
        "end": str(tester.space.windows.end[window]),
        "distance": _distance_of(trial),
        "requirement": trial.requirement / 100,
        "headroom": headroom_of(tester, trial),
        "groups": group_names(tester, trial),
    }


def nearest_listed(tester: Tester, *, failing: bool = False) -> NearestListed | None:
    """With `failing`, only those count that exhaust the fund."""
    counted = [not failing or (headroom_of(tester, trial) or 0) < 0 for trial in tester.listed]
    distances = np.where(counted, [trial.distance for trial in tester.listed], np.inf)
    if not np.isfinite(distances).any():
        return None
    return {"scenario": tester.loaded.day.scenarios.names[distances.argmin()], "distance": float(distances.min())}


def is_worse_than_listed(tester: Tester, trial: Trial) -> bool | None:
    return trial.rank[:2] < worst_first(tester.listed)[0].rank[:2] if tester.listed else None


def _outcomes(tester: Tester, trials: Sequence[Trial]) -> dict[str, pa.Array]:
    headroom = np.array([trial.headroom for trial in trials], dtype=np.int64)
    return {
        "requirement": rands(np.array([trial.requirement for trial in trials], dtype=np.int64)),
        "headroom": rands(headroom if tester.loaded.members.resources else None, len(trials)),
    }


def _scenario_columns(tester: Tester, names: Sequence[str], trials: Sequence[Trial]) -> dict[str, pa.Array]:
    distances = pa.array([_distance_of(trial) for trial in trials], pa.float64())
    return {"scenario": text(names), "distance": distances, **_outcomes(tester, trials)}


def _found_table(tester: Tester, trials: Mapping[str, Trial]) -> pa.Table:
    # A scenario that moves nothing has no direction.
    real = [tester.space.largest_real_move(trial.moves) if trial.distance else None for trial in trials.values()]
    columns = {
        **_scenario_columns(tester, list(trials), list(trials.values())),
        "largest_real_move": pa.array([move.distance if move else None for move in real], pa.float64()),
        "largest_real_move_date": pa.array(
            [date.fromisoformat(move.end) if move else None for move in real], pa.date32()
        ),
    }
    return pa.table(columns)


def _defaulters_table(tester: Tester, trials: Mapping[str, Trial], moves: Floats) -> pa.Table:
    members = tester.loaded.members
    test = tester.test(moves)
    in_default = [test.losses.beside(test.beside(column)[members.group], column) for column in range(len(trials))]
    uncovered = np.column_stack(in_default)
    defaults = np.array([np.isin(members.group, trial.defaulters) for trial in trials.values()])
    scenario, member = np.nonzero(defaults)
    columns = {
        "scenario": text(list(trials)).take(scenario),
        "group": members.groups.take(members.group[member]),
        "clearing_member": members.names.take(member),
        "uncovered_loss": rands(uncovered[member, scenario]),
    }
    return pa.table(columns)


def _shocks_of(tester: Tester, name: str, trial: Trial, shocks: Shocks) -> pa.Table:
    """One scenario's shocks to the held underlyings, with the most standard deviations first.

    A held future that the scenario moves apart from its underlying has a row of its own.
    """
    space = tester.space
    deviations = (trial.moves / np.where(tester.deviation > 0, tester.deviation, np.nan))[space.is_price]
    parts = np.stack([shocks.price_pct, shocks.price_abs, shocks.yield_bp, shocks.volatility_pts])[:, :, 0]
    contract_ids = [None] * len(space.market.underlyings) + space.market.contract_ids.take(shocks.futures).to_pylist()
    order = []
    rows = []
    for at in np.argsort(-np.abs(deviations), kind="stable").tolist():
        own = space.rows[at]
        moving = space.moving_rows(shocks, at) if len(shocks.futures) else [own]
        shown = sorted({own if (parts[:, row] == parts[:, own]).all() else row for row in moving})
        order += [at] * len(shown)
        rows += shown
    columns = {
        "scenario": text([name] * len(rows)),
        "underlying": text(space.names).take(order),
        "price_shock_pct": figures(shocks.price_pct[rows, 0]),
        "price_shock_abs": figures(shocks.price_abs[rows, 0]),
        "yield_shock_bp": figures(shocks.yield_bp[rows, 0]),
        "volatility_shock_pts": figures(shocks.volatility_pts[rows, 0]),
        "standard_deviations": figures(
            np.where(np.array(rows) < len(space.market.underlyings), deviations[order], np.nan)
        ),
        "contract_id": pa.array([contract_ids[row] for row in rows], text([]).type),
    }
    return pa.table(columns)


def _shocks_table(tester: Tester, trials: Mapping[str, Trial]) -> pa.Table:
    parts = [_shocks_of(tester, name, trial, tester.space.shocks(trial.moves)) for name, trial in trials.items()]
    if tester.listed:
        scenarios = tester.loaded.day.scenarios
        place = _worst_listed_place(tester)
        trial = tester.listed[place]
        if place >= scenarios.set.first_shock:
            shocks = scenarios.set.select(np.array([place])).shocks
        else:
            # Published prices show how far each underlying moved, but not its volatility.
            moved = tester.space.shocks(trial.moves)
            shocks = replace(moved, volatility_pts=np.full_like(moved.volatility_pts, np.nan))
        parts.append(_shocks_of(tester, scenarios.names[place], trial, shocks))
    return pa.concat_tables(parts)


def search_tables(tester: Tester, found: Found, trials: Mapping[str, Trial]) -> dict[str, pa.Table]:
    moves = np.column_stack([trial.moves for trial in trials.values()])
    frontier = {"distance": figures(list(found.frontier)), **_outcomes(tester, list(found.frontier.values()))}
    return {
        "scenarios": from_frame(tester.space.scenario_table(moves, list(trials))),
        "found": _found_table(tester, trials),
        "defaulters": _defaulters_table(tester, trials, moves),
        "shocks": _shocks_table(tester, trials),
        "listed": pa.table(_scenario_columns(tester, tester.loaded.day.scenarios.names, tester.listed)),
        "frontier": pa.table(frontier),
    }
