"""The liquidation period add-on, or LPAO (Add-ons, 2.2, equations 1 to 11). `liquidation_add_on` has the formulas."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS, TIE_TOLERANCE, TooLargeError, round_half_up, whole
from stressgrid_engine.positions import Positions

# Notionals are added in millionths of a rand, the specification's 6 decimals.
_MAX_NOTIONAL = 9e18
_ROOT_SUMS = np.cumsum(np.sqrt(np.arange(256.0)))
# Columns of the working: a row for each underlying.
_NET_NOTIONAL, _DAYS, _MPL, _THEORETICAL_IM = range(4)


class TradingLimits(NamedTuple):
    """One element per underlying."""

    participation: Cents  # MP, equation 1
    var: Floats  # one-day VaR as a fraction
    root_period: Floats  # the square root of the liquidation period


class Notionals(NamedTuple):
    """The size of one of each contract in millionths of a rand, split so that sums are exact."""

    underlying: Ints
    units: Cents
    fraction: Floats

    @classmethod
    def of(cls, underlying: Ints, rands: Floats) -> "Notionals":
        """A size that is unknown is 0."""
        exact = np.nan_to_num(rands * 1e6)
        fraction = exact - np.rint(exact)
        fraction[np.abs(fraction) <= TIE_TOLERANCE * np.abs(exact)] = 0.0
        return cls(underlying.astype(np.int64), whole(np.rint(exact)), fraction)

    @property
    def load(self) -> Floats:
        """The share of the exact range that one of each contract uses."""
        units = np.abs(self.units)
        return np.where(units < 4 * MAX_CENTS, units / _MAX_NOTIONAL, 2.0)


@dataclass(frozen=True)
class LiquidationTerms:
    """`non_trading_days` pass before the selling starts. `threshold` is cents."""

    notionals: Notionals
    liquidity: TradingLimits
    non_trading_days: int
    threshold: int


def liquidity(advt: Floats, var_1d_pct: Floats, liquidation_days: Floats, participation_pct: float) -> TradingLimits:
    """Each underlying's limits. The maximum participation is MP = ADVT × participation_pct / 100 (equation 1).

    The arrays are (underlyings,). `advt`, the average daily value traded, is rands, and MP is whole cents.
    `liquidation_days` is the period that the base margin covers. A figure that is NaN becomes 0.
    """
    participation = whole(round_half_up(advt * participation_pct))
    return TradingLimits(participation, np.nan_to_num(var_1d_pct) / 100.0, np.sqrt(np.nan_to_num(liquidation_days)))


def delta_notionals(contracts: Contracts) -> Floats:
    """delta × the future's value: equation 2 for one long contract, in rands, (contracts,).

    A future's delta is 1, and a put's is negative. An option uses its future's price and size.
    """
    rows = np.arange(len(contracts))
    future_value = contracts.quotes.value(rows, contracts.price[contracts.future, None])[:, 0]
    return np.asarray(contracts.delta * future_value)


@step
def _round(value: float) -> float:
    return float(np.floor(value + 0.5 + min(abs(value) * TIE_TOLERANCE, 0.01)))


@step
def _root_sum(n: int) -> float:
    """The sum of the square roots of 1 to n; by Euler-Maclaurin past the table, so time does not grow with n."""
    if n < len(_ROOT_SUMS):
        return float(_ROOT_SUMS[n])
    x = float(n)
    root = math.sqrt(x)
    return root * (2 * x / 3 + 0.5) - 0.20788622497735457 + (1 / 24 - 1 / (1920 * x * x)) / root


@step
def _potential_loss(net: int, underlying: int, terms: TradingLimits, lag: int) -> tuple[int, int, float, float]:
    """From a net notional in millionths: its size in cents, days to liquidate, MPL and theoretical IM."""
    notional = abs((net + 5_000) // 10_000)
    daily = max(terms.participation[underlying], 1)
    var = terms.var[underlying]
    days = 1 if notional <= daily else (notional + daily - 1) // daily
    full_days = daily * (_root_sum(lag + days - 1) - _root_sum(lag))
    last_day = (notional - (days - 1) * daily) * math.sqrt(lag + days)
    potential_loss = (full_days + last_day) * var
    theoretical_im = _round(notional * var * terms.root_period[underlying])
    return notional, days, potential_loss, theoretical_im


@step
def _position_notional(unit: Notionals, contract: int, quantity: int) -> int:
    odd = np.int64(np.floor(quantity * unit.fraction[contract] + 0.5))
    return quantity * unit.units[contract] + odd  # type: ignore[no-any-return]


@kernel
def _add_ons(
    start: Ints,
    contract: Ints,
    quantity: Ints,
    unit: Notionals,
    terms: TradingLimits,
    lag: int,
    net: Cents,
    working: Floats,
    out: Floats,
) -> None:
    for account in range(len(out)):
        for row in range(start[account], start[account + 1]):
            this = contract[row]
            net[unit.underlying[this]] += _position_notional(unit, this, quantity[row])
        total = 0.0
        for row in range(start[account], start[account + 1]):
            underlying = unit.underlying[contract[row]]
            if net[underlying] != 0:
                notional, days, loss, margin = _potential_loss(net[underlying], underlying, terms, lag)
                total += max(loss - margin, 0.0)
                working[underlying, _NET_NOTIONAL] = notional if net[underlying] > 0 else -notional
                working[underlying, _DAYS] = days
                working[underlying, _MPL] = loss
                working[underlying, _THEORETICAL_IM] = margin
                # Clearing it counts the underlying once, and leaves `net` ready for the next account.
                net[underlying] = 0
        out[account] = total


def _gross_add_ons(positions: Positions, terms: LiquidationTerms) -> tuple[Floats, Floats]:
    positions.require_capacity(terms.notionals.load)
    underlyings = len(terms.liquidity.var)
    net = np.zeros(underlyings, dtype=np.int64)
    working = np.zeros((underlyings, 4))
    out = np.empty(positions.accounts)
    _add_ons(
        start=positions.start,
        contract=positions.contract,
        quantity=positions.quantity,
        unit=terms.notionals,
        terms=terms.liquidity,
        lag=terms.non_trading_days,
        net=net,
        working=working,
        out=out,
    )
    if out.max(initial=0) > MAX_CENTS:
        raise TooLargeError(int(out.argmax()))
    return out, working


def liquidation_add_on(positions: Positions, terms: LiquidationTerms) -> Cents:
    """Each account's LPAO: whole cents, (accounts,), and never negative. For each underlying:

        Π                    |Σ quantity × delta notional|, to the cent                        equations 2 and 3
        n                    ⌈Π / MP⌉, the days that it takes to sell                          equation 5
        MPL                  VaR × [MP × (√(m + 1) + … + √(m + n − 1)) + rest × √(m + n)]      equation 7
        theoretical margin   VaR × √(liquidation period) × Π, to the cent                      equation 10
        LPAO                 max(0, Σ max(0, MPL − theoretical margin) − threshold)            equations 9 and 11

    The last sum is over underlyings. MPL is the maximum potential loss, MP the most that is sold in a day, VaR the
    one-day VaR as a fraction, m the non-trading days, and rest = Π − (n − 1) × MP. The text rounds the theoretical
    margin to the rand, but its example keeps the cents, and so do we. Raises `TooLargeError` past `MAX_CENTS`.
    """
    gross, _ = _gross_add_ons(positions, terms)
    return np.maximum(whole(round_half_up(gross)) - terms.threshold, 0)


def liquidation_steps(account: Positions, terms: LiquidationTerms) -> Floats:
    """One account's working, (underlyings, 4): Π with its sign, n, MPL and theoretical margin. Money is cents."""
    _, working = _gross_add_ons(account, terms)
    return working


class NetNotionals(NamedTuple):
    """A row for each account and underlying whose net notional, in millionths of a rand, is not zero."""

    account: Ints
    underlying: Ints
    notional: Ints


@kernel
def _net_notionals(start: Ints, contract: Ints, quantity: Ints, unit: Notionals, net: Ints, out: NetNotionals) -> int:
    kept = 0
    for account in range(len(start) - 1):
        for row in range(start[account], start[account + 1]):
            this = contract[row]
            net[unit.underlying[this]] += _position_notional(unit, this, quantity[row])
        for row in range(start[account], start[account + 1]):
            underlying = unit.underlying[contract[row]]
            if net[underlying] != 0:
                out.account[kept] = account
                out.underlying[kept] = underlying
                out.notional[kept] = net[underlying]
                net[underlying] = 0
                kept += 1
    return kept


def net_notionals(positions: Positions, unit: Notionals) -> NetNotionals:
    """Σ quantity × the contract's size, by account and underlying: equation 3, but with its sign kept."""
    positions.require_capacity(unit.load)
    rows = len(positions.contract)
    out = NetNotionals(
        account=np.empty(rows, dtype=np.int32),
        underlying=np.empty(rows, dtype=np.int32),
        notional=np.empty(rows, dtype=np.int64),
    )
    net = np.zeros(unit.underlying.max(initial=0) + 1, dtype=np.int64)
    kept = _net_notionals(positions.start, positions.contract, positions.quantity, unit, net, out)
    return NetNotionals(*(column[:kept] for column in out))


@kernel
def _excess_losses(net: Ints, underlying: Ints, terms: TradingLimits, lag: int, out: Floats) -> None:
    for row in range(len(out)):
        _, _, loss, margin = _potential_loss(net[row], underlying[row], terms, lag)
        out[row] = max(loss - margin, 0.0)


def excess_losses(net: Ints, underlying: Ints, terms: TradingLimits, non_trading_days: int) -> Floats:
    """max(0, MPL − theoretical margin) in unrounded cents (equation 9; see `liquidation_add_on`).

    `net` is a signed notional in millionths of a rand. It, `underlying` and the result are (rows,).
    """
    out = np.empty(len(net))
    _excess_losses(net, underlying, terms, non_trading_days, out)
    return out
