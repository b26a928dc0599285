"""Dates as people write them. The order of day and month is settled for a whole sheet, never cell by cell."""

import re
from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from stressgrid._errors import Findings
from stressgrid.inputs.numbers import NONE_MARKS
from stressgrid.inputs.sheet import Sheet, distinct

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
_TIME = re.compile(r"[T ]+\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([AP]M|Z|[-+]\d{2}:?\d{2})?$", re.IGNORECASE)
_EXCEL_EPOCH = date(1899, 12, 30)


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


def read_date(text: str, order: str) -> date | None:
    """`order` decides only what the text itself leaves open."""
    text = _TIME.sub("", text).lower()
    if re.fullmatch(r"\d{8}", text):
        return _date(text[:4], text[4:6], text[6:])
    if re.fullmatch(r"[2-7]\d{4}(\.\d+)?", text):
        return _EXCEL_EPOCH + timedelta(days=int(float(text)))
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


def read_dates(sheet: Sheet, indices: Iterable[int], order: str | None, findings: Findings) -> dict[int, Dates]:
    """The given columns, with NaT for a blank or for a cell that has been reported."""
    columns = {index: distinct(sheet.columns[index]) for index in indices}
    texts = {text for column, _ in columns.values() for text in column}
    readings = {way: {text: read_date(text, way) for text in texts} for way in ([order] if order else ["dmy", "mdy"])}
    readable = {way: sum(map(bool, found.values())) for way, found in readings.items()}
    likely = [readings[way] for way in readings if readable[way] == max(readable.values())]
    result = {}
    for index, (column, codes) in columns.items():
        doubtful = np.array([likely[0][text] != likely[-1][text] for text in column], dtype=bool)[codes]
        given = np.array([text not in NONE_MARKS for text in column], dtype=bool)[codes]
        days = np.array([likely[0][text] for text in column], dtype="datetime64[D]")[codes]
        sheet.report(
            findings, index, doubtful, 'day and month could be either way; set input.date_order to "dmy" or "mdy"'
        )
        sheet.report(findings, index, np.isnat(days) & given & ~doubtful, "this is not a date")
        result[index] = np.where(doubtful, np.datetime64("NaT"), days)
    return result
