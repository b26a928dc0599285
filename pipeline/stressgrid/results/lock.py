"""One writer at a time for an output folder, on a disk or on S3.

A writer leaves its claim and then looks for others. Both stores list a file as soon as it is written, so of
two writers at least one sees the other.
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
from contextlib import suppress
from pathlib import Path

import psutil

from stressgrid.base.errors import RunError, refusal
from stressgrid.base.storage import Location

FOLDER = ".lock"
_RENEW_SECONDS = 10
_STALE_SECONDS = 120
# Two writers that start together both back off, so each tries again after a random pause.
_ATTEMPTS = 4
_CLAIM_NAME = re.compile(r"[0-9a-f]{32}\.json")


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


class Lock:
    def __init__(self, out: Location) -> None:
        self._out = out
        self._folder = out / FOLDER
        self._claim = self._folder / f"{uuid.uuid4().hex}.json"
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
                if self._claim.entry():
                    self._renew()

    def acquire(self) -> None:
        for _ in range(_ATTEMPTS):
            self._renew()
            names = [entry.name for entry in self._folder.entries() if _CLAIM_NAME.fullmatch(entry.name)]
            others = [self._folder / name for name in names if name != self._claim.name]
            if not any(map(_is_live, others)):
                for stale in others:
                    stale.remove()
                self._renewer.start()
                return
            self._claim.remove()
            time.sleep(random.uniform(0.02, 0.2))
        raise refusal(
            self._out,
            f"another run is writing here; a dead one on another machine or container lapses after {_STALE_SECONDS} s",
        )

    def require_held(self) -> None:
        if not self._claim.entry():
            raise RunError(f"another run has taken over {self._out}")

    def release(self) -> None:
        self._released.set()
        if self._renewer.is_alive():
            self._renewer.join()
        with suppress(RunError):
            self._claim.remove()
            self._folder.prune()
