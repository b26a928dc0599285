"""The overlapping windows of a price history, and those that a hole rules out."""

from typing import NamedTuple

import numpy as np

from stressgrid.base.errors import Findings, refusal, some
from stressgrid.commands.common import require
from stressgrid.market.history import History, Moves, Underlyings
from stressgrid.market.history_checks import coarse_step
from stressgrid.market.history_warnings import subject
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags


class Windows(NamedTuple):
    start: Dates
    end: Dates
    moves: Moves


def _nothing_but_holes(history: History, sources: list[str], horizon: int) -> str:
    coarse = [name for name in sources if coarse_step(history.series[name].dates)]
    if not coarse:
        return f"every {horizon}-day window meets a hole; fill the holes, or raise history.max_gap_days"
    longest = max(int(np.diff(history.series[name].dates).astype(int).max()) for name in coarse)
    return (
        f"the prices of {some(coarse)} are up to {longest} days apart, not daily, so there is no {horizon}-day window; "
        f"give daily prices, or set history.max_gap_days = {longest} to count the horizon in prices"
    )


def overlapping_windows(history: History, underlyings: Underlyings, horizon: int, findings: Findings) -> Windows:
    """Every window of `horizon` trading days. Moves across a hole are unknown, and are reported."""
    require(horizon >= 1, "horizon", "this must be at least 1 day", horizon)
    calendar = history.calendar(underlyings, underlyings.names)
    require(
        len(calendar) > horizon,
        "history",
        f"a horizon of {horizon} needs {horizon + 1} days of prices, and there are {len(calendar)}",
    )
    start = calendar[:-horizon]
    end = calendar[horizon:]
    moves = history.moves(underlyings, start, end)
    names = [name for name, row in zip(underlyings.names, moves.over_hole, strict=True) if row.any()]
    if names and not moves.known.any():
        sources = sorted({source for name in names for source in history.sources_for(name, underlyings)})
        raise refusal("history", _nothing_but_holes(history, sources, horizon))
    if names:
        findings.warn(
            f"{subject(names, 'meets', 'meet')} a hole in {moves.over_hole.any(axis=0).sum():,} of {len(start):,} "
            f"windows; those moves are not {horizon}-day moves, and are left out"
        )
    return Windows(start, end, moves)


def non_overlapping(start: Dates, end: Dates) -> Flags:
    sampled = np.zeros(len(start), dtype=bool)
    free = start[0]
    for window, (first, last) in enumerate(zip(start, end, strict=True)):
        if first >= free:
            sampled[window] = True
            free = last
    return sampled
