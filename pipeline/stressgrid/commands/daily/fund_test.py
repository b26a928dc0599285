"""The test of the default fund against members' losses, which the stages of the daily run share."""

from dataclasses import dataclass
from functools import cached_property

from stressgrid.base.settings import Fund
from stressgrid.market.members import Members
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import Cover
from stressgrid_engine.headroom import Headroom


@dataclass(frozen=True)
class FundTest:
    """`uncovered` and `gross` are (members, scenarios): the losses after margin and before it."""

    members: Members
    scenarios: list[str]
    uncovered: Cents
    gross: Cents
    options: Fund

    @cached_property
    def group_losses(self) -> Cents:
        return self.members.by_group(self.uncovered)

    @cached_property
    def cover(self) -> Cover:
        return Cover.of(self.group_losses)

    @cached_property
    def requirements(self) -> Cents:
        return self.cover.requirement(self.options.cover)

    @cached_property
    def outcome(self) -> Headroom:
        return self.members.fund_test(self.uncovered, self.options)

    @property
    def worst_scenario(self) -> int | None:
        """The verdict's scenario, or with no fund the largest requirement's. None if nothing is lost."""
        if not self.requirements.any():
            return None
        return self.outcome.worst if self.members.resources else int(self.requirements.argmax())

    @property
    def worst_groups(self) -> list[int]:
        worst = self.worst_scenario
        if worst is None:
            return []
        if self.members.resources is None:
            return self.cover.defaulters(self.options.cover, worst)
        return [int(group) for group in self.outcome.defaulters[:, worst] if group >= 0]
