"""Putting a finished draft in place. At every moment the folder holds a whole result or says that it holds none.

S3 cannot rename, so both stores follow one order: keep a copy of the earlier result, withdraw its summary,
swap the files, and write the new summary last.
"""

import json
from contextlib import suppress
from typing import Any

from stressgrid._errors import RunError, refusal
from stressgrid._storage import Location

SUMMARY = "summary.json"
PREVIOUS = ".previous"


def read_summary(folder: Location) -> dict[str, Any] | None:
    file = folder / SUMMARY
    if not file.entry():
        return None
    try:
        summary: dict[str, Any] = json.loads(file.read())
        # The list is used to delete, so it must name nothing outside the folder.
        if any("/" in name or "\\" in name or name.startswith(".") or not name for name in summary["files"]):
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise refusal(file, "this is not a summary that stressgrid wrote") from None
    return summary


def _place(source: Location, target: Location, summary: dict[str, Any]) -> None:
    for name in summary["files"]:
        (target / name).remove()
        if (source / name).entry():
            (source / name).copy(target / name)
    (source / SUMMARY).copy(target / SUMMARY)


def recover(out: Location) -> None:
    """Put back the earlier result if a swap was cut short."""
    previous = out / PREVIOUS
    if not (out / SUMMARY).entry() and (summary := read_summary(previous)):
        _place(previous, out, summary)
    (previous / SUMMARY).remove()
    previous.remove()


def publish(draft: Location, out: Location, summary: dict[str, Any]) -> None:
    (draft / SUMMARY).write(json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")
    try:
        if earlier := read_summary(out):
            _place(out, out / PREVIOUS, earlier)
            for name in (SUMMARY, *earlier["files"]):
                (out / name).remove()
        _place(draft, out, summary)
    finally:
        with suppress(RunError):
            recover(out)
