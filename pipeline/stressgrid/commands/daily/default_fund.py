"""From members' losses to the verdict and the waterfalls, as the run's tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from stressgrid.base.settings import Fund
from stressgrid.commands.daily.waterfalls import waterfall_tables
from stressgrid.market.members import Members, fund_rule
from stressgrid.results.columns import named, rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Cover, Resources
from stressgrid_engine.headroom import Headroom, fewest_defaulters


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

    def _default(self, requirement: int, scenario: int | None, groups: list[int]) -> dict[str, Any]:
        return {
            "cover": self.options.cover,
            "requirement": requirement / 100,
            "scenario": None if scenario is None else self.scenarios[scenario],
            "groups": [self.members.groups[group].as_py() for group in groups],
            "group_losses": [int(self.group_losses[group, scenario]) / 100 for group in groups],
        }

    def _largest_cover(self) -> dict[str, Any]:
        if not self.requirements.any():
            return self._default(0, None, [])
        largest = int(self.requirements.argmax())
        groups = self.cover.defaulters(self.options.cover, largest)
        return self._default(int(self.requirements[largest]), largest, groups)

    def _verdict(self, resources: Resources) -> dict[str, Any]:
        outcome = self.outcome
        worst = outcome.worst
        headroom = int(outcome.headroom[worst])
        return {
            "sufficient": headroom >= 0,
            "headroom": headroom / 100,
            "resources": resources.prefunded / 100,
            "fund": resources.fund / 100,
            "skin_in_the_game": resources.skin_in_the_game / 100,
            "unused_contributions": int(outcome.unused_contributions[worst]) / 100,
            "fund_alone": bool(outcome.fund_alone[worst]),
            "scenarios_breached": int((outcome.headroom < 0).sum()),
            **self._default(int(outcome.requirement[worst]), self.worst_scenario, self.worst_groups),
        }

    def summary(self) -> dict[str, Any]:
        if not self.scenarios:
            return {"cover": None, "verdict": None}
        resources = self.members.resources
        return {"cover": self._largest_cover(), "verdict": self._verdict(resources) if resources else None}

    def _fewest_defaulters(self) -> Ints:
        resources = self.members.resources
        if resources is None:
            return np.zeros(len(self.scenarios), dtype=np.int64)
        return fewest_defaulters(
            self.group_losses,
            self.members.group_contributions,
            fund=resources.fund,
            skin_in_the_game=resources.skin_in_the_game,
            rule=fund_rule(self.options),
        )

    def _scenario_table(self) -> pa.Table:
        cover = self.cover
        groups = self.members.groups
        fewest = self._fewest_defaulters()
        return pa.table(
            {
                "scenario": text(self.scenarios),
                "cover1": rands(cover.requirement("cover1")),
                "cover2": rands(cover.requirement("cover2")),
                "cover_emir": rands(cover.requirement("emir")),
                "first_group": named(groups, cover.group[0]),
                "second_group": named(groups, cover.group[1]),
                "third_group": named(groups, cover.group[2]),
                "headroom": rands(self.outcome.headroom if self.members.resources else None, len(self.scenarios)),
                "fewest_defaulters": pa.array(fewest, mask=fewest == 0),
            }
        )

    def member_columns(self) -> dict[str, pa.Array]:
        members, count = self.members, len(self.members.names)
        worst = self.uncovered.max(axis=1, initial=0)
        place = self.uncovered.argmax(axis=1) if self.scenarios else worst
        return {
            "worst_uncovered_loss": rands(worst if self.scenarios else None, count),
            "worst_scenario": named(text(self.scenarios), np.where(worst > 0, place, -1)),
            "fund_contribution": rands(
                members.resources.contributions if members.resources and not members.resources.unallocated else None,
                count,
            ),
        }

    def _member_losses(self) -> pa.Table:
        scenario, member = np.indices(self.uncovered.T.shape).reshape(2, -1)
        return pa.table(
            {
                "scenario": text(self.scenarios).take(scenario),
                "clearing_member": self.members.names.take(member),
                "group": self.members.groups.take(self.members.group[member]),
                "uncovered_loss": rands(self.uncovered.T.ravel()),
            }
        )

    def tables(self) -> dict[str, pa.Table]:
        tables = {"member_losses": self._member_losses(), "scenarios": self._scenario_table()}
        if self.members.resources and self.scenarios:
            tables |= waterfall_tables(
                self.members,
                self.members.resources,
                scenarios=self.scenarios,
                uncovered=self.uncovered,
                gross=self.gross,
                options=self.options,
            )
        return tables
