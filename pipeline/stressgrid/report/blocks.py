"""What a report is made of. The page and the terminal draw the same blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any, NamedTuple

import pandas as pd

from stressgrid.report.wording import amount, label, number, short_rands
from stressgrid.results.column_kinds import Kind, kind_of, title_of

Format = Callable[[Any], str]

FORMATS: dict[Kind, Format] = {
    Kind.MONEY: amount,
    Kind.COUNT: number,
    Kind.RATIO: amount,
    Kind.DATE: label,
    Kind.TEXT: label,
}
# The longest bar's share of its chart, in percent, which leaves room for a line at its end.
LONGEST_BAR_PCT = 96
_COLOURS = ("one", "two", "three", "four", "five", "six")


@dataclass(frozen=True)
class Rows:
    """A table of text. The `numeric` columns are aligned to the right.

    If it shows rows of a result's `table`, then `columns` has their names and `records` has each row whole.
    """

    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    caption: str = ""
    table: str | None = None
    columns: Sequence[str] = ()
    records: Sequence[Mapping[str, Any]] = ()


class Column(NamedTuple):
    """A column that needs more than its kind's format, such as a percent sign or six decimals."""

    header: str
    format: Format


# Each column to show, by its name, with its header.
Columns = dict[str, str | Column]


class Segment(NamedTuple):
    width_pct: float
    colour: str


class LegendEntry(NamedTuple):
    name: str
    colour: str


class Line(NamedTuple):
    """A line across the bars of a chart."""

    at: float
    label: str


@dataclass(frozen=True)
class Bar:
    label: str
    segments: list[Segment]
    value: str
    start_pct: float = 0


@dataclass(frozen=True)
class Bars:
    """Every width and position, the line's too, is a percentage of the chart's width."""

    bars: list[Bar]
    legend: list[LegendEntry] = field(default_factory=list)
    line: Line | None = None
    caption: str = ""


class Cell(NamedTuple):
    text: str
    shade: float  # from 0 to 1


class HeatRow(NamedTuple):
    name: str
    cells: list[Cell]


@dataclass(frozen=True)
class HeatMap:
    columns: list[str]
    rows: list[HeatRow]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """`narrow_source` is the same chart, drawn for a phone."""

    source: str
    caption: str
    narrow_source: str = ""


@dataclass(frozen=True)
class Notes:
    items: list[str]


Block = Rows | Bars | HeatMap | Picture | Notes


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    blocks: Sequence[Block]

    @property
    def tables(self) -> list[str]:
        return [block.table for block in self.blocks if isinstance(block, Rows) and block.table]


def largest_first(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    return frame.sort_values(column, ascending=False, kind="stable")


def rows(
    frame: pd.DataFrame, columns: Mapping[str, str | Column], *, table: str, most: int | None = 20, caption: str = ""
) -> Rows:
    """The first `most` rows of `frame`. Each column is formatted by the kind that it has in the result's `table`."""
    shown = frame if most is None else frame.head(most)
    headers = []
    numeric = []
    cells_by_column = []
    for name, column in columns.items():
        if isinstance(column, str):
            column = Column(column, FORMATS[kind_of(table, name)])
        headers.append(column.header)
        numeric.append(column.format is not label)
        cells_by_column.append([column.format(value) for value in shown[name].tolist()])
    if len(shown) < len(frame):
        caption = f"{caption} The first {most:,} of {len(frame):,} rows; the rest are in the tables.".strip()
    cells_by_row = [list(row) for row in zip(*cells_by_column, strict=True)]
    return Rows(
        headers=headers,
        rows=cells_by_row,
        numeric=numeric,
        caption=caption,
        table=table,
        columns=list(columns),
        records=shown.to_dict("records"),
    )


def whole_rows(frame: pd.DataFrame, table: str, most: int | None = 20) -> Rows:
    """Every column of `frame`, under its usual title."""
    return rows(frame, {name: title_of(name) for name in frame.columns}, table=table, most=most)


def named_figures(headers: list[str], lines: list[list[str]]) -> Rows:
    """A table whose first column names the figures in the others."""
    return Rows(headers=headers, rows=lines, numeric=[place > 0 for place in range(len(headers))])


def stacked(
    labels: Sequence[str], parts: Mapping[str, Sequence[float]], *, line: Line | None = None, caption: str = ""
) -> Bars:
    """A bar for each label, made of the named parts. The parts and the line's position are in rands."""
    amounts_by_bar = list(zip(*parts.values(), strict=True))
    longest = max([*map(sum, amounts_by_bar), line.at if line else 0])
    rands_per_pct = longest / LONGEST_BAR_PCT or 1
    legend = [LegendEntry(name, colour) for name, colour in zip(parts, cycle(_COLOURS))]
    bars = []
    for name, amounts in zip(labels, amounts_by_bar, strict=True):
        segments = [Segment(part / rands_per_pct, entry.colour) for part, entry in zip(amounts, legend, strict=True)]
        bars.append(Bar(label=str(name), segments=segments, value=short_rands(sum(amounts))))
    if line:
        line = Line(line.at / rands_per_pct, line.label)
    return Bars(bars=bars, legend=legend if len(legend) > 1 else [], line=line, caption=caption)
