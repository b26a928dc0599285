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
    """The proportion-of-failures likelihood ratio, with one degree of freedom."""
    calm = np.subtract(observations, breaches)
    return np.asarray(np.maximum(2 * (_best_fit(calm, breaches) - xlogy(calm, 1 - rate) - xlogy(breaches, rate)), 0))


def christoffersen(n00: ArrayLike, n01: ArrayLike, n10: ArrayLike, n11: ArrayLike) -> Floats:
    """The independence likelihood ratio, with one degree of freedom."""
    return np.maximum(
        2 * (_best_fit(n00, n01) + _best_fit(n10, n11) - _best_fit(np.add(n00, n10), np.add(n01, n11))), 0
    )


def p_value(ratio: Floats, degrees: int) -> Floats:
    """The chi-squared tail: the chance of a likelihood ratio at least this large."""
    return np.asarray(chdtrc(degrees, ratio))


def traffic_light(observations: ArrayLike, breaches: ArrayLike, rate: float) -> Ints:
    """The Basel zone as an index into ZONES. No breaches is green however short the sample."""
    cumulative = bdtr(breaches, observations, rate)
    return np.where(np.asarray(breaches) > 0, (cumulative >= 0.95).astype(np.int64) + (cumulative >= 0.9999), 0)


def peak_to_trough(margin: Floats) -> float:
    return float(margin.max() / margin.min()) if len(margin) and margin.min() > 0 else np.nan


def largest_rise_pct(margin: Floats, days: int) -> float:
    """The largest increase over `days` days, or 0 if it only fell."""
    if len(margin) <= days or margin.min() <= 0:
        return np.nan
    return float(max((margin[days:] / margin[:-days]).max() - 1, 0) * 100)
