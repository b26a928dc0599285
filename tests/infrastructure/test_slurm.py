"""The project's SLURM script, submitted from the host `login` to a real SLURM on the host `node`."""

import os
import signal
import sys

import pytest
from hosts import Processes, call, is_listening, on, open_doors, outward_ports

import stressgrid
from support import ROOT, assert_same, wait_for

SLURM_PORTS = {6817, 6818}
SETTINGS = """
ClusterName=tests
SlurmctldHost=node
SlurmUser=root
AuthInfo=socket={folder}/socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
NodeName=node CPUs=16 RealMemory=64000
PartitionName=all Nodes=node Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slurm")
    (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "spool").mkdir()
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    call("mungekey", "--create", "--keyfile", folder / "key-file")
    files = [f"--{name}={folder / name}" for name in ("socket", "key-file", "pid-file", "seed-file")]
    with Processes(folder) as daemons:
        daemons.start("node", "munged", "--foreground", "--force", *files).wait_until((folder / "socket").exists)
        daemons.start("node", "slurmctld", "-D").wait_until(lambda: is_listening("node", 6817))
        daemons.start("node", "slurmd", "-D").wait_until(lambda: "idle\n" in call("sinfo", "--format", "%t"))
        yield


@pytest.fixture
def login(slurm, store, tmp_path):
    (tmp_path / "shared folder").mkdir()
    with Processes(tmp_path / "shared folder") as processes:
        yield processes
    call("scancel", "--user", "root")
    wait_for(lambda: not jobs(), 30)


def submit(login, day, out):
    script = ROOT / "cluster" / "deploy" / "jobqueue.py"
    return login.start("login", sys.executable, script, day, out, "--jobs", "2", "--cores", "1")


def jobs():
    return call(*on("login", "squeue", "--noheader")).splitlines()


def keys(login):
    return [file for file in login.folder.rglob("*") if file.is_file() and b"PRIVATE KEY" in file.read_bytes()]


def assert_nothing_is_left(login):
    assert keys(login) == []
    wait_for(lambda: not jobs(), 30)


def test_slurm_gives_the_local_tables_and_answers_no_stranger(login, store, clean_run):
    run = submit(login, "s3://clearing/day", "s3://clearing/slurm")
    run.wait_until(lambda: store.exists("clearing/slurm/.partial/plan.json"))
    (key,) = keys(login)
    modes = (key.parent.stat().st_mode & 0o777, key.stat().st_mode & 0o777)
    on_login = open_doors("login")
    on_node = open_doors("node", outward_ports("node") - SLURM_PORTS)
    run.ends(0)
    assert_same(stressgrid.open_run("s3://clearing/slurm"), clean_run)
    assert (on_login, on_node) == ({}, {})
    assert modes == (0o700, 0o600)
    assert_nothing_is_left(login)


def test_a_run_that_fails_leaves_no_key_and_no_job(login):
    assert "no-such-day" in submit(login, "s3://clearing/no-such-day", "s3://clearing/failed").ends(1)
    assert_nothing_is_left(login)


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=lambda each: each.name)
def test_a_run_that_is_interrupted_leaves_no_key_and_no_job(login, interruption):
    run = submit(login, "s3://clearing/day", f"s3://clearing/{interruption.name}")
    run.wait_until(lambda: len(jobs()) == 2)
    assert keys(login)
    run.send_signal(interruption)
    run.ends(128 + interruption)
    assert_nothing_is_left(login)
