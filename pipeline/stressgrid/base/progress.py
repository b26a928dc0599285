"""Progress: plain log lines, unless a command line puts up a bar."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from stressgrid.base.text import printable


def _as_text(record: logging.LogRecord) -> bool:
    """Messages quote names from the inputs, and a caller's handler may write them to a terminal."""
    record.msg = printable(record.getMessage())
    record.args = ()
    return True


log = logging.getLogger("stressgrid")
log.addFilter(_as_text)

# Called with the tasks done and the tasks in all.
Advance = Callable[[int, int], None]


@contextmanager
def _logged(stage: str) -> Iterator[Advance]:
    started = told = time.perf_counter()

    def advance(done: int, total: int) -> None:
        nonlocal told
        if time.perf_counter() - told > 10:
            told = time.perf_counter()
            log.info("%s: %d of %d", stage, done, total)

    yield advance
    log.info("%s: done in %.1f s", stage, time.perf_counter() - started)


display: ContextVar[Callable[[str], AbstractContextManager[Advance]]] = ContextVar("display", default=_logged)


@contextmanager
def quietly() -> Iterator[None]:
    token = display.set(lambda _: nullcontext(lambda done, total: None))
    try:
        yield
    finally:
        display.reset(token)


@contextmanager
def as_one_stage(stage: str) -> Iterator[Advance]:
    """Show many short stages as one, which the caller advances."""
    with display.get()(stage) as advance, quietly():
        yield advance
