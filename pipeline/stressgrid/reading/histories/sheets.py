"""Which sheets of a workbook are a history."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from stressgrid.base.errors import Findings, InputError, refusal, some
from stressgrid.reading.histories.series import Series
from stressgrid.reading.sources import File, Source
from stressgrid.reading.workbooks.workbook import sheet_names

# The series with prices that a sheet gives when it is read alone; None if it has no column of dates.
Trial = Callable[[File], Mapping[str, Series] | None]


def _disagree(first: Mapping[str, Series], second: Mapping[str, Series]) -> bool:
    for name in first.keys() & second.keys():
        _, here, there = np.intersect1d(first[name].dates, second[name].dates, return_indices=True)
        if (first[name].values[here] != second[name].values[there]).any():
            return True
    return False


def _named_sheet(file: File, titles: list[str], wanted: str, findings: Findings) -> File:
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return replace(file, title=title)
    cause = f"history.sheet is {wanted!r}, but this workbook has only {some([repr(title) for title in titles])}"
    if len(titles) > 1:
        raise refusal(file.label, cause)
    findings.warn(f"{file.label}: {cause}, which is read")
    return file


def history_sheets(source: Source, wanted: str | None, trial: Trial, findings: Findings) -> list[Source]:
    """The `wanted` sheet, or else every sheet of prices.

    If two give a series different values on one date, the workbook is left whole, for its best sheet to be chosen.
    """
    if not isinstance(source, File) or source.format != "xlsx" or source.title:
        return [source]
    titles = sheet_names(source.label, source.content())
    if wanted:
        return [_named_sheet(source, titles, wanted, findings)]
    if len(titles) == 1:
        return [source]
    sheets = {title: replace(source, label=f"{source.label}[{title}]", title=title) for title in titles}
    priced = {}
    passed_over = []
    for title, sheet in sheets.items():
        try:
            series = trial(sheet)
        except InputError:
            series = {}
        if series:
            priced[title] = series
        elif series is not None:
            passed_over.append(repr(title))
    if len(priced) < 2 or any(_disagree(*pair) for pair in combinations(priced.values(), 2)):
        return [source]
    if passed_over:
        findings.warn(
            f"{source.label}: no prices could be read from {some(passed_over)}; name one in history.sheet to see why"
        )
    findings.reading(source.label).sheets_ignored = [title for title in titles if title not in priced]
    return [sheets[title] for title in priced]
