"""An earlier run or day to compare with: telling which it is, its headline figures, and the change since."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.currency import one_currency
from stressgrid.base.errors import Findings, InputError
from stressgrid.base.settings import Storage
from stressgrid.base.storage import locate
from stressgrid.commands.common import identity, provenance, require
from stressgrid.commands.daily import default_fund, liquidity, margin_totals, stages
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.grid.intake import LoadedDay, load_day
from stressgrid.market.day import DayFiles, DayLike, read_day
from stressgrid.reading.folder import find_tables
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.record import SUMMARY
from stressgrid.results.result import Result
from stressgrid.results.summaries import PreviousRun, RunSummary, summary_as
from stressgrid_engine.arrays import Floats
from stressgrid_engine.money import to_cents


class BriefRun(NamedTuple):
    """A day taken as far as its verdicts. `result` has only their tables and summary keys."""

    stressed: StressedDay
    result: Result


def as_day(source: Result | DayLike | pd.DataFrame, storage: Storage) -> DayLike | None:
    """`source` if it is a day's inputs, and None if it is a result, one table, or nothing that is known."""
    if isinstance(source, Result | pd.DataFrame):
        return None
    if isinstance(source, Mapping):
        return source
    location = locate(source, storage)
    entry = location.entry()
    if entry is None or (entry.is_folder and (location / SUMMARY).entry()):
        return None
    try:
        return source if {"instruments", "positions"} & find_tables(location, entry, Findings()).keys() else None
    except InputError:
        return None


def load_earlier(files: DayFiles, later: LoadedDay) -> LoadedDay:
    """Load a day on the later day's workers. Its problems say which day they are in."""
    one_currency([("the later day", later.day.settings.currency), (files.name, files.settings.currency)])
    try:
        loaded = load_day(read_day(files), later.runner, len(later.books), stages.needs, stages.check_members)
    except InputError as error:
        raise InputError(
            [replace(problem, file=f"the earlier day's {problem.file}") for problem in error.problems]
        ) from None
    since, until = (str(day.settings.valuation_date) for day in (files, later.day))
    require(since <= until, files.name, f"the earlier day must not be dated after the later day, {until}", since)
    return loaded


def brief_run(loaded: LoadedDay, *, with_accounts: bool) -> BriefRun:
    output = Output(None, loaded.day.settings.model_copy(update={"strict": False}))
    stressed = StressedDay.of(loaded, output if with_accounts else None)
    summary = {**identity(loaded), **provenance(loaded), "rows": {"accounts": loaded.accounts}}
    tables: dict[str, pa.Table] = {}
    for stage in (margin_totals.STAGE, default_fund.STAGE, liquidity.STAGE):
        added = stage.compute(stressed)
        summary |= added.summary
        tables |= added.tables
    parts = {"accounts": stressed.grid.account_parts} if with_accounts else {}
    return BriefRun(stressed, output.finish("run", summary, tables, parts))


def difference(first: pd.Series, second: pd.Series) -> Floats:
    """Exact to the cent. A missing figure counts as 0, so that it is ranked by the other's size."""
    return (to_cents(second) - to_cents(first)) / 100


def change_since(earlier: Result, members: pa.Table) -> tuple[PreviousRun, pa.Table]:
    """The earlier run's headline figures, and each member's change, largest first."""
    both = earlier.members.merge(members.to_pandas(), on="clearing_member", how="outer", suffixes=("_then", "_now"))
    changes = {
        f"{figure}_change": difference(both[f"{figure}_then"], both[f"{figure}_now"])
        for figure in ("initial_margin", "worst_uncovered_loss")
    }
    largest_change = np.abs(list(changes.values())).max(axis=0)
    order = np.argsort(-largest_change, kind="stable")
    by_member = both[["clearing_member"]].assign(**changes).iloc[order]

    summary = summary_as(earlier.summary, RunSummary)
    headline = {
        "valuation_date": summary["valuation_date"],
        "settings": summary["settings"],
        "initial_margin": summary["margin"]["initial_margin"],
        **(summary["cover"] or {}),
        **(summary["verdict"] or {}),
    }
    if cash := summary.get("liquidity"):
        headline["liquidity_headroom"] = cash["headroom"]
    return cast(PreviousRun, headline), from_frame(by_member)
