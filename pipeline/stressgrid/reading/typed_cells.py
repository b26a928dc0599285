"""Reading a sheet by its schema: each cell takes the type of its column, or is reported."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import as_flags, as_text, distinct, is_given, is_text
from stressgrid.base.currency import HOME_CURRENCY, currency_name
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Input
from stressgrid.reading import sides, snapshots
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.dates import read_dates
from stressgrid.reading.footers import without_footer
from stressgrid.reading.headers import match_headers
from stressgrid.reading.numbers import NO_NUMBER, NONE_MARKS, Unit, holds_words, read_numbers
from stressgrid.reading.schema import Column, Schema, plain_name
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.table import TEXT_KINDS, Table
from stressgrid_engine.arrays import Flags, Floats, Ints


def _coded(cells: pa.Array) -> tuple[list[str], Ints]:
    """Texts, and each cell's place among them. A column that comes coded is not hashed again."""
    if not pa.types.is_dictionary(cells.type):
        return distinct(cells)
    texts = as_text(cells.dictionary).to_pylist()
    return [*texts, ""], cells.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()


def _text(sheet: Sheet, index: int, column: Column, findings: Findings) -> pa.Array:
    if column.kind == "id" and column.required:
        return sheet.columns[index]
    texts, codes = _coded(sheet.columns[index])
    texts = ["" if text in NONE_MARKS else text for text in texts]
    if column.kind == "choice":
        unknown = np.array([bool(text) and plain_name(text) not in column.choices for text in texts], dtype=bool)
        allowed = ", ".join(dict.fromkeys(column.choices.values()))
        sheet.report(findings, index, unknown[codes], f"this must be one of: {allowed}")
        texts = [column.choices.get(plain_name(text), "") for text in texts]
    return pa.array(texts, pa.string()).take(codes)


def _in_range(sheet: Sheet, index: int, column: Column, values: Floats, findings: Findings) -> Floats:
    too_large = "this is too large: figures from it could overflow"
    too_small = {0: "this cannot be negative", 1e-9: "this must be above 0"}.get(column.least)
    small = too_large if column.least <= -1e12 else too_small or f"this must be at least {column.least:g}"
    faults = {small: values < column.least}
    large = too_large if column.most >= 1e10 else f"this must be at most {column.most:g}"
    faults[large] = faults.get(large, False) | (values > column.most)
    if column.kind == "whole":
        faults["this must be a whole number"] = np.floor(values) < values
    for cause, faulty in faults.items():
        sheet.report(findings, index, faulty, cause)
        values[faulty] = np.nan
    return values


def _wide_columns(sheet: Sheet, schema: Schema, used: Sequence[int], findings: Findings) -> dict[str, int]:
    places: dict[str, int] = {}
    for index, header in enumerate(sheet.headers):
        name = header
        if schema.name == "risk_arrays":
            number = plain_name(header).removeprefix("scenario").removeprefix("riskarray").removeprefix("s")
            name = f"s{int(number)}" if number.isdecimal() else ""
        if name in places:
            findings.add(sheet.file, "this column is repeated", header)
        elif name and index not in used and not holds_words(sheet, index, findings):
            places[name] = index
    return places


def read_table(
    sheet: Sheet,
    schema: Schema,
    options: Input,
    findings: Findings,
    valuation_date: date | None = None,
    conventions: Conventions | None = None,
) -> Table:
    """With no valuation date, rows of every date are read. `conventions` is shared with the rest of the file."""
    conventions = conventions or Conventions()
    reading = findings.reading(sheet.file)
    filled = sheet.without_empty_rows()
    reading.leave_out("empty", len(sheet) - len(filled))
    sheet = filled

    places = match_headers(sheet, schema, options, findings)
    # Where one cell can be a whole record, a note cannot be told from one.
    if any(index > 0 and schema[name].required for name, index in places.items()):
        sheet = without_footer(sheet, findings)
    matched = list(places.values())
    if valuation_date is None:
        places.pop("as_of", None)
    used = dict(places)
    as_of = places.pop("as_of", None)
    if as_of is not None:
        sheet = snapshots.with_dates_encoded(sheet, as_of)
    dated = [index for name, index in used.items() if schema[name].kind == "date"]
    order = snapshots.date_order(sheet, dated, as_of, valuation_date, conventions)
    if options.date_order is None:
        # In a file that shows both orders, one is taken throughout so that the other's dates are refused.
        mixed = as_of is not None and len(conventions.of("date order")) > 1
        options = options.model_copy(update={"date_order": "dmy" if mixed else order})
    if as_of is not None and valuation_date is not None:
        sheet = snapshots.rows_of_the_day(sheet, as_of, schema, options, valuation_date, findings)

    wide = _wide_columns(sheet, schema, matched, findings) if schema.wide else {}
    table = _typed(sheet, schema, places=places, wide=wide, options=options, conventions=conventions, findings=findings)
    _record_columns(sheet, used, wide, findings)
    reading.rows_used += len(table)
    if not schema.sided:
        return table
    if "side" not in options.columns.get(schema.name, {}):
        sides.check_for_unnamed_side(sheet, table, used, findings)
    return sides.with_signed_quantity(table, conventions, findings)


def _record_columns(sheet: Sheet, places: Mapping[str, int], wide: Mapping[str, int], findings: Findings) -> None:
    reading = findings.reading(sheet.file)
    reading.columns_used |= {name: sheet.headers[index] for name, index in places.items()}
    if wide:
        # There can be thousands, so the first and the last stand for them.
        headers = [sheet.headers[index] for index in wide.values()]
        reading.columns_used[f"{len(wide):,} scenarios"] = f"{headers[0]} to {headers[-1]}"
    used = {*places.values(), *wide.values()}
    reading.columns_ignored += [header for index, header in enumerate(sheet.headers) if header and index not in used]


def _check_dollars(sheet: Sheet, units: Mapping[int, Unit], findings: Findings) -> None:
    for index, unit in units.items():
        if not is_text(sheet.columns[index]):
            continue
        column = sheet.columns[index]
        text = column if column.type == pa.string() else as_text(column)
        if not (np.frombuffer(text.buffers()[2] or b"", dtype=np.uint8) == ord("$")).any():
            continue
        dollars = as_flags(pc.match_substring(as_text(text), "$"))
        if unit != "plain":
            sheet.report(findings, index, dollars, "this column does not take an amount of money")
        elif dollars.any() and HOME_CURRENCY.get() != "USD":
            findings.warn(
                f"{sheet.file}, column {sheet.headers[index]}: figures with a $ sign were read as they stand, "
                f"and not converted to {currency_name()}. If they are dollars, they are out by the exchange "
                "rate; convert them first"
            )


def _typed(
    sheet: Sheet,
    schema: Schema,
    places: Mapping[str, int],
    wide: Mapping[str, int],
    options: Input,
    conventions: Conventions,
    findings: Findings,
) -> Table:
    kinds = {index: schema[name].kind for name, index in places.items()} | dict.fromkeys(wide.values(), "plain")
    units = {index: cast(Unit, kind) for index, kind in kinds.items() if kind not in (*TEXT_KINDS, "date")}
    numbers = read_numbers(sheet, units, options.decimal, findings, conventions=conventions)
    _check_dollars(sheet, units, findings)
    dated = [index for index, kind in kinds.items() if kind == "date"]
    dates = read_dates(sheet, dated, options.date_order, findings, options.time_zone)
    values: dict[str, Any] = {}
    faulty = {}
    for name, index in places.items():
        column = schema[name]
        if index in numbers:
            values[name] = _in_range(sheet, index, column, numbers[index], findings)
        else:
            values[name] = dates[index] if index in dates else _text(sheet, index, column, findings)
        empty = ~is_given(values[name]) if column.kind in TEXT_KINDS else np.isnan(values[name])
        faulty[name] = _reported(sheet, index, empty, column, findings)
    unread = {}
    for name, index in wide.items():
        column = Column(name, "plain")
        _in_range(sheet, index, column, numbers[index], findings)
        unread[name] = _reported(sheet, index, np.isnan(numbers[index]), column, findings)
    part = np.zeros(len(sheet), dtype=np.int32)
    columns = {name: numbers[index] for name, index in wide.items()}
    return Table(
        schema, files=[sheet.file], part=part, rows=sheet.rows, values=values, faulty=unread | faulty, wide=columns
    )


def _reported(sheet: Sheet, index: int, empty: Flags, column: Column, findings: Findings) -> Flags:
    """Of the cells that came out `empty`, those with a problem: they held something, or they had to."""
    if not empty.any():
        return empty
    texts, codes = distinct(sheet.columns[index].filter(empty))
    blank = empty.copy()
    blanks = NONE_MARKS if column.kind in (*TEXT_KINDS, "date") else NO_NUMBER
    blank[empty] = np.array([text in blanks for text in texts])[codes]
    if column.refuses_dash:
        dashed = empty.copy()
        dashed[empty] = np.array([text in blanks and text != "" for text in texts])[codes]
        sheet.report(findings, index, dashed, "this could mean nothing or unknown; write 0, or leave it blank")
    required = column.required and not column.takes_none
    if required:
        sheet.report(findings, index, blank, "this cannot be blank")
    return empty if required else empty & ~blank
