"""The waterfall stage: who pays for each scenario's default, for the pairs that matter and for named defaulters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import among
from stressgrid.base.errors import Problem, did_you_mean
from stressgrid.commands.daily.fund_test import FundTest
from stressgrid.commands.daily.market_flows import MarketFlows, flows_by_scenario
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.market.day import Day
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Cover, Resources, waterfall
from stressgrid_engine.recovery import gains_haircut

# In an array of groups, this stands for no group: a survivor, or an empty place in a pair.
_NO_GROUP = -1


class _Layers(NamedTuple):
    """The cents that each layer pays, in the order in which the layers are used."""

    defaulters_margin: int
    defaulters_contributions: int
    skin_in_the_game: int
    survivors_contributions: int
    assessments: int
    gains_haircut: int
    unfunded: int


LAYERS = _Layers._fields


@dataclass(frozen=True)
class _Case:
    """A default in one scenario. `defaulting_group` holds each defaulting member's group, and -1 for a survivor."""

    name: str
    scenario: int
    defaulting_group: Ints
    defaulters: str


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


def _named_cases(test: FundTest) -> Iterator[_Case]:
    """A member defaults if `fund.defaulters` names the member or its group."""
    members = test.members
    defaulters = test.options.defaulters
    named_itself = among(members.names.to_pylist(), defaulters)
    named_by_group = among(members.groups.to_pylist(), defaulters)[members.group]
    defaulting_group = np.where(named_itself | named_by_group, members.group, _NO_GROUP)
    for scenario in range(len(test.scenarios)):
        yield _Case(
            name="named", scenario=scenario, defaulting_group=defaulting_group, defaulters=", ".join(defaulters)
        )


def _pair_case(members: Members, name: str, pairs: Ints, scenario: int) -> _Case:
    """`pairs` holds two groups for each scenario, shaped (2, scenarios)."""
    pair = [group for group in pairs[:, scenario] if group != _NO_GROUP]
    defaults = (members.group[:, None] == pair).any(axis=1)
    return _Case(
        name=name,
        scenario=scenario,
        defaulting_group=np.where(defaults, members.group, _NO_GROUP),
        defaulters=", ".join(members.groups[group].as_py() for group in pair),
    )


def _cases(test: FundTest) -> Iterator[_Case]:
    """Every scenario has a worst pair. The next two cases appear only where they bring in another group."""
    members = test.members
    scenarios = range(len(test.scenarios))
    worst_pairs = test.cover.group[:2]
    for scenario in scenarios:
        yield _pair_case(members, "worst pair", worst_pairs, scenario)

    # A group's call on the others is what its own contribution leaves of its loss.
    calls = np.maximum(test.group_losses - members.group_contributions[:, None], 0)
    other_pairs = {"least headroom": test.outcome.pair, "largest call": Cover.of(calls).group[:2]}
    for name, pairs in other_pairs.items():
        for scenario in scenarios:
            other_groups = set(pairs[:, scenario]) - {_NO_GROUP, *worst_pairs[:, scenario]}
            if other_groups and test.group_losses[:, scenario].any():
                yield _pair_case(members, name, pairs, scenario)

    if test.options.defaulters:
        yield from _named_cases(test)


def _payments(test: FundTest, resources: Resources, case: _Case, flows: MarketFlows | None = None) -> _Payments:
    """With `flows`, the survivors' gains are cut to meet what the other layers leave."""
    uncovered = test.uncovered[:, case.scenario]
    met_by_margin = test.gross[:, case.scenario] - uncovered
    paid = waterfall(uncovered, case.defaulting_group, resources, shared=fund_rule(test.options).shared)
    defaults = case.defaulting_group != _NO_GROUP
    cut = np.zeros(len(uncovered), dtype=np.int64)
    if flows is not None:
        survivors_gains = np.where(defaults[:, None], 0, flows.gains)
        cut = gains_haircut(paid.unfunded, owed=flows.owed[defaults].sum(axis=0), gains=survivors_gains)
    mutualised = paid.survivor_contributions.sum() + paid.unallocated_fund + paid.shared_contributions
    layers = _Layers(
        defaulters_margin=int(met_by_margin[defaults].sum()),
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
    short_cases: dict[int, list[int]] = defaultdict(list)
    for number, case in enumerate(cases):
        if payments[number].layers.unfunded:
            short_cases[case.scenario].append(number)
    for scenario, flows in flows_by_scenario(stressed, np.array(sorted(short_cases), dtype=np.int64)):
        for number in short_cases[scenario]:
            payments[number] = _payments(stressed.test, prefunded, cases[number], flows)
    return payments


def _waterfall_table(test: FundTest, cases: Sequence[_Case], payments: Sequence[_Payments]) -> pa.Table:
    layers = np.array([paid.layers for paid in payments], dtype=np.int64)
    return pa.table(
        {
            "scenario": text([test.scenarios[case.scenario] for case in cases]),
            "case": text([case.name for case in cases]),
            "defaulters": text([case.defaulters for case in cases]),
            "loss": rands(layers.sum(axis=1)),
            **{name: rands(cents) for name, cents in zip(LAYERS, layers.T, strict=True)},
        }
    )


def _survivor_table(test: FundTest, cases: Sequence[_Case], payments: Sequence[_Payments]) -> pa.Table:
    case_of_row = np.repeat(np.arange(len(cases)), [len(paid.survivors) for paid in payments])
    survivors = np.concatenate([paid.survivors for paid in payments])
    contributions_used = np.concatenate([paid.contributions_used for paid in payments])
    assessments = np.concatenate([paid.assessments for paid in payments])
    cut = np.concatenate([paid.gains_haircut for paid in payments])
    return pa.table(
        {
            "scenario": text([test.scenarios[case.scenario] for case in cases]).take(case_of_row),
            "case": text([case.name for case in cases]).take(case_of_row),
            "clearing_member": test.members.names.take(survivors),
            "contribution_used": rands(contributions_used),
            "assessment": rands(assessments),
            "gains_haircut": rands(cut),
            "loss": rands(contributions_used + assessments + cut),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    test = stressed.test
    resources = test.members.resources
    if resources is None or not test.scenarios:
        return Additions()
    cases = list(_cases(test))
    if test.options.recovery == "gains_haircut":
        payments = _payments_with_haircut(stressed, resources, cases)
    else:
        payments = [_payments(test, resources, case) for case in cases]
    tables = {
        "waterfall": _waterfall_table(test, cases, payments),
        "survivor_losses": _survivor_table(test, cases, payments),
    }
    return Additions(tables=tables)


STAGE = Stage(compute=_compute, check_members=_check_named_defaulters)
