"""Where a command's inputs are, so that it writes over none of them."""

import os
from collections.abc import Mapping

from stressgrid.base.settings import Storage
from stressgrid.base.storage import Location, locate
from stressgrid.market.day import DayLike
from stressgrid.reading.schema import DAY_TABLES, plain_name


def paths_among(*arguments: object, storage: Storage) -> list[Location]:
    """The arguments that are paths or lists of paths. Tables in memory have none."""
    found = []
    for argument in arguments:
        if isinstance(argument, str | os.PathLike):
            found.append(locate(argument, storage))
        elif isinstance(argument, list | tuple):
            found += paths_among(*argument, storage=storage)
    return found


def day_paths(day: DayLike | None, storage: Storage, but_for: str | None = None) -> list[Location]:
    """A day's settings and tables, and the folders that would be taken for its tables."""
    if day is None or isinstance(day, Mapping):
        return []
    location = locate(day, storage)
    entry = location.entry()
    if entry and not entry.is_folder:
        return [location, location.parent / "settings.toml"]
    tables = [name for name in DAY_TABLES if name != but_for]
    stems = {plain_name(name) for name in (*tables, "settings")}
    held = [child.name for child in location.entries() if plain_name(child.name.split(".")[0]) in stems]
    return [location / name for name in (*held, *tables)]
