"""Several days taken together."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from stressgrid.base.currency import one_currency
from stressgrid.base.errors import Findings, InputError, RunError, refusal, some
from stressgrid.base.settings import Settings, Storage
from stressgrid.base.storage import Location, locate
from stressgrid.market.day import DayFiles, DayLike, find_day
from stressgrid.market.method import made_with
from stressgrid.reading.dates import Dates
from stressgrid.reading.schema import plain_name
from stressgrid.reading.settings_files import Configs, overrides, read_settings, resolve
from stressgrid_engine.calendar import Calendar

_MARKS = ("settings.toml", "summary.json")


def date_in(name: str) -> date | None:
    """The date in a name such as 2026-03-02 or day-20260302."""
    found = re.search(r"(?<!\d)20\d\d-?\d\d-?\d\d(?!\d)", name)
    try:
        return date.fromisoformat(found[0]) if found else None
    except ValueError:
        return None


def is_a_day(folder: Location) -> bool:
    """Whether the folder has any of the things that every day needs."""
    names = [entry.name.lower() for entry in folder.entries()]
    tables = {plain_name(name.split(".")[0]) for name in names}
    return "settings.toml" in names or bool(tables & {"instruments", "positions"})


def folder_of_days(given: DayLike, config: Configs, settings: Mapping[str, Any] | None) -> Location | None:
    """The folder, if it is no day itself and holds at least one."""
    if isinstance(given, Mapping):
        return None
    folder = locate(given, resolve(overrides(config, settings, Findings()), Findings()).storage)
    if is_a_day(folder):
        return None
    inside = [folder / entry.name for entry in folder.entries() if entry.is_folder and not entry.name.startswith(".")]
    return folder if any(map(_may_be_a_day, inside)) else None


def _may_be_a_day(folder: Location) -> bool:
    try:
        return is_a_day(folder)
    except RunError:
        # A folder that cannot be listed fails as a day, and does not stop the others.
        return True


def day_folders(folder: Location, runs: Location | None, findings: Findings) -> list[Location]:
    """The subfolders that are meant as days, sound or not. Any other, and any dated file, gets a warning."""
    found = []
    for entry in folder.entries():
        child = folder / entry.name
        if entry.name.startswith(".") or child == runs:
            continue
        if entry.is_folder and (date_in(entry.name) or _may_be_a_day(child)):
            found.append(child)
        elif entry.is_folder or date_in(entry.name):
            findings.warn(f"{entry.name} is not run: a day is a folder with a settings.toml and its tables")
    return found


def each_folder(given: Any, storage: Storage) -> list[Any]:
    """One or several days or runs. A folder that only holds such folders stands for them."""
    found = []
    for one in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        inside = []
        if isinstance(one, str | os.PathLike):
            folder = locate(one, storage)
            entries = folder.entries()
            if not any(entry.name in _MARKS for entry in entries):
                children = [
                    folder / entry.name for entry in entries if entry.is_folder and not entry.name.startswith(".")
                ]
                inside = [
                    str(child)
                    for child in children
                    # A dated folder that is neither a day nor a finished run is kept, to be refused by name.
                    if date_in(child.name) or any((child / mark).entry() for mark in _MARKS)
                ]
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
    series = [find_day(day, config, settings) for day in each_folder(days, read_settings(config, settings).storage)]
    if not series:
        raise refusal("days", "give at least one")
    for files in series if len(series) > 1 else []:
        with labelled(files, Findings()):
            files.findings.raise_problems()
    one_currency((files.name, files.settings.currency) for files in series)
    return sorted(series, key=lambda files: files.settings.valuation_date or date.min)


def series_calendar(series: Sequence[DayFiles]) -> Calendar:
    """A holiday that any of the days adds is one for them all. The country is the last day's."""
    country = (series[-1].settings if series else Settings()).holiday_country
    return Calendar.of_country(country, (day for files in series for day in files.settings.holidays))


def runs_calendar(recorded: Sequence[Mapping[str, Any]], given: Settings) -> Calendar:
    """As `series_calendar`, from the `recorded` settings of stored runs, with the holidays that are `given` too."""
    latest = max(recorded, key=lambda settings: settings["valuation_date"], default={})
    added = {date.fromisoformat(day) for settings in recorded for day in settings.get("holidays", [])}
    return Calendar.of_country(made_with(latest)["holiday_country"], {*given.holidays, *added})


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
        findings.warn(
            f"there are gaps in the business days, which are not filled: {some(gaps)}. A missing day may have been "
            "the worst; add those days, or list them in the holidays setting if the market was closed"
        )
    return np.array([day for _, day in named], dtype="datetime64[D]")
