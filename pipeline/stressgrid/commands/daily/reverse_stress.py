"""The reverse stress stage: the smallest multiple of a scenario that fails the fund, with today's margin held."""

from dataclasses import replace

import numpy as np

from stressgrid.commands.daily.reverse_search import search, search_summary
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents
from stressgrid_engine.headroom import Headroom
from stressgrid_engine.money import whole


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    test = stressed.with_no_move
    if test.members.resources is None or not stressed.scenarios:
        return Additions(summary={"reverse_stress": None})

    def test_fund(scenarios: ScenarioSet) -> Headroom:
        [losses] = stressed.margined.losses("Reverse stress", stressed.margined.graph(scenarios))
        return FundTest.of(losses, test.options).outcome

    def estimate(multiple: float) -> Cents:
        # Losses before margin are scaled, since there may be no uncovered loss yet.
        grown = test.losses.amounts + whole(np.rint((multiple - 1) * test.gross.amounts))
        return replace(test, losses=replace(test.losses, amounts=grown)).outcome.headroom

    table = search(loaded, test_fund, today=test.outcome, estimate=estimate)
    return Additions(
        tables={} if table is None else {"reverse_stress": table},
        summary={"reverse_stress": search_summary(table, loaded.day.scenarios.names)},
    )


STAGE = Stage(compute=_compute)
