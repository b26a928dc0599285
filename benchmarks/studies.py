"""The sections that describe the product, and have no target."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from distributed import get_task_stream

import kernels
import rates
import stressgrid
from bench import SUPERVISORY, TWO_WORKERS, Bench
from processes import Measured, measure
from stressgrid_cluster.clients import local_client
from timing import timed


def other_libraries(bench: Bench) -> None:
    kernels.compare_stress(bench.books.generated("100k"), ["pandas", "DuckDB"], bench.repeats)


def portfolio_var(bench: Bench) -> None:
    rates.compare_portfolio_var(accounts=100_000, repeats=bench.repeats)


def second_worker(bench: Bench) -> None:
    day = bench.books.generated("1m")

    def one_worker(out: Path = bench.out) -> Measured:
        # It holds twice the data, and spilling that would flatter two workers.
        return measure("run", day, "--workers", 1, "--set", "cluster.spill_above_mb=1000", out=out)

    def slower_of_twins() -> Measured:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(one_worker, (bench.out, bench.out.with_name("twin"))), key=lambda run: run.seconds)

    best = bench.best(one=one_worker, two=bench.command("run", day, *TWO_WORKERS), twins=slower_of_twins)
    alone = best["one"].on_the_grid
    print(f"1,000,000 accounts\n  one worker  {best['one']}\n  two workers {best['two']}")
    print(f"  two workers against one, start-up aside: {alone / best['two'].on_the_grid:.2f}×")
    print(f"  this machine's ceiling, from two one-worker runs at once: {2 * alone / best['twins'].on_the_grid:.2f}×")


def skew(bench: Bench) -> None:
    best = bench.best(
        even=bench.command("run", bench.books.generated("1m"), *TWO_WORKERS),
        skewed=bench.command("run", bench.books.lopsided(), *TWO_WORKERS),
    )
    ratio = best["skewed"].seconds / best["even"].seconds
    print(f"One account with a tenth of the rows: {best['skewed']}; {ratio:.2f}× the even book")


def overhead(bench: Bench) -> None:
    with local_client(2, 500 << 20) as client:
        with get_task_stream(client) as stream:
            stressgrid.run(bench.books.generated("1m"), bench.out, client=client, overwrite=True)
        moved = sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())
        idle = timed(lambda: client.gather(client.map(abs, range(4000)))).seconds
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


def backtests(bench: Bench) -> None:
    def backtest(size: str, days: int, *options: object) -> Callable[[], Measured]:
        """On the history's last `days` days."""
        folder = bench.books.generated(size, scenarios=21, days=1)
        history = folder / "history.csv"
        start = pd.read_csv(history, usecols=["date"])["date"].iloc[-days]
        period = ("--set", f"history.start={start}")
        return bench.command("backtest", folder, "--history", history, *period, *options, *TWO_WORKERS)

    best = bench.best(
        daily=bench.command("run", bench.books.generated("100k", scenarios=2500), *TWO_WORKERS),
        fixed=backtest("100k", 2502),
    )
    ratio = best["fixed"].seconds / best["daily"].seconds
    print(f"100,000 accounts\n  daily run, 2,500 scenarios {best['daily']}")
    print(f"  fixed margin, 2,500 days   {best['fixed']}; {ratio:.2f}× the daily run")
    print("10,000 accounts, 10,000 contracts, 21 large exposure scenarios, rolling margin")
    for days in (1000, 2800):
        rolling = backtest("10k", 753 + days, "--margin", "rolling", "--set", "calibration.method=var")
        print(f"  {days:,} days {rolling()}")


def search(bench: Bench) -> None:
    # A synthetic underlying has 40 contracts.
    days = bench.books.generated("100k", days=1, contracts=200 * 40, plain=False)
    folder = next(each for each in days.iterdir() if each.is_dir())
    best = bench.best(
        daily=bench.command("run", folder, *SUPERVISORY, *TWO_WORKERS),
        search=bench.command("search", folder, "--history", days / "history.csv", *SUPERVISORY, *TWO_WORKERS),
    )
    daily = best["daily"]
    searched = best["search"]
    print("Search: 100,000 accounts, 200 underlyings, the full default test")
    print(f"  daily run, 1,000 scenarios {daily}\n    {daily.timings}")
    print(f"  search                     {searched}\n    {searched.timings}")
    print(f"  {searched.seconds / daily.seconds:.1f}× the daily run")
    print(f"  {searched.on_the_grid / daily.on_the_grid:.1f}× start-up aside")
