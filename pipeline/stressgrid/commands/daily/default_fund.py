"""The default fund stage: members' losses, each scenario's cover requirement, and the verdict."""

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import InputError
from stressgrid.commands.daily.fund_test import FundTest
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.graph import require_room
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import named, rands, text
from stressgrid.results.summaries import CoverSummary, RunFigures, Verdict
from stressgrid_engine.arrays import Ints
from stressgrid_engine.fund import Cover, Resources
from stressgrid_engine.headroom import fewest_defaulters


def _check_room(day: Day, members: Members) -> None:
    """There must be room for a loss for every member in every scenario."""
    try:
        require_room(len(members.names), len(day.scenarios.names), "scenarios")
    except InputError as error:
        day.findings.problems += error.problems


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    if not loaded.day.scenarios.names:
        return {"verdict": "there are no scenarios"}
    if loaded.members.resources is None:
        return {"verdict": "neither fund.size nor any fund_contribution is given"}
    return {}


def _requirement_without_add_on(stressed: StressedDay) -> int:
    """The largest over all scenarios: without the add-on, the worst one need not be the verdict's."""
    members = stressed.loaded.members
    uncovered, _ = stressed.grid.losses_without_add_on.by_member(len(members.names))
    cover = Cover.of(members.by_group(uncovered))
    return int(cover.requirement(stressed.test.options.cover).max())


def _default_of(
    test: FundTest, groups: list[int], *, scenario: int | None, requirement: int, without_add_on: int
) -> CoverSummary:
    """Describe the default of `groups` in one scenario."""
    return {
        "cover": test.options.cover,
        "requirement": requirement / 100,
        "scenario": None if scenario is None else test.scenarios[scenario],
        "groups": [test.members.groups[group].as_py() for group in groups],
        "group_losses": [int(test.group_losses[group, scenario]) / 100 for group in groups],
        "requirement_without_large_exposure": without_add_on / 100,
    }


def _largest_cover(test: FundTest, without_add_on: int) -> CoverSummary:
    if not test.requirements.any():
        return _default_of(test, [], scenario=None, requirement=0, without_add_on=without_add_on)
    scenario = int(test.requirements.argmax())
    return _default_of(
        test,
        test.cover.defaulters(test.options.cover, scenario),
        scenario=scenario,
        requirement=int(test.requirements[scenario]),
        without_add_on=without_add_on,
    )


def _verdict(test: FundTest, resources: Resources, without_add_on: int) -> Verdict:
    outcome = test.outcome
    worst = outcome.worst
    headroom = int(outcome.headroom[worst])
    default = _default_of(
        test,
        test.worst_groups,
        scenario=test.worst_scenario,
        requirement=int(outcome.requirement[worst]),
        without_add_on=without_add_on,
    )
    return {
        "sufficient": headroom >= 0,
        "headroom": headroom / 100,
        "resources": resources.prefunded / 100,
        "fund": resources.fund / 100,
        "skin_in_the_game": resources.skin_in_the_game / 100,
        "unused_contributions": int(outcome.unused_contributions[worst]) / 100,
        "fund_alone": bool(outcome.fund_alone[worst]),
        "scenarios_breached": int((outcome.headroom < 0).sum()),
        **default,
    }


def _summary(stressed: StressedDay) -> RunFigures:
    test = stressed.test
    if not test.scenarios:
        return {"cover": None, "verdict": None}
    resources = test.members.resources
    without_add_on = _requirement_without_add_on(stressed)
    return {
        "cover": _largest_cover(test, without_add_on),
        "verdict": _verdict(test, resources, without_add_on) if resources else None,
    }


def _fewest_defaulters(test: FundTest) -> Ints:
    """How many groups must default to exhaust the resources in each scenario; 0 if no number of them can."""
    resources = test.members.resources
    if resources is None:
        return np.zeros(len(test.scenarios), dtype=np.int64)
    return fewest_defaulters(
        test.group_losses,
        test.members.group_contributions,
        fund=resources.fund,
        skin_in_the_game=resources.skin_in_the_game,
        rule=fund_rule(test.options),
    )


def _scenario_table(test: FundTest) -> pa.Table:
    cover = test.cover
    groups = test.members.groups
    headroom = test.outcome.headroom if test.members.resources else None
    fewest = _fewest_defaulters(test)
    return pa.table(
        {
            "scenario": text(test.scenarios),
            "cover1": rands(cover.requirement("cover1")),
            "cover2": rands(cover.requirement("cover2")),
            "cover_emir": rands(cover.requirement("emir")),
            "first_group": named(groups, cover.group[0]),
            "second_group": named(groups, cover.group[1]),
            "third_group": named(groups, cover.group[2]),
            "headroom": rands(headroom, len(test.scenarios)),
            "fewest_defaulters": pa.array(fewest, mask=fewest == 0),
        }
    )


def _member_losses(test: FundTest) -> pa.Table:
    """A row for each member in each scenario, scenario by scenario."""
    members = test.members
    by_scenario = test.uncovered.T
    scenario, member = np.indices(by_scenario.shape).reshape(2, -1)
    return pa.table(
        {
            "scenario": text(test.scenarios).take(scenario),
            "clearing_member": members.names.take(member),
            "group": members.groups.take(members.group[member]),
            "uncovered_loss": rands(by_scenario.ravel()),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    tables = {"member_losses": _member_losses(stressed.test), "scenarios": _scenario_table(stressed.test)}
    return Additions(tables=tables, summary=_summary(stressed))


STAGE = Stage(compute=_compute, check_members=_check_room, not_computed=_not_computed)
