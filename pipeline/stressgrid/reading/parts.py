"""Which entries of a folder are the parts of its table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from stressgrid.base.errors import refusal
from stressgrid.base.storage import Entry, Location

# What writers and desktops leave behind. None of it holds rows.
_MARKER = re.compile(
    r"_SUCCESS|_(common_)?metadata|_(started|committed)_.*|.*\.crc|.*_\$folder\$"
    r"|\.DS_Store|\._.*|~\$.*|\.~lock\..*|\.(git)?keep|\.gitignore|Thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
_UNFINISHED = re.compile(r"_temporary|[._](spark|hive)-staging.*")
_LOGS = {"_delta_log": "a Delta Lake", ".hoodie": "a Hudi", "_spark_metadata": "a Spark streaming"}
_SPARE = "bak|bkp|backups?|old|orig|original|prev|previous|save|tmp|temp"
_BACKUP = re.compile(rf".*(~|\.({_SPARE}|copy|sw[op]|partial|crdownload)([-_.]?\d+)*)|#.*#", re.IGNORECASE)
_BACKUP_FOLDER = re.compile(rf"{_SPARE}|archived?", re.IGNORECASE)
# These are copies only beside the name that they were made from: `old mutual.csv` is a part.
_COPY_WORDS = re.compile(
    rf"^(copy( \(\d+\))? of |({_SPARE}|copy)[-_ ])"
    rf"|[-_. ]+({_SPARE}|copy|kopie|copie)( ?\d+| \(\d+\))?(?=\.|$)| \([^()]*copy[^()]*\)",
    re.IGNORECASE,
)
_NUMBERED_COPY = re.compile(r" ?\(\d+\)(?=\.|$)")


@dataclass(frozen=True)
class Part:
    """`folders` lead to it from the table's own folder."""

    location: Location
    entry: Entry
    folders: tuple[str, ...]


def is_marker(name: str) -> bool:
    return _MARKER.fullmatch(name) is not None


def _refuse_unless_plain(folder: Location, entries: Sequence[Entry], label: str) -> None:
    for name in (entry.name for entry in entries if entry.is_folder):
        if _UNFINISHED.fullmatch(name):
            cause = "the job that writes this table is running or has failed, so parts may be missing; write it again"
            raise refusal(f"{label}/{name}", cause)
        kind = _LOGS.get(name)
        if name == "metadata" and any(".metadata.json" in entry.name for entry in (folder / name).entries()):
            kind = "an Iceberg"
        if kind:
            cause = (
                f"this is {kind} table, whose files include replaced and deleted rows that only its log tells apart; "
                "export the current rows as plain Parquet or CSV"
            )
            raise refusal(f"{label}/{name}", cause)


def _why_no_part(entry: Entry, beside: set[str], label: str) -> str | None:
    name = entry.name
    is_key = entry.is_folder and "=" in name
    if is_key:
        return None
    if _BACKUP.fullmatch(name) or (entry.is_folder and _BACKUP_FOLDER.fullmatch(name)):
        return "it is named like a backup or an unfinished file"
    if name.startswith((".", "_")):
        return f"its name starts with {name[0]!r}"
    if (original := _COPY_WORDS.sub("", name)) != name and original in beside:
        return f"it is named like a copy of {original}"
    if (original := _NUMBERED_COPY.sub("", name)) != name and original in beside:
        raise refusal(label, f"this could be a copy of {original} or a further part; remove it or rename it")
    return None


def list_parts(folder: Location, label: str, passed_over: list[str], folders: tuple[str, ...] = ()) -> Iterator[Part]:
    """A warning is added to `passed_over` for each entry that might have held rows and is not a part."""
    entries = folder.entries()
    _refuse_unless_plain(folder, entries, label)
    beside = {entry.name for entry in entries}
    for entry in entries:
        if is_marker(entry.name):
            continue
        inner = f"{label}/{entry.name}"
        if reason := _why_no_part(entry, beside, inner):
            passed_over.append(f"{inner} is not read: {reason}")
        elif entry.is_folder:
            yield from list_parts(folder / entry.name, inner, passed_over, (*folders, entry.name))
        else:
            yield Part(folder / entry.name, entry, folders)
