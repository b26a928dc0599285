"""A quarter, and the three periods that its items cover."""

import datetime
import re
from dataclasses import dataclass

from stressgrid.base.errors import refusal
from stressgrid.commands.review.alerts import business_days
from stressgrid_engine.calendar import Calendar


@dataclass(frozen=True)
class Period:
    """`due` are its business days, each of which should have a figure."""

    name: str
    first: datetime.date
    last: datetime.date
    due: list[datetime.date]

    def __contains__(self, date: datetime.date) -> bool:
        return self.first <= date <= self.last


@dataclass(frozen=True)
class Quarter:
    name: str
    quarter: Period
    year: Period

    @classmethod
    def named(cls, name: str, calendar: Calendar) -> "Quarter":
        match = re.fullmatch(r"([12]\d{3})[- ]?Q([1-4])", str(name).strip().upper())
        if not match:
            raise refusal("quarter", "this must be a calendar quarter, such as 2026Q1", name)
        year = int(match[1])
        number = int(match[2])
        following = datetime.date(year + number // 4, 3 * number % 12 + 1, 1)
        last = following - datetime.timedelta(days=1)

        def period(title: str, first: datetime.date) -> Period:
            return Period(title, first, last, due=business_days(first, last, calendar))

        return cls(
            name=f"{year}Q{number}",
            quarter=period("quarter", datetime.date(year, 3 * number - 2, 1)),
            year=period("twelve months", following.replace(year=following.year - 1)),
        )

    def end(self, report_date: datetime.date) -> Period:
        """The quarter's last business day, for which the run of `report_date` stands."""
        due = max(self.quarter.due[-1], report_date)
        return Period("quarter end", report_date, report_date, due=[due])
