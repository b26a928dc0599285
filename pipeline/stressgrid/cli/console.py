"""What a command prints: results on standard output, and messages and progress on standard error.

Where the two streams meet, as on a terminal, they share one screen. A standard error that goes elsewhere is a log,
and gets every message.
"""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from stressgrid.base import progress as _progress
from stressgrid.base.text import printable
from stressgrid.report.wording import counted

if TYPE_CHECKING:
    from stressgrid import Result

_MOST_MESSAGES = 10
# However many messages came first, the answer keeps this many lines.
_FEWEST_LINES = 12
_SECONDS_BETWEEN_LINES = 60


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def _streams_meet() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


class _Messages(logging.Handler):
    """Tells each message once. A warning is always told, since it may be stored nowhere."""

    def __init__(self) -> None:
        super().__init__()
        self.told: set[str] = set()
        self.untold: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        message = ("Warning: " if is_warning else "") + record.getMessage()
        if message in self.told:
            return
        if not is_warning and len(self.told) >= _MOST_MESSAGES and _streams_meet():
            self.untold.add(message)
            return
        self.told.add(message)
        tell(message)

    def count_the_untold(self) -> None:
        if self.untold:
            count = counted(len(self.untold), "message")
            message = f"Not shown: {count}, but no warning. End the command with 2> log.txt to keep them all."
            self.untold.clear()
            self.told.add(message)
            tell(message)


messages = _Messages()


def show_result(result: "Result", *, full: bool = False, lines_to_follow: int = 0) -> None:
    # Imported here so that --help need not wait for pandas.
    from stressgrid.report.terminal import MOST_LINES, show

    messages.count_the_untold()
    streams_meet = _streams_meet()
    room = MOST_LINES - lines_to_follow
    if streams_meet:
        room -= len(messages.told)
    else:
        for warning in result.summary.get("warnings", []):
            tell(f"Warning: {warning}")
    show(result, most_lines=None if full else max(room, _FEWEST_LINES), every_warning=streams_meet)


def wrote(what: str, where: str) -> None:
    messages.count_the_untold()
    print(printable(f"Wrote {what} to {where}"))


@contextmanager
def _bar(stage: str) -> Iterator[_progress.Advance]:
    """One line, which each stage writes over and the last one erases."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        shown = bar.add_task(stage, total=None)
        yield lambda done, total: bar.update(shown, completed=done, total=total)


class SparseProgress:
    """Progress for a file: a line a minute, whatever the stage, so that a quick command writes none."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._started = clock()
        self._told = self._started

    @contextmanager
    def __call__(self, stage: str) -> Iterator[_progress.Advance]:
        def advance(done: int, total: int) -> None:
            now = self._clock()
            if now - self._told >= _SECONDS_BETWEEN_LINES:
                self._told = now
                tell(f"{stage}: {done:,} of {total:,}, after {(now - self._started) / 60:.0f} min")

        yield advance


def show_progress() -> None:
    _progress.log.addHandler(messages)
    _progress.log.setLevel(logging.INFO)
    _progress.log.propagate = False
    _progress.display.set(_bar if sys.stderr.isatty() else SparseProgress())
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
