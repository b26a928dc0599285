"""What each contract made or lost in each window, without the large exposure formula's rounding per unit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up
from stressgrid_engine.positions import Positions
from stressgrid_engine.revaluation import stressed_prices
from stressgrid_engine.rounding import is_small, unrounded_pnl
from stressgrid_engine.stress import TILE, PnlTile, variation_margins

_PARTS_OF_A_CENT = 1_000_000


@dataclass(frozen=True)
class OutcomeTile:
    """Whole cents per contract, and the millionths of a cent left over for contracts of little value."""

    cents: PnlTile
    fractions: PnlTile | None

    @classmethod
    def of(cls, contracts: Contracts, unrounded: Floats) -> "OutcomeTile":
        cents = round_half_up(unrounded, operand=100 * np.nan_to_num(contracts.future_value[:, None]))
        small = is_small(contracts)
        if not small.any():
            return cls(PnlTile.of(cents), None)
        fractions = np.where(small[:, None], np.rint((unrounded - cents) * _PARTS_OF_A_CENT), 0)
        return cls(PnlTile.of(cents), PnlTile.of(fractions))

    @property
    def windows(self) -> int:
        return self.cents.scenarios

    def by_account(self, positions: Positions, chunk: int) -> Iterator[tuple[slice, Cents]]:
        """Cents, (accounts, windows), for `chunk` accounts at a time."""
        whole = variation_margins(positions, self.cents, chunk)
        if self.fractions is None:
            yield from whole
            return
        for (rows, cents), (_, parts) in zip(whole, variation_margins(positions, self.fractions, chunk), strict=True):
            # An account's fractions are added up first, and then rounded half up to a cent.
            yield rows, cents + (parts + _PARTS_OF_A_CENT // 2) // _PARTS_OF_A_CENT


@dataclass(frozen=True)
class Outcomes:
    """A block of windows. `sampled` flags those of the non-overlapping sample."""

    tiles: list[OutcomeTile]
    sampled: Flags

    def __sizeof__(self) -> int:
        return sum(part.pnl.nbytes for tile in self.tiles for part in (tile.cents, tile.fractions) if part)

    def spans(self) -> Iterator[tuple[slice, OutcomeTile]]:
        """Each tile, with the windows that it covers."""
        first = 0
        for tile in self.tiles:
            yield slice(first, first + tile.windows), tile
            first += tile.windows


def outcomes_of_moves(market: Market, *, windows: ScenarioSet) -> Outcomes:
    contracts = market.contracts
    rows = np.arange(len(contracts))
    tiles = [
        OutcomeTile.of(contracts, unrounded_pnl(contracts, rows, stressed_prices(contracts, block.shocks)))
        for block in windows.blocks(TILE)
    ]
    return Outcomes(tiles, windows.counted)
