"""Prices that only flicker by a tick. They are as stale as frozen ones, and would make a history look calm."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from stressgrid.base.errors import Findings
from stressgrid.market.history import History
from stressgrid.market.history_warnings import warn_of_events
from stressgrid.reading.histories.files import Series
from stressgrid_engine.arrays import Flags

_DAYS_REMEMBERED = 20
# A tick is at most this share of the median move to a new price.
_LARGEST_TICK = 0.25


def _flickering(series: Series, max_stale_days: int) -> Flags:
    """The stretches of more than `max_stale_days` in which a price only ticks between values that it lately had."""
    prices = series.values
    steps = np.abs(np.diff(prices, prepend=prices[0]))
    seen = np.zeros(len(prices), dtype=bool)
    for lag in range(1, _DAYS_REMEMBERED + 1):
        seen[lag:] |= prices[lag:] == prices[:-lag]
    to_new_prices = steps[1:][~seen[1:]]
    if not len(to_new_prices):
        return np.zeros(len(prices), dtype=bool)
    still = seen & (steps <= _LARGEST_TICK * np.median(to_new_prices))
    stretch = np.cumsum(~still) - 1
    first = np.flatnonzero(~still)
    last = np.append(first[1:], len(prices)) - 1
    too_long = (series.dates[last] - series.dates[first]).astype(np.int64) > max_stale_days
    # A rate that moves in steps stands quite still between them, and is not stale.
    ticks = np.bincount(stretch, weights=still & (steps > 0)) > 0
    return np.asarray(still & (too_long & ticks)[stretch])


def without_flicker(history: History, names: Collection[str], findings: Findings) -> History:
    days = history.options.max_stale_days
    series = dict(history.series)
    events: dict[str, list[object]] = {}
    for name in names:
        whole = history.series[name]
        stale = _flickering(whole, days)
        events[name] = list(whole.dates[stale])
        series[name] = Series(whole.dates[~stale], whole.values[~stale])
    fate = (
        f"dropped, having moved only by a tick for more than {days} days; "
        "if the market did stand still, raise history.max_stale_days"
    )
    warn_of_events(findings, "flickering price", events, fate)
    return replace(history, series=series)
