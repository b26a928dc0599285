"""Securities pledged as collateral, and their values today and under stress."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.bonds import all_in_price
from stressgrid_engine.revaluation import Shocks


@dataclass(frozen=True)
class Securities:
    """One element per security, in order of id. A bond's unit is one rand of nominal."""

    ids: list[str]
    underlying: Ints
    yield_quoted: Flags
    price: Floats  # as quoted: rands, or a yield in percent
    haircut_pct: Floats
    bond: Floats  # a row of `BondTerms` as at the valuation date; NaN for a share

    @classmethod
    def none(cls) -> "Securities":
        return cls(
            ids=[],
            underlying=np.empty(0, dtype=np.int64),
            yield_quoted=np.empty(0, dtype=bool),
            price=np.empty(0),
            haircut_pct=np.empty(0),
            bond=np.empty((0, 5)),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def value_at(self, prices: Floats) -> Floats:
        """Rands per unit at quotes shaped (securities, scenarios); NaN where a quote or a bond's terms are unknown."""
        values = np.array(prices, dtype=np.float64)
        bonds = self.yield_quoted
        if bonds.any():
            values[bonds] = all_in_price(self.bond[bonds], prices[bonds]) / 100
        return values

    @cached_property
    def value(self) -> Floats:
        """Rands per unit today, before the haircut."""
        return self.value_at(self.price[:, None])[:, 0]

    def stressed_prices(self, shocks: Shocks) -> Floats:
        """Quotes, (securities, scenarios). Each moves as a future on its underlying does, and is not rounded."""
        price = self.price[:, None]
        moved = price + price * shocks.price_pct[self.underlying] / 100.0 + shocks.price_abs[self.underlying]
        moved_yield = price + shocks.yield_bp[self.underlying] / 100.0
        return np.where(self.yield_quoted[:, None], moved_yield, np.maximum(moved, 0.0))
