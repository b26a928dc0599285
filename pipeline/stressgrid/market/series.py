"""Several days taken together."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from stressgrid.base.errors import Findings, InputError, refusal, some
from stressgrid.base.storage import locate
from stressgrid.market.day import DayFiles, DayLike, find_day
from stressgrid.reading.dates import Dates
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid_engine.calendar import Calendar

_MARKS = ("settings.toml", "summary.json")


def each_folder(given: Any, endpoint_url: str | None) -> list[Any]:
    """One or several days or runs. A folder that only holds such folders stands for them."""
    found = []
    for one in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        inside = []
        if isinstance(one, str | os.PathLike):
            folder = locate(one, endpoint_url)
            entries = folder.entries()
            if not any(entry.name in _MARKS for entry in entries):
                children = [
                    folder / entry.name for entry in entries if entry.is_folder and not entry.name.startswith(".")
                ]
                inside = [str(child) for child in children if any((child / mark).entry() for mark in _MARKS)]
        found += inside or [one]
    return found


@contextmanager
def labelled(files: DayFiles, findings: Findings) -> Iterator[None]:
    """Say which day a problem or a warning is from, and keep its warnings in `findings`."""
    try:
        yield
    except InputError as error:
        raise InputError(
            [replace(problem, file=f"{files.name}/{problem.file}") for problem in error.problems]
        ) from None
    carry_warnings(files.name, [*files.settings.caveats, *files.findings.warnings], findings)


def carry_warnings(source: str, warnings: Sequence[str], findings: Findings) -> None:
    """Keep each warning once, under the name of the first day or run to give it."""
    for warning in warnings:
        if not any(seen.endswith(f": {warning}") for seen in findings.warnings):
            findings.warn(f"{source}: {warning}")


def find_days(days: DayLike | Sequence[DayLike], config: Configs, settings: Mapping[str, Any] | None) -> list[DayFiles]:
    """In date order."""
    series = [
        find_day(day, config, settings)
        for day in each_folder(days, read_settings(config, settings).storage.endpoint_url)
    ]
    if not series:
        raise refusal("days", "give at least one")
    for files in series if len(series) > 1 else []:
        with labelled(files, Findings()):
            files.findings.raise_problems()
    return sorted(series, key=lambda files: files.settings.valuation_date or date.min)


def series_calendar(series: Sequence[DayFiles]) -> Calendar:
    """A holiday that any of the days adds is one for them all."""
    return Calendar.south_african(day for files in series for day in files.settings.holidays)


def series_dates(named: Sequence[tuple[str, date | None]], calendar: Calendar, findings: Findings) -> Dates:
    """Refuses two for one date, and reports gaps. `named` is in date order."""
    gaps = []
    for (first_name, first), (name, day) in pairwise(named):
        if first == day:
            findings.add(name, f"this and {first_name} are both for {day}; keep one")
        elif first and day and calendar.next_business_day(first) < day:
            gaps.append(f"{first} to {day}")
    findings.raise_problems()
    if gaps:
        findings.warn(f"there are gaps in the business days, which are not filled: {some(gaps)}")
    return np.array([day for _, day in named], dtype="datetime64[D]")
