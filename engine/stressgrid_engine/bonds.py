"""The South African bond pricing formula, for futures quoted as a bond yield."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Floats
from stressgrid_engine.money import round_half_up


class BondTerms(NamedTuple):
    """A bond as seen from one settlement date."""

    coupon_pct: float
    days_to_coupon: int
    days_in_period: int
    later_periods: int
    cum_coupon: bool


def bond_terms(
    coupon_pct: float,
    maturity: date,
    settlement: date,
    books_closed_days: int = 10,
    coupon_days: Sequence[tuple[int, int]] = (),
) -> BondTerms:
    """A bond's place in its coupon cycle on `settlement`, which is before `maturity`. Days are calendar days.

    `coupon_pct` is the annual coupon. `coupon_days` are the two (day, month) pairs; by default the maturity's and six
    months from it. The buyer gets the next coupon only if it is more than `books_closed_days` away.
    """
    coupon_days = coupon_days or [(maturity.day, maturity.month), (maturity.day, (maturity.month + 5) % 12 + 1)]
    coupons = sorted(
        date(year, month, min(day, monthrange(year, month)[1]))
        for year in range(settlement.year - 1, maturity.year + 1)
        for day, month in coupon_days
    )
    coupons = [day for day in coupons if (maturity - day).days > 31] + [maturity]
    previous = max(day for day in coupons if day <= settlement)
    following, *later = (day for day in coupons if day > settlement)
    days = (following - settlement).days
    return BondTerms(coupon_pct, days, (following - previous).days, len(later), days > books_closed_days)


def all_in_price(terms: Floats, yield_pct: Floats) -> Floats:
    """The price with accrued interest, per R100 nominal, as `rounded_all_in` rounds it.

        usually              v^(d / p) × (c / 2 × (cum + v + v² + … + vⁿ) + 100 × vⁿ),   v = 1 / (1 + y / 200)
        in the last period   (100 + cum × c / 2) / (1 + y / 100 × d / 365)

    `terms` is (bonds, 5): each row is the `BondTerms` c, d, p, n and cum, which is 1 or 0. `yield_pct` is y, compounded
    twice a year. It and the result are (bonds, scenarios).
    """
    coupon, days, period, later, cum = (terms[:, [column]] for column in range(5))
    rate = yield_pct / 200.0
    with np.errstate(all="ignore"):
        growth = np.log1p(rate)
        annuity = np.where(rate == 0, later, -np.expm1(-later * growth) / rate)
        compounded = np.exp(-days / period * growth) * (coupon / 2 * (cum + annuity) + 100 * np.exp(-later * growth))
        last_period = (100 + cum * coupon / 2) / (1 + yield_pct / 100 * days / 365)
    return rounded_all_in(terms, np.where(later > 0, compounded, last_period))


def rounded_all_in(terms: Floats, unrounded: Floats) -> Floats:
    """The clean price and the accrued interest, each rounded to 5 decimals, and then added.

        accrued = c × (p × cum − d) / 365,   which is negative ex coupon
        clean   = unrounded − accrued

    Symbols, shapes and units are those of `all_in_price`.
    """
    coupon, days, period, _, cum = (terms[:, [column]] for column in range(5))
    accrued = coupon * (period * cum - days) / 365
    clean = unrounded - accrued
    return (round_half_up(clean, 5) + round_half_up(accrued, 5)) / 1e5
