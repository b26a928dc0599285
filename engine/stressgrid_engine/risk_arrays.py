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
    """Each option's annual volatility in percent, (options, scenarios). It may be negative, which is priced as 0†.

        usually   v + y × VSR                                         PT03, 3.2
        legacy    v × √((3.5 x)² / (N + 1) + (N − 1) / N) + y × VSR   Technical, 4.2.4, equation 7

    v is today's volatility, VSR the volatility scanning range and N the RPVE category. x and y are the skeleton's price
    and volatility moves, from −1 to +1.
    """
    rows = contracts.options
    volatility = contracts.volatility_pct[rows, None]
    if contracts.legacy:
        n = contracts.rpve_category[rows, None]
        volatility = volatility * np.sqrt((RISK_PARAMETER * skeleton.price_moves) ** 2 / (n + 1) + (n - 1) / n)
    return volatility + skeleton.volatility_moves * contracts.vsr_pct[rows, None]


def risk_arrays(contracts: Contracts, skeleton: Skeleton) -> Floats:
    """The whole cents that one long contract gains, (contracts, scenarios); NaN for a contract that lacks an input.

        future   x × IMR, but no fall takes its value below 0 unless it can be negative
        option   Black(the future's value after that move, the scenario's volatility) − today's value

    x is the skeleton's price move, from −1 to +1, and the IMR is rands per contract. Options are valued on the next
    business day. The sources are PT03, 3.4, and Technical, 4.3, equations 8 to 10.
    """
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
