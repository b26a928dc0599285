"""The one test of the default fund: how much more could be lost before the prefunded layers are passed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Cover


@dataclass(frozen=True)
class FundRule:
    """`shared` says that a defaulter's unused contribution may meet another defaulter's loss."""

    cover: str
    shared: bool


@dataclass(frozen=True)
class Headroom:
    """Per scenario. Resources − requirement − unused contributions = headroom.

    Where `fund_alone` is set, EMIR's test of the fund binds, and the resources leave out skin in the game.
    `defaulters` are the groups whose losses are the requirement. `pair` are the two that leave the waterfall the
    least headroom, whatever the cover. Both are (2, scenarios), with -1 for no group.
    """

    headroom: Cents
    requirement: Cents
    unused_contributions: Cents
    defaulters: Ints
    pair: Ints
    fund_alone: NDArray[np.bool_]

    @property
    def worst(self) -> int:
        """The scenario with the least headroom; on a tie, the larger requirement."""
        return int(np.lexsort((-self.requirement, self.headroom))[0])


class _Default(NamedTuple):
    groups: Ints
    loss: Cents
    unused: Cents


def _withheld(group_losses: Cents, group_contributions: Cents, rule: FundRule) -> Cents:
    """What each group would leave unused, and so take out of the resources, if it defaulted."""
    if rule.shared:
        return np.zeros_like(group_losses)
    return np.asarray(np.maximum(group_contributions[:, None] - group_losses, 0))


def _plain_default(cover: Cover, standard: str) -> _Default:
    """The defaulters under `cover1` or `emir`, where only losses count."""
    groups = np.stack([cover.group[0], np.full_like(cover.group[0], -1)])
    loss = cover.requirement(standard)
    return _Default(np.where(loss > cover.loss[0], cover.group[1:], groups), loss, np.zeros_like(loss))


def _tightest_pair(group_losses: Cents, withheld: Cents, cover: Cover) -> _Default:
    """Each group is tried beside the largest loss among the others. On a tie the larger losses win."""
    if len(group_losses) < 2:
        return _plain_default(cover, "cover1")
    scenarios = np.arange(group_losses.shape[1])
    is_largest = np.arange(len(group_losses))[:, None] == cover.group[0]
    losses = group_losses + np.where(is_largest, cover.loss[1], cover.loss[0])
    taken = losses + withheld
    tried = np.where(taken == taken.max(axis=0), losses, -1).argmax(axis=0)
    loss = losses[tried, scenarios]
    unused = withheld[tried, scenarios]
    groups = np.where(
        is_largest[tried, scenarios],
        cover.group[:2],
        np.stack([cover.group[0], np.where(group_losses[tried, scenarios] + unused > 0, tried, -1)]),
    )
    return _Default(groups, loss, unused)


def fund_test(
    group_losses: Cents, group_contributions: Cents, fund: int, skin_in_the_game: int, rule: FundRule
) -> Headroom:
    """`group_losses` is (groups, scenarios). `fund` includes the contributions, and may be more than their sum."""
    cover = Cover.of(group_losses)
    pair = _tightest_pair(group_losses, _withheld(group_losses, group_contributions, rule), cover)
    binding = _plain_default(cover, "cover1") if rule.cover == "cover1" else pair
    headroom = fund + skin_in_the_game - binding.loss - binding.unused
    fund_alone = np.zeros(len(headroom), dtype=np.bool_)
    if rule.cover == "emir":
        emir = _plain_default(cover, "emir")
        fund_alone = fund - emir.loss < headroom
        headroom = np.minimum(headroom, fund - emir.loss)
        binding = _Default(*(np.where(fund_alone, *parts) for parts in zip(emir, pair, strict=True)))
    return Headroom(
        headroom=headroom,
        requirement=binding.loss,
        unused_contributions=binding.unused,
        defaulters=binding.groups,
        pair=pair.groups,
        fund_alone=fund_alone,
    )


def fewest_defaulters(
    group_losses: Cents, group_contributions: Cents, fund: int, skin_in_the_game: int, rule: FundRule
) -> Ints:
    """Per scenario, the fewest groups whose default fails `fund_test`'s limits; 0 if all of them would not."""
    taken = group_losses + _withheld(group_losses, group_contributions, rule)
    running = np.cumsum(-np.sort(-taken, axis=0), axis=0)
    covered = (running <= fund + skin_in_the_game).sum(axis=0)
    fewest = np.where(covered < len(group_losses), covered + 1, 0)
    if rule.cover == "emir":
        first, second, third = Cover.of(group_losses).loss
        fewest[(second + third > fund) & (fewest != 1)] = 2
        fewest[first > fund] = 1
    return fewest
