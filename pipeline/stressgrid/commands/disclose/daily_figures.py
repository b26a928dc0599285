"""Each day's figures, from its run, its backtest window and its call. Every item over a period comes from these."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa

from stressgrid.commands.disclose.periods import Period
from stressgrid.commands.review.stored_days import StoredDay
from stressgrid.commands.size.disclosure import excess_loss
from stressgrid.results.column_kinds import Kind, kind_of
from stressgrid.results.columns import figures
from stressgrid.results.result import Result
from stressgrid_engine.money import to_cents

NEWER_RUN = "the day to be run again, since its run is from a version that did not store this"
TYPES = "a type column in accounts, to tell house from client"
PRICES = "a price for the future of every contract that is held or traded"
FUND = "a default fund: fund_contribution in members, or fund.size"
_SCENARIOS = "stress scenarios"
LIQUIDITY_TEST = "the liquidity test, which takes scenarios and a liquid_resources table"

_OF_RUNS = (
    *("cover1", "cover2", "resources", "cover1_excess", "cover2_excess", "one_group_need", "liquidity_excess"),
    *(f"top{count}_{of}_pct" for of in ("notional", "margin", "client_margin") for count in (5, 10)),
)
_OF_BACKTESTS = (
    "observations",
    "breaches",
    "shortfall",
    "peak_shortfall",
    "one_group_shortfall",
    "two_group_shortfall",
)
_OF_CALLS = ("variation_margin_paid", "initial_margin_call", "one_group_paid")
# What a day needs if it has no result of the kind at all.
_SOURCES = {
    **dict.fromkeys(_OF_RUNS, "a daily run"),
    **dict.fromkeys(_OF_BACKTESTS, "a series backtest (--backtest) with a window that ends on the day"),
    **dict.fromkeys(_OF_CALLS, "the day's closing call (--calls)"),
}
# Each member's group, by the member's name.
Groups = Mapping[str, str]


def total_cents(rands: pd.Series) -> int:
    return sum(to_cents(rands).tolist())


def top_share_pct(amounts: pd.Series, count: int) -> float:
    """The share of the `count` largest. The amounts must not all be 0."""
    return 100 * total_cents(amounts.nlargest(count)) / total_cents(amounts)


def business_of(run: Result) -> pd.DataFrame:
    """The run's `member_business`, or as many of its columns as an earlier version's `accounts` can give."""
    if "member_business" in run.tables:
        return run.member_business
    accounts = run.accounts
    if "type" not in accounts:
        return pd.DataFrame({"client_accounts": [None], "client_margin": None, "house_margin": None})
    is_house = accounts["type"].fillna("") == "house"
    cents = to_cents(accounts["initial_margin"])
    sides = {"client_accounts": ~is_house, "client_margin": cents * ~is_house, "house_margin": cents * is_house}
    sums = pd.DataFrame(sides).groupby(accounts["clearing_member"]).sum()
    return sums.assign(client_margin=sums["client_margin"] / 100, house_margin=sums["house_margin"] / 100)


def _by_group(cents: Iterable[tuple[str, int]], groups: Groups) -> list[int]:
    """Members' amounts added up by group, largest first. A member that no run knows stands alone."""
    totals: Counter[str] = Counter()
    for member, amount in cents:
        totals[groups.get(member, member)] += amount
    return sorted(totals.values(), reverse=True)


@dataclass
class DailyFigures:
    """By column and then by date: a figure, or what the day would need to have one. Money is cents."""

    known: dict[str, dict[datetime.date, float]] = field(default_factory=lambda: defaultdict(dict))
    lacking: dict[str, dict[datetime.date, str]] = field(default_factory=lambda: defaultdict(dict))

    def over(self, column: str, period: Period) -> dict[datetime.date, float]:
        return {date: figure for date, figure in sorted(self.known[column].items()) if date in period}

    def need(self, column: str, date: datetime.date) -> str:
        return self.lacking[column].get(date, _SOURCES[column])

    def _put(self, date: datetime.date, **by_column: float) -> None:
        for column, figure in by_column.items():
            self.known[column][date] = figure

    def _lack(self, date: datetime.date, need: str, *columns: str) -> None:
        for column in columns:
            self.lacking[column][date] = need

    def add_stress(self, day: StoredDay, run: Result) -> None:
        date = day.date
        for cover in ("cover1", "cover2"):
            if not day.covers:
                self._lack(date, _SCENARIOS, cover, f"{cover}_excess")
                continue
            self._put(date, **{cover: day.covers[cover]})
            if (excess := excess_loss(day, cover)) is None:
                self._lack(date, FUND, f"{cover}_excess")
            else:
                self._put(date, **{f"{cover}_excess": excess})
        if day.resources is not None:
            self._put(date, resources=day.resources)
        if "group_liquidity" in run.tables:
            groups = run.group_liquidity
            short = -int(to_cents(groups["headroom"].min()))
            self._put(date, one_group_need=int(to_cents(groups["need"].max())), liquidity_excess=max(short, 0))
        else:
            need = NEWER_RUN if day.summary.get("liquidity") else LIQUIDITY_TEST
            self._lack(date, need, "one_group_need", "liquidity_excess")

    def add_shares(self, date: datetime.date, members: pd.DataFrame, business: pd.DataFrame) -> None:
        for name, amounts, need in (
            ("notional", business.get("gross_notional"), PRICES),
            ("margin", members["initial_margin"], "every member's initial margin"),
            ("client_margin", business["client_margin"], TYPES),
        ):
            columns = {f"top{count}_{name}_pct": count for count in (5, 10)}
            if amounts is None:
                self._lack(date, NEWER_RUN, *columns)
            elif amounts.isna().any():
                self._lack(date, need, *columns)
            elif not amounts.any():
                self._lack(date, f"some {name.replace('_', ' ')} to take a share of", *columns)
            else:
                self._put(date, **{column: top_share_pct(amounts, count) for column, count in columns.items()})

    def add_window(self, window: pd.Series, member_days: pd.DataFrame | None, groups: Groups) -> None:
        """A row of a backtest's `days`, which counts on the day that it ends, and that window's `member_days`."""
        date = window["end_date"]
        again = "the backtest to be made again, since it is from a version that did not store this"
        shortfall = int(to_cents(window["shortfall"]))
        self._put(date, observations=window["accounts"], breaches=window["breaches"], shortfall=shortfall)
        if "peak_shortfall" in window:
            self._put(date, peak_shortfall=int(to_cents(window["peak_shortfall"])))
        else:
            self._lack(date, again, "peak_shortfall")
        if member_days is None:
            self._lack(date, again, "one_group_shortfall", "two_group_shortfall")
        else:
            cents = to_cents(member_days["shortfall"]).tolist()
            largest = _by_group(zip(member_days["clearing_member"], cents, strict=True), groups)
            self._put(date, one_group_shortfall=sum(largest[:1]), two_group_shortfall=sum(largest[:2]))

    def add_call(self, date: datetime.date, call: Result, groups: Groups) -> None:
        if "payments" not in call.tables:
            again = "the call to be made again, since it is from a version that did not store this"
            self._lack(date, again, *_OF_CALLS)
            return
        payments = call.payments
        sides = payments[["house_variation_margin", "client_variation_margin"]]
        if sides.isna().any(axis=None):
            self._lack(date, TYPES, "variation_margin_paid", "one_group_paid")
        else:
            paid = to_cents(-sides.clip(upper=0)).sum(axis=1).tolist()
            largest = _by_group(zip(payments["clearing_member"], paid, strict=True), groups)
            self._put(date, variation_margin_paid=sum(paid), one_group_paid=sum(largest[:1]))
        if payments["initial_margin_call"].isna().any():
            self._lack(date, "a collateral figure for every account in the call", "initial_margin_call")
        else:
            self._put(date, initial_margin_call=total_cents(payments["initial_margin_call"]))

    def table(self, year: Period, runs: Mapping[datetime.date, str]) -> pa.Table:
        """The result's `days`: a row for every business day, so that a gap shows."""
        dates = sorted({*year.due, *runs, *(date for by_date in self.known.values() for date in by_date)})
        columns = {"date": pa.array(dates, pa.date32()), "run": pa.array(map(runs.get, dates), pa.string())}
        for column in _SOURCES:
            values = pd.Series(self.known[column], dtype=float).reindex(dates)
            columns[column] = figures(values / 100 if kind_of("days", column) is Kind.MONEY else values)
        return pa.table(columns)
