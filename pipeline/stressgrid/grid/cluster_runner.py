"""Running tasks on a Dask cluster, failing clearly when it is lost, and choosing where a run goes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

from dask.delayed import Delayed
from dask.system import CPU_COUNT

from stressgrid.base.errors import RunError, is_out_of_memory, out_of_memory, refusal
from stressgrid.base.progress import Advance
from stressgrid.base.settings import Cluster
from stressgrid.grid.build import BUILD, OnThisBuild, read_build, read_versions
from stressgrid.grid.plan import local_workers
from stressgrid.grid.runner import Runner
from stressgrid_cluster import ClusterError
from stressgrid_cluster.checks import SECONDS_BETWEEN_LOOKS, Watch
from stressgrid_cluster.stalls import MORE_MEMORY

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def _naming_failures() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        yield
    except ClusterError as error:
        raise RunError(str(error)) from None
    except KilledWorker as error:
        raise RunError(
            f"workers died again and again on one task, most likely for lack of memory; {MORE_MEMORY}. "
            f"The last was {error.last_worker.address}, whose log has the cause"
        ) from None
    except (CancelledError, OSError) as error:
        raise RunError(f"the cluster was lost: {error}") from None


def _raise_failure(future: Any) -> None:
    try:
        future.result()
    except Exception as error:
        if is_out_of_memory(error):
            raise out_of_memory("a worker", error, MORE_MEMORY) from None
        raise


class ClusterRunner(Runner):
    """Runs graphs on a cluster, and checks meanwhile that it has workers with the client's code."""

    def __init__(self, client: "Client", timeout_seconds: float) -> None:
        super().__init__()
        self._client = client
        self._watch = Watch(
            client,
            "stressgrid",
            BUILD,
            read_build=read_build,
            read_versions=read_versions,
            timeout_seconds=timeout_seconds,
        )
        self.worker_versions = self._watch.versions
        self.threads = self._watch.wait_until_ready()
        noun = "thread" if self.threads == 1 else "threads"
        self.description = f"Dask cluster, {self.threads} worker {noun}"
        # Every result that is still on the cluster for this runner's sake.
        self._held: WeakValueDictionary[int, Any] = WeakValueDictionary()

    def warm_up(self, function: Callable[[], None]) -> None:
        self._watch.run_everywhere(OnThisBuild(function))

    def _compute(self, stage: str, fetch: Sequence[Delayed], keep: Sequence[Delayed]) -> list[Any]:
        from distributed import futures_of

        with _naming_failures(), self._stage(stage) as advance:
            self._watch.restart_clocks()
            self._watch.look()
            started = self._client.persist([*fetch, *keep], optimize_graph=False)
            futures = [futures_of(result)[0] for result in started]
            self._held.update({id(future): future for future in futures})
            self._wait(futures, advance)
            results = self._watch.gather(futures[: len(fetch)])
        return [*results, *started[len(fetch) :]]

    def _wait(self, futures: list[Any], advance: Advance) -> None:
        looked = time.monotonic()
        while True:
            states = [future.status for future in futures]
            for future, state in zip(futures, states, strict=True):
                if state in ("error", "cancelled"):
                    _raise_failure(future)
            advance(states.count("finished"), len(futures))
            if states.count("finished") == len(futures):
                self._watch.look()
                return
            if time.monotonic() - looked > SECONDS_BETWEEN_LOOKS:
                self._watch.look()
                looked = time.monotonic()
            time.sleep(0.02)

    def release(self) -> None:
        """Leave nothing of a day, or of a failed run, on a cluster that outlives it."""
        for future in list(self._held.values()):
            future.release()


def _new_client(options: Cluster, workers: int) -> AbstractContextManager["Client"]:
    from stressgrid_cluster.clients import Tls, local_client, remote_client

    if options.scheduler:
        tls = Tls(ca_file=options.tls_ca_file, cert=options.tls_cert, key=options.tls_key)
        return remote_client(options.scheduler, tls, options.timeout_seconds)
    return local_client(workers, spill_above_bytes=options.spill_above_mb * 2**20)


def _workers(options: Cluster, rows: int) -> int:
    if options.scheduler and options.workers is not None:
        raise refusal("settings", "give workers or a scheduler, not both")
    return local_workers(rows, CPU_COUNT) if options.workers is None else options.workers


class SharedCluster(ExitStack):
    """One cluster for many runs: the caller's, or one that starts when a run first needs it and ends at `close`."""

    def __init__(self, given: "Client | None") -> None:
        super().__init__()
        self._client = given
        self._cannot_start: str | None = None

    def client(self, options: Cluster, *, rows: int) -> "Client | None":
        """None if the run is to stay in this process."""
        workers = _workers(options, rows)
        if self._client is None and (options.scheduler or workers):
            # Each further try would wait out the same timeout.
            if self._cannot_start:
                raise RunError(self._cannot_start)
            try:
                with _naming_failures():
                    self._client = self.enter_context(_new_client(options, workers))
            except RunError as error:
                self._cannot_start = str(error)
                raise
            self.callback(setattr, self, "_client", None)
        return self._client


@contextmanager
def _cluster_runner(
    options: Cluster, client: "Client | None", workers: int, warm_up: Callable[[], None]
) -> Iterator[Runner]:
    started = time.perf_counter()
    with _naming_failures(), ExitStack() as stack:
        if client is None:
            client = stack.enter_context(_new_client(options, workers))
        runner = ClusterRunner(client, options.timeout_seconds)
        stack.callback(runner.release)
        # Workers load the product's libraries now, so that start-up is timed as start-up.
        runner.warm_up(warm_up)
        runner.timings["Starting the cluster"] = round(time.perf_counter() - started, 3)
        yield runner


@contextmanager
def open_runner(
    options: Cluster, client: "Client | None", *, rows: int, warm_up: Callable[[], None]
) -> Iterator[Runner]:
    """The caller's client, else the scheduler, else local workers: as many as asked, or as `rows` merit.

    Each worker of a cluster calls `warm_up` before its first task.
    """
    workers = _workers(options, rows)
    if client is None and not options.scheduler and not workers:
        yield Runner()
    else:
        with _cluster_runner(options, client, workers, warm_up) as runner:
            yield runner
