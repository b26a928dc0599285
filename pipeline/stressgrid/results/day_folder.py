"""Writing a day's folder, for `generate`, `calibrate` and `convert`.

A command replaces the tables that it writes, and removes those that it wrote before and no longer does. Every other
table stays, and so does every setting that is not its own.
"""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from stressgrid.base.errors import refusal, some
from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.results.day_settings import SETTINGS, laid_over, others_settings, settings_toml
from stressgrid.results.lock import FOLDER, Lock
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
    return [SETTINGS, *(table + suffix for table in tables for suffix in (".csv", ".parquet"))]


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


def _own_day_files(folder: Location, record: Record, command: str) -> list[Location]:
    """The unchanged tables that `command` wrote here."""
    written = [entry.name for entry in folder.entries() if record.writer_of(entry.name) == command]
    return [
        folder / name
        for table in written
        for name in _files_under(folder, table)
        if name not in record.lone
        and table.endswith((".csv", ".parquet", ".toml"))
        and record.vouches_for(folder, name)
    ]


def _files_to_delete(
    wanted: Mapping[Location, Sequence[str]],
    records: Mapping[Location, Record],
    command: str,
    inputs: Sequence[Location],
) -> list[Location]:
    """The command's earlier tables, and any other file of ours that has a wanted name. Anyone else's is refused."""
    doomed = [file for place, record in records.items() for file in _own_day_files(place, record, command)]
    require_not_input([*doomed, *(place / name for place in wanted for name in wanted[place])], inputs)
    for place, of_place in wanted.items():
        entry = place.entry()
        if is_link(place) or (entry and not entry.is_folder):
            raise refusal(place, "stressgrid did not make this, so it will not replace it; choose another folder")
        record = records.get(place) or read_record(place)
        for name in {entry.name for entry in place.entries()}.intersection(of_place):
            for file in _files_under(place, name):
                if place / file not in doomed:
                    # What is not the command's own in the settings is carried over, so the file may have been edited.
                    if file != SETTINGS:
                        require_own(place, file, record)
                    doomed.append(place / file)
    return doomed


def _warn_of_lost_columns(folder: Location, record: Record, tables: Mapping[str, pd.DataFrame], command: str) -> None:
    """A table that another command filled in, such as `calibrate`'s instruments, can lose what that one added."""
    for table, frame in tables.items():
        file = folder / f"{table}.csv"
        if table in DAY_TABLES and record.writer_of(file.name) != command and file.entry():
            earlier = pd.read_csv(io.BytesIO(file.read()), dtype=str).dropna(axis="columns", how="all")
            filled = frame.replace("", None).dropna(axis="columns", how="all")
            if lost := [column for column in earlier if column not in filled]:
                log.warning("%s had figures for %s, which the new table lacks; give them again", file, some(lost, 20))


def _require_replaceable(folder: Location, overwrite: bool) -> None:
    entry = folder.entry()
    if entry and (not entry.is_folder or any(held.name != FOLDER for held in folder.entries())):
        require_free(folder, overwrite)
        if not read_record(folder).is_of_a_day:
            raise refusal(folder, "stressgrid did not make this, so it will not replace it; choose another folder")


@contextmanager
def claim_folder(
    folder: Location,
    overwrite: bool,
    *,
    command: str,
    names: Sequence[str],
    inputs: Sequence[Location],
    days: Mapping[str, Sequence[str]] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Iterator[Lock]:
    """Lock the folder, and make way for `names` and for the names in each dated folder of `days`.

    A refusal comes before any deletion. With the new `tables` of a day, any column that the folder would lose is
    warned of.
    """
    _require_replaceable(folder, overwrite)
    with Lock(folder) as lock:
        # Another command may have finished here since the first look.
        _require_replaceable(folder, overwrite)
        _make_way(folder, lock, command=command, names=names, inputs=inputs, days=days or {}, tables=tables or {})
        yield lock


def _make_way(
    folder: Location,
    lock: Lock,
    *,
    command: str,
    names: Sequence[str],
    inputs: Sequence[Location],
    days: Mapping[str, Sequence[str]],
    tables: Mapping[str, pd.DataFrame],
) -> None:
    records = _records(folder)
    wanted = {folder: names} | {folder / day: of_day for day, of_day in days.items()}
    if command != "generate":
        # The other days of a real series stand. Those of another synthetic market would be mixed with the new one.
        records = {place: record for place, record in records.items() if place in wanted}
    doomed = _files_to_delete(wanted, records, command, inputs)
    for place in wanted:
        if SETTINGS in wanted[place] and place.entry():
            record = records.setdefault(place, read_record(place))
            record.kept_settings = others_settings(place, record, command)
    _warn_of_lost_columns(folder, records[folder], tables, command)
    for place, record in records.items():
        if record.kept_settings:
            record.save(place, lock)

    # Settings go first, so that a day that is half deleted cannot be run.
    for old in sorted(doomed, key=lambda file: file.name != SETTINGS):
        lock.remove(old)
        if old.parent not in records and old.parent not in wanted:
            old.parent.prune()
    # The days come first, so that the series lists only those that are left.
    for place, record in reversed(records.items()):
        _keep_the_rest(place, record, command, lock, days=list(days) if place == folder else [])


def _keep_the_rest(folder: Location, record: Record, command: str, lock: Lock, *, days: list[str]) -> None:
    """Save the record of what is left in the folder, and say what that is."""
    left = {name: known for name, known in record.day.items() if (folder / name).entry()}
    for name in [name for name in left if record.writer_of(name.partition("/")[0]) == command]:
        log.warning("%s has changed since stressgrid wrote it, so it is kept", folder / name)
        del left[name]
    tables = sorted({name.partition("/")[0] for name in left})
    if tables:
        log.info("%s keeps its %s, which %s does not write", folder, some(tables, 20), command)
    rest = Record(
        day=left,
        writers={name: record.writers[name] for name in tables if name in record.writers},
        settings={writer: text for writer, text in record.settings.items() if writer != command},
        kept_settings=record.kept_settings,
        lone=record.lone,
        folders=sorted({*days, *(name for name in record.folders if (folder / name / RECORD).entry())}),
    )
    if rest == Record():
        lock.remove(folder / RECORD)
        folder.prune()
    else:
        rest.save(folder, lock)


def _write_recorded(folder: Location, record: Record, files: Mapping[str, bytes], command: str, lock: Lock) -> None:
    """The record goes first, so that an interrupted write can be overwritten."""
    record.lone = {name: known for name, known in record.lone.items() if name not in files}
    record.day |= {name: digest(data) for name, data in files.items()}
    record.writers |= dict.fromkeys((name.partition("/")[0] for name in files), command)
    record.save(folder, lock)
    for name, data in files.items():
        lock.write(folder / name, data)


def write_histories(folder: Location, histories: Mapping[str, pd.DataFrame], command: str, lock: Lock) -> None:
    """The CSV files that lie beside the days of a series."""
    files = {f"{name}.csv": table_bytes(frame, folder / f"{name}.csv") for name, frame in histories.items()}
    _write_recorded(folder, read_record(folder), files, command, lock)


def file_name(name: str, frame: pd.DataFrame) -> str:
    return f"{name}.csv" if len(frame) <= _MOST_CSV_ROWS else f"{name}.parquet"


def write_day(
    folder: Location, tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any], command: str, lock: Lock
) -> None:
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
    record = read_record(folder)
    record.settings[command] = settings_toml(settings)
    files[SETTINGS] = laid_over(record.kept_settings, settings).encode()
    _write_recorded(folder, record, files, command, lock)
