"""The search for the smallest multiple of a scenario that fails a test.

The loss need not rise with the multiple, so multiples are tried in rising order and never bisected from the ends.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from stressgrid.base.settings import Reverse
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import figures, rands, text
from stressgrid.results.summaries import ReverseStress
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints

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


class Outcome(Protocol):
    """A test's result in each of some scenarios. It fails where the headroom is negative."""

    @property
    def headroom(self) -> Cents: ...

    @property
    def requirement(self) -> Cents: ...

    @property
    def worst(self) -> int: ...


# Runs a test in some scenarios, each scaled by its own multiple.
_TestAt = Callable[[Ints, Floats], Outcome]


class Failures(NamedTuple):
    """Each scenario's smallest failing multiple (NaN if none fails), and the requirement at that multiple."""

    multiple: Floats
    requirement: Cents


def smallest_multiples(test_at: _TestAt, count: int, options: Reverse, *, contest: Ints | None = None) -> Failures:
    """Search `count` scenarios in whole steps, and then search within the step in which each one fails.

    Of scenarios with the same number in `contest`, only the first to fail is wanted. The search of one that can no
    longer be first is dropped, so its multiple may be too large, or missing.
    """
    # A failing multiple of 0 means that none has been found yet.
    smallest_failing = np.zeros(count, dtype=np.int64)
    largest_safe = np.zeros(count, dtype=np.int64)
    requirement = np.zeros(count, dtype=np.int64)

    def can_be_first() -> Flags:
        if contest is None:
            return np.ones(count, dtype=bool)
        failed = smallest_failing > 0
        to_beat = np.full(contest.max(initial=0) + 1, np.inf)
        np.minimum.at(to_beat, contest[failed], smallest_failing[failed])
        return np.asarray(largest_safe < to_beat[contest])

    def attempt(scenarios: Ints, multiples: Ints) -> None:
        """`multiples` has a rising row for each scenario."""
        outcome = test_at(np.repeat(scenarios, multiples.shape[1]), multiples.ravel() / _UNIT)
        headrooms = outcome.headroom.reshape(multiples.shape)
        requirements = outcome.requirement.reshape(multiples.shape)
        for row, scenario in enumerate(scenarios):
            safe = multiples[row]
            failures = np.flatnonzero(headrooms[row] < 0)
            if len(failures):
                first = failures[0]
                smallest_failing[scenario] = multiples[row, first]
                requirement[scenario] = requirements[row, first]
                safe = safe[:first]
            largest_safe[scenario] = safe.max(initial=largest_safe[scenario])

    step = round(options.step * _UNIT)
    largest = round(options.max_multiple * _UNIT)
    # The scenario as it stands, at 1×, is always among those tried.
    steps = np.unique([*range(step, largest, step), _UNIT, largest])
    for start in range(0, len(steps), _MULTIPLES_PER_ROUND):
        searching = np.flatnonzero((smallest_failing == 0) & can_be_first())
        if len(searching):
            attempt(searching, np.tile(steps[start : start + _MULTIPLES_PER_ROUND], (len(searching), 1)))

    precision = round(options.precision * _UNIT)
    while len(narrowing := np.flatnonzero((smallest_failing - largest_safe > precision) & can_be_first())):
        low = largest_safe[narrowing, None]
        high = smallest_failing[narrowing, None]
        # The division rounds up, so that the parts reach across the whole gap.
        stride = np.maximum((high - low + _PARTS - 1) // _PARTS, precision)
        attempt(narrowing, np.minimum(low + np.arange(1, _PARTS) * stride, high - 1))
    multiple = np.where(smallest_failing > 0, smallest_failing / _UNIT, np.nan)
    return Failures(multiple=multiple, requirement=requirement)


def _how_many_to_search(loaded: LoadedDay, available: int) -> int:
    wanted = loaded.day.settings.reverse.scenarios
    if not isinstance(wanted, str):
        return min(wanted, available)
    if wanted == "none":
        return 0
    work = (loaded.positions + 100 * len(loaded.day.market.contracts)) * available
    if wanted == "all" or work <= _SMALL_RUN:
        return available
    return min(_WORST_OF_A_LARGE_RUN, available)


def _nearest_first(today: Cents, at_largest: Cents) -> Ints:
    """Order scenarios by where a straight line through their headroom at 1× and at the largest multiple meets zero.

    Those that fail already come first, with the least headroom leading.
    """
    fall = today - at_largest
    distance = np.divide(today, fall, out=np.full(len(today), np.inf), where=fall > 0)
    return np.lexsort((today, np.where(today < 0, -np.inf, distance)))


def _table(names: list[str], failures: Failures) -> pa.Table:
    columns = {
        "scenario": text(names),
        "multiple": figures(failures.multiple),
        "requirement": rands(failures.requirement, unknown=np.isnan(failures.multiple)),
    }
    return pa.table(columns).sort_by("multiple")


def scaled(day: Day, scenarios: Ints, multiples: Floats) -> ScenarioSet:
    """Some of the day's scenarios of shocks, each scaled by its own multiple."""
    listed = day.scenarios.set
    return ScenarioSet.of_shocks(listed.shocks.select(scenarios - listed.first_shock, multiples), day.market)


def choose(loaded: LoadedDay, test_at: _TestAt, *, today: Outcome, estimate: Callable[[float], Cents]) -> Ints:
    """The scenarios to search. Published prices cannot be scaled, so they are all scenarios of shocks.

    `today` has each listed scenario as it stands, and then no move at all. `estimate` guesses the headrooms at a
    multiple without revaluing anything. In a large run the guess draws up a short list, and revaluing that list decides
    which scenarios are searched beside the verdict's own.
    """
    scenarios = loaded.day.scenarios.set
    shocks = np.arange(scenarios.first_shock, len(scenarios))
    count = _how_many_to_search(loaded, len(shocks))
    if count in (0, len(shocks)):
        return shocks[:count]
    headroom = today.headroom
    largest = loaded.day.settings.reverse.max_multiple
    by_estimate = _nearest_first(headroom[shocks], estimate(largest)[shocks])
    nearest = shocks[by_estimate[:count]]
    # Those that fail already come first, whatever a larger multiple would do.
    if headroom[-1] >= 0 and (headroom[nearest] >= 0).any():
        candidates = shocks[by_estimate[: count * _CANDIDATES_PER_SEARCH]]
        revalued = test_at(candidates, np.full(len(candidates), float(largest))).headroom
        nearest = candidates[_nearest_first(headroom[candidates], revalued)[:count]]
    # Where nothing is lost, the verdict has no scenario of its own.
    own = shocks[(shocks == today.worst) & (today.requirement[shocks] > 0)]
    return np.union1d(nearest, own)


def search(day: Day, test_at: _TestAt, chosen: Ints, *, today: Outcome) -> pa.Table | None:
    """The smallest failing multiple of each `chosen` scenario. None if there is no search."""
    options = day.settings.reverse
    if today.headroom[-1] < 0 and options.scenarios != "none":
        # No multiple is smaller than 0, at which every scenario is no move at all.
        names = day.scenarios.names[day.scenarios.set.first_shock :] or [day.scenarios.no_move_name]
        return _table(names, Failures(np.zeros(len(names)), np.full(len(names), today.requirement[-1])))
    if not len(chosen):
        return None
    if (today.headroom[chosen] < 0).all():
        options = options.model_copy(update={"max_multiple": 1})
    failures = smallest_multiples(lambda which, multiples: test_at(chosen[which], multiples), len(chosen), options)
    return _table([day.scenarios.names[scenario] for scenario in chosen], failures)


def search_summary(table: pa.Table | None, scenarios: list[str]) -> ReverseStress:
    """The smallest multiple found, and the scenarios of which it says nothing."""
    rows = [] if table is None else table.to_pylist()
    searched = {row["scenario"] for row in rows}
    failing = [row for row in rows if row["multiple"] is not None]
    return {
        "multiple": failing[0]["multiple"] if failing else None,
        "scenario": failing[0]["scenario"] if failing else None,
        "searched": len(searched),
        "not_searched": [name for name in scenarios if name not in searched],
    }
