"""Making Dask tasks, and running them in this process with progress."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from dask import threaded
from dask.base import compute
from dask.delayed import Delayed, delayed
from dask.system import CPU_COUNT

from stressgrid.base import progress as _progress
from stressgrid.base.currency import HOME_CURRENCY, in_currency
from stressgrid.grid.build import OnThisBuild

_FAN_IN = 8
# Each name stands for one task, or for a list of them such as one for each block of accounts.
NamedTasks = Mapping[str, Delayed | Sequence[Delayed]]


def _key(name: str) -> str:
    # Never a digest of the arguments: a cluster would reuse an old result though the file had changed.
    return f"{name}-{uuid.uuid4().hex}"


def _in_currency(code: str, function: Callable[..., Any], /, *inputs: Any, **constants: Any) -> Any:
    """A worker has none of the client's context, and needs the currency to read amounts and to word its findings."""
    with in_currency(code):
        return function(*inputs, **constants)


def task(function: Callable[..., Any], /, *inputs: Delayed, **constants: Any) -> Delayed:
    """A task on the results of other tasks. Dask does not look inside `constants`."""
    key = _key(function.__name__.strip("_"))
    work = partial(_in_currency, HOME_CURRENCY.get(), function, **constants)
    call = delayed(OnThisBuild(work), name=key, traverse=False)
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
    """Runs graphs on this process's threads. `timings` has the seconds that each stage took."""

    def __init__(self) -> None:
        self.threads = min(CPU_COUNT, 8)
        self.description = "in process"
        self.timings: dict[str, float] = {}
        # Each library's versions on the workers, of which this process has none.
        self.worker_versions: dict[str, list[str]] = {}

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
