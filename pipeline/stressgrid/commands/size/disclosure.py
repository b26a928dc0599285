"""The CPMI-IOSCO public disclosure items on credit risk (4.4), from a year of daily runs."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pandas as pd

from stressgrid.base.errors import Findings, some
from stressgrid.commands.size.run_days import RunDay
from stressgrid.results.result import Result
from stressgrid_engine.sizing import SizingRule


class TestedFund(Protocol):
    """A day's largest losses, by cover, and the resources that stood against them. Money is cents."""

    @property
    def date(self) -> datetime.date: ...
    @property
    def covers(self) -> dict[str, int]: ...
    @property
    def resources(self) -> int | None: ...
    @property
    def failed(self) -> bool: ...


def excess_loss(day: TestedFund, cover: str) -> int | None:
    """By how much the loss exceeded the prefunded resources, or 0. None on a day with no fund."""
    return None if day.resources is None else max(day.covers[cover] - day.resources, 0)


def mean_of(amounts: Sequence[int]) -> int:
    """To the nearest whole unit."""
    return SizingRule(statistic="mean", lookback=len(amounts)).value(amounts)


class _Item(NamedTuple):
    reference: str
    item: str
    value: float | None


@dataclass(frozen=True)
class _CoverItems:
    """The references under which one cover's figures are disclosed."""

    cover: str
    defaulters: str
    loss: str
    days_over: str
    excess: str


_COVERS = (
    _CoverItems(cover="cover1", defaulters="one group", loss="4.4.3", days_over="4.4.4", excess="4.4.5"),
    _CoverItems(cover="cover2", defaulters="two groups", loss="4.4.7", days_over="4.4.8", excess="4.4.9"),
)


def _last_year(days: Sequence[RunDay]) -> list[RunDay]:
    return [day for day in days if (days[-1].date - day.date).days < 365]


def _items(year: Sequence[RunDay], of: _CoverItems) -> list[_Item]:
    losses = [day.covers[of.cover] for day in year]
    excesses = [excess for day in year if (excess := excess_loss(day, of.cover)) is not None]
    days_over = sum(excess > 0 for excess in excesses) if excesses else None
    largest_excess = max(excesses) / 100 if excesses else None
    return [
        _Item(of.loss, f"Largest stress loss beyond margin, {of.defaulters}: peak day", max(losses) / 100),
        _Item(of.loss, f"Largest stress loss beyond margin, {of.defaulters}: mean", mean_of(losses) / 100),
        _Item(of.days_over, "Days on which the loss exceeded the prefunded resources", days_over),
        _Item(of.excess, "Largest amount by which the loss exceeded the prefunded resources", largest_excess),
    ]


def disclosure(days: Sequence[RunDay], backtest: Result | None) -> pd.DataFrame:
    """The items over the twelve months to the latest run, followed by the backtest's."""
    year = _last_year(days)
    rows = [item for cover in _COVERS for item in _items(year, cover)]
    table = pd.DataFrame(rows).astype({"value": float})
    return table if backtest is None else pd.concat([table, backtest.disclosure], ignore_index=True)


def warn_of_disclosure(days: Sequence[RunDay], findings: Findings) -> None:
    year = _last_year(days)
    unknown = [day.date for day in year if day.resources is None]
    if 0 < len(unknown) < len(year):
        findings.warn(f"disclosure items 4.4.4, 4.4.5, 4.4.8 and 4.4.9 leave out days with no fund: {some(unknown)}")
    warn_of_uncounted_failures(year, findings)


def warn_of_uncounted_failures(year: Sequence[TestedFund], findings: Findings) -> None:
    """The items count plain losses against all of the resources, so they can show fewer days than failed."""
    uncounted = [day.date for day in year if day.failed and excess_loss(day, "cover2") == 0]
    if uncounted:
        findings.warn(f"the fund was insufficient on days that disclosure item 4.4.8 does not count: {some(uncounted)}")
