"""Writing a day's folder, for `generate`, `calibrate` and `convert`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import tomli_w

from stressgrid.base.errors import refusal
from stressgrid.base.progress import log
from stressgrid.base.settings import Settings
from stressgrid.base.storage import Location
from stressgrid.results.own_files import RECORD, Record, is_link, read_record, require_not_input, require_own
from stressgrid.results.record import digest
from stressgrid.results.table_files import require_free, table_bytes

_MOST_CSV_ROWS = 100_000
_ROWS_PER_PART = 1_000_000
GENERATED_TABLES = (
    "instruments",
    "positions",
    "spread_groups",
    "underlyings",
    "accounts",
    "members",
    "scenarios",
    "trades",
)


def day_names(tables: Iterable[str]) -> list[str]:
    """Every name that a day with these tables could use."""
    return ["settings.toml", *(table + suffix for table in tables for suffix in (".csv", ".parquet"))]


def _files_under(folder: Location, name: str) -> list[str]:
    """A file's own name, or the paths of what a folder of parts holds."""
    path = folder / name
    entry = path.entry()
    if entry and entry.is_folder and not is_link(path):
        return [f"{name}/{part.name}" for part in path.entries()]
    return [name]


def _records(folder: Location) -> dict[Location, Record]:
    """The folder's record, and those of the days of its series."""
    top = read_record(folder)
    records = {folder: top}
    for entry in folder.entries():
        child = folder / entry.name
        is_listed = entry.name in top.folders or entry.name in top.names
        if is_listed and entry.is_folder and not entry.name.endswith(".parquet") and not is_link(child):
            record = read_record(child)
            if entry.name in top.names and not record.is_of_a_day:
                # Under a plain list of names, a generated series kept no record in its days.
                record.names = day_names(GENERATED_TABLES)
            records[child] = record
    return records


def _own_day_files(folder: Location, record: Record) -> list[Location]:
    written = {name.split("/")[0] for name in (*record.day, *record.names)}
    held = [name for entry in folder.entries() if entry.name in written for name in _files_under(folder, entry.name)]
    return [
        folder / name
        for name in held
        if name not in record.lone
        and name.split("/")[0].endswith((".csv", ".parquet", ".toml"))
        and record.vouches_for(folder, name)
    ]


def _files_to_delete(
    wanted: Mapping[Location, Sequence[str]], records: Mapping[Location, Record], inputs: Sequence[Location]
) -> list[Location]:
    """The earlier day's own files, and any other file of ours that has a wanted name. Anyone else's is refused."""
    doomed = [file for place, record in records.items() for file in _own_day_files(place, record)]
    require_not_input([*doomed, *(place / name for place in wanted for name in wanted[place])], inputs)
    for place, of_place in wanted.items():
        entry = place.entry()
        if is_link(place) or (entry and not entry.is_folder):
            raise refusal(place, "stressgrid did not make this, so it will not replace it; choose another folder")
        record = records.get(place) or read_record(place)
        for name in {entry.name for entry in place.entries()}.intersection(of_place):
            for file in _files_under(place, name):
                if place / file not in doomed:
                    require_own(place, file, record)
                    doomed.append(place / file)
    return doomed


def claim_folder(
    folder: Location,
    overwrite: bool,
    *,
    names: Sequence[str],
    inputs: Sequence[Location],
    days: Mapping[str, Sequence[str]] | None = None,
) -> None:
    """Make way for `names`, and for the names in each dated folder of `days`. A refusal comes before any deletion."""
    require_free(folder, overwrite)
    records = _records(folder)
    entry = folder.entry()
    is_occupied = entry and (not entry.is_folder or folder.entries())
    if is_occupied and not records[folder].is_of_a_day:
        raise refusal(folder, "stressgrid did not make this, so it will not replace it; choose another folder")

    wanted = {folder: names} | {folder / day: of_day for day, of_day in (days or {}).items()}
    doomed = _files_to_delete(wanted, records, inputs)

    # Settings go first, so that a day that is half deleted cannot be run.
    for old in sorted(doomed, key=lambda file: file.name != "settings.toml"):
        old.remove()
        if old.parent not in records and old.parent not in wanted:
            old.parent.prune()
    for place, record in records.items():
        for name in record.day:
            if (place / name).entry():
                log.warning("%s has changed since stressgrid wrote it, so it is kept", place / name)
        if place != folder:
            _forget_day(place, record)
    if days:
        Record(lone=records[folder].lone, folders=list(days)).save(folder)


def _forget_day(folder: Location, record: Record) -> None:
    if record.lone:
        Record(lone=record.lone).save(folder)
    else:
        (folder / RECORD).remove()
        folder.prune()


def _write_recorded(folder: Location, files: Mapping[str, bytes], folders: Sequence[str]) -> None:
    """The record goes first, so that an interrupted write can be overwritten."""
    lone = {name: known for name, known in read_record(folder).lone.items() if name not in files}
    Record(day={name: digest(data) for name, data in files.items()}, lone=lone, folders=list(folders)).save(folder)
    for name, data in files.items():
        (folder / name).write(data)


def write_histories(folder: Location, histories: Mapping[str, pd.DataFrame]) -> None:
    """The CSV files that lie beside the days of a series."""
    files = {f"{name}.csv": table_bytes(frame, folder / f"{name}.csv") for name, frame in histories.items()}
    _write_recorded(folder, files, read_record(folder).folders)


def settings_toml(values: Mapping[str, Any]) -> bytes:
    """A section with nothing in it is left out."""
    return tomli_w.dumps({name: value for name, value in values.items() if value != {}}).encode()


def carried_settings(settings: Settings, caveats: Sequence[str]) -> dict[str, Any]:
    """What a new day keeps of another's settings: not how that one was read, or how a command was run."""
    left_out = {"strict", "caveats", "input", "grid", "cluster", "storage"}
    values = settings.model_dump(exclude_unset=True, exclude_none=True, exclude=left_out)
    if caveats:
        values["caveats"] = list(dict.fromkeys(caveats))
    return values


def file_name(name: str, frame: pd.DataFrame) -> str:
    return f"{name}.csv" if len(frame) <= _MOST_CSV_ROWS else f"{name}.parquet"


def write_day(folder: Location, tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> None:
    """Small tables as CSV and large ones as Parquet. Settings go last: without them the day cannot be run."""
    files = {}
    for table, frame in tables.items():
        name = file_name(table, frame)
        if len(frame) <= _ROWS_PER_PART:
            files[name] = table_bytes(frame, folder / name)
            continue
        for part, first in enumerate(range(0, len(frame), _ROWS_PER_PART)):
            rows = frame.iloc[first : first + _ROWS_PER_PART]
            files[f"{name}/part-{part:05}.parquet"] = table_bytes(rows, folder / name)
    files["settings.toml"] = settings_toml(settings)
    _write_recorded(folder, files, folders=())
