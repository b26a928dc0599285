"""The `review` command: which stored runs fall in the period, and what the committee is told of them."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from stressgrid.base.errors import Findings, InputError, refusal, some
from stressgrid.base.settings import Settings
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.review.alerts import business_days, find_alerts, method_change
from stressgrid.commands.review.stored_days import StoredDay, Unreadable, date_of, find_runs, name_of, read_stored_day
from stressgrid.commands.review.tables import alerts_table, days_table, groups_table
from stressgrid.commands.same_book import require_same_book
from stressgrid.market.method import check_obeyed
from stressgrid.market.series import carry_warnings, runs_calendar, series_dates
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.report.layouts import verdict_tone
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result, currencies, uncached
from stressgrid.results.summaries import BacktestSummary, ReviewedBacktest, ReviewSummary, RunSummary, summary_as
from stressgrid_engine.calendar import Calendar


@dataclass
class _Period:
    """The runs of the period, and the `earlier` ones that growth is measured from. Both are in date order."""

    days: list[StoredDay] = field(default_factory=list)
    earlier: list[StoredDay] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)


def _date(given: datetime.date | str | None, argument: str) -> datetime.date | None:
    if isinstance(given, datetime.datetime):
        return given.date()
    if given is None or isinstance(given, datetime.date):
        return given
    try:
        return datetime.date.fromisoformat(given)
    except (ValueError, TypeError):
        raise refusal(argument, "this must be a date, such as 2026-03-02", given) from None


def _read_period(
    found: Sequence[Result | Unreadable],
    start: datetime.date,
    end: datetime.date,
    options: Settings,
    findings: Findings,
) -> _Period:
    runs = sorted((run for run in found if isinstance(run, Result) and date_of(run) <= end), key=date_of)
    before = sum(date_of(run) < start for run in runs)
    runs = runs[max(before - options.review.growth_runs, 0) :]
    # This refuses two runs for one date. Gaps become alerts, so its warning of them is not kept.
    series_dates([(name_of(run), date_of(run)) for run in runs], Calendar(frozenset()), Findings())

    period = _Period()
    unreadable = [run for run in found if isinstance(run, Unreadable)]
    for run in runs:
        check_obeyed(name_of(run), run.summary["settings"], options, findings, used=["holidays"])
        try:
            day = read_stored_day(uncached(run), options.storage)
        except InputError as error:
            unreadable.append(Unreadable.of(name_of(run), date_of(run), error))
        else:
            (period.earlier if day.date < start else period.days).append(day)

    looked_back_to = date_of(runs[0]) if before >= options.review.growth_runs else datetime.date.min
    for lost in unreadable:
        if lost.date is None or start <= lost.date <= end:
            period.unreadable.append(lost)
            findings.warn(f"{lost.cause}. The fund may have failed on that day; run it again")
        elif looked_back_to <= lost.date < start:
            findings.warn(f"{lost.cause}. Growth is measured without that earlier day; run it again")
    if not period.days:
        for lost in period.unreadable:
            findings.add("runs", lost.cause)
        dates = sorted(date_of(run) for run in found if isinstance(run, Result))
        known = f"; the runs are from {dates[0]} to {dates[-1]}" if dates else "; `stressgrid run` makes them"
        findings.add("runs", f"there is no finished run to review in the period{known}")
    findings.raise_problems()
    for first, second in pairwise(period.earlier):
        if change := method_change(first, second):
            findings.warn(f"the method changed on {second.date}, in the runs that growth is measured from: {change}")
    return period


def _runs_warnings(days: Sequence[StoredDay]) -> list[str]:
    """Each warning once, with the dates of the runs that gave it. The latest run's come first."""
    dates: dict[str, list[datetime.date]] = {}
    for day in reversed(days):
        for warning in day.warnings:
            dates.setdefault(warning, []).append(day.date)
    return [f"{some(given, 2)}: {warning}" for warning, given in dates.items()]


def _group_members(days: Sequence[StoredDay]) -> dict[str, list[str]]:
    """Every clearing member that was in each group on any of the days."""
    found: dict[str, set[str]] = {}
    for day in days:
        for group, members in day.members.items():
            found.setdefault(group, set()).update(members)
    return {group: sorted(members) for group, members in found.items()}


def _reviewed_backtest(backtest: Result, runs: Sequence[RunSummary], findings: Findings) -> ReviewedBacktest:
    kind = require_same_book(backtest, runs, findings)
    summary = summary_as(backtest.summary, BacktestSummary)
    name = backtest.path or "the backtest"
    carry_warnings(name, summary["warnings"], findings)
    return {
        "name": name,
        "kind": kind,
        "book_date": summary["valuation_date"],
        "first_date": summary["first_date"],
        "last_date": summary["last_date"],
        "horizon_days": summary["horizon_days"],
        "observations": summary["observations"],
        "breaches": summary["breaches"],
        "coverage_pct": summary["coverage_pct"],
        "confidence_pct": summary["confidence_pct"],
        "peak_shortfall": summary["peak_shortfall"],
        "traffic_lights": summary["traffic_lights"]["initial_margin"],
    }


def review(
    runs: Result | PathLike | Sequence[Result | PathLike],
    out: PathLike | None = None,
    *,
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    backtest: Result | PathLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """Make the risk committee's pack from stored daily runs: headroom over time, each group's trend, and alerts.

    Parameters
    ----------
    runs : Result, path or list of them
        Daily runs, or a folder of them. A damaged or unfinished one is a red alert.
    out : path, optional
        The folder to write. Without it, the result is kept in memory.
    start : date or ISO text, optional
        The first day of the period. Growth is still measured from the runs before it.
    end : date or ISO text, optional
        The last day of the period.
    backtest : Result or path, optional
        A backtest of the same book, whose coverage is added.
    config : path or list of paths, optional
        Settings files, each overriding those before it. The limits are the `review` section.
    settings : mapping, optional
        Single settings, such as ``{"review.headroom_pct": 15}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    Result
        The tables `days`, `groups` and `alerts`, in rands. A group's worst loss is before its extra margin.

    Raises
    ------
    InputError
        If the period has no finished run, two runs share a date, the backtest is of another book, or a run was not
        made with a setting that is given.
    RunError
        If the storage fails.

    Examples
    --------
    >>> run = stressgrid.run("examples/small-market", settings={"fund.cover": "cover1"})
    >>> pack = stressgrid.review(run)
    >>> pack.days["headroom"].tolist() == [run.summary["verdict"]["headroom"]]
    True
    """
    start = _date(start, "start")
    end = _date(end, "end")
    require(not (start and end and start > end), "start", f"this must not be after the end, {end}", start)
    options = read_settings(config, settings)
    storage = options.storage
    findings = Findings()
    with Output(out, options, overwrite, inputs=[runs, backtest, config]) as output:
        found = list(find_runs(runs, output.out, storage, findings))
        output.take_currency(currencies(found))
        period = _read_period(found, start or datetime.date.min, end or datetime.date.max, options, findings)
        days = period.days
        summaries = [summary_as(run.summary, RunSummary) for run in found if isinstance(run, Result)]

        dated = {day.date for day in days} | {run.date for run in period.unreadable if run.date}
        first = start or min(dated)
        last = end or max(dated)
        calendar = runs_calendar([summary["settings"] for summary in summaries], options)
        missing = [date for date in business_days(first, last, calendar) if date not in dated]
        if missing:
            findings.warn(f"there is no run for {some(missing)}, when the fund may have failed; run those days")
        alerts = find_alerts(period.earlier, days, missing, period.unreadable, options.review)

        tested = None
        if backtest is not None:
            tested = _reviewed_backtest(as_result(backtest, storage, "backtest"), summaries, findings)
        carry_warnings("settings", options.caveats, findings)
        headrooms = [(day.headroom, day.date) for day in days if day.headroom is not None]
        least = min(headrooms, default=None)
        cash = [day.liquidity_headroom for day in days if day.liquidity_headroom is not None]
        levels = [alert.worst.limit.level for alert in alerts]
        summary: ReviewSummary = {
            "first_date": str(first),
            "last_date": str(last),
            "valuation_date": str(days[-1].date),
            "synthetic": any(day.summary["synthetic"] for day in days),
            "days_tested": len(headrooms),
            "days_failed": sum(headroom < 0 for headroom, _ in headrooms),
            "days_qualified": sum(verdict_tone(day.summary) == "amber" for day in days),
            "days_without_verdict": len(days) - len(headrooms),
            "liquidity_days_tested": len(cash),
            "liquidity_days_failed": sum(headroom < 0 for headroom in cash),
            "least_headroom": least[0] / 100 if least else None,
            "least_headroom_date": str(least[1]) if least else None,
            "latest_headroom": None if days[-1].headroom is None else days[-1].headroom / 100,
            "latest_extra_margin": {group: cents / 100 for group, cents in days[-1].extra_margin.items() if cents},
            "group_members": _group_members(days),
            "red_alerts": levels.count("red"),
            "amber_alerts": levels.count("amber"),
            "alert_details": [alert.worst.detail for alert in alerts],
            "missing_dates": list(map(str, missing)),
            "unreadable": {run.name: str(run.date) if run.date else None for run in period.unreadable},
            "backtest": tested,
            "rule": options.review.model_dump(),
            "settings": days[-1].method,
            "runs": {str(day.date): day.name for day in days},
            "warnings": [*findings.warnings, *_runs_warnings(days)],
        }
        output.begin()
        tables = {"days": days_table(days), "groups": groups_table(days), "alerts": alerts_table(alerts)}
        return output.finish("review", summary, tables)
