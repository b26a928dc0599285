"""The gains haircut, which follows the default fund (JSE Clear Rules 10.2.14)."""

import numpy as np

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.default_loss import PositionVms
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import apportion
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import FIRST_CASE, GROSS, HOUSE_SURPLUS, Ledger, PnlTile, stress

# The two sums of a member's flows in a market: what its losing accounts owe, and what its winning accounts gain.
OWED, GAINS = range(2)


def market_flows(positions: Positions, tiles: list[PnlTile], *, member: Ints, members: int, market: Ints) -> Cents:
    """What each member's accounts owe and gain in each market†: cents, (members, markets, 2, scenarios).

        OWED    Σ over its accounts of max(0, −the account's net VM in the market)
        GAINS   Σ over its accounts of max(0, the account's net VM in the market)

    `member` is each account's member, and `market` is each contract's market.
    """
    markets = int(market.max(initial=0)) + 1
    scenarios = sum(tile.scenarios for tile in tiles)
    flows = np.zeros((members, markets, 2, scenarios), dtype=np.int64)
    # With no cover, what an account would lend is its gain.
    no_cover = Collateral.of_cash(np.zeros_like(member))
    ledger = Ledger.of(member, covers_clients=np.ones(len(member), dtype=bool))._replace(members=members)
    none_counted = np.zeros(scenarios, dtype=bool)
    for number in np.unique(market[positions.contract]):
        _, sums = stress(positions.without(market != number), tiles, none_counted, no_cover, ledger)
        flows[:, number, OWED] = sums[:, 0, GROSS]
        flows[:, number, GAINS] = sums[:, 0, FIRST_CASE + HOUSE_SURPLUS]
    return flows


def owed_for_jumps(positions: Positions, vms: PositionVms, market: Ints) -> Cents:
    """What the jumps add to the VM that each account owes, in cents shaped (accounts, markets, scenarios).

    `market` is each contract's market. An account owes max(0, −its net VM there) in each.
    """
    markets = int(market.max(initial=0)) + 1
    cell = positions.account * markets + market[positions.contract]

    def owed(position_vm: Cents) -> Cents:
        return np.maximum(-sum_by(position_vm, cell, positions.accounts * markets), 0)

    added = owed(vms.unjumped + vms.jump) - owed(vms.unjumped)
    return added.reshape(positions.accounts, markets, vms.jump.shape[1])


def gains_haircut(shortfall: int, *, owed: Cents, gains: Cents) -> Cents:
    """What is cut from each member's gains: cents, (members,). Whatever this leaves of `shortfall` is unfunded.

        a market's share   shortfall × owed / Σ owed
        a member's cut     Σ over markets of min(share, Σ gains) × its gains / Σ gains

    `owed` is (markets,): what the defaulters owe. `gains` is (members, markets), and is 0 for a defaulter. All are
    cents, and none is negative. Odd cents go as `apportion` gives them†.
    """
    cut = np.zeros(len(gains), dtype=np.int64)
    if not owed.any():
        return cut
    for share, market_gains in zip(apportion(shortfall, owed), gains.T, strict=True):
        cut += apportion(int(min(share, market_gains.sum())), market_gains)
    return cut
