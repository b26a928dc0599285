"""A writer is paused before each of its storage steps in turn, while its lock lapses and another writer finishes."""

import itertools
import os
import re
import shutil
import uuid
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pytest

import stressgrid
from pauses import CHANGES_ON_DISK, CHANGES_ON_S3, STEPS_ON_DISK, before_steps, claims_lapsed, contents, write_result
from stressgrid.base.storage import locate
from stressgrid.results import lock, publish
from stressgrid.results.day_folder import claim_folder, day_names, write_day
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from support import EXAMPLES, ROOT, table

SPREAD = EXAMPLES / "calendar-spread"


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def paused_at(step, steps, first, second):
    """Gives what `second` gave in the pause, or None if `first` has no such step, and the error that `first` met."""
    given = []

    def pause(number, name, location):
        if number == step:
            with claims_lapsed():
                given.append(second())

    try:
        with before_steps(steps, pause):
            first()
    except (stressgrid.RunError, stressgrid.InputError) as error:
        return next(iter(given), None), error
    return next(iter(given), None), None


def failing_once(out, **options):
    """The last copy of the swap fails, so the earlier result is put back."""
    real = lock.Lock.copy

    def copy(self, source, target):
        if ".partial" in source.path and source.name == "summary.json" and b"paused" in source.read():
            raise stressgrid.RunError("the disk is full")
        real(self, source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lock.Lock, "copy", copy)
        write_result(out, "paused", **options)


def refused_late(out, **options):
    """An error in the inputs after the folder is claimed, so the draft is discarded."""
    real = Output.finish

    def finish(self, kind, summary, tables, parts):
        if "paused" in tables:
            raise stressgrid.InputError([])
        return real(self, kind, summary, tables, parts)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Output, "finish", finish)
        write_result(out, "paused", **options)


def publishing(out, **options):
    write_result(out, "paused", **options)


def without_drafts(found):
    """A worker knows no lock, and may still write its part into the draft of the run that it serves."""
    return {name: data for name, data in found.items() if not name.startswith(".partial") or ".json" in name}


@pytest.mark.parametrize(
    ("first", "has_earlier"), [(publishing, True), (publishing, False), (failing_once, True), (refused_late, True)]
)
def test_on_a_disk_a_run_that_has_lost_its_lock_changes_nothing(tmp_path, first, has_earlier):
    write_result(tmp_path / "earlier", "earlier")
    stopped = 0
    for step in itertools.count():
        out = tmp_path / str(step)
        if has_earlier:
            shutil.copytree(tmp_path / "earlier", out)

        def second(out=out):
            had_lock = any(out.glob(".lock/*/held"))
            write_result(out, "second")
            return had_lock, contents(out)

        given, error = paused_at(step, STEPS_ON_DISK, lambda out=out: first(out), second)
        if given is None:
            break
        had_lock, left = given
        if had_lock:
            assert without_drafts(contents(out)) == left, step
            stopped += "taken over" in str(error)
        assert stressgrid.verify(out).summary["verified"], step
    assert stopped > 20


def test_a_daily_run_paused_as_it_starts_publishing(tmp_path, monkeypatch):
    stressgrid.run(SPREAD, tmp_path)
    real = publish.publish
    left = {}

    def paused(*arguments):
        monkeypatch.undo()
        with claims_lapsed():
            stressgrid.run(SPREAD, tmp_path, overwrite=True, settings={"margin.imr_scale": 2})
        left.update(contents(tmp_path))
        real(*arguments)

    monkeypatch.setattr(publish, "publish", paused)
    with pytest.raises(stressgrid.RunError) as caught:
        stressgrid.run(SPREAD, tmp_path, overwrite=True)
    assert contents(tmp_path) == left
    assert "taken over" in str(caught.value)


def test_a_late_renewal_does_not_win_the_lock_back(tmp_path):
    first = lock.Lock(locate(tmp_path))
    first.acquire()
    with claims_lapsed():
        write_result(tmp_path, "second")
    first._renew()
    with pytest.raises(stressgrid.RunError, match="taken over"):
        first.remove(locate(tmp_path) / "summary.json")
    first.release()
    assert stressgrid.verify(tmp_path).summary["verified"]


def test_a_draft_that_has_lost_a_file_replaces_nothing(tmp_path, monkeypatch):
    write_result(tmp_path, "earlier")
    before = contents(tmp_path)
    real = publish.publish

    def tidied_away(draft, *others):
        (draft / "shared.parquet").remove()
        real(draft, *others)

    monkeypatch.setattr(publish, "publish", tidied_away)
    with pytest.raises(stressgrid.RunError, match="has lost shared"):
        write_result(tmp_path, "new")
    assert before.items() <= contents(tmp_path).items()


def write_a_day(folder, text):
    tables = {name: table(f"name\n{text}") for name in ("members", "positions")}
    with claim_folder(locate(folder), True, command="generate", names=day_names(tables), inputs=[]) as held:
        write_day(locate(folder), tables, {"caveats": [text]}, "generate", held)


@pytest.fixture(scope="module")
def export():
    """Writes an export in which every file shows whose it is."""
    summary = stressgrid.verify(ROOT / "tests/stored_runs/format-2").summary
    results = {
        text: Result(summary | {"run": text}, None, {"differences": pa.table({"cause": [text]})})
        for text in ("earlier", "paused", "second")
    }
    return lambda folder, text: stressgrid.export(results[text], folder, overwrite=True)


@pytest.mark.parametrize("kind", ["day", "export"])
def test_two_days_or_two_exports_are_never_mixed(tmp_path, kind, export):
    write = write_a_day if kind == "day" else export
    write(tmp_path / "paused", "paused")
    stopped = 0
    for step in itertools.count():
        folder = tmp_path / str(step)
        write(folder, "earlier")

        def second(folder=folder):
            # A write that was cut short may be refused, and the folder is then written afresh.
            with suppress(stressgrid.InputError):
                write(folder, "second")
                return contents(folder)
            shutil.rmtree(folder)
            write(folder, "second")
            return contents(folder)

        left, error = paused_at(step, CHANGES_ON_DISK, lambda folder=folder: write(folder, "paused"), second)
        if left is None:
            break
        assert contents(folder) in ([left] if error else [left, contents(tmp_path / "paused")]), step
        stopped += "taken over" in str(error)
    assert stopped > 5


def assert_at_most_one_change_and_found(left, now, error, verify):
    """Gives the second run's files that were harmed."""
    changed = {name for name, _ in without_drafts(now).items() ^ without_drafts(left).items()}
    assert len(changed) <= 1
    if changed:
        assert "stressgrid verify" in str(error)
    if harmed := changed & left.keys():
        with suppress(stressgrid.InputError):
            assert not verify().summary["verified"]
    return harmed


@pytest.mark.parametrize("first", [publishing, failing_once, refused_late])
def test_with_no_renaming_only_the_change_under_way_gets_through_and_it_is_found(tmp_path, monkeypatch, first):
    """The lock treats a folder as it does S3, where so many runs would take minutes.

    Each pause comes after the look at the lock, which is the worst moment.
    """
    monkeypatch.setattr(lock, "Local", type("NoStore", (), {}))
    write_result(tmp_path / "earlier", "earlier")
    harmed = set()
    for step in itertools.count():
        out = shutil.copytree(tmp_path / "earlier", tmp_path / str(step))

        def files(out=out):
            return {name: data for name, data in contents(out).items() if data}

        def second(out=out, files=files):
            had_lock = any(out.glob(".lock/*/held"))
            write_result(out, "second")
            return had_lock, files()

        given, error = paused_at(step, CHANGES_ON_DISK, lambda out=out: first(out), second)
        if given is None:
            break
        if given[0]:
            harmed |= assert_at_most_one_change_and_found(given[1], files(), error, partial(stressgrid.verify, out))
    assert step > 5
    # A copy cannot get through, because its source has gone.
    assert harmed == (set() if first is refused_late else {"summary.json"})


@pytest.mark.parametrize(
    ("change", "path", "harmed"),
    [("copy", r"\.partial/.*/report.html", set()), ("remove", "run/summary.json", {"summary.json"})],
)
def test_on_s3(store, tmp_path, change, path, harmed):
    write_result(tmp_path, "earlier")
    out = f"s3://test-{uuid.uuid4().hex[:8]}/run"
    store.files.mkdir(out.removesuffix("/run"))
    store.files.put(f"{tmp_path}/", out, recursive=True)
    left = {}

    def stored():
        found = {key.partition("/run/")[2]: info for key, info in store.files.find(out, detail=True).items()}
        return {name: info["ETag"] for name, info in found.items() if not name.startswith(".lock")}

    def pause(number, name, location):
        if name == change and re.search(path, location.path) and not left:
            with claims_lapsed():
                write_result(out, "second", settings=store.settings)
            left.update(stored())

    with before_steps(CHANGES_ON_S3, pause), pytest.raises(stressgrid.RunError, match="taken over") as caught:
        publishing(out, settings=store.settings)
    verify = partial(stressgrid.verify, out, settings=store.settings)
    assert assert_at_most_one_change_and_found(left, stored(), caught.value, verify) == harmed
