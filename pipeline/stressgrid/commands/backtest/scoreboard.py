"""The client's running totals of a backtest, and the tables and summary that they become."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.commands.backtest.breach_list import BreachList, breach_tables
from stressgrid.commands.backtest.disclosure import disclosure
from stressgrid.commands.backtest.scoring import SIDES
from stressgrid.commands.backtest.statistics import coverage_pct, mean_shortfall, statistics
from stressgrid.commands.backtest.tallies import Tallies
from stressgrid.commands.backtest.totals import (
    BASE,
    BOTH_MODELS,
    INITIAL,
    NO_DESK,
    TESTED_MARGINS,
    Desk,
    Shortfalls,
    Sums,
    Totals,
)
from stressgrid.commands.backtest.windows import Windows
from stressgrid.grid.graph import require_room
from stressgrid.grid.runner import Runner, task
from stressgrid.results.columns import from_frame, rands, text
from stressgrid.results.output import Output
from stressgrid.results.parts import Parts
from stressgrid.results.summaries import BacktestFigures
from stressgrid_engine import breaches, coverage_tests

_WORST_ACCOUNTS = 20


class Scorecard(NamedTuple):
    """A finished backtest: its figures for the summary, its small tables, and the parts of `accounts`."""

    figures: BacktestFigures
    tables: dict[str, pa.Table]
    account_parts: list[pa.Table | None]


class _SavedBlock(NamedTuple):
    """What the client needs of a block's statistics. `pooled` adds up accounts by margin, traffic light and desk."""

    part: pa.Table | None
    worst: pa.Table
    pooled: pd.DataFrame


def _worst(accounts: pa.Table) -> pa.Table:
    ranked = accounts.sort_by([("peak_shortfall", "descending"), ("account", "ascending")])
    # A slice would carry the whole table's memory with it to the client.
    return ranked.take(np.arange(min(_WORST_ACCOUNTS, ranked.num_rows)))


def _save_accounts(
    tallies: Tallies, *, parts: Parts, block: int, confidence_pct: float, by_member: bool, labels: Sequence[str]
) -> _SavedBlock:
    table = statistics(tallies, case_column="margin", cases=labels, confidence_pct=confidence_pct)
    accounts = tallies.keys.num_rows
    against_initial = table.slice(TESTED_MARGINS.index(INITIAL) * accounts, accounts)
    groups = ["margin", "traffic_light"]
    if by_member:
        groups += Desk._fields
    pooled = table.group_by(groups, use_threads=False).aggregate(
        [("observations", "sum"), ("breaches", "sum"), ("peak_shortfall", "max"), ([], "count_all")]
    )
    return _SavedBlock(part=parts.save(table, block), worst=_worst(against_initial), pooled=pooled.to_pandas())


def _traffic_lights(pooled: pd.DataFrame, labels: Sequence[str]) -> dict[str, dict[str, int]]:
    """How many accounts are in each zone, for each margin tested."""
    accounts = pooled.groupby(["margin", "traffic_light"])["count_all"].sum()
    return {margin: {zone: int(accounts.get((margin, zone), 0)) for zone in coverage_tests.ZONES} for margin in labels}


class Scoreboard:
    """Adds up the blocks' totals for each window."""

    def __init__(self, windows: Windows, confidence_pct: float) -> None:
        self._windows = windows
        self._confidence_pct = confidence_pct
        self._base_label = BASE
        self._book = Sums.zeros(len(windows))
        self._desks: dict[Desk, Sums] = {}
        self._shortfalls = {name: Shortfalls.zeros(len(windows)) for name in TESTED_MARGINS}

    @property
    def _labels(self) -> tuple[str, str]:
        """What the results call each of the tested margins."""
        return self._base_label, INITIAL

    def include_other_models(self) -> None:
        """With portfolio VaR or a required margin, the base margin is more than JSPAN, and must not bear its name."""
        self._base_label = BOTH_MODELS

    def add(self, totals: Totals, *, first_window: int) -> None:
        span = slice(first_window, first_window + totals.windows)
        for name, shortfalls in self._shortfalls.items():
            shortfalls.add(totals.shortfalls[name], span)
        for row, desk in enumerate(totals.desks):
            if desk not in self._desks:
                require_room(len(self._desks) + 1, len(self._windows), "days")
                self._desks[desk] = Sums.zeros(len(self._windows))
            sums = totals.sums.row(row)
            self._desks[desk].add(sums, span)
            self._book.add(sums, span)

    def finish(
        self, runner: Runner, *, accounts: Sequence[Delayed], contracts: Tallies, listed: BreachList, output: Output
    ) -> Scorecard:
        """Save the statistics of `accounts`, which has the tallies of each block, and draw up the rest."""
        blocks = self._save(runner, accounts, output)
        pooled = pd.concat([block.pooled for block in blocks])
        worst_accounts = _worst(pa.concat_tables([block.worst for block in blocks]))
        by_contract = statistics(contracts, case_column="side", cases=SIDES, confidence_pct=self._confidence_pct)
        initial = self._shortfalls[INITIAL]
        last_twelve_months, disclosed = disclosure(self._windows.end, self._book.accounts, initial)
        observations = int(self._book.accounts.sum())
        breached = int(initial.breaches.sum())
        figures: BacktestFigures = {
            "observations": observations,
            "breaches": breached,
            "breaches_not_listed": breached - listed.largest.num_rows,
            "coverage_pct": coverage_pct(breached, observations),
            "confidence_pct": self._confidence_pct,
            "peak_shortfall": max(worst_accounts["peak_shortfall"].to_pylist(), default=0.0),
            "mean_shortfall": mean_shortfall(initial.total, breached),
            "traffic_lights": _traffic_lights(pooled, self._labels),
            "windows": len(self._windows),
            "sampled_windows": int(self._windows.sampled.sum()),
            "first_date": str(self._windows.start[0]),
            "last_date": str(self._windows.end[-1]),
            "last_twelve_months": last_twelve_months,
        }
        base_breaches = int(self._shortfalls[BASE].breaches.sum())
        if self._base_label == BASE:
            figures["jspan_breaches"] = base_breaches
        else:
            figures["base_margin_breaches"] = base_breaches
        tables = {
            "days": self._days(),
            "contracts": by_contract.sort_by("contract_id"),
            "clearing_members": self._members("clearing_member", pooled),
            "trading_members": self._members("trading_member", pooled),
            "worst_accounts": worst_accounts,
            **breach_tables(listed, self._windows.start),
            "disclosure": disclosed,
        }
        return Scorecard(figures=figures, tables=tables, account_parts=[block.part for block in blocks])

    def _save(self, runner: Runner, accounts: Sequence[Delayed], output: Output) -> list[_SavedBlock]:
        parts = output.parts("accounts", len(accounts))
        tasks = [
            task(
                _save_accounts,
                tallies,
                parts=parts,
                block=block,
                confidence_pct=self._confidence_pct,
                by_member=NO_DESK not in self._desks,
                labels=self._labels,
            )
            for block, tallies in enumerate(accounts)
        ]
        return runner.fetch("Statistics", tasks)

    def _days(self) -> pa.Table:
        initial = self._shortfalls[INITIAL]
        base = self._shortfalls[BASE]
        return pa.table(
            {
                "date": self._windows.start,
                "end_date": self._windows.end,
                "accounts": self._book.accounts,
                "breaches": initial.breaches,
                f"{self._base_label}_breaches": base.breaches,
                "sampled": self._windows.sampled,
                INITIAL: rands(self._book.margins[INITIAL]),
                self._base_label: rands(self._book.margins[BASE]),
                "shortfall": rands(initial.total),
                f"{self._base_label}_shortfall": rands(base.total),
                "peak_shortfall": rands(initial.peak),
            }
        )

    def _members(self, level: str, pooled: pd.DataFrame) -> pa.Table:
        """Each member as one portfolio, beside its accounts' own breaches added up. `level` is a field of `Desk`."""
        portfolios = statistics(
            self._member_tallies(level), case_column="margin", cases=self._labels, confidence_pct=self._confidence_pct
        )
        if level not in pooled:
            return portfolios
        keys = [level, "margin"]
        of_accounts = pooled.groupby(keys).agg(
            account_observations=("observations_sum", "sum"),
            account_breaches=("breaches_sum", "sum"),
            account_peak_shortfall=("peak_shortfall_max", "max"),
        )
        return from_frame(portfolios.to_pandas().join(of_accounts, on=keys))

    def _member_tallies(self, level: str) -> Tallies:
        """The net loss of each member's accounts against the sum of their margins."""
        member_of = {desk: getattr(desk, level) for desk in sorted(self._desks) if getattr(desk, level)}
        row_of = {member: row for row, member in enumerate(dict.fromkeys(member_of.values()))}
        sums = Sums.zeros(len(row_of), len(self._windows))
        for desk, member in member_of.items():
            sums.row(row_of[member]).add(self._desks[desk])
        counts = []
        for name in TESTED_MARGINS:
            margin = np.where(sums.accounts > 0, sums.margins[name], breaches.ABSENT)
            by_member, _ = breaches.tally(sums.pnl, margin, self._windows.sampled)
            counts.append(by_member)
        return Tallies(pa.table({level: text(list(row_of))}), np.array(counts))
