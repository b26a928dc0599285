"""Tables that hold several days: the valuation date's rows are used, and the others are counted."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import as_text, distinct
from stressgrid.base.errors import Findings
from stressgrid.base.readings import FileReading
from stressgrid.base.settings import Input
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.dates import read_date, read_dates
from stressgrid.reading.numbers import NONE_MARKS
from stressgrid.reading.schema import AS_OF, Schema, plain_name
from stressgrid.reading.sheet import Sheet

OTHER_DATES = "not of the valuation date"


def not_a_snapshot_remedy(table: str) -> str:
    return f'if its dates mean something else, set input.columns.{table}.as_of = ""'


def with_dates_encoded(sheet: Sheet, index: int) -> Sheet:
    """Each different date is then turned into text once, and not once for each row."""
    column = sheet.columns[index]
    if not pa.types.is_temporal(column.type):
        return sheet
    return replace(sheet, columns=[*sheet.columns[:index], column.dictionary_encode(), *sheet.columns[index + 1 :]])


def date_order(
    sheet: Sheet, indices: Iterable[int], as_of: int | None, valuation_date: date | None, conventions: Conventions
) -> str | None:
    """The order that the file's dates show, or failing that the only one under which it has the valuation date."""
    for index in indices:
        for text in distinct(sheet.columns[index])[0]:
            days = {order: read_date(text, order) for order in ("dmy", "mdy")}
            if days["dmy"] == days["mdy"]:
                continue
            possible = [order for order, day in days.items() if day]
            conventions.note("date order", possible if len(possible) == 1 else [], relied_on=True)
            fitting = [order for order in possible if index == as_of and days[order] == valuation_date]
            conventions.note("order that gives the valuation date", fitting, relied_on=len(possible) == 2)
    orders = conventions.of("date order") or conventions.of("order that gives the valuation date")
    return next(iter(orders)) if len(orders) == 1 else None


def _names_a_snapshot(header: str, schema: Schema, options: Input) -> bool:
    """Whether the header says that it dates a snapshot. A bare "Date" does not."""
    return "as_of" in options.columns.get(schema.name, {}) or AS_OF.ranks[plain_name(header)] > 0


def _meaning(sheet: Sheet, index: int, schema: Schema, options: Input) -> str | None:
    """Whether the dates are those of snapshots or of trades; None if they could be either."""
    header = sheet.headers[index]
    if not schema.sided or AS_OF.ranks.get(plain_name(header), 0) > 0:
        return "snapshot"
    return options.position_dates or ("snapshot" if _names_a_snapshot(header, schema, options) else None)


def rows_of_the_day(
    sheet: Sheet, index: int, schema: Schema, options: Input, valuation_date: date, findings: Findings
) -> Sheet:
    """The rows that count on the valuation date, by the dates in column `index`."""
    days = read_dates(sheet, [index], options.date_order, findings, options.time_zone)[index]
    today = np.datetime64(valuation_date)
    undated = np.isnat(days)
    if undated.any():
        texts, codes = distinct(sheet.columns[index])
        blank = np.array([text in NONE_MARKS for text in texts])[codes]
        sheet.report(findings, index, blank, "this cannot be blank: it says which day the row belongs to")
    other = (days != today) & ~undated
    meaning = _meaning(sheet, index, schema, options)
    if meaning == "trade":
        sheet.report(findings, index, days > today, f"this trade is after the valuation date, {valuation_date}")
        return sheet
    if meaning is None:
        cause = (
            f"this is not the valuation date, {valuation_date}, and could date a snapshot or a trade; set "
            'input.position_dates to "snapshot" to use only that day\'s rows, or to "trade" to add all rows'
        )
        sheet.report(findings, index, other, cause)
        return sheet
    findings.reading(sheet.file).leave_out(OTHER_DATES, int(other.sum()))
    return sheet.keep(~other) if other.any() else sheet


def all_of_the_day(sheet: Sheet, index: int, valuation_date: date) -> bool:
    texts = set(distinct(sheet.columns[index])[0]) - NONE_MARKS
    return all(any(read_date(text, order, sheet.epoch) == valuation_date for order in ("dmy", "mdy")) for text in texts)


def holds_snapshots(parts: Sequence[tuple[Sheet, Mapping[str, int]]], schema: Schema, options: Input) -> bool:
    """Whether a small table's dates are of snapshots, and not of something else such as each row's last change.

    `parts` are its dated sheets, each with the places of its columns.
    """
    if schema.sided:
        return True
    key = schema.key or [column.name for column in schema.columns if column.required]
    dates_of: dict[tuple[str, ...], set[str]] = {}
    for sheet, places in parts:
        named = _names_a_snapshot(sheet.headers[places["as_of"]], schema, options)
        if named and (schema.dated == "daily" or "as_of" in options.columns.get(schema.name, {})):
            return True
        keys = zip(*(as_text(sheet.columns[places[name]]).to_pylist() for name in key), strict=True)
        for row_key, day in zip(keys, as_text(sheet.columns[places["as_of"]]).to_pylist(), strict=True):
            if any(row_key):
                dates_of.setdefault(row_key, set()).add(day)
    if any(len(days) > 1 for days in dates_of.values()):
        return True
    return schema.dated == "daily" and len(set().union(*dates_of.values())) <= 1


def require_rows_of_the_day(
    label: str, schema: Schema, readings: Sequence[FileReading], valuation_date: date | None, findings: Findings
) -> bool:
    """Whether the table can be used: one that has only other days' rows cannot."""
    others = sum(reading.rows_left_out.get(OTHER_DATES, 0) for reading in readings)
    if not others or any(reading.rows_used for reading in readings):
        return True
    cause = f"there are no rows for the valuation date, {valuation_date}, and {others:,} for other dates"
    if schema.name == "trades":
        findings.warn(f"{label}: {cause}")
        return True
    findings.add(label, f"{cause}; {not_a_snapshot_remedy(schema.name)}")
    return False
