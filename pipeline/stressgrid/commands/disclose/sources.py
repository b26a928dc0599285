"""The runs, the backtest and the calls of a disclosure: checking that they belong together, and reading them."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import pandas as pd

from stressgrid.base.errors import Findings, InputError, refusal, some
from stressgrid.base.settings import Settings, Storage
from stressgrid.commands.disclose.daily_figures import DailyFigures, Groups, business_of
from stressgrid.commands.disclose.periods import Quarter
from stressgrid.commands.review.alerts import method_change
from stressgrid.commands.review.stored_days import (
    UNPAID_MARGIN_UNKNOWN,
    StoredDay,
    Unreadable,
    date_of,
    name_of,
    read_stored_day,
)
from stressgrid.commands.same_book import require_call_of, require_same_book
from stressgrid.commands.size.disclosure import warn_of_uncounted_failures
from stressgrid.commands.size.run_days import may_understate
from stressgrid.market.method import check_obeyed
from stressgrid.market.series import carry_warnings, series_dates
from stressgrid.results.result import Result, uncached
from stressgrid.results.summaries import RunSummary, summary_as
from stressgrid_engine.calendar import Calendar
from stressgrid_engine.money import to_cents

Found = Sequence[Result | Unreadable]


def _of_the_year(found: Found, quarter: Quarter, findings: Findings) -> list[Result]:
    """In date order. A damaged result is refused, since its day may be the year's peak, and so are two for one date."""
    for lost in found:
        if isinstance(lost, Unreadable) and (lost.date is None or lost.date in quarter.year):
            findings.add(lost.name, f"{lost.cause}; make it again, or move it away to disclose without that day")
    results = sorted((one for one in found if isinstance(one, Result) and date_of(one) in quarter.year), key=date_of)
    findings.raise_problems()
    # Each item names its own gaps, so the warning of them is not kept.
    series_dates([(name_of(one), date_of(one)) for one in results], Calendar(frozenset()), Findings())
    return results


@dataclass
class Sources:
    """What has been read so far. `days` are the twelve months' runs, and `summaries` are of every run that was given.

    `products` has that table of each of the quarter's runs, and `members` and `business` are of the last of them.
    `calls` names each call that counts, by date. `warnings` are those of the backtest and the calls, by name.
    """

    quarter: Quarter
    calendar: Calendar
    findings: Findings
    summaries: list[RunSummary] = field(default_factory=list)
    days: list[StoredDay] = field(default_factory=list)
    groups: dict[datetime.date, Groups] = field(default_factory=dict)
    daily: DailyFigures = field(default_factory=DailyFigures)
    products: dict[datetime.date, pd.DataFrame] = field(default_factory=dict)
    members: pd.DataFrame = field(default_factory=pd.DataFrame)
    business: pd.DataFrame = field(default_factory=pd.DataFrame)
    horizon_days: int | None = None
    calls: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)

    def read_runs(self, found: Found, options: Settings) -> None:
        findings = self.findings
        runs = _of_the_year(found, self.quarter, findings)
        self.summaries = [summary_as(run.summary, RunSummary) for run in found if isinstance(run, Result)]
        if not any(date_of(run) in self.quarter.quarter for run in runs):
            dates = sorted(summary["valuation_date"] for summary in self.summaries)
            known = f"the runs are from {dates[0]} to {dates[-1]}" if dates else "`stressgrid run` makes them"
            raise refusal("runs", f"there is no finished run in {self.quarter.name}; {known}")
        for run in runs:
            check_obeyed(name_of(run), run.summary["settings"], options, findings, used=["holidays", "input"])
            try:
                self._read_run(uncached(run), options.storage)
            except InputError as error:
                findings.problems += error.problems
        findings.raise_problems()
        self._warn_of_runs()

    def _read_run(self, run: Result, storage: Storage) -> None:
        day = read_stored_day(run, storage)
        members = run.members
        self.days.append(day)
        self.groups[day.date] = dict(zip(members["clearing_member"], members["group"], strict=True))
        self.daily.add_stress(day, run)
        if day.date in self.quarter.quarter:
            self.members = members
            self.business = business_of(run)
            self.daily.add_shares(day.date, members, self.business)
            if "products" in run.tables:
                self.products[day.date] = run.products

    def _warn_of_runs(self) -> None:
        findings = self.findings
        for first, second in pairwise(self.days):
            if change := method_change(first, second):
                findings.warn(f"the method changed on {second.date}, so peaks and means mix two methods: {change}")
        if scaled := [day.date for day in self.days if day.method["margin.imr_scale"] != 1]:
            findings.warn(
                f"the runs of {some(scaled)} have margin.imr_scale, so their margins may not be those that were "
                "called; disclose the runs that set the margins"
            )
        if earlier := [day.date for day in self.days if may_understate(day.summary)]:
            findings.warn(
                f"the runs of {some(earlier)} have securities or issuers, and were stored under earlier rules for "
                "them, so items 4.4 may be too small by as much as the defaulters hold; run those days again"
            )
        warn_of_uncounted_failures(self.days, findings)

    def carry_warnings(self) -> None:
        """The results' own warnings, which can be many and so come last. The latest run's are the first of them."""
        for day in reversed(self.days):
            warnings = [warning for warning in day.warnings if warning != UNPAID_MARGIN_UNKNOWN]
            carry_warnings(f"the run of {day.date}", warnings, self.findings)
        for name, warnings in self.warnings.items():
            carry_warnings(name, warnings, self.findings)

    def _margins_differ(self, margins: Iterable[tuple[datetime.date, float]]) -> dict[datetime.date, int]:
        """The cents by which each day's whole initial margin is above its run's, where it is not the same."""
        of_runs = {run["valuation_date"]: run["margin"]["initial_margin"] or 0 for run in self.summaries}
        gaps = {date: int(to_cents(margin - of_runs[str(date)])) for date, margin in margins if str(date) in of_runs}
        return {date: gap for date, gap in gaps.items() if gap}

    def read_backtest(self, backtest: Result) -> None:
        findings = self.findings
        name = backtest.path or "the backtest"
        if require_same_book(backtest, self.summaries, findings) != "series":
            raise refusal(
                name,
                "this backtest holds one day's positions against a history, and the disclosure counts each day's "
                "own; backtest the folder of days instead",
            )
        year = self.quarter.year
        windows = backtest.days
        windows = windows[windows["end_date"].between(year.first, year.last)]
        if windows.empty:
            raise refusal(name, f"none of this backtest's windows ends between {year.first} and {year.last}")
        gaps = self._margins_differ(zip(windows["date"], windows["initial_margin"], strict=True))
        if higher := [date for date, gap in gaps.items() if gap > 0]:
            raise refusal(
                name,
                f"this backtest tested more margin than the runs called on {some(higher)}, which would hide breaches; "
                "backtest the days with --runs",
            )
        if gaps:
            findings.warn(
                f"{name}: it tested less margin than the runs called on {some(list(gaps))}, so it may count too many "
                "breaches; backtest the days with --runs"
            )
        if "base_margin_breaches" in backtest.summary:
            findings.warn(
                f"{name}: the book has more than one margin model. The template asks for items 6.5 for each, and "
                "they are filed here for whole accounts, so one model's cover can hide the other's breach"
            )
        member_days = backtest.member_days if "member_days" in backtest.tables else None
        # A window can start on a day with no run, so a member's group is otherwise its latest.
        latest = {member: group for groups in self.groups.values() for member, group in groups.items()}
        for _, window in windows.iterrows():
            rows = None if member_days is None else member_days[member_days["date"] == window["date"]]
            self.daily.add_window(window, rows, {**latest, **self.groups.get(window["date"], {})})
        self.horizon_days = backtest.summary["horizon_days"]
        self.warnings[name] = backtest.summary["warnings"]

    def read_calls(self, found: Found) -> None:
        findings = self.findings
        year = self.quarter.year
        intraday = [call for call in found if isinstance(call, Result) and call.summary["intraday"]]
        if dates := sorted({date_of(call) for call in intraday if date_of(call) in year}):
            findings.warn(
                f"the intraday calls from the closes of {some(dates)} are left out, since the items count closing "
                "calls; if one was larger than item 6.8.1, give that item with --given"
            )
        runs = {summary["valuation_date"]: summary for summary in self.summaries}
        unvouched = []
        too_long = []
        for call in _of_the_year([call for call in found if call not in intraday], self.quarter, findings):
            date = date_of(call)
            name = call.path or f"the call of {date}"
            require_call_of(call, runs)
            if date not in self.groups:
                unvouched.append(date)
            elif self.calendar.next_business_day(datetime.date.fromisoformat(call.summary["previous_date"])) < date:
                too_long.append(date)
            elif self._margins_differ([(date, call.summary["totals"]["initial_margin"])]):
                findings.add(name, "this call's initial margin is not its run's; call the day as it was run")
            else:
                self.daily.add_call(date, uncached(call), self.groups[date])
                self.calls[str(date)] = name
                self.warnings[name] = call.summary["warnings"]
        findings.raise_problems()
        if unvouched:
            findings.warn(f"the calls of {some(unvouched)} are left out, since no run shows their book; run those days")
        if too_long:
            findings.warn(
                f"the calls of {some(too_long)} are left out, since each nets more than one business day; "
                "call each day from the one before"
            )
        if not self.calls:
            raise refusal(
                "calls", f"none is a one-day closing call of a day that was run between {year.first} and {year.last}"
            )
