"""A review of a year of stored runs, against one of a month."""

import datetime
import json
import shutil
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import stressgrid
from bench import PROJECT, Bench
from stressgrid.results.record import SUMMARY, summary_digest
from stressgrid_engine.calendar import next_business_day
from timing import at_most, timed


def _copies(run: Path, folder: Path, count: int) -> list[Path]:
    """One run under many dates. A review reads nothing that grows with the accounts, so a small book serves."""
    summary = json.loads((run / SUMMARY).read_text())
    date = datetime.date.fromisoformat(summary["valuation_date"])
    copies = []
    for _ in range(count):
        date = next_business_day(date)
        copies.append(shutil.copytree(run, folder / str(date)))
        summary["valuation_date"] = summary["settings"]["valuation_date"] = str(date)
        summary["summary_digest"] = summary_digest(summary)
        (copies[-1] / SUMMARY).write_text(json.dumps(summary))
    return copies


def review(bench: Bench) -> None:
    with TemporaryDirectory(prefix="stressgrid-review-") as scratch:
        folder = Path(scratch)
        stressgrid.run(PROJECT / "examples" / "small-market", folder / "run")
        runs = _copies(folder / "run", folder / "runs", 250)
        # In this process and after a first call, since starting up would hide how the time grows.
        write = partial(stressgrid.review, out=folder / "review", overwrite=True)
        write(runs[:2])
        best = bench.best(month=partial(timed, write, runs[:25]), year=partial(timed, write, runs))
    month, year = best["month"].seconds, best["year"].seconds
    print(f"A review of 25 runs takes {month:.2f} s, and of 250 runs {year:.2f} s: {at_most(year / month, 12)}")
