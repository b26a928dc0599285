"""A history's header, which can take several rows, and its columns of dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stressgrid.base.arrow import as_text, is_given
from stressgrid.base.errors import Findings
from stressgrid.reading.dates import read_date
from stressgrid.reading.histories.words import DATES, is_field, names_a_date, words_of
from stressgrid.reading.numbers import NONE_MARKS, read_number
from stressgrid.reading.schema import plain_name
from stressgrid.reading.sheet import HEADER_SEARCH_ROWS, Sheet

MISSING = NONE_MARKS | {"N/A", "n/a", "NA", "na", "#N/A", "#N/A N/A", "null", "NULL", "NaN", "nan", "None", "ND", "."}
# What the first cell of a header's row calls the row.
_NAME_LABELS = ("ticker", "tickers", "symbol", "symbols", "security", "seriesid", "code", "ric")
_NOTE_LABELS = ("unit", "units", "currency", "multiplier", "unitmultiplier", "decimals", "scale", "frequency", "source")
_OTHER_EVENTS = {"expiry", "expiration", "maturity", "settlement", "delivery", "ex", "dividend", "payment", "update"}
# How pandas writes a column's name of two levels.
_TWO_LEVELS = re.compile(r"\('([^']*)', '([^']*)'\)")
_SAMPLE = 20

Row = list[str]


@dataclass(frozen=True)
class HeadedSheet:
    """The rows below the whole header. `owners` has each column's series where a row of the header gives it."""

    sheet: Sheet
    owners: Row


def is_number(text: str) -> bool:
    return not np.isnan(read_number(text)[:2]).all()


def header_score(cells: Sequence[str]) -> int:
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if not is_number(cell) and cell not in MISSING and not read_date(cell, "dmy")]
    if len(cells) < 2 or (len(words) < len(filled) and not names_a_date(cells[0])):
        return 0
    return len(words) + 10_000 * (len(filled) > 1 and any(map(names_a_date, cells)))


def _is_date(text: str) -> bool:
    return bool(read_date(text, "dmy") or read_date(text, "mdy"))


def sample(sheet: Sheet, index: int) -> list[str]:
    """Some of a column's filled cells, from all along it."""
    filled = np.flatnonzero(is_given(sheet.columns[index]))
    cells = as_text(sheet.columns[index].take(filled[:: len(filled) // _SAMPLE + 1])).to_pylist()
    return [cell for cell in cells if cell not in MISSING]


def holds_dates(sheet: Sheet, index: int) -> bool:
    """A number such as 45000 is a date only under a header that says so."""
    cells = sample(sheet, index)
    numbers_count = not {*DATES}.isdisjoint(words_of(sheet.headers[index])) or names_a_date(sheet.headers[index])
    dates = [cell for cell in cells if _is_date(cell) and (numbers_count or not is_number(cell))]
    return 2 * len(dates) > len(cells)


def main_date_column(sheet: Sheet) -> int:
    headers = [plain_name(header) for header in sheet.headers]
    named = [headers.index(name) for name in DATES if name in headers]
    if named:
        return next((index for index in named if holds_dates(sheet, index)), named[0])
    if any(map(_is_date, sample(sheet, 0))):
        return 0
    return next((index for index in range(len(headers)) if holds_dates(sheet, index)), 0)


def date_columns(sheet: Sheet) -> dict[int, int]:
    """For every column, the column that dates it. A file can have a date column for each series."""
    main = main_date_column(sheet)
    starts = [main]
    for index, header in enumerate(sheet.headers):
        words = set(words_of(header))
        named = not header or names_a_date(header) or not words.isdisjoint(("date", "dates", "datum"))
        apart = all(abs(index - start) > 1 for start in starts)
        if named and apart and words.isdisjoint(_OTHER_EVENTS) and holds_dates(sheet, index):
            starts.append(index)
    places = range(len(sheet.headers))
    if min(starts) > 0 and max(starts) == places[-1]:
        return {index: min(start for start in starts if start >= index) for index in places}
    return {index: max((start for start in starts if start <= index), default=min(starts)) for index in places}


def _rows_below(sheet: Sheet) -> list[Row]:
    """The rest of the header: rows before the first date that have no figures, or a label such as "Multiplier:"."""
    top = [as_text(column[:HEADER_SEARCH_ROWS]).to_pylist() for column in sheet.columns]
    rows = []
    for label, *cells in zip(*top, strict=True):
        labelled = label.endswith(":") or plain_name(label) in (*_NAME_LABELS, *_NOTE_LABELS)
        if _is_date(label) or (not labelled and any(map(is_number, cells))):
            break
        # In a long file, a series can be called RIC or UNIT.
        if any(map(is_number, cells)) and any(_is_date(cell) and not is_number(cell) for cell in cells):
            break
        rows.append([label, *cells])
    return rows


def _spread(row: Row) -> Row:
    """A name covers the blanks to its right, as it would in a merged cell."""
    names = row[:1]
    for cell in row[1:]:
        names.append(cell or names[-1])
    return names


def _is_field_row(row: Row, headers: Row) -> bool:
    cells = [cell for cell, header in zip(row[1:], headers[1:], strict=True) if cell or header]
    return any(map(is_field, cells)) and all(is_field(cell) or names_a_date(cell) for cell in cells)


def _owners(fields: Row, others: Sequence[Row]) -> Row:
    """The row that tells repeated fields apart, or that gives a ticker for every field."""
    places = [index for index, cell in enumerate(fields) if index and cell and not names_a_date(cell)]
    kinds = {fields[index] for index in places}
    best = [""] * len(fields)
    if not any(map(is_field, kinds)) and 2 * len(kinds) > len(places):
        return best
    best_score = (0, False)
    for row in others:
        label = plain_name(row[0])
        if label in _NOTE_LABELS or any(_is_date(cell) and not is_number(cell) for cell in row):
            continue
        names = _spread(row)
        pairs = len({(names[index], fields[index]) for index in places})
        tickers = label in ("ticker", "symbols") and all(row[index] for index in places)
        own_names = {row[index] for index in places if row[index] and not is_field(row[index])}
        one_each = len(own_names) == len(places) > 1 and label in ("", *_NAME_LABELS)
        score = (pairs, label in _NAME_LABELS)
        if (pairs > len(kinds) or tickers or one_each) and score > best_score:
            best = names
            best_score = score
    return best


def read_header(sheet: Sheet, findings: Findings) -> HeadedSheet:
    width = len(sheet.headers)
    below = _rows_below(sheet)
    findings.reading(sheet.file).leave_out("part of the header", len(below))
    if below:
        sheet = sheet.keep(np.arange(len(sheet)) >= len(below))
    above = [(row + [""] * width)[:width] for row in reversed(sheet.titles) if any(row)]
    headers = sheet.headers
    levels = [_TWO_LEVELS.fullmatch(header) for header in headers]
    if any(levels):
        below = [[match[2] if match else "" for match in levels]]
        headers = [match[1] if match else header for match, header in zip(levels, headers, strict=True)]
    others = [*below, *above]
    fields = next((row for row in [*below, *above[:1]] if _is_field_row(row, headers)), None)
    named_fields = sum(map(is_field, headers[1:]))
    if fields and (not named_fields or 2 * named_fields < sum(map(bool, headers[1:]))):
        owners = _spread(headers)
        headers = [
            header if names_a_date(header) else field or header for header, field in zip(headers, fields, strict=True)
        ]
    else:
        owners = _owners(headers, others)
        codes = next((row for row in others if plain_name(row[0]) in _NAME_LABELS and all(row)), None)
        if codes and not named_fields and not any(map(names_a_date, headers)):
            headers = codes
    return HeadedSheet(replace(sheet, headers=headers), owners)
