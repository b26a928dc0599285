"""Splits in a price history: correcting those that are listed, and finding those that are not."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date

import numpy as np

from stressgrid.base.errors import Findings, did_you_mean
from stressgrid.market.adjustments import Adjustment, simple_ratio, suspected
from stressgrid.reading.histories.files import Series
from stressgrid_engine.arrays import Flags

# How many prices on each side of a jump must stay on their side of it.
_LASTING = 5
# A crash comes among other large moves. A split is at least this many times the usual move around it.
_TIMES_USUAL = 15
# Markets do fall by a third, so only a history, which shows the days around, can suggest three for two.
_THREE_FOR_TWO = 1.5


def _applies(series: Series, adjustment: Adjustment, today: np.datetime64, findings: Findings) -> bool:
    first_new = int(np.searchsorted(series.dates, adjustment.ex_date))
    if not 0 < first_new < len(series.dates):
        is_announced = adjustment.ex_date > today
        if not is_announced:
            findings.warn(f"{adjustment} corrects no move: the history has no prices on one side of that date")
        return not is_announced
    before, after = series.values[first_new - 1 : first_new + 1]
    if min(before, after) <= 0 or adjustment.is_shown_by(after / before):
        return True
    fate = "is not applied" if adjustment.is_unmistakable else "is applied, but may be wrong"
    findings.warn(
        f"{adjustment} {fate}: it turns a move of {100 * (after / before - 1):+.1f}% into "
        f"{100 * (after / before * adjustment.ratio - 1):+.1f}%. The history may be adjusted already; if it is not, "
        "check the date, and that the ratio is new units to old"
    )
    return not adjustment.is_unmistakable


def adjusted(
    found: Mapping[str, Series],
    adjustments: Sequence[Adjustment],
    valuation_date: date | None,
    findings: Findings,
    underlyings: Collection[str] = (),
) -> dict[str, Series]:
    """Every price in the units of the valuation date, or with none, in the latest units.

    A row for one of the day's `underlyings` that has no series is no slip: it may be there for a call.
    """
    today = np.datetime64(valuation_date or date.max)
    result = dict(found)
    for adjustment in adjustments:
        name = adjustment.underlying
        if name not in result:
            if name not in underlyings:
                findings.warn(f"{adjustment} is not used: no history has this series{did_you_mean(name, result)}")
        elif _applies(series := result[name], adjustment, today, findings):
            in_new_units = np.where(series.dates < adjustment.ex_date, series.values / adjustment.ratio, series.values)
            is_past = adjustment.ex_date <= today
            result[name] = Series(series.dates, in_new_units if is_past else in_new_units * adjustment.ratio)
    return result


def warn_of_splits(name: str, series: Series, after_hole: Flags, findings: Findings) -> None:
    """One-day moves that are near a simple ratio, that last, and that come among ordinary days."""
    logs = np.log(np.where(series.values > 0, series.values, np.nan))
    moves = np.diff(logs)
    for last_old in np.flatnonzero((np.abs(moves) > np.log(_THREE_FOR_TWO) * 0.9) & ~after_hole[1:]):
        jump = moves[last_old]
        before = logs[max(last_old + 1 - _LASTING, 0) : last_old + 1]
        after = logs[last_old + 1 : last_old + 1 + _LASTING]
        strayed = np.concatenate([before - before[-1], after - after[0]])
        around = np.abs(np.concatenate([np.diff(before), np.diff(after)]))
        lasts = (np.abs(strayed) < abs(jump) / 2).all()
        is_calm = not len(around) or np.median(around) * _TIMES_USUAL <= abs(jump)
        if lasts and is_calm and (ratio := simple_ratio(np.exp(jump), also=(_THREE_FOR_TWO,))):
            findings.warn(suspected(name, series.dates[last_old + 1], np.exp(jump), ratio))
