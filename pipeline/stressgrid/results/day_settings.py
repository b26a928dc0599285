"""A day's `settings.toml`, in which a command replaces its own settings and keeps everyone else's."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from stressgrid.base.errors import refusal
from stressgrid.base.settings import Settings
from stressgrid.base.storage import Location
from stressgrid.reading.settings_files import merged
from stressgrid.results.own_files import Record, is_link, require_own

SETTINGS = "settings.toml"


def settings_toml(values: Mapping[str, Any]) -> str:
    """A section with nothing in it is left out."""
    return tomli_w.dumps({name: value for name, value in values.items() if value != {}})


def carried_settings(settings: Settings, caveats: Sequence[str]) -> dict[str, Any]:
    """What a new day keeps of another's settings: not how that one was read, or how a command was run."""
    left_out = {"strict", "caveats", "input", "grid", "cluster", "storage"}
    values = settings.model_dump(exclude_unset=True, exclude_none=True, exclude=left_out)
    if caveats:
        values["caveats"] = list(dict.fromkeys(caveats))
    return values


def _without(values: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, less those that still stand as they were `written`."""
    left: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping) and isinstance(written.get(name), Mapping):
            left[name] = _without(value, written[name])
        elif name == "caveats" and isinstance(value, list):
            left[name] = [caveat for caveat in value if caveat not in written.get(name, [])]
        elif name not in written or value != written[name]:
            left[name] = value
    return {name: value for name, value in left.items() if value not in ({}, []) or name not in written}


def others_settings(folder: Location, record: Record, command: str) -> str:
    """As TOML, the day's settings that `command` did not write. A file that cannot be rewritten whole is refused."""
    file = folder / SETTINGS
    if not file.entry() and not is_link(file):
        return record.kept_settings
    try:
        text = file.read().decode("utf-8-sig")
        values = tomllib.loads(text)
    except (OSError, ValueError):
        require_own(folder, SETTINGS, record)
        return ""
    # Comments would be lost.
    if "#" in text or is_link(file):
        require_own(folder, SETTINGS, record)
    if isinstance(values.get("input"), Mapping) and values["input"].get("decimal") == ",":
        raise refusal(file, 'input.decimal is ",", so the new tables would be misread here; write somewhere else')
    return settings_toml(_without(values, tomllib.loads(record.settings.get(command, ""))))


def laid_over(kept: str, own: Mapping[str, Any]) -> str:
    """A command's `own` settings over the `kept` ones. Both sets of caveats stand."""
    others = tomllib.loads(kept)
    values = merged([others, own])
    if caveats := [*others.get("caveats", []), *own.get("caveats", [])]:
        values["caveats"] = list(dict.fromkeys(caveats))
    return settings_toml(values)
