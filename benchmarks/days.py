"""Twenty days of 100,000 accounts in one command, against a command for each."""

import shutil
from pathlib import Path

from bench import Bench
from processes import Measured, measure
from timing import at_most

_DAYS = 20
_FEW = 5


def _run(days: Path, runs: Path) -> Measured:
    return measure("run", days, "--out", runs)


def many_days(bench: Bench) -> None:
    """Each side runs once, whatever the repeats, since its time is already a sum over twenty days."""
    month = bench.books.generated("100k", days=_DAYS, plain=False)
    days = sorted(day for day in month.iterdir() if day.is_dir())
    scratch = bench.out.with_name("many-days")
    few = scratch / "few"
    few.mkdir(parents=True)
    for day in days[:_FEW]:
        (few / day.name).symlink_to(day.resolve())

    apart = sum(_run(day, scratch / "apart" / day.name).seconds for day in days)
    first = _run(month, scratch / "runs")
    second = _run(month, scratch / "runs")
    short = _run(few, scratch / "few-runs")
    shutil.rmtree(scratch)
    print(f"{len(days)} days of 100,000 accounts, which take {apart:.1f} s as separate commands")
    print(f"  one command: {first.seconds:.1f} s, {at_most(first.seconds / apart, 0.6)}")
    print(f"  a second pass: {second.seconds:.1f} s, {at_most(second.seconds / first.seconds, 0.2)}")
    print(f"  peak memory: {short.client_gb:.2f} GB for {_FEW} days, and {first.client_gb:.2f} GB for {len(days)}")
