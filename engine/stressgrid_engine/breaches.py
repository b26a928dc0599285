"""Counting the days on which a loss passed the margin, in a form that can be joined end to end."""

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.jit import kernel

# A tally's columns. The last five describe the sampled days: how many, their breaches, the breaches that follow
# a breach, and whether the first and the last were breaches.
OBSERVED, BREACHES, SHORTFALL, PEAK, SAMPLED, HITS, REPEATS, FIRST, LAST = range(9)
COLUMNS = 9
# A margin of this marks a day with nothing to observe.
ABSENT = -1
# The rows of the figures for each day.
_DAY_BREACHES, _DAY_SHORTFALL = range(2)


@kernel
def _tally(pnl: Cents, margin: Cents, sampled: Flags, out: Cents, daily: Cents) -> None:
    days = len(sampled)
    fixed = margin.shape[1] == 1
    samples = 0
    for day in range(days):
        samples += sampled[day]
    for row in range(len(out)):
        if fixed:
            if margin[row, 0] == ABSENT:
                continue
            # A fixed margin that covers the worst day needs no count of each day.
            least = 0
            for day in range(days):
                least = min(least, pnl[row, day])
            if least + margin[row, 0] >= 0:
                out[row, OBSERVED] = days
                out[row, SAMPLED] = samples
                continue
        observed = seen = last = 0
        for day in range(days):
            margin_that_day = margin[row, 0 if fixed else day]
            if margin_that_day == ABSENT:
                continue
            observed += 1
            shortfall = -pnl[row, day] - margin_that_day
            if shortfall > 0:
                out[row, BREACHES] += 1
                out[row, SHORTFALL] += shortfall
                out[row, PEAK] = max(out[row, PEAK], shortfall)
                daily[_DAY_BREACHES, day] += 1
                daily[_DAY_SHORTFALL, day] += shortfall
                if sampled[day]:
                    out[row, HITS] += 1
                    out[row, REPEATS] += last
                    out[row, FIRST] |= seen == 0
            if sampled[day]:
                seen = seen + 1
                last = int(shortfall > 0)
        out[row, OBSERVED] = observed
        out[row, SAMPLED] = seen
        out[row, LAST] = last


@kernel
def _add_rows(rows: Cents, group: Ints, out: Cents) -> None:
    for row in range(len(group)):
        for day in range(out.shape[1]):
            out[group[row], day] += rows[row, day]


def tally(pnl: Cents, margin: Cents, sampled: Flags) -> tuple[Cents, Cents]:
    """Count the breaches†: days on which shortfall = −P&L − margin is above 0. A loss equal to the margin is none.

    `pnl` is (rows, days), with a gain positive, and may have spare columns. `margin` is (rows, days) or (rows, 1). Both
    are cents. `sampled` is (days,), and flags the days that the statistical tests use.

    The results are a tally, (rows, COLUMNS), and each day's breaches and total shortfall, (2, days).
    """
    out = np.zeros((len(pnl), COLUMNS), dtype=np.int64)
    daily = np.zeros((2, len(sampled)), dtype=np.int64)
    _tally(np.ascontiguousarray(pnl), np.ascontiguousarray(margin), np.array(sampled), out, daily)
    return out, daily


def add_rows(rows: Cents, group: Ints, totals: Cents) -> None:
    """Add each row to its group's row of `totals`."""
    _add_rows(np.ascontiguousarray(rows), np.array(group, dtype=np.int64), totals)


def followed_by(earlier: Cents, later: Cents) -> Cents:
    """The tally of two periods, one straight after the other."""
    both = earlier + later
    both[..., PEAK] = np.maximum(earlier[..., PEAK], later[..., PEAK])
    both[..., REPEATS] += earlier[..., LAST] * later[..., FIRST]
    both[..., FIRST] = np.where(earlier[..., SAMPLED] > 0, earlier[..., FIRST], later[..., FIRST])
    both[..., LAST] = np.where(later[..., SAMPLED] > 0, later[..., LAST], earlier[..., LAST])
    return both


def transitions(tallies: Cents) -> tuple[Ints, Ints, Ints, Ints]:
    """Over neighbouring sampled days: calm to calm, calm to breach, breach to calm, and breach to breach."""
    hits = tallies[..., HITS]
    repeats = tallies[..., REPEATS]
    into = hits - repeats - tallies[..., FIRST]
    out_of = hits - repeats - tallies[..., LAST]
    neighbours = np.maximum(tallies[..., SAMPLED] - 1, 0)
    stayed_calm = neighbours - into - out_of - repeats
    return stayed_calm, into, out_of, repeats
