"""One sheet of a workbook as it is stored, whatever the workbook's format."""

import re
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any, Protocol

from stressgrid.base.arrow import cell_text

# Values by row and then by column, both counted from 0. Blanks take no room, however far they reach.
Cells = dict[int, dict[int, Any]]


@dataclass(frozen=True)
class MergedRange:
    rows: range
    columns: range


@dataclass
class Page:
    cells: Cells = field(default_factory=dict)
    merged: list[MergedRange] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)

    def put(self, row: int, column: int, value: Any, number_format: str) -> None:
        if value is not None and not (isinstance(value, str) and not cell_text(value)):
            self.cells.setdefault(row, {})[column] = _as_shown(value, number_format)


class Book(Protocol):
    titles: list[str]
    hidden_titles: set[str]
    epoch: date

    def page(self, title: str, rows: int | None = None) -> Page:
        """A sheet; with `rows`, only so many of its first rows need be read."""


class Shown(float):
    """A stored number whose format changes what it says: a percentage, or a number padded with zeros."""

    text: str


@lru_cache(maxsize=256)
def _without_literals(number_format: str) -> str:
    """A % that is quoted, escaped or given as a currency symbol is only a label: it does not scale the number."""
    return re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format)


def _as_shown(value: Any, number_format: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    style = _without_literals(number_format)
    if "%" in style:
        shown = Shown(Decimal(repr(value)) * 100)
        shown.text = f"{cell_text(float(shown))}%"
    elif len(style) > 1 and not style.strip("0") and float(value).is_integer():
        shown = Shown(value)
        shown.text = str(int(value)).zfill(len(style))
    else:
        return value
    return shown
