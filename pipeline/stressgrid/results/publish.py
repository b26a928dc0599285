"""Putting a finished draft in place. At every moment the folder holds a whole result or says that it holds none.

S3 cannot rename, so both stores follow one order: keep a copy of the earlier result, withdraw its summary,
swap the files, and write the new summary last. Each change is to one file, and is made through the lock.
"""

import json
from collections.abc import Sequence

from stressgrid.base.errors import RunError, some
from stressgrid.base.storage import Location
from stressgrid.results.lock import Lock, only_takeovers
from stressgrid.results.ownership import draft_records, files_under, is_ours, require_ours
from stressgrid.results.record import SUMMARY, Summary, read_summary
from stressgrid.results.result import PREVIOUS


def _delete(folder: Location, paths: Sequence[str], lock: Lock) -> None:
    for path in paths:
        lock.remove(folder / path)


def _place(source: Location, target: Location, summary: Summary, lock: Lock, replaced: Sequence[str] = ()) -> None:
    """`replaced` are the paths of the files that give way. Those with a successor are copied over, never deleted."""
    paths = list(files_under(source, summary["files"]))
    _delete(target, sorted(set(replaced).difference(paths)), lock)
    _prune(target, [*summary["files"], *replaced])
    for path in (*paths, SUMMARY):
        lock.copy(source / path, target / path)


def _prune(folder: Location, paths: Sequence[str]) -> None:
    """Delete the folders of parts that are left empty."""
    for name in {path.partition("/")[0] for path in paths}:
        (folder / name).prune()


def _names(records: Sequence[Summary]) -> list[str]:
    return sorted({name for record in records for name in record["files"]})


def recover(out: Location, lock: Lock) -> None:
    """Put back the earlier result if a swap was cut short."""
    previous = out / PREVIOUS
    if not (out / SUMMARY).entry():
        drafts = draft_records(out)
        placed = [path for path in files_under(out, _names(drafts)) if is_ours(out, path, drafts)]
        if earlier := read_summary(previous):
            require_ours(out, earlier["files"], [earlier, *drafts])
            _place(previous, out, earlier, lock, placed)
        else:
            _delete(out, placed, lock)
        _prune(out, _names(drafts))
    if kept := [entry.name for entry in previous.entries() if entry.name != SUMMARY]:
        _delete(previous, list(files_under(previous, kept)), lock)
        _prune(previous, kept)
    # The summary goes last, since it shows whose the other files are.
    if (previous / SUMMARY).entry():
        lock.remove(previous / SUMMARY)
    previous.prune()


def publish(draft: Location, out: Location, summary: Summary, lock: Lock) -> None:
    earlier = read_summary(out)
    records = [earlier] if earlier else []
    require_ours(out, _names([summary, *records]), records)
    if lost := sorted(set(summary["digests"]).difference(files_under(draft, summary["files"]))):
        raise RunError(f"the draft in {draft} has lost {some(lost)}, so nothing was replaced; run again")
    lock.write(draft / SUMMARY, json.dumps(summary, indent=2, allow_nan=False).encode() + b"\n")
    try:
        if earlier:
            _place(out, out / PREVIOUS, earlier, lock)
            lock.remove(out / SUMMARY)
        _place(draft, out, summary, lock, list(files_under(out, _names(records))))
    finally:
        with only_takeovers():
            lock.require_held()
            recover(out, lock)
