"""A TLS cluster across hosts that share only the S3 gateway, started by the commands that users are given."""

import re
import shlex
import shutil

import pytest
import yaml
from hosts import call, cut_off, on, open_doors, reconnect

import stressgrid
from support import ROOT, assert_same

DEPLOY = ROOT / "cluster" / "deploy"
WORKERS = ("worker1", "worker2")
# Dask takes 30 s by default to give up on a silent host, and allows no less than 11 s.
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s", "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"}


def manual(start):
    (line,) = re.findall(rf"^{start} .*tls.*", (ROOT / "docs" / "operations" / "clusters.md").read_text(), re.MULTILINE)
    return shlex.split(line)


def launch(processes, host, command, **environment):
    """Only the certificates' folder differs from the command as it is written."""
    return processes.start(host, *(re.sub("^/tls/", "tls/", word) for word in command), **environment)


def joined(worker):
    worker.wait_until(lambda: "Registered to" in worker.said)
    return worker


def cluster(processes, hosts, scheduler=None, worker=None, **environment):
    launch(processes, "scheduler", scheduler or manual("dask scheduler"), **environment)
    workers = [launch(processes, host, worker or manual("dask worker"), **environment) for host in hosts]
    return [joined(each) for each in workers]


def overwrite(processes, out, *flags, **environment):
    command = [out if word == "s3://clearing/run" else word for word in manual("stressgrid run")]
    return processes.start("client", *command, "--overwrite", *flags, **environment)


def under_way(store, out):
    return lambda: store.exists(f"{out}/.partial/plan.json")


def doors(*hosts):
    return {host: found for host in hosts if (found := open_doors(host))}


def test_the_manuals_cluster_gives_the_local_tables_and_answers_no_stranger(store, processes, clean_run):
    cluster(processes, WORKERS)
    processes.start("client", *manual("stressgrid run")).ends(0)
    assert_same(stressgrid.open_run("s3://clearing/run"), clean_run)
    assert doors("scheduler", *WORKERS) == {}


def test_the_compose_files_commands_answer_no_stranger(processes):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    cluster(processes, ["worker1"], *(shlex.split(services[name]["command"]) for name in ("scheduler", "worker")))
    assert doors("scheduler", "worker1") == {}


def test_the_kubernetes_files_commands_answer_no_stranger_and_pass_their_probe(processes):
    pods = yaml.safe_load((DEPLOY / "kubernetes.yaml").read_text())["spec"]
    scheduler, worker = (pods[name]["spec"]["containers"][0] for name in ("scheduler", "worker"))
    cluster(processes, ["worker1"], scheduler["args"], worker["args"])
    assert doors("scheduler", "worker1") == {}
    probe = scheduler["readinessProbe"]["exec"]["command"]
    call(*on("scheduler", *probe))
    assert "refused" in processes.start("worker2", *probe).ends(1)


def test_a_worker_that_returns_on_its_port_with_other_code_is_refused(store, out, processes, earlier, tmp_path):
    other = shutil.copytree(ROOT / "pipeline", tmp_path / "other")
    with (other / "stressgrid" / "__init__.py").open("a") as file:
        file.write("# another version\n")
    command = [*manual("dask worker"), "--worker-port", "9000"]
    (first,) = cluster(processes, ["worker1"], worker=command)
    run = overwrite(processes, out)
    # The client is held, so that it cannot see the gap between the two workers.
    run.pause_when(under_way(store, out))
    first.end()
    path = f"{other}:{ROOT / 'engine'}:{ROOT / 'cluster'}"
    joined(launch(processes, "worker1", command, PYTHONPATH=path))
    run.resume()
    assert "version" in run.ends(1)
    assert_same(stressgrid.open_run(out), earlier[1])


def test_workers_that_are_paused_for_memory_end_the_run(out, processes, earlier):
    (worker,) = cluster(processes, ["worker1"], DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE="0.01")
    worker.wait_until(lambda: "Pausing worker" in worker.said)
    assert "memory" in overwrite(processes, out, "--set", "cluster.timeout_seconds=5").ends(1, within=35)
    assert_same(stressgrid.open_run(out), earlier[1])


@pytest.fixture
def cut(request):
    def cut(host):
        request.addfinalizer(lambda: reconnect(host))
        cut_off(host)

    return cut


def test_a_worker_that_is_cut_off_changes_nothing(store, out, processes, cut, clean_run):
    cluster(processes, WORKERS, **IMPATIENT)
    run = overwrite(processes, out, **IMPATIENT)
    run.wait_until(under_way(store, out))
    cut("worker2")
    run.ends(0)
    assert_same(stressgrid.open_run(out), clean_run)


def test_a_scheduler_that_is_cut_off_ends_the_run(store, out, processes, cut, earlier):
    cluster(processes, ["worker1"], **IMPATIENT)
    run = overwrite(processes, out, "--set", "cluster.timeout_seconds=10", **IMPATIENT)
    run.wait_until(under_way(store, out))
    cut("scheduler")
    said = run.ends(1, within=60)
    assert "lost" in said
    assert "Traceback" not in said
    assert_same(stressgrid.open_run(out), earlier[1])
