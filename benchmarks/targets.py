"""The sections that have a target. Each prints its ratio, and whether the target is met."""

from functools import partial
from pathlib import Path

import kernels
from bench import PROJECT, SUPERVISORY, TWO_WORKERS, Bench
from processes import Measured, measure, measure_python
from timing import at_most

_BARE_IMPORT = "import numba, pandas, pyarrow.parquet, dask"


def _show(best: dict[str, Measured]) -> None:
    for name, measured in best.items():
        print(f"  {name:10} {measured}")


def one_core(bench: Bench) -> None:
    for day in bench.books.both("100k"):
        kernels.compare_stress(day, ["SciPy"], bench.repeats)
    kernels.compare_jspan(bench.books.generated("100k"), bench.repeats)


def _against_scipy(bench: Bench, day: Path) -> None:
    """Ours is timed from starting Python to the report. SciPy is handed netted positions, margins and contract P&L."""
    book = kernels.load(day)
    best = bench.best(ours=bench.command("run", day), scipy=partial(kernels.rival_stress, book))
    ours = best["ours"]
    theirs = best["scipy"]
    kernels.require_equal("SciPy", ours=kernels.our_stress(book), theirs=theirs.answer)
    print(f"Whole run with default settings, {kernels.describe(day, book)}")
    print(f"  stressgrid {ours}\n    {ours.timings}")
    print(f"  SciPy's stress step alone {theirs.seconds:.2f} s; {at_most(ours.seconds / theirs.seconds, 0.75)}")


def whole_run(bench: Bench) -> None:
    for day in bench.books.both("1m"):
        _against_scipy(bench, day)


def blind_spots(bench: Bench) -> None:
    best = bench.best(
        two_way=bench.command("run", bench.books.generated("1m")),
        one_way=bench.command("run", bench.books.one_way("1m")),
    )
    ratio = best["one_way"].seconds / best["two_way"].seconds
    print(f"250 underlyings whose scenarios all fall, against the plain book: {ratio:.2f}×")
    for name, measured in best.items():
        print(f"  {name:10} {measured}; the probes take {measured.timings['Blind spots']:.2f} s")


def default_choice(bench: Bench) -> None:
    for size, positions in (("100k", "One million"), ("1m", "Ten million")):
        day = bench.books.generated(size)
        best = bench.best(
            default=bench.command("run", day),
            threads=bench.command("run", day, "--workers", 0),
            workers=bench.command("run", day, *TWO_WORKERS),
        )
        faster = min(best["threads"].seconds, best["workers"].seconds)
        print(
            f"{positions} positions: the default against the faster, {at_most(best['default'].seconds / faster, 1.05)}"
        )
        _show(best)


def many_files(bench: Bench) -> None:
    best = bench.best(
        one=bench.command("run", bench.books.split("100k", files=1)),
        thousand=bench.command("run", bench.books.split("100k", files=1000)),
    )
    reading = {name: measured.timings["Reading and checking"] for name, measured in best.items()}
    print("A million positions in 1,000 files, against one file")
    _show(best)
    print(f"  the whole run, {at_most(best['thousand'].seconds / best['one'].seconds, 1.5)}")
    print(f"  reading and checking alone, {reading}: {at_most(reading['thousand'] / reading['one'], 1.5)}")


def start_up(bench: Bench) -> None:
    best = bench.best(
        example=bench.command("run", PROJECT / "examples" / "jspan-2017"),
        imports=partial(measure_python, "-c", _BARE_IMPORT),
        help=partial(measure, "--help"),
    )
    print(
        f"A worked example against `{_BARE_IMPORT}`, {at_most(best['example'].seconds / best['imports'].seconds, 1.5)}"
    )
    _show(best)


def _tenfold(bench: Bench, what: str, small: Path, large: Path) -> None:
    best = bench.best(before=bench.command("run", small, *TWO_WORKERS), after=bench.command("run", large, *TWO_WORKERS))
    before = best["before"]
    after = best["after"]
    print(f"Ten times the {what}, with two workers, {at_most(after.seconds / before.seconds, 11)}")
    _show(best)
    print(f"  {after.on_the_grid / before.on_the_grid:.1f}× start-up aside")
    print(f"  workers under 1.5 GB: {'met' if after.worker_gb < 1.5 else 'MISSED'}")


def growth(bench: Bench) -> None:
    for small, large in zip(bench.books.both("100k"), bench.books.both("1m"), strict=True):
        _tenfold(bench, f"accounts, {small.name} to {large.name}", small, large)


def more_scenarios(bench: Bench) -> None:
    books = bench.books
    _tenfold(bench, "scenarios, 1,000 to 10,000", books.generated("1m"), books.generated("1m", scenarios=10_000))


def huge(bench: Bench) -> None:
    _tenfold(bench, "accounts, plain-1m to plain-10m", bench.books.generated("1m"), bench.books.generated("10m"))


def default_test(bench: Bench) -> None:
    best = bench.best(
        plain=bench.command("run", bench.books.generated("1m")),
        full=bench.command("run", bench.books.generated("1m", plain=False), *SUPERVISORY),
    )
    ratio = best["full"].seconds / best["plain"].seconds
    print(f"The full default test on 1,000,000 accounts against the plain run, {at_most(ratio, 1.5)}")
    _show(best)
    print(f"    {best['full'].timings}")
