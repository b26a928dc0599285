"""The reverse stress stage: the smallest multiple of a scenario that fails the fund, with today's margin held."""

import numpy as np

from stressgrid.commands.daily.reverse_search import search, search_summary
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.graph import StressGraph
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents
from stressgrid_engine.headroom import Headroom
from stressgrid_engine.money import whole


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    test = stressed.test
    if test.members.resources is None or not test.scenarios:
        return Additions(summary={"reverse_stress": None})

    def test_fund(scenarios: ScenarioSet) -> Headroom:
        graph = StressGraph(loaded, scenarios, kept_costs=stressed.grid.costs)
        uncovered = graph.uncovered("Reverse stress", stressed.grid.margins)
        return test.members.fund_test(uncovered, test.options)

    def estimate(multiple: float) -> Cents:
        # Losses before margin are scaled, since there may be no uncovered loss yet.
        grown = test.uncovered + whole(np.rint((multiple - 1) * test.gross))
        return test.members.fund_test(grown, test.options).headroom

    table = search(loaded, test_fund, headroom=test.outcome.headroom, estimate=estimate)
    return Additions(
        tables={} if table is None else {"reverse_stress": table},
        summary={"reverse_stress": search_summary(table, test.scenarios)},
    )


STAGE = Stage(compute=_compute)
