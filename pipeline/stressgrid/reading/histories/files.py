"""Price history files, wide or long, as dated series."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import distinct, is_given
from stressgrid.base.errors import Findings, InputError, Problem, did_you_mean, refusal, some
from stressgrid.base.settings import History, Settings
from stressgrid.reading.dates import Dates, read_date, read_dates
from stressgrid.reading.histories.headers import MISSING, header_score, holds_dates, main_date_column, read_header
from stressgrid.reading.histories.layouts import VALUE_TRADED, Offer, find_offers
from stressgrid.reading.histories.products import as_contracts, product_sheets
from stressgrid.reading.histories.series import Series
from stressgrid.reading.histories.sheets import history_sheets
from stressgrid.reading.numbers import NONE_MARKS, Unit, read_numbers
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.sources import Frame, Source
from stressgrid_engine.arrays import Flags, Floats, Ints

__all__ = ["VALUE_TRADED", "Series", "read_series"]


class _Choice(NamedTuple):
    """A series' name, and an offer that it takes."""

    name: str
    offer: Offer


@dataclass(frozen=True)
class _Part:
    """The dated prices of one offer, and their places in its sheet."""

    offer: Offer
    rows: Ints
    dates: Dates
    values: Floats


def _chosen(offers: Sequence[Offer], options: History, findings: Findings) -> list[_Choice]:
    """`history.columns` names what it chooses; the other price columns keep their own names."""
    chosen = []
    for name, wanted in options.columns.items():
        matches = [offer for offer in offers if wanted in offer.called]
        key = f"history.columns.{name}"
        if not matches:
            ways = (way for offer in offers for way in offer.called)
            cause = "no history has this column" + did_you_mean(wanted, ways)
            findings.problems.append(Problem("settings", None, key, wanted, cause))
        elif len({id(offer.sheet) for offer in matches}) > 1:
            cause = 'several files have this column; write "FILE:COLUMN"'
            findings.problems.append(Problem("settings", None, key, wanted, cause))
        else:
            chosen += [_Choice(name, offer) for offer in matches]
    used = {choice.offer for choice in chosen}
    # To choose a series' Open, say, is to choose it in place of its Close.
    replaced = {(id(offer.sheet), offer.owner) for offer in used if offer.name is None}
    for offer in offers:
        if offer in used or (id(offer.sheet), offer.owner) in replaced:
            continue
        if offer.name and offer.name not in options.columns:
            chosen.append(_Choice(offer.name, offer))
        elif offer.doubt:
            remedy = "name it in history.columns if it is a series"
            findings.warn(f"{offer.sheet.file}: column {offer.header!r} {offer.doubt}; {remedy}")
    return chosen


def _blanked(sheet: Sheet, kept: dict[int, Flags]) -> Sheet:
    """The sheet with only some cells of the given columns, so that the others cannot be at fault."""
    columns = list(sheet.columns)
    stored = dict(sheet.stored)
    for index, keep in kept.items():
        if not keep.all():
            columns[index] = columns[index].take(pa.array(np.arange(len(sheet)), mask=~keep))
            if index in stored:
                stored[index] = np.where(keep, stored[index], np.nan)
    return replace(sheet, columns=columns, stored=stored)


def _parts(sheet: Sheet, offers: Sequence[Offer], settings: Settings, findings: Findings) -> dict[Offer, _Part]:
    rows = {offer: np.arange(len(sheet)) if offer.rows is None else offer.rows for offer in offers}
    wanted = {column: np.zeros(len(sheet), dtype=bool) for column in {offer.column for offer in offers}}
    for offer in offers:
        wanted[offer.column][rows[offer]] = True
    units: dict[int, Unit] = dict.fromkeys(sorted(wanted), "percent")
    numbers = read_numbers(_blanked(sheet, wanted), units, settings.input.decimal, findings, MISSING)
    # A row with no price says nothing, whatever else it holds: a footer, say.
    priced: dict[int, Flags] = {}
    for date, column in {(offer.date_column, offer.column) for offer in offers}:
        priced[date] = priced.get(date, False) | ~np.isnan(numbers[column])
    dates = read_dates(
        _blanked(sheet, priced), sorted(priced), settings.input.date_order, findings, settings.input.time_zone
    )
    for date, has_price in priced.items():
        texts, codes = distinct(sheet.columns[date])
        blank = np.array([text in NONE_MARKS for text in texts], dtype=bool)[codes]
        sheet.report(findings, date, blank & has_price, "a price needs its date")
    parts = {}
    for offer, places in rows.items():
        days = dates[offer.date_column][places]
        values = numbers[offer.column][places]
        known = ~np.isnat(days) & ~np.isnan(values)
        if offer.column in sheet.unused:
            known &= ~sheet.unused[offer.column][places]
        parts[offer] = _Part(offer, places[known], days[known], values[known])
    return parts


def _remedy(parts: Sequence[_Part]) -> str:
    if len(parts) == 1:
        return "set history.series_column to the column that names each series"
    ways = [f'"{part.offer.sheet.file}:column {part.offer.column + 1}"' for part in parts if part.offer.rows is None]
    return "tell them apart in history.columns" + (f", as {some(ways, 3)}" if ways else "")


def _merged(name: str, parts: Sequence[_Part], findings: Findings) -> Series:
    dates = np.concatenate([part.dates for part in parts])
    days, first = np.unique(dates, return_index=True)
    values = np.concatenate([part.values for part in parts])[first]
    if len(days) < len(dates):
        cause = f"{name} has another price for this date; remove one, or {_remedy(parts)}"
        for part in parts:
            differs = np.zeros(len(part.offer.sheet), dtype=bool)
            differs[part.rows] = part.values != values[np.searchsorted(days, part.dates)]
            part.offer.sheet.report(findings, part.offer.column, differs, cause)
    return Series(days, values)


def _record(sheet: Sheet, choices: Sequence[_Choice], parts: Collection[_Part], findings: Findings) -> None:
    reading = findings.reading(sheet.file)
    labels = [header or f"column {index + 1}" for index, header in enumerate(sheet.headers)]
    date_columns = {choice.offer.date_column for choice in choices}
    used = set(date_columns)
    for name, offer in choices:
        if len(date_columns) == 1:
            reading.columns_used["date"] = labels[offer.date_column]
        else:
            reading.columns_used[f"date of {name}"] = f"column {offer.date_column + 1}"
        if offer.series_column is None:
            reading.columns_used[name] = offer.header
        else:
            reading.columns_used["underlying"] = labels[offer.series_column]
            reading.columns_used["value traded" if name.endswith(VALUE_TRADED) else "price"] = offer.header
            used.add(offer.series_column)
        used.add(offer.column)
    ignored = [
        label
        for index, label in enumerate(labels)
        if index not in used and (sheet.headers[index] or is_given(sheet.columns[index]).any())
    ]
    reading.columns_ignored = list(dict.fromkeys([*reading.columns_ignored, *ignored]))
    has_price = np.zeros(len(sheet), dtype=bool)
    for part in parts:
        has_price[part.rows] = True
    reading.rows_used = int(has_price.sum())
    outside = np.zeros(len(sheet), dtype=bool)
    for date in date_columns & sheet.unused.keys():
        outside |= sheet.unused[date] & ~has_price
    reading.leave_out("before history.start or after history.end", int(outside.sum()))
    reading.leave_out("no price of a series in use", int((~has_price & ~outside).sum()))


def _read(
    sheets: Sequence[Sheet], choices: Sequence[_Choice], settings: Settings, findings: Findings
) -> dict[str, Series]:
    parts: dict[Offer, _Part] = {}
    for sheet in sheets:
        own = [choice for choice in choices if choice.offer.sheet is sheet]
        found = _parts(sheet, [choice.offer for choice in own], settings, findings) if own else {}
        _record(sheet, own, found.values(), findings)
        parts |= found
    by_name: dict[str, list[_Part]] = {}
    for name, offer in choices:
        by_name.setdefault(name, []).append(parts[offer])
    series = {name: _merged(name, found, findings) for name, found in by_name.items()}
    repeats = {name: sum(len(part.dates) for part in by_name[name]) - len(series[name].dates) for name in series}
    if repeated := [name for name, count in repeats.items() if count]:
        findings.warn(f"{some(repeated)}: {sum(repeats.values()):,} prices are repeated and count once")
    if empty := [name for name, found in series.items() if not len(found.dates) and not name.endswith(VALUE_TRADED)]:
        period = " from history.start to history.end" if settings.history.start or settings.history.end else ""
        findings.warn(
            f"these series have no prices{period}: {some(empty)}. No move is taken from them; add their prices, or "
            "leave them out"
        )
    return series


def _with_date_index(source: Source) -> Source:
    """An unnamed index of dates, or of dates as text, is given a name so that it is read."""
    if not isinstance(source, Frame) or not source.rows:
        return source
    index = source.frame.index
    if any(index.names) or index.dtype.kind != "O" or isinstance(index, pd.MultiIndex):
        return source
    is_date = any(read_date(str(index[0]), order) for order in ("dmy", "mdy"))
    return replace(source, frame=source.frame.rename_axis("date")) if is_date else source


def _offers(sheet: Sheet, settings: Settings, asked: Collection[str], findings: Findings) -> tuple[Sheet, list[Offer]]:
    if len(sheet.headers) < 2:
        raise refusal(sheet.file, "a history needs a date column and a price column")
    headed = read_header(sheet.without_empty_rows(), findings)
    sheet, offers = find_offers(headed, settings, asked, findings)
    if not any(offer.name for offer in offers) and not settings.history.columns:
        found = some([repr(header) for header in sheet.headers if header])
        findings.add(sheet.file, f"no prices were found among {found}; set history.price_column to the one to use")
    return sheet, offers


def _tried_alone(source: Source, settings: Settings, asked: Collection[str]) -> dict[str, Series] | None:
    """A sheet's series. None if there is no column of dates."""
    unheard = Findings()
    sheet = source.read(header_score, settings.input, unheard)
    if len(sheet.headers) < 2 or not holds_dates(sheet, main_date_column(sheet)):
        return None
    sheet, offers = _offers(sheet, settings, asked, unheard)
    series = _read([sheet], [_Choice(offer.name, offer) for offer in offers if offer.name], settings, unheard)
    # A sheet of prices that is faulty, or all outside the period, is still one: reading it says what is wrong.
    return {name: found for name, found in series.items() if len(found.dates) or unheard.problems or sheet.unused}


def read_series(
    sources: Sequence[Source], settings: Settings, findings: Findings, wanted: Collection[str] | None = None
) -> dict[str, Series]:
    """Given the `wanted` underlyings, a fault in a series that neither they nor the settings need is a warning."""
    options = settings.history
    needed = {*(wanted or ()), *options.proxies.values(), *options.volatility.values(), *options.value_traded.values()}
    asked = {*needed, *options.proxies, *options.yields, *options.absolute}
    tried_alone = partial(_tried_alone, settings=settings, asked=asked)
    sheets = []
    offers = []
    unread = dict(options.products)
    for source in sources:
        try:
            products = product_sheets(source, options.products)
            parts: list[tuple[str, Source]] = list(products.items())
            parts = parts or [("", part) for part in history_sheets(source, options.sheet, tried_alone, findings)]
            for product, part in parts:
                unread.pop(product, None)
                cells = _with_date_index(part).read(header_score, settings.input, findings)
                sheet, found = _offers(cells, settings, asked, findings)
                sheets.append(sheet)
                offers += as_contracts(product, found) if product else found
        except InputError as error:
            findings.problems += error.problems
    for product, title in unread.items():
        cause = "no history has this sheet"
        findings.problems.append(Problem("settings", None, f"history.products.{product}", title, cause))
    choices = _chosen(offers, options, findings)
    # An underlying's contracts are needed with it.
    needed |= {name for name, _ in choices if re.sub(r"-\d{4}(-\d\d){1,2}$", "", name) in needed}
    essential = [
        choice for choice in choices if choice.name in needed or choice.name.removesuffix(VALUE_TRADED) in needed
    ]
    if wanted is not None and 0 < len(essential) < len(choices):
        trial = Findings()
        _read(sheets, choices, settings, trial)
        if trial.problems:
            spare = list(dict.fromkeys(name for name, _ in choices if name.removesuffix(VALUE_TRADED) not in needed))
            findings.warn(f"series that are not needed ({some(spare)}) are left out because of: {trial.problems[0]}")
            choices = essential
    return _read(sheets, choices, settings, findings)
