"""Workers that have other code or libraries, are paused for memory, or have stopped."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import stressgrid
from stressgrid.base.settings import Cluster
from stressgrid.grid.cluster_runner import open_runner
from stressgrid.grid.runner import constant, task
from stressgrid_cluster import ClusterError
from stressgrid_cluster.checks import Watch
from stressgrid_cluster.stalls import Stall
from support import EXAMPLES, ROOT, wait_for

SPREAD = EXAMPLES / "calendar-spread"


@pytest.fixture
def client():
    """A scheduler with no workers yet."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "scheduler_port": 0}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


@contextmanager
def worker(client, folder, port=0, first_on_path=None):
    command = [sys.executable, "-m", "dask", "worker", client.scheduler.address, "--no-nanny", "--no-dashboard"]
    command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--worker-port", str(port)]
    command += ["--nthreads", "1", "--memory-limit", "2GiB", "--local-directory", str(folder)]
    path = os.pathsep.join(filter(None, [str(first_on_path or ""), os.environ.get("PYTHONPATH")]))
    before = len(client.nthreads())
    process = subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": path}, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: len(client.nthreads()) > before)
        yield process
    finally:
        process.kill()
        process.wait()
        wait_for(lambda: len(client.nthreads()) <= before)


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


@pytest.fixture
def engine(tmp_path):
    """A copy of the engine, for a worker to load."""
    return Path(shutil.copytree(ROOT / "engine", tmp_path / "engine", ignore=shutil.ignore_patterns("__pycache__")))


def change(engine):
    with (engine / "stressgrid_engine" / "jspan.py").open("a") as file:
        file.write("# another version\n")


def runner_on(client, timeout_seconds=30):
    return open_runner(Cluster(timeout_seconds=timeout_seconds), client, rows=0, warm_up=int)


def pause(client, paused, workers=None):
    """Dask's own monitor does the pausing, once it is told that the worker has used its memory."""

    def report(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-6 if paused else 0.8

    client.run(report, workers=workers)
    wait_for(lambda: any(each.status.name == "paused" for each in client.cluster.scheduler.workers.values()) == paused)


def test_no_task_runs_on_a_worker_that_restarts_with_other_code(client, tmp_path, port, engine, monkeypatch):
    change(engine)
    marker = tmp_path / "ran"
    with worker(client, tmp_path, port) as first, runner_on(client) as runner:
        assert runner.fetch("Testing", [constant(1)]) == [1]
        first.kill()
        wait_for(lambda: not client.nthreads())
        with worker(client, tmp_path, port, engine):
            refused = f"worker tcp://127.0.0.1:{port} has another version of stressgrid"
            with pytest.raises(stressgrid.RunError, match=refused):
                runner.fetch("Testing", [])
            # The worker is as if it had joined between two looks.
            monkeypatch.setattr(Watch, "look", lambda self: 1)
            with pytest.raises(stressgrid.RunError, match=refused):
                runner.fetch("Testing", [task(marker.touch)])
    assert not marker.exists()


def test_a_worker_must_have_loaded_the_code_that_is_installed(client, tmp_path, engine):
    file = engine / "stressgrid_engine" / "jspan.py"
    ours = file.read_bytes()
    change(engine)
    with worker(client, tmp_path, first_on_path=engine):
        client.run(lambda: bool(__import__("stressgrid.grid.runner")))
        file.write_bytes(ours)
        with pytest.raises(stressgrid.RunError, match=r"loaded and .* installed since.*restart"):
            stressgrid.run(SPREAD, client=client)


def test_code_that_is_installed_and_imported_during_a_task_is_refused(client, tmp_path, engine):
    def upgrade():
        (engine / "stressgrid_engine" / "later.py").write_text("RATE = 2\n")
        __import__("importlib").invalidate_caches()
        __import__("stressgrid_engine.later")

    with (
        worker(client, tmp_path, first_on_path=engine),
        runner_on(client) as runner,
        pytest.raises(stressgrid.RunError, match="installed since"),
    ):
        runner.fetch("Testing", [task(upgrade)])


def test_the_workers_libraries_are_recorded_and_a_difference_is_said(client, tmp_path):
    with worker(client, tmp_path):
        same = stressgrid.run(SPREAD, client=client).summary
        client.run(lambda: setattr(sys.modules["scipy"], "__version__", "1.99.0"))
        other = stressgrid.run(SPREAD, tmp_path / "out", client=client).summary
    assert same["grid"]["worker_versions"]["numpy"] == [np.__version__]
    assert same["warnings"] == stressgrid.run(SPREAD).summary["warnings"]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["grid"]["worker_versions"]["scipy"] == ["1.99.0"]
    (warning,) = set(other["warnings"]) - set(same["warnings"])
    assert "scipy 1.99.0 where this client has" in warning
    assert stressgrid.verify(tmp_path / "out", day=SPREAD).summary["verified"]
    assert stressgrid.run(SPREAD, tmp_path / "out", resume=True).summary["created"] == other["created"]


def test_paused_workers_fail_a_run_unless_the_pause_passes(client, tmp_path):
    with worker(client, tmp_path), runner_on(client, 1) as impatient, runner_on(client) as patient:
        pause(client, True)
        with pytest.raises(stressgrid.RunError, match=r"paused 1 of 1 workers for lack of memory .* of 2.00 GiB"):
            impatient.fetch("Testing", [constant(1)])
        with pytest.raises(stressgrid.RunError, match="give each worker more memory"):
            stressgrid.run(SPREAD, client=client, settings={"cluster.timeout_seconds": 1})
        threading.Timer(1, pause, [client, False]).start()
        assert patient.fetch("Testing", [constant(2)]) == [2]
        assert impatient.fetch("Testing", [constant(3)]) == [3]


def test_one_paused_worker_fails_a_run_only_if_it_holds_a_task(client, tmp_path):
    with worker(client, tmp_path), worker(client, tmp_path), runner_on(client, 2) as runner:
        first, second = client.nthreads()
        held = client.submit(int, workers=[first])
        held.result()
        pause(client, True, [first])
        assert client.submit(abs, held, workers=[second]).result(30) == 0
        assert runner.fetch("Testing", [constant(1)]) == [1]
        pause(client, False)

        def pauses_its_worker():
            from distributed import get_worker

            get_worker().memory_manager.memory_pause_fraction = 1e-6
            time.sleep(0.5)

        # The second task waits behind the first, and the other worker cannot take it.
        with pytest.MonkeyPatch.context() as patch:
            persist = client.persist
            patch.setattr(client, "persist", lambda *given, **options: persist(*given, workers=[first], **options))
            with pytest.raises(stressgrid.RunError, match="paused 1 of 2 workers"):
                runner.fetch("Testing", [task(pauses_its_worker), task(pauses_its_worker)])


def test_a_stopped_worker_fails_a_run(client, tmp_path):
    with worker(client, tmp_path) as process, runner_on(client) as runner:
        runner.fetch("Testing", [constant(1)])
        with runner_on(client, 0.5) as impatient:
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(stressgrid.RunError, match="has not answered for 2 s"):
                impatient.fetch("Testing", [constant(1)])
        with pytest.raises(stressgrid.RunError, match="has not answered for 2 s"):
            stressgrid.run(SPREAD, client=client, settings={"cluster.timeout_seconds": 0.5})


def described(status, heartbeat, **tasks):
    return {"status": status, "last_seen": heartbeat, "memory_limit": 2**30, "metrics": {"task_counts": tasks}}


@pytest.mark.parametrize(
    ("workers_at", "fails_at"),
    [
        (lambda now: {"a": described("paused", now)}, 31),
        (lambda now: {"a": described("paused", now, executing=int(now < 100))}, 131),
        (lambda now: {"a": described("running" if now % 25 == 0 else "paused", now)}, None),
        (lambda now: {"a": described("paused", now, memory=3), "b": described("running", now)}, None),
        (lambda now: {"a": described("paused", now, ready=1), "b": described("running", now, memory=now)}, None),
        (lambda now: {"a": described("paused", now, ready=1), "b": described("running", now)}, 31),
        # A worker that its nanny kills and restarts again and again, and that never has the memory to run.
        (lambda now: {f"a{now}": described("paused", now)} if now % 2 else {}, 31),
        (lambda now: {"a": described("running", 0, executing=1)}, 121),
        (lambda now: {"a": described("running", now // 100, executing=1)}, None),
    ],
)
def test_when_a_wait_is_given_up(workers_at, fails_at):
    now = 0
    stall = Stall(30, clock=lambda: now)
    try:
        for now in range(300):
            stall.check(workers_at(now))
    except ClusterError:
        assert now == fails_at
    else:
        assert fails_at is None
