"""Price history files, wide or long, as dated series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stressgrid._errors import Findings, InputError, Problem, did_you_mean, refusal
from stressgrid._settings import Settings
from stressgrid.inputs.dates import Dates, read_date, read_dates
from stressgrid.inputs.numbers import NONE_MARKS, Unit, holds_words, read_number, read_numbers
from stressgrid.inputs.schema import plain_name
from stressgrid.inputs.sheet import Sheet, distinct, is_given
from stressgrid.inputs.sources import Source
from stressgrid_engine.arrays import Floats, Ints

VALUE_TRADED = " value traded"
_DATES = ("date", "dates", "observationdate", "tradedate", "datetime", "day", "time")
_NAMES = ("underlying", "alphacode", "ticker", "symbol", "contractid")
# In order of preference. A file with one of these holds one instrument, and its other columns are not prices.
_PRICES = ("adjclose", "close", "pxlast", "price", "closelast", "closingprice", "last", "settle", "value", "mtm")
_MISSING = NONE_MARKS | {"N/A", "n/a", "NA", "na", "#N/A", "#N/A N/A", "null", "NULL", "NaN", "nan", "None", "ND", "."}


@dataclass(frozen=True)
class Series:
    """In date order, with no gaps marked: a missing day is simply absent."""

    dates: Dates
    values: Floats


@dataclass(frozen=True)
class _Offer:
    """A column, or some rows of one, that can be a series. `name` is None if it is used only when chosen."""

    sheet: int
    column: int
    rows: Ints | None
    name: str | None
    called: tuple[str, ...]


def _header_score(cells: Sequence[str]) -> int:
    words = [
        cell
        for cell in cells
        if cell and np.isnan(read_number(cell)[:2]).all() and cell not in _MISSING and not read_date(cell, "dmy")
    ]
    if len(cells) < 2 or (len(words) < sum(map(bool, cells)) and plain_name(cells[0]) not in _DATES):
        return 0
    return len(words) + 10_000 * (sum(map(bool, cells)) > 1 and any(plain_name(cell) in _DATES for cell in cells))


def _find(sheet: Sheet, names: Iterable[str]) -> int | None:
    headers = [plain_name(header) for header in sheet.headers]
    return next((headers.index(name) for name in names if name in headers), None)


def _offers(sheet: Sheet, number: int, findings: Findings) -> list[_Offer]:
    date, names, price = _find(sheet, _DATES) or 0, _find(sheet, _NAMES), _find(sheet, _PRICES)
    traded, stem = _find(sheet, ["valuetraded"]), Path(sheet.file).stem
    if len(sheet.headers) < 2 or (names is not None and price is None):
        raise refusal(sheet.file, "a history needs a date column and a price column")
    for index in (index for index, header in enumerate(sheet.headers) if not header and index > date):
        sheet.report(findings, index, is_given(sheet.columns[index]), "this cell is under no header")
    if names is not None and price is not None:
        found, codes = distinct(sheet.columns[names])
        sheet.report(findings, names, np.array([not name for name in found], dtype=bool)[codes], "this cannot be blank")
        columns = [(price, ""), *([] if traded is None else [(traded, VALUE_TRADED)])]
        return [
            _Offer(number, column, np.flatnonzero(codes == code), name + suffix, (name + suffix,))
            for code, name in enumerate(found)
            for column, suffix in columns
        ]
    own = {price: stem, traded: stem + VALUE_TRADED}
    return [
        _Offer(
            number,
            index,
            None,
            header if price is None else own.get(index),
            (header, f"{sheet.file}:{header}", f"{stem}:{header}", *([stem, sheet.file] if index == price else [])),
        )
        for index, header in enumerate(sheet.headers)
        if header and index != date and (price is not None or not holds_words(sheet, index, findings, _MISSING))
    ]


def _named(offers: Sequence[_Offer], settings: Settings, findings: Findings) -> list[tuple[str, _Offer]]:
    """`history.columns` names what it chooses; the other price columns keep their own names."""
    chosen = []
    for name, wanted in settings.history.columns.items():
        matches = [offer for offer in offers if wanted in offer.called]
        key = f"history.columns.{name}"
        if not matches:
            cause = "no history has this column" + did_you_mean(
                wanted, (way for offer in offers for way in offer.called)
            )
            findings.problems.append(Problem("settings", None, key, wanted, cause))
        elif len({offer.sheet for offer in matches}) > 1:
            findings.problems.append(
                Problem("settings", None, key, wanted, 'several files have this column; write "FILE:COLUMN"')
            )
        else:
            chosen += [(name, offer) for offer in matches]
    used = {id(offer) for _, offer in chosen}
    replaced = {offer.sheet for _, offer in chosen if offer.name is None}
    return chosen + [
        (offer.name, offer)
        for offer in offers
        if offer.name
        and id(offer) not in used
        and offer.name not in settings.history.columns
        and offer.sheet not in replaced
    ]


def _dated(
    sheet: Sheet, columns: Iterable[int], settings: Settings, findings: Findings
) -> tuple[Dates, dict[int, Floats]]:
    units: dict[int, Unit] = dict.fromkeys(columns, "percent")
    numbers = read_numbers(sheet, units, settings.input.decimal, findings, _MISSING)
    date, priced = _find(sheet, _DATES) or 0, np.asarray(~np.isnan(list(numbers.values())).all(axis=0))
    # A row with no price says nothing, whatever else it holds: a footer, say.
    rows, dates = sheet.keep(priced), np.full(len(sheet), np.datetime64("NaT", "D"))
    dates[priced] = read_dates(rows, [date], settings.input.date_order, findings)[date]
    texts, codes = distinct(rows.columns[date])
    rows.report(
        findings, date, np.array([text in NONE_MARKS for text in texts], dtype=bool)[codes], "a price needs its date"
    )
    return dates, numbers


def _merged(name: str, parts: Sequence[tuple[Sheet, _Offer, Dates, Floats]], findings: Findings) -> Series:
    rows = [np.arange(len(sheet)) if offer.rows is None else offer.rows for sheet, offer, _, _ in parts]
    rows = [
        row[~np.isnat(dates[row]) & ~np.isnan(values[row])]
        for row, (_, _, dates, values) in zip(rows, parts, strict=True)
    ]
    dates = np.concatenate([part[2][row] for part, row in zip(parts, rows, strict=True)])
    values = np.concatenate([part[3][row] for part, row in zip(parts, rows, strict=True)])
    days, first = np.unique(dates, return_index=True)
    for (sheet, offer, own_dates, own_values), row in zip(parts, rows, strict=True):
        differs = np.zeros(len(sheet), dtype=bool)
        differs[row] = own_values[row] != values[first][np.searchsorted(days, own_dates[row])]
        sheet.report(
            findings,
            offer.column,
            differs,
            f"{name} has another price for this date; remove one, or tell them apart in history.columns",
        )
    if len(days) < len(dates):
        findings.warn(f"{name}: {len(dates) - len(days):,} prices are repeated and count once")
    return Series(days, values[first])


def read_series(sources: Sequence[Source], settings: Settings, findings: Findings) -> dict[str, Series]:
    sheets: list[Sheet] = []
    offers = []
    for source in sources:
        try:
            sheet = source.read(_header_score, settings.input, findings).without_empty_rows()
            offers += _offers(sheet, len(sheets), findings)
            sheets.append(sheet)
        except InputError as error:
            findings.problems += error.problems
    named = _named(offers, settings, findings)
    used = {
        number: {offer.column for _, offer in named if offer.sheet == number}
        for number in {offer.sheet for _, offer in named}
    }
    read = {number: _dated(sheets[number], columns, settings, findings) for number, columns in used.items()}
    parts: dict[str, list[tuple[Sheet, _Offer, Dates, Floats]]] = {}
    for name, offer in named:
        dates, numbers = read[offer.sheet]
        parts.setdefault(name, []).append((sheets[offer.sheet], offer, dates, numbers[offer.column]))
    return {name: _merged(name, found, findings) for name, found in parts.items()}
