"""An S3 store that hangs, restarts, crawls or refuses. The times asserted are deadlines, and not speeds."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import stressgrid
from servers import Link
from stressgrid.base import deadline, s3_client
from stressgrid.base.settings import Storage
from stressgrid.base.storage import locate, without_secrets
from stressgrid.results.lock import Lock
from support import EXAMPLES, assert_same, cli, problems

DAY = EXAMPLES / "calendar-spread"
MB = 2**20


@pytest.fixture
def link(store):
    link = Link(store)
    yield link
    link.stop()


@pytest.fixture
def bucket(store):
    return store.bucket_with(DAY)


def settings(link, seconds):
    return {"storage": {"endpoint_url": link.url, "timeout_seconds": seconds}}


def through(link, path, seconds):
    return locate(path, Storage(endpoint_url=link.url, timeout_seconds=seconds))


def failure(function, *arguments, **options):
    """The message, and the seconds that it took."""
    started = time.monotonic()
    with pytest.raises(stressgrid.RunError) as caught:
        function(*arguments, **options)
    return str(caught.value), time.monotonic() - started


RUN = "s3://bucket/run"
COMMANDS = {
    "check": lambda given: stressgrid.check("s3://bucket/day", settings=given),
    "config": lambda given: stressgrid.check(DAY, config="s3://bucket/a.toml", settings=given),
    "out": lambda given: stressgrid.run(DAY, RUN, settings=given),
    "previous": lambda given: stressgrid.run(DAY, previous=RUN, settings=given),
    "generate": lambda given: stressgrid.generate("s3://bucket/day", accounts=20, scenarios=4, settings=given),
    "open_run": lambda given: stressgrid.open_run(RUN, **given["storage"]),
    "verify": lambda given: stressgrid.verify(RUN, settings=given),
    "size": lambda given: stressgrid.size(RUN, settings=given),
    "export": lambda given: stressgrid.export(RUN, "s3://bucket/run.xlsx", settings=given),
    "scenarios": lambda given: stressgrid.scenarios("s3://bucket/history.csv", worst=1, settings=given),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_silent_store_fails_a_command_at_its_deadline(link, command):
    link.hang()
    message, seconds = failure(COMMANDS[command], settings(link, 0.2))
    assert f"the store at {link.url} made no progress in 0.2 s" in message
    assert "storage.timeout_seconds" in message
    assert 0.2 <= seconds < 10


def test_a_worker_has_the_deadline_and_the_command_exits(link, bucket):
    def until_a_worker_writes(direction, carried, data):
        if b"part-00000.parquet" in data:
            link.hang()
        return b"part-00000.parquet" not in data

    link.carry = until_a_worker_writes
    flags = ["--set", f"storage.endpoint_url={link.url}", "--set", "storage.timeout_seconds=2"]
    shown = cli("run", DAY, "--out", f"{bucket}/out", "--workers", 1, *flags, status=1).stderr
    assert f"part-00000.parquet: the store at {link.url} made no progress in 2 s" in shown
    assert "trying again" in shown


def test_tasks_and_cleaning_up_share_one_deadline(link, bucket):
    def task(delay):
        time.sleep(delay)
        return failure(file.read)

    file = through(link, f"{bucket}/day/positions.csv", 2)
    content = file.read()
    link.hang()
    started = time.monotonic()
    with ThreadPoolExecutor() as pool:
        list(pool.map(task, [0, 1.8]))
    failure(file.remove)
    assert time.monotonic() - started < 3.7
    link.carry = lambda *_: True
    assert file.read() == content


def test_a_store_that_still_reads_is_not_waited_for_twice(store, link, bucket, monkeypatch):
    monkeypatch.setattr(deadline, "_FORGET_AFTER_SECONDS", 0.7)
    file = through(link, f"{bucket}/day/positions.csv", 1)
    asked = []
    store.fault = lambda method, path: None if method == "GET" else asked.append(method) or ("503 Busy", "SlowDown")
    assert "answered 503 SlowDown" in failure(file.write, b"1")[0]
    failure(file.remove)
    assert asked.count("PUT") > 2
    assert asked.count("DELETE") == 1
    time.sleep(0.8)
    assert failure(file.remove)[1] >= 1, "a later command has a whole deadline"


def test_a_run_outlasts_a_restart_of_the_store(link, bucket, caplog):
    def restart_once(direction, carried, data):
        if b"part-00000.parquet" in data and restart.ident is None:
            restart.start()
            return False
        return True

    restart = threading.Thread(target=link.restart, args=[1.5])
    link.carry = restart_once
    assert_same(stressgrid.run(f"{bucket}/day", f"{bucket}/out", settings=settings(link, 30)), stressgrid.run(DAY))
    assert caplog.text.count("trying again for up to") == 1
    assert link.url in caplog.text


@pytest.mark.parametrize("way", ["up", "down"])
def test_a_transfer_that_moves_may_outlast_the_deadline(store, link, bucket, way):
    data = os.urandom(32 * MB)
    file = through(link, f"{bucket}/large", 2)
    if way == "down":
        store.files.pipe_file(file.path, data)
    link.carry = lambda direction, carried, piece: time.sleep(len(piece) / (14 * MB)) or True
    started = time.monotonic()
    if way == "up":
        file.write(data)
    assert (store.files.cat(file.path) if way == "up" else file.read()) == data
    assert time.monotonic() - started > 2


def test_a_download_that_keeps_stalling_goes_on_from_where_it_stopped(store, link, bucket):
    data = os.urandom(MB)
    store.files.pipe_file(f"{bucket}/large", data)
    link.carry = lambda direction, carried, piece: carried < 0.3 * MB
    assert through(link, f"{bucket}/large", 1).read(start=7) == data[7:]


@pytest.mark.parametrize("whole", [True, False])
def test_two_versions_of_a_file_are_never_spliced(store, link, bucket, whole):
    def replace_midway(direction, carried, data):
        if carried > MB / 2:
            link.carry = lambda *_: True
            store.files.pipe_file(file.path, b"n" * MB)
        return carried <= MB / 2

    file = through(link, f"{bucket}/large", 2)
    store.files.pipe_file(file.path, b"o" * MB)
    link.carry = replace_midway
    if whole:
        assert set(file.read()) == set(b"n")
    else:
        assert "replaced while it was being read" in failure(file.read, 1)[0]


@pytest.mark.parametrize("lost", ["the middle", "the answer"])
def test_an_upload_that_stalls_is_sent_again(store, link, bucket, lost):
    def stall_once(direction, carried, data):
        stalls = carried > MB if lost == "the middle" else b" 200 " in data and direction == "down"
        if stalls:
            link.carry = lambda *_: True
        return not stalls

    data = os.urandom(12 * MB)
    link.carry = stall_once
    through(link, f"{bucket}/large", 3).write(data)
    assert link.carry is not stall_once
    assert store.files.cat(f"{bucket}/large") == data


def test_a_write_is_not_sent_again_once_its_lock_is_lost(store, link, bucket):
    def busy_while_taken_over(method, path):
        if method != "PUT":
            return None
        store.fault = None
        for file in store.files.find(f"{bucket}/out/.lock"):
            store.files.rm_file(file)
        return "503 Busy", "SlowDown"

    folder = through(link, f"{bucket}/out", 5)
    with pytest.raises(stressgrid.RunError, match="taken over"), Lock(folder) as lock:
        store.fault = busy_while_taken_over
        lock.write(folder / "file", b"1")
    assert (folder / "file").entry() is None


def test_an_upload_that_always_stalls_ends(link, bucket):
    link.carry = lambda direction, carried, data: carried < MB
    assert "made no progress" in failure(through(link, f"{bucket}/large", 0.5).write, bytes(12 * MB))[0]


@pytest.mark.parametrize(("status", "code"), [("403 Forbidden", "AccessDenied"), ("507 Full", "QuotaExceeded")])
def test_a_refusal_is_not_tried_again_and_gives_its_cause(store, link, bucket, status, code):
    asked = []
    store.fault = lambda method, path: asked.append(method) or (status, code)
    message, _ = failure(through(link, f"{bucket}/file", 5).write, b"1")
    assert message == f"cannot write {bucket}/file: the store at {link.url} answered {status[:3]} {code} (no, ***)"
    assert asked == ["PUT"]


def test_a_missing_bucket_is_named(link):
    file = through(link, "s3://absent/file", 30)
    for action in (file.entry, file.entries, file.read, lambda: file.read(1), lambda: file.write(b"1"), file.remove):
        with pytest.raises(stressgrid.InputError, match=f"{link.url} has no bucket named absent"):
            action()


def test_a_key_from_a_profile_is_masked_too(store, link, bucket, tmp_path, monkeypatch):
    (tmp_path / "keys").write_text("[default]\naws_access_key_id = profile-key-id\naws_secret_access_key = hush\n")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    file = through(link, f"{bucket}/file", 5)
    assert "there are no credentials" in failure(file.write, b"1")[0]
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    store.fault = lambda *_: ("403 Forbidden", "InvalidAccessKeyId", "who is profile-key-id?")
    assert failure(file.write, b"1")[0].endswith("403 InvalidAccessKeyId (who is ***?)")
    # Ceph's errors have no message.
    store.fault = lambda *_: ("403 Forbidden", "InvalidAccessKeyId", "")
    assert failure(file.entry)[0].endswith("answered 403 InvalidAccessKeyId")


def test_a_key_with_a_line_break_is_named_and_not_shown(link, bucket, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy-key\nid")
    message, _ = failure(through(link, f"{bucket}/file", 2).write, b"1")
    assert "line break" in message
    assert "dummy" not in message


def test_a_short_key_does_not_mask_the_words_around_it(monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ss")
    assert without_secrets("AccessDenied for ss, %3Ddummy-secret-key") == "AccessDenied for ***, %3D***"


def test_the_deadline_must_be_positive():
    assert problems(stressgrid.open_run, RUN, timeout_seconds=0)


def test_stored_files_have_their_content_types(store, bucket):
    stressgrid.run(DAY, f"{bucket}/out", settings=store.settings)
    stressgrid.export(f"{bucket}/out", f"{bucket}/run.xlsx", settings=store.settings)
    stored = [*store.files.find(f"{bucket}/out"), f"{bucket}/run.xlsx"]
    assert {(key.rpartition(".")[2], store.files.info(key)["ContentType"]) for key in stored} == {
        ("html", "text/html; charset=utf-8"),
        ("json", "application/json"),
        ("parquet", "application/vnd.apache.parquet"),
        ("xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    }


def test_a_file_too_large_for_one_request_goes_in_parts(store, bucket, monkeypatch):
    monkeypatch.setattr(s3_client, "_MOST_BYTES", 5 * MB)
    data = os.urandom(5 * MB + 3)
    folder = locate(bucket, store.url)
    (folder / "a.html").write(data)
    (folder / "a.html").copy(folder / "b.html")
    for name in ("a.html", "b.html"):
        stored = store.files.info(f"{bucket}/{name}")
        assert (stored["ETag"][-3:], stored["ContentType"]) == ('-2"', "text/html; charset=utf-8")
        assert store.files.cat(f"{bucket}/{name}") == data
