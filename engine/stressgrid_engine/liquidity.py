"""The liquidity test: whether the clearing house has the cash to pay the winners when two parties fail."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Ranking, sum_by
from stressgrid_engine.positions import Positions


def net_by(owner: Ints, contract: Ints, quantity: Ints, owners: int) -> Positions:
    """Net rows of positions into one book for each owner. Variation margin is linear, so netting loses no cent."""
    contracts = int(contract.max(initial=0)) + 1
    key = owner.astype(np.int64) * contracts + contract
    if owners * contracts <= len(key):
        # Counting into every pair is quicker than sorting, and here it takes no more room.
        keys = np.arange(owners * contracts)
        place = key
    else:
        keys, place = np.unique(key, return_inverse=True)
    net = sum_by(quantity.astype(np.int64), place, len(keys))
    held = keys[net != 0]
    return Positions(
        start=np.searchsorted(held // contracts, np.arange(owners + 1)),
        contract=(held % contracts).astype(contract.dtype),
        quantity=net[net != 0],
    )


def group_needs(member_vm: Cents, group: Ints, liquidation_cost: Cents) -> Cents:
    """Shaped (groups, scenarios). Each member settles on its own, so its gain does not pay for an affiliate's loss."""
    owed = sum_by(np.maximum(-member_vm, 0), group, len(liquidation_cost))
    return np.asarray(owed + liquidation_cost[:, None])


@dataclass(frozen=True)
class Liquidity:
    """Per scenario. Resources − need − resources lost = headroom.

    `parties` is (2, scenarios): the two with the largest draws, with -1 where there is no draw.
    """

    parties: Ints
    need: Cents
    resources_lost: Cents
    headroom: Cents

    @property
    def requirement(self) -> Cents:
        """The two largest draws together."""
        return self.need + self.resources_lost

    @property
    def worst(self) -> int:
        """The scenario with the least headroom; on a tie, the first."""
        return int(self.headroom.argmin())


def liquidity_test(needs: Cents, provided: Cents, resources: int) -> Liquidity:
    """`provided` is what each party provides. The groups of `needs` come first, and outside providers follow."""
    draws = np.repeat(provided[:, None], needs.shape[1], axis=1)
    draws[: len(needs)] += needs
    largest = Ranking.of(draws)
    parties = largest.group[:2]
    drawn = largest.loss[:2].sum(axis=0)
    # A party of -1 picks the appended zero.
    lost = np.append(provided, 0)[parties].sum(axis=0)
    return Liquidity(parties=parties, need=drawn - lost, resources_lost=lost, headroom=resources - drawn)
