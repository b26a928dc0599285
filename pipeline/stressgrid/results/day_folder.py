"""Writing a day's folder, for `generate` and `calibrate`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from stressgrid._errors import refusal
from stressgrid._settings import Settings
from stressgrid._storage import Location
from stressgrid.results.table_files import require_free, write_table

# Marks a folder as made by the product, so that --overwrite never deletes a user's own inputs.
_MARK = ".stressgrid-made"
_MOST_CSV_ROWS = 100_000
_ROWS_PER_PART = 1_000_000


def is_made(folder: Location) -> bool:
    return (folder / _MARK).entry() is not None


def claim_folder(folder: Location, overwrite: bool) -> None:
    """Empty the folder of what the product wrote there."""
    require_free(folder, overwrite)
    if (entry := folder.entry()) and not is_made(folder) and (not entry.is_folder or folder.entries()):
        raise refusal(folder, "stressgrid did not make this, so it will not replace it; choose another folder")
    if is_made(folder):
        made = json.loads((folder / _MARK).read())
        for entry in folder.entries():
            if entry.name in made:
                (folder / entry.name).remove()


def mark_made(folder: Location, names: list[str]) -> None:
    (folder / _MARK).write(json.dumps(names).encode())


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool | int | float) else str(value)


def settings_toml(values: Mapping[str, Any]) -> bytes:
    lines = [f"{key} = {_toml(value)}" for key, value in values.items() if not isinstance(value, Mapping)]
    for name, section in values.items():
        if isinstance(section, Mapping) and section:
            lines += ["", f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in section.items())]
    return "\n".join([*lines, ""]).encode()


def carried_settings(settings: Settings, caveats: Sequence[str]) -> dict[str, Any]:
    """What a new day keeps of another's settings: not how that one was read, or how a command was run."""
    left_out = {"strict", "caveats", "input", "grid", "cluster", "storage"}
    values = settings.model_dump(exclude_unset=True, exclude_none=True, exclude=left_out)
    return values | ({"caveats": list(dict.fromkeys(caveats))} if caveats else {})


def file_name(name: str, frame: pd.DataFrame) -> str:
    return f"{name}.csv" if len(frame) <= _MOST_CSV_ROWS else f"{name}.parquet"


def write_day(folder: Location, tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any]) -> None:
    """Small tables as CSV and large ones as Parquet. Settings go last: without them the day cannot be run."""
    for name, frame in tables.items():
        file = folder / file_name(name, frame)
        if len(frame) <= _ROWS_PER_PART:
            write_table(frame, file)
            continue
        for part, first in enumerate(range(0, len(frame), _ROWS_PER_PART)):
            write_table(frame.iloc[first : first + _ROWS_PER_PART], file / f"part-{part:05}.parquet")
    (folder / "settings.toml").write(settings_toml(settings))
