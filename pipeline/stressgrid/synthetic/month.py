"""The demo's month: synthetic days, a run of each, their backtest and the review."""

from stressgrid.base.errors import refusal
from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.commands.backtest.command import backtest
from stressgrid.commands.daily.command import run
from stressgrid.commands.review.command import review
from stressgrid.results.result import Result

# This file tells a reader what the folder holds, and tells a later demo that it may replace it.
_NOTE = "synthetic-month.txt"
_NOTE_TEXT = b"stressgrid's demo of a synthetic month: its days, runs, backtest and review. The next one replaces it.\n"


def claim_month(folder: Location, overwrite: bool) -> None:
    """Each command then replaces only what stressgrid wrote, so a user's own files are never lost."""
    entry = folder.entry()
    if entry and not entry.is_folder:
        raise refusal(folder, "this is a file, not a folder")
    note = folder / _NOTE
    if found := note.entry():
        if found.is_folder or note.read() != _NOTE_TEXT:
            raise refusal(note, "stressgrid did not write this, so it will not replace it; choose another folder")
        return
    if folder.entries() and not overwrite:
        raise refusal(folder, "this folder already exists; pass --overwrite to replace what it holds")
    note.write(_NOTE_TEXT)


def review_month(folder: Location, *, keep_review: bool) -> Result:
    """Run and backtest the days in `folder`/days, and review them."""
    days = folder / "days"
    runs = folder / "runs"
    scored = folder / "backtest"
    log.info("These days are so small that a cluster would slow them, so they run in this process")
    if failures := run(str(days), str(runs)).summary["failures"]:
        raise refusal(runs / failures[0]["folder"], "; ".join(failures[0]["problems"]))
    backtest(str(days), str(scored), runs=str(runs), overwrite=True)
    return review(str(runs), str(folder / "review") if keep_review else None, backtest=str(scored), overwrite=True)
