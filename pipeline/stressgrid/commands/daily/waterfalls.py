"""The waterfall stage: who pays for each scenario's default, for the pairs that matter and for named defaulters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import among
from stressgrid.base.errors import Problem, did_you_mean
from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.market_flows import Failure, MarketFlows, flows_of
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.runner import fold
from stressgrid.market.day import Day
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.default_loss import MemberSums
from stressgrid_engine.fund import NO_GROUP, Resources, waterfall, worst_pair
from stressgrid_engine.recovery import gains_haircut
from stressgrid_engine.stress import TILE

# The plain rule holds positions × scenarios, so it is given this many accounts at a time.
_ACCOUNTS_AT_ONCE = 2000


class _Layers(NamedTuple):
    """The cents that each layer pays, in the order in which the layers are used."""

    defaulters_margin: int
    extra_margin: int
    defaulters_contributions: int
    skin_in_the_game: int
    survivors_contributions: int
    assessments: int
    gains_haircut: int
    unfunded: int


LAYERS = _Layers._fields


@dataclass(frozen=True)
class _Case:
    """A default in one scenario. `defaulting_group` holds each defaulting member's group, and -1 for a survivor.

    `uncovered` and `gross` are each member's losses in this default, after margin and before it.
    """

    name: str
    scenario: int
    defaulting_group: Ints
    defaulters: str
    uncovered: Cents
    gross: Cents


@dataclass(frozen=True)
class _Payments:
    """Who pays in one case. The arrays cover only the survivors that pay something."""

    layers: _Layers
    survivors: Ints
    contributions_used: Cents
    assessments: Cents
    gains_haircut: Cents


def _check_named_defaulters(day: Day, members: Members) -> None:
    if not day.settings.fund.defaulters:
        return
    known = members.names.to_pylist() + members.groups.to_pylist()
    for name in day.settings.fund.defaulters:
        if name not in known:
            cause = "there is no such clearing member or group" + did_you_mean(name, known)
            problem = Problem(file="settings", row=None, column="fund.defaulters", value=name, cause=cause)
            day.findings.problems.append(problem)


def _case(test: FundTest, name: str, scenario: int, *, defaults: Flags, defaulters: str) -> _Case:
    """The members flagged in `defaults` belong to one or two groups, or to more that issued nothing."""
    group = test.members.group
    groups = set(group[defaults].tolist())
    other = np.where(defaults & (len(groups) == 2), sum(groups) - group, NO_GROUP)
    return _Case(
        name=name,
        scenario=scenario,
        defaulting_group=np.where(defaults, group, NO_GROUP),
        defaulters=defaulters,
        uncovered=test.losses.beside(other, scenario),
        gross=test.gross.beside(other, scenario),
    )


def _sums_together(block: Block, shocked: Shocked, *, groups: list[int]) -> Cents:
    """A block's `MemberSums` when these groups all default, as one array."""
    defaulting = block.of_groups(groups)
    sums = np.zeros((len(MemberSums._fields), len(block.terms.members.names), len(shocked)), dtype=np.int64)
    accounts = np.arange(len(defaulting.book))
    parts = [defaulting.select(some) for some in np.split(accounts, accounts[_ACCOUNTS_AT_ONCE::_ACCOUNTS_AT_ONCE])]
    for first in range(0, len(shocked), TILE):
        scenarios = np.arange(first, min(first + TILE, len(shocked)))
        values = shocked.values(scenarios)
        for part in parts:
            sums[..., scenarios] += part.member_sums(part.outcomes(values, dict.fromkeys(groups, groups)))
    return sums


def _named_cases(stressed: StressedDay) -> list[_Case]:
    """A member defaults if `fund.defaulters` names the member or its group."""
    test = stressed.test
    members = test.members
    names = test.options.defaulters
    defaults = among(members.names.to_pylist(), names) | among(members.groups.to_pylist(), names)[members.group]
    scenarios = range(len(stressed.scenarios))
    cases = [_case(test, "named", scenario, defaults=defaults, defaulters=", ".join(names)) for scenario in scenarios]
    groups = np.unique(members.group[defaults]).tolist()
    if len(groups) <= 2 or not np.isin(groups, test.losses.issuers).any():
        return cases
    # The tiles know only pairs, so a default of more goes back to the workers.
    margined = stressed.margined
    graph = margined.graph(stressed.scenario_set)
    tasks = [
        fold(add_up, margined.on_blocks(graph, _sums_together, shocked, groups=groups)) for shocked in graph.shocks
    ]
    sums = MemberSums(*np.concatenate(margined.loaded.runner.fetch("Named defaulters", tasks), axis=-1))
    uncovered = sums.uncovered
    return [replace(case, uncovered=uncovered[:, case.scenario], gross=sums.gross[:, case.scenario]) for case in cases]


def _pair_case(test: FundTest, name: str, pairs: Ints, scenario: int) -> _Case:
    """`pairs` holds two groups for each scenario, shaped (2, scenarios)."""
    members = test.members
    pair = [group for group in pairs[:, scenario] if group != NO_GROUP]
    defaulters = ", ".join(members.groups[group].as_py() for group in pair)
    return _case(test, name, scenario, defaults=(members.group[:, None] == pair).any(axis=1), defaulters=defaulters)


def _cases(stressed: StressedDay) -> Iterator[_Case]:
    """Every scenario has a worst pair. The next two cases appear only where they bring in another group."""
    test = stressed.test
    scenarios = range(len(stressed.scenarios))
    worst_pairs = worst_pair(test.group_losses).groups
    for scenario in scenarios:
        yield _pair_case(test, "worst pair", worst_pairs, scenario)

    # A group's call on the others is what its extra margin and its own contribution leave of its loss.
    calls = test.net_losses.less(test.members.group_contributions)
    other_pairs = {"least headroom": test.outcome.pair, "largest call": worst_pair(calls).groups}
    for name, pairs in other_pairs.items():
        for scenario in scenarios:
            other_groups = set(pairs[:, scenario]) - {NO_GROUP, *worst_pairs[:, scenario]}
            if other_groups and test.group_losses.amounts[..., scenario].any():
                yield _pair_case(test, name, pairs, scenario)

    if test.options.defaulters:
        yield from _named_cases(stressed)


def _payments(test: FundTest, resources: Resources, case: _Case, flows: MarketFlows | None = None) -> _Payments:
    """With `flows`, the survivors' gains are cut to meet what the other layers leave."""
    uncovered = case.uncovered
    met_by_margin = case.gross - uncovered
    shared = fund_rule(test.options).shared
    paid = waterfall(uncovered, case.defaulting_group, resources, shared=shared, extra_margin=test.members.extra_margin)
    defaults = case.defaulting_group != NO_GROUP
    cut = np.zeros(len(uncovered), dtype=np.int64)
    if flows is not None:
        survivors_gains = np.where(defaults[:, None], 0, flows.gains)
        cut = gains_haircut(paid.unfunded, owed=flows.owed, gains=survivors_gains)
    mutualised = paid.survivor_contributions.sum() + paid.unallocated_fund + paid.shared_contributions
    layers = _Layers(
        defaulters_margin=int(met_by_margin[defaults].sum()),
        extra_margin=paid.extra_margin,
        defaulters_contributions=int(paid.own_contributions.sum()),
        skin_in_the_game=paid.skin_in_the_game,
        survivors_contributions=int(mutualised),
        assessments=int(paid.assessments.sum()),
        gains_haircut=int(cut.sum()),
        unfunded=paid.unfunded - int(cut.sum()),
    )
    survivors = np.flatnonzero(paid.survivor_contributions + paid.assessments + cut)
    return _Payments(
        layers=layers,
        survivors=survivors,
        contributions_used=paid.survivor_contributions[survivors],
        assessments=paid.assessments[survivors],
        gains_haircut=cut[survivors],
    )


def _payments_with_haircut(stressed: StressedDay, resources: Resources, cases: Sequence[_Case]) -> list[_Payments]:
    """The haircut takes the place of assessments. Only scenarios with a shortfall go back to the workers."""
    prefunded = replace(resources, assessment_caps=np.zeros_like(resources.assessment_caps))
    payments = [_payments(stressed.test, prefunded, case) for case in cases]
    short = {
        number: Failure(case.scenario, members=tuple(np.flatnonzero(case.defaulting_group != NO_GROUP).tolist()))
        for number, case in enumerate(cases)
        if payments[number].layers.unfunded
    }
    for number, flows in flows_of(stressed, short):
        payments[number] = _payments(stressed.test, prefunded, cases[number], flows)
    return payments


def _waterfall_table(scenarios: list[str], cases: Sequence[_Case], payments: Sequence[_Payments]) -> pa.Table:
    layers = np.array([paid.layers for paid in payments], dtype=np.int64)
    return pa.table(
        {
            "scenario": text([scenarios[case.scenario] for case in cases]),
            "case": text([case.name for case in cases]),
            "defaulters": text([case.defaulters for case in cases]),
            "loss": rands(layers.sum(axis=1)),
            **{name: rands(cents) for name, cents in zip(LAYERS, layers.T, strict=True)},
        }
    )


def _survivor_table(stressed: StressedDay, cases: Sequence[_Case], payments: Sequence[_Payments]) -> pa.Table:
    case_of_row = np.repeat(np.arange(len(cases)), [len(paid.survivors) for paid in payments])
    survivors = np.concatenate([paid.survivors for paid in payments])
    contributions_used = np.concatenate([paid.contributions_used for paid in payments])
    assessments = np.concatenate([paid.assessments for paid in payments])
    cut = np.concatenate([paid.gains_haircut for paid in payments])
    return pa.table(
        {
            "scenario": text([stressed.scenarios[case.scenario] for case in cases]).take(case_of_row),
            "case": text([case.name for case in cases]).take(case_of_row),
            "clearing_member": stressed.loaded.members.names.take(survivors),
            "contribution_used": rands(contributions_used),
            "assessment": rands(assessments),
            "gains_haircut": rands(cut),
            "loss": rands(contributions_used + assessments + cut),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    test = stressed.test
    resources = test.members.resources
    if resources is None or not stressed.scenarios:
        return Additions()
    cases = list(_cases(stressed))
    if test.options.recovery == "gains_haircut":
        payments = _payments_with_haircut(stressed, resources, cases)
    else:
        payments = [_payments(test, resources, case) for case in cases]
    tables = {
        "waterfall": _waterfall_table(stressed.scenarios, cases, payments),
        "survivor_losses": _survivor_table(stressed, cases, payments),
    }
    return Additions(tables=tables)


STAGE = Stage(compute=_compute, check_members=_check_named_defaulters)
