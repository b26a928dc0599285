"""Runs that read from and write to Ceph's S3 gateway, and their faults."""

import json
import signal
import time

import pytest

import stressgrid
from support import assert_same, cli

DAY = "s3://clearing/day"


def overwrite(processes, out, *flags, host="worker1"):
    return processes.start(host, "stressgrid", "run", DAY, "--out", out, "--overwrite", *flags)


def stamps(store, out):
    """Of the result's own files. They change if a file is deleted and then put back."""
    found = store.find(out, detail=True)
    return {key: (file["ETag"], file["LastModified"]) for key, file in found.items() if "/." not in key}


@pytest.fixture(scope="module")
def published(store):
    cli("run", DAY, "--out", "s3://clearing/published")
    return "s3://clearing/published"


def test_the_gateway_gives_the_tables_of_a_local_run(published, clean_run):
    assert_same(stressgrid.open_run(published), clean_run)
    assert "Verified" in cli("verify", published).stdout


def test_a_browser_is_told_that_the_report_is_a_page(published, store):
    assert store.info(f"{published}/report.html")["ContentType"].startswith("text/html")


def test_a_missing_bucket_is_named(store, processes):
    message = overwrite(processes, "s3://absent/run").ends(2)
    assert "has no bucket named absent" in message


def test_a_restart_of_the_gateway_changes_nothing(ceph, store, out, processes, clean_run):
    run = overwrite(processes, out)
    run.wait_until(lambda: store.exists(f"{out}/.partial/plan.json"))
    ceph.gateway.end()
    time.sleep(3)
    ceph.start_gateway()
    run.ends(0)
    assert_same(stressgrid.open_run(out), clean_run)


def test_a_gateway_that_never_answers_ends_the_run_at_its_deadline(ceph, store, out, processes, earlier):
    run = overwrite(processes, out, "--set", "storage.timeout_seconds=10")
    run.wait_until(lambda: store.exists(f"{out}/.partial/plan.json"))
    ceph.gateway.send_signal(signal.SIGSTOP)
    try:
        assert "storage.timeout_seconds" in run.ends(1, within=35)
    finally:
        ceph.gateway.resume()
    assert_same(stressgrid.open_run(out), earlier[1])


def test_verify_names_an_overwrite_that_was_killed(store, out, processes, earlier):
    run = overwrite(processes, out)
    run.wait_until(lambda: not store.exists(f"{out}/summary.json"))
    run.end()
    assert not store.exists(f"{out}/summary.json"), "the run was killed too late"
    assert_same(stressgrid.open_run(out), earlier[1])
    assert "interrupt" in processes.start("client", "stressgrid", "verify", out).ends(2)


def test_a_run_that_wakes_without_its_lock_changes_nothing(store, out, processes, clean_run):
    def is_publishing():
        return any(key.endswith("/summary.json") for key in store.find(f"{out}/.partial"))

    sleeper = overwrite(processes, out, "--set", "margin.imr_scale=3")
    sleeper.pause_when(is_publishing)
    # Its claim is made older, in place of a wait of two minutes.
    (claim,) = store.glob(f"{out}/.lock/*.json")
    held = json.loads(store.cat_file(claim))
    store.pipe_file(claim, json.dumps(held | {"renewed": held["renewed"] - 600}).encode())
    overwrite(processes, out, host="worker2").ends(0)
    replaced = stamps(store, out)
    sleeper.resume()
    sleeper.wait(60)
    assert stamps(store, out) == replaced
    assert "another run" in sleeper.ends(1)
    assert_same(stressgrid.open_run(out), clean_run)
    cli("verify", out)
