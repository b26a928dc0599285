"""Options' stressed P&L in one pass, wherever a close estimate of Black's value settles the cent.

The normal distribution is read from a table, and each logarithm is taken once for a future or a strike. The estimate
is then within 2e-13 of the future's value plus the strike's. Where an error five times that could change the cent,
the P&L is left as NaN for the caller to price exactly, so no figure depends on the estimate.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import HermiteE
from scipy.special import ndtr

from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.jit import kernel, step

# The table reaches this many standard deviations each way. Less than 1e-17 lies beyond.
_REACH = 8.5
_ROWS_PER_UNIT = 32
# With six terms of Taylor's series about the nearest row, the remainder is under 5e-14.
_TERMS = 6
# As a share of the amounts involved. It also covers the allowance that `round_half_up` makes for ties.
_DOUBT = 1e-12


class _Options(NamedTuple):
    """One element per option. `future` is a row of the scenarios' arrays."""

    future: Ints
    sign: Floats
    strike: Floats
    log_strike: Floats
    volatility_pct: Floats
    deviation_per_pct: Floats
    today: Floats
    future_today: Floats


@cache
def _normal_table() -> Floats:
    """Taylor's coefficients of the normal distribution, (rows, terms). Its derivatives are Hermite polynomials."""
    d = np.arange(2 * _REACH * _ROWS_PER_UNIT + 1) / _ROWS_PER_UNIT - _REACH
    density = np.exp(-0.5 * d * d) / math.sqrt(2.0 * math.pi)
    later = [HermiteE.basis(term - 1)(-d) * density / math.factorial(term) for term in range(1, _TERMS)]
    return np.stack([ndtr(d), *later], axis=1)


@step
def _normal(d: float, table: Floats) -> float:
    """`d` must not be NaN."""
    d = min(max(d, -_REACH), _REACH)
    row = np.uint32(d * _ROWS_PER_UNIT + (_REACH * _ROWS_PER_UNIT + 0.5))
    offset = d - (row / _ROWS_PER_UNIT - _REACH)
    square = offset * offset
    # In pairs, so that the processor can work on all three at once.
    low = table[row, 0] + offset * table[row, 1]
    middle = table[row, 2] + offset * table[row, 3]
    high = table[row, 4] + offset * table[row, 5]
    total: float = low + square * (middle + square * high)
    return total


@kernel
def _cents(
    options: _Options, future_value: Floats, log_future: Floats, volatility_pts: Floats, table: Floats, out: Floats
) -> None:
    for option in range(out.shape[0]):
        row = options.future[option]
        sign = options.sign[option]
        strike = options.strike[option]
        log_strike = options.log_strike[option]
        volatility_pct = options.volatility_pct[option]
        deviation_per_pct = options.deviation_per_pct[option]
        today = options.today[option]
        amounts = abs(strike) + abs(today) + abs(options.future_today[option])
        for s in range(out.shape[1]):
            future = future_value[row, s]
            deviation = (volatility_pct + volatility_pts[row, s]) * deviation_per_pct
            value = max(sign * (future - strike), 0.0)
            if not (deviation <= 0.0 or future <= 0.0 or strike <= 0.0):
                # An error in the logarithms moves d1 and d2 alike, and the two effects all but cancel.
                d1 = (log_future[row, s] - log_strike) / deviation + 0.5 * deviation
                d2 = d1 - deviation
                if math.isnan(d2):
                    out[option, s] = np.nan
                    continue
                value = sign * (future * _normal(sign * d1, table) - strike * _normal(sign * d2, table))
            unrounded = (value - today) * 100.0
            nearest = np.floor(unrounded + 0.5)
            doubt = (amounts + abs(future)) * (100.0 * _DOUBT)
            out[option, s] = nearest if abs(unrounded - nearest) + doubt < 0.5 else np.nan


def settled_option_pnl(contracts: Contracts, future_value: Floats, volatility_pts: Floats) -> Floats:
    """Whole cents, (options, scenarios), or NaN where the estimate does not settle it. Not for the legacy method.

    `future_value` and `volatility_pts` are (futures, scenarios).
    """
    rows = contracts.options
    out = np.empty((len(rows), future_value.shape[1]))
    if not out.size:
        return out
    future_value = np.array(future_value, dtype=np.float64, order="C")
    volatility_pts = np.array(volatility_pts, dtype=np.float64, order="C")
    with np.errstate(all="ignore"):
        options = _Options(
            future=np.array(contracts.option_future),
            sign=contracts.sign[rows].astype(np.float64),
            strike=np.array(contracts.strike_value),
            log_strike=np.log(contracts.strike_value),
            volatility_pct=contracts.volatility_pct[rows],
            deviation_per_pct=np.sqrt(np.maximum(contracts.days[rows], 0) / 365.0) / 100.0,
            today=contracts.value[rows],
            future_today=contracts.future_value[rows],
        )
        _cents(options, future_value, np.log(future_value), volatility_pts, _normal_table(), out)
    return out
