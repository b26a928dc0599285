"""Volatility skews: linear across strike, then across time, and flat past the ends."""

import numpy as np

from stressgrid_engine.arrays import Floats, Ints


def skew_volatility(days: Ints, strike: Floats, at_days: Ints, at_strike: Floats, volatility_pct: Floats) -> Floats:
    """Each option's annual volatility† in percent, from one underlying's points.

    `days` to expiry, `strike` and the result are (options,). `at_days`, `at_strike` and `volatility_pct` are (points,),
    with strikes in the same quote. It is the volatility that is interpolated, and not the variance.
    """
    expiries = np.unique(at_days)
    result = np.zeros(len(days))
    for expiry in expiries:
        points = np.flatnonzero(at_days == expiry)
        points = points[np.argsort(at_strike[points])]
        weight = np.interp(days, expiries, (expiries == expiry).astype(np.float64))
        result += weight * np.interp(strike, at_strike[points], volatility_pct[points])
    return result
