"""The items that the clearing house gives itself, as a table of item, description and value."""

import math
import re

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, did_you_mean, some
from stressgrid.base.settings import Settings
from stressgrid.base.storage import PathLike
from stressgrid.commands.disclose.cells import Cell, Row
from stressgrid.commands.disclose.template import DATED, FILE_OF, KIND_OF, SIGNED
from stressgrid.reading.folder import named_sources
from stressgrid.reading.numbers import read_number
from stressgrid.reading.schema import MAX_AMOUNT, Column, Schema, plain_name
from stressgrid.reading.whole_table import read_whole
from stressgrid.results.summaries import Digests
from stressgrid_engine.money import to_cents

_SCHEMA = Schema(
    "given",
    (Column("item", "id", True, "reference"), Column("description", "label"), Column("value", "id", required=True)),
    dated=None,
)
_NOT_APPLICABLE = ("na", "notapplicable")
_DATE_IN_ANOTHER_FORM = re.compile(r"(?!\d{4}-\d\d-\d\d$)([\d/. -]+|\d{1,2}[ -]\w+[ -]\d{2,4})")


class _CellError(ValueError):
    """Its arguments are the column at fault and the cause."""


def _description(item: str, typed: str) -> str:
    """A file with one row needs none."""
    file = FILE_OF[item]
    known = [*file.descriptions, *file.optional]
    description = {plain_name(name): name for name in known}.get(plain_name(typed), typed)
    if not typed and len(file.descriptions) == 1:
        return file.descriptions[0]
    if file.takes(description):
        return description
    if known == [""]:
        raise _CellError("description", f"item {item} has only one value, so leave its description blank")
    numbered = ", or that with a number from 1" if file.lists_excesses else ""
    raise _CellError("description", f"the description of item {item} must be one of {some(known)}{numbered}")


def _value(item: str, typed: str, decimal: str | None) -> float | str:
    """Numbers and text share the column, so each cell is read alone, as its item's kind."""
    kind = KIND_OF[item]
    if item in DATED and _DATE_IN_ANOTHER_FORM.fullmatch(typed):
        raise _CellError("value", f"item {item} is a date, which must be filed as in 2026-03-02")
    if kind == "text" or plain_name(typed) in _NOT_APPLICABLE:
        return typed
    reading = read_number(typed)
    by_mark = {".": reading.point, ",": reading.comma}
    numbers = {number for mark, number in by_mark.items() if decimal in (None, mark) and math.isfinite(number)}
    if not numbers:
        raise _CellError("value", f"item {item} takes a number, or NA if it does not apply")
    if reading.percent != (kind == "percent"):
        cause = "is a percentage, so write it with its sign, as in 99.5%" if kind == "percent" else "is no percentage"
        raise _CellError("value", f"item {item} {cause}")
    least = -MAX_AMOUNT if item in SIGNED else 0
    most = 100 if kind == "percent" else MAX_AMOUNT
    numbers = {number for number in numbers if least <= number <= most and (kind != "count" or number.is_integer())}
    if not numbers:
        whole = "a whole number " if kind == "count" else ""
        raise _CellError("value", f"item {item} must be {whole}from {least:,.0f} to {most:,.0f}")
    if len(numbers) > 1:
        raise _CellError(
            "value", 'this could have a decimal mark or a thousands separator; set input.decimal to "." or ","'
        )
    [number] = numbers
    return int(to_cents(number)) if kind == "money" else number + 0


def _cell(item: str, description: str, value: str, decimal: str | None) -> Cell:
    item = item.replace("_", ".")
    if item not in FILE_OF:
        raise _CellError("item", f"the files that are written have no such item{did_you_mean(item, FILE_OF)}")
    row = Row(_description(item, description))
    return Cell(item, _value(item, value, decimal), "Given by the clearing house.", row, is_given=True)


def read_given(given: PathLike | pd.DataFrame, options: Settings, findings: Findings) -> tuple[list[Cell], Digests]:
    """Raises InputError with every row that cannot be used."""
    sources = named_sources(given, "given", options.storage)
    table = read_whole(sources, _SCHEMA, options.input, findings)
    if table is None:
        findings.raise_problems()
    assert table is not None
    if not len(table):
        findings.warn(f"{table.name} has no rows, so no item is given")
    cells: dict[tuple[str, Row], Cell] = {}
    for place, (item, description, value) in enumerate(zip(*(table[c.name] for c in _SCHEMA.columns), strict=True)):
        try:
            cell = _cell(item, description, value, options.input.decimal)
            if cells.setdefault((cell.item, cell.row), cell) is not cell:
                raise _CellError("item", "repeated: an earlier row has the same item and description")
        except _CellError as error:
            column, cause = error.args
            table.report(findings, column, np.array([place]), cause)
    findings.raise_problems()
    return list(cells.values()), {source.label: source.digest() for source in sources}
