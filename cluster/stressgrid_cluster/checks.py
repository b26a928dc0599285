"""Whether a cluster can be trusted with a run: it has workers that can work, and they run the client's code."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import TYPE_CHECKING, Any

from stressgrid_cluster.builds import other_build
from stressgrid_cluster.stalls import Stall, Workers

if TYPE_CHECKING:
    from distributed import Client

SECONDS_BETWEEN_LOOKS = 0.5


class Watch:
    """Checks each worker process as it appears, and fails a cluster that is stuck.

    `versions` has every version of each library that those processes had.
    """

    def __init__(
        self,
        client: "Client",
        distribution: str,
        build: str,
        *,
        read_build: Callable[[], str],
        read_versions: Callable[[], dict[str, str]],
        timeout_seconds: float,
    ) -> None:
        self._client = client
        self._distribution = distribution
        self._build = build
        self._read_build = read_build
        self._describe = lambda: (read_build(), read_versions())
        self._timeout = timeout_seconds
        self._stall = Stall(timeout_seconds)
        self._checked: set[tuple[str, str]] = set()
        self.versions: dict[str, list[str]] = {}

    def restart_clocks(self) -> None:
        """A loaded day can lie idle between questions, and each has the whole timeout."""
        self._stall = Stall(self._timeout)

    def _require_same(self, where: str, build: str) -> None:
        if build != self._build:
            raise other_build(where, self._distribution, build, self._build)

    def _start(self, call: Callable[[], Awaitable[Any]]) -> Future[Any]:
        async def called() -> Any:
            return await call()

        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(called(), loop.asyncio_loop)

    def _workers(self) -> Workers:
        # `Client.scheduler_info` gives a few workers only, and hides the loss of the scheduler.
        scheduler = self._client.scheduler
        if scheduler is None:
            raise OSError("the client is no longer connected to the scheduler")
        workers: Workers = self._start(scheduler.identity).result()["workers"]
        self._stall.check(workers)
        return workers

    def _ask(self, function: Callable[[], Any], addresses: list[str]) -> dict[str, Any]:
        """The answers of the workers that give one. Dask alone would wait for ever for one that has stopped."""
        run: Any = partial(self._client.run, function, on_error="ignore")
        asked = {address: self._start(partial(run, workers=[address])) for address in addresses}
        awaited = list(asked.values())
        try:
            while wait(awaited, SECONDS_BETWEEN_LOOKS).not_done:
                present = self._workers()
                awaited = [answer for address, answer in asked.items() if address in present]
            answers = [answer.result() for answer in asked.values() if answer.done()]
            return {address: value for answer in answers for address, value in answer.items()}
        finally:
            for answer in asked.values():
                answer.cancel()

    def look(self) -> int:
        """The number of worker threads now, or 0 if none can take a task."""
        workers = self._workers()
        # A restarted worker can have its old address, but each process makes a scratch folder of its own.
        processes = {address: (address, worker["local_directory"]) for address, worker in workers.items()}
        new = [address for address, process in processes.items() if process not in self._checked]
        for address, (build, versions) in self._ask(self._describe, new).items():
            self._require_same(f"worker {address}", build)
            self._checked.add(processes[address])
            for library, version in versions.items():
                self.versions[library] = sorted({*self.versions.get(library, ()), version})
        if not any(worker["status"] == "running" for worker in workers.values()):
            return 0
        return sum(worker["nthreads"] for worker in workers.values())

    def wait_until_ready(self) -> int:
        self._require_same("the scheduler", self._client.run_on_scheduler(self._read_build))
        while not (threads := self.look()):
            time.sleep(0.1)
        return threads

    def run_everywhere(self, function: Callable[[], None]) -> None:
        """Call `function` on each worker, whether or not it succeeds there."""
        self._ask(function, list(self._workers()))

    def gather(self, futures: list[Any]) -> list[Any]:
        """A result can be lost with its worker even now, and there may be no other to recompute it."""
        pending = self._start(partial(self._client.gather, futures, asynchronous=True))
        try:
            while wait([pending], SECONDS_BETWEEN_LOOKS).not_done:
                self.look()
            return list(pending.result())
        finally:
            pending.cancel()
