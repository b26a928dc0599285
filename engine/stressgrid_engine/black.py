"""Undiscounted Black pricing on contract values (Technical, appendix A).

`sign` is +1 for a call and -1 for a put. Values are rands per contract, volatilities are percent and
time is calendar days. `polynomial` selects the appendix's approximation of the normal distribution.
"""

import math

import numpy as np
from scipy.special import ndtr

from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.jit import kernel, step

# A quoted price may have been rounded to just under the intrinsic value.
_QUOTE_ROUNDING = 0.005
_MAX_DEVIATION = 20.0


@step
def _normal(d: float, polynomial: bool) -> float:
    if not polynomial or d == 0.0:
        return 0.5 * math.erfc(-d / math.sqrt(2.0))
    k = 1.0 / (1.0 + 0.2316419 * abs(d))
    series = k * (0.31938153 + k * (-0.356563782 + k * (1.781477937 + k * (-1.821255978 + k * 1.330274429))))
    tail = math.exp(-0.5 * d * d) / math.sqrt(2.0 * math.pi) * series
    return 1.0 - tail if d > 0.0 else tail


@step
def _value(future: float, strike: float, deviation: float, sign: float, polynomial: bool) -> float:
    intrinsic = 0.0 if sign * (future - strike) < 0.0 else sign * (future - strike)
    if deviation <= 0.0 or future <= 0.0 or strike <= 0.0:
        return intrinsic
    d1 = math.log(future / strike) / deviation + 0.5 * deviation
    d2 = d1 - deviation
    value = sign * (future * _normal(sign * d1, polynomial) - strike * _normal(sign * d2, polynomial))
    return intrinsic if value < intrinsic else value


@kernel
def _values(future: Floats, strike: Floats, deviation: Floats, sign: Floats, polynomial: bool, out: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = _value(future[i, j], strike[i], deviation[i, j], sign[i], polynomial)


def _deviation(volatility_pct: Floats, days: Ints) -> Floats:
    # With no time left the volatility is not needed, and may be unknown.
    return np.where(days > 0, volatility_pct / 100.0 * np.sqrt(np.maximum(days, 0) / 365.0), 0.0)


def _priced(future: Floats, strike: Floats, deviation: Floats, sign: Ints, polynomial: bool) -> Floats:
    future, deviation = (np.require(part, requirements=["C", "O"]) for part in np.broadcast_arrays(future, deviation))
    out = np.empty(future.shape)
    _values(future, strike.astype(np.float64), deviation, sign.astype(np.float64), polynomial, out)
    return out


def value(
    future: Floats, strike: Floats, volatility_pct: Floats, days: Ints, sign: Ints, polynomial: bool = False
) -> Floats:
    """Options' values in rands per contract, never below intrinsic (Technical, appendix A).

        value = sign × (F × N(sign × d₁) − K × N(sign × d₂))
        d₁    = ln(F / K) / s + s / 2,   d₂ = d₁ − s,   s = volatility_pct / 100 × √(days / 365)

    F is `future` and K is `strike`. Where F, K or s is not above zero, the value is max(0, sign × (F − K)).
    `future`, `volatility_pct` and the result are (options, scenarios), and the rest are (options,).
    """
    return _priced(future, strike, _deviation(volatility_pct, days[:, None]), sign, polynomial)


def delta(future: Floats, strike: Floats, volatility_pct: Floats, days: Ints, sign: Ints) -> Floats:
    """The change in an option's value per rand of its future's: sign × N(sign × d₁), with d₁ as in `value`.

    Every array is (options,). A call's delta is from 0 to 1, and a put's from −1 to 0. Where the value is intrinsic, it
    is a step, with half at the strike†.
    """
    deviation = _deviation(volatility_pct, days)
    with np.errstate(all="ignore"):
        d1 = np.log(future / strike) / deviation + 0.5 * deviation
    smooth = ndtr(sign * d1)
    intrinsic = (deviation <= 0) | (future <= 0) | (strike <= 0)
    return np.asarray(sign * np.where(intrinsic, 0.5 + 0.5 * np.sign(sign * (future - strike)), smooth) + 0.0)


def implied_volatility(
    price: Floats, future: Floats, strike: Floats, days: Ints, sign: Ints, polynomial: bool = False
) -> Floats:
    """The annual volatility in percent at which `value` is `price`, by bisection. Every array is (options,).

    `price` is rands per contract. The result is 0 at the intrinsic value, and NaN where no volatility gives the price.
    """

    def priced(deviation: Floats) -> Floats:
        return _priced(future[:, None], strike, deviation[:, None], sign, polynomial)[:, 0]

    if not len(price):
        return np.empty(0)
    low = np.zeros(len(price))
    high = np.full(len(price), _MAX_DEVIATION)
    intrinsic = priced(low)
    ceiling = priced(high)
    for _ in range(60):
        middle = 0.5 * (low + high)
        under = priced(middle) < price
        low = np.where(under, middle, low)
        high = np.where(under, high, middle)
    solved = high * 100.0 / np.sqrt(np.maximum(days, 1) / 365.0)
    solved = np.where((price < ceiling) & (price > intrinsic) & (days > 0), solved, np.nan)
    shortfall = intrinsic - price
    at_intrinsic = (shortfall >= -1e-14 * np.abs(future)) & (shortfall <= (0.5 if polynomial else _QUOTE_ROUNDING))
    return np.where(at_intrinsic, 0.0, solved)
