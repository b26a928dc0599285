"""The verdict steps stage: the worst scenario's way from margin as called to the verdict, one rule at a time."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.default import DefaultTest
from stressgrid.grid.graph import StressGraph
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents

_AS_CALLED = DefaultTest(as_posted=False, collateral_stressed=False, wrong_way=False, liquidation_cost=False)


def _tests(stressed: StressedDay) -> dict[str, DefaultTest]:
    """Each step adds a rule to the one before. A rule with nothing to act on stays off, which saves a pass."""
    loaded = stressed.loaded
    has_holdings = bool(loaded.columns["holdings"])
    posted = replace(_AS_CALLED, as_posted=has_holdings or stressed.grid.totals.accounts_short > 0)
    revalued = replace(posted, collateral_stressed=has_holdings)
    wrong_way = replace(revalued, wrong_way=bool((loaded.members.issuer_group >= 0).any()))
    return {
        "margin as called": _AS_CALLED,
        "margin as posted": posted,
        "collateral stressed": revalued,
        "wrong-way risk": wrong_way,
        "liquidation cost": replace(wrong_way, liquidation_cost=stressed.grid.costs is not None),
    }


def _uncovered(stressed: StressedDay, scenario: int) -> dict[str, Cents]:
    """By step, the members' uncovered losses in one scenario, shaped (members, 1). The last are the run's own."""
    loaded = stressed.loaded
    tests = _tests(stressed)
    *earlier, full = dict.fromkeys(tests.values())
    found = {full: stressed.test.uncovered[:, [scenario]]}
    if earlier:
        scenarios = loaded.day.scenarios.set.select(np.array([scenario]))
        graph = StressGraph(loaded, scenarios, test=earlier[-1])
        [losses] = loaded.runner.fetch("Verdict steps", [graph.losses_by_test(stressed.grid.margins, earlier)])
        uncovered = losses.by_member(len(loaded.members.names)).uncovered
        for column, test in enumerate(earlier):
            found[test] = uncovered[:, [column]]
    return {step: found[test] for step, test in tests.items()}


def _compute(stressed: StressedDay) -> Additions:
    """The groups are ranked afresh at each step, so each row is the test as it would stand with those rules alone."""
    test = stressed.test
    members = test.members
    scenario = test.worst_scenario
    if scenario is None:
        return Additions()
    uncovered = _uncovered(stressed, scenario)
    # Each step takes the place of a scenario. Until the last, no contribution is set aside as unused.
    steps = replace(
        test,
        scenarios=list(uncovered),
        uncovered=np.hstack(list(uncovered.values())),
        options=test.options.model_copy(update={"unused_contributions": "shared"}),
    )
    if members.resources:
        requirement = np.append(steps.outcome.requirement, test.outcome.requirement[scenario])
        headroom = np.append(steps.outcome.headroom, test.outcome.headroom[scenario])
    else:
        requirement = np.append(steps.requirements, test.requirements[scenario])
        headroom = None
    columns = {
        "step": text([*uncovered, "unused contributions"]),
        "requirement": rands(requirement),
        "headroom": rands(headroom, len(requirement)),
    }
    return Additions(tables={"verdict_steps": pa.table(columns)})


STAGE = Stage(compute=_compute)
