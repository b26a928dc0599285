"""Statistical tests of a margin's coverage, and measures of its procyclicality. Counts may be arrays."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, chdtrc, xlogy

from stressgrid_engine.arrays import Floats, Ints

ZONES = ("green", "yellow", "red")


def _best_fit(calm: ArrayLike, breaches: ArrayLike) -> Floats:
    """The log-likelihood at the observed breach rate, with 0 × log 0 = 0."""
    total = np.maximum(np.add(calm, breaches), 1)
    return np.asarray(xlogy(calm, calm / total) + xlogy(breaches, breaches / total))


def kupiec(observations: ArrayLike, breaches: ArrayLike, rate: float) -> Floats:
    """Kupiec's (1995) proportion-of-failures likelihood ratio, with one degree of freedom. It is never negative.

        LR = 2 × [(n − x) ln(1 − x / n) + x ln(x / n) − (n − x) ln(1 − p) − x ln p]

    n is `observations` and x is `breaches`, of one shape. p is `rate`, the expected share of breaches, as a fraction.
    """
    calm = np.subtract(observations, breaches)
    return np.asarray(np.maximum(2 * (_best_fit(calm, breaches) - xlogy(calm, 1 - rate) - xlogy(breaches, rate)), 0))


def christoffersen(n00: ArrayLike, n01: ArrayLike, n10: ArrayLike, n11: ArrayLike) -> Floats:
    """Christoffersen's (1998) likelihood ratio of independence, with one degree of freedom. It is never negative.

        LR        = 2 × [fit(n00, n01) + fit(n10, n11) − fit(n00 + n10, n01 + n11)]
        fit(a, b) = a ln(a / (a + b)) + b ln(b / (a + b))

    nij counts the days in state j that follow one in state i, where 1 is a breach. The counts have one shape.
    """
    return np.maximum(
        2 * (_best_fit(n00, n01) + _best_fit(n10, n11) - _best_fit(np.add(n00, n10), np.add(n01, n11))), 0
    )


def p_value(ratio: Floats, degrees: int) -> Floats:
    """The chi-squared tail: the chance of a likelihood ratio at least this large."""
    return np.asarray(chdtrc(degrees, ratio))


def traffic_light(observations: ArrayLike, breaches: ArrayLike, rate: float) -> Ints:
    """The Basel Committee's (1996) zone as an index into ZONES, with the arguments of `kupiec`.

    With P the binomial chance of this many breaches or fewer, it is yellow from P = 95% and red from 99.99%.
    No breaches is green however short the sample†.
    """
    cumulative = bdtr(breaches, observations, rate)
    return np.where(np.asarray(breaches) > 0, (cumulative >= 0.95).astype(np.int64) + (cumulative >= 0.9999), 0)


def peak_to_trough(margin: Floats) -> float:
    """The highest margin / the lowest. `margin` is (days,), in any unit. NaN unless it is always above zero."""
    return float(margin.max() / margin.min()) if len(margin) and margin.min() > 0 else np.nan


def largest_rise_pct(margin: Floats, days: int) -> float:
    """100 × the largest margin(t + days) / margin(t) − 100, or 0 if it only fell.

    `margin` is (days of history,), oldest first. NaN if it is too short, or is not always above zero.
    """
    if len(margin) <= days or margin.min() <= 0:
        return np.nan
    return float(max((margin[days:] / margin[:-days]).max() - 1, 0) * 100)
