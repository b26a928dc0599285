"""What the product assumes of numba and Dask, and what it leaves behind in its caller."""

import os
import shutil
import subprocess
import sys

import numba
import pytest

from stressgrid.base.errors import refusal
from stressgrid.base.progress import log
from stressgrid_cluster.clients import local_client
from stressgrid_engine import jit


def _doubled(number):
    return 2 * number


def _flip_a_bit_of_machine_code(data):
    at = data.index(b"_doubled") + 1
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", lambda data: data[:40]), ("*.nbc", lambda data: b""), ("*.nbc", _flip_a_bit_of_machine_code)],
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit.kernel(_doubled)(1)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    for hits in (0, 1):
        compiled = jit.kernel(_doubled)
        assert compiled(21) == 42
        assert sum(compiled.stats.cache_hits.values()) == hits


_TINY_KERNEL = """
from tiny.jit import kernel
from tiny.vectors import scaled

@kernel
def answer(number):
    return scaled(number)

print(answer(10), "cached" if answer.stats.cache_hits else "compiled")
"""
_TINY_STEP = """
from tiny.jit import step

@step
def scaled(number):
    return {} * number
"""


def test_an_edit_to_a_step_in_another_file_has_the_kernel_compiled_again(tmp_path):
    package = tmp_path / "tiny"
    package.mkdir()
    shutil.copy(jit.__file__, package)
    (package / "stress.py").write_text(_TINY_KERNEL)
    (package / ".#vectors.py").symlink_to("an editor's lock, which points nowhere")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run_with(factor):
        (package / "vectors.py").write_text(_TINY_STEP.format(factor))
        command = [sys.executable, "-B", "-c", "import tiny.stress"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert [run_with(factor) for factor in (2, 3, 3)] == ["20 compiled", "30 compiled", "30 cached"]


def test_kernels_compile_under_a_numba_without_its_private_option(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit.kernel(_doubled).targetoptions["_nrt"] is False
    monkeypatch.delattr(jit.kernel(_doubled).targetdescr.options.__mro__[1], "_nrt")
    monkeypatch.setattr(jit, "_is_offered", jit._is_offered.__wrapped__)
    compiled = jit.kernel(_doubled)
    assert "_nrt" not in compiled.targetoptions
    assert compiled(21) == 42


def test_local_workers_leave_the_callers_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    before = dict(os.environ)
    with local_client(1, 1 << 28) as client:
        assert list(client.run(os.getenv, "MALLOC_MMAP_THRESHOLD_").values()) != [None]
    assert dict(os.environ) == before


def test_errors_and_log_messages_pass_no_escapes_to_the_callers_terminal(caplog):
    assert str(refusal("\x1b[2J.csv", "unreadable")) == "\\x1b[2J.csv: unreadable"
    log.addHandler(caplog.handler)
    try:
        log.warning("%s", "100% \x1b[2J")
    finally:
        log.removeHandler(caplog.handler)
    assert caplog.messages[0] == "100% \\x1b[2J"
