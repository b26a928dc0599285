"""Local and separately started clusters, and S3."""

import os
import pty
import shutil
import subprocess
import sys
import threading
import time
import tomllib

import pandas as pd
import psutil
import pytest
import yaml
from distributed import Client, get_task_stream

import stressgrid
from servers import certificates, separate_cluster
from stressgrid.base.settings import Grid, Settings
from stressgrid.base.storage import locate
from stressgrid.grid import intake, large_tables, plan, scan
from stressgrid_cluster.clients import local_client
from stressgrid_cluster.head_start import ARROW_POOL
from support import COMMAND, EXAMPLES, ROOT, assert_same, cli, connections, problems

BLOCKS = {"grid": {"rows_per_block": 2000, "scenarios_per_block": 64}}


@pytest.fixture(scope="module")
def small_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small") / "day"
    stressgrid.generate(folder, accounts=20, scenarios=4, seed=1)
    return folder


@pytest.fixture(scope="module")
def small_run(small_day):
    return stressgrid.run(small_day, small_day.parent / "run")


def test_the_plan_follows_the_data_and_the_cluster():
    assert [plan.local_workers(rows, 16) for rows in (1000, 10**7, 2 * 10**7, 10**9)] == [0, 0, 16, 16]
    assert [plan.local_workers(rows, 1) for rows in (10**7, 10**8)] == [0, 1]
    assert [plan.account_blocks(rows, 2, Grid()) for rows in (0, 1000, 10**6, 10**7, 10**8)] == [1, 1, 4, 12, 100]
    assert [plan.scenarios_per_block(count, 2, Grid()) for count in (0, 21, 1000, 10_000)] == [128, 128, 512, 1024]
    assert plan.scenarios_per_block(10_000, 64, Grid()) == 640
    assert [plan.rows_per_read("positions", blocks, Grid()) for blocks in (1, 50, 2000)] == [
        10**6,
        2 * 10**6,
        4 * 10**6,
    ]


@pytest.mark.parametrize(("helping", "most_chunks"), [(10**6, 1), (2000, 4)])
def test_many_small_files_are_shuffled_together(market, clean_run, tmp_path, monkeypatch, helping, most_chunks):
    day = shutil.copytree(market, tmp_path / "day", ignore=shutil.ignore_patterns("positions.csv"))
    (day / "positions").mkdir()
    rows = pd.read_csv(market / "positions.csv", dtype=str)
    for part in range(20):
        rows[part::20].to_csv(day / "positions" / f"{part}.csv", index=False)
    chunks = []
    assemble = large_tables.assemble

    def watched(load, *parts, **constants):
        chunks.extend(part["account"].num_chunks for part in parts)
        return assemble(load, *parts, **constants)

    monkeypatch.setattr(scan, "ROWS_PER_BLOCK", helping)
    monkeypatch.setattr(intake, "account_blocks", lambda *_: 3)
    monkeypatch.setattr(large_tables, "assemble", watched)
    assert_same(stressgrid.run(day), clean_run)
    assert max(chunks) == most_chunks


def test_the_work_is_done_on_workers_that_listen_on_loopback_only(market, clean_run, monkeypatch):
    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {
            found.laddr for process in processes for found in connections(process) if found.status == psutil.CONN_LISTEN
        }

    monkeypatch.setenv(ARROW_POOL, "system")
    before = listening()
    with local_client(2, 1 << 30) as client:
        opened = listening() - before
        pools = client.run(os.getenv, ARROW_POOL)
        with get_task_stream(client) as stream:
            assert_same(stressgrid.run(market, client=client, settings=BLOCKS), clean_run)
    assert set(pools.values()) == {None}
    assert os.environ[ARROW_POOL] == "system"
    assert len(opened) >= 5
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert {"scan", "margin_terms", "base_margins", "revalue", "stress_tile"} <= {
        task["key"].split("-")[0] for task in stream.data
    }
    assert len({task["worker"] for task in stream.data}) == 2


def test_a_script_without_a_main_guard_can_start_a_worker(market, clean_run, tmp_path):
    (tmp_path / "job.py").write_text(
        f"import stressgrid\nprint('once')\nstressgrid.run({str(market)!r}, 'out', workers=1)\n"
    )
    done = subprocess.run(
        [sys.executable, "job.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200, check=True
    )
    assert done.stdout == "once\n"
    assert_same(stressgrid.open_run(tmp_path / "out"), clean_run)


def test_a_terminal_gets_a_bar_and_a_pipe_gets_plain_lines(market, tmp_path):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "check", market], stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    with pytest.raises(OSError, match="Input/output"):
        while chunk := os.read(ours, 4096):
            shown += chunk
    assert process.wait() == 0
    assert "━" in shown.decode()
    assert "Reading and checking" not in cli("check", market).stderr


@pytest.mark.parametrize("secure", [False, True])
def test_a_separate_cluster_that_shares_only_s3(store, market, clean_run, tmp_path, secure):
    bucket, tls = store.bucket_with(market), certificates(tmp_path / "keys") if secure else {}
    options = {"cluster": tls, "storage": {"endpoint_url": store.url}} | BLOCKS
    flags = [
        part
        for section, values in options.items()
        for key, value in values.items()
        for part in ("--set", f"{section}.{key}={value}")
    ]
    with separate_cluster(tmp_path / "cluster", 2, tls) as (address, _):
        done = cli("run", f"{bucket}/day", "--out", f"{bucket}/out", "--scheduler", address, *flags)
        if secure:
            stranger = {"cluster": certificates(tmp_path / "other") | {"timeout_seconds": 2}}
            with pytest.raises(stressgrid.RunError, match="cannot join"):
                stressgrid.run(market, scheduler=address, settings=stranger)
    assert address.startswith("tls://") == secure
    assert_same(stressgrid.open_run(f"{bucket}/out", endpoint_url=store.url), clean_run)
    written = b"".join(store.files.cat(f"{bucket}/out", recursive=True, on_error="omit").values())
    assert b"format_version" in written
    assert b"dummy-" not in written + (done.stdout + done.stderr).encode()
    assert not [key for key in store.files.find(f"{bucket}/out") if "/." in key]


def test_a_worker_with_other_code_is_refused(tmp_path):
    shutil.copytree(ROOT / "engine", tmp_path / "other")
    with (tmp_path / "other" / "stressgrid_engine" / "jspan.py").open("a") as file:
        file.write("# another version\n")
    with separate_cluster(tmp_path / "cluster", 1, PYTHONPATH=str(tmp_path / "other")) as (address, _):
        shown = cli(
            "run", EXAMPLES / "calendar-spread", "--out", tmp_path / "out", "--scheduler", address, status=1
        ).stderr
    assert "another version of stressgrid" in shown
    assert not (tmp_path / "out").exists()


def test_no_workers_and_no_scheduler_fail_in_bounded_time(market, tmp_path):
    options = {"cluster.timeout_seconds": 1}
    with (
        separate_cluster(tmp_path / "cluster", 0) as (address, _),
        pytest.raises(stressgrid.RunError, match="no workers"),
    ):
        stressgrid.run(market, scheduler=address, settings=options)
    with pytest.raises(stressgrid.RunError, match="cannot join"):
        stressgrid.run(market, scheduler=address, settings=options)


@pytest.mark.parametrize(("victim", "words"), [(0, "cluster was lost"), (1, "no workers")])
def test_losing_the_scheduler_or_the_last_worker_mid_run_is_a_clear_failure(market, tmp_path, victim, words):
    def strike():
        while not list((tmp_path / "out").glob(".partial/plan.json")) and not over.is_set():
            time.sleep(0.005)
        processes[victim].kill()

    over = threading.Event()
    with separate_cluster(tmp_path / "cluster", 1) as (address, processes):
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
        threading.Thread(target=strike, daemon=True).start()
        try:
            shown = cli(
                "run",
                market,
                "--out",
                tmp_path / "out",
                "--scheduler",
                address,
                "--set",
                "cluster.timeout_seconds=2",
                status=1,
            ).stderr
        finally:
            over.set()
    assert words in shown
    assert not (tmp_path / "out" / "summary.json").exists()


def test_s3_errors_that_pass_change_nothing(store, small_day, small_run):
    bucket = store.bucket_with(small_day)
    seen = set()

    def once_each(method, path):
        if path.endswith(("positions.csv", "part-00000.parquet", "summary.json")) and (method, path) not in seen:
            seen.add((method, path))
            return "503 Slow Down", "SlowDown"
        return None

    store.fault = once_each
    assert_same(stressgrid.run(f"{bucket}/day", f"{bucket}/out", settings=store.settings), small_run)
    assert {"GET", "PUT"} <= {method for method, _ in seen}


@pytest.mark.parametrize(
    ("method", "ending", "failure"),
    [
        ("GET", "positions.csv", ("403 Forbidden", "AccessDenied")),
        ("PUT", "part-00000.parquet", ("403 Forbidden", "AccessDenied")),
        ("PUT", "/out/members.parquet", ("507 Insufficient Storage", "QuotaExceeded")),
    ],
)
def test_s3_errors_that_do_not_pass_leave_the_earlier_run(store, small_day, small_run, method, ending, failure):
    bucket = store.bucket_with(small_day)
    store.files.put(f"{small_day.parent}/run/", f"{bucket}/out", recursive=True)
    store.fault = lambda asked, path: failure if asked == method and path.endswith(ending) else None
    with pytest.raises(stressgrid.RunError, match="cannot") as caught:
        stressgrid.run(
            f"{bucket}/day", f"{bucket}/out", overwrite=True, settings=store.settings | {"margin.imr_scale": 2}
        )
    assert "dummy-" not in str(caught.value)
    store.fault = None
    assert_same(stressgrid.open_run(f"{bucket}/out", endpoint_url=store.url), small_run)
    assert stressgrid.run(f"{bucket}/day", f"{bucket}/out", overwrite=True, settings=store.settings).summary["verdict"]


def test_the_documented_permissions_are_enough(store, small_day, small_run):
    def policy(method, key):
        asked.add((method, key))
        return key.startswith(("day/", "run/") if method in ("LIST", "GET", "HEAD") else "run/")

    asked = set()
    bucket = store.bucket_with(small_day)
    store.policy = policy
    for overwrite in (False, True):
        stressgrid.run(f"{bucket}/day", f"{bucket}/run", overwrite=overwrite, settings=store.settings)
    assert_same(stressgrid.open_run(f"{bucket}/run", endpoint_url=store.url), small_run)
    assert not asked & {("HEAD", "day"), ("HEAD", "run")}
    with pytest.raises(stressgrid.RunError, match=r"cannot list .*/elsewhere"):
        stressgrid.run(f"{bucket}/elsewhere", settings=store.settings)


def test_a_forbidden_file_is_not_taken_for_a_missing_one(store, small_day):
    day = locate(f"{store.bucket_with(small_day)}/day", store.url)
    size = (small_day / "positions.csv").stat().st_size
    store.policy = lambda method, key: method == "LIST"
    assert (day / "positions.csv").entry().size == size
    assert (day / "positions").entry() is None
    with pytest.raises(stressgrid.RunError, match="cannot read"):
        (day / "positions.csv").read()
    with pytest.raises(FileNotFoundError):
        (day / "absent.csv").read()
    store.policy = lambda method, key: method != "LIST"
    assert (day / "positions.csv").entry().size == size


@pytest.mark.parametrize("path", ["s3:///bucket/run", "s3://", "s3://bucket//run", "s3://bucket/runs//one"])
def test_an_s3_path_with_an_empty_part_is_refused(store, path):
    found = problems(stressgrid.run, EXAMPLES / "calendar-spread", path, settings=store.settings)
    assert "no doubled slash" in str(found)


def test_every_command_reads_and_writes_s3(store, small_day):
    bucket = store.bucket_with(small_day)
    options = {"settings": store.settings}
    stressgrid.generate(f"{bucket}/days", accounts=20, scenarios=4, days=2, **options)
    day, prices = f"{bucket}/days/2026-03-02", f"{bucket}/days/history.csv"
    stressgrid.calibrate(day, prices, f"{bucket}/new", **options)
    stressgrid.scenarios(prices, f"{bucket}/new/scenarios.csv", worst=1, overwrite=True, **options)
    stressgrid.run(f"{bucket}/new", f"{bucket}/runs/one", **options)
    assert stressgrid.size(f"{bucket}/runs", f"{bucket}/size", **options).summary["fund_size"] >= 0
    assert stressgrid.backtest(f"{bucket}/days", f"{bucket}/test", horizon=1, **options).accounts["observations"].any()
    stressgrid.export(f"{bucket}/size", f"{bucket}/size.xlsx", **options)
    assert store.files.cat(f"{bucket}/size.xlsx").startswith(b"PK")


def test_credentials_in_a_path_or_a_setting_are_refused_and_not_repeated():
    found = problems(stressgrid.run, "s3://id:hush@bucket/day")
    settings = {"storage": {"endpoint_url": "http://id:hush@127.0.0.1:9", "secret_key": "hush"}}
    found += problems(stressgrid.run, EXAMPLES / "calendar-spread", settings=settings)
    assert len(found) == 3
    assert "hush" not in str(found)


def test_the_profiles_are_valid_settings_and_the_deployment_files_parse():
    profiles = [file for file in (ROOT / "configs").glob("*.toml") if file.stem != "hypothetical"]
    assert len(profiles) >= 6
    for file in profiles:
        assert Settings.model_validate(tomllib.loads(file.read_text())) != Settings()
    deploy = ROOT / "cluster" / "deploy"
    assert set(yaml.safe_load((deploy / "compose.yaml").read_text())["services"]) == {"scheduler", "worker", "client"}
    assert yaml.safe_load((deploy / "kubernetes.yaml").read_text())["kind"] == "DaskCluster"
