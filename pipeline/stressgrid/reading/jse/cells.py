"""A report's cells, found by header and checked as they are read."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from stressgrid.base.arrow import cell_text
from stressgrid.base.errors import Findings, InputError, Problem, refusal
from stressgrid.reading.schema import plain_name

Cells = Sequence[Sequence[Any]]
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d{1,2})?")
_DATE = re.compile(r"\d{1,2}/\d{1,2}/\d{4}|\d{1,2}-[A-Za-z]{3}-\d{4}|\d{4}-\d\d-\d\d")
_DATE_FORMATS = ("%d/%m/%Y", "%d-%b-%Y", "%Y-%m-%d")
# As a spreadsheet in the United States writes a date, month first. The JSE pads both day and month.
_UNPADDED_DATE = re.compile(r"(\d/\d\d?|\d\d/\d)/\d{4}")
# The commodity report's mark for an open interest that is published elsewhere.
_NOT_PUBLISHED = "*"


def text_of(cell: Any) -> str:
    return " ".join(cell_text(cell).split())


def date_of(cell: Any) -> date | None:
    """A date cell, or text with the day first, as the JSE writes it."""
    if isinstance(cell, datetime):
        return cell.date()
    if isinstance(cell, date):
        return cell
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(text_of(cell), form).date()
    return None


def _titles(cells: Cells, header: int) -> str:
    return " ".join(text_of(cell) for row in cells[:header] for cell in row)


def title_date(file: str, cells: Cells, header: int) -> date:
    """The date in the rows above the header. A file's name is no evidence: files get renamed."""
    dates = {date_of(text) for text in _DATE.findall(_titles(cells, header))}
    found = dates.pop() if len(dates) == 1 else None
    if found is None:
        raise refusal(file, "the titles above the header must hold one date, day first, such as 31/01/2024")
    return found


def says_synthetic(cells: Cells, header: int) -> bool:
    return "synthetic" in _titles(cells, header).lower()


def find_columns(file: str, row: int, headers: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """The place of each wanted header, which must be there exactly once."""
    names = [plain_name(header) for header in headers]
    faults = [
        Problem(file, row, header, None, "the report must have this column once")
        for header in wanted
        if names.count(plain_name(header)) != 1
    ]
    if faults:
        raise InputError(faults)
    return {header: names.index(plain_name(header)) for header in wanted}


@dataclass(frozen=True)
class Row:
    """One row of a report. A faulty cell is reported, and reads as None."""

    file: str
    number: int
    cells: Sequence[Any]
    places: Mapping[str, int]
    findings: Findings

    @property
    def filled(self) -> int:
        return sum(bool(text_of(cell)) for cell in self.cells)

    def cell(self, column: str) -> Any:
        place = self.places[column]
        return self.cells[place] if place < len(self.cells) else None

    def text(self, column: str) -> str:
        return text_of(self.cell(column))

    def report(self, column: str, cause: str) -> None:
        self.findings.problems.append(Problem(self.file, self.number, column, self.text(column), cause))

    def figure(self, column: str) -> float | None:
        text = self.text(column)
        if _NUMBER.fullmatch(text):
            return float(text)
        if text:
            self.report(column, "this is not a number")
        return None

    def figure_unless_zero(self, column: str) -> float | None:
        """The reports write 0 for no strike, no volatility and no mark."""
        return self.figure(column) or None

    def expiry(self, column: str) -> date | None:
        found = date_of(self.cell(column))
        if found is None:
            self.report(column, "this is not an expiry date")
        elif _UNPADDED_DATE.fullmatch(self.text(column)) and found.day <= 12 and found.day != found.month:
            self.report(column, "day and month could be either way; write it as 2024-01-31, or download it again")
            return None
        return found

    def open_interest(self, column: str) -> int | None:
        text = self.text(column)
        if text == _NOT_PUBLISHED:
            return None
        if not text.isdecimal():
            self.report(column, f"this must be a whole number of contracts, or {_NOT_PUBLISHED}")
            return None
        return int(text)
