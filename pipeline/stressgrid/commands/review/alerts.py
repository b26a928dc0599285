"""The limits of a review, and the spells in which each was passed. The rules are this project's own."""

import datetime
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from stressgrid.base.errors import some
from stressgrid.base.settings import Review
from stressgrid.commands.review.stored_days import StoredDay, Unreadable
from stressgrid.market.method import differing_keys
from stressgrid.report.wording import gap
from stressgrid_engine.calendar import Calendar

FUND = "Default fund"
LIQUIDITY = "Liquidity"
RUNS = "Runs"


class Limit(NamedTuple):
    level: str
    subject: str
    words: str


class Passed(NamedTuple):
    """A limit that one day passed. A spell shows the `detail` of its day with the largest `size`."""

    limit: Limit
    detail: str = ""
    size: int = 0


@dataclass
class Alert:
    """The dates are None for an unreadable run whose date is not known."""

    first_date: datetime.date | None
    last_date: datetime.date | None
    worst: Passed


def _share(percent: float, cents: int) -> Fraction:
    """Exact, so that a figure that is at its limit to the cent has not passed it."""
    return Fraction(str(percent)) * cents / 100


def _verdict_limits(day: StoredDay, limits: Review, liquidity_is_tested: bool) -> Iterator[Passed]:
    if day.headroom is None or day.resources is None:
        why = day.summary["not_computed"]["verdict"]
        yield Passed(Limit("amber", FUND, "no verdict, so no limit on the fund or a group was tested"), why)
    else:
        if day.headroom < 0:
            detail = f"short by {gap(day.headroom / 100)} on {day.date}"
            yield Passed(Limit("red", FUND, "the fund failed"), detail, -day.headroom)
        if day.headroom < _share(limits.headroom_pct, day.resources):
            limit = Limit("amber", FUND, f"headroom under {limits.headroom_pct:g}% of the resources")
            detail = f"{'short by ' if day.headroom < 0 else ''}{gap(day.headroom / 100)} on {day.date}"
            yield Passed(limit, detail, -day.headroom)
    if day.liquidity_headroom is None:
        if liquidity_is_tested:
            yield Passed(Limit("amber", LIQUIDITY, "not tested, though it is in other runs"))
    elif day.liquidity_headroom < 0:
        detail = f"short by {gap(day.liquidity_headroom / 100)} on {day.date}"
        yield Passed(Limit("red", LIQUIDITY, "the liquid resources failed"), detail, -day.liquidity_headroom)


def _group_limits(day: StoredDay, earlier: Sequence[StoredDay], limits: Review) -> Iterator[Passed]:
    """With R the day's resources, L a group's worst loss, and B that in the oldest of the `earlier` runs:

    loss     L > group_loss_pct × R
    unpaid   its unpaid margin > unpaid_margin_pct × R
    growth   L − B ≥ growth_pct × B, and L − B > growth_floor_pct × R. B is 0 for a group that was not there.
    """
    if day.resources is None:
        return
    for name, figures, percent in (
        ("worst loss", day.worst_loss, limits.group_loss_pct),
        ("unpaid margin", day.unpaid_margin, limits.unpaid_margin_pct),
    ):
        most = _share(percent, day.resources)
        for group, cents in figures.items():
            if cents > most:
                limit = Limit("amber", group, f"{name} over {percent:g}% of the resources")
                yield Passed(limit, f"{gap(cents / 100)} on {day.date}", cents)

    # A run with no scenarios has no losses to grow from.
    oldest = next((run for run in earlier if run.worst_loss), None)
    if oldest is None:
        return
    words = f"worst loss up by {limits.growth_pct:g}%, and by over {limits.growth_floor_pct:g}% of the resources"
    floor = _share(limits.growth_floor_pct, day.resources)
    for group, loss in day.worst_loss.items():
        before = oldest.worst_loss.get(group, 0)
        rise = loss - before
        if rise > floor and rise >= _share(limits.growth_pct, before):
            detail = f"from {gap(before / 100)} on {oldest.date} to {gap(loss / 100)} on {day.date}"
            yield Passed(Limit("amber", group, words), detail, rise)


def method_change(before: StoredDay, day: StoredDay) -> str:
    """The settings that changed, in words; empty if none did."""
    changes = [
        f"{key} from {json.dumps(before.method.get(key))} to {json.dumps(day.method.get(key))}"
        for key in differing_keys(before.method, day.method)
    ]
    return some(changes)


def business_days(first: datetime.date, last: datetime.date, calendar: Calendar) -> list[datetime.date]:
    every_day = map(datetime.date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return list(filter(calendar.is_business_day, every_day))


def find_alerts(
    earlier: Sequence[StoredDay],
    days: Sequence[StoredDay],
    missing: Sequence[datetime.date],
    unreadable: Sequence[Unreadable],
    limits: Review,
) -> list[Alert]:
    """Red before amber, and then the latest first. A day with no figures ends a spell, since nothing is known of it."""
    runs = [*earlier, *days]
    liquidity_is_tested = any(day.liquidity_headroom is not None for day in runs)
    by_date: dict[datetime.date, list[Passed]] = {run.date: [] for run in unreadable if run.date}
    by_date |= {date: [Passed(Limit("amber", RUNS, "a business day has no run"))] for date in missing}
    for place, day in enumerate(days, start=len(earlier)):
        before = runs[max(place - limits.growth_runs, 0) : place]
        passed = [*_verdict_limits(day, limits, liquidity_is_tested), *_group_limits(day, before, limits)]
        if before and (change := method_change(before[-1], day)):
            passed.append(Passed(Limit("amber", RUNS, f"the method changed: {change}")))
        by_date[day.date] = passed

    alerts = [
        Alert(run.date, run.date, Passed(Limit("red", run.name, "the run is damaged or unfinished"), run.cause))
        for run in unreadable
    ]
    spells: dict[Limit, Alert] = {}
    for date in sorted(by_date):
        going_on = {}
        for today in by_date[date]:
            spell = spells.get(today.limit)
            if spell is None:
                spell = Alert(date, date, today)
                alerts.append(spell)
            spell.last_date = date
            spell.worst = max(spell.worst, today, key=lambda each: each.size)
            going_on[today.limit] = spell
        spells = going_on
    return sorted(
        alerts, key=lambda alert: (alert.worst.limit.level == "red", alert.last_date or datetime.date.max), reverse=True
    )
