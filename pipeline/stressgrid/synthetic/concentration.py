"""One synthetic client who builds a concentration, by selling more of the same index put each day."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stressgrid.synthetic.book import Holdings
from stressgrid.synthetic.instruments import PER_EXPIRY, PER_UNDERLYING, future_values

_SELLING_DAYS = 14
_STRIKE_OVER_PRICE = 0.92
# The notional on the last day, in default funds. A crash then costs about the whole fund, beyond the margin.
_FUNDS_SOLD = 8


@dataclass(frozen=True)
class Concentration:
    """The client and the put are given by their places in their tables."""

    client: int
    slot: int
    sold_each_day: int

    def added_to(self, holdings: Holdings, days_left: int) -> Holdings:
        """The house accounts buy equal parts. A bought put can lose little, so no other member's risk grows much."""
        sold = self.sold_each_day * (_SELLING_DAYS - days_left)
        if sold <= 0:
            return holdings
        houses = np.arange(holdings.houses)
        return replace(
            holdings,
            account=np.concatenate([holdings.account, [self.client], houses]),
            slot=np.concatenate([holdings.slot, np.full(1 + len(houses), self.slot)]),
            quantity=np.concatenate([holdings.quantity, [-sold], (sold + houses) // len(houses)]),
        )


def make_concentration(*, client: int, underlyings: pd.DataFrame, last: pd.DataFrame, fund: float) -> Concentration:
    """`last` lists the last day's contracts. Each underlying's first slots are passed over, since they expire."""
    underlying, place = np.divmod(np.arange(len(last)), PER_UNDERLYING)
    is_index = underlyings["asset_class"].to_numpy()[underlying] == "index"
    puts = last[is_index & (place >= PER_EXPIRY) & (last["kind"] == "put")]
    slot = int((puts["strike"] / last["price"].ffill()[puts.index] - _STRIKE_OVER_PRICE).abs().idxmin())
    contracts = _FUNDS_SOLD * fund / future_values(last)[slot]
    return Concentration(client=client, slot=slot, sold_each_day=int(np.ceil(contracts / _SELLING_DAYS)))
