"""A checked history of one curve: a column of rates, in percent, for each term."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, refusal, some
from stressgrid.base.settings import History, Settings
from stressgrid.base.storage import PathLike
from stressgrid.market.history_checks import after_hole, fate, rate_spikes, standing_still
from stressgrid.market.history_warnings import warn_of_events
from stressgrid.reading.dates import Dates
from stressgrid.reading.folder import named_sources
from stressgrid.reading.histories.files import Series, read_series
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.calendar import Calendar
from stressgrid_engine.curve_scenarios import carried_over

_TERM = re.compile(
    r"(?:[a-z][a-z_ ]*)?(\d+(?:\.\d+)?)[_ -]?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)?", re.IGNORECASE
)
_IN_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
_LONGEST_YEARS = 100
# A larger number with no unit is likelier to count days or months.
_LONGEST_BARE_YEARS = 50
# Rates pinned this near zero do stand still for weeks.
_PINNED_PCT = 0.25


@dataclass(frozen=True)
class CurveHistory:
    """`rates_pct` is (terms, dates), with the shortest term first and NaN for no rate. Dates are business days."""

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


def _headers_by_term(headers: Iterable[str], label: str, findings: Findings) -> dict[float, str]:
    """Shortest first. A column that names no term is left out, with a warning."""
    by_term: dict[float, str] = {}
    spare = []
    for header in headers:
        term = _term_years(header)
        if term is None:
            spare.append(repr(header))
        elif term > _LONGEST_BARE_YEARS and header.strip()[-1].isdigit():
            number = header.strip()
            remedy = f"write {number}D for days, or {number}M for months"
            findings.add(label, f"column {header!r} would be a term of {number} years; {remedy}")
        elif term > _LONGEST_YEARS:
            findings.add(label, f"column {header!r} is a term of {term:g} years, and no curve passes {_LONGEST_YEARS}")
        elif by_term.setdefault(term, header) != header:
            findings.add(label, f"columns {by_term[term]!r} and {header!r} name the same term")
    remedy = "a term is written as 91D, 3M, 10Y or 0.25"
    if spare and by_term:
        findings.warn(f"{label}: columns that name no term are left out ({some(spare)}); {remedy}")
    elif spare:
        findings.add(label, f"there is no term among the columns {some(spare)}; {remedy}")
    return dict(sorted(by_term.items()))


def _stretches(dates: Dates, flagged: Flags) -> list[str]:
    """Each run of flagged days, latest first."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    runs = zip(dates[edges[::2]], dates[edges[1::2] - 1], strict=True)
    return [str(first) if first == last else f"{first} to {last}" for first, last in runs][::-1]


def without_spikes(rates_pct: Floats) -> Floats:
    """(terms, dates), with the rate before each spike in its place."""
    spiked = np.array([rate_spikes(row) for row in rates_pct])
    return np.where(spiked, carried_over(np.where(spiked, np.nan, rates_pct)), rates_pct)


def _checked(names: list[str], dates: Dates, rates: Floats, options: History, findings: Findings) -> Floats:
    """The rates, less what the settings drop. Gaps, spikes and stale stretches are warned of, under `names`."""
    stale = np.zeros(rates.shape, dtype=bool)
    for row, name in enumerate(names):
        quoted = ~np.isnan(rates[row])
        if not quoted.all():
            findings.warn(
                f"{name} has no rate on {(~quoted).sum():,} of {len(dates):,} days "
                f"({some(_stretches(dates, ~quoted), 3)}); its moves there are taken from the terms beside it, "
                "which may understate its risk; add the missing rates if you have them"
            )
        ticks = [f"{rates[row, at]:g} on {dates[at]}" for at in np.flatnonzero(rate_spikes(rates[row]))]
        warn_of_events(findings, "spike-and-revert tick", {name: ticks}, fate(options, "drop_spikes"))
        if quoted.any():
            stale[row, quoted] = standing_still(Series(dates[quoted], rates[row, quoted]), options.max_stale_days)
        stale[row] &= np.abs(rates[row]) > _PINNED_PCT
        if stale[row].any():
            findings.warn(
                f"{name} stands still for more than {options.max_stale_days} days "
                f"({some(_stretches(dates, stale[row]), 3)}), which may understate its risk; "
                f"the repeats are {fate(options, 'drop_stale')}"
            )
    if options.drop_spikes:
        rates = without_spikes(rates)
    return np.where(stale & options.drop_stale, np.nan, rates)


def read_curve_history(path: PathLike | pd.DataFrame, settings: Settings, findings: Findings) -> CurveHistory:
    """Raises if there is any problem so far. Whatever is missing, doubtful or left out is warned of."""
    sources = named_sources(path, "curves", settings.storage)
    label = some([source.label for source in sources])
    series = {name: one for name, one in read_series(sources, settings, findings, None).items() if len(one.dates)}
    if not series and not findings.problems:
        findings.add(label, "no rates were found")
    headers = _headers_by_term(series, label, findings)
    findings.raise_problems()

    columns = [series[header] for header in headers.values()]
    dates = np.unique(np.concatenate([one.dates for one in columns]))
    rates = np.full((len(columns), len(dates)), np.nan)
    for row, one in zip(rates, columns, strict=True):
        row[np.searchsorted(dates, one.dates)] = one.values
    first = np.datetime64(settings.history.start or "0001-01-01")
    last = np.datetime64(settings.history.end or "9999-01-01")
    wanted = (dates >= first) & (dates <= last)
    if not wanted.any():
        raise refusal(label, "no curve is dated from history.start to history.end")
    dates = dates[wanted]
    rates = rates[:, wanted]
    calendar = Calendar.of_country(settings.holiday_country, settings.holidays)
    # Vendors repeat the last curve on holidays, which would shorten the moves and the years.
    is_open = np.array([calendar.is_business_day(day) for day in dates.tolist()])
    has_moved = ((np.diff(rates, prepend=np.nan) != 0) & ~np.isnan(rates)).any(axis=0)
    if closed := dates[~is_open & has_moved][::-1].astype(str).tolist():
        findings.warn(f"{label}: the curves of days that are not business days are left out: {some(closed, 3)}")
    dates = dates[is_open]
    rates = rates[:, is_open]
    holes = after_hole(dates, settings.history.max_gap_days, calendar)
    if resumed := dates[holes].astype(str).tolist():
        findings.warn(
            f"{label}: the curves have holes, whose moves are unknown, before {some(resumed)}. Any large move in a "
            "hole is left out, which may understate the risk; add the missing days"
        )
    names = [f"{label}: column {header!r}" for header in headers.values()]
    rates = _checked(names, dates, rates, settings.history, findings)
    digests = {source.label: source.digest() for source in sources}
    return CurveHistory(terms_years=np.array(list(headers)), dates=dates, rates_pct=rates, digests=digests)
