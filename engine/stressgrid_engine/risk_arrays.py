"""Risk arrays: each contract's P&L over a grid of price and volatility moves (PT03, section 3)."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Floats
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up

RISK_PARAMETER = 3.5


@dataclass(frozen=True)
class Skeleton:
    """How many price and volatility points span -1 to +1. Volatility is the outer loop."""

    prices: int
    volatilities: int

    @classmethod
    def from_steps(cls, price_step: float, volatility_step: float) -> "Skeleton":
        return cls(round(2 / price_step) + 1, round(2 / volatility_step) + 1)

    def __len__(self) -> int:
        return self.prices * self.volatilities

    @property
    def price_moves(self) -> Floats:
        return np.tile(_span(self.prices), self.volatilities)

    @property
    def volatility_moves(self) -> Floats:
        return np.repeat(_span(self.volatilities), self.prices)


def _span(points: int) -> Floats:
    return np.arange(1 - points, points, 2) / (points - 1)


def scenario_volatilities(contracts: Contracts, skeleton: Skeleton) -> Floats:
    """Percent, (options, scenarios): a parallel shift, or equation 7 of the technical specification."""
    rows = contracts.options
    volatility = contracts.volatility_pct[rows, None]
    if contracts.legacy:
        n = contracts.rpve_category[rows, None]
        volatility = volatility * np.sqrt((RISK_PARAMETER * skeleton.price_moves) ** 2 / (n + 1) + (n - 1) / n)
    return volatility + skeleton.volatility_moves * contracts.vsr_pct[rows, None]


def risk_arrays(contracts: Contracts, skeleton: Skeleton) -> Floats:
    """Whole cents, (contracts, scenarios); NaN for a contract that lacks an input. Equations 8 to 10."""
    today = contracts.future_value[:, None]
    move = skeleton.price_moves * contracts.imr[:, None]
    move = contracts.rounded(np.where(contracts.can_be_negative[:, None], move, np.maximum(move, -today)))
    cents = round_half_up(move, 2)
    rows = contracts.options
    future = today[rows] + move[rows]
    value = contracts.option_value(future, scenario_volatilities(contracts, skeleton), contracts.next_days)
    operand = np.maximum(np.abs(future), contracts.largest_operand[rows, None])
    cents[rows] = round_half_up(value - contracts.value[rows, None], 2, operand=operand)
    return cents
