"""Timing a whole command, with the peak memory of its client and of its largest worker."""

import json
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Measured:
    seconds: float
    client_gb: float
    worker_gb: float
    timings: dict[str, float]

    @property
    def on_the_grid(self) -> float:
        """The stages on the workers: without the imports, the cluster's start and end, and the report."""
        return sum(seconds for stage, seconds in self.timings.items() if stage not in ("Starting the cluster", "total"))

    def __str__(self) -> str:
        return f"{self.seconds:6.2f} s; client {self.client_gb:.2f} GB, largest worker {self.worker_gb:.2f} GB"


def _peak_gb(process: psutil.Process) -> float:
    """Linux keeps a high-water mark; elsewhere this is the memory now."""
    status = Path(f"/proc/{process.pid}/status")
    with suppress(OSError, IndexError):
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return process.memory_info().rss / 1e9


def measure(*arguments: object, out: Path | None = None) -> Measured:
    """A stressgrid command, from starting Python to its exit."""
    writing = ["--out", out, "--overwrite"] if out else []
    return measure_python("-m", "stressgrid", *arguments, *writing, out=out)


def measure_python(*arguments: object, out: Path | None = None) -> Measured:
    command = [sys.executable, *map(str, arguments)]
    started = time.perf_counter()
    peaks = {}
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    looked = started
    while process.poll() is None:
        time.sleep(0.01)
        if time.perf_counter() - looked > 0.4:
            looked = time.perf_counter()
            with suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), _peak_gb(each))
    seconds = time.perf_counter() - started
    if process.returncode:
        raise SystemExit(f"this failed: {' '.join(command)}")
    timings = json.loads((out / "summary.json").read_text())["timings"] if out else {}
    return Measured(seconds, peaks.pop(process.pid, 0), max(peaks.values(), default=0), timings)
