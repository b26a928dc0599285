"""From members' uncovered losses to the cover requirement and the default waterfall.

The rules are this project's own†, and are under "Default fund" in docs/reference/method.md. Money is cents, and a loss
is positive. L(g) is a group's loss alone, L(g|h) its loss beside the default of h, and W(g) its largest L(g|h).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.money import apportion

# In an array of groups, this stands for no group: a survivor, or an empty place in a pair.
NO_GROUP = -1


def sum_by(rows: Cents, group: Ints, groups: int) -> Cents:
    """Add `rows`, (rows, …), into (groups, …). `group` is (rows,), and has each row's place in the result."""
    total = np.zeros((groups, *rows.shape[1:]), dtype=np.int64)
    np.add.at(total, group, rows)
    return total


def after_house_surplus(clients: Cents, house: Cents, house_surplus: Cents) -> Cents:
    """A member's loss† when its house surplus covers its clients. Clients never cover the house.

        loss = house + max(0, clients − house_surplus)

    `clients` and `house` are uncovered losses. The arrays are cents of one shape, and none is negative.
    """
    return np.asarray(house + np.maximum(clients - house_surplus, 0))


@dataclass(frozen=True)
class PairLosses:
    """The losses of some members or groups, alone and beside the default of each group that issued paper.

    `amounts` is (1 + issuers, members or groups, scenarios). Its first layer has the losses alone, and layer `1 + k`
    has them beside `issuers[k]`, which are groups in rising order. None is less than the loss alone.
    """

    amounts: Cents
    issuers: Ints

    @classmethod
    def with_no_paper(cls, alone: Cents) -> "PairLosses":
        return cls(alone[None], issuers=np.empty(0, dtype=np.int64))

    @classmethod
    def of_changes(cls, changes: Cents, issuers: Ints) -> "PairLosses":
        """From the losses alone, followed by what each issuer's default adds to them."""
        return cls(np.concatenate([changes[:1], changes[:1] + changes[1:]]), issuers)

    @property
    def alone(self) -> Cents:
        return np.asarray(self.amounts[0])

    def layer_of(self, other: Ints) -> Ints:
        """The layer that has the losses beside each of these groups. Beside one that issued nothing it is the first."""
        return np.asarray((other[:, None] == self.issuers) @ np.arange(1, len(self.amounts)))

    def beside(self, other: Ints, scenario: int) -> Cents:
        """Each row's loss in one scenario, beside the default of its own element of `other`."""
        return np.asarray(self.amounts[self.layer_of(other), np.arange(len(other)), scenario])

    def select(self, scenarios: Ints | slice) -> "PairLosses":
        return PairLosses(self.amounts[..., scenarios], self.issuers)

    def by_group(self, group: Ints, groups: int) -> "PairLosses":
        return PairLosses(np.stack([sum_by(layer, group, groups) for layer in self.amounts]), self.issuers)

    def less(self, cents: Cents) -> "PairLosses":
        """What is left of each row's loss, never below 0, when it is first met with that row's `cents`."""
        return PairLosses(np.maximum(self.amounts - cents[:, None], 0), self.issuers)

    def padded(self, rows: int) -> "PairLosses":
        """With further rows that lose nothing, up to `rows` in all."""
        more = rows - self.amounts.shape[1]
        return PairLosses(np.pad(self.amounts, ((0, 0), (0, more), (0, 0))), self.issuers)


class Ranking(NamedTuple):
    """The three largest losses, and which groups they are (`NO_GROUP` for no loss). Each is (3, scenarios)."""

    loss: Cents
    group: Ints

    @classmethod
    def of(cls, group_losses: Cents) -> "Ranking":
        """`group_losses` is (groups, scenarios). On a tie the first group ranks higher."""
        scenarios = np.arange(group_losses.shape[1])
        left = np.concatenate([group_losses, np.zeros((1, len(scenarios)), dtype=np.int64)])
        loss, group = np.zeros((2, 3, len(scenarios)), dtype=np.int64)
        for rank in range(3):
            largest = left.argmax(axis=0)
            loss[rank] = left[largest, scenarios]
            group[rank] = np.where(loss[rank] > 0, largest, NO_GROUP)
            left[largest, scenarios] = 0
        return cls(loss, group)


class Default(NamedTuple):
    """The one or two groups that default in each scenario. `groups`, `beside` and `losses` are (2, scenarios).

    Each group's loss is the one beside the default of its element of `beside`. `unused` is (scenarios,), and is the
    contribution that the pair takes out of the resources without using it.
    """

    groups: Ints
    beside: Ints
    losses: Cents
    unused: Cents

    @property
    def loss(self) -> Cents:
        return np.asarray(self.losses.sum(axis=0))

    def defaulters(self, scenario: int) -> list[int]:
        return [int(group) for group in self.groups[:, scenario] if group != NO_GROUP]

    def together(self, scenario: int) -> dict[int, Sequence[int]]:
        """The default in one scenario, as `default_loss.account_outcomes` takes it."""
        pairs = zip(self.groups[:, scenario].tolist(), self.beside[:, scenario].tolist(), strict=True)
        return {group: [other] for group, other in pairs if NO_GROUP not in (group, other)}

    def replaced(self, where: NDArray[np.bool_], other: "Default") -> "Default":
        return Default(*(np.where(where, theirs, mine) for mine, theirs in zip(self, other, strict=True)))


def _largest_alone(alone: Cents) -> Default:
    ranking = Ranking.of(alone)
    nobody = np.full_like(ranking.group[0], NO_GROUP)
    nothing = np.zeros_like(ranking.loss[0])
    return Default(
        groups=np.stack([ranking.group[0], nobody]),
        beside=np.stack([nobody, nobody]),
        losses=np.stack([ranking.loss[0], nothing]),
        unused=nothing,
    )


def _tightest(groups: Ints, losses: Cents, unused: Cents) -> Default:
    """The pair that takes the most, of some shaped (2, pairs, scenarios). On a tie the larger losses win."""
    scenarios = np.arange(losses.shape[-1])
    joint = losses.sum(axis=0)
    taken = joint + unused
    best = np.where(taken == taken.max(axis=0), joint, -1).argmax(axis=0)
    pair = groups[:, best, scenarios]
    pair_losses = losses[:, best, scenarios]
    # The larger loss comes first, and on a tie the first group.
    swap = np.where(
        pair_losses[0] == pair_losses[1], (pair[1] >= 0) & (pair[1] < pair[0]), pair_losses[1] > pair_losses[0]
    )
    pair = np.where(swap, pair[::-1], pair)
    return Default(
        groups=pair,
        beside=pair[::-1],
        losses=np.where(swap, pair_losses[::-1], pair_losses),
        unused=unused[best, scenarios],
    )


def _tightest_without_jumps(alone: Cents, contributions: Cents) -> Default:
    """Each group is tried beside the largest loss among the others."""
    ranking = Ranking.of(alone)
    tried = np.arange(len(alone))[:, None]
    is_largest = tried == ranking.group[0]
    unused = np.maximum(contributions[:, None] - alone, 0)
    groups = [np.where(is_largest, ranking.group[1], ranking.group[0]), np.where(alone + unused > 0, tried, NO_GROUP)]
    losses = [np.where(is_largest, ranking.loss[1], ranking.loss[0]), alone]
    return _tightest(np.stack(groups), np.stack(losses), unused)


def losses_with_issuer(losses: PairLosses, number: int) -> tuple[Ints, Cents]:
    """Every pair of `issuers[number]` and another group: their groups, and their losses beside each other.

    Both are (2, groups − 1, scenarios), with the issuer first.
    """
    issuer = losses.issuers[number]
    others = np.delete(np.arange(len(losses.alone)), issuer)
    amounts = np.stack([losses.amounts[losses.layer_of(others), issuer], losses.amounts[1 + number, others]])
    groups = np.stack([np.full_like(others, issuer), others])
    return np.broadcast_to(groups[..., None], amounts.shape), amounts


def worst_pair(losses: PairLosses, contributions: Cents | None = None) -> Default:
    """In each scenario, the two different groups g and h with the largest

        L(g|h) + max(L(h|g), c(h))

    `losses` is by group. c is `contributions`, in cents and (groups,), where a defaulter's unused one is withheld, and
    is otherwise 0. On a tie the larger losses win. A group whose default changes nothing is left as `NO_GROUP`, and a
    lone group defaults alone.
    """
    alone = losses.alone
    if len(alone) < 2:
        return _largest_alone(alone)
    paid_in = np.zeros(len(alone), dtype=np.int64) if contributions is None else contributions
    best = _tightest_without_jumps(alone, paid_in)
    # Jumps only add to a loss, so a pair that has an issuer can only be tighter than it was found above.
    for number in range(len(losses.issuers)):
        groups, amounts = losses_with_issuer(losses, number)
        pair = _tightest(groups, amounts, unused=np.maximum(paid_in[groups] - amounts, 0).max(axis=0))
        further = (pair.loss + pair.unused) - (best.loss + best.unused)
        best = best.replaced((further > 0) | ((further == 0) & (pair.loss > best.loss)), pair)
    return best


def _emir_default(losses: PairLosses) -> Default:
    ranking = Ranking.of(losses.amounts.max(axis=0))
    scenarios = np.arange(ranking.loss.shape[1])
    layer = losses.amounts.argmax(axis=0)[ranking.group, scenarios] if len(losses.alone) else 0 * ranking.group
    beside = np.append(NO_GROUP, losses.issuers)[layer]
    nobody = np.full_like(scenarios, NO_GROUP)
    nothing = np.zeros_like(scenarios)
    first = Default(
        groups=np.stack([ranking.group[0], nobody]),
        beside=np.stack([beside[0], nobody]),
        losses=np.stack([ranking.loss[0], nothing]),
        unused=nothing,
    )
    next_two = Default(groups=ranking.group[1:], beside=beside[1:], losses=ranking.loss[1:], unused=nothing)
    return first.replaced(next_two.loss > first.loss, next_two)


def cover_default(losses: PairLosses, standard: str) -> Default:
    """The default whose loss is each scenario's cover requirement, in cents. `losses` is by group.

    cover1   the largest L(g)
    cover2   the largest [L(g|h) + L(h|g)] over two different groups
    emir     max(W₁, W₂ + W₃), where W₁ is the largest W(g), and so on (EMIR, Article 42(3))
    """
    if standard == "cover1":
        return _largest_alone(losses.alone)
    return worst_pair(losses) if standard == "cover2" else _emir_default(losses)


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

    extra_margin: int
    own_contributions: Cents
    skin_in_the_game: int
    survivor_contributions: Cents
    unallocated_fund: int
    shared_contributions: int  # what the mutual layer takes of the defaulters' unused contributions
    assessments: Cents
    unfunded: int


def waterfall(
    uncovered: Cents, defaulter: Ints, resources: Resources, *, shared: bool = False, extra_margin: Cents | None = None
) -> Waterfall:
    """Who meets the defaulters' loss, to the cent, in this order:

    1. each defaulting group's extra margin, and then its own contributions, which meet no other group's loss;
    2. skin in the game;
    3. the survivors' contributions pro rata, with the defaulters' unused ones if those are `shared`;
    4. assessments on the survivors, pro rata to their caps.

    `uncovered` is each member's loss after margin, and `defaulter` is its group if that defaults, else `NO_GROUP`.
    Both are (members,), and `extra_margin` is (groups,). Each layer pays min(what is left of the loss, what it has),
    and what remains is unfunded. Money is cents, and is never negative.
    """
    own = np.zeros(len(uncovered), dtype=np.int64)
    extra_used = 0
    for group in np.unique(defaulter[defaulter != NO_GROUP]):
        members = defaulter == group
        loss = int(uncovered[members].sum())
        extra = 0 if extra_margin is None else min(loss, int(extra_margin[group]))
        extra_used += extra
        paid_in = resources.contributions[members]
        own[members] = apportion(min(loss - extra, int(paid_in.sum())), paid_in)
    survives = defaulter == NO_GROUP
    left = int(uncovered[~survives].sum() - own.sum()) - extra_used
    skin = min(left, resources.skin_in_the_game)
    in_pool = resources.contributions - own if shared else resources.contributions * survives
    pool = np.append(in_pool, resources.unallocated)
    mutual = apportion(min(left - skin, int(pool.sum())), pool)
    left -= skin + int(mutual.sum())
    caps = resources.assessment_caps * survives
    assessments = apportion(min(left, int(caps.sum())), caps)
    return Waterfall(
        extra_margin=extra_used,
        own_contributions=own,
        skin_in_the_game=skin,
        survivor_contributions=mutual[:-1] * survives,
        unallocated_fund=int(mutual[-1]),
        shared_contributions=int(mutual[:-1][~survives].sum()),
        assessments=assessments,
        unfunded=left - int(assessments.sum()),
    )
