"""Running out of memory, and TLS files that cannot be used, are told in words."""

import errno
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from distributed import Client

import stressgrid
from servers import certificates
from stressgrid.base.errors import is_out_of_memory
from stressgrid.base.settings import Cluster
from stressgrid.grid.cluster_runner import open_runner
from stressgrid.grid.runner import task
from stressgrid.reading import delimited
from support import EXAMPLES

SPREAD = EXAMPLES / "calendar-spread"


@pytest.mark.parametrize("failure", ["bytearray(2**60)", "threading.stack_size(2**60); threading.Thread().start()"])
def test_the_command_says_that_memory_ran_out(failure):
    script = f"import threading\nfrom stressgrid import cli\ndef app(**_): {failure}\ncli.app = app\ncli.main()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: this process ran out of memory")
    assert "--workers" in done.stderr


def test_other_failures_are_not_put_down_to_memory():
    assert is_out_of_memory(OSError(errno.ENOMEM, "Cannot allocate memory"))
    assert not is_out_of_memory(OSError(errno.ENOSPC, "No space left on device"))
    assert not is_out_of_memory(RuntimeError("something else"))


def test_a_sound_file_is_not_blamed_when_arrow_runs_out_of_memory(monkeypatch):
    monkeypatch.setattr(delimited.arrow_csv, "read_csv", lambda *_: pa.allocate_buffer(2**60))
    with pytest.raises(MemoryError):
        stressgrid.check(SPREAD)


def test_a_worker_that_runs_out_of_memory():
    with (
        Client(
            processes=False,
            protocol="tcp",
            n_workers=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            set_as_default=False,
        ) as client,
        open_runner(Cluster(), client, rows=0, warm_up=int) as runner,
        pytest.raises(stressgrid.RunError, match=r"a worker ran out of memory \(.*give each worker more"),
    ):
        runner.fetch("Testing", [task(pa.allocate_buffer, size=2**60)])


@pytest.mark.parametrize("setting", ["tls_ca_file", "tls_cert", "tls_key"])
@pytest.mark.parametrize("fault", ["missing", "folder", "empty", "damaged"])
def test_a_tls_file_that_cannot_be_used_is_named(tmp_path, setting, fault):
    tls = certificates(tmp_path)
    file = Path(tls[setting])
    lines = file.read_text().splitlines(keepends=True)
    file.unlink()
    if fault == "folder":
        file.mkdir()
    elif fault != "missing":
        file.write_text("".join(lines[:1] + lines[2:]) if fault == "damaged" else "")
    with pytest.raises(stressgrid.RunError) as caught:
        stressgrid.check(SPREAD, scheduler="127.0.0.1:9", settings={"cluster": tls | {"timeout_seconds": 1}})
    assert str(file) in str(caught.value)
    assert fault == "damaged" or f"cluster.{setting}" in str(caught.value)
