"""What is netted when positions are closed out, for the LPAO and the liquidation cost alike."""

from typing import NamedTuple

import numpy as np

from stressgrid.market.market import Market
from stressgrid_engine.arrays import Ints
from stressgrid_engine.liquidation import TradingLimits


class Lots(NamedTuple):
    """A lot for each of the market's underlyings, and then one for each expiry that is in delivery.

    A future in delivery no longer trades, so a position in a later expiry does not close it. `names` and `limits`
    are by lot, and every lot has the limits of its underlying.
    """

    of_contract: Ints
    names: list[str]
    limits: TradingLimits | None

    @classmethod
    def of(cls, market: Market, *, apart: bool = True) -> "Lots":
        """Unless it is `apart`, a future in delivery stays in its underlying's lot, if that is not a lot of PV01."""
        contracts = market.contracts
        count = len(market.underlyings)
        expiries = np.column_stack([contracts.underlying, contracts.days])[market.in_delivery]
        distinct, place = np.unique(expiries, axis=0, return_inverse=True)
        of_contract = contracts.underlying.copy()
        of_contract[market.in_delivery] = count + place.ravel()
        if not apart:
            by_pv01 = np.isin(contracts.underlying, contracts.underlying[market.in_netting_set])
            of_contract = np.where(by_pv01, of_contract, contracts.underlying)
        underlying = np.concatenate([np.arange(count), distinct[:, 0]])
        names = [*market.underlyings, *(f"{market.underlyings[row]} (in delivery)" for row in distinct[:, 0])]
        limits = market.liquidity
        if limits is not None:
            limits = TradingLimits(*(column[underlying] for column in limits))
        return cls(of_contract, names, limits)


def ways_apart(market: Market) -> list[bool]:
    """The values of `apart` to try, of which the dearer counts.

    Apart, opposite positions do not offset. Together, positions on one side are as slow to sell as before expiry.
    """
    return [True, False] if market.in_delivery.any() else [True]
