"""The items that cover the quarter or the twelve months. Where filers differ, each note says which way is taken†."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from stressgrid.commands.backtest.statistics import coverage_pct, mean_shortfall
from stressgrid.commands.disclose import template
from stressgrid.commands.disclose.cells import Cell, Row, Value
from stressgrid.commands.disclose.daily_figures import DailyFigures
from stressgrid.commands.disclose.periods import Period
from stressgrid.commands.disclose.sources import Sources
from stressgrid.commands.size.disclosure import mean_of
from stressgrid.report.wording import counted
from stressgrid_engine.money import to_cents

Statistic = Callable[[Sequence[float]], Value]


def _mean_cents(cents: Sequence[float]) -> int:
    return mean_of([int(amount) for amount in cents])


def _mean(shares: Sequence[float]) -> float:
    return sum(shares) / len(shares)


def _mean_when_any(cents: Sequence[float]) -> int:
    return _mean_cents([amount for amount in cents if amount] or [0])


def _days_with_any(cents: Sequence[float]) -> int:
    return sum(amount > 0 for amount in cents)


def _cell(
    daily: DailyFigures, item: str, column: str, period: Period, statistic: Statistic, note: str, description: str = ""
) -> Cell:
    """One statistic of a column of the days."""
    known = daily.over(column, period)
    missing = {date: daily.need(column, date) for date in period.due if date not in known}
    row = Row(description)
    if not known:
        # What a result that is there lacks says more than that other days have none.
        needs = [need for date, need in daily.lacking[column].items() if date in period] or missing.values()
        return Cell.needing(item, "; or ".join(dict.fromkeys(needs)), row, period)
    value = statistic(list(known.values()))
    peak_date = max(known, key=known.__getitem__) if statistic is max and value else None
    return Cell(item, value, note, row, period, list(known), missing, source=f"days.{column}", peak_date=peak_date)


def _excesses(daily: DailyFigures, columns: dict[str, str], period: Period, note: str) -> Iterator[Cell]:
    """A row for each day on which any of the items, whose `columns` these are, had an excess."""
    dates = sorted({date for column in columns.values() for date, cents in daily.over(column, period).items() if cents})
    for item, column in columns.items():
        whole = _cell(daily, item, column, period, max, note, template.EXCEEDED)
        if not dates:
            yield whole
        for number, date in enumerate(dates, start=1):
            row = Row(f"{template.EXCEEDED}{number}")
            yield replace(whole, row=row, value=daily.known[column][date], peak_date=date)


def _credit_risk(daily: DailyFigures, year: Period) -> Iterator[Cell]:
    for cover, who, loss, days_over in (
        ("cover1", "one group", "4.4.3", "4.4.4"),
        ("cover2", "two groups", "4.4.7", "4.4.8"),
    ):
        note = (
            f"Each day's largest stress loss of {who}, clients included, beyond the margin that the run counted "
            "(fund.margin_held) and before extra margin."
        )
        yield _cell(daily, loss, cover, year, max, note, template.PEAK_OF_YEAR)
        yield _cell(daily, loss, cover, year, _mean_cents, note, template.MEAN_OF_YEAR)
        note = f"Days on which the stress loss of {who} exceeded that day's fund and skin in the game."
        yield _cell(daily, days_over, f"{cover}_excess", year, _days_with_any, note)
    note = "The stress loss less that day's fund and skin in the game, with a row for each day on which it was more."
    yield from _excesses(daily, {"4.4.5": "cover1_excess", "4.4.9": "cover2_excess"}, year, note)
    for item, column, who in (
        ("4.4.6", "one_group_shortfall", "the largest group"),
        ("4.4.10", "two_group_shortfall", "the two largest groups"),
    ):
        note = f"Accounts' backtest shortfalls, added up each day for {who}. The mean is over the days with a breach."
        yield _cell(daily, item, column, year, max, note, template.PEAK_OF_YEAR)
        yield _cell(daily, item, column, year, _mean_when_any, note, template.MEAN_OF_YEAR)


def _backtest(daily: DailyFigures, year: Period, horizon_days: int | None) -> Iterator[Cell]:
    breaches = int(sum(daily.over("breaches", year).values()))
    horizon = counted(horizon_days or 0, "business day")

    def mean(cents: Sequence[float]) -> int:
        return int(to_cents(mean_shortfall(np.array(cents, dtype=np.int64), breaches) or 0))

    note = "Times that an account lost more than its initial margin, add-ons included."
    yield _cell(daily, "6.5.1.1", "breaches", year, sum, note)
    note = "How the backtest measures."
    yield _cell(daily, "6.5.1.2", "observations", year, lambda _: f"Daily, against the loss over {horizon}", note)
    yield _cell(daily, "6.5.1.3", "observations", year, lambda _: "End of day", note)
    yield _cell(daily, "6.5.2", "observations", year, sum, "Account-days with positions.")
    note = "The share of account-days with no breach."
    yield _cell(daily, "6.5.3", "observations", year, lambda counts: coverage_pct(breaches, int(sum(counts))), note)
    yield _cell(daily, "6.5.4", "peak_shortfall", year, max, "The largest loss of one account beyond its margin.")
    yield _cell(daily, "6.5.5", "shortfall", year, mean, "The mean shortfall of a breach, or 0 if there was none.")


def _calls(daily: DailyFigures, quarter: Period, year: Period) -> Iterator[Cell]:
    note = "Each member's house and client variation margin are netted apart, and the sides that pay are added up."
    yield _cell(daily, "6.6.1", "variation_margin_paid", quarter, _mean_cents, note)
    yield _cell(daily, "6.7.1", "variation_margin_paid", quarter, max, note)
    note = "Each account's initial and additional margin above its collateral, at the close, added up."
    yield _cell(daily, "6.8.1", "initial_margin_call", quarter, max, note)
    note = "The most variation margin that one group paid in a day, netted as in 6.6.1."
    yield _cell(daily, "7.3.4", "one_group_paid", year, max, note, template.SAME_DAY)


def _liquidity(daily: DailyFigures, quarter: Period, year: Period) -> Iterator[Cell]:
    note = "One group's stressed variation margin and cost of closing out, all taken to be due on one day."
    for item in ("7.3.1", "7.3.5"):
        yield _cell(daily, item, "one_group_need", year, max, note, template.SAME_DAY)
    against = "the liquid resources, less those that the group itself provides"
    note = f"Days on which one group's need exceeded {against}."
    yield _cell(daily, "7.3.2", "liquidity_excess", quarter, _days_with_any, note)
    description = template.with_currency(template.DAYS_IN_CURRENCY)
    yield _cell(daily, "7.3.6", "liquidity_excess", quarter, _days_with_any, note, description)
    note = f"By how much one group's need exceeded {against}, with a row for each such day."
    yield from _excesses(daily, dict.fromkeys(("7.3.3", "7.3.7"), "liquidity_excess"), quarter, note)


def _concentration(daily: DailyFigures, quarter: Period) -> Iterator[Cell]:
    for stem, of, words in (("18.2", "notional", "gross notional"), ("18.3", "margin", "initial margin")):
        for number, count in enumerate((5, 5, 10), start=1):
            note = f"The {count} largest clearing members' share of {words}, house and client together."
            column = f"top{count}_{of}_pct"
            yield _cell(daily, f"{stem}.{number}", column, quarter, _mean, note, template.MEAN_OF_QUARTER)
            yield _cell(daily, f"{stem}.{number}", column, quarter, max, note, template.PEAK_OF_QUARTER)
    for stem, count in (("19.1.3", 5), ("19.1.4", 10)):
        note = f"The {count} largest clearing members' share of clients' initial margin"
        column = f"top{count}_client_margin_pct"
        yield _cell(daily, f"{stem}.1", column, quarter, max, f"{note}: the peak.")
        yield _cell(daily, f"{stem}.2", column, quarter, _mean, f"{note}: the mean.")


def over_periods(sources: Sources) -> Iterator[Cell]:
    daily = sources.daily
    quarter = sources.quarter.quarter
    year = sources.quarter.year
    yield from _credit_risk(daily, year)
    yield from _backtest(daily, year, sources.horizon_days)
    yield from _calls(daily, quarter, year)
    yield from _liquidity(daily, quarter, year)
    yield from _concentration(daily, quarter)
