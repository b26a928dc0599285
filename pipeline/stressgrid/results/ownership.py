"""The one rule for a result's folder: touch only what a record shows that stressgrid wrote, and never an input."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from stressgrid.base.errors import InputError, refusal
from stressgrid.base.settings import Storage
from stressgrid.base.storage import Local, Location, locate
from stressgrid.reading.schema import DAY_TABLES, plain_name
from stressgrid.results.own_files import is_link
from stressgrid.results.record import SUMMARY, Summary, read_summary, wrote
from stressgrid.results.result import DRAFT, PREVIOUS, Result

PLAN = "plan.json"
_DRAFT_NAME = re.compile(r"[0-9a-f]{32}")
# What a write leaves behind if its process is killed.
_TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.tmp")
_TABLE_NAMES = {plain_name(name) for name in DAY_TABLES}


def not_ours(file: Location) -> InputError:
    return refusal(file, "no run wrote this, or it has changed since; move it away or choose another folder")


def files_under(folder: Location, names: Iterable[str]) -> Iterator[str]:
    """The path from `folder` of each file that is, or is inside, one of `names`. Links are not followed."""
    for name in names:
        if is_link(folder / name):
            yield name
        elif entry := (folder / name).entry():
            if entry.is_folder:
                yield from files_under(folder, [f"{name}/{child.name}" for child in (folder / name).entries()])
            else:
                yield name


def is_ours(folder: Location, path: str, records: Sequence[Summary]) -> bool:
    file = folder / path
    if is_link(file):
        return False
    return bool(_TEMPORARY.fullmatch(file.name)) or any(wrote(record, folder, path) for record in records)


def require_ours(folder: Location, names: Iterable[str], records: Sequence[Summary]) -> None:
    for path in files_under(folder, names):
        if not is_ours(folder, path, records):
            raise not_ours(folder / path)


def _drafts(out: Location) -> list[Location]:
    entries = (out / DRAFT).entries()
    return [out / DRAFT / entry.name for entry in entries if entry.is_folder and _DRAFT_NAME.fullmatch(entry.name)]


def draft_records(out: Location) -> list[Summary]:
    """The summaries of drafts that were being put in place when their command stopped."""
    records = []
    for draft in _drafts(out):
        with suppress(InputError):
            if record := read_summary(draft):
                records.append(record)
    return records


def interrupted_records(out: Location) -> list[Summary]:
    """The summaries of what a swap that was cut short left behind: the earlier result, and then the drafts."""
    earlier = read_summary(out / PREVIOUS)
    drafts = draft_records(out)
    return [earlier, *drafts] if earlier else drafts


def _names_a_draft(plan: Location) -> bool:
    try:
        return bool(_DRAFT_NAME.fullmatch(json.loads(plan.read())["draft"]))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return False


def require_working_folders_ours(out: Location) -> None:
    """Refuse a `.partial` or a `.previous` that is somebody else's."""
    partial = out / DRAFT
    previous = out / PREVIOUS
    for folder in (partial, previous):
        entry = folder.entry()
        if is_link(folder) or (entry and not entry.is_folder):
            raise not_ours(folder)
    drafts = _drafts(out)
    for entry in partial.entries():
        found = partial / entry.name
        # A damaged plan is known by the draft beside it.
        is_plan = entry.name == PLAN and not entry.is_folder and (drafts or _names_a_draft(found))
        if is_link(found) or not (is_plan or found in drafts or _TEMPORARY.fullmatch(entry.name)):
            raise not_ours(found)
    if kept := [entry.name for entry in previous.entries()]:
        # The earlier result is kept aside only while there is a draft to take its place.
        if not drafts:
            raise not_ours(previous)
        record = read_summary(previous) or read_summary(out)
        require_ours(previous, [name for name in kept if name != SUMMARY], [record] if record else [])


def input_locations(given: object, storage: Storage) -> list[Location]:
    """Where a command's arguments are stored. DataFrames are nowhere."""
    if isinstance(given, Result):
        given = given.path
    if isinstance(given, str | os.PathLike):
        return [locate(given, storage)]
    if isinstance(given, Sequence):
        return [location for one in given for location in input_locations(one, storage)]
    return []


def _steps(outer: Location, inner: Location) -> list[str]:
    """The names that lead down from one to the other; none unless `inner` is inside `outer`."""
    prefix = outer.path.rstrip("/") + "/"
    return inner.path.removeprefix(prefix).split("/") if inner.path.startswith(prefix) else []


def _names_a_table(name: str) -> bool:
    return plain_name(name.split(".")[0]) in _TABLE_NAMES or name.endswith(".parquet")


def _would_be_read(out: Location, source: Location) -> bool:
    """Whether `out` is in the place of a table of `source`, or of a day inside it."""
    folder = source
    for step in _steps(source, out):
        if _names_a_table(step):
            beside = [entry.name for entry in folder.entries() if entry.name != step]
            if folder == source or any(map(_names_a_table, beside)):
                return True
        folder = folder / step
    return False


def _linked_tables(source: Location) -> list[Location]:
    if not isinstance(source, Local):
        return []
    tables = [source / entry.name for entry in source.entries() if _names_a_table(entry.name)]
    return [locate(table.path) for table in tables if is_link(table)]


def require_apart(out: Location, inputs: Sequence[Location], replaced: Sequence[str]) -> None:
    """Refuse a folder whose writing would change an input. `replaced` are the names of the result it holds."""
    for source in inputs:
        linked = _linked_tables(source)
        if out in (source, *linked) or _would_be_read(out, source) or any(_steps(table, out) for table in linked):
            raise refusal(out, f"this is part of the input {source}; choose another folder for the results")
        for held in (source, *linked):
            steps = _steps(out, held)
            if steps and steps[0] in (*replaced, DRAFT, PREVIOUS):
                raise refusal(held, "this input would be replaced; choose another folder for the results")
