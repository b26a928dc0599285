"""The examples of the other commands, run as their README gives them, against figures worked by hand."""

import shlex
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

from stressgrid.cli.commands import app
from support import EXAMPLES


@pytest.mark.parametrize("command", ["backtest", "calibrate", "size", "call"])
def test_an_example_gives_its_expected_figures(command, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES / command, tmp_path / "examples" / command)
    monkeypatch.chdir(tmp_path)
    lines = (EXAMPLES / "README.md").read_text().splitlines()
    (line,) = (line for line in lines if line.startswith(f"stressgrid {command} "))
    done = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
    assert done.exit_code == 0, done.output

    files = list((EXAMPLES / command / "expected").glob("*.csv"))
    assert files
    for file in files:
        expected = pd.read_csv(file)
        key = expected.columns[0]
        (written,) = (tmp_path / command).glob(f"{file.stem}.*")
        found = pd.read_csv(written) if written.suffix == ".csv" else pd.read_parquet(written)
        found = found.astype({key: str}).sort_values(list(expected.columns))
        assert found[expected.columns].to_dict("records") == expected.to_dict("records")
