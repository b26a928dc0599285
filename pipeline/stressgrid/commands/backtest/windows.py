"""The windows that a backtest covers, chosen from a price history or from a series of days."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stressgrid.base.errors import Findings, some
from stressgrid.commands.common import require
from stressgrid.commands.windows import non_overlapping, overlapping_windows
from stressgrid.market.day import Day
from stressgrid.market.history import History, Underlyings
from stressgrid.market.history_warnings import subject
from stressgrid.market.scenario_set import MAX_SCENARIOS
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags
from stressgrid_engine.calendar import Calendar


@dataclass(frozen=True)
class Windows:
    """Each window's first and last date. `left_out` counts the other windows, which lack prices."""

    start: Dates
    end: Dates
    left_out: int

    def __len__(self) -> int:
        return len(self.start)

    @cached_property
    def sampled(self) -> Flags:
        """The non-overlapping sample, which the statistical tests use."""
        return non_overlapping(self.start, self.end)

    def select(self, chosen: Flags) -> "Windows":
        return replace(self, start=self.start[chosen], end=self.end[chosen])


def windows_of_history(day: Day, history: History, held: list[str], horizon: int) -> Windows:
    """The windows in which each of the `held` underlyings has a move, its own or its proxy's."""
    underlyings = Underlyings.of(day.market)
    unknown = [name or "(blank)" for name in held if not history.sources_for(name, underlyings)]
    require(
        not unknown,
        "history",
        f"these held underlyings have no prices: {some(unknown, 20)}; name a series ({some(history.priced)}) in "
        "history.columns or history.proxies",
    )
    start, end, moves = overlapping_windows(history, replace(underlyings, names=held), horizon, day.findings)
    usable = moves.known.all(axis=0)
    require(
        bool(usable.any()),
        "history",
        "there is no window in which every held underlying has prices; give daily prices, or set history.proxies",
    )
    require(usable.sum() <= MAX_SCENARIOS, "history", f"there are more windows than the limit of {MAX_SCENARIOS:,}")

    def warn(flags: Flags, singular: str, plural: str, consequence: str) -> None:
        """`flags` is shaped (underlyings, windows)."""
        if flags.any():
            names = [name for name, row in zip(held, flags, strict=True) if row.any()]
            share = f"{flags.any(axis=0).sum():,} of {len(start):,} windows"
            day.findings.warn(f"{subject(names, singular, plural)} in {share}, {consequence}")

    left_out = "which are left out for every account; give the missing prices, or set history.proxies"
    warn(~moves.known & ~moves.over_hole, "has no history", "have no history", left_out)
    warn(moves.proxied & usable, "takes a proxy", "take a proxy", "so breaches there may be too few")
    return Windows(start=start[usable], end=end[usable], left_out=int((~usable).sum()))


def windows_of_days(dates: Dates, horizon: int, calendar: Calendar, findings: Findings) -> Windows:
    """The windows that start on one of `dates` and end on another, `horizon` business days later."""
    business_days = calendar.business_days_between(np.full(len(dates), dates[0]), dates)
    start = []
    end = []
    left_out = []
    for first, date in enumerate(dates[:-1]):
        following = slice(first + 1, first + 1 + horizon)
        days_ahead = business_days[following] - business_days[first]
        if len(days_ahead) == horizon and days_ahead[-1] <= horizon:
            # No day is missing. One that the calendar calls a holiday counts, since it has prices.
            start.append(date)
            end.append(dates[first + horizon])
        elif horizon in days_ahead:
            # A day inside the window is missing, but its last day is there.
            start.append(date)
            end.append(dates[following][days_ahead == horizon][0])
        elif days_ahead[-1] > horizon:
            left_out.append(date)
    require(
        bool(start),
        "backtest",
        f"no two of these days make a {horizon}-day window; give the missing days, or a --horizon that fits them",
    )
    if left_out:
        findings.warn(
            f"{len(left_out):,} of {len(left_out) + len(start):,} windows are left out, since their last day is "
            f"missing: those from {some(left_out)}"
        )
    return Windows(start=np.array(start), end=np.array(end), left_out=len(left_out))
