"""The stress tile and JSPAN on one core, beside the baselines, on one book.

Every side starts from the same netted positions and the same contract P&L, already in the layout that it reads
fastest. All else, such as building a sparse matrix or bounding the sums, is inside its timer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import baselines
from stressgrid.grid.intake import open_day
from stressgrid.grid.margins import base_margins
from stressgrid.market.day import find_day
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.jspan import JspanTerms, jspan
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import FIRST_CASE, Ledger, PnlTile, stress
from timing import Timed, at_least, in_turns, timed

RIVALS = {"SciPy": baselines.scipy_stress, "pandas": baselines.pandas_stress, "DuckDB": baselines.duckdb_stress}
# NumPy rounds deltas and spread margins in floats, so it can miss a tie, and with it a rand or so of margin.
_JSPAN_SHARE_DIFFERING = 1 / 10_000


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


def our_stress(book: Loaded) -> baselines.Stress:
    counted = np.ones(book.pnl.shape[1], dtype=bool)
    worst, sums = stress(book.positions, book.tiles, counted, Collateral.of_cash(book.margin), Ledger.of(book.member))
    return worst.vm, sums[:, 0, FIRST_CASE]


def rival_stress(book: Loaded, rival: str = "SciPy") -> Timed:
    return timed(RIVALS[rival], book.positions, book.pnl, book.margin, book.member)


def require_equal(rival: str, *, ours: baselines.Stress, theirs: baselines.Stress) -> None:
    if not all(map(np.array_equal, ours, theirs)):
        raise SystemExit(f"{rival} disagrees with stressgrid")


def describe(day: Path, book: Loaded) -> str:
    return (
        f"{day.name}: {book.positions.accounts:,} accounts, {len(book.positions.contract):,} net positions, "
        f"{len(book.pnl):,} contracts, {book.pnl.shape[1]:,} scenarios"
    )


def compare_stress(day: Path, rivals: Sequence[str], repeats: int) -> None:
    book = load(day)
    print(f"Stress tile on one core, {describe(day, book)}")
    # This loads the compiled kernel, as importing a rival loads its own.
    answer = our_stress(book)
    sides = {"stressgrid": partial(timed, our_stress, book)}
    sides |= {rival: partial(rival_stress, book, rival) for rival in rivals}
    best = in_turns(repeats, sides)
    ours = best.pop("stressgrid")
    print(f"  stressgrid {ours.seconds:7.3f} s")
    for rival, theirs in best.items():
        require_equal(rival, ours=answer, theirs=theirs.answer)
        ratio = theirs.seconds / ours.seconds
        shown = at_least(ratio, 5) if rival == "SciPy" else f"{ratio:.1f}×"
        print(f"  {rival:10} {theirs.seconds:7.3f} s; equal to the cent; {shown}")


def compare_jspan(day: Path, repeats: int) -> None:
    book = load(day)
    print(f"JSPAN on one core, {describe(day, book)}")
    sides = {
        "stressgrid": partial(timed, jspan, book.positions, book.terms),
        "NumPy": partial(timed, baselines.numpy_jspan, book.positions, book.terms),
    }
    best = in_turns(repeats, sides)
    ours = best["stressgrid"]
    theirs = best["NumPy"]
    gaps = np.abs(ours.answer - theirs.answer)
    differing = np.count_nonzero(gaps)
    allowed = int(len(gaps) * _JSPAN_SHARE_DIFFERING)
    if differing > allowed:
        raise SystemExit(f"NumPy's JSPAN disagrees with stressgrid's for {differing} accounts")
    print(f"  stressgrid {ours.seconds:7.3f} s")
    print(f"  NumPy      {theirs.seconds:7.3f} s; {theirs.seconds / ours.seconds:.1f}×")
    print(f"  {differing} accounts differ, by at most R{gaps.max() / 100:,.2f}; the tolerance is {allowed} accounts")
