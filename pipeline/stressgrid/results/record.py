"""A result's record of itself: the summary, with a digest of every file that was written."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from stressgrid.base.errors import InputError, Problem, RunError, refusal
from stressgrid.base.storage import Location

FORMAT_VERSION = 3
SUMMARY = "summary.json"
# These names are used to delete, so they must be a result's own and lead nowhere outside its folder.
_DOCUMENT = r"report\.html|[\w&-]+_\d{4}Q[1-4]\.(csv|xlsx)"
_NAME = re.compile(rf"\w+\.parquet|{_DOCUMENT}")
_PATH = re.compile(rf"\w+\.parquet(/part-\d+\.parquet)?|{_DOCUMENT}")

# A summary of any kind, as it is stored. `summaries.py` declares the shape of each kind.
Summary = dict[str, Any]


class DamagedError(InputError, RunError):
    """A stored file is not as it was written."""


def damage(file: object, cause: str) -> DamagedError:
    return DamagedError([Problem(str(file), None, None, None, cause)])


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def file_digest(file: Location) -> str | None:
    """None if there is no such file."""
    try:
        return digest(file.read())
    except FileNotFoundError:
        return None


def summary_digest(summary: Mapping[str, Any]) -> str:
    """The digest of all but `summary_digest` itself, whatever the spacing and the order of the keys."""
    rest = {key: value for key, value in summary.items() if key != "summary_digest"}
    return digest(json.dumps(json.loads(json.dumps(rest)), sort_keys=True).encode())


def _has_our_shape(summary: Any) -> bool:
    return (
        summary["format_version"] >= 1
        and {"kind", "created"} <= summary.keys()
        and "stressgrid" in summary["versions"]
        and all(map(_NAME.fullmatch, summary["files"]))
        and all(map(_PATH.fullmatch, summary.get("digests", {})))
    )


def read_summary(folder: Location) -> Summary | None:
    file = folder / SUMMARY
    if not file.entry():
        return None
    try:
        summary: Summary = json.loads(file.read())
        later = "stressgrid" in summary["versions"] and summary["format_version"] > FORMAT_VERSION
        ours = later or _has_our_shape(summary)
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, RecursionError):
        ours = False
    if not ours:
        raise damage(file, "this is not a summary that stressgrid wrote, or it is damaged")
    if later:
        raise refusal(file, f"format version {summary['format_version']} needs a later stressgrid")
    sealed = summary["format_version"] > 1 or "digests" in summary
    if sealed and summary.get("summary_digest") != summary_digest(summary):
        raise damage(file, "this is damaged or has been edited: it does not match its digest")
    return summary


def wrote(summary: Summary, folder: Location, path: str) -> bool:
    """Whether the record shows that this file is the result's. Format 1 has only names to go by."""
    if "digests" in summary:
        return path in summary["digests"] and summary["digests"][path] == file_digest(folder / path)
    return path.split("/")[0] in summary["files"] and bool(_PATH.fullmatch(path))
