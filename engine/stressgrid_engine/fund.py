"""From members' uncovered losses to the cover requirement and the default waterfall."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.money import apportion


def sum_by(rows: Cents, group: Ints, groups: int) -> Cents:
    total = np.zeros((groups, *rows.shape[1:]), dtype=np.int64)
    np.add.at(total, group, rows)
    return total


def after_house_surplus(clients: Cents, house: Cents, house_surplus: Cents) -> Cents:
    """A member's loss when its house surplus covers its clients; clients never cover the house."""
    return np.asarray(house + np.maximum(clients - house_surplus, 0))


@dataclass(frozen=True)
class Cover:
    """Per scenario, the three largest group losses, and which groups they are (-1 where there is no loss)."""

    loss: Cents
    group: Ints

    @classmethod
    def of(cls, group_losses: Cents) -> "Cover":
        """`group_losses` is (groups, scenarios). On a tie the first group ranks higher."""
        scenarios = np.arange(group_losses.shape[1])
        left = np.concatenate([group_losses, np.zeros((1, len(scenarios)), dtype=np.int64)])
        loss, group = np.zeros((2, 3, len(scenarios)), dtype=np.int64)
        for rank in range(3):
            largest = left.argmax(axis=0)
            loss[rank] = left[largest, scenarios]
            group[rank] = np.where(loss[rank] > 0, largest, -1)
            left[largest, scenarios] = 0
        return cls(loss, group)

    def requirement(self, standard: str) -> Cents:
        first, second, third = self.loss
        return np.asarray(
            {"cover1": first, "cover2": first + second, "emir": np.maximum(first, second + third)}[standard]
        )

    def defaulters(self, standard: str, scenario: int) -> list[int]:
        """The groups whose losses make up a scenario's requirement."""
        first, second, third = self.loss[:, scenario]
        ranks = {"cover1": [0], "cover2": [0, 1], "emir": [0] if first >= second + third else [1, 2]}[standard]
        return [int(group) for group in self.group[ranks, scenario] if group >= 0]


@dataclass(frozen=True)
class Resources:
    contributions: Cents  # per member
    unallocated: int  # the part of the fund that no member's contribution explains
    skin_in_the_game: int
    assessment_caps: Cents  # per member

    @property
    def fund(self) -> int:
        return int(self.contributions.sum()) + self.unallocated

    @property
    def prefunded(self) -> int:
        return self.fund + self.skin_in_the_game


@dataclass(frozen=True)
class Waterfall:
    """Who pays the loss left after the defaulters' margin. The arrays are per member."""

    own_contributions: Cents
    skin_in_the_game: int
    survivor_contributions: Cents
    unallocated_fund: int
    shared_contributions: int  # what the mutual layer takes of the defaulters' unused contributions
    assessments: Cents
    unfunded: int


def waterfall(uncovered: Cents, defaulter: Ints, resources: Resources, *, shared: bool = False) -> Waterfall:
    """`uncovered` is each member's loss after margin; `defaulter` is its group if that defaults, else -1.

    A defaulting group's contributions meet its own loss and no other's, unless `shared` puts what is left of them
    into the mutual layer.
    """
    own = np.zeros(len(uncovered), dtype=np.int64)
    for group in np.unique(defaulter[defaulter >= 0]):
        members = defaulter == group
        paid_in = resources.contributions[members]
        own[members] = apportion(int(min(uncovered[members].sum(), paid_in.sum())), paid_in)
    survives = defaulter < 0
    left = int(uncovered[~survives].sum() - own.sum())
    skin = min(left, resources.skin_in_the_game)
    in_pool = resources.contributions - own if shared else resources.contributions * survives
    pool = np.append(in_pool, resources.unallocated)
    mutual = apportion(min(left - skin, int(pool.sum())), pool)
    left -= skin + int(mutual.sum())
    caps = resources.assessment_caps * survives
    assessments = apportion(min(left, int(caps.sum())), caps)
    return Waterfall(
        own_contributions=own,
        skin_in_the_game=skin,
        survivor_contributions=mutual[:-1] * survives,
        unallocated_fund=int(mutual[-1]),
        shared_contributions=int(mutual[:-1][~survives].sum()),
        assessments=assessments,
        unfunded=left - int(assessments.sum()),
    )
