"""The liquidation period add-on (add-ons specification, equations 1 to 11)."""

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
    notionals: Notionals
    liquidity: TradingLimits
    non_trading_days: int
    threshold: int


def liquidity(advt: Floats, var_1d_pct: Floats, liquidation_days: Floats, participation_pct: float) -> TradingLimits:
    participation = whole(round_half_up(advt * participation_pct))
    return TradingLimits(participation, np.nan_to_num(var_1d_pct) / 100.0, np.sqrt(np.nan_to_num(liquidation_days)))


def delta_notionals(contracts: Contracts) -> Floats:
    """Equation 2 for a position of one, in signed rands. An option uses its future's price and size."""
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
    """Each account's LPAO after the threshold (equation 11)."""
    gross, _ = _gross_add_ons(positions, terms)
    return np.maximum(whole(round_half_up(gross)) - terms.threshold, 0)


def liquidation_steps(account: Positions, terms: LiquidationTerms) -> Floats:
    """For one account, a row per underlying: net notional, days, MPL and theoretical IM. Money is cents."""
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
    """For each net notional in millionths of a rand: its MPL beyond its theoretical IM, in unrounded cents."""
    out = np.empty(len(net))
    _excess_losses(net, underlying, terms, non_trading_days, out)
    return out
