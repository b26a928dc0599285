"""What each contract made or lost in each window, without the large exposure formula's rounding per unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.curve_shifts import curve_pnl
from stressgrid_engine.money import round_half_up, whole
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
        cents = round_half_up(unrounded, operand=100 * contracts.largest_operand[:, None])
        small = is_small(contracts)
        if not small.any():
            return cls(PnlTile.of(cents), None)
        fractions = np.where(small[:, None], np.rint((unrounded - cents) * _PARTS_OF_A_CENT), 0)
        return cls(PnlTile.of(cents), PnlTile.of(fractions))

    @property
    def windows(self) -> int:
        return self.cents.scenarios

    def per_contract(self, contracts: Ints, windows: Ints) -> Floats:
        """Cents with their fractions, for each pair of a contract and a window."""
        cents = self.cents.pnl[contracts, windows].astype(np.float64)
        if self.fractions is not None:
            cents += self.fractions.pnl[contracts, windows] / _PARTS_OF_A_CENT
        return cents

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


@dataclass(frozen=True)
class CurveMoves:
    """Shifts of one curve, shaped (terms, moves), and the contracts that move with it."""

    rows: Ints
    terms_years: Floats
    shifts_bp: Floats

    def cents(self, contracts: Contracts, moves: slice = slice(None)) -> Cents:
        return whole(curve_pnl(contracts, self.rows, self.terms_years, self.shifts_bp[:, moves]))


def outcomes_of_moves(
    market: Market, *, prices: ScenarioSet | None, curves: Sequence[CurveMoves], sampled: Flags
) -> Outcomes:
    """A contract moves with its curve if it has one, and otherwise with its underlying's price."""
    contracts = market.contracts
    rows = np.arange(len(contracts))
    tiles = []
    for first in range(0, len(sampled), TILE):
        windows = np.arange(first, min(first + TILE, len(sampled)))
        if prices is None:
            pnl = np.zeros((len(contracts), len(windows)))
        else:
            pnl = unrounded_pnl(contracts, rows, stressed_prices(contracts, prices.select(windows).shocks))
        for curve in curves:
            pnl[curve.rows] = curve.cents(contracts, slice(first, first + TILE))
        tiles.append(OutcomeTile.of(contracts, pnl))
    return Outcomes(tiles, sampled)
