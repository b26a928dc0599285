"""A backtest's tallies as statistics, tables and a summary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.commands.backtest.disclosure import disclosure
from stressgrid.commands.backtest.scoring import KEYS, Tallies, Totals
from stressgrid.grid.graph import require_room
from stressgrid.grid.runner import Runner, task
from stressgrid.reading.dates import Dates
from stressgrid.results.columns import from_frame, named, rands, text
from stressgrid.results.output import Output
from stressgrid.results.parts import Parts
from stressgrid_engine import breaches, coverage_tests
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.breaches import BREACHES, HITS, OBSERVED, PEAK, SAMPLED, SHORTFALL

MARGINS = ("jspan", "initial_margin")
RISE_DAYS = (1, 5, 30)
_WORST_FIRST = [("peak_shortfall", "descending"), ("account", "ascending")]


def statistics(tallies: Tallies, label: str, planes: Sequence[str], confidence_pct: float) -> pa.Table:
    """A row for each key and plane. The tests use only the non-overlapping sample."""
    counts, rate = tallies.counts.reshape(-1, breaches.COLUMNS), 1 - confidence_pct / 100
    plane, row = np.indices(tallies.counts.shape[:2]).reshape(2, -1)
    observed, breached, sampled, hits = counts[:, [OBSERVED, BREACHES, SAMPLED, HITS]].T
    coverage = coverage_tests.kupiec(sampled, hits, rate)
    independence = coverage_tests.christoffersen(*breaches.transitions(counts))
    ratios = {
        "kupiec": (coverage, 1),
        "independence": (independence, 1),
        "conditional_coverage": (coverage + independence, 2),
    }
    columns = {name: tallies.keys[name].take(row) for name in tallies.keys.column_names} | {
        label: text(planes).take(plane),
        "observations": observed,
        "breaches": breached,
        "coverage_pct": pa.array(100 - 100 * breached / np.maximum(observed, 1), mask=observed == 0),
        "peak_shortfall": rands(counts[:, PEAK]),
        "mean_shortfall": rands(
            (2 * counts[:, SHORTFALL] + breached) // np.maximum(2 * breached, 1), unknown=breached == 0
        ),
        "sample_observations": sampled,
        "sample_breaches": hits,
    }
    for name, (ratio, degrees) in ratios.items():
        columns |= {
            f"{name}_lr": pa.array(ratio, mask=sampled == 0),
            f"{name}_p": pa.array(coverage_tests.p_value(ratio, degrees), mask=sampled == 0),
        }
    zone = np.where(sampled > 0, coverage_tests.traffic_light(sampled, hits, rate), -1)
    return pa.table(columns | {"traffic_light": named(text(coverage_tests.ZONES), zone)})


def procyclicality_row(margin: Floats) -> dict[str, float]:
    rises = {f"largest_{days}_day_rise_pct": coverage_tests.largest_rise_pct(margin, days) for days in RISE_DAYS}
    return {"days": len(margin), "peak_to_trough": coverage_tests.peak_to_trough(margin), **rises}


class _Saved(NamedTuple):
    """What the client needs of a block's statistics. `pooled` is by margin, members and traffic light."""

    part: pa.Table | None
    worst: pa.Table
    pooled: pd.DataFrame


def _save_accounts(tallies: Tallies, *, parts: Parts, block: int, confidence_pct: float, by_member: bool) -> _Saved:
    table = statistics(tallies, "margin", MARGINS, confidence_pct)
    worst = table.slice(tallies.keys.num_rows).sort_by(_WORST_FIRST).take(np.arange(min(20, tallies.keys.num_rows)))
    sums = [("observations", "sum"), ("breaches", "sum"), ("peak_shortfall", "max"), ([], "count_all")]
    pooled = table.group_by(["margin", "traffic_light", *(KEYS[1:] if by_member else [])]).aggregate(sums)
    return _Saved(parts.save(table, block), worst, pooled.to_pandas())


def _with_pooled(members: pa.Table, pooled: pd.DataFrame) -> pa.Table:
    """Beside a member's figures as one portfolio, its accounts' own breaches added up."""
    keys = [members.column_names[0], "margin"]
    if keys[0] not in pooled:
        return members
    totals = pooled.groupby(keys).agg(
        account_observations=("observations_sum", "sum"),
        account_breaches=("breaches_sum", "sum"),
        account_peak_shortfall=("peak_shortfall_max", "max"),
    )
    return from_frame(members.to_pandas().join(totals, on=keys))


class Scoreboard:
    """Adds up blocks' totals by day, on the client."""

    def __init__(self, start: Dates, end: Dates, sampled: Flags, confidence_pct: float) -> None:
        self._start, self._end, self._sampled, self._confidence = start, end, sampled, confidence_pct
        self._desks: dict[tuple[str, str], Cents] = {}
        self._breaches = np.zeros((2, 2, len(start)), dtype=np.int64)
        self._peak = np.zeros(len(start), dtype=np.int64)

    def add(self, totals: Totals, first_day: int) -> None:
        days = slice(first_day, first_day + totals.sums.shape[2])
        self._breaches[:, :, days] += totals.breaches
        self._peak[days] = np.maximum(self._peak[days], totals.peak)
        for desk, sums in zip(totals.desks.itertuples(index=False, name=None), totals.sums, strict=True):
            if desk not in self._desks:
                require_room(len(self._desks) + 1, len(self._start), "days")
                self._desks[desk] = np.zeros((4, len(self._start)), dtype=np.int64)
            self._desks[desk][:, days] += sums

    def _members(self, level: int) -> pa.Table:
        """A member's accounts as one portfolio: their net loss against the sum of their margins."""
        sums: dict[str, Cents] = {}
        for desk, figures_by_day in sorted(self._desks.items()):
            if desk[level]:
                sums[desk[level]] = sums.get(desk[level], 0) + figures_by_day
        pnl, *margins, accounts = (
            np.array(list(sums.values()), dtype=np.int64).reshape(-1, 4, len(self._start)).transpose(1, 0, 2)
        )
        counts = [
            breaches.tally(pnl, np.where(accounts > 0, held, breaches.ABSENT), self._sampled)[0] for held in margins
        ]
        return statistics(
            Tallies(pa.table({KEYS[level + 1]: text(list(sums))}), np.array(counts)),
            "margin",
            MARGINS,
            self._confidence,
        )

    def _days(self) -> pa.Table:
        _, jspan, initial, accounts = sum(self._desks.values(), np.zeros((4, len(self._start)), dtype=np.int64))
        (jspan_breaches, jspan_shortfall), (breached, shortfall) = self._breaches
        counts = {
            "accounts": accounts,
            "breaches": breached,
            "jspan_breaches": jspan_breaches,
            "sampled": self._sampled,
        }
        money = {"initial_margin": initial, "jspan": jspan, "shortfall": shortfall, "jspan_shortfall": jspan_shortfall}
        return pa.table(
            {
                "date": self._start,
                "end_date": self._end,
                **counts,
                **{name: rands(cents) for name, cents in money.items()},
            }
        )

    def finish(
        self, runner: Runner, accounts: Sequence[Delayed], contracts: Tallies, output: Output
    ) -> tuple[dict[str, Any], dict[str, pa.Table], Sequence[pa.Table | None]]:
        """The summary's figures, the tables, and the parts of `accounts`."""
        parts = output.parts("accounts", len(accounts))
        options = {"parts": parts, "confidence_pct": self._confidence, "by_member": ("", "") not in self._desks}
        tasks = [task(_save_accounts, tallies, block=block, **options) for block, tallies in enumerate(accounts)]
        saved, worst, by_block = zip(*runner.fetch("Statistics", tasks), strict=True)
        days, pooled = self._days(), pd.concat(by_block)
        zones = pooled.groupby(["margin", "traffic_light"])["count_all"].sum()
        observations = int(days["accounts"].to_numpy().sum())
        jspan_breaches, breached = self._breaches[:, 0].sum(axis=1).tolist()
        worst_accounts = pa.concat_tables(worst).sort_by(_WORST_FIRST)
        summary = {
            "observations": observations,
            "breaches": breached,
            "jspan_breaches": jspan_breaches,
            "coverage_pct": 100 - 100 * breached / observations if observations else None,
            "confidence_pct": self._confidence,
            "peak_shortfall": max(worst_accounts["peak_shortfall"].to_pylist(), default=0.0),
            "mean_shortfall": round(sum(self._breaches[1, 1].tolist()) / breached / 100, 2) if breached else None,
            "traffic_lights": {
                margin: {zone: int(zones.get((margin, zone), 0)) for zone in coverage_tests.ZONES} for margin in MARGINS
            },
            "windows": len(self._start),
            "sampled_windows": int(self._sampled.sum()),
            "first_date": str(self._start[0]),
            "last_date": str(self._end[-1]),
        }
        summary["last_twelve_months"], disclosed = disclosure(days, shortfall=self._breaches[1, 1], peak=self._peak)
        tables = {
            "days": days,
            "contracts": statistics(contracts, "side", ("long", "short"), self._confidence).sort_by("contract_id"),
            "clearing_members": _with_pooled(self._members(0), pooled),
            "trading_members": _with_pooled(self._members(1), pooled),
            "worst_accounts": worst_accounts.slice(0, 20),
            "disclosure": disclosed,
        }
        return summary, tables, saved


def procyclicality_table(days: pa.Table, by_method: Sequence[dict[str, Any]] = ()) -> pa.Table:
    """The whole book's margins as they were, then each underlying's under each calibration method."""
    book = [
        {"underlying": "(whole book)", "method": name, **procyclicality_row(days[name].to_numpy())} for name in MARGINS
    ]
    return from_frame(pd.DataFrame([*book, *by_method]))
