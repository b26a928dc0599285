"""The terminal gives each answer in one screen, and says what it left out."""

import copy
import logging
import re
import subprocess
from datetime import date, timedelta

import pandas as pd
import pytest
from typer.testing import CliRunner

import stressgrid
from stressgrid.cli import console
from stressgrid.cli.commands import app
from stressgrid.cli.console import SparseProgress
from stressgrid.commands.extract.build import extract
from stressgrid.report.layouts import LAYOUTS
from stressgrid.report.terminal import show
from support import COMMAND, EXAMPLES, cli

DAY = EXAMPLES / "default-test"
KINDS = [layout.kind for layout in LAYOUTS]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    run = stressgrid.run(DAY, folder / "run", previous=DAY)
    small = EXAMPLES / "backtest" / "day"
    history = pd.DataFrame({"date": pd.bdate_range(end="2026-02-27", periods=800), "X": [100, 101] * 400})
    stressgrid.calibrate(EXAMPLES / "calibrate/day", EXAMPLES / "calibrate/history.csv", folder / "new", effect=False)
    made = [
        run,
        stressgrid.run(EXAMPLES / "size" / "days", folder / "runs"),
        extract(run, run.accounts["clearing_member"].iloc[0]),
        stressgrid.check(DAY),
        stressgrid.verify(run),
        stressgrid.explain(EXAMPLES / "jspan-1997", "A"),
        stressgrid.explain(DAY, scenario=run.summary["verdict"]["scenario"]),
        stressgrid.whatif(DAY, shocks={"INDEX": -25}),
        stressgrid.compare(run, run),
        stressgrid.call(EXAMPLES / "call" / "today", previous=EXAMPLES / "call" / "yesterday"),
        stressgrid.open_run(folder / "new" / "calibration_report"),
        stressgrid.backtest(small, history=EXAMPLES / "backtest" / "history.csv", horizon=1),
        stressgrid.sensitivity(small, history=history, risk_parameters=[3, 4]),
        stressgrid.review(run),
        stressgrid.disclose(run, quarter="2026Q1", name="CCP"),
        stressgrid.size(run, lookback=1),
        stressgrid.sweep(DAY, imr_scales=[1, 1.5]),
        stressgrid.search(small, history=history, horizon=1, radius=5),
    ]
    return {result.summary["kind"]: result for result in made}


def with_summary(result, **changes):
    changed = copy.copy(result)
    changed.summary = result.summary | changes
    return changed


def printed(capsys, result, **options):
    show(result, **options)
    return capsys.readouterr().out.splitlines()


def counted_out(lines, *nouns):
    notice = "".join(line for line in lines if line.startswith("Not shown: "))
    return sum(int(count) for count in re.findall(rf"(\d+) (?:{'|'.join(nouns)})", notice))


@pytest.mark.parametrize("warnings", [0, 9, 60])
@pytest.mark.parametrize("kind", KINDS)
def test_every_line_is_shown_or_counted_within_25(results, capsys, kind, warnings):
    result = with_summary(results[kind], warnings=[f"doubt {number}" for number in range(warnings)])
    whole = printed(capsys, result, every_warning=True, most_lines=None)
    screen = printed(capsys, result, every_warning=True)
    assert len(screen) <= 25
    assert screen[0] == whole[0]
    assert sum(line.startswith("Warning: doubt") for line in screen) + counted_out(screen, "warning") == warnings
    if len(whole) <= 25:
        assert screen == whole
        return
    (notice,) = (line for line in screen if line.startswith("Not shown: "))
    assert ("report" if result.path else "--full") in notice
    assert len(screen) - 1 + counted_out(screen, "warning", "note", "figure", "day", "line") == len(whole)


@pytest.mark.parametrize("warnings", [3, 60])
def test_a_verdict_sent_to_a_file_keeps_or_counts_its_warnings(results, capsys, warnings):
    screen = printed(capsys, with_summary(results["run"], warnings=[f"doubt {n}" for n in range(warnings)]))
    assert "Warning: doubt 0" in screen
    assert sum(line.startswith("Warning") for line in screen) + counted_out(screen, "warning") == warnings


def test_a_warning_that_can_move_the_verdict_goes_before_the_clerical(results, capsys):
    clerical = [f"{n}.csv was read as Windows-1252; if not, set input.encoding" for n in range(30)]
    result = with_summary(results["run"], warnings=[*clerical, "doubt"])
    assert "Warning: doubt" in printed(capsys, result, every_warning=True)


def test_a_long_folder_of_days_keeps_its_bad_days_and_its_latest(results, capsys):
    dates = [str(date(2026, 1, 1) + timedelta(days)) for days in range(60)]
    day = results["days"].summary["days"][0]
    days = [day | {"date": each, "folder": each, "breached": each == "2026-01-25"} for each in dates]
    screen = "\n".join(printed(capsys, with_summary(results["days"], days=days)))
    assert "2026-01-25" in screen
    assert dates[-1] in screen
    assert "2026-01-24" not in screen


@pytest.mark.parametrize(
    "arguments",
    [
        ["explain", EXAMPLES / "jspan-1997", "--account", "A"],
        ["compare", EXAMPLES / "size/days/2026-02-26", EXAMPLES / "size/days/2026-03-02"],
    ],
)
def test_full_prints_what_has_no_report(arguments):
    def lines(*flags):
        return CliRunner().invoke(app, [*map(str, arguments), *flags], catch_exceptions=False).stdout.splitlines()

    assert lines()[-1].endswith("Add --full to print everything.")
    whole = lines("--full")
    assert len(whole) > 25
    assert not any(line.startswith("Not shown") for line in whole)


def test_both_streams_share_one_screen_and_a_log_gets_every_warning(copy_of, tmp_path):
    day = copy_of("small-market")
    for number in range(30):
        (day / f"broken{number}.xlsx").write_bytes(b"not a workbook")
    together = subprocess.run([*COMMAND, "check", day], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    screen = together.stdout.splitlines()
    logged = cli("check", day).stderr.splitlines()
    assert len(screen) <= 25 < len(logged)
    assert all(line.startswith("Warning: ") for line in logged)
    assert sum(line.startswith("Warning: ") for line in screen) + counted_out(screen, "warning") == len(logged)


def test_a_flood_of_messages_is_counted_and_a_warning_is_still_told(monkeypatch, capsys):
    monkeypatch.setattr(console, "_streams_meet", lambda: True)
    monkeypatch.setattr(console, "messages", type(console.messages)())
    for level, text in [*((logging.INFO, f"read {n}") for n in (0, *range(40))), (logging.WARNING, "doubt")]:
        console.messages.emit(logging.makeLogRecord({"levelno": level, "msg": text}))
    console.wrote("the days", "days")
    told = capsys.readouterr().err.splitlines()
    assert told[:-1] == [*(f"read {n}" for n in range(10)), "Warning: doubt"]
    assert counted_out(told, "message") == 30


def test_progress_into_a_file_is_a_line_a_minute_across_the_stages(capsys):
    seconds = iter(range(0, 1000, 25))
    progress = SparseProgress(clock=lambda: next(seconds))
    for stage in "ABCDEF":
        with progress(stage) as advance:
            advance(1, 2)
    assert capsys.readouterr().err.splitlines() == ["C: 1 of 2, after 1 min", "F: 1 of 2, after 2 min"]
