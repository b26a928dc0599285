"""Volatility skews: linear across strike, then across time, and flat past the ends."""

import numpy as np

from stressgrid_engine.arrays import Floats, Ints


def skew_volatility(days: Ints, strike: Floats, at_days: Ints, at_strike: Floats, volatility_pct: Floats) -> Floats:
    """Percent for options with `days` and `strike`, from one underlying's points (`at_days`, `at_strike`)."""
    expiries = np.unique(at_days)
    result = np.zeros(len(days))
    for expiry in expiries:
        points = np.flatnonzero(at_days == expiry)
        points = points[np.argsort(at_strike[points])]
        weight = np.interp(days, expiries, (expiries == expiry).astype(np.float64))
        result += weight * np.interp(strike, at_strike[points], volatility_pct[points])
    return result
