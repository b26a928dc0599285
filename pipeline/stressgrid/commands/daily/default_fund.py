"""The default fund stage: members' losses, each scenario's cover requirement, and the verdict."""

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import InputError
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest, TestedDay
from stressgrid.grid.graph import require_room
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.day import Day
from stressgrid.market.members import Members
from stressgrid.results.columns import named, rands, text
from stressgrid.results.fund_columns import COVER_COLUMNS
from stressgrid.results.stored_losses import no_move_table, pair_losses_table
from stressgrid.results.summaries import CoverSummary, RunFigures, Verdict
from stressgrid_engine.fund import NO_GROUP, Default, Ranking, cover_default, worst_pair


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


def _requirement_without_add_on(stressed: StressedDay) -> float | None:
    """Rands, and the largest over all scenarios: without the add-on, the worst one need not be the verdict's."""
    if stressed.loaded.held.any_required:
        # How much of a required margin is an add-on is not known.
        return None
    return int(FundTest.of(stressed.grid.losses_without_add_on, stressed.test.options).requirements.max()) / 100


def _described(tested: TestedDay, default: Default, scenario: int | None) -> CoverSummary:
    """The default in one scenario, or in none."""
    groups = tested.test.members.groups
    places = [] if scenario is None else np.flatnonzero(default.groups[:, scenario] != NO_GROUP).tolist()
    losses = [int(default.losses[place, scenario]) for place in places]
    return {
        "cover": tested.test.options.cover,
        "requirement": sum(losses) / 100,
        "scenario": None if scenario is None else tested.scenarios[scenario],
        "groups": [groups[int(default.groups[place, scenario])].as_py() for place in places],
        "group_losses": [cents / 100 for cents in losses],
    }


def cover_of(tested: TestedDay) -> CoverSummary | None:
    if not tested.scenarios:
        return None
    test = tested.test
    return _described(tested, test.cover, int(test.requirements.argmax()) if test.requirements.any() else None)


def verdict_of(tested: TestedDay) -> Verdict | None:
    test = tested.test
    resources = test.members.resources
    if resources is None or not tested.scenarios:
        return None
    outcome = test.outcome
    worst = test.worst_scenario or 0
    headroom = int(outcome.headroom[worst])
    return {
        "sufficient": headroom >= 0,
        "headroom": headroom / 100,
        "resources": resources.prefunded / 100,
        "fund": resources.fund / 100,
        "skin_in_the_game": resources.skin_in_the_game / 100,
        "unused_contributions": int(outcome.default.unused[worst]) / 100,
        "extra_margin": int(test.extra_margin_used(worst).sum()) / 100,
        "fund_alone": bool(outcome.fund_alone[worst]),
        "scenarios_breached": int((outcome.headroom < 0).sum()),
        **_described(tested, outcome.default, test.worst_scenario),
    }


def _summary(stressed: StressedDay) -> RunFigures:
    cover = cover_of(stressed.shown)
    verdict = verdict_of(stressed.shown)
    if cover:
        cover["requirement_without_large_exposure"] = _requirement_without_add_on(stressed)
    if cover and verdict:
        verdict["requirement_without_large_exposure"] = cover["requirement_without_large_exposure"]
    return {"cover": cover, "verdict": verdict}


def scenario_table(test: FundTest, scenarios: list[str]) -> pa.Table:
    pair = worst_pair(test.group_losses).groups
    in_pair = (np.arange(len(test.members.groups))[:, None, None] == pair).any(axis=1)
    ranked = [*pair, Ranking.of(test.group_losses.alone * ~in_pair).group[0]]
    groups = test.members.groups
    has_fund = test.members.resources is not None
    fewest = test.fewest_defaulters if has_fund else np.zeros(len(scenarios), dtype=np.int64)
    return pa.table(
        {
            "scenario": text(scenarios),
            **{column: rands(cover_default(test.group_losses, name).loss) for name, column in COVER_COLUMNS.items()},
            "first_group": named(groups, ranked[0]),
            "second_group": named(groups, ranked[1]),
            "third_group": named(groups, ranked[2]),
            "headroom": rands(test.outcome.headroom if has_fund else None, len(scenarios)),
            "fewest_defaulters": pa.array(fewest, mask=fewest == 0),
        }
    )


def member_losses_table(test: FundTest, scenarios: list[str]) -> pa.Table:
    """A row for each member in each scenario, scenario by scenario."""
    members = test.members
    by_scenario = test.uncovered.T
    scenario, member = np.indices(by_scenario.shape).reshape(2, -1)
    return pa.table(
        {
            "scenario": text(scenarios).take(scenario),
            "clearing_member": members.names.take(member),
            "group": members.groups.take(members.group[member]),
            "uncovered_loss": rands(by_scenario.ravel()),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    test = stressed.test
    names = stressed.scenarios
    tables = {"member_losses": member_losses_table(test, names), "scenarios": scenario_table(test, names)}
    if len(pairs := pair_losses_table(test.group_losses, test.members.groups, names)):
        tables["pair_losses"] = pairs
    if names and not stressed.shows_no_move:
        unshown = no_move_table(stressed.with_no_move.group_losses.select(slice(-1, None)), test.members.groups)
        if len(unshown):
            tables["no_move_losses"] = unshown
    return Additions(tables=tables, summary=_summary(stressed))


STAGE = Stage(compute=_compute, check_members=_check_room, not_computed=_not_computed)
