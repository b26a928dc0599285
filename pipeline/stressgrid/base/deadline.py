"""Retrying a request until `storage.timeout_seconds` pass with no progress.

A process's requests to one store share the deadline of an outage, so that other tasks and the cleaning up do not each
wait again. Once it has passed, a request gets one brief try, which is how a store is found to be back.
"""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from stressgrid.base.progress import log

T = TypeVar("T")
# Well inside the time in which a folder's lock lapses, so that one lost heartbeat is sent again in time.
_FIRST_WAIT_SECONDS = 15
_BRIEF_WAIT_SECONDS = 1
_FIRST_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 4
_LOG_EVERY_SECONDS = 10
# A command has ended by then, and the next one in this process is owed a deadline of its own.
_FORGET_AFTER_SECONDS = 10
_before_rewrite: ContextVar[Callable[[], None] | None] = ContextVar("before_rewrite", default=None)


@contextmanager
def checking_before_retries(check: Callable[[], None]) -> Iterator[None]:
    """Call `check`, which may read and may raise, before a change is sent again: a lock can lapse in an outage."""
    token = _before_rewrite.set(check)
    try:
        yield
    finally:
        _before_rewrite.reset(token)


class PassingError(Exception):
    """A failure that another try may not meet. Its text follows the word "it", which is the store."""


@dataclass
class Attempt:
    """One try of a request, which gives up on a connection that is still for `wait` seconds."""

    wait: float
    last_moved: float
    has_gained: bool = False

    def moved(self) -> None:
        """Bytes have gone that another try would have to send again."""
        self.last_moved = time.monotonic()

    def gained(self) -> None:
        """Bytes have come that another try can keep."""
        self.moved()
        self.has_gained = True


class Deadline:
    """One store's, in this process."""

    def __init__(self, store: str, seconds: float) -> None:
        self._store = store
        self._seconds = seconds
        self._guard = threading.Lock()
        # By whether the failing requests write: a full store still answers reads, which must not end its outage.
        self._outage_ends: dict[bool, float] = {}
        self._forget_at = 0.0
        self._log_at = 0.0

    def _end(self, own_end: float) -> float:
        if time.monotonic() > self._forget_at:
            self._outage_ends.clear()
        return min([own_end, *self._outage_ends.values()])

    def _seconds_left(self, own_end: float) -> float:
        with self._guard:
            return self._end(own_end) - time.monotonic()

    def _answered(self, writes: bool) -> None:
        with self._guard:
            self._outage_ends.pop(writes, None)

    def _failed(self, writes: bool, own_end: float) -> None:
        with self._guard:
            end = self._end(own_end)
            self._outage_ends[writes] = end
            self._forget_at = max(end, time.monotonic()) + _FORGET_AFTER_SECONDS

    def _tell(self, failure: PassingError, seconds_left: float) -> None:
        with self._guard:
            if time.monotonic() < self._log_at:
                return
            self._log_at = time.monotonic() + _LOG_EVERY_SECONDS
        log.warning("%s %s; trying again for up to %.0f s", self._store, failure, max(seconds_left, 1))

    def retry(self, request: Callable[[Attempt], T], *, writes: bool) -> T:
        """`request` must be safe to repeat, since a try that got no answer may still have been carried out."""
        end = time.monotonic() + self._seconds
        patience = min(self._seconds / 4, _FIRST_WAIT_SECONDS)
        brief = min(patience, _BRIEF_WAIT_SECONDS)
        pause = _FIRST_PAUSE_SECONDS
        while True:
            started = time.monotonic()
            attempt = Attempt(wait=max(min(patience, self._seconds_left(end)), brief), last_moved=started)
            try:
                result = request(attempt)
            except PassingError as error:
                failure = error
            except OSError:
                self._answered(writes)
                raise
            else:
                self._answered(writes)
                return result

            moving = attempt.last_moved - started
            end = attempt.last_moved + self._seconds if attempt.has_gained else end + moving
            # The network's buffers take the start of an upload even from a store that is not listening.
            if attempt.has_gained or moving > patience + _BRIEF_WAIT_SECONDS:
                self._answered(writes)
            self._failed(writes, end)
            left = self._seconds_left(end)
            if left <= 0:
                raise TimeoutError(
                    f"{self._store} made no progress in {self._seconds:g} s, and at the last try it {failure}; "
                    "check the store, or raise storage.timeout_seconds"
                )
            self._tell(failure, left)
            if time.monotonic() - attempt.last_moved >= attempt.wait:
                # The store may be slow and not gone.
                patience *= 2
            time.sleep(min(random.uniform(pause / 2, pause), left))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            if writes and (check := _before_rewrite.get()):
                check()
