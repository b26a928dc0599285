"""What a killed overwrite leaves is never taken for a sound result, and the remedy that is named works."""

import os
import shutil

import pytest
from typer.testing import CliRunner

import stressgrid
from pauses import CHANGES_ON_DISK, before_steps, claims_lapsed, contents, write_result
from stressgrid.cli.commands import app
from stressgrid.results import publish
from support import EXAMPLES, assert_same, cli, problems

DAY = EXAMPLES / "small-market"
DOUBLED = {"margin.imr_scale": 2}


@pytest.mark.parametrize("remedy", [{"overwrite": True}, {"overwrite": True, "resume": True}])
@pytest.mark.parametrize("has_earlier", [True, False])
def test_a_kill_before_any_step(tmp_path, monkeypatch, has_earlier, remedy):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    out = tmp_path / "out"
    out.mkdir()
    if has_earlier:
        write_result(out, "earlier")
    killed = []
    with before_steps(CHANGES_ON_DISK, lambda step, *_: killed.append(shutil.copytree(out, tmp_path / str(step)))):
        write_result(out, "new")
    interrupted = 0
    for folder in killed:
        if (folder / "summary.json").exists():
            verification = stressgrid.verify(folder).summary
            assert verification["verified"], folder
            assert bool(verification["warnings"]) == any(folder.glob(".*/*"))
        elif any(folder.glob("*.parquet")):
            interrupted += 1
            assert "was interrupted" in problems(stressgrid.verify, folder)[0].cause
        with claims_lapsed():
            write_result(folder, "new", **remedy)
        assert contents(folder).keys() == contents(out).keys()
        assert stressgrid.verify(folder).summary["verified"]
    assert interrupted > 5


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The earlier run, the new one, and the folder as it was just before the new summary was put in place."""
    root = tmp_path_factory.mktemp("killed")
    earlier = stressgrid.run(DAY, root / "earlier")
    out = shutil.copytree(root / "earlier", root / "out")

    def kill(step, name, location):
        if name == "copy" and ".partial" in location.path and location.name == "summary.json":
            shutil.copytree(out, root / "killed", ignore=shutil.ignore_patterns(".lock"))

    with before_steps(CHANGES_ON_DISK, kill):
        new = stressgrid.run(DAY, out, overwrite=True, settings=DOUBLED)
    return earlier, new, root / "killed"


@pytest.fixture
def killed(runs, tmp_path):
    return shutil.copytree(runs[2], tmp_path / "runs" / runs[0].summary["valuation_date"])


@pytest.mark.parametrize("remedy", ["overwrite", "resume"])
def test_verify_names_the_interruption_and_a_remedy_that_works(runs, killed, remedy):
    for given in (killed, stressgrid.open_run(killed)):
        with pytest.raises(stressgrid.InputError, match=r"was interrupted.*again with --overwrite"):
            stressgrid.verify(given)
    stressgrid.run(DAY, killed, settings=DOUBLED, **{remedy: True})
    assert_same(stressgrid.open_run(killed), runs[1])
    assert stressgrid.verify(killed).summary["verified"]
    assert not list(killed.glob(".*"))


def test_verify_exits_2(killed):
    assert "was interrupted" in cli("verify", killed, status=2).stderr


def test_open_run_says_that_it_gives_the_earlier_result(runs, killed, caplog):
    assert_same(stressgrid.open_run(killed), runs[0])
    assert "The earlier result was opened" in caplog.text


@pytest.mark.parametrize("command", ["compare", "export", "review", "size", "disclose", "previous"])
def test_no_command_takes_the_earlier_result_for_the_folders(runs, killed, tmp_path, command):
    calls = {
        "compare": lambda: stressgrid.compare(runs[0], killed),
        "export": lambda: stressgrid.export(killed, tmp_path / "run.xlsx"),
        "review": lambda: stressgrid.review(killed.parent),
        "size": lambda: stressgrid.size(killed.parent),
        "disclose": lambda: stressgrid.disclose(killed.parent, quarter="2026Q1", name="CCP"),
        "previous": lambda: stressgrid.run(DAY, previous=killed),
    }
    with pytest.raises(stressgrid.InputError, match="was interrupted"):
        calls[command]()


def test_a_draft_left_by_a_full_disk_does_not_fail_the_result(tmp_path, monkeypatch):
    def fail(*_):
        raise stressgrid.RunError("the disk is full")

    write_result(tmp_path, "earlier")
    monkeypatch.setattr(publish, "publish", fail)
    with pytest.raises(stressgrid.RunError, match="full"):
        write_result(tmp_path, "new")
    shown = CliRunner().invoke(app, ["verify", str(tmp_path)])
    assert shown.exit_code == 0
    assert "has not finished" in shown.output
    (tmp_path / ".partial" / "notes").write_text("mine")
    assert ".partial/notes" in set(stressgrid.verify(tmp_path).differences["file"])
