"""From members' losses to the verdict and the waterfalls, as the run's tables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from stressgrid._errors import InputError, Problem, did_you_mean
from stressgrid._settings import Fund
from stressgrid.inputs.members import Members
from stressgrid.inputs.sheet import among
from stressgrid.results.columns import named, rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Cover, Resources, fewest_defaulters, sum_by, waterfall

LAYERS = (
    "defaulters_margin",
    "defaulters_contributions",
    "skin_in_the_game",
    "survivors_contributions",
    "assessments",
    "unfunded",
)


def named_defaulters(members: Members, options: Fund) -> Ints | None:
    """Each member's group if `fund.defaulters` names the member or the group, else -1."""
    if not options.defaulters:
        return None
    names, groups = members.names.to_pylist(), members.groups.to_pylist()
    unknown = [name for name in options.defaulters if name not in {*names, *groups}]
    if unknown:
        cause = "there is no such clearing member or group"
        raise InputError(
            [
                Problem("settings", None, "fund.defaulters", name, cause + did_you_mean(name, names + groups))
                for name in unknown
            ]
        )
    chosen = among(names, options.defaulters) | among(groups, options.defaulters)[members.group]
    return np.where(chosen, members.group, -1)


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
        return sum_by(self.uncovered, self.members.group, len(self.members.groups))

    @cached_property
    def cover(self) -> Cover:
        return Cover.of(self.group_losses)

    @cached_property
    def requirements(self) -> Cents:
        return self.cover.requirement(self.options.cover)

    @property
    def worst_scenario(self) -> int | None:
        return int(self.requirements.argmax()) if self.requirements.any() else None

    @property
    def worst_groups(self) -> list[int]:
        worst = self.worst_scenario
        return [] if worst is None else self.cover.defaulters(self.options.cover, worst)

    def summary(self) -> dict[str, Any]:
        if not self.scenarios:
            return {"cover": None, "verdict": None}
        worst, resources, needed = self.worst_scenario, self.members.resources, int(self.requirements.max())
        cover = {
            "cover": self.options.cover,
            "requirement": needed / 100,
            "scenario": None if worst is None else self.scenarios[worst],
            "groups": [self.members.groups[group].as_py() for group in self.worst_groups],
            "group_losses": [int(self.group_losses[group, worst]) / 100 for group in self.worst_groups],
        }
        verdict = resources and {
            "sufficient": resources.prefunded >= needed,
            "headroom": (resources.prefunded - needed) / 100,
            "resources": resources.prefunded / 100,
            "fund": (resources.prefunded - resources.skin_in_the_game) / 100,
            "skin_in_the_game": resources.skin_in_the_game / 100,
            "scenarios_breached": int((self.requirements > resources.prefunded).sum()),
            **cover,
        }
        return {"cover": cover, "verdict": verdict}

    def _scenario_table(self) -> pa.Table:
        cover, groups, resources = self.cover, self.members.groups, self.members.resources
        count = len(self.scenarios)
        fewest = (
            fewest_defaulters(self.group_losses, resources.prefunded) if resources else np.zeros(count, dtype=np.int64)
        )
        return pa.table(
            {
                "scenario": text(self.scenarios),
                "cover1": rands(cover.requirement("cover1")),
                "cover2": rands(cover.requirement("cover2")),
                "cover_emir": rands(cover.requirement("emir")),
                "first_group": named(groups, cover.group[0]),
                "second_group": named(groups, cover.group[1]),
                "third_group": named(groups, cover.group[2]),
                "headroom": rands(resources.prefunded - self.requirements if resources else None, count),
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

    def _waterfalls(self, resources: Resources) -> dict[str, pa.Table]:
        members, chosen = self.members, named_defaulters(self.members, self.options)
        groups, count = members.groups.to_pylist(), len(self.scenarios)
        cases = [("worst pair", s) for s in range(count)] + [
            ("named", s) for s in range(count if chosen is not None else 0)
        ]
        layers, defaulters = np.zeros((len(cases), len(LAYERS)), dtype=np.int64), []
        shares = [np.empty((4, 0), dtype=np.int64)]
        for row, (case, scenario) in enumerate(cases):
            if case == "named" and chosen is not None:
                defaulter = chosen
                defaulters.append(", ".join(self.options.defaulters))
            else:
                pair = self.cover.defaulters("cover2", scenario)
                defaulter = np.where((members.group[:, None] == pair).any(axis=1), members.group, -1)
                defaulters.append(", ".join(groups[group] for group in pair))
            uncovered = self.uncovered[:, scenario]
            paid = waterfall(uncovered, defaulter, resources)
            margin = (self.gross[:, scenario] - uncovered)[defaulter >= 0].sum()
            mutual = paid.survivor_contributions.sum() + paid.unallocated_fund
            layers[row] = (
                margin,
                paid.own_contributions.sum(),
                paid.skin_in_the_game,
                mutual,
                paid.assessments.sum(),
                paid.unfunded,
            )
            hit = np.flatnonzero(paid.survivor_contributions + paid.assessments)
            shares.append(
                np.array([np.full(len(hit), row), hit, paid.survivor_contributions[hit], paid.assessments[hit]])
            )
        keys = pa.table(
            {"scenario": text([self.scenarios[s] for _, s in cases]), "case": text([case for case, _ in cases])}
        )
        of_case, member, contribution, assessment = np.concatenate(shares, axis=1)
        amounts = {"defaulters": text(defaulters), "loss": rands(layers.sum(axis=1))}
        amounts |= {name: rands(layer) for name, layer in zip(LAYERS, layers.T, strict=True)}
        survivors = {
            "clearing_member": members.names.take(member),
            "contribution_used": rands(contribution),
            "assessment": rands(assessment),
            "loss": rands(contribution + assessment),
        }
        return {
            "waterfall": pa.table({name: keys[name] for name in keys.column_names} | amounts),
            "survivor_losses": pa.table({name: keys[name].take(of_case) for name in keys.column_names} | survivors),
        }

    def tables(self) -> dict[str, pa.Table]:
        resources = self.members.resources
        waterfalls = self._waterfalls(resources) if resources and self.scenarios else {}
        return {"member_losses": self._member_losses(), "scenarios": self._scenario_table(), **waterfalls}
