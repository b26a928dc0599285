"""What is wrong with a history of prices or rates: bad ticks, stale prices and holes."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from stressgrid.base import settings as _settings
from stressgrid.base.errors import Findings, some
from stressgrid.market.history_warnings import warn_of_events
from stressgrid.reading.dates import Dates
from stressgrid.reading.histories.files import VALUE_TRADED, Series
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.calendar import Calendar

_LONGEST_SPIKE = 3
# One missing business day is an ordinary holiday abroad.
_NOTABLE_MISSING_DAYS = 2
_LEAST_WEEKLY_DAYS = 6
_RATE_JUMP_PCT = 1.0
_RATE_JUMP_SHARE = 0.1
_LOW_RATE_JUMP_PCT = 0.4
_LOW_RATE_JUMP_RATIO = 5


def _undone(levels: Floats, jumps: Flags) -> Flags:
    """The days away after each of `jumps`, one flag for each move, of which four fifths is undone within three days."""
    found = np.zeros(len(levels), dtype=bool)
    for first in np.flatnonzero(jumps) + 1:
        away = (levels[first : first + _LONGEST_SPIKE + 1] - levels[first - 1]) / (levels[first] - levels[first - 1])
        back = np.flatnonzero(np.abs(away) < 0.2)
        if len(back) and (away[: back[0]] > 0.8).all() and not found[first - 1]:
            found[first : first + back[0]] = True
    return found


def rate_jumps(rates_pct: Floats) -> Flags:
    """For each move, whether it is over 100 bp and a tenth of the rate, or over 40 bp and fivefold.

    A ratio alone would not do, since a rate near zero doubles on an ordinary day.
    """
    size = np.abs(np.diff(rates_pct))
    lower = np.minimum(np.abs(rates_pct[:-1]), np.abs(rates_pct[1:]))
    is_large = size > np.maximum(_RATE_JUMP_PCT, _RATE_JUMP_SHARE * lower)
    is_manyfold = size > np.maximum(_LOW_RATE_JUMP_PCT, (_LOW_RATE_JUMP_RATIO - 1) * lower)
    return np.asarray(is_large | is_manyfold)


def rate_spikes(rates_pct: Floats) -> Flags:
    """Rates that jump and come back within three days. A NaN is passed over."""
    found = np.zeros(len(rates_pct), dtype=bool)
    quoted = ~np.isnan(rates_pct)
    found[quoted] = _undone(rates_pct[quoted], rate_jumps(rates_pct[quoted]))
    return found


def spikes(prices: Floats) -> Flags:
    """Ticks that more than double or halve, and within three days undo four fifths of that. A crash stays down."""
    with np.errstate(all="ignore"):
        logs = np.log(np.where(prices > 0, prices, np.nan))
    found = _undone(logs, np.abs(np.diff(logs)) > np.log(2))
    # A lone zero between two like prices is a missing value in disguise.
    found[1:-1] |= (prices[1:-1] == 0) & (np.abs(logs[2:] - logs[:-2]) < 0.2)
    return found


def _steps(dates: Dates) -> Ints:
    """Calendar days from each date to the next."""
    return np.diff(dates).astype(np.int64)


def _missing_business_days(dates: Dates, calendar: Calendar) -> Ints:
    return calendar.business_days_between(dates[:-1] + 1, dates[1:])


def after_hole(dates: Dates, max_gap_days: int, calendar: Calendar) -> Flags:
    """The first date after each hole: a gap too long to carry a price over, with a business day in it."""
    found = np.zeros(len(dates), dtype=bool)
    too_long = _steps(dates) > max_gap_days + 1
    if too_long.any():
        found[1:] = too_long & (_missing_business_days(dates, calendar) > 0)
    return found


def coarse_step(dates: Dates) -> int | None:
    """The usual days between prices, if they are weekly or rarer."""
    steps = _steps(dates)
    if not len(steps) or np.mean(steps >= _LEAST_WEEKLY_DAYS) <= 0.5:
        return None
    return int(np.median(steps))


def _repeats(prices: Floats) -> Flags:
    found = np.zeros(len(prices), dtype=bool)
    found[1:] = prices[1:] == prices[:-1]
    return found


def standing_still(series: Series, max_stale_days: int) -> Flags:
    """The repeats of a value that stands for more than `max_stale_days`."""
    moved = ~_repeats(series.values)
    first = np.flatnonzero(moved)
    last = np.append(first[1:], len(moved)) - 1
    too_long = (series.dates[last] - series.dates[first]).astype(np.int64) > max_stale_days
    return np.asarray(too_long[np.cumsum(moved) - 1] & ~moved)


def _carried_forward(series: Series, max_stale_days: int) -> Flags:
    """The repeats of a price that stands for too long. A peg or a policy rate, which moves only in steps, has none."""
    moved = ~_repeats(series.values)
    moves_daily = (moved[1:-2] & moved[2:-1] & moved[3:]).any()
    if not moves_daily or coarse_step(series.dates):
        return np.zeros(len(moved), dtype=bool)
    return standing_still(series, max_stale_days)


def _only(series: Series, keep: Flags) -> Series:
    return Series(series.dates[keep], series.values[keep])


def fate(options: _settings.History, setting: str) -> str:
    return "dropped" if getattr(options, setting) else f"kept; set history.{setting} = true to drop them"


def _without_bad_prices(
    prices: Mapping[str, Series], options: _settings.History, findings: Findings
) -> dict[str, Series]:
    events: dict[str, dict[str, list[object]]] = defaultdict(dict)
    result = {}
    for name, series in prices.items():
        in_units = name in (*options.absolute, *options.yields)
        carried = _carried_forward(series, options.max_stale_days)
        spiked = rate_spikes(series.values) if name in options.yields else spikes(series.values) & (not in_units)
        stale = _repeats(series.values) & ~carried
        keep = ~(carried | (spiked & options.drop_spikes) | (stale & options.drop_stale))
        not_positive = keep & (series.values <= 0) & (not in_units)
        flags = {"carried": carried, "spiked": spiked, "stale": stale, "not positive": not_positive}
        for kind, flagged in flags.items():
            events[kind][name] = list(series.dates[flagged])
        result[name] = _only(series, keep)
    warn_of_events(findings, "spike-and-revert tick", events["spiked"], fate(options, "drop_spikes"))
    warn_of_events(findings, "stale close", events["stale"], fate(options, "drop_stale"))
    warn_of_events(
        findings,
        "carried-forward price",
        events["carried"],
        f"dropped, being unchanged for more than {options.max_stale_days} days; "
        "if the market did stand still, raise history.max_stale_days",
    )
    warn_of_events(findings, "zero or negative price", events["not positive"], "kept, so moves there are absolute")
    return result


def _spans(dates: Dates, gaps: Flags) -> list[str]:
    return [f"{dates[gap]} to {dates[gap + 1]}" for gap in np.flatnonzero(gaps)]


def _warn_of_gaps(
    prices: Mapping[str, Series], options: _settings.History, calendar: Calendar, findings: Findings
) -> None:
    holes: dict[str, list[str]] = {}
    closures: dict[str, list[str]] = {}
    coarse: dict[int, list[str]] = defaultdict(list)
    for name, series in prices.items():
        is_hole = after_hole(series.dates, options.max_gap_days, calendar)[1:]
        holes[name] = _spans(series.dates, is_hole)
        if step := coarse_step(series.dates):
            coarse[step].append(name)
        else:
            notable = _missing_business_days(series.dates, calendar) >= _NOTABLE_MISSING_DAYS
            closures[name] = _spans(series.dates, notable & ~is_hole)
    warn_of_events(
        findings,
        "hole",
        holes,
        f"of more than {options.max_gap_days} days (history.max_gap_days); no move is measured across one, "
        "except in a named period, so a large move there is missed; add the missing prices",
    )
    warn_of_events(
        findings,
        "gap",
        closures,
        "of two or more business days taken as holidays; lower history.max_gap_days to leave out the moves across them",
    )
    for step, names in coarse.items():
        findings.warn(
            f"{some(names)}: prices are about {step} days apart, not daily. A horizon counts prices, not days, "
            "so each move spans more time than was asked for and is likely to be too large; give daily prices"
        )


def checked(
    found: Mapping[str, Series], options: _settings.History, calendar: Calendar, findings: Findings
) -> dict[str, Series]:
    """The series between `history.start` and `history.end`, less what is dropped. Every change is reported."""
    first = np.datetime64(options.start or "0001-01-01")
    last = np.datetime64(options.end or "9999-01-01")
    inside = {name: _only(series, (series.dates >= first) & (series.dates <= last)) for name, series in found.items()}
    prices = {
        name: series
        for name, series in inside.items()
        if not name.endswith(VALUE_TRADED) and name not in options.value_traded.values()
    }
    prices = _without_bad_prices(prices, options, findings)
    _warn_of_gaps(prices, options, calendar, findings)
    return {name: series for name, series in (inside | prices).items() if len(series.dates)}
