"""Away from the checkout, a user can name any profile, and copy out the examples."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

import stressgrid
from stressgrid.cli.commands import app
from stressgrid.reading.settings_files import read_settings
from support import EXAMPLES, ROOT

REPORT = EXAMPLES / "jse-reports" / "synthetic-mtm-report.xls"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["fund-emir", "fund-emir.toml", "configs/fund-emir.toml"])
def test_a_profile_is_found_by_name_and_the_user_is_told(name, caplog):
    caplog.set_level("INFO", "stressgrid")
    assert read_settings(name, None).fund.cover == "emir"
    assert "configs/fund-emir.toml that comes with stressgrid" in caplog.text


def test_the_users_own_file_comes_first():
    Path("fund-emir.toml").write_text('fund.cover = "cover1"')
    assert read_settings("fund-emir.toml", None).fund.cover == "cover1"


def test_a_missing_file_in_another_folder_is_not_replaced():
    with pytest.raises(stressgrid.InputError, match=r"there is no such file$"):
        read_settings("ours/fund-emir.toml", None)


def test_a_run_may_be_named_after_its_profile():
    for _ in range(2):
        arguments = ["run", str(EXAMPLES / "calendar-spread"), "--config", "legacy", "--out", "legacy", "--overwrite"]
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
        assert stressgrid.open_run("legacy").summary["settings"]["margin"]["method"] == "legacy"


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(stressgrid.InputError, match="come with stressgrid are supervisory"):
        read_settings("supervisor", None)
    with pytest.raises(stressgrid.InputError, match="come with stressgrid are bond-netting-set"):
        stressgrid.convert(REPORT, terms="bond-netting")


def test_tables_and_hypothetical_scenarios_are_found_by_name():
    by_path = stressgrid.convert(REPORT, terms=ROOT / "configs" / "bond-netting-set.csv")
    assert stressgrid.convert(REPORT, terms="bond-netting-set")["underlyings"].equals(by_path["underlyings"])
    by_path = stressgrid.scenarios(hypothetical=ROOT / "configs" / "hypothetical.toml")
    assert stressgrid.scenarios(hypothetical="hypothetical").equals(by_path)


def test_examples_copies_both_folders_and_keeps_an_edited_file(caplog):
    def files(root):
        found = [file for name in ("examples", "configs") for file in (root / name).rglob("*") if file.is_file()]
        return {file.relative_to(root): file.read_bytes() for file in found}

    assert CliRunner().invoke(app, ["examples", "--out", "here"]).exit_code == 0
    assert files(Path("here")) == files(ROOT)
    Path("here/configs/legacy.toml").write_text("# mine")
    assert CliRunner().invoke(app, ["examples", "--out", "here"]).exit_code == 0
    assert Path("here/configs/legacy.toml").read_text() == "# mine"
    assert "were kept: configs/legacy.toml." in caplog.text
