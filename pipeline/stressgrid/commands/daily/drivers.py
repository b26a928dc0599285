"""The accounts and underlyings behind the worst case."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.settings import Fund
from stressgrid.commands.daily.default_fund import FundTest
from stressgrid.grid.book import Book
from stressgrid.grid.cover import account_cover
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import task
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import whole

_LISTED = 100
_LARGEST_FIRST = [("uncovered_loss", "descending"), ("account", "ascending")]


def scenario_pnl(market: Market, *, scenario: ScenarioSet) -> Cents:
    return whole(scenario.pnl(market)[:, 0])


def _block_drivers(
    book: Book, margins: Margins, market: Market, pnl: Cents, *, defaulters: pa.Array, options: Fund
) -> tuple[pa.Table, Cents]:
    theirs = np.flatnonzero((places_in(book.members[0], defaulters) >= 0)[book.members[1]])
    vm = book.positions.select(theirs).total(pnl)
    cover = account_cover(book, margins.initial, options)[theirs]
    short = vm + cover < 0
    losing = book.select(theirs[short])
    columns = {
        "stressed_vm": vm,
        "initial_margin": margins.initial[theirs],
        "uncovered_loss": -vm - cover,
        "margin_held": cover,
    }
    names = {name: losing.text(name) for name in ("account", "clearing_member")}
    table = pa.table(names | {name: rands(cents[short]) for name, cents in columns.items()})
    held = losing.positions
    by_underlying = sum_by(
        held.quantity * pnl[held.contract], market.contracts.underlying[held.contract], len(market.underlyings)
    )
    return table.sort_by(_LARGEST_FIRST).take(np.arange(min(_LISTED, len(losing)))), by_underlying


def worst_case_drivers(loaded: LoadedDay, margins: Sequence[Delayed], test: FundTest) -> dict[str, pa.Table]:
    """Among the defaulters' accounts with an uncovered loss: the largest, and their P&L by underlying."""
    if test.worst_scenario is None:
        return {}
    pnl = task(scenario_pnl, loaded.market, scenario=loaded.day.scenarios.set.select(np.array([test.worst_scenario])))
    defaulters = loaded.members.names.filter(np.isin(loaded.members.group, test.worst_groups))
    tasks = [
        task(_block_drivers, book, held, loaded.market, pnl, defaulters=defaulters, options=loaded.day.settings.fund)
        for book, held in zip(loaded.books, margins, strict=True)
    ]
    accounts, sums = zip(*loaded.runner.fetch("Worst-case drivers", tasks), strict=True)
    total = np.sum(sums, axis=0)
    underlyings = pa.table({"underlying": text(loaded.day.market.underlyings), "stressed_vm": rands(total)})
    return {
        "worst_accounts": pa.concat_tables(accounts).sort_by(_LARGEST_FIRST).slice(0, _LISTED),
        "worst_underlyings": underlyings.filter(total != 0).sort_by("stressed_vm"),
    }
