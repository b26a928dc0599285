"""The `summary` table of an export: the headline, the figures behind it, and the record of how it was made."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import pandas as pd

from stressgrid.report.layouts import headline, verdict_notes
from stressgrid.report.page import flattened
from stressgrid.results.column_kinds import title_of
from stressgrid.results.table_files import Formatted, as_date

_RECORD = ("valuation_date", "synthetic", "rule", "settings", "inputs", "versions")
# These say how the result was computed and stored, and hold none of its figures.
_HOUSEKEEPING = ("format_version", "timings", "grid", "rows", "digests", "readings")
# In words, a requirement is only the cover's.
_TITLES = {"verdict.requirement": "Verdict / The defaulters' loss"}
_DIGITS = r"(?:0|[1-9]\d{0,2}(?:,\d{3})*)"
_MONEY = re.compile(rf"(-?)[^\d.,-]{{1,4}}({_DIGITS}\.\d\d)")
_NUMBER = re.compile(rf"(-?{_DIGITS}(?:\.(\d+))?)(%?)")


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)


def _fact_cell(text: str) -> Formatted | str:
    """The number that a fact states. Rounded money, such as R446.5m, stays in words: its cents have their own row."""
    if money := _MONEY.fullmatch(text):
        return Formatted(float(money[1] + money[2].replace(",", "")), "#,##0.00")
    if number := _NUMBER.fullmatch(text):
        digits, decimals, percent = number.groups()
        pattern = "#,##0" + ("." + "0" * len(decimals) if decimals else "") + percent
        return Formatted(float(digits.replace(",", "") + ("e-2" if percent else "")), pattern)
    return text


def _typed(key: str, value: Any) -> float | date | Formatted | None:
    """A summary's value, if it is a number or a date."""
    if isinstance(value, str) and key.endswith("date"):
        return as_date(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    if abs(value) < 1000:
        return value
    return Formatted(value, "#,##0" if isinstance(value, int) else "#,##0.00")


def summary_table(summary: Mapping[str, Any], *, typed: bool) -> pd.DataFrame:
    """With `typed`, as for a workbook, a value that is a number or a date is held as one."""
    title, facts = headline(summary)
    # An account may be named 1001, and a scenario 2020-03-12.
    names = set(_texts(summary))
    dates = {value for key, value in flattened(summary) if key.endswith("date") and isinstance(value, str)}
    lines: list[tuple[str, Any]] = [("Result", title)]
    for fact in facts:
        cell: Any = fact.value
        if typed and cell in dates:
            cell = as_date(cell) or cell
        elif typed and cell not in names:
            cell = _fact_cell(cell)
        lines.append((fact.name, cell))
    lines += [("Note", note) for note in verdict_notes(summary)]
    lines += [("Warning", warning) for warning in summary.get("warnings", [])]
    figures = {key: value for key, value in summary.items() if key not in (*_RECORD, *_HOUSEKEEPING)}
    for key, value in flattened(figures):
        if (cell := _typed(key, value)) is not None:
            item = _TITLES.get(key) or " / ".join(map(title_of, key.split(".")))
            lines.append((item, cell if typed else value))
    for key, value in flattened({key: summary[key] for key in _RECORD if key in summary}):
        cell = _typed(key, value) if typed else None
        lines.append((key, str(value) if cell is None else cell))
    return pd.DataFrame(lines, columns=["item", "value"], dtype=object)
