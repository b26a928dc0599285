"""Value functions: from a future's quoted price to rands per contract (Technical, appendix C)."""

from dataclasses import dataclass
from enum import IntEnum

from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.bonds import all_in_price
from stressgrid_engine.money import round_half_up


class Quote(IntEnum):
    PRICE = 0
    RATE = 1
    BOND_YIELD = 2


@dataclass(frozen=True)
class Quotes:
    """How each contract's future is quoted. `bond` holds a row of `BondTerms` per contract."""

    quote: Ints
    size: Floats
    bond: Floats

    def value(self, rows: Ints, price: Floats) -> Floats:
        """Rands per contract for the contracts in `rows`. `price` and the result are (rows, scenarios).

        PRICE        size × price
        RATE         size × (400 − price) / 400,   where the price is a rate in percent
        BOND_YIELD   size × the all-in price at that yield, to 4 decimals, / 100
        """
        quote = self.quote[rows]
        size = self.size[rows, None]
        value = size * price
        rates = quote == Quote.RATE
        bonds = quote == Quote.BOND_YIELD
        value[rates] = size[rates] * (400.0 - price[rates]) / 400.0
        if bonds.any():
            all_in = all_in_price(self.bond[rows[bonds]], price[bonds])
            value[bonds] = size[bonds] * round_half_up(all_in, 4) / 1e6
        return value
