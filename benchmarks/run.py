"""Every benchmark, on synthetic books: python benchmarks/run.py [SECTION...]

Run it on an idle machine. Rivals take turns, the same number of times, and each keeps its best time.
"""

import argparse
import os
import platform
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import bridge
import days
import pages
import questions
import review
import studies
import targets
import validation
from bench import PROJECT, Bench
from books import Books

SECTIONS = {
    section.__name__: section
    for section in (
        targets.one_core,
        targets.whole_run,
        targets.blind_spots,
        targets.start_up,
        targets.many_files,
        targets.default_choice,
        targets.default_test,
        questions.questions,
        pages.pages,
        days.many_days,
        bridge.bridge,
        targets.growth,
        targets.more_scenarios,
        studies.other_libraries,
        studies.portfolio_var,
        studies.second_worker,
        studies.skew,
        studies.overhead,
        studies.backtests,
        validation.sensitivity,
        validation.sensitivity_by_volatility,
        validation.rolling_curves,
        review.review,
        studies.search,
        targets.huge,
    )
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all but huge")
    parser.add_argument("--repeats", type=int, default=3, help="how many times each side runs (default 3)")
    parser.add_argument("--books", type=Path, metavar="DIR", help="keep the books here, and reuse those that are there")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    return arguments


def main() -> None:
    arguments = _arguments()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, best of {arguments.repeats}"
    )
    with TemporaryDirectory(prefix="stressgrid-benchmark-") as scratch:
        books = Books(arguments.books or Path(scratch) / "books")
        bench = Bench(books=books, out=Path(scratch) / "out", repeats=arguments.repeats)
        # The first run after installing compiles the kernels, which no section should time.
        bench.command("run", PROJECT / "examples" / "small-market")()
        for name in arguments.sections or [name for name in SECTIONS if name != "huge"]:
            SECTIONS[name](bench)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
