"""A checked history of one curve: a column of rates, in percent, for each term."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, refusal, some
from stressgrid.base.settings import Settings
from stressgrid.base.storage import PathLike
from stressgrid.market.history_checks import after_hole
from stressgrid.reading.dates import Dates
from stressgrid.reading.folder import named_sources
from stressgrid.reading.histories.files import read_series
from stressgrid_engine.arrays import Floats
from stressgrid_engine.calendar import Calendar

_TERM = re.compile(r"(?:[a-z]+[_ ]?)*?(\d+(?:\.\d+)?)[_ ]?(d|days?|w|weeks?|m|months?|y|yrs?|years?)?", re.IGNORECASE)
_IN_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
# A rate that stands for this many days running is no longer being quoted.
_STALE_DAYS = 10


@dataclass(frozen=True)
class CurveHistory:
    """`rates_pct` is (terms, dates), with the shortest term first. The dates are business days."""

    terms_years: Floats
    dates: Dates
    rates_pct: Floats
    digests: dict[str, str]


def _term_years(header: str) -> float | None:
    """The term that a header such as SA_3M, ZA_10Yr or 0.25 names. A bare number is in years."""
    found = _TERM.fullmatch(header.strip())
    if not found or (not found[2] and found[1] != header.strip()):
        return None
    return float(found[1]) / _IN_A_YEAR[(found[2] or "y")[0].lower()]


def read_curve_history(path: PathLike | pd.DataFrame, settings: Settings, findings: Findings) -> CurveHistory:
    """Raises if there is any problem so far. Days with no curve at all, and stale rates, are warned of."""
    sources = named_sources(path, "curves", settings.storage.endpoint_url)
    label = some([source.label for source in sources])
    series = read_series(sources, settings, findings, None)
    if not series:
        findings.add(label, "no rates were found")
    dates = np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *(one.dates for one in series.values())]))
    headers: dict[float, str] = {}
    for header, one in series.items():
        term = _term_years(header)
        if term is None:
            findings.add(label, f"column {header!r} names no term; write one such as 3M, 10Y or 0.25")
        elif headers.setdefault(term, header) != header:
            findings.add(label, f"columns {headers[term]!r} and {header!r} name the same term")
        if missing := np.setdiff1d(dates, one.dates).astype(str).tolist():
            findings.add(label, f"the curve has a gap in its terms: column {header!r} has no rate on {some(missing)}")
    findings.raise_problems()

    terms = sorted(headers)
    rates = np.array([series[headers[term]].values for term in terms])
    first = np.datetime64(settings.history.start or "0001-01-01")
    last = np.datetime64(settings.history.end or "9999-01-01")
    wanted = (dates >= first) & (dates <= last)
    if not wanted.any():
        raise refusal(label, "no curve is dated from history.start to history.end")
    dates = dates[wanted]
    rates = rates[:, wanted]
    calendar = Calendar.south_african(settings.holidays)
    # Vendors repeat the last curve on holidays, which would shorten the moves and the years.
    is_open = np.array([calendar.is_business_day(day) for day in dates.tolist()])
    has_moved = (np.diff(rates, prepend=np.nan) != 0).any(axis=0)
    if closed := dates[~is_open & has_moved][::-1].astype(str).tolist():
        findings.warn(f"{label}: the curves of days that are not business days are left out: {some(closed, 3)}")
    dates = dates[is_open]
    rates = rates[:, is_open]
    holes = after_hole(dates, settings.history.max_gap_days, calendar)
    if resumed := dates[holes].astype(str).tolist():
        findings.warn(f"{label}: the curves have holes, whose moves are unknown, before {some(resumed)}")
    for term, row in zip(terms, rates, strict=True):
        starts = np.flatnonzero(np.diff(row, prepend=np.nan) != 0)
        lengths = np.diff(starts, append=len(row))
        if stale := dates[starts[lengths >= _STALE_DAYS]][::-1].astype(str).tolist():
            findings.warn(
                f"{label}: column {headers[term]!r} stands still for {_STALE_DAYS} days or more from {some(stale, 3)}, "
                "which may understate its risk"
            )
    digests = {source.label: source.digest() for source in sources}
    return CurveHistory(terms_years=np.array(terms), dates=dates, rates_pct=rates, digests=digests)
