"""The smallest multiple of a scenario that exhausts the fund, for each number of defaulting groups."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.reverse_search import scaled, smallest_multiples
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.results.columns import figures, named, text
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.headroom import Headroom

_DEFAULTERS = np.arange(1, 6)


class FundTrials:
    """Tests the fund in scaled scenarios. It remembers each one's fewest defaulters, so no pass is made twice."""

    def __init__(self, stressed: StressedDay) -> None:
        self._margined = stressed.margined
        self._fewest: dict[tuple[int, float], int] = {}

    def outcome(self, scenarios: Ints, multiples: Floats) -> Headroom:
        day = self._margined.loaded.day
        [losses] = self._margined.losses("Reverse stress", self._margined.graph(scaled(day, scenarios, multiples)))
        test = FundTest.of(losses, day.settings.fund)
        trials = zip(scenarios.tolist(), multiples.tolist(), strict=True)
        self._fewest.update(zip(trials, test.fewest_defaulters.tolist(), strict=True))
        return test.outcome

    def fewest_defaulters(self, scenarios: Ints, multiples: Floats) -> Ints:
        trials = list(zip(scenarios.tolist(), multiples.tolist(), strict=True))
        if untried := sorted(set(trials) - self._fewest.keys()):
            self.outcome(*(np.array(column) for column in zip(*untried, strict=True)))
        return np.array([self._fewest[trial] for trial in trials])


class _Exhausted(NamedTuple):
    """What the search reads of a test: the headroom is -1 where the resources are exhausted, and otherwise 0."""

    headroom: Cents
    requirement: Cents
    worst: int = 0


def _are_enough(defaulters: Ints, fewest: Ints) -> Flags:
    # A fewest of 0 means that the resources hold even if every group defaults.
    return (fewest > 0) & (fewest <= defaulters)


def frontier_table(stressed: StressedDay, trials: FundTrials, chosen: Ints) -> pa.Table:
    """Search each of the `chosen` scenarios for each number of defaulters, on reverse stress's own multiples."""
    day = stressed.loaded.day
    today = stressed.with_no_move.fewest_defaulters
    options = day.settings.reverse
    if (today[chosen] == 1).any():
        options = options.model_copy(update={"max_multiple": 1})
    # The last of today's scenarios is no move at all. Defaulters that are enough then need no search.
    searched = _DEFAULTERS[~_are_enough(_DEFAULTERS, today[-1:])]
    defaulters = np.repeat(searched, len(chosen))
    scenario = np.tile(chosen, len(searched))

    def test_at(which: Ints, multiples: Floats) -> _Exhausted:
        fails = _are_enough(defaulters[which], trials.fewest_defaulters(scenario[which], multiples))
        return _Exhausted(headroom=-fails.astype(np.int64), requirement=np.zeros(len(which), dtype=np.int64))

    found = smallest_multiples(test_at, len(scenario), options, contest=defaulters).multiple
    by_defaulters = np.nan_to_num(found, nan=np.inf).reshape(len(searched), len(chosen))
    multiple = np.zeros(len(_DEFAULTERS))
    multiple[: len(searched)] = by_defaulters.min(axis=1)
    first_to_fail = np.full(len(_DEFAULTERS), day.scenarios.set.first_shock)
    first_to_fail[: len(searched)] = chosen[by_defaulters.argmin(axis=1)]
    # What exhausts the resources with fewer defaulters does so with more, even in a spike that their search passed by.
    for more in range(1, len(_DEFAULTERS)):
        if multiple[more - 1] < multiple[more]:
            multiple[more] = multiple[more - 1]
            first_to_fail[more] = first_to_fail[more - 1]
    holds = np.isinf(multiple)
    return pa.table(
        {
            "defaulting_groups": _DEFAULTERS,
            "multiple": figures(np.where(holds, np.nan, multiple)),
            "scenario": named(text(day.scenarios.names), np.where(holds, -1, first_to_fail)),
        }
    )
