"""A result's folder: nothing of the user's is lost, and damage never passes as data."""

import json
import random
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import stressgrid
from stressgrid.results import publish
from support import EXAMPLES, ROOT, assert_same, edit

SPREAD = EXAMPLES / "calendar-spread"
STORED = ROOT / "tests" / "stored_runs"
PART = "accounts.parquet/part-00000.parquet"


@pytest.fixture
def out(tmp_path):
    return Path(stressgrid.run(SPREAD, tmp_path / "out").path)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(file, text="mine"):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


def assert_refused_untouched(folder, match, command, *arguments, **options):
    before = contents(folder)
    with pytest.raises(stressgrid.InputError, match=match):
        command(*arguments, overwrite=True, **options)
    assert contents(folder) == before


def test_another_programs_summary_deletes_nothing(tmp_path):
    day = shutil.copytree(SPREAD, tmp_path / "day")
    put(tmp_path / "summary.json", json.dumps({"files": ["day"]}))
    assert_refused_untouched(tmp_path, "not a summary", stressgrid.run, day, tmp_path)


@pytest.mark.parametrize(
    "name", ["members.parquet", "accounts.parquet/notes", ".partial/notes", ".partial/plan.json", ".previous/notes"]
)
def test_a_users_file_in_the_way_is_kept(out, name):
    put(out / name)
    assert_refused_untouched(out, "no run wrote", stressgrid.run, SPREAD, out)


def test_a_users_table_beside_another_kind_of_result_is_kept(out, tmp_path):
    other = Path(stressgrid.compare(out, out, tmp_path / "other").path)
    put(other / "members.parquet")
    assert_refused_untouched(other, "members.parquet", stressgrid.run, SPREAD, other)


def test_a_users_copy_named_previous_is_kept(out):
    shutil.copytree(STORED / "format-1", out / ".previous")
    assert_refused_untouched(out, "previous", stressgrid.run, SPREAD, out)


def test_a_link_is_the_users(out, tmp_path):
    (out / "accounts.parquet").rename(tmp_path / "moved")
    (out / "accounts.parquet").symlink_to(tmp_path / "moved")
    assert_refused_untouched(tmp_path, "accounts.parquet", stressgrid.run, SPREAD, out)


@pytest.mark.parametrize("inside", ["positions", "positions/run", "scenarios.parquet"])
def test_out_is_never_a_table_of_the_day(copy_of, inside):
    day = copy_of("calendar-spread")
    assert_refused_untouched(day, "part of the input", stressgrid.run, day, day / inside)


def test_out_is_never_a_day_of_one_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "day.xlsx") as workbook:
        for file in SPREAD.glob("*.csv"):
            pd.read_csv(file).to_excel(workbook, sheet_name=file.stem, index=False)
    shutil.copy(SPREAD / "settings.toml", tmp_path)
    assert_refused_untouched(tmp_path, "part of the input", stressgrid.run, tmp_path, tmp_path)


def test_a_run_that_is_read_is_not_replaced(out):
    assert_refused_untouched(out, "part of the input", stressgrid.compare, out, out, out)
    assert_refused_untouched(out, "part of the input", stressgrid.run, SPREAD, out, previous=out)
    table = out / "accounts.parquet"
    assert_refused_untouched(out, "would be replaced", stressgrid.compare, table, table, out)


def test_an_explanation_replaces_its_own(tmp_path):
    first = stressgrid.explain(SPREAD, "A", out=tmp_path)
    assert_same(stressgrid.explain(SPREAD, "A", out=tmp_path, overwrite=True), first)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_format_opens_and_is_overwritten_around_the_users_files(tmp_path, version):
    out = shutil.copytree(STORED / f"format-{version}", tmp_path / "out")
    put(out / "mine.parquet")
    stored = stressgrid.open_run(out)
    assert stored.summary["format_version"] == version
    assert all(len(stored[name].columns) for name in stored.tables)
    assert stored.accounts["initial_margin"].sum() == pytest.approx(1_500_523_563.10, abs=0.005)
    opened_before = stressgrid.open_run(out)
    stressgrid.run(SPREAD, out, overwrite=True)
    assert (out / "mine.parquet").read_text() == "mine"
    assert not (out / "waterfall.parquet").exists()
    with pytest.raises(stressgrid.RunError, match="overwritten"):
        opened_before.table("members")
    (out / "summary.json").unlink()
    with pytest.raises(stressgrid.RunError, match="overwritten"):
        opened_before.table("members")


def test_any_flipped_bit_in_a_table_is_named(out):
    whole = (out / PART).read_bytes()
    for bit in random.Random(0).sample(range(len(whole) * 8), 50):
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        (out / PART).write_bytes(flipped)
        with pytest.raises(stressgrid.InputError, match=PART):
            stressgrid.open_run(out).table("accounts")
    with pytest.raises(stressgrid.InputError, match=PART):
        stressgrid.run(SPREAD, out, resume=True)


def test_other_programs_can_check_the_pages(out):
    column = pq.read_metadata(out / PART).row_group(0).column(0)
    data = bytearray((out / PART).read_bytes())
    data[column.data_page_offset + column.total_compressed_size - 1] ^= 1
    (out / PART).write_bytes(data)
    with pytest.raises(OSError, match="checksum"):
        pq.read_table(out / PART, page_checksum_verification=True)


@pytest.mark.parametrize(
    ("old", "new"), [('"jspan": ', '"jspan": 1'), ('"format_version": 3', '"format_version": 1'), ("{", "[")]
)
def test_a_changed_summary_does_not_open(out, old, new):
    edit(out / "summary.json", old, new)
    with pytest.raises(stressgrid.InputError, match=r"summary\.json"):
        stressgrid.open_run(out)


@pytest.mark.parametrize("name", ["plan.json", f"*/{PART}", "*/blocks/0.npz"])
def test_resume_redoes_what_is_damaged(tmp_path, monkeypatch, name):
    def fail(*_):
        raise stressgrid.RunError("the power failed")

    monkeypatch.setattr(publish, "publish", fail)
    with pytest.raises(stressgrid.RunError, match="power"):
        stressgrid.run(SPREAD, tmp_path)
    monkeypatch.undo()
    (file,) = tmp_path.glob(f".partial/{name}")
    file.write_bytes(file.read_bytes()[:-20])
    assert stressgrid.run(SPREAD, tmp_path, resume=True).summary["grid"]["resumed_blocks"] == 0
    assert_same(stressgrid.open_run(tmp_path), stressgrid.run(SPREAD))
