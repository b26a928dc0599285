"""What a command prints: results on standard output, and messages and progress on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from stressgrid.base import progress as _progress
from stressgrid.base.text import printable

if TYPE_CHECKING:
    from stressgrid import Result


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def show_result(result: "Result") -> None:
    # Imported here so that --help need not wait for pandas.
    from stressgrid.report.terminal import show

    for warning in result.summary.get("warnings", []):
        tell(f"Warning: {warning}")
    show(result)


def wrote(what: str, where: str) -> None:
    print(printable(f"Wrote {what} to {where}"))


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
