"""One writer at a time for an output folder, on a disk or on S3.

A writer leaves its claim and then looks for others. Both stores list a file as soon as it is written, so of
two writers at least one sees the other.

A writer that was only paused may wake after its claim has lapsed, so it makes every change through its lock. Each
writer has a folder with a token in it, and the one that takes over deletes that folder. On a disk a change is a
rename into or out of the folder, which then cannot succeed. S3 has no request that depends on another key, so there
the token is looked for before each change, and a pause between the look and the request lets that one through.
"""

import json
import os
import random
import re
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import psutil

from stressgrid.base.deadline import checking_before_retries
from stressgrid.base.errors import RunError, refusal
from stressgrid.base.storage import Local, Location

FOLDER = ".lock"
_RENEW_SECONDS = 10
_STALE_SECONDS = 120
# Two writers that start together both back off, so each tries again after a random pause.
_ATTEMPTS = 4
# A writer's claim, or its folder.
_WRITERS_NAME = re.compile(r"[0-9a-f]{32}(\.json)?")
_TOKEN = "held"


class TakenOverError(RunError):
    """This writer's claim lapsed, and another has had the folder since."""


@contextmanager
def only_takeovers() -> Iterator[None]:
    """For tidying up, which the next run can finish if the storage fails."""
    try:
        yield
    except TakenOverError:
        raise
    except RunError:
        pass


def _process_table() -> str | None:
    """Names the processes that this one can see, or is None if that cannot be told.

    Containers and machines may share a hostname, and Linux may hide one user's processes from another.
    """
    if sys.platform != "linux":
        return socket.gethostname()
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        namespace = Path("/proc/self/ns/pid").readlink()
    except OSError:
        return None
    return f"{socket.gethostname()} {boot} {namespace} {os.getuid()}"


def _is_live(file: Location) -> bool:
    try:
        claim = json.loads(file.read())
        ours = _process_table()
        if ours and "process_table" in claim and claim["process_table"] == ours:
            process = psutil.Process(claim["pid"])
            # A process id is used again once its process has ended.
            is_same_process = abs(process.create_time() - claim["since"]) < 2
            return bool(is_same_process and process.status() != psutil.STATUS_ZOMBIE)
        return bool(time.time() - claim["renewed"] < _STALE_SECONDS)
    except (FileNotFoundError, ValueError, KeyError, TypeError, psutil.NoSuchProcess):
        return False


def _revoke(writers: Location) -> None:
    (writers / _TOKEN).remove()
    writers.remove()


class Lock:
    def __init__(self, out: Location) -> None:
        self._out = out
        self._folder = out / FOLDER
        self._own = self._folder / uuid.uuid4().hex
        self._claim = self._folder / f"{self._own.name}.json"
        # Renewing could bring back a claim that had just been deleted. Nothing brings back the token.
        self._token = self._own / _TOKEN
        self._acquired = False
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def _renew(self) -> None:
        process = psutil.Process()
        claim = {
            "host": socket.gethostname(),
            "process_table": _process_table(),
            "pid": process.pid,
            "since": process.create_time(),
            "renewed": time.time(),
        }
        self._claim.write(json.dumps(claim).encode())

    def _keep_renewing(self) -> None:
        while not self._released.wait(_RENEW_SECONDS):
            with suppress(RunError):
                if self._token.entry():
                    self._renew()

    def acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            self._renew()
            self._token.write(b"")
            found = [self._folder / entry.name for entry in self._folder.entries()]
            others = [one for one in found if _WRITERS_NAME.fullmatch(one.name) and one not in (self._own, self._claim)]
            claims = [one for one in others if one.name.endswith(".json")]
            if not any(map(_is_live, claims)):
                for stale in others:
                    if stale in claims:
                        stale.remove()
                    else:
                        _revoke(stale)
                self._acquired = True
                self._renewer.start()
                return
            self._leave()
            time.sleep(random.uniform(0.02, 0.2))
        raise refusal(
            self._out,
            f"another run is writing here; a dead one on another machine or container lapses after {_STALE_SECONDS} s",
        )

    def require_held(self) -> None:
        if self._token.entry():
            return
        message = f"another run has taken over {self._out}, since this one was paused or cut off; this one has stopped"
        if not isinstance(self._out, Local):
            message += (
                ". A request that was already under way may have changed one of that run's files: check a result with "
                "`stressgrid verify`, and write a day or an export again in an empty folder"
            )
        raise TakenOverError(message)

    @contextmanager
    def _while_held(self) -> Iterator[None]:
        """For a change on S3, which is sent again during an outage that can outlast the claim."""
        self.require_held()
        with checking_before_retries(self.require_held):
            yield

    def write(self, target: Location, data: bytes) -> None:
        if isinstance(target, Local):
            staged = self._own / uuid.uuid4().hex
            try:
                staged.write(data)
            except RunError as error:
                raise RunError(str(error).replace(str(staged), str(target))) from None
            self._move(staged, target, f"write {target}")
        else:
            with self._while_held():
                target.write(data)

    def copy(self, source: Location, target: Location) -> None:
        """Copy one file, over any that is there."""
        if not source.entry():
            raise RunError(f"cannot copy {source}: it has been deleted")
        if isinstance(target, Local):
            staged = self._own / uuid.uuid4().hex
            source.copy(staged)
            self._move(staged, target, f"write {target}")
        else:
            with self._while_held():
                source.copy(target)

    def remove(self, target: Location) -> None:
        """Delete one file, or a folder whose name no later writer will use."""
        if not isinstance(target, Local):
            with self._while_held():
                target.remove()
        elif os.path.lexists(target.path):
            aside = self._own / uuid.uuid4().hex
            self._move(target, aside, f"delete {target}")
            aside.remove()

    def _move(self, source: Location, target: Location, action: str) -> None:
        # Staging a file makes this writer's folder again if it has gone, but not the token.
        self.require_held()
        try:
            for parent in reversed(Path(target.path).parents):
                if not parent.exists() and not Path(self._own.path).is_relative_to(parent):
                    empty = Path(self._own.path) / uuid.uuid4().hex
                    empty.mkdir()
                    empty.replace(parent)
            Path(source.path).replace(target.path)
        except OSError as error:
            raise RunError(f"cannot {action}: {error.strerror}") from None

    def _leave(self) -> None:
        self._own.remove()
        self._claim.remove()

    def release(self, error: BaseException | None = None) -> None:
        """If the writer ended in an `error` and has been taken over, that is raised as the real cause."""
        self._released.set()
        if self._renewer.is_alive():
            self._renewer.join()
        try:
            if self._acquired and isinstance(error, Exception) and not isinstance(error, TakenOverError):
                with only_takeovers():
                    self.require_held()
        finally:
            with suppress(RunError):
                self._leave()
                self._folder.prune()

    def __enter__(self) -> Self:
        try:
            self.acquire()
        except BaseException:
            self.release()
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if error is None:
                # No later change will notice a takeover during the last one.
                self.require_held()
        finally:
            self.release(error)
            self._out.prune()
