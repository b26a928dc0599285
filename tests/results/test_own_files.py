"""Days, scenarios and exports replace only what the product wrote, and never an input."""

import io
import json
import tomllib
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest

import stressgrid
from stressgrid.results import day_folder
from stressgrid.results.table_files import xlsx_bytes
from support import EXAMPLES, edit

TESTS = Path(__file__).parents[1]
REPORT = EXAMPLES / "jse-reports" / "synthetic-mtm-report.xls"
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
    for other in ("x.csv", "run.pdf", "run.HTM", "run.docx"):
        refused(tmp_path, "a folder with a CSV", stressgrid.export, run, tmp_path / other)
    stressgrid.export(run, tmp_path / "run.2026-03-02")


def test_a_name_too_long_for_a_cell_keeps_its_row():
    book = xlsx_bytes({"accounts": pd.DataFrame({"account": ["A" * 40_000], "margin": [12.5]})})
    row = pd.read_excel(io.BytesIO(book)).iloc[0]
    assert row["margin"] == 12.5
    assert row["account"].endswith("[cut short]")


def settings_of(day):
    return tomllib.loads((day / "settings.toml").read_text())


@pytest.fixture
def book(tmp_path):
    """A synthetic book on the example report's market, with a setting that the user has added."""
    stressgrid.convert(REPORT, tmp_path / "market")
    stressgrid.generate(tmp_path / "day", market=tmp_path / "market", accounts=10)
    edit(tmp_path / "day" / "settings.toml", "[fund]", '[fund]\ncover = "emir"')
    return tmp_path / "day"


def test_new_prices_leave_the_book_and_the_fund_as_they_were(book):
    tables = {name: (book / f"{name}.csv").read_bytes() for name in ("positions", "accounts", "members")}
    before = settings_of(book)
    for _ in range(2):
        stressgrid.convert(REPORT, book, overwrite=True)
    assert {name: (book / f"{name}.csv").read_bytes() for name in tables} == tables
    after = settings_of(book)
    assert (after["fund"], after["synthetic"]) == (before["fund"], True)
    assert set(before["caveats"]) <= set(after["caveats"])
    # The tables that were kept are still on record, so the command that wrote them can replace them.
    stressgrid.generate(book, market=book.parent / "market", accounts=5, overwrite=True)
    assert (book / "accounts.csv").read_bytes() != tables["accounts"]
    assert settings_of(book)["fund"]["cover"] == "emir"


def test_settings_outlast_a_write_that_was_cut_short(book, monkeypatch):
    fund = settings_of(book)["fund"]
    with monkeypatch.context() as patch:
        patch.setattr(day_folder, "table_bytes", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            stressgrid.convert(REPORT, book, overwrite=True)
    assert not (book / "settings.toml").exists()
    stressgrid.convert(REPORT, book, overwrite=True)
    assert settings_of(book)["fund"] == fund


@pytest.mark.parametrize(("line", "words"), [("# mine", "has changed"), ('input.decimal = ","', "misread")])
def test_settings_that_cannot_be_carried_over_are_refused(book, line, words):
    edit(book / "settings.toml", "valuation_date", f"{line}\nvaluation_date")
    refused(book, words, stressgrid.convert, REPORT, book)


def test_columns_that_a_replaced_table_loses_are_named(tmp_path, caplog):
    stressgrid.generate(tmp_path, **SMALL)
    stressgrid.convert(REPORT, tmp_path, overwrite=True)
    assert any("underlyings.csv had figures for" in line and "issuer" in line for line in caplog.messages)
    assert (tmp_path / "holdings.csv").exists()


def test_a_command_removes_what_it_wrote_before_and_no_longer_does(tmp_path):
    stressgrid.generate(tmp_path, **SMALL)
    stressgrid.generate(tmp_path, plain=True, overwrite=True, **SMALL)
    assert not (tmp_path / "holdings.csv").exists()


def test_calibrating_into_a_day_keeps_the_tables_that_the_source_lacks(tmp_path):
    stressgrid.generate(tmp_path / "source", days=1, plain=True, **SMALL)
    stressgrid.generate(tmp_path / "day", **SMALL)
    source = tmp_path / "source"
    stressgrid.calibrate(source / "2026-03-02", source / "history.csv", tmp_path / "day", overwrite=True)
    assert (tmp_path / "day" / "liquid_resources.csv").exists()
