"""Reverse stress: the smallest multiple of a scenario that fails the fund's test, with today's margin held.

The loss need not rise with the multiple, so multiples are tried in rising order and never bisected from the ends.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.settings import Reverse
from stressgrid.commands.daily.default_fund import FundTest
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import figures, rands, text
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.headroom import Headroom
from stressgrid_engine.money import whole

# Multiples are whole thousandths, so that a reported one is exactly the one that was tried.
_UNIT = 1000
_MULTIPLES_PER_ROUND = 25
# A step in which the resources run out is searched again in this many parts.
_PARTS = 20
_WORST_OF_A_LARGE_RUN = 5
# For each scenario that a large run searches, this many are first revalued at the largest multiple.
_CANDIDATES_PER_SEARCH = 10
# Every scenario is searched while (positions + 100 × contracts) × scenarios is under this.
_SMALL_RUN = 10_000_000


def smallest_multiples(
    test_at: Callable[[Ints, Floats], Headroom], count: int, options: Reverse
) -> tuple[Floats, Cents]:
    """For each of `count` scenarios, the multiple (NaN if none up to the largest) and the requirement there."""
    found, loss, below = np.zeros((3, count), dtype=np.int64)

    def attempt(scenarios: Ints, multiples: Ints) -> None:
        """`multiples` has a rising row for each scenario."""
        outcome = test_at(np.repeat(scenarios, multiples.shape[1]), multiples.ravel() / _UNIT)
        headrooms = outcome.headroom.reshape(multiples.shape)
        requirements = outcome.requirement.reshape(multiples.shape)
        for scenario, tried, headroom, requirement in zip(scenarios, multiples, headrooms, requirements, strict=True):
            over = np.flatnonzero(headroom < 0)
            safe = tried[: over[0]] if len(over) else tried
            below[scenario] = safe.max(initial=below[scenario])
            if len(over):
                found[scenario] = tried[over[0]]
                loss[scenario] = requirement[over[0]]

    step, largest = round(options.step * _UNIT), round(options.max_multiple * _UNIT)
    grid = np.unique([*range(step, largest, step), _UNIT, largest])
    for at in range(0, len(grid), _MULTIPLES_PER_ROUND):
        if len(searching := np.flatnonzero(found == 0)):
            attempt(searching, np.tile(grid[at : at + _MULTIPLES_PER_ROUND], (len(searching), 1)))
    precision = round(options.precision * _UNIT)
    while len(narrowing := np.flatnonzero(found - below > precision)):
        low, high = below[narrowing, None], found[narrowing, None]
        stride = np.maximum(-((low - high) // _PARTS), precision)
        attempt(narrowing, np.minimum(low + np.arange(1, _PARTS) * stride, high - 1))
    return np.where(found > 0, found / _UNIT, np.nan), loss


def _how_many(loaded: LoadedDay, available: int) -> int:
    wanted = loaded.day.settings.reverse.scenarios
    small = (loaded.positions + 100 * len(loaded.day.market.contracts)) * available <= _SMALL_RUN
    counts = {"none": 0, "all": available, "auto": available if small else _WORST_OF_A_LARGE_RUN}
    return counts[wanted] if isinstance(wanted, str) else wanted


def _nearest_first(today: Cents, at_largest: Cents) -> Ints:
    """Order scenarios by where a straight line through their headroom at 1× and at the largest multiple meets zero.

    Those that fail already come first, with the least headroom leading.
    """
    fall = today - at_largest
    distance = np.divide(today, fall, out=np.full(len(today), np.inf), where=fall > 0)
    return np.lexsort((today, np.where(today < 0, -np.inf, distance)))


def _nearest_to_failing(
    test: FundTest, test_at: Callable[[Ints, Floats], Headroom], shocks: Ints, count: int, largest: float
) -> Ints:
    """Losses before margin draw up a short list, since there may be no uncovered loss yet; revaluing it decides."""
    if count >= len(shocks):
        return shocks
    headroom = test.outcome.headroom
    grown = test.uncovered + whole(np.rint((largest - 1) * test.gross))
    estimate = test.members.fund_test(grown, test.options).headroom
    candidates = shocks[_nearest_first(headroom[shocks], estimate[shocks])[: count * _CANDIDATES_PER_SEARCH]]
    revalued = test_at(candidates, np.full(len(candidates), float(largest))).headroom
    return np.sort(candidates[_nearest_first(headroom[candidates], revalued)[:count]])


def reverse_stress(loaded: LoadedDay, margins: Sequence[Delayed], test: FundTest) -> dict[str, pa.Table]:
    """Published prices cannot be scaled, so only scenarios of shocks are searched."""
    day = loaded.day
    options = day.settings.reverse
    scenarios = day.scenarios.set
    shocks = np.arange(scenarios.first_shock, len(scenarios))
    count = min(_how_many(loaded, len(shocks)), len(shocks))
    if loaded.members.resources is None or not count:
        return {}

    def test_at(which: Ints, multiples: Floats) -> Headroom:
        scaled = scenarios.shocks.select(which - scenarios.first_shock, multiples)
        uncovered = StressGraph(loaded, ScenarioSet.of_shocks(scaled, day.market)).uncovered("Reverse stress", margins)
        return loaded.members.fund_test(uncovered, day.settings.fund)

    chosen = _nearest_to_failing(test, test_at, shocks, count, options.max_multiple)
    multiple, loss = smallest_multiples(lambda which, multiples: test_at(chosen[which], multiples), count, options)
    names = text(day.scenarios.names).take(chosen)
    columns = {"scenario": names, "multiple": figures(multiple), "requirement": rands(loss, unknown=np.isnan(multiple))}
    return {"reverse_stress": pa.table(columns).sort_by("multiple")}


def reverse_summary(tables: dict[str, pa.Table], test: FundTest) -> dict[str, Any] | None:
    """The smallest multiple found, and the scenarios of which it says nothing. None where there is no verdict."""
    if test.members.resources is None or not test.scenarios:
        return None
    rows = tables["reverse_stress"].to_pylist() if "reverse_stress" in tables else []
    searched = {row["scenario"] for row in rows}
    failing = [row for row in rows if row["multiple"] is not None]
    return {
        "multiple": failing[0]["multiple"] if failing else None,
        "scenario": failing[0]["scenario"] if failing else None,
        "searched": len(searched),
        "not_searched": [name for name in test.scenarios if name not in searched],
    }
