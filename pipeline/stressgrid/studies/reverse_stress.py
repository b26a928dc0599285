"""Reverse stress: the smallest multiple of a scenario that exhausts the resources, with margin as collected.

The loss need not rise with the multiple, so multiples are tried in rising order and never bisected from the ends.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid._settings import Reverse
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.inputs.scenario_set import ScenarioSet
from stressgrid.results.columns import figures, rands, text
from stressgrid.studies.default_fund import FundTest
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.fund import Cover, sum_by

# Multiples are whole thousandths, so that a reported one is exactly the one that was tried.
_UNIT = 1000
_MULTIPLES_PER_ROUND = 25
# A step in which the resources run out is searched again in this many parts.
_PARTS = 20
_WORST_OF_A_LARGE_RUN = 5
# Every scenario is searched while (positions + 100 × contracts) × scenarios is under this.
_SMALL_RUN = 10_000_000


def smallest_multiples(
    requirement: Callable[[Ints, Floats], Cents], count: int, resources: int, options: Reverse
) -> tuple[Floats, Cents]:
    """For each of `count` scenarios, the multiple (NaN if none up to the largest) and the requirement there."""
    found, loss, below = np.zeros((3, count), dtype=np.int64)

    def attempt(scenarios: Ints, multiples: Ints) -> None:
        """`multiples` has a rising row for each scenario."""
        figures = requirement(np.repeat(scenarios, multiples.shape[1]), multiples.ravel() / _UNIT).reshape(
            multiples.shape
        )
        for scenario, tried, row in zip(scenarios, multiples, figures, strict=True):
            over = np.flatnonzero(row > resources)
            safe = tried[: over[0]] if len(over) else tried
            below[scenario] = safe.max(initial=below[scenario])
            if len(over):
                found[scenario], loss[scenario] = tried[over[0]], row[over[0]]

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


def _chosen(loaded: LoadedDay, test: FundTest) -> Ints:
    wanted, scenarios = loaded.day.settings.reverse.scenarios, loaded.day.scenarios.set
    shocks = np.arange(scenarios.first_shock, len(scenarios))
    small = (loaded.positions + 100 * len(loaded.day.market.contracts)) * len(shocks) <= _SMALL_RUN
    counts = {"none": 0, "all": len(shocks), "auto": len(shocks) if small else _WORST_OF_A_LARGE_RUN}
    count = counts[wanted] if isinstance(wanted, str) else wanted
    return np.sort(shocks[np.argsort(-test.requirements[shocks], kind="stable")[:count]])


def reverse_stress(loaded: LoadedDay, margins: Sequence[Delayed], test: FundTest) -> dict[str, pa.Table]:
    """Published prices cannot be scaled, so only scenarios of shocks are searched."""
    day, members, chosen = loaded.day, loaded.members, _chosen(loaded, test)
    if members.resources is None or not len(chosen):
        return {}
    scenarios = day.scenarios.set

    def requirement(which: Ints, multiples: Floats) -> Cents:
        shocks = scenarios.shocks.select(chosen[which] - scenarios.first_shock, multiples)
        uncovered = StressGraph(loaded, ScenarioSet.of_shocks(shocks, day.market)).uncovered("Reverse stress", margins)
        return Cover.of(sum_by(uncovered, members.group, len(members.groups))).requirement(day.settings.fund.cover)

    multiple, loss = smallest_multiples(requirement, len(chosen), members.resources.prefunded, day.settings.reverse)
    names = text(day.scenarios.names).take(chosen)
    columns = {"scenario": names, "multiple": figures(multiple), "requirement": rands(loss, unknown=np.isnan(multiple))}
    return {"reverse_stress": pa.table(columns).sort_by("multiple")}
