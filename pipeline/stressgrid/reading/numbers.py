"""Numbers as people write them. The decimal mark is settled for a whole sheet, by evidence or by a setting."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import as_flags, as_text, distinct, is_text
from stressgrid.base.currency import HOME_CURRENCY, RAND
from stressgrid.base.errors import Findings
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.sheet import Sheet
from stressgrid_engine.arrays import Flags, Floats

# What "4.5%" means in a column: 4.5 in a percent, 0.045 in a fraction, and a mistake in the others.
Unit = Literal["plain", "whole", "percent", "fraction"]
NONE_MARKS = frozenset({"", "-", "--", "–", "\u2014"})
# Central banks write ND for "no data". Among names it is a name.
NO_NUMBER = NONE_MARKS | {"ND"}

_MANY_COLUMNS = 100
_SPACES = re.compile("[\\s'\u2019]")
_POINT_OR_THOUSANDS = r"^[-+]?[1-9]\d{0,2}\.\d{3}([eE].*)?$"
_BODY = {
    mark: re.compile(rf"([1-9]\d{{0,2}}([ {group}]\d{{3}})+|\d+|(?=\{mark}\d))(\{mark}\d*)?([eE][-+]?\d+)?")
    for mark, group in ((".", ","), (",", "."))
}


class Reading(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; NaN where it cannot be."""

    point: float
    comma: float
    percent: bool


@cache
def _dressed(home: str) -> re.Pattern[str]:
    """A number with its signs, brackets and currency. Dollars are let through, to be warned of by their column."""
    currency = "R|ZAR" if home == RAND else home
    return re.compile(
        rf"(\()? ?([-+])? ?(?:{currency}|\$|US\$)? ?(\()?([-+])? ?([\d.,][\d., ]*?(?:[eE][-+]?\d+)?) ?(%)? ?(\))?(-)?",
        re.ASCII,
    )


def read_number(text: str) -> Reading:
    match = _dressed(HOME_CURRENCY.get()).fullmatch(_SPACES.sub(" ", text).replace("−", "-").replace("–", "-"))
    if not match:
        return Reading(math.nan, math.nan, False)
    outer, sign, inner, late_sign, body, percent, closing, trailing = match.groups()
    signs = [mark for mark in (outer, sign, inner, late_sign, trailing) if mark]
    if len(signs) > 1 or bool(outer or inner) != bool(closing):
        return Reading(math.nan, math.nan, False)
    minus = "-" if signs and signs[0] != "+" else ""
    point, comma = (
        float(minus + re.sub(f"[ {group}]", "", body).replace(",", ".")) if _BODY[mark].fullmatch(body) else math.nan
        for mark, group in ((".", ","), (",", "."))
    )
    return Reading(point, comma, bool(percent))


def holds_words(sheet: Sheet, index: int, findings: Findings, blanks: frozenset[str] = NO_NUMBER) -> bool:
    """Whether a column among a wide table's figures is all remarks, in which case it is left out with a warning."""
    column = sheet.columns[index]
    if not is_text(column) or not len(column) or not math.isnan(read_number(column[0].as_py() or "").point):
        return False
    texts = set(distinct(column)[0]) - blanks
    words = bool(texts) and not any(text[0] in "#=" or np.isfinite(read_number(text)[:2]).any() for text in texts)
    if words:
        findings.warn(f"{sheet.file}: column {sheet.headers[index]!r} holds no numbers and is not used")
    return words


@dataclass(frozen=True)
class _Cells:
    """Both readings of each cell of a column."""

    point: Floats
    comma: Floats
    percent: Flags
    blank: Flags

    @property
    def ambiguous(self) -> Flags:
        return np.asarray(~np.isnan(self.point) & ~np.isnan(self.comma) & (self.point != self.comma))


def _has_point(column: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring(as_text(column), ".")).as_py())


def _plain(column: pa.Array, unit: Unit, blanks: frozenset[str]) -> Floats | None:
    """The fast path: a typed column, or text that is bare digits with a decimal point."""
    try:
        if pa.types.is_integer(column.type) or column.type == pa.float64():
            return np.array(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        # By way of text, a float32 or a decimal keeps the digits that were typed.
        numeric = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
        text = column.cast(pa.string()) if numeric else as_text(column)
        if unit == "whole" and not numeric and _has_point(text):
            return None
        blank = pc.is_in(text, pa.array(list(blanks)))
        values = pc.if_else(blank, None, text).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.array(values.to_numpy(zero_copy_only=False)) if numeric or not as_flags(pc.is_nan(values)).any() else None


def _all_plain(sheet: Sheet, units: Mapping[int, Unit], blanks: frozenset[str]) -> dict[int, Floats | None]:
    """The fast path for each column. Those of a wide table are tried together, which spares thousands of calls."""
    alike = [index for index, unit in units.items() if unit == "plain" and sheet.columns[index].type == pa.string()]
    together: dict[int, Floats] = {}
    if len(alike) >= _MANY_COLUMNS:
        values = _plain(pa.concat_arrays([sheet.columns[index] for index in alike]), "plain", blanks)
        if values is not None:
            together = dict(zip(alike, values.reshape(len(alike), len(sheet)), strict=True))
    return {
        index: together[index] if index in together else _plain(sheet.columns[index], unit, blanks)
        for index, unit in units.items()
    }


def _cells(sheet: Sheet, index: int, blanks: frozenset[str]) -> _Cells:
    texts, codes = distinct(sheet.columns[index])
    point, comma, percent = np.array([read_number(text) for text in texts]).reshape(-1, 3)[codes].T
    if index in sheet.stored:
        stored = sheet.stored[index]
        point, comma = (np.where(np.isnan(stored), reading, stored) for reading in (point, comma))
    return _Cells(point, comma, percent > 0, np.array([text in blanks for text in texts], dtype=bool)[codes])


def _evidence(columns: Mapping[int, _Cells]) -> set[str]:
    """The decimal marks shown by the cells that can be read in only one way."""
    marks = set()
    for cells in columns.values():
        if (np.isnan(cells.comma) & ~np.isnan(cells.point)).any():
            marks.add(".")
        if (np.isnan(cells.point) & ~np.isnan(cells.comma)).any():
            marks.add(",")
    return marks


def _note_points(columns: list[pa.Array], conventions: Conventions) -> None:
    """The evidence in columns that took the fast path, where a point is the only mark that there can be."""
    # The first cells nearly always settle it, and spare a search of the rest.
    for column in [*(column[:100] for column in columns[:10]), *columns]:
        text = as_text(column)
        pointed = text.filter(pc.match_substring(text, "."))
        if len(pointed):
            certain = not pc.all(pc.match_substring_regex(pointed, _POINT_OR_THOUSANDS)).as_py()
            conventions.note("decimal mark", ["."] if certain else [], relied_on=True)
            if certain:
                return


def _undecided(sheet: Sheet, index: int, cells: _Cells, unit: Unit, findings: Findings) -> Flags:
    """With no evidence in the sheet, which cells like 1,234 or 1.234 cannot be read with a decimal point."""
    grouped = cells.ambiguous & (np.abs(cells.point) > np.abs(cells.comma))
    if unit == "whole":
        return cells.ambiguous & ~grouped
    if sheet.delimiter == ";":
        return cells.ambiguous
    if sheet.delimiter != "," or unit != "plain":
        return grouped
    if grouped.any():
        example = sheet.columns[index][int(grouped.argmax())]
        findings.warn(
            f"{sheet.file}, column {sheet.headers[index]}: the comma in {example} was read as a thousands "
            'separator; set input.decimal = "," if it is a decimal mark'
        )
    return np.zeros(len(sheet), dtype=bool)


def _settled(sheet: Sheet, index: int, cells: _Cells, unit: Unit, marks: set[str], findings: Findings) -> Floats:
    values = cells.comma if marks == {","} else cells.point
    doubtful = np.zeros(len(sheet), dtype=bool)
    if not marks:
        doubtful = _undecided(sheet, index, cells, unit, findings)
    elif len(marks) == 2:
        doubtful = cells.ambiguous
        values = np.where(np.isnan(values), cells.comma, values)
    cause = 'this could have a decimal mark or a thousands separator; set input.decimal to "." or ","'
    sheet.report(findings, index, doubtful, cause)
    sheet.report(findings, index, np.isnan(values) & ~cells.blank, "this is not a number")
    values = np.where(doubtful, np.nan, values)
    if unit == "fraction":
        values[cells.percent] = [float(Decimal(repr(value)) / 100) for value in values[cells.percent].tolist()]
    elif unit != "percent":
        sheet.report(findings, index, cells.percent, "this column does not take a percentage")
        values[cells.percent] = np.nan
    return values


def read_numbers(
    sheet: Sheet,
    units: Mapping[int, Unit],
    decimal: str | None,
    findings: Findings,
    blanks: frozenset[str] = NO_NUMBER,
    conventions: Conventions | None = None,
) -> dict[int, Floats]:
    """The columns named in `units`, with NaN for a blank or for a cell that has been reported.

    `conventions` has what the rest of the file has shown, and takes in what this sheet shows.
    """
    conventions = conventions or Conventions()
    written = [index for index in units if is_text(sheet.columns[index])]
    comma_likely = decimal == "," or (
        decimal is None and (sheet.delimiter == ";" or "," in conventions.of("decimal mark"))
    )
    found = _all_plain(sheet, units, blanks)
    # The fast path takes a point for the decimal mark. If that is in doubt, all written columns are read both ways.
    in_doubt = any(values is None for values in found.values()) or (
        comma_likely and any(_has_point(sheet.columns[index]) for index in written)
    )
    cells = {
        index: _cells(sheet, index, blanks)
        for index, values in found.items()
        if values is None or (in_doubt and index in written)
    }
    read_fast = [sheet.columns[index] for index in written if index not in cells and units[index] != "whole"]
    _note_points(read_fast, conventions)
    evidence = _evidence(cells)
    marked = bool(evidence) or any(column.ambiguous.any() for column in cells.values())
    marks = {decimal} if decimal else set(conventions.note("decimal mark", evidence, relied_on=marked))
    if marked or "decimal mark" in conventions.relied_on:
        findings.reading(sheet.file).decimal_mark = "," if marks == {","} else "."
    if len(marks) == 2:
        findings.warn(
            f"{sheet.file}: both points and commas are used as decimal marks. Each number is read by its own mark, "
            "but the file may have been pasted together from two sources; check it, and write every number one way"
        )
    result = {index: values for index, values in found.items() if values is not None}
    result |= {index: _settled(sheet, index, column, units[index], marks, findings) for index, column in cells.items()}
    for index, values in result.items():
        sheet.report(findings, index, np.isinf(values), "this is not a finite number")
        values[np.isinf(values)] = np.nan
    return result
