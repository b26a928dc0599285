"""A folder of days. In each, one account is long 100 futures at R1,000 with an IMR of R100, and prices fall 30%.

It loses R30,000 against a margin of R10,000, so a fund of R50,000 has R30,000 of headroom: R200 less for each contract.
"""

import shutil
import subprocess
import sys

import pytest

import stressgrid
from stressgrid.commands import common
from stressgrid.commands.daily import command
from stressgrid.grid import cluster_runner

DATES = ["2026-03-02", "2026-03-03", "2026-03-04"]


def hold(day, quantity):
    (day / "positions.csv").write_text(f"account,contract_id,quantity\nA,F,{quantity}\n")


@pytest.fixture
def days(tmp_path):
    for date in DATES:
        day = tmp_path / "days" / date
        day.mkdir(parents=True)
        (day / "settings.toml").write_text(f"valuation_date = {date}\n[fund]\nsize = 50000\n")
        (day / "instruments.csv").write_text(
            "contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,1,1000,100\n"
        )
        (day / "scenarios.csv").write_text("scenario,target,price_shock_pct\nCrash,*,-30\nRally,*,30\n")
        hold(day, 100)
    (tmp_path / "days" / "history.csv").write_text("date,X\n")
    return tmp_path / "days"


@pytest.fixture
def runs(tmp_path):
    return tmp_path / "runs"


def statuses(*arguments, **options):
    return stressgrid.run(*arguments, **options).days["status"].tolist()


def problems(result):
    return {failure["folder"]: " ".join(failure["problems"]) for failure in result.summary["failures"]}


def test_only_a_changed_day_is_run_again(days, runs):
    first = stressgrid.run(days, runs)
    assert first.days["headroom"].tolist() == [30_000] * 3
    assert sorted(run.name for run in runs.iterdir()) == DATES
    hold(days / DATES[1], 200)
    second = stressgrid.run(days, runs)
    assert second.days["status"].tolist() == ["skipped", "run", "skipped"]
    assert second.days["headroom"].tolist() == [30_000, 10_000, 30_000]
    assert second.days["note"][1] == "changed: positions.csv"
    assert stressgrid.open_run(runs / DATES[1]).summary["verdict"]["headroom"] == 10_000


def test_settings_builds_and_stray_files_are_changes(days, runs, monkeypatch):
    stressgrid.run(days, runs)
    (days / DATES[0] / "holdngs.csv").write_text("account\n")
    assert statuses(days, runs) == ["run", "skipped", "skipped"]
    assert statuses(days, runs, overwrite=True) == ["run"] * 3
    monkeypatch.setattr(common, "BUILD", "another")
    assert statuses(days, runs) == ["run"] * 3
    assert stressgrid.run(days, runs, settings={"fund.size": 20_001}).days["headroom"].tolist() == [1] * 3


def test_a_bad_day_fails_alone_and_its_old_run_is_not_passed_off(days, runs, caplog):
    stressgrid.run(days, runs)
    hold(days / DATES[0], "x")
    hold(days / DATES[2], 200)
    result = stressgrid.run(days, runs)
    assert result.days["status"].tolist() == ["failed", "skipped", "run"]
    assert result.days["headroom"].isna().tolist() == [True, False, False]
    assert result.days["note"][0] == "its earlier run is still stored"
    assert "positions.csv, row 2, column quantity" in problems(result)[DATES[0]]
    assert f"{DATES[0]} failed" in caplog.text
    assert "column quantity" in result.to_html()


def test_damaged_and_foreign_folders_are_named_and_left(days, runs):
    stressgrid.run(days, runs)
    (runs / DATES[0] / "members.parquet").write_bytes(b"damaged")
    shutil.rmtree(runs / DATES[1])
    (runs / DATES[1]).mkdir()
    (runs / DATES[1] / "notes.txt").write_text("mine")
    shutil.rmtree(runs / DATES[2])
    stressgrid.run(days / DATES[0], runs / DATES[2])
    for overwrite in (False, True):
        found = problems(stressgrid.run(days, runs, overwrite=overwrite))
        assert "members.parquet" in found[DATES[0]]
        assert "not a run" in found[DATES[1]]
        assert f"not the daily run of {DATES[2]}" in found[DATES[2]]
    assert [file.name for file in (runs / DATES[1]).iterdir()] == ["notes.txt"]


def test_twins_and_subfolders_that_are_not_days_are_named(days, runs):
    shutil.copytree(days / DATES[0], days / "copy")
    (days / DATES[1] / "settings.toml").unlink()
    (days / "notes").mkdir()
    result = stressgrid.run(days, runs)
    found = problems(result)
    assert "this and copy are for the same date" in found[DATES[0]]
    assert DATES[0] in found["copy"]
    assert "no settings.toml" in found[DATES[1]]
    assert "notes is not run" in result.summary["warnings"][0]
    assert [run.name for run in runs.iterdir()] == [DATES[2]]


def test_strict_fails_a_gap_and_a_stored_run_that_warned(days):
    shutil.rmtree(days / DATES[1])
    (days / DATES[0] / "holdngs.csv").write_text("account\n")
    # A fund that is given only as a size has a warning of its own.
    (days / DATES[2] / "members.csv").write_text("clearing_member,fund_contribution\nA,50000\n")
    runs = days / "runs"
    assert f"{DATES[0]} to {DATES[2]}" in stressgrid.run(days, runs).summary["warnings"][0]
    result = stressgrid.run(days, runs, settings={"strict": True})
    assert result.days["status"].tolist() == ["failed", "skipped"]
    assert "holdngs.csv" in problems(result)[DATES[0]]
    assert "gaps" in problems(result)["days"]
    assert "runs" not in problems(result)["days"]


@pytest.mark.parametrize("resume", [False, True])
def test_a_day_cut_short_is_finished_next_time(days, runs, monkeypatch, resume):
    compute = command.stages.compute
    errors = [MemoryError()]

    def fail_once(stressed):
        if errors:
            raise errors.pop()
        return compute(stressed)

    monkeypatch.setattr(command.stages, "compute", fail_once)
    assert [failure["error"] for failure in stressgrid.run(days, runs).summary["failures"]] == ["run"]
    assert statuses(days, runs, resume=resume) == ["run", "skipped", "skipped"]


def test_what_is_wrong_for_every_day_is_refused(days, runs):
    with pytest.raises(stressgrid.InputError, match="for one day"):
        stressgrid.run(days, runs, previous=days / DATES[0])
    with pytest.raises(stressgrid.InputError, match="valuation_date"):
        stressgrid.run(days, runs, settings={"valuation_date": DATES[0]})
    for out in (days, days / DATES[0]):
        with pytest.raises(stressgrid.InputError, match="holds inputs"):
            stressgrid.run(days, out)


def test_one_cluster_serves_every_day_and_a_second_pass_starts_none(days, runs, monkeypatch):
    started = []
    new_client = cluster_runner._new_client
    monkeypatch.setattr(cluster_runner, "_new_client", lambda *given: started.append(given) or new_client(*given))
    assert statuses(days, runs, workers=1) == ["run"] * 3
    assert statuses(days, runs, workers=1) == ["skipped"] * 3
    assert len(started) == 1
    assert "Dask cluster" in stressgrid.open_run(runs / DATES[2]).summary["grid"]["runner"]


@pytest.mark.parametrize(("flags", "status"), [([], 2), (["--fail-on-breach"], 3)])
def test_a_skipped_breach_is_worse_than_a_bad_day(days, runs, flags, status):
    hold(days / DATES[0], 300)
    stressgrid.run(days, runs)
    (days / DATES[1] / "settings.toml").unlink()
    arguments = [sys.executable, "-m", "stressgrid", "run", days, "--out", runs, *flags]
    done = subprocess.run(arguments, capture_output=True, text=True, check=False)
    assert done.returncode == status
    assert f"{DATES[0]}  skipped  shortfall R10k  INSUFFICIENT" in done.stdout
    assert f"Error: {DATES[1]} failed" in done.stderr


def test_a_day_that_runs_out_of_memory_says_so(days, runs, monkeypatch):
    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr(command.stages, "compute", no_memory)
    assert problems(stressgrid.run(days, runs))[DATES[0]].startswith("this process ran out of memory; give it more")
