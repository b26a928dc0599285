"""Margins as the stored daily runs have them, for a backtest that does not compute its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.currency import HOME_CURRENCY, currency_of, one_currency
from stressgrid.base.errors import Findings, InputError, Problem, some
from stressgrid.base.settings import Settings, Storage
from stressgrid.base.storage import PathLike
from stressgrid.commands.backtest.scoring import TestedMargins
from stressgrid.commands.backtest.totals import BASE, INITIAL
from stressgrid.grid.book import Book
from stressgrid.grid.components import COMPONENTS, portfolio_var
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import task
from stressgrid.grid.shuffle import by_block
from stressgrid.market.method import check_obeyed, check_one_method, method_of
from stressgrid.market.series import carry_warnings, each_folder
from stressgrid.reading.dates import Dates
from stressgrid.results.columns import text
from stressgrid.results.record import Summary, damage, summary_digest
from stressgrid.results.result import Result, as_result
from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.money import to_cents, to_rands

RunLike: TypeAlias = Result | PathLike
# The settings that a backtest puts to its own use, in reading the days. All others went into the runs' margins.
_USED = ("input", "holidays", "synthetic")


@dataclass(frozen=True)
class StoredRun:
    """A run that has been found. Its tables are not held, so memory does not grow with the days."""

    source: RunLike
    name: str
    summary: Summary
    storage: Storage

    @property
    def add_ons_left_out(self) -> dict[str, str]:
        """The parts of margin that the run did not compute, and why."""
        figures = {name for component in COMPONENTS for name in (component.name, *component.columns)}
        return {name: why for name, why in self.summary["not_computed"].items() if name in figures}

    def read(self) -> "StoredMargins":
        run = as_result(self.source, self.storage)
        if summary_digest(run.summary) != summary_digest(self.summary):
            raise damage(self.name, "this run was overwritten during the backtest; start it again")
        accounts = run.accounts
        initial = to_cents(accounts[INITIAL].to_numpy())
        # The first format has no digests of its tables, so its total is all that can show a change.
        if "digests" not in run.summary and to_rands(initial.sum()) != run.summary["margin"][INITIAL]:
            raise damage(self.name, "this run is damaged: its accounts' margins do not add up to its summary's")
        models = accounts.filter([component.name for component in COMPONENTS if component.is_model])
        # A margin that was given whole has no base margin apart from itself.
        base = np.where(models.isna().all(axis=1), initial, to_cents(models.fillna(0).to_numpy(float)).sum(axis=1))
        return StoredMargins(
            run=self,
            accounts=pa.table({"account": _names(accounts["account"]), BASE: base, INITIAL: initial}),
            risk_arrays=run.risk_arrays if "risk_arrays" in run.tables else pd.DataFrame({"contract_id": []}),
            has_other_models="model_margin" in accounts
            or bool(portfolio_var.NAME in models and models[portfolio_var.NAME].any()),
        )


def _names(column: pd.Series) -> pa.Array:
    return text(column.to_numpy(object))


@dataclass(frozen=True)
class StoredMargins:
    """`accounts` has each tested margin in cents, and `risk_arrays` is the run's table."""

    run: StoredRun
    accounts: pa.Table
    risk_arrays: pd.DataFrame
    has_other_models: bool

    def require_made_from(self, loaded: LoadedDay) -> None:
        """Only the positions must be the same, since the day need not have what the margins were computed from."""
        summary = self.run.summary
        findings = loaded.day.findings
        remedy = "give the positions that it was made from, or run the day again"
        for source in loaded.day.sources["positions"]:
            if summary["inputs"].get(source.label) != loaded.digests[source.label]:
                findings.add(source.label, f"the run {self.run.name} was not made from this file; {remedy}")
        findings.raise_problems()
        # Each part can match though the run had further parts.
        if (rows := summary["counts"]["positions"]) != loaded.positions:
            cause = f"the run {self.run.name} was made from {rows:,} rows, and there are {loaded.positions:,}"
            findings.add("positions", f"{cause}; {remedy}")
        findings.raise_problems()

    def by_block(self, books: Sequence[Delayed]) -> list[Delayed]:
        """A task for each book's `TestedMargins`. The run may have had any number of blocks."""
        return [
            task(_margins_of, book, stored=stored, run=self.run.name)
            for book, stored in zip(books, by_block(self.accounts, len(books)), strict=True)
        ]

    def covered_moves(self, contract_ids: pa.Array) -> tuple[Cents, Flags]:
        """The lowest and highest P&L of each contract's risk array, shaped (contracts, 2), and which have one."""
        elements = self.risk_arrays.filter(regex=r"^s\d+$")
        extremes = np.column_stack([elements.min(axis=1), elements.max(axis=1)]).astype(float)
        # A contract that the run lacks has row -1, which picks the NaNs at the end.
        row = places_in(contract_ids, _names(self.risk_arrays["contract_id"]))
        extremes = np.vstack([extremes, [np.nan, np.nan]])[row]
        return to_cents(np.nan_to_num(extremes)), ~np.isnan(extremes[:, 0])


def _margins_of(book: Book, *, stored: pa.Table, run: str) -> TestedMargins:
    row = places_in(book.text("account"), stored["account"].combine_chunks())
    lacking = (row < 0) & (np.diff(book.positions.start) > 0)
    if names := book.text("account").filter(lacking).to_pylist():
        cause = f"the run {run} has no margin for {some(names)}; check that both read the positions in the same way"
        raise InputError([Problem("positions", None, "account", names[0], cause)])
    # An account that has no positions need not be in the run. Its row of -1 picks the 0 at the end.
    return {name: np.append(stored[name].to_numpy(), 0)[row, None] for name in (BASE, INITIAL)}


def find_runs(runs: Any, dates: Dates, given: Settings, findings: Findings) -> list[StoredRun]:
    """The run of each of `dates`. `given` has the settings that the user gave, which the runs must have obeyed."""
    storage = given.storage
    by_date: dict[str, StoredRun] = {}
    for source in each_folder(runs, storage):
        result = as_result(source, storage)
        date = result.summary["valuation_date"]
        run = StoredRun(source, result.path or f"of {date}", result.summary, storage)
        if date in by_date:
            findings.add(run.name, f"this and {by_date[date].name} are both for {date}; keep one")
        by_date[date] = run
    if missing := [str(date) for date in dates if str(date) not in by_date]:
        findings.add("runs", f"there is no finished run for {some(missing)}; run each such day, or leave it out")
    findings.raise_problems()

    found = [by_date[str(date)] for date in dates]
    for run in found:
        settings = run.summary["settings"]
        one_currency([("the days", HOME_CURRENCY.get()), (run.name, currency_of(run.summary))])
        check_obeyed(run.name, settings, given, findings, used=_USED)
        warnings = list(run.summary["warnings"])
        if (scale := settings["margin"]["imr_scale"]) != 1:
            warnings.append(f"every IMR was multiplied by {scale:g}, so its margins may not be those that were called")
        carry_warnings(f"the run of {run.summary['valuation_date']}", warnings, findings)
    findings.raise_problems()
    check_one_method([(run.name, method_of(run.summary["settings"])) for run in found], findings, allow_mixed=True)
    return found
