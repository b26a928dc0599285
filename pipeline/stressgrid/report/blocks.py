"""What a report is made of. The page and the terminal draw the same blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from stressgrid.report import wording

Format = Callable[[Any], str]


@dataclass(frozen=True)
class Rows:
    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    caption: str = ""


@dataclass(frozen=True)
class Bar:
    """`segments` are a width and a colour each; widths and `start` are percent of the chart."""

    label: str
    segments: list[tuple[float, str]]
    value: str
    start: float = 0


@dataclass(frozen=True)
class Bars:
    bars: list[Bar]
    legend: list[tuple[str, str]] = field(default_factory=list)
    line: tuple[float, str] | None = None
    caption: str = ""


@dataclass(frozen=True)
class HeatMap:
    """Each cell is its text and a shade from 0 to 1."""

    columns: list[str]
    rows: list[tuple[str, list[tuple[str, float]]]]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str


@dataclass(frozen=True)
class Notes:
    items: list[str]


Block = Rows | Bars | HeatMap | Picture | Notes


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    blocks: Sequence[Block]


def rows(frame: pd.DataFrame, columns: Mapping[str, tuple[str, Format]], most: int = 20, caption: str = "") -> Rows:
    """The first rows of a table, with a header and a format for each column shown."""
    shown = frame.head(most)
    cells = [[form(value) for value in shown[name].tolist()] for name, (_, form) in columns.items()]
    if len(frame) > most:
        caption = f"{caption} The first {most:,} of {len(frame):,} rows; the rest are in the tables.".strip()
    numeric = [form is not wording.label for _, form in columns.values()]
    return Rows(
        [header for header, _ in columns.values()], [list(row) for row in zip(*cells, strict=True)], numeric, caption
    )


def stacked(
    labels: Sequence[str],
    parts: Mapping[str, Sequence[float]],
    line: tuple[float, str] | None = None,
    caption: str = "",
) -> Bars:
    """A bar for each label, made of the named parts, and perhaps a line at an amount."""
    amounts = list(zip(*parts.values(), strict=True))
    scale = max([*map(sum, amounts), line[0] if line else 0]) / 96 or 1
    colours = ["one", "two", "three"][: len(parts)]
    bars = [
        Bar(
            str(name),
            [(part / scale, colour) for part, colour in zip(row, colours, strict=True)],
            wording.short_rands(sum(row)),
        )
        for name, row in zip(labels, amounts, strict=True)
    ]
    legend = list(zip(parts, colours, strict=True)) if len(parts) > 1 else []
    return Bars(bars, legend, line and (line[0] / scale, line[1]), caption)
