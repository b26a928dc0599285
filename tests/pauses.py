"""Stopping a writer before any one of its storage steps, and a result that is quick to write."""

import itertools
import threading
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pytest

from stressgrid.base.storage import S3, Local
from stressgrid.reading.settings_files import read_settings
from stressgrid.results import lock
from stressgrid.results.output import Output
from stressgrid.results.result import Result

CHANGES_ON_DISK = [(Local, "write"), (Local, "copy"), (Local, "remove"), (Local, "prune"), (Path, "replace")]
STEPS_ON_DISK = [*CHANGES_ON_DISK, (Local, "entry"), (Local, "entries"), (Local, "read")]
CHANGES_ON_S3 = [(S3, "write"), (S3, "copy"), (S3, "remove")]


@contextmanager
def before_steps(steps, action):
    """Call `action(number, name, location)` before each of this thread's steps, but not for steps inside others."""
    numbers = itertools.count()
    thread = threading.current_thread()
    inside = []

    def watched(name, real):
        def step(location, *arguments, **options):
            if inside or threading.current_thread() is not thread:
                return real(location, *arguments, **options)
            inside.append(name)
            try:
                action(next(numbers), name, location)
                return real(location, *arguments, **options)
            finally:
                inside.pop()

        return step

    with pytest.MonkeyPatch.context() as patch:
        for kind, name in steps:
            patch.setattr(kind, name, watched(name, getattr(kind, name)))
        yield


@contextmanager
def claims_lapsed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lock, "_is_live", lambda _: False)
        yield


def write_result(out, text, *, settings=None, **options):
    """A table in parts, a table that only this `text` has, and a report."""
    table = pa.table({"cause": [text]})
    with (
        pytest.MonkeyPatch.context() as patch,
        Output(out, read_settings((), settings), **({"overwrite": True} | options)) as output,
    ):
        patch.setattr(Result, "to_html", lambda _: text)
        output.begin({"inputs": {}, "settings": {}}, blocks=1)
        saved = [output.parts("shared", 1).save(table, 0)]
        return output.finish("verification", {"warnings": []}, {text: table}, {"shared": saved})


def contents(folder):
    """Every file and folder but the locks."""
    found = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {name: path.is_file() and path.read_bytes() for name, path in found.items() if not name.startswith(".lock")}
