"""The stress tile and JSPAN on one core, beside the baselines, on one book."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

import baselines
from stressgrid.grid.intake import open_day
from stressgrid.grid.margins import base_margins
from stressgrid.market.day import find_day
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.jspan import JspanTerms, jspan
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import UNCOVERED, Ledger, PnlTile, stress

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Loaded:
    positions: Positions
    terms: JspanTerms
    tiles: list[PnlTile]
    pnl: Floats
    margin: Cents
    member: Ints


def load(day: Path) -> Loaded:
    with open_day(find_day(day, settings={"cluster.workers": 0}), None, blocks=1) as loaded:
        book, terms = loaded.runner.fetch("Loading", [loaded.books[0], loaded.terms])
    tiles = loaded.day.scenarios.set.tiles(loaded.day.market)
    pnl = np.concatenate([tile.pnl[:, : tile.scenarios] for tile in tiles], axis=1, dtype=np.float64)
    return Loaded(book.positions, terms["jspan"].kernel, tiles, pnl, base_margins(book, terms).base, book.members[1])


def best_of(repeats: int, work: Callable[[], Answer]) -> tuple[float, Answer]:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - started)
    return min(times), answer


def our_stress(book: Loaded) -> baselines.Stress:
    ledger = Ledger(book.margin, book.member, np.full(len(book.member), -1))
    counted = np.ones(book.pnl.shape[1], dtype=bool)
    worst, sums = stress(book.positions, book.tiles, counted, ledger, int(book.member.max()) + 1)
    return worst.vm, sums[:, UNCOVERED]


def compare_kernels(day: Path) -> None:
    book = load(day)
    print(
        f"One core: {book.positions.accounts:,} accounts, {len(book.positions.contract):,} net positions, "
        f"{len(book.pnl):,} contracts, {book.pnl.shape[1]:,} scenarios"
    )
    ours, answer = best_of(7, lambda: our_stress(book))
    print(f"  stress tile, stressgrid  {ours:7.3f} s")
    rivals = {
        "SciPy": (baselines.scipy_stress, 3),
        "pandas": (baselines.pandas_stress, 1),
        "DuckDB": (baselines.duckdb_stress, 1),
    }
    for name, (rival, repeats) in rivals.items():
        seconds, theirs = best_of(
            repeats, lambda rival=rival: rival(book.positions, book.pnl, book.margin, book.member)
        )
        if not all(map(np.array_equal, answer, theirs)):
            raise SystemExit(f"{name} disagrees with stressgrid")
        print(f"  stress tile, {name:10}  {seconds:7.3f} s  {seconds / ours:6.1f}× ours; equal to the cent")
    ours, margins = best_of(7, lambda: jspan(book.positions, book.terms))
    seconds, theirs = best_of(3, lambda: baselines.numpy_jspan(book.positions, book.terms))
    # NumPy rounds deltas and spread margins in floats, so it can miss a tie.
    if (differing := np.count_nonzero(margins != theirs)) > len(margins) / 10_000:
        raise SystemExit(f"NumPy's JSPAN disagrees with stressgrid's for {differing} accounts")
    print(f"  JSPAN, stressgrid        {ours:7.3f} s")
    print(f"  JSPAN, NumPy             {seconds:7.3f} s  {seconds / ours:6.1f}× ours; {differing} accounts differ")
