"""The verdict steps stage: the worst scenario's way from margin as called to the verdict, one rule at a time."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.grid.closeout import closing_of
from stressgrid.grid.default import Case, Rules
from stressgrid.grid.graph import StressGraph
from stressgrid.results.columns import rands, text
from stressgrid_engine.closeout import Closing


def _rules(stressed: StressedDay) -> dict[str, Rules]:
    """Each step adds a rule to the one before. A rule with nothing to act on stays off, which saves a pass."""
    loaded = stressed.loaded
    has_holdings = bool(loaded.columns["holdings"])
    called = Rules(as_posted=False, collateral_stressed=False, wrong_way=False)
    posted = replace(called, as_posted=has_holdings or stressed.grid.totals.accounts_short > 0)
    revalued = replace(posted, collateral_stressed=has_holdings)
    wrong_way = replace(revalued, wrong_way=bool((loaded.members.issuer_group >= 0).any()))
    return {
        "margin as called": called,
        "margin as posted": posted,
        "collateral stressed": revalued,
        "wrong-way risk": wrong_way,
    }


def _before_closing_out(stressed: StressedDay, scenario: int, own: FundTest) -> dict[str, FundTest]:
    """By step, the test of one scenario. `own` is the run's, which is the last of them if closing out is free."""
    loaded = stressed.loaded
    steps = _rules(stressed)
    wanted = list(dict.fromkeys(steps.values()))
    tests = {} if closing_of(loaded.day.market).multiple else {wanted.pop(): own}
    if wanted:
        scenarios = stressed.scenario_set.select(np.array([scenario]))
        graphs = [StressGraph(loaded, scenarios, rules, cases=(Case(Closing(multiple=0)),)) for rules in wanted]
        for rules, losses in zip(wanted, stressed.margined.losses("Verdict steps", *graphs), strict=True):
            tests[rules] = FundTest.of(losses, own.options)
    return {step: tests[rules] for step, rules in steps.items()}


def _compute(stressed: StressedDay) -> Additions:
    """The groups are ranked afresh at each step, so each row is the test as it would stand with those rules alone."""
    scenario = stressed.test.worst_scenario
    if scenario is None:
        return Additions()
    own = stressed.test.select(np.array([scenario]))
    # Until the last step, no contribution is set aside as unused.
    shared = own.options.model_copy(update={"unused_contributions": "shared"})
    before = _before_closing_out(stressed, scenario, own) | {"liquidation cost": own}
    without_extra = replace(own.members, extra_margin=np.zeros_like(own.members.extra_margin))
    steps = {step: replace(test, options=shared, members=without_extra) for step, test in before.items()}
    if own.members.extra_margin.any():
        steps["extra margin"] = replace(own, options=shared)
    steps["unused contributions"] = own
    headroom = [test.outcome.headroom[0] for test in steps.values()] if own.members.resources else None
    columns = {
        "step": text(list(steps)),
        "requirement": rands([test.default.loss[0] for test in steps.values()]),
        "headroom": rands(headroom, len(steps)),
    }
    return Additions(tables={"verdict_steps": pa.table(columns)})


STAGE = Stage(compute=_compute)
