"""Telling a cluster that is stuck from one that is busy, by what its scheduler says of the workers."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from dask.utils import format_bytes

from stressgrid_cluster import ClusterError

# The scheduler's description of each worker, by address.
Workers = Mapping[str, Mapping[str, Any]]

# A busy worker can miss heartbeats, so silence is given this many timeouts.
_SILENT_TIMEOUTS = 4
# Dask's states of a task on a worker.
_RUNNING = ("executing", "long-running")
_NOT_STARTED = ("waiting", "ready", "constrained")

MORE_MEMORY = "give each worker more memory (or start fewer on a machine), or lower grid.rows_per_block"


def _tasks(worker: Mapping[str, Any], states: tuple[str, ...]) -> int:
    return sum(worker["metrics"].get("task_counts", {}).get(state, 0) for state in states)


def _paused_in_the_way(workers: Workers) -> list[str]:
    """A paused worker still hands over its results, so it matters only if it has tasks or there is no other."""
    paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
    if any(worker["status"] == "running" for worker in workers.values()):
        return [address for address in paused if _tasks(workers[address], _NOT_STARTED)]
    return paused


def _memory(address: str, worker: Mapping[str, Any]) -> str:
    used = format_bytes(worker["metrics"].get("memory", 0))
    return f"{address} uses {used} of {format_bytes(worker['memory_limit'] or 0)}"


class Stall:
    """The clocks of one wait on a cluster. A wait has no deadline while the work is moving."""

    def __init__(self, timeout_seconds: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._timeout = timeout_seconds
        self._clock = clock
        self._stuck_since: float | None = None
        self._held: dict[str, object] = {}
        # Each worker's latest heartbeat, and when it was first seen here. The two machines' clocks may differ.
        self._heartbeats: dict[str, tuple[float, float]] = {}

    def _silences(self, workers: Workers, now: float) -> dict[str, float]:
        for address, worker in workers.items():
            if address not in self._heartbeats or self._heartbeats[address][0] != worker["last_seen"]:
                self._heartbeats[address] = (worker["last_seen"], now)
        return {address: now - self._heartbeats[address][1] for address in workers}

    def _moving(self, workers: Workers) -> bool:
        """Whether a task is running, or a worker has finished one or spilled to disk since the last look."""
        before = self._held
        self._held = {
            address: (_tasks(worker, ("memory",)), worker["metrics"].get("spilled_bytes"))
            for address, worker in workers.items()
        }
        changed = any(before.get(address, held) != held for address, held in self._held.items())
        return changed or any(_tasks(worker, _RUNNING) for worker in workers.values())

    def check(self, workers: Workers) -> None:
        """Fail if the workers have been absent, paused or silent for too long."""
        now = self._clock()
        limit = _SILENT_TIMEOUTS * self._timeout
        silent = [address for address, seconds in self._silences(workers, now).items() if seconds > limit]
        moving = self._moving({address: worker for address, worker in workers.items() if address not in silent})
        if silent and not moving:
            raise ClusterError(
                f"worker {silent[0]} has not answered for {limit:g} s: it is stopped, cut off or short of memory; "
                "restart it, or raise cluster.timeout_seconds"
            )
        paused = _paused_in_the_way(workers)
        if moving or (not paused and any(worker["status"] == "running" for worker in workers.values())):
            self._stuck_since = None
        elif self._stuck_since is None:
            self._stuck_since = now
        elif now - self._stuck_since > self._timeout:
            raise self._failure(workers, paused)

    def _failure(self, workers: Workers, paused: list[str]) -> ClusterError:
        if not paused:
            return ClusterError(
                f"the cluster has had no workers for {self._timeout:g} s; start some, "
                "or raise cluster.timeout_seconds. If they were started, their logs say whether they ran out of memory"
            )
        return ClusterError(
            f"nothing has run for {self._timeout:g} s, because Dask has paused {len(paused)} of {len(workers)} workers "
            f"for lack of memory ({_memory(paused[0], workers[paused[0]])}); {MORE_MEMORY}"
        )
