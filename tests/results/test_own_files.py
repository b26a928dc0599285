"""Days, scenarios and exports replace only what the product wrote, and never an input."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import stressgrid
from stressgrid.results.table_files import xlsx_bytes

TESTS = Path(__file__).parents[1]
SMALL = {"accounts": 10, "scenarios": 2, "contracts": 1}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(folder, words, command, *arguments, **options):
    before = contents(folder)
    with pytest.raises(stressgrid.InputError, match=words):
        command(*arguments, overwrite=True, **options)
    assert contents(folder) == before


@pytest.mark.parametrize("plain_list", [False, True])
def test_a_new_series_keeps_the_users_files_in_dated_folders(tmp_path, plain_list):
    stressgrid.generate(tmp_path, days=2, plain=plain_list, **SMALL)
    first, last = sorted(tmp_path.glob("2026-*"))
    if plain_list:
        (first / ".stressgrid-made").unlink()
        (last / ".stressgrid-made").unlink()
        (tmp_path / ".stressgrid-made").write_text(json.dumps(["history.csv", first.name, last.name]))
    (first / "notes.txt").write_text("mine")
    (last / "run").mkdir()
    (last / "run" / "summary.json").write_text("mine")
    stressgrid.generate(tmp_path, days=1, overwrite=True, **SMALL)
    assert [path.name for path in first.iterdir()] == ["notes.txt"]
    assert (last / "run" / "summary.json").read_text() == "mine"
    assert not (last / "trades.csv").exists()


def test_an_added_or_edited_table_is_the_users(tmp_path):
    stressgrid.generate(tmp_path, **SMALL | {"scenarios": 0})
    (tmp_path / "scenarios.csv").write_text("mine")
    refused(tmp_path, "no record", stressgrid.generate, tmp_path, **SMALL)
    (tmp_path / "scenarios.csv").unlink()
    refused(tmp_path, "an input", stressgrid.generate, tmp_path, config=tmp_path / "settings.toml", **SMALL)
    (tmp_path / "members.csv").write_text("mine")
    refused(tmp_path, "has changed", stressgrid.generate, tmp_path, **SMALL)
    (tmp_path / ".stressgrid-made").write_text("{")
    refused(tmp_path, "damaged", stressgrid.generate, tmp_path, **SMALL)


def test_scenarios_replace_their_own_file_and_no_input(tmp_path):
    stressgrid.generate(tmp_path, days=1, **SMALL)
    history = tmp_path / "history.csv"
    day = tmp_path / "2026-03-02"
    refused(tmp_path, "an input", stressgrid.scenarios, history, history)
    refused(tmp_path, "an input", stressgrid.scenarios, history, day / "members.csv", day=day)
    for _ in range(2):
        stressgrid.scenarios(history, day / "scenarios.csv", worst=1, day=day, overwrite=True)
    (day / "scenarios.csv").write_text("mine")
    refused(tmp_path, "has changed", stressgrid.scenarios, history, day / "scenarios.csv")


@pytest.mark.parametrize("name", ["x.html", "x"])
def test_an_export_replaces_only_itself(tmp_path, name):
    run = stressgrid.open_run(next(TESTS.glob("stored_runs/**/members.parquet")).parent)
    out = tmp_path / name
    stressgrid.export(run, out)
    stressgrid.export(run, out, overwrite=True)
    (out / "members.csv" if out.is_dir() else out).write_text("mine")
    refused(tmp_path, "has changed", stressgrid.export, run, out)
    refused(tmp_path, "a folder with a CSV", stressgrid.export, run, tmp_path / "x.csv")


def test_a_name_too_long_for_a_cell_keeps_its_row():
    book = xlsx_bytes({"accounts": pd.DataFrame({"account": ["A" * 40_000], "margin": [12.5]})})
    row = pd.read_excel(io.BytesIO(book)).iloc[0]
    assert row["margin"] == 12.5
    assert row["account"].endswith("[cut short]")
