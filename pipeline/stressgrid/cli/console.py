"""Standard error: messages, and a progress bar when it is a terminal."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from stressgrid.base import progress as _progress
from stressgrid.base.text import printable


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def _bar(stage: str) -> Iterator[_progress.Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        shown = bar.add_task(stage, total=None)
        yield lambda done, total: bar.update(shown, completed=done, total=total)


def show_progress() -> None:
    _progress.log.addHandler(_Messages())
    _progress.log.setLevel(logging.INFO)
    _progress.log.propagate = False
    if sys.stderr.isatty():
        _progress.display.set(_bar)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
