"""What a part's path says about its rows: `type=house/` and `2024-01-02/` are columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import as_text, distinct, is_given, is_text
from stressgrid.base.errors import Findings, refusal, some
from stressgrid.reading.dates import read_date
from stressgrid.reading.schema import plain_name
from stressgrid.reading.sheet import HEADER_SEARCH_ROWS, HeaderScore, Sheet

_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
# Writers name parts by a UUID or by a query's ID, and neither says which day the rows are for.
_WRITER_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{32}|^\d{8}_\d{6}_\d{5}_\w{5}")
_YEAR = r"(?:19|20)\d\d"
_YEAR_FIRST = re.compile(rf"(?<!\d)({_YEAR})([-_./]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])(?:\d{{4}}|\d{{6}})?(?!\d)")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_YEAR_LAST = re.compile(
    rf"(?<!\d)(\d\d?)(?:[-_.](\d\d?)[-_.]|[-_ ]?({_MONTH})[-_ ]?)({_YEAR})(?!\d)", flags=re.IGNORECASE
)


@dataclass(frozen=True)
class Key:
    """A column with one value in the whole of a part. `written` is False for a date that the path gives no name to.

    `one_day` is whether the table is a single day's, and `other_days` whether other parts have another date here.
    """

    name: str
    value: str
    written: bool = True
    one_day: bool = False
    other_days: bool = False

    @property
    def is_date(self) -> bool:
        return _date_in(self.value) is not None


def _date_in(text: str) -> str | None:
    """The last date in a name. Whether 02-01-2024 is in January is left to the reader of dates."""
    text = _WRITER_ID.sub("", text)
    if year_first := _YEAR_FIRST.findall(text):
        year, _, month, day = year_first[-1]
        return f"{year}-{month}-{day}"
    if year_last := _YEAR_LAST.findall(text):
        return "-".join(filter(None, year_last[-1]))
    return None


def _unnamed_date(folders: Sequence[str], file_name: str, keys: dict[str, Key]) -> str | None:
    if {"year", "month", "day"} <= keys.keys():
        return "-".join(keys[name].value.zfill(2) for name in ("year", "month", "day"))
    return _date_in("/".join(folder for folder in folders if "=" not in folder)) or _date_in(file_name)


def path_keys(label: str, folders: Sequence[str], file_name: str) -> tuple[Key, ...]:
    """`folders` lead from the table's own folder to the part."""
    keys: dict[str, Key] = {}
    for folder in folders:
        name, equals, value = folder.partition("=")
        if name and equals:
            key = Key(unquote(name), "" if value == _NULL_KEY else unquote(value).strip())
            if keys.setdefault(plain_name(key.name), key).value != key.value:
                raise refusal(label, f"its folders give two values for {key.name}")
    if "date" not in keys and (day := _unnamed_date(folders, file_name, keys)):
        keys["date"] = Key("date", day, written=False)
    return tuple(keys.values())


def for_one_day(label: str, parts: dict[str, tuple[Key, ...]]) -> dict[str, tuple[Key, ...]]:
    """Mark the keys by which the parts of a day's table could be snapshots of different days."""
    every_key = {key for keys in parts.values() for key in keys}
    dated = {key.name for key in every_key if key.is_date}
    days = {name: {key.value for key in every_key if key.name == name} for name in dated}
    undated = [part for part, keys in parts.items() if not dated <= {key.name for key in keys}]
    if undated:
        raise refusal(label, f"some parts are dated and others are not ({some(undated, 3)}); date all of them or none")
    return {
        part: tuple(replace(key, one_day=True, other_days=len(days.get(key.name, ())) > 1) for key in keys)
        for part, keys in parts.items()
    }


def _days_meant(text: str) -> set[date]:
    return {day for order in ("dmy", "mdy") if (day := read_date(text, order))}


def _agrees(cell: str, key: Key, typed: bool) -> bool:
    if cell.casefold() == key.value.casefold():
        return True
    if key.is_date:
        return not _days_meant(cell).isdisjoint(_days_meant(key.value))
    try:
        return typed and float(cell) == float(key.value)
    except ValueError:
        return False


def _holds_dates(sheet: Sheet) -> bool:
    first_cells = (as_text(column[:HEADER_SEARCH_ROWS]).to_pylist() for column in sheet.columns)
    # A price such as 45000 would pass for a spreadsheet's date.
    words = (cell for cells in first_cells for cell in cells if not re.fullmatch(r"\d{5}(\.\d+)?", cell))
    return any(map(_days_meant, words))


def _is_column(key: Key, sheet: Sheet, score: HeaderScore) -> bool:
    if not key.one_day:
        # A history's own dates stand: a date in its name is when it was fetched.
        named = any("date" in header.lower() for header in sheet.headers)
        return key.written or not (named or _holds_dates(sheet))
    known = score([key.name]) > 0
    if key.other_days and not known:
        cause = (
            f"the parts are for several values of {key.name}, and this table has no such column, so different days "
            "would be added together; keep one day's parts, or name the column in input.columns"
        )
        raise refusal(sheet.file.split("/")[0], cause)
    # With one day in the folder nothing can be added twice, so a file's own dates stand.
    own_dates = "date" in map(plain_name, sheet.headers) and not key.other_days
    return key.written or (known and not own_dates)


def with_keys(sheet: Sheet, keys: Sequence[Key], score: HeaderScore, findings: Findings) -> Sheet:
    """The sheet with a column of text for each key. A column that it already has must agree."""
    keys = [key for key in keys if _is_column(key, sheet, score)]
    if not keys:
        return sheet
    filled = np.zeros(len(sheet), dtype=bool)
    for column in sheet.columns:
        if not filled.all():
            filled |= is_given(column)
    names = [plain_name(header) for header in sheet.headers]
    headers = list(sheet.headers)
    columns = list(sheet.columns)
    for key in keys:
        # An empty row stays empty.
        column = pc.if_else(pa.array(filled), key.value, "")
        if plain_name(key.name) not in names:
            headers.append(key.name)
            columns.append(column)
            continue
        index = names.index(plain_name(key.name))
        typed = not is_text(sheet.columns[index])
        cells, codes = distinct(sheet.columns[index])
        differs = np.array([not _agrees(cell, key, typed) for cell in cells], dtype=bool)[codes] & filled
        sheet.report(findings, index, differs, f"this contradicts the path, which says {key.name} is {key.value!r}")
        if pa.types.is_integer(sheet.columns[index].type):
            # Only the path still has the zeros of 001.
            columns[index] = column
    return replace(sheet, headers=headers, columns=columns)
