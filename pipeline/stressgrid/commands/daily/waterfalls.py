"""The waterfall stage: who pays for each scenario's default, for the pairs that matter and for named defaulters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import Problem, did_you_mean
from stressgrid.commands.daily.market_flows import Failure, MarketFlows, flows_of
from stressgrid.commands.daily.named_default import NamedDefault, other_defaulter
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest, TestedDay
from stressgrid.market.day import Day
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import NO_GROUP, Resources, waterfall, worst_pair
from stressgrid_engine.recovery import gains_haircut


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


def _named_cases(named: NamedDefault) -> list[_Case]:
    group = np.where(named.defaults, named.members.group, NO_GROUP)
    return [
        _Case("named", scenario, group, ", ".join(named.names), uncovered=uncovered, gross=gross)
        for scenario, (uncovered, gross) in enumerate(zip(named.uncovered.T, named.gross.T, strict=True))
    ]


def _pair_case(test: FundTest, name: str, pairs: Ints, scenario: int) -> _Case:
    """`pairs` holds two groups for each scenario, shaped (2, scenarios)."""
    members = test.members
    pair = [group for group in pairs[:, scenario] if group != NO_GROUP]
    defaults = (members.group[:, None] == pair).any(axis=1)
    other = other_defaulter(members, defaults)
    return _Case(
        name=name,
        scenario=scenario,
        defaulting_group=np.where(defaults, members.group, NO_GROUP),
        defaulters=", ".join(members.groups[group].as_py() for group in pair),
        uncovered=test.losses.beside(other, scenario),
        gross=test.gross.beside(other, scenario),
    )


def _pair_cases(tested: TestedDay) -> Iterator[_Case]:
    """Every scenario has a worst pair. The next two cases appear only where they bring in another group."""
    test = tested.test
    scenarios = range(len(tested.scenarios))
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


def _payments_with_haircut(tested: TestedDay, resources: Resources, cases: Sequence[_Case]) -> list[_Payments]:
    """The haircut takes the place of assessments. Only scenarios with a shortfall go back to the workers."""
    prefunded = replace(resources, assessment_caps=np.zeros_like(resources.assessment_caps))
    payments = [_payments(tested.test, prefunded, case) for case in cases]
    short = {
        number: Failure(case.scenario, members=tuple(np.flatnonzero(case.defaulting_group != NO_GROUP).tolist()))
        for number, case in enumerate(cases)
        if payments[number].layers.unfunded
    }
    for number, flows in flows_of(tested, short):
        payments[number] = _payments(tested.test, prefunded, cases[number], flows)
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


def _survivor_table(tested: TestedDay, cases: Sequence[_Case], payments: Sequence[_Payments]) -> pa.Table:
    case_of_row = np.repeat(np.arange(len(cases)), [len(paid.survivors) for paid in payments])
    survivors = np.concatenate([paid.survivors for paid in payments])
    contributions_used = np.concatenate([paid.contributions_used for paid in payments])
    assessments = np.concatenate([paid.assessments for paid in payments])
    cut = np.concatenate([paid.gains_haircut for paid in payments])
    return pa.table(
        {
            "scenario": text([tested.scenarios[case.scenario] for case in cases]).take(case_of_row),
            "case": text([case.name for case in cases]).take(case_of_row),
            "clearing_member": tested.test.members.names.take(survivors),
            "contribution_used": rands(contributions_used),
            "assessment": rands(assessments),
            "gains_haircut": rands(cut),
            "loss": rands(contributions_used + assessments + cut),
        }
    )


def waterfall_tables(tested: TestedDay, named: NamedDefault | None, *, pairs: bool = True) -> dict[str, pa.Table]:
    """In each scenario: for the `pairs` that matter, and for any `named` defaulters. With no fund there are none."""
    test = tested.test
    resources = test.members.resources
    if resources is None or not tested.scenarios:
        return {}
    cases = [*(_pair_cases(tested) if pairs else ()), *(_named_cases(named) if named else ())]
    if test.options.recovery == "gains_haircut":
        payments = _payments_with_haircut(tested, resources, cases)
    else:
        payments = [_payments(test, resources, case) for case in cases]
    return {
        "waterfall": _waterfall_table(tested.scenarios, cases, payments),
        "survivor_losses": _survivor_table(tested, cases, payments),
    }


def _compute(stressed: StressedDay) -> Additions:
    tested = stressed.shown
    names = tested.test.options.defaulters
    is_wanted = names and tested.scenarios and tested.test.members.resources
    return Additions(tables=waterfall_tables(tested, NamedDefault.of(tested, names) if is_wanted else None))


STAGE = Stage(compute=_compute, check_members=_check_named_defaulters)
