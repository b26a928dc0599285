"""The gains haircut, which follows the default fund (JSE Clear Rules 10.2.14)."""

import numpy as np

from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.money import apportion
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import GROSS, UNCOVERED, Ledger, PnlTile, stress

# The two sums of a member's flows in a market: what its losing accounts owe, and what its winning accounts gain.
OWED, GAINS = range(2)


def market_flows(positions: Positions, tiles: list[PnlTile], *, member: Ints, members: int, market: Ints) -> Cents:
    """Variation margin shaped (members, markets, 2, scenarios).

    `member` is each account's member, and `market` is each contract's market.
    """
    markets = int(market.max(initial=0)) + 1
    scenarios = sum(tile.scenarios for tile in tiles)
    flows = np.zeros((members, markets, 2, scenarios), dtype=np.int64)
    # With no margin, an account's surplus is its gain. Losses go to the first `members` rows, and gains to the rest.
    ledger = Ledger(margin=np.zeros_like(member), loss_row=member, surplus_row=member + members)
    none_counted = np.zeros(scenarios, dtype=bool)
    market_of_row = market[positions.contract]
    for number in np.unique(market_of_row):
        kept = market_of_row == number
        kept_before = np.concatenate([[0], np.cumsum(kept)])
        in_market = Positions(
            start=kept_before[positions.start], contract=positions.contract[kept], quantity=positions.quantity[kept]
        )
        _, sums = stress(in_market, tiles, none_counted, ledger, rows=2 * members)
        flows[:, number, OWED] = sums[:members, GROSS]
        flows[:, number, GAINS] = sums[members:, UNCOVERED]
    return flows


def gains_haircut(shortfall: int, *, owed: Cents, gains: Cents) -> Cents:
    """What is cut from each member's gains. Whatever this leaves of `shortfall` is unfunded.

    `owed` is what the defaulters owe in each market. `gains` is (members, markets), and is 0 for a defaulter.
    """
    cut = np.zeros(len(gains), dtype=np.int64)
    if not owed.any():
        return cut
    for share, market_gains in zip(apportion(shortfall, owed), gains.T, strict=True):
        cut += apportion(int(min(share, market_gains.sum())), market_gains)
    return cut
