"""The South African business-day calendar and the RPVE rule that depends on it."""

from datetime import date, timedelta
from functools import cache

import holidays
import numpy as np
from numpy.typing import NDArray

from stressgrid_engine.arrays import Ints

_DAY = timedelta(days=1)


@cache
def _public_holidays(year: int) -> frozenset[date]:
    return frozenset(holidays.country_holidays("ZA", years=year))


def is_business_day(day: date) -> bool:
    return day.weekday() < 5 and day not in _public_holidays(day.year)


def next_business_day(day: date) -> date:
    day += _DAY
    while not is_business_day(day):
        day += _DAY
    return day


def business_day_on_or_before(day: date) -> date:
    while not is_business_day(day):
        day -= _DAY
    return day


def business_days_between(first: NDArray[np.datetime64], last: NDArray[np.datetime64]) -> Ints:
    """The business days from each first day up to, but not including, its last."""
    if not len(first):
        return np.zeros(0, dtype=np.int64)
    years = range(first.min().item().year, last.max().item().year + 1)
    closed = [day for year in years for day in _public_holidays(year)]
    return np.asarray(np.busday_count(first, last, holidays=closed), dtype=np.int64)


def rpve_day(year: int, month: int) -> date:
    """The business day on or before the month's third Thursday, when index futures expire."""
    fifteenth = date(year, month, 15)
    return business_day_on_or_before(fifteenth + (3 - fifteenth.weekday()) % 7 * _DAY)


def rpve_category(today: date, months_to_expiry: Ints) -> Ints:
    """N of equation 7 (technical specification, 4.2.4). The RPVE day's own night run has already stepped."""
    stepped = today >= rpve_day(today.year, today.month)
    return np.asarray(90 * (np.maximum(months_to_expiry - stepped, 0) // 3) + 45)
