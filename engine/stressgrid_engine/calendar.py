"""The South African business-day calendar and the RPVE rule that depends on it."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import holidays
import numpy as np
from numpy.typing import NDArray

from stressgrid_engine.arrays import Ints

_DAY = timedelta(days=1)
# The years for which the holidays package knows South Africa's.
_YEARS = range(1911, 2101)


@cache
def _public_holidays() -> frozenset[date]:
    return frozenset(holidays.country_holidays("ZA", years=_YEARS))


@dataclass(frozen=True)
class Calendar:
    """Weekdays other than `holidays` are business days. It holds plain dates, so it means the same on any machine."""

    holidays: frozenset[date]

    @classmethod
    def south_african(cls, added: Iterable[date] = ()) -> "Calendar":
        extra = frozenset(added)
        return cls(_public_holidays() | extra if extra else _public_holidays())

    def is_business_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.holidays

    def next_business_day(self, day: date) -> date:
        day += _DAY
        while not self.is_business_day(day):
            day += _DAY
        return day

    def business_day_on_or_before(self, day: date) -> date:
        while not self.is_business_day(day):
            day -= _DAY
        return day

    def business_days_between(self, first: NDArray[np.datetime64], last: NDArray[np.datetime64]) -> Ints:
        """The business days from each first day up to, but not including, its last."""
        if not len(first):
            return np.zeros(0, dtype=np.int64)
        years = range(first.min().item().year, last.max().item().year + 1)
        closed = [day for day in self.holidays if day.year in years]
        return np.asarray(np.busday_count(first, last, holidays=closed), dtype=np.int64)

    def rpve_day(self, year: int, month: int) -> date:
        """The business day on or before the month's third Thursday, when index futures expire."""
        fifteenth = date(year, month, 15)
        return self.business_day_on_or_before(fifteenth + (3 - fifteenth.weekday()) % 7 * _DAY)

    def rpve_category(self, today: date, months_to_expiry: Ints) -> Ints:
        """N of equation 7 (technical specification, 4.2.4). The RPVE day's own night run has already stepped."""
        stepped = today >= self.rpve_day(today.year, today.month)
        return np.asarray(90 * (np.maximum(months_to_expiry - stepped, 0) // 3) + 45)


# The same rules on the public holidays alone.


def is_business_day(day: date) -> bool:
    return Calendar.south_african().is_business_day(day)


def next_business_day(day: date) -> date:
    return Calendar.south_african().next_business_day(day)


def business_day_on_or_before(day: date) -> date:
    return Calendar.south_african().business_day_on_or_before(day)


def business_days_between(first: NDArray[np.datetime64], last: NDArray[np.datetime64]) -> Ints:
    return Calendar.south_african().business_days_between(first, last)


def rpve_day(year: int, month: int) -> date:
    return Calendar.south_african().rpve_day(year, month)


def rpve_category(today: date, months_to_expiry: Ints) -> Ints:
    return Calendar.south_african().rpve_category(today, months_to_expiry)
