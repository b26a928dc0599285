"""A sheet read by its schema: typed columns that remember where each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stressgrid._errors import MAX_LISTED, Findings, Problem
from stressgrid._settings import Input
from stressgrid.inputs.dates import read_dates
from stressgrid.inputs.headers import match_headers
from stressgrid.inputs.numbers import NONE_MARKS, Unit, holds_words, read_numbers
from stressgrid.inputs.schema import Column, Schema, plain_name
from stressgrid.inputs.sheet import Sheet, as_text, cell_text, distinct, is_given
from stressgrid_engine.arrays import Flags, Floats, Ints

_TEXT = ("id", "label", "choice")


@dataclass(frozen=True)
class Table:
    """Text is "" where blank, numbers NaN and dates NaT. A cell that has been reported reads as blank."""

    schema: Schema
    files: list[str]
    part: Ints
    rows: Ints
    values: dict[str, Any]
    faulty: dict[str, Flags] = field(default_factory=dict)
    wide: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def absent(cls, schema: Schema) -> "Table":
        return cls(schema, [], np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), {})

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def name(self) -> str:
        return self.files[0] if self.files else self.schema.name

    def has(self, name: str) -> bool:
        return name in self.values

    def text(self, name: str) -> pa.Array:
        return as_text(self.values[name]) if self.has(name) else pa.repeat("", len(self))

    def __getitem__(self, name: str) -> NDArray[Any]:
        kind = self.schema[name].kind
        if kind in _TEXT:
            return np.array(self.text(name).to_pylist(), dtype=object)
        blank = np.datetime64("NaT", "D") if kind == "date" else np.nan
        return np.asarray(self.values[name]) if self.has(name) else np.full(len(self), blank)

    def report(self, findings: Findings, name: str, places: Flags | Ints, cause: str) -> None:
        """Add a problem for each of the rows, unless that cell already has one."""
        rows = np.flatnonzero(places) if places.dtype == bool else np.unique(places)
        rows = rows[~self.faulty[name][rows]] if name in self.faulty else rows
        if not len(rows):
            return
        listed = rows[:MAX_LISTED]
        if name in self.wide:
            cells = self.wide[name][listed].tolist()
        else:
            cells = (
                self.text(name).take(listed).to_pylist()
                if self.schema[name].kind in _TEXT
                else self[name][listed].tolist()
            )
        for row, cell in zip(listed, cells, strict=True):
            findings.problems.append(
                Problem(self.files[self.part[row]], int(self.rows[row]), name, cell_text(cell), cause)
            )
        if len(rows) > MAX_LISTED:
            findings.add(self.name, f"{len(rows) - MAX_LISTED:,} more rows: {cause}", name)

    def frame(self) -> pd.DataFrame:
        """The columns that were given, under their own names."""
        columns = {
            name: pd.array(self[name], "Int64") if self.schema[name].kind == "whole" else self[name]
            for name in self.values
        }
        return pd.DataFrame(columns | self.wide)


def _text(sheet: Sheet, index: int, column: Column, findings: Findings) -> pa.Array:
    if column.kind == "id" and column.required:
        return sheet.columns[index]
    texts, codes = distinct(sheet.columns[index])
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


def read_table(sheet: Sheet, schema: Schema, options: Input, findings: Findings) -> Table:
    sheet = sheet.without_empty_rows()
    places = match_headers(sheet, schema, options, findings)
    wide = _wide_columns(sheet, schema, list(places.values()), findings) if schema.wide else {}
    kinds = {index: schema[name].kind for name, index in places.items()} | dict.fromkeys(wide.values(), "plain")
    units = {index: cast(Unit, kind) for index, kind in kinds.items() if kind not in (*_TEXT, "date")}
    numbers = read_numbers(sheet, units, options.decimal, findings)
    dates = read_dates(sheet, [index for index, kind in kinds.items() if kind == "date"], options.date_order, findings)
    values: dict[str, Any] = {}
    faulty = {}
    for name, index in places.items():
        column = schema[name]
        if index in numbers:
            values[name] = _in_range(sheet, index, column, numbers[index], findings)
        else:
            values[name] = dates[index] if index in dates else _text(sheet, index, column, findings)
        empty = ~is_given(values[name]) if column.kind in _TEXT else np.isnan(values[name])
        faulty[name] = _reported(sheet, index, empty, column.required and not column.takes_none, findings)
    for name, index in wide.items():
        _in_range(sheet, index, Column(name, "plain"), numbers[index], findings)
    unread = {name: _reported(sheet, index, np.isnan(numbers[index]), False, findings) for name, index in wide.items()}
    part = np.zeros(len(sheet), dtype=np.int32)
    columns = {name: numbers[index] for name, index in wide.items()}
    return Table(schema, [sheet.file], part, sheet.rows, values, unread | faulty, columns)


def _reported(sheet: Sheet, index: int, empty: Flags, required: bool, findings: Findings) -> Flags:
    """Of the cells that came out `empty`, those with a problem: they held something, or they had to."""
    if not empty.any():
        return empty
    texts, codes = distinct(sheet.columns[index].filter(empty))
    blank = empty.copy()
    blank[empty] = np.array([text in NONE_MARKS for text in texts])[codes]
    if required:
        sheet.report(findings, index, blank, "this cannot be blank")
    return empty if required else empty & ~blank


def joined(parts: Sequence[Table]) -> Table:
    """The parts of one table, end to end."""
    if len(parts) == 1:
        return parts[0]
    schema = parts[0].schema
    names = dict.fromkeys(name for part in parts for name in part.values)
    values = {
        name: pa.concat_arrays([part.text(name) for part in parts])
        if schema[name].kind in _TEXT
        else np.concatenate([part[name] for part in parts])
        for name in names
    }
    wide = {
        name: np.concatenate([part.wide.get(name, np.full(len(part), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.wide)
    }
    faulty = {
        name: np.concatenate([part.faulty.get(name, np.zeros(len(part), dtype=bool)) for part in parts])
        for name in (*values, *wide)
    }
    part = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return Table(schema, [p.name for p in parts], part, np.concatenate([p.rows for p in parts]), values, faulty, wide)


def check_key(table: Table, findings: Findings) -> None:
    key = table.schema.key
    if key and len(table):
        columns = {
            name: distinct(table.text(name))[1] if table.schema[name].kind in _TEXT else table[name] for name in key
        }
        repeated = pd.DataFrame(columns).duplicated().to_numpy()
        table.report(findings, key[-1], repeated, f"repeated: an earlier row has the same {' and '.join(key)}")
