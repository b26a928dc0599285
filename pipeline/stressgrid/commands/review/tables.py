"""A review's three tables. What a run did not test or store is null, and never 0."""

import datetime
from collections.abc import Iterable, Sequence

import pyarrow as pa

from stressgrid.commands.review.alerts import Alert
from stressgrid.commands.review.stored_days import StoredDay
from stressgrid.results.columns import text


def _rands(cents: Iterable[int | None]) -> pa.Array:
    return pa.array([None if each is None else each / 100 for each in cents], pa.float64())


def _dates(dates: Iterable[datetime.date | None]) -> pa.Array:
    return pa.array(list(dates), pa.date32())


def days_table(days: Sequence[StoredDay]) -> pa.Table:
    return pa.table(
        {
            "date": _dates(day.date for day in days),
            "initial_margin": pa.array([day.summary["margin"]["initial_margin"] for day in days], pa.float64()),
            "requirement": _rands(day.requirement for day in days),
            "resources": _rands(day.resources for day in days),
            "headroom": _rands(day.headroom for day in days),
            "liquidity_headroom": _rands(day.liquidity_headroom for day in days),
            "scenario": pa.array([day.scenario for day in days], pa.string()),
            "defaulters": pa.array([" and ".join(day.defaulters) or None for day in days], pa.string()),
        }
    )


def groups_table(days: Sequence[StoredDay]) -> pa.Table:
    rows = [(day, group) for day in days for group in sorted(day.initial_margin)]
    return pa.table(
        {
            "date": _dates(day.date for day, _ in rows),
            "group": text([group for _, group in rows]),
            "initial_margin": _rands(day.initial_margin[group] for day, group in rows),
            "worst_uncovered_loss": _rands(day.worst_loss.get(group) for day, group in rows),
            "contribution": _rands(day.contribution.get(group) for day, group in rows),
            "unpaid_margin": _rands(day.unpaid_margin.get(group) for day, group in rows),
        }
    )


def alerts_table(alerts: Sequence[Alert]) -> pa.Table:
    limits = [alert.worst.limit for alert in alerts]
    return pa.table(
        {
            "first_date": _dates(alert.first_date for alert in alerts),
            "last_date": _dates(alert.last_date for alert in alerts),
            "level": text([limit.level for limit in limits]),
            "subject": text([limit.subject for limit in limits]),
            "limit": text([limit.words for limit in limits]),
        }
    )
