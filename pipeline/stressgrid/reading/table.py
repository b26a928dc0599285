"""A table: typed columns that remember where each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stressgrid.base.arrow import as_text, cell_text, distinct
from stressgrid.base.errors import MAX_LISTED, Findings, Problem, UnlistedRows
from stressgrid.reading.schema import Schema
from stressgrid_engine.arrays import Flags, Floats, Ints

TEXT_KINDS = ("id", "label", "choice")


@dataclass(frozen=True)
class Table:
    """Text is "" where blank, numbers NaN and dates NaT. A cell that has been reported reads as blank.

    Row `r` came from row `rows[r]` of `files[part[r]]`. `faulty` flags, by column, the cells that have been reported.
    `wide` holds the columns that the file names itself, such as one for each scenario.
    """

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
        if kind in TEXT_KINDS:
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
        elif self.schema[name].kind in TEXT_KINDS:
            cells = self.text(name).take(listed).to_pylist()
        else:
            cells = self[name][listed].tolist()
        for row, cell in zip(listed, cells, strict=True):
            findings.problems.append(
                Problem(self.files[self.part[row]], int(self.rows[row]), name, cell_text(cell), cause)
            )
        if len(rows) > MAX_LISTED:
            findings.problems.append(UnlistedRows.of(self.name, name, cause, count=len(rows) - MAX_LISTED))

    def frame(self) -> pd.DataFrame:
        """The columns that were given, under their own names."""
        columns = {
            name: pd.array(self[name], "Int64") if self.schema[name].kind == "whole" else self[name]
            for name in self.values
        }
        return pd.DataFrame(columns | self.wide)


def joined(parts: Sequence[Table]) -> Table:
    """The parts of one table, end to end."""
    if len(parts) == 1:
        return parts[0]
    schema = parts[0].schema
    names = dict.fromkeys(name for part in parts for name in part.values)
    values = {
        name: pa.concat_arrays([part.text(name) for part in parts])
        if schema[name].kind in TEXT_KINDS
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
    files = [each.name for each in parts]
    rows = np.concatenate([each.rows for each in parts])
    return Table(schema, files=files, part=part, rows=rows, values=values, faulty=faulty, wide=wide)


def check_key(table: Table, findings: Findings) -> None:
    key = [name for name in table.schema.key if table.has(name) or table.schema[name].kind != "label"]
    if key and len(table):
        columns = {
            name: distinct(table.text(name))[1] if table.schema[name].kind in TEXT_KINDS else table[name]
            for name in key
        }
        repeated = pd.DataFrame(columns).duplicated().to_numpy()
        table.report(findings, key[-1], repeated, f"repeated: an earlier row has the same {' and '.join(key)}")
