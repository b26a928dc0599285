"""The tests of the default fund and of liquidity against members' losses, which every command shares."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stressgrid.base.settings import Fund
from stressgrid.grid.losses import MemberLosses
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.market.liquid_resources import LiquidResources, build_liquid_resources
from stressgrid.market.members import Members, fund_rule
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import NO_GROUP, Default, PairLosses, cover_default
from stressgrid_engine.headroom import Headroom, fewest_defaulters, fund_test
from stressgrid_engine.liquidity import CashHeadroom, liquidity_test


def last_is_least(cents: Cents) -> bool:
    return bool(cents[-1] < cents[:-1].min())


@dataclass(frozen=True)
class FundTest:
    """`losses` and `gross` are by member: the losses after margin and before it."""

    members: Members
    losses: PairLosses
    gross: PairLosses
    options: Fund

    @classmethod
    def of(cls, losses: MemberLosses, options: Fund, case: int = 0) -> "FundTest":
        return cls(members=losses.terms.members, losses=losses.uncovered(case), gross=losses.gross, options=options)

    def select(self, scenarios: Ints | slice) -> "FundTest":
        return replace(self, losses=self.losses.select(scenarios), gross=self.gross.select(scenarios))

    @property
    def uncovered(self) -> Cents:
        """Each member's loss when its group defaults alone, shaped (members, scenarios)."""
        return self.losses.alone

    @cached_property
    def group_losses(self) -> PairLosses:
        return self.losses.by_group(self.members.group, len(self.members.groups))

    @cached_property
    def net_losses(self) -> PairLosses:
        """What each group's extra margin leaves of its loss. The headroom is found from these."""
        return self.group_losses.less(self.members.extra_margin)

    @cached_property
    def cover(self) -> Default:
        """The default that sets each scenario's cover requirement, which is before extra margin."""
        return cover_default(self.group_losses, self.options.cover)

    @property
    def requirements(self) -> Cents:
        return self.cover.loss

    def _fund(self) -> tuple[PairLosses, Cents, int, int]:
        """What the engine's tests take. A fund that is not given counts as empty."""
        resources = self.members.resources
        fund = resources.fund if resources else 0
        skin_in_the_game = resources.skin_in_the_game if resources else 0
        return self.net_losses, self.members.group_contributions, fund, skin_in_the_game

    @cached_property
    def outcome(self) -> Headroom:
        return fund_test(*self._fund(), fund_rule(self.options))

    def headroom_after(self, calls: Cents) -> Cents:
        """Each scenario's headroom once each group has paid its element of `calls` as further extra margin."""
        members = replace(self.members, extra_margin=self.members.extra_margin + calls)
        return replace(self, members=members).outcome.headroom

    @property
    def fewest_defaulters(self) -> Ints:
        return fewest_defaulters(*self._fund(), fund_rule(self.options))

    @property
    def default(self) -> Default:
        """The default that sets each scenario's headroom, or with no fund its requirement."""
        return self.outcome.default if self.members.resources else self.cover

    @property
    def worst_scenario(self) -> int | None:
        """The verdict's scenario, or with no fund the largest requirement's. None if nothing is lost."""
        if not self.requirements.any():
            return None
        if self.members.resources is None or not self.outcome.requirement.any():
            return int(self.requirements.argmax())
        return self.outcome.worst

    def extra_margin_used(self, scenario: int) -> Cents:
        """By group: how much of its loss in one scenario's `default` it meets with extra margin."""
        losses = self.group_losses.beside(self.beside(scenario), scenario)
        defaults = np.isin(np.arange(len(losses)), self.default.defaulters(scenario))
        return np.minimum(losses, self.members.extra_margin) * defaults

    @property
    def is_tightest_with_no_move(self) -> bool:
        """Whether the last scenario has less headroom, or a larger requirement, than each of the others."""
        has_fund = self.members.resources is not None
        return last_is_least(-self.requirements) or (has_fund and last_is_least(self.outcome.headroom))

    def beside(self, scenario: int) -> Ints:
        """For each group, the other defaulter in one scenario's `default`. A survivor has none."""
        other = np.full(len(self.members.groups), NO_GROUP)
        for group, [beside] in self.default.together(scenario).items():
            other[group] = beside
        return other


@dataclass(frozen=True)
class CashTest:
    """`owed` is the variation margin that each member would leave unpaid, and `group_costs` are of closing out."""

    members: Members
    resources: LiquidResources
    owed: PairLosses
    group_costs: Cents

    @classmethod
    def of(cls, margined: MarginedDay, owed: PairLosses, case: int = 0) -> "CashTest":
        members = margined.loaded.members
        resources = build_liquid_resources(margined.loaded.day, members)
        return cls(members=members, resources=resources, owed=owed, group_costs=margined.group_costs[case])

    def select(self, scenarios: Ints | slice) -> "CashTest":
        return replace(self, owed=self.owed.select(scenarios))

    @cached_property
    def outcome(self) -> CashHeadroom:
        owed = self.owed.by_group(self.members.group, len(self.members.groups))
        return liquidity_test(owed, self.group_costs, self.resources.provided, self.resources.total)


@dataclass(frozen=True)
class TestedDay:
    """A margined day in some scenarios, with the tests of the fund and the cash in each of them."""

    margined: MarginedDay
    scenarios: list[str]
    scenario_set: ScenarioSet
    test: FundTest
    cash: CashTest | None

    def select(self, scenarios: Ints) -> "TestedDay":
        """`scenarios` must be in rising order."""
        return replace(
            self,
            scenarios=[self.scenarios[scenario] for scenario in scenarios],
            scenario_set=self.scenario_set.select(scenarios),
            test=self.test.select(scenarios),
            cash=self.cash and self.cash.select(scenarios),
        )

    def as_shown(self) -> "TestedDay":
        """Without the default with no market move, unless that is strictly the tightest for the fund or the cash."""
        if not self.scenario_set.no_move or self.test.is_tightest_with_no_move:
            return self
        if self.cash is not None and last_is_least(self.cash.outcome.headroom):
            return self
        return self.select(np.arange(self.scenario_set.listed))
