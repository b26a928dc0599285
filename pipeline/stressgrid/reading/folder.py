"""Finding a day's tables: in a folder, in one workbook, or among DataFrames."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from stressgrid.base.errors import Findings, InputError, did_you_mean, nearest, refusal, some
from stressgrid.base.settings import Storage
from stressgrid.base.storage import Entry, Location, PathLike, locate
from stressgrid.reading.schema import DAY_TABLES, plain_name
from stressgrid.reading.sources import FORMATS, File, Frame, Source, files_at, named_files, without_packing
from stressgrid.reading.workbooks.workbook import sheet_names

_TABLE_NAMES = {plain_name(name): name for name in DAY_TABLES}
Found = dict[str, list[Source]]


def _warn_if_near(name: str, label: str, found: Found, findings: Findings) -> None:
    if name.lower() != "settings.toml":
        findings.files_ignored.append(label)
    absent = {plain: table for plain, table in _TABLE_NAMES.items() if table not in found}
    stem = plain_name(name.split(".")[0])
    match = nearest(stem, absent) or next((plain for plain in absent if plain in stem), None)
    if match:
        findings.warn(
            f"{label} is not read; did you mean it to be the {absent[match]} table (.csv, .xlsx or .parquet)?"
        )
    elif nearest(stem, ["settings"]) and name.lower() != "settings.toml":
        findings.warn(f"{label} is not read; did you mean settings.toml?")
    elif twin := next((table for plain, table in _TABLE_NAMES.items() if stem.startswith(plain)), None):
        findings.warn(f"{label} is not read: the {twin} table is {found[twin][0].label}")


@dataclass(frozen=True)
class _Offer:
    """Something that may be a table: `name` is matched to the tables' names, and `label` is for messages.

    It has no `files` if it cannot be a table.
    """

    name: str
    label: str
    files: list[File]


def _offers(location: Location, entry: Entry) -> list[_Offer]:
    """What one entry of a folder could be. A workbook may offer each of its sheets."""
    no_table = _Offer(entry.name, label=entry.name, files=[])
    path = without_packing(entry.name)
    packed = path.name != entry.name and not entry.is_folder
    kind = FORMATS.get(path.suffix.lower())
    named = plain_name(path.stem) in _TABLE_NAMES
    if kind == "xlsx" and not entry.is_folder and not packed:
        file = File(entry.name, location, entry, kind)
        titles = sheet_names(entry.name, location.read())
        sheets = []
        for title in titles:
            label = f"{entry.name}[{title}]"
            sheets.append(_Offer(title, label=label, files=[replace(file, label=label, title=title)]))
        if not named or plain_name(path.stem) in map(plain_name, titles):
            return sheets if named else [*sheets, no_table]
        return [_Offer(path.stem, label=entry.name, files=[file])]
    if named and (kind or ((entry.is_folder or packed) and not path.suffix)):
        return [_Offer(path.stem, label=entry.name, files=files_at(location, entry, entry.name, one_day=True))]
    return [no_table]


def find_tables(day: Location, entry: Entry, findings: Findings) -> Found:
    if not entry.is_folder and without_packing(entry.name).name != entry.name:
        raise refusal(entry.name, "a day is a folder or a workbook; unpack this archive first")
    entries = [(day / child.name, child) for child in day.entries()] if entry.is_folder else [(day, entry)]
    found: Found = {}
    unused = []
    unreadable = {}
    for location, child in entries:
        if child.name.startswith((".", "~$")):
            continue
        try:
            offers = _offers(location, child)
        except InputError as error:
            # A workbook that is not named after a table is rarely one, and often no workbook at all.
            if entry.is_folder and plain_name(without_packing(child.name).stem) not in _TABLE_NAMES:
                unreadable[child.name] = error.problems[0].cause
            else:
                findings.problems += error.problems
            continue
        for offer in offers:
            table = _TABLE_NAMES.get(plain_name(offer.name)) if offer.files else None
            if table is None:
                unused.append(offer)
            elif table in found:
                findings.add(offer.label, f"the {table} table is also in {found[table][0].label}; keep one")
            else:
                found[table] = list(offer.files)
    for offer in unused:
        _warn_if_near(offer.name, offer.label, found, findings)
    lacking = " or ".join(f"the {table} table" for table in ("instruments", "positions") if table not in found)
    for name, cause in unreadable.items():
        findings.files_ignored.append(name)
        findings.warn(f"{name} is not read: {cause}; if it holds {lacking or 'a table of this day'}, that is left out")
    return found


def frame_tables(frames: Mapping[str, pd.DataFrame], findings: Findings) -> Found:
    found: Found = {}
    for name, frame in frames.items():
        if name not in DAY_TABLES:
            findings.add(
                name, "unknown table" + (did_you_mean(name, DAY_TABLES) or f"; they are {some([*DAY_TABLES], 20)}")
            )
        elif not isinstance(frame, pd.DataFrame):
            findings.add(name, "a table must be a pandas DataFrame")
        else:
            found[name] = [Frame(name, frame)]
    return found


def named_sources(table: PathLike | pd.DataFrame, label: str, storage: Storage) -> list[Source]:
    """A table that is given by an argument of its own."""
    if isinstance(table, pd.DataFrame):
        return [Frame(label, table)]
    return list(named_files(locate(table, storage), one_day=label in DAY_TABLES))
