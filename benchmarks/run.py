"""Every benchmark, on synthetic books: python benchmarks/run.py [SECTION...]

Run it on an idle machine. Rivals take turns, and each keeps its best time.
"""

import argparse
import os
import platform
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from distributed import get_task_stream

import baselines
import kernels
import rates
import stressgrid
from processes import Measured, fastest, measure
from stressgrid_cluster.clients import local_client

SCRATCH = TemporaryDirectory(prefix="stressgrid-benchmark-")
OUT = Path(SCRATCH.name) / "out"
TWO = ("--workers", 2)


@cache
def day(accounts: int, scenarios: int, days: int | None = None, contracts: int = 10_000, plain: bool = True) -> Path:
    folder = Path(SCRATCH.name) / f"{accounts}-{scenarios}-{days}-{plain}"
    stressgrid.generate(folder, accounts=accounts, scenarios=scenarios, days=days, contracts=contracts, plain=plain)
    return folder


def one_core() -> None:
    kernels.compare_kernels(day(100_000, 1000))


def portfolio_var() -> None:
    rates.compare_portfolio_var(accounts=100_000)


def whole_run() -> None:
    def one_worker(out: Path) -> Measured:
        # It holds twice the data, and spilling that would flatter two workers.
        return measure("run", folder, "--workers", 1, "--set", "cluster.spill_above_mb=1000", out=out)

    folder = day(1_000_000, 1000)
    book = kernels.load(folder)
    twos = []
    ones = []
    pairs = []
    rivals = []
    for _ in range(3):
        twos.append(measure("run", folder, *TWO, out=OUT))
        ones.append(one_worker(OUT))
        with ThreadPoolExecutor(2) as pool:
            pairs.append(np.mean([each.on_the_grid for each in pool.map(one_worker, (OUT, OUT.with_name("twin")))]))
        seconds, theirs = kernels.best_of(
            1, lambda: baselines.scipy_stress(book.positions, book.pnl, book.margin, book.member)
        )
        rivals.append(seconds)
    if not all(map(np.array_equal, theirs, kernels.our_stress(book))):
        raise SystemExit("SciPy disagrees with stressgrid")
    two = fastest(*twos)
    one = fastest(*ones)
    threads = measure("run", folder, "--workers", 0, out=OUT)
    print(f"Whole run: 1,000,000 accounts, {len(book.positions.contract):,} net positions, 1,000 scenarios")
    print(f"  SciPy's stress step alone {min(rivals):6.1f} s")
    print(f"  two workers               {two}; {two.seconds / min(rivals):.2f}× SciPy's step\n    {two.timings}")
    print(f"  one worker                {one}\n    {one.timings}")
    print(f"  in process, on threads    {threads}")
    print(f"  two workers against one, start-up aside: {one.on_the_grid / two.on_the_grid:.2f}×")
    print(f"  this machine's ceiling, from two one-worker runs at once: {2 * one.on_the_grid / min(pairs):.2f}×")


def _tenfold(what: str, small: Path, large: Path) -> None:
    base = fastest(*(measure("run", small, *TWO, out=OUT) for _ in range(2)))
    grown = measure("run", large, *TWO, out=OUT)
    print(f"Ten times the {what}\n  before {base}\n  after  {grown}")
    print(f"  {grown.seconds / base.seconds:.1f}× the time; {grown.on_the_grid / base.on_the_grid:.1f}× start-up aside")


def growth() -> None:
    _tenfold("accounts, 100,000 to 1,000,000", day(100_000, 1000), day(1_000_000, 1000))
    _tenfold("scenarios, 1,000 to 10,000, on 1,000,000 accounts", day(1_000_000, 1000), day(1_000_000, 10_000))


def huge() -> None:
    _tenfold("accounts, 1,000,000 to 10,000,000", day(1_000_000, 1000), day(10_000_000, 1000))


def skew() -> None:
    even = day(1_000_000, 1000)
    lopsided = Path(SCRATCH.name) / "lopsided"
    (lopsided / "positions.parquet").mkdir(parents=True)
    for file in (file for file in even.iterdir() if file.is_file()):
        (lopsided / file.name).write_bytes(file.read_bytes())
    for part in (even / "positions.parquet").iterdir():
        rows = pd.read_parquet(part)
        rows.loc[::10, "account"] = "A0000001"
        rows.to_parquet(lopsided / "positions.parquet" / part.name)
    times = [[measure("run", folder, *TWO, out=OUT) for folder in (even, lopsided)] for _ in range(2)]
    plain, skewed = (fastest(*each) for each in zip(*times, strict=True))
    print(f"One account with a tenth of the rows: {skewed}; {skewed.seconds / plain.seconds:.2f}× the even book")


def default_test() -> None:
    plain_day = day(1_000_000, 1000)
    full_day = day(1_000_000, 1000, plain=False)
    profile = Path(__file__).parents[1] / "configs" / "supervisory.toml"
    plain_runs = []
    full_runs = []
    for _ in range(3):
        plain_runs.append(measure("run", plain_day, *TWO, out=OUT))
        full_runs.append(measure("run", full_day, "--config", profile, *TWO, out=OUT))
    plain = fastest(*plain_runs)
    full = fastest(*full_runs)
    print("The full default test: 1,000,000 accounts, a fifth with three holdings, 1,000 scenarios")
    print(f"  plain run {plain}\n    {plain.timings}")
    print(f"  full test {full}\n    {full.timings}")
    print(f"  {full.seconds / plain.seconds:.2f}× the plain run")


def overhead() -> None:
    with local_client(2, 500 << 20) as client:
        with get_task_stream(client) as stream:
            stressgrid.run(day(1_000_000, 1000), OUT, client=client, overwrite=True)
        moved = sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())
        idle, _ = kernels.best_of(1, lambda: client.gather(client.map(abs, range(4000))))
    busy = pd.DataFrame(
        [
            (task["key"].split("-")[0], span["stop"] - span["start"])
            for task in stream.data
            for span in task["startstops"]
            if span["action"] == "compute"
        ]
    )
    print(
        f"The graph at 1,000,000 accounts: {len(busy):,} tasks, {moved / 1e6:,.0f} MB between workers, "
        f"{idle / 4:.2f} ms a task to schedule"
    )
    print("  seconds by task:", busy.groupby(0)[1].sum().nlargest(7).round(1).to_dict())


def start_up() -> None:
    example = Path(__file__).parents[1] / "examples" / "jspan-2017"
    print(f"--help {fastest(*(measure('--help') for _ in range(3))).seconds:.2f} s")
    print(f"A worked example {fastest(*(measure('run', example, out=OUT) for _ in range(3))).seconds:.2f} s")


def backtests() -> None:
    def backtest(folder: Path, days: int, *options: object) -> tuple[object, ...]:
        """The arguments for the history's last `days` days."""
        start = pd.read_csv(folder / "history.csv", usecols=["date"])["date"].iloc[-days]
        return (
            "backtest",
            folder,
            "--history",
            folder / "history.csv",
            "--set",
            f"history.start={start}",
            *options,
            *TWO,
        )

    fixed = backtest(day(100_000, 21, 1), 2502)
    times = [(measure("run", day(100_000, 2500), *TWO, out=OUT), measure(*fixed, out=OUT)) for _ in range(2)]
    daily, tested = (fastest(*each) for each in zip(*times, strict=True))
    print(f"100,000 accounts\n  daily run, 2,500 scenarios {daily}")
    print(f"  fixed margin, 2,500 days   {tested}; {tested.seconds / daily.seconds:.2f}× the daily run")
    print("10,000 accounts, 10,000 contracts, 21 large exposure scenarios, rolling margin")
    for days in (1000, 2800):
        rolling = backtest(day(10_000, 21, 1), 753 + days, "--margin", "rolling", "--set", "calibration.method=var")
        print(f"  {days:,} days {measure(*rolling, out=OUT)}")


def search() -> None:
    # A synthetic underlying has 40 contracts.
    days = day(100_000, 1000, days=1, contracts=200 * 40, plain=False)
    folder = next(each for each in days.iterdir() if each.is_dir())
    options = ("--config", Path(__file__).parents[1] / "configs" / "supervisory.toml", *TWO)
    daily = fastest(*(measure("run", folder, *options, out=OUT) for _ in range(2)))
    searched = measure("search", folder, "--history", days / "history.csv", *options, out=OUT)
    print("Search: 100,000 accounts, 200 underlyings, the full default test")
    print(f"  daily run, 1,000 scenarios {daily}\n    {daily.timings}")
    print(f"  search                     {searched}\n    {searched.timings}")
    print(f"  {searched.seconds / daily.seconds:.1f}× the daily run")
    print(f"  {searched.on_the_grid / daily.on_the_grid:.1f}× start-up aside")


SECTIONS: dict[str, Callable[[], None]] = {
    each.__name__: each
    for each in (
        one_core,
        portfolio_var,
        whole_run,
        growth,
        skew,
        default_test,
        overhead,
        start_up,
        backtests,
        search,
        huge,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all but huge")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in parser.parse_args().sections or list(SECTIONS)[:-1]:
        SECTIONS[name]()
