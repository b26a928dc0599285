"""Running a Dask graph in process or on a cluster, with progress, and failing clearly."""

import asyncio
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

from dask import threaded
from dask.base import compute
from dask.delayed import Delayed, delayed
from dask.system import CPU_COUNT

from stressgrid.base import progress as _progress
from stressgrid.base.errors import RunError, refusal
from stressgrid.base.settings import Cluster
from stressgrid.grid.plan import local_workers
from stressgrid_cluster import ClusterError
from stressgrid_cluster.checks import Watch

if TYPE_CHECKING:
    from distributed import Client

PACKAGES = ("stressgrid", "stressgrid_engine", "stressgrid_cluster")
_FAN_IN = 8
# Each name stands for one task, or for a list of them such as one for each block of accounts.
NamedTasks = Mapping[str, Delayed | Sequence[Delayed]]


def _key(name: str) -> str:
    # Never a digest of the arguments: a cluster would reuse an old result though the file had changed.
    return f"{name}-{uuid.uuid4().hex}"


def task(function: Callable[..., Any], /, *inputs: Delayed, **constants: Any) -> Delayed:
    """A task on the results of other tasks. Dask does not look inside `constants`."""
    key = _key(function.__name__.strip("_"))
    call = delayed(partial(function, **constants), name=key, traverse=False)
    return call(*inputs, dask_key_name=key)  # type: ignore[no-any-return]


def _given(value: Any) -> Any:
    return value


def constant(value: Any) -> Delayed:
    """A value that many tasks share. It lives in the graph, so losing a worker does not lose it."""
    return task(_given, value=value)


def _item(value: Sequence[Any], *, index: int) -> Any:
    return value[index]


def item(result: Delayed, index: int) -> Delayed:
    """One part of a task's result, so that the rest can be freed or left where it is."""
    return task(_item, result, index=index)


def fold(function: Callable[..., Any], parts: Sequence[Delayed]) -> Delayed:
    """Combine neighbours, a few at a time and in order, down to one."""
    while len(parts) > 1:
        parts = [task(function, *parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
    return parts[0]


def _in_order(named: NamedTasks) -> list[Delayed]:
    in_order: list[Delayed] = []
    for tasks in named.values():
        in_order += [tasks] if isinstance(tasks, Delayed) else tasks
    return in_order


class Runner:
    """Runs graphs on this process's threads."""

    def __init__(self) -> None:
        self.threads = min(CPU_COUNT, 8)
        self.description = "in process"
        self.timings: dict[str, float] = {}

    @contextmanager
    def _stage(self, stage: str) -> Iterator[_progress.Advance]:
        started = time.perf_counter()
        with _progress.display.get()(stage) as advance:
            yield advance
        self.timings[stage] = round(self.timings.get(stage, 0) + time.perf_counter() - started, 3)

    def _compute(self, stage: str, fetch: Sequence[Delayed], keep: Sequence[Delayed]) -> list[Any]:
        """The results of `fetch`, followed by stand-ins for those of `keep`."""
        with self._stage(stage) as advance:

            def finished(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
                advance(len(state["finished"]), len(graph))

            # Dask's five hooks: start, start_state, pretask, posttask and finish. A `Callback` used as a context
            # would be global, and hear the tasks of the caller's other threads.
            callbacks = [(None, None, None, finished, None)]
            # Given the scheduler's name, Dask would import all of `distributed` to look for a client.
            results = compute(*fetch, *keep, scheduler=threaded.get, num_workers=self.threads, callbacks=callbacks)
        return [*results[: len(fetch)], *(constant(result) for result in results[len(fetch) :])]

    def run(self, stage: str, fetch: NamedTasks, keep: NamedTasks | None = None) -> dict[str, Any]:
        """Compute the tasks together, and give each name its result, or its list of results.

        The results of `keep` stay where they were computed: their names get tasks that stand in for them.
        """
        if not isinstance(fetch, Mapping):
            found = self._compute(stage, fetch, keep or ())
            return found[: len(fetch)], found[len(fetch) :]
        keep = keep or {}
        if shared := fetch.keys() & keep.keys():
            raise ValueError(f"a name is either fetched or kept, not both: {sorted(shared)}")
        results = iter(self._compute(stage, _in_order(fetch), _in_order(keep)))
        return {
            name: next(results) if isinstance(tasks, Delayed) else list(islice(results, len(tasks)))
            for name, tasks in {**fetch, **keep}.items()
        }

    def fetch(self, stage: str, tasks: Sequence[Delayed]) -> list[Any]:
        """The results of a list of tasks, in order."""
        return self._compute(stage, tasks, keep=())


class ClusterRunner(Runner):
    def __init__(self, client: "Client", timeout_seconds: float) -> None:
        super().__init__()
        self._client = client
        self._watch = Watch(client, "stressgrid", PACKAGES, timeout_seconds)
        self.threads = self._watch.wait_until_ready()
        self.description = f"Dask cluster, {self.threads} worker thread{'s' * (self.threads != 1)}"
        self._running: list[Any] = []

    def _compute(self, stage: str, fetch: Sequence[Delayed], keep: Sequence[Delayed]) -> list[Any]:
        from distributed import futures_of

        with self._stage(stage) as advance:
            started = self._client.persist([*fetch, *keep], optimize_graph=False)
            self._running = futures = [futures_of(result)[0] for result in started]
            self._wait(futures, advance)
            results = self._gather(futures[: len(fetch)])
        self._running = []
        return [*results, *started[len(fetch) :]]

    def _wait(self, futures: list[Any], advance: _progress.Advance) -> None:
        looked = time.monotonic()
        while True:
            states = [future.status for future in futures]
            for future, state in zip(futures, states, strict=True):
                if state in ("error", "cancelled"):
                    future.result()
            advance(states.count("finished"), len(futures))
            if states.count("finished") == len(futures):
                self._watch.look()
                return
            if time.monotonic() - looked > 0.5:
                self._watch.look()
                looked = time.monotonic()
            time.sleep(0.02)

    def _gather(self, futures: list[Any]) -> list[Any]:
        # A result can be lost with its worker even now, and there may be no other to recompute it.
        async def gathered() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        loop: Any = self._client.loop
        pending = asyncio.run_coroutine_threadsafe(gathered(), loop.asyncio_loop)
        while True:
            with suppress(TimeoutError):
                return list(pending.result(timeout=1))
            if pending.done():
                return list(pending.result())
            self._watch.look()

    def release(self) -> None:
        """Leave nothing of a failed run on a cluster that outlives it."""
        for future in self._running:
            future.release()


@contextmanager
def _cluster_runner(options: Cluster, client: "Client | None", workers: int) -> Iterator[Runner]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    from stressgrid_cluster.clients import Tls, local_client, remote_client

    started = time.perf_counter()
    try:
        with ExitStack() as stack:
            if client is None and options.scheduler:
                tls = Tls(options.tls_ca_file, options.tls_cert, options.tls_key)
                client = stack.enter_context(remote_client(options.scheduler, tls, options.timeout_seconds))
            elif client is None:
                client = stack.enter_context(local_client(workers, options.spill_above_mb << 20))
            runner = ClusterRunner(client, options.timeout_seconds)
            stack.callback(runner.release)
            # Workers load the product's libraries now, so that start-up is timed as start-up.
            client.run(_load_libraries, on_error="ignore")
            runner.timings["Starting the cluster"] = round(time.perf_counter() - started, 3)
            yield runner
    except ClusterError as error:
        raise RunError(str(error)) from None
    except KilledWorker as error:
        raise RunError(f"workers died again and again on one task; do they have enough memory? ({error})") from None
    except (CancelledError, OSError) as error:
        raise RunError(f"the cluster was lost: {error}") from None


def _load_libraries() -> None:
    from stressgrid.grid import intake

    intake.warm_up()


@contextmanager
def open_runner(options: Cluster, client: "Client | None", rows: int) -> Iterator[Runner]:
    """The caller's client, else the scheduler, else local workers: as many as asked, or as `rows` merit."""
    if options.scheduler and options.workers is not None:
        raise refusal("settings", "give workers or a scheduler, not both")
    workers = local_workers(rows, CPU_COUNT) if options.workers is None else options.workers
    if client is None and not options.scheduler and not workers:
        yield Runner()
    else:
        with _cluster_runner(options, client, workers) as runner:
            yield runner
