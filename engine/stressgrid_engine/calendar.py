"""A country's business-day calendar, and the RPVE rule that depends on it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import holidays
import numpy as np
from numpy.typing import NDArray

from stressgrid_engine.arrays import Ints

_DAY = timedelta(days=1)
# The years for which the holidays package knows South Africa's. It knows fewer for some countries.
_YEARS = range(1911, 2101)
_SATURDAY_AND_SUNDAY = {5, 6}


@cache
def _public_holidays(country: str) -> frozenset[date]:
    try:
        with warnings.catch_warnings():
            # The package remarks on each request that reaches beyond the years it knows.
            warnings.simplefilter("ignore", UserWarning)
            known = holidays.country_holidays(country, years=_YEARS)
    except NotImplementedError:
        raise ValueError('no public holidays are known for this country; give an ISO code such as "ZA"') from None
    if known.weekend != _SATURDAY_AND_SUNDAY:
        raise ValueError("this country's weekend is not Saturday and Sunday, and no other weekend is supported")
    return frozenset(known)


@dataclass(frozen=True)
class Calendar:
    """Weekdays other than `holidays` are business days. It holds plain dates, so it means the same on any machine."""

    holidays: frozenset[date]

    @classmethod
    def of_country(cls, country: str, added: Iterable[date] = ()) -> "Calendar":
        """`country` is an ISO 3166 code. Raises ValueError if it is unknown, or if it has another weekend."""
        extra = frozenset(added)
        public = _public_holidays(country)
        return cls(public | extra if extra else public)

    @classmethod
    def south_african(cls, added: Iterable[date] = ()) -> "Calendar":
        return cls.of_country("ZA", added)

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


# The same rules on South Africa's public holidays alone.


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
