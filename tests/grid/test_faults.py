"""Each fault ends in the clean run's results or a clear failure, never in a part that looks whole."""

import errno
import itertools
import os
import resource
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from distributed import WorkerPlugin

import stressgrid
from stressgrid.base.storage import Local
from stressgrid.commands.daily import account_blocks, stage
from stressgrid.grid import large_tables, runner
from stressgrid_cluster.clients import local_client
from support import COMMAND, EXAMPLES, ROOT, assert_same, cli, edit, problems, wait_for

BLOCKS = {"grid": {"rows_per_block": 1500, "scenarios_per_block": 64}}
SPREAD = EXAMPLES / "calendar-spread"


@pytest.fixture(scope="module")
def client():
    with local_client(2, 1 << 30) as started:
        yield started


@pytest.mark.parametrize("task", ["assemble", "credit_large_exposure", "block_drivers"])
def test_a_worker_killed_mid_run(client, market, clean_run, tmp_path, task):
    marker = tmp_path / "killed"

    class Killer(WorkerPlugin):
        def transition(self, key, start, finish, **others):
            if finish == "executing" and key.startswith(task):
                with suppress(FileExistsError):
                    marker.touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)

    client.wait_for_workers(2, timeout=60)
    client.register_plugin(Killer(), name="killer")
    assert_same(stressgrid.run(market, tmp_path / "out", client=client, settings=BLOCKS), clean_run)
    assert marker.exists()


def test_two_runs_in_turn_on_one_cluster_see_changed_files(client, copy_of):
    day = copy_of("calendar-spread")
    first = stressgrid.run(day, client=client)
    stamp = (day / "positions.csv").stat()
    edit(day / "positions.csv", "A,JUN,-10", "A,JUN,+10")
    os.utime(day / "positions.csv", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    second = stressgrid.run(day, client=client)
    assert [first.accounts["jspan"][0], second.accounts["jspan"][0]] == [25_000, 75_000]
    assert first.summary["inputs"]["positions.csv"] != second.summary["inputs"]["positions.csv"]


def test_every_task_run_twice_at_once(market, clean_run, tmp_path, monkeypatch):
    repeated = []

    def twice(in_currency, code, function, **constants):
        def both(*inputs):
            repeated.append(function.__name__)
            with ThreadPoolExecutor(2) as pool:
                return list(pool.map(lambda _: in_currency(code, function, *inputs, **constants), range(2)))[1]

        return both

    monkeypatch.setattr(runner, "partial", twice)
    assert_same(stressgrid.run(market, tmp_path / "out", settings=BLOCKS), clean_run)
    assert {"scan", "stress_tile", "_save"} <= set(repeated)


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_client_killed_or_interrupted_leaves_no_workers_and_resumes(market, clean_run, tmp_path, sent):
    out = tmp_path / "out"
    command = [*COMMAND, "run", market, "--out", out, "--workers", "1", "--set", "grid.rows_per_block=400"]
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for(lambda: any(out.glob(".partial/*/blocks/*.npz")))
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sent)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0

    def gone(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    assert workers
    wait_for(lambda: all(map(gone, workers)), 30)
    assert "not a finished run" in problems(stressgrid.open_run, out)[0].cause
    assert "--resume" in problems(stressgrid.run, market, out)[0].cause
    done = len(list(out.glob(".partial/*/blocks/*.npz")))
    resumed = stressgrid.run(market, out, resume=True)
    assert resumed.summary["grid"]["resumed_blocks"] == done > 0
    assert_same(resumed, clean_run)


def test_resume_redoes_only_what_is_missing_and_refuses_changes(market, clean_run, tmp_path, monkeypatch):
    day, out, saved = Path(shutil.copytree(market, tmp_path / "day")), tmp_path / "out", []
    real = account_blocks._save

    def failing(*inputs, block, **constants):
        if block == 2 and "broken" not in saved:
            saved.append("broken")
            raise stressgrid.RunError("the power failed")
        return saved.append(block) or real(*inputs, block=block, **constants)

    monkeypatch.setattr(account_blocks, "_save", failing)
    with pytest.raises(stressgrid.RunError):
        stressgrid.run(day, out, settings=BLOCKS)
    assert "settings (fund)" in problems(stressgrid.run, day, out, resume=True, settings={"fund.size": 1})[0].cause
    edit(day / "positions.csv", "\n", "\n\n")
    assert "positions.csv" in problems(stressgrid.run, day, out, resume=True)[0].cause
    edit(day / "positions.csv", "\n\n", "\n")
    wait_for(lambda: len(list(out.glob(".partial/*/blocks/*.npz"))) == len(saved) - 1)
    result = stressgrid.run(day, out, resume=True)
    assert_same(result, clean_run)
    assert sorted(block for block in saved if block != "broken") == list(
        range(result.summary["grid"]["account_blocks"])
    )
    assert stressgrid.run(day, out, resume=True).summary["created"] == result.summary["created"]


def test_a_real_write_failure_during_overwrite_leaves_the_earlier_run(market, clean_run, tmp_path):
    out = Path(shutil.copytree(clean_run.path, tmp_path / "out"))
    limit = {
        "preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        "env": os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    }
    assert (
        "cannot write"
        in cli("run", market, "--out", out, "--overwrite", "--set", "margin.imr_scale=2", status=1, **limit).stderr
    )
    assert_same(stressgrid.open_run(out), clean_run)


def test_a_disk_that_fills_at_any_step_leaves_one_whole_run(tmp_path, monkeypatch):
    old, new = stressgrid.run(SPREAD, tmp_path / "old"), stressgrid.run(SPREAD, settings={"margin.imr_scale": 2})
    failures = 0
    for room in itertools.count():
        out, steps = Path(shutil.copytree(old.path, tmp_path / str(room))), itertools.count()

        def full(real, steps=steps, room=room):
            def operation(*arguments):
                if next(steps) >= room:
                    raise stressgrid.RunError(os.strerror(errno.ENOSPC))
                return real(*arguments)

            return operation

        with monkeypatch.context() as patch, suppress(stressgrid.RunError):
            patch.setattr(Local, "write", full(Local.write))
            patch.setattr(Local, "copy", full(Local.copy))
            stressgrid.run(SPREAD, out, overwrite=True, settings={"margin.imr_scale": 2})
            break
        failures += 1
        assert_same(stressgrid.open_run(out), old)
        assert_same(stressgrid.run(SPREAD, out, overwrite=True, settings={"margin.imr_scale": 2}), new)
    assert failures > 20
    assert_same(stressgrid.open_run(out), new)
    assert not list(out.glob(".*"))


def test_two_runs_aimed_at_one_folder(market, clean_run, tmp_path, monkeypatch):
    real, refused = stage.run_grid, []

    def meanwhile(*arguments):
        refused.append(cli("run", SPREAD, "--out", tmp_path / "out", "--overwrite", status=2).stderr)
        return real(*arguments)

    monkeypatch.setattr(stage, "run_grid", meanwhile)
    assert_same(stressgrid.run(market, tmp_path / "out"), clean_run)
    assert "another run is writing" in refused[0]


def test_runs_that_start_together_leave_one_whole_result(tmp_path):
    def attempt(scale):
        with suppress(stressgrid.InputError):
            return stressgrid.run(SPREAD, tmp_path / "out", settings={"margin.imr_scale": scale})
        return None

    with ThreadPoolExecutor(4) as pool:
        (winner,) = filter(None, pool.map(attempt, [1, 2, 3, 4]))
    assert_same(stressgrid.open_run(tmp_path / "out"), winner)


@pytest.mark.parametrize("name", ["positions.csv", "instruments.csv"])
def test_an_input_replaced_during_a_run(copy_of, tmp_path, monkeypatch, name):
    day = copy_of("calendar-spread")
    real = large_tables._catalogue

    def replacing(*arguments):
        (tmp_path / "new").write_text((day / name).read_text().replace("10", "20"))
        (tmp_path / "new").replace(day / name)
        return real(*arguments)

    monkeypatch.setattr(large_tables, "_catalogue", replacing)
    with pytest.raises(stressgrid.RunError, match=f"{name} changed during the run"):
        stressgrid.run(day, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_run_that_has_lost_a_part_does_not_open_as_whole(market, tmp_path):
    stressgrid.run(market, tmp_path / "out", settings=BLOCKS)
    (tmp_path / "out" / "accounts.parquet" / "part-00001.parquet").unlink()
    with pytest.raises(stressgrid.RunError, match="lost"):
        stressgrid.open_run(tmp_path / "out").table("accounts")


def test_a_read_only_install(tmp_path):
    """Root ignores permissions, so each place for a cache is made unusable by being a file."""
    site, blocked = tmp_path / "site", tmp_path / "blocked"
    for part in ("engine", "pipeline", "cluster"):
        shutil.copytree(ROOT / part, site, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (blocked, *(file.with_name("__pycache__") for file in site.rglob("__init__.py"))):
        path.touch()
    before = set(site.rglob("*"))
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    cli("run", SPREAD, "--out", tmp_path / "out", env=os.environ | places | {"PYTHONPATH": str(site)})
    assert stressgrid.open_run(tmp_path / "out").summary["margin"]["initial_margin"] == 25_000
    assert set(site.rglob("*")) == before
