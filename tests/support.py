"""Helpers that several test files share."""

import io
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import stressgrid

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
COMMAND = [sys.executable, "-m", "stressgrid"]
TODAY = {"valuation_date": "2026-03-02"}
# psutil 6 renamed this.
connections = getattr(psutil.Process, "net_connections", None) or psutil.Process.connections


def cli(*arguments, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def table(text):
    """A DataFrame of text cells from indented CSV."""
    lines = "\n".join(line.strip() for line in text.strip().splitlines())
    return pd.read_csv(io.StringIO(lines), dtype=str, keep_default_na=False)


def tables_of(folder):
    return {file.stem: pd.read_csv(file, dtype=str, keep_default_na=False) for file in Path(folder).glob("*.csv")}


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new, 1))


def problems(function, *arguments, **options):
    with pytest.raises(stressgrid.InputError) as caught:
        function(*arguments, **options)
    return caught.value.problems


def assert_same(first, second):
    assert first.tables == second.tables
    for name in first.tables:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True, obj=name)
    assert first.summary.get("verdict") == second.summary.get("verdict")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def cents(rands):
    return round(rands * 100)


def history(**prices):
    """A wide history on the weekdays up to the valuation date."""
    frame = pd.DataFrame(prices)
    frame.insert(0, "date", pd.bdate_range(end=TODAY["valuation_date"], periods=len(frame)).strftime("%Y-%m-%d"))
    return frame
