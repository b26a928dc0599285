"""The liquidity test: whether the clearing house has the cash to pay the winners when two parties fail."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Default, PairLosses, sum_by, worst_pair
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


@dataclass(frozen=True)
class CashHeadroom:
    """Per scenario. Resources − need − resources lost = headroom.

    `default` has the two parties that fail, and their draws as its losses.
    """

    default: Default
    resources_lost: Cents
    headroom: Cents

    @property
    def requirement(self) -> Cents:
        """The two draws together."""
        return self.default.loss

    @property
    def need(self) -> Cents:
        return self.requirement - self.resources_lost

    @property
    def worst(self) -> int:
        """The scenario with the least headroom; on a tie, the first."""
        return int(self.headroom.argmin())


def liquidity_test(owed: PairLosses, liquidation_cost: Cents, provided: Cents, resources: int) -> CashHeadroom:
    """The cash that is left in each scenario when two parties fail, in cents: negative if it runs out.

        draw of a party = the VM that it owes + its liquidation cost + the resources that it provides
        headroom        = resources − the largest joint draw of any two parties

    `owed` and `liquidation_cost` are by group, and what a group owes can depend on the other party. `provided` has
    the groups and then the outside providers, which issue nothing. The rule is this project's own, and is under
    "Liquidity" in docs/reference/default-test.md.
    """
    fixed = provided + np.pad(liquidation_cost, (0, len(provided) - len(liquidation_cost)))
    default = worst_pair(PairLosses(owed.padded(len(provided)).amounts + fixed[:, None], owed.issuers))
    # A party of -1 picks the appended zero.
    lost = np.append(provided, 0)[default.groups].sum(axis=0)
    return CashHeadroom(default=default, resources_lost=lost, headroom=resources - default.loss)
