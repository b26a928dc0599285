"""Dates as people write them. The order of day and month is settled for a whole sheet, never cell by cell."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from stressgrid.base.arrow import distinct
from stressgrid.base.errors import Findings
from stressgrid.reading.numbers import NONE_MARKS
from stressgrid.reading.sheet import EPOCH_1900, Sheet

Dates = NDArray[np.datetime64]

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_TIME = re.compile(
    r"[T ]+(?P<hour>\d{1,2}):(?P<minute>\d{2})(:\d{2}([.,]\d+)?)? ?(?P<half>[AP]M)? ?"
    r"(?P<zone>Z|SAST|UTC|GMT|(UTC|GMT)?(?P<sign>[-+])(?P<hours>[01]?\d)(:?(?P<minutes>[0-5]\d))?)?$",
    re.IGNORECASE,
)
_SOUTH_AFRICA = timezone(timedelta(hours=2))
_SUNDAY = 6


def _date(year: str, month: str, day: str) -> date | None:
    if not (year + month + day).isdecimal() or len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _month(word: str) -> str | None:
    return next((str(n + 1) for n, name in enumerate(_MONTHS) if len(word) >= 3 and name.startswith(word)), None)


def read_date(text: str, order: str, epoch: date = EPOCH_1900) -> date | None:
    """`order` decides only what the text itself leaves open."""
    text = _TIME.sub("", text).lower()
    if re.fullmatch(r"\d{8}", text):
        return _date(text[:4], text[4:6], text[6:])
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return epoch + timedelta(days=int(float(text)))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return None
    first, second, third = parts
    if len(first) == 4 and first.isdecimal():
        return _date(first, _month(second) or second, third)
    if month := _month(first):
        return _date(third, month, second)
    if month := _month(second):
        return _date(third, month, first)
    return _date(*(parts[order.index(letter)] for letter in "ymd"))


def _moment(text: str, day: date | None) -> datetime | None:
    """The moment that a timestamp with a zone stands for. `day` is its date as written."""
    clock = _TIME.search(text)
    if day is None or clock is None or not clock["zone"]:
        return None
    # The first and last dates stand for "always" and "never", and have no day beyond them to move to.
    if day in (date.min, date.max):
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].upper() == "PM" else 0)
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    zone = timezone(-offset if clock["sign"] == "-" else offset)
    midnight = datetime.combine(day, time(), _SOUTH_AFRICA if clock["zone"].upper() == "SAST" else zone)
    return midnight + timedelta(hours=hour, minutes=int(clock["minute"]))


def _needs_zone(moment: datetime | None) -> bool:
    """Whether the date as written may not be the market's. A midnight in its own zone is plainly a date."""
    if moment is None or moment.time() == time():
        return False
    # A Sunday in UTC is how a Monday's midnight further east is stored.
    if moment.weekday() == _SUNDAY and not moment.utcoffset():
        return True
    return moment.astimezone(_SOUTH_AFRICA).date() != moment.date()


def read_dates(
    sheet: Sheet, indices: Iterable[int], order: str | None, findings: Findings, zone: str | None = None
) -> dict[int, Dates]:
    """The given columns, with NaT for a blank or for a cell that has been reported.

    A timestamp with a zone takes its date in `zone`. Without one, it is refused where that choice could matter.
    """
    columns = {index: distinct(sheet.columns[index]) for index in indices}
    texts = {text for column, _ in columns.values() for text in column}
    ways = [order] if order else ["dmy", "mdy"]
    readings = {way: {text: read_date(text, way, sheet.epoch) for text in texts} for way in ways}
    readable = {way: sum(map(bool, found.values())) for way, found in readings.items()}
    likely = [readings[way] for way in readings if readable[way] == max(readable.values())]
    settled = max(readable, key=readable.__getitem__)
    other = "mdy" if settled == "dmy" else "dmy"
    if any(day != read_date(text, other, sheet.epoch) for text, day in likely[0].items()):
        findings.reading(sheet.file).date_order = settled
    result = {}
    for index, (column, codes) in columns.items():
        doubtful = np.array([likely[0][text] != likely[-1][text] for text in column], dtype=bool)[codes]
        given = np.array([text not in NONE_MARKS for text in column], dtype=bool)[codes]
        written = [likely[0][text] for text in column]
        moments = [_moment(text, day) for text, day in zip(column, written, strict=True)]
        if zone:
            written = [
                moment.astimezone(ZoneInfo(zone)).date() if moment else day
                for moment, day in zip(moments, written, strict=True)
            ]
        days = np.array(written, dtype="datetime64[D]")[codes]
        unplaced = np.array([not zone and _needs_zone(moment) for moment in moments], dtype=bool)[codes]
        sheet.report(
            findings,
            index,
            unplaced,
            'the date depends on the time zone; set input.time_zone to that of the market, as in "Africa/Johannesburg"',
        )
        sheet.report(
            findings, index, doubtful, 'day and month could be either way; set input.date_order to "dmy" or "mdy"'
        )
        sheet.report(findings, index, np.isnat(days) & given & ~doubtful, "this is not a date")
        result[index] = np.where(doubtful | unplaced, np.datetime64("NaT"), days)
    return result
