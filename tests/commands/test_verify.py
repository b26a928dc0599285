"""Verifying a stored run: every kind of change is found and named, and nothing passes unchecked."""

import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import stressgrid
from stressgrid.cli.commands import app
from support import EXAMPLES, ROOT, problems

DAY = EXAMPLES / "small-market"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    out = tmp_path_factory.mktemp("verify") / "run"
    stressgrid.run(DAY, out, settings={"fund.cover": "emir", "margin.imr_scale": 1.25})
    return out


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def rewrite_summary(run, change):
    summary = json.loads((run / "summary.json").read_text())
    change(summary)
    (run / "summary.json").write_text(json.dumps(summary))


def without_digests(summary):
    summary["format_version"] = 1
    del summary["digests"], summary["summary_digest"]


def test_an_untouched_run_recomputes_with_its_own_settings(run):
    result = stressgrid.verify(run, DAY, settings={"grid.rows_per_block": 150})
    assert result.summary["differences"] == []
    assert result.summary["verified"]
    assert "every figure recomputes" in repr(result)
    assert "every figure recomputes" in result.to_html()


def test_changed_missing_and_added_files_are_each_named(run):
    assert CliRunner().invoke(app, ["verify", str(run)]).exit_code == 0
    (run / "report.html").write_text("The fund is sufficient")
    (run / "members.parquet").unlink()
    (run / "accounts.parquet" / "extra.parquet").write_bytes(b"")
    assert dict(stressgrid.verify(run).differences.to_numpy()) == {
        "report.html": "this file has changed since it was written",
        "members.parquet": "this file is missing",
        "accounts.parquet/extra.parquet": "this file is no part of the result",
    }
    assert CliRunner().invoke(app, ["verify", str(run)]).exit_code == 2


def test_an_edited_summary_is_refused(run):
    rewrite_summary(run, lambda summary: summary["verdict"].update(headroom=1e12))
    with pytest.raises(stressgrid.InputError, match=r"summary\.json"):
        stressgrid.verify(run)


def test_a_recomputation_finds_one_cent_where_there_is_no_digest(run):
    rewrite_summary(run, without_digests)
    assert stressgrid.verify(run, DAY).summary["verified"]
    rewrite_summary(run, lambda summary: summary["verdict"].update(headroom=1e12))
    members = pq.read_table(run / "members.parquet").to_pandas()
    members.loc[2, "initial_margin"] += 0.01
    pq.write_table(pa.Table.from_pandas(members), run / "members.parquet")
    headroom, margin = stressgrid.verify(run, DAY).summary["differences"]
    assert headroom.startswith("summary.json: verdict.headroom is 1000000000000.0, and recomputes as")
    assert f"initial_margin differs in 1 of 7 rows; for clearing_member {members.clearing_member[2]} " in margin


def test_a_changed_input_is_named_though_the_figures_are_the_same(run, tmp_path):
    day = shutil.copytree(DAY, tmp_path / "day")
    with (day / "members.csv").open("a") as file:
        file.write("\n")
    differences = stressgrid.verify(run, day).summary["differences"]
    assert differences == ["members.csv: this input is not the one that the run read"]


def test_format_1_is_not_verified_without_its_day():
    shown = CliRunner().invoke(app, ["verify", str(ROOT / "tests/stored_runs/format-1")])
    assert shown.exit_code == 2
    assert "Not verified" in shown.stdout
    assert "format 1 recorded none" in shown.stdout


def test_settings_that_change_figures_are_refused(run):
    assert "leave out fund" in str(problems(stressgrid.verify, run, DAY, settings={"fund.size": 1}))


def test_names_reach_the_terminal_as_text(run):
    (run / "\x1b[2Jnote").write_text("")
    for shown in (repr(stressgrid.verify(run)), CliRunner().invoke(app, ["verify", str(run)], color=True).stdout):
        assert "\x1b[2J" not in shown
        assert "\\x1b[2Jnote" in shown
