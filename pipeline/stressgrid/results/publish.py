"""Putting a finished draft in place. At every moment the folder holds a whole result or says that it holds none.

S3 cannot rename, so both stores follow one order: keep a copy of the earlier result, withdraw its summary,
swap the files, and write the new summary last.
"""

import json
from collections.abc import Sequence
from contextlib import suppress

from stressgrid.base.errors import RunError
from stressgrid.base.storage import Location
from stressgrid.results.ownership import draft_records, files_under, is_ours, require_ours
from stressgrid.results.record import SUMMARY, Summary, read_summary
from stressgrid.results.result import PREVIOUS


def _place(source: Location, target: Location, summary: Summary) -> None:
    """Every file that is in the way must be known to be a result's."""
    for name in summary["files"]:
        (target / name).remove()
        if (source / name).entry():
            (source / name).copy(target / name)
    (source / SUMMARY).copy(target / SUMMARY)


def _withdraw(out: Location, records: Sequence[Summary]) -> None:
    """Delete what a draft had put in place."""
    for name in {name for record in records for name in record["files"]}:
        for path in list(files_under(out, [name])):
            if is_ours(out, path, records):
                (out / path).remove()
        (out / name).prune()


def recover(out: Location) -> None:
    """Put back the earlier result if a swap was cut short."""
    previous = out / PREVIOUS
    if not (out / SUMMARY).entry():
        _withdraw(out, draft_records(out))
        if earlier := read_summary(previous):
            require_ours(out, earlier["files"], [earlier])
            _place(previous, out, earlier)
    # The summary goes last, since it shows whose the other files are.
    for entry in previous.entries():
        if entry.name != SUMMARY:
            (previous / entry.name).remove()
    previous.remove()


def publish(draft: Location, out: Location, summary: Summary) -> None:
    earlier = read_summary(out)
    records = [earlier] if earlier else []
    require_ours(out, sorted({name for record in (summary, *records) for name in record["files"]}), records)
    (draft / SUMMARY).write(json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")
    try:
        if earlier:
            _place(out, out / PREVIOUS, earlier)
            for name in (SUMMARY, *earlier["files"]):
                (out / name).remove()
        _place(draft, out, summary)
    finally:
        with suppress(RunError):
            recover(out)
