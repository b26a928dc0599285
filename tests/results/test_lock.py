"""Whose claim on an output folder counts as live."""

import json
import time

import pytest

import stressgrid
from stressgrid.base.storage import locate
from stressgrid.results import lock


@pytest.fixture
def writer(tmp_path, monkeypatch):
    monkeypatch.setattr(lock.random, "uniform", lambda *_: 0)
    writer = lock.Lock(locate(tmp_path))
    yield writer
    writer.release()


def leave_claim(folder, **changes):
    """A claim like this process's own, but by a process that is not to be found here."""
    earlier = lock.Lock(locate(folder))
    earlier.acquire()
    (file,) = (folder / lock.FOLDER).glob("*.json")
    claim = json.loads(file.read_text()) | {"pid": 2**22 + 1} | changes
    earlier.release()
    file.parent.mkdir()
    file.write_text(json.dumps({name: value for name, value in claim.items() if value is not None}))
    return file


@pytest.mark.parametrize("table", ["another container's", None])
def test_a_live_run_in_a_container_with_the_same_hostname_keeps_its_folder(tmp_path, writer, table):
    claim = leave_claim(tmp_path, process_table=table)
    with pytest.raises(stressgrid.InputError, match="another run is writing"):
        writer.acquire()
    assert claim.exists()


@pytest.mark.parametrize("source", ["readlink", "read_text"])
def test_another_pid_namespace_or_another_boot_is_another_process_table(tmp_path, writer, monkeypatch, source):
    leave_claim(tmp_path)
    monkeypatch.setattr(lock.Path, source, lambda _: "another")
    with pytest.raises(stressgrid.InputError, match="another run is writing"):
        writer.acquire()


def test_a_claim_from_elsewhere_lapses_when_it_is_not_renewed(tmp_path, writer):
    claim = leave_claim(tmp_path, process_table="another container's", renewed=time.time() - 121)
    writer.acquire()
    assert not claim.exists()


def test_a_dead_run_here_lapses_at_once(tmp_path, writer):
    claim = leave_claim(tmp_path)
    writer.acquire()
    assert not claim.exists()


@pytest.mark.parametrize("text", ["", "{}", "[]", "3"])
def test_a_damaged_claim_lapses(tmp_path, writer, text):
    claim = leave_claim(tmp_path)
    claim.write_text(text)
    writer.acquire()
    assert not claim.exists()


def test_a_file_that_is_no_claim_stays(tmp_path, writer):
    notes = tmp_path / lock.FOLDER / "notes.json"
    notes.parent.mkdir()
    notes.write_text("{}")
    writer.acquire()
    writer.release()
    assert notes.exists()
