"""The record of days, tables and exports that the product wrote. Only those files, unchanged, may be replaced."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from stressgrid.base.errors import refusal
from stressgrid.base.storage import Local, Location
from stressgrid.results.lock import Lock
from stressgrid.results.record import digest

# Hidden, so that a day's reader passes over it.
RECORD = ".stressgrid-made"


class Record(BaseModel):
    """One folder's record. `day` and `lone` give the SHA-256 of each file by its path in the folder."""

    model_config = ConfigDict(extra="forbid")

    day: dict[str, str] = {}
    # The command that wrote each of the day's tables, by its name in the folder.
    writers: dict[str, str] = {}
    # As TOML: the settings that each command wrote, and those that must outlast a write that is under way.
    settings: dict[str, str] = {}
    kept_settings: str = ""
    # Written by `scenarios` or `export`, so they outlast a new day in the same folder.
    lone: dict[str, str] = {}
    # The days of a series, each with a record of its own.
    folders: list[str] = []
    # The first form of the record was a list of names, with no digests.
    names: list[str] = []

    @property
    def is_of_a_day(self) -> bool:
        return bool(self.day or self.folders or self.names or self.kept_settings)

    def writer_of(self, name: str) -> str | None:
        """None in a record that is too old to say. The first form of the record was only ever `generate`'s."""
        return "generate" if name in self.names else self.writers.get(name)

    def save(self, folder: Location, lock: Lock | None) -> None:
        _write(folder / RECORD, self.model_dump_json(exclude_defaults=True, indent=1).encode(), lock)

    def vouches_for(self, folder: Location, name: str) -> bool:
        file = folder / name
        entry = file.entry()
        if entry is None or entry.is_folder or is_link(file):
            return False
        recorded = self.lone.get(name) or self.day.get(name)
        if recorded:
            return recorded == digest(file.read())
        table, _, part = name.partition("/")
        return table in self.names and (not part or Path(part).match("part-[0-9][0-9][0-9][0-9][0-9].parquet"))


def _write(file: Location, data: bytes, lock: Lock | None) -> None:
    if lock:
        lock.write(file, data)
    else:
        file.write(data)


def is_link(location: Location) -> bool:
    return isinstance(location, Local) and Path(location.path).is_symlink()


def read_record(folder: Location) -> Record:
    file = folder / RECORD
    if file.entry() is None:
        return Record()
    try:
        found: Record | list[str] = TypeAdapter(Record | list[str]).validate_json(file.read())
    except ValidationError:
        raise refusal(
            file, "this record of what stressgrid wrote is damaged; delete it or choose another folder"
        ) from None
    return found if isinstance(found, Record) else Record(names=found)


def require_not_input(files: Iterable[Location], inputs: Sequence[Location]) -> None:
    """Refuse to write or delete an input, or anything inside one."""
    paths = [str(Path(given.path).resolve()) if isinstance(given, Local) else given.path for given in inputs]
    for file in files:
        if any(f"{file.path}/".startswith(f"{path}/") for path in paths):
            raise refusal(file, "this is an input of the command, or inside one; write somewhere else")


def require_own(folder: Location, name: str, record: Record) -> None:
    file = folder / name
    if (file.entry() or is_link(file)) and not record.vouches_for(folder, name):
        was_ours = name in record.day or name in record.lone
        cause = "this has changed since stressgrid wrote it" if was_ours else "stressgrid has no record of writing this"
        raise refusal(file, f"{cause}, so it will not replace it; move it or write somewhere else")


def require_replaceable(file: Location, inputs: Sequence[Location]) -> None:
    require_not_input([file], inputs)
    require_own(file.parent, file.name, read_record(file.parent))


def write_lone(file: Location, data: bytes, lock: Lock | None = None) -> None:
    """Write a file that the caller has found replaceable, and add it to its folder's record.

    One file is whole without a `lock`, and its folder is the user's, where other commands may be writing.
    """
    _write(file, data, lock)
    record = read_record(file.parent)
    record.day.pop(file.name, None)
    record.writers.pop(file.name, None)
    record.lone[file.name] = digest(data)
    record.save(file.parent, lock)
