"""The drivers stage: the accounts and underlyings behind the worst case."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.settings import Fund
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.cover import account_cover
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import task
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import whole

_ACCOUNTS_LISTED = 100


class _BlockDrivers(NamedTuple):
    """A block's largest uncovered losses, and the P&L by underlying of all its accounts that have one."""

    accounts: pa.Table
    pnl_by_underlying: Cents


def scenario_pnl(market: Market, *, scenario: ScenarioSet) -> Cents:
    """The P&L of one of each contract, in a set of one scenario."""
    return whole(scenario.pnl(market)[:, 0])


def _largest(accounts: pa.Table) -> pa.Table:
    ordered = accounts.sort_by([("uncovered_loss", "descending"), ("account", "ascending")])
    # A slice would keep every row alive, and send them all to the client.
    return ordered.take(np.arange(min(_ACCOUNTS_LISTED, len(accounts))))


def _block_drivers(
    book: Book, margins: Margins, market: Market, pnl: Cents, *, defaulters: pa.Array, options: Fund
) -> _BlockDrivers:
    block_members, place_in_block = book.members
    member_defaults = places_in(block_members, defaulters) >= 0
    defaulting = np.flatnonzero(member_defaults[place_in_block])
    stressed_vm = book.positions.select(defaulting).total(pnl)
    cover = account_cover(book, margins.initial, options)[defaulting]
    uncovered = -stressed_vm - cover
    short = uncovered > 0
    losing = book.select(defaulting[short])
    accounts = pa.table(
        {
            "account": losing.text("account"),
            "clearing_member": losing.text("clearing_member"),
            "stressed_vm": rands(stressed_vm[short]),
            "initial_margin": rands(margins.initial[defaulting[short]]),
            "uncovered_loss": rands(uncovered[short]),
            "margin_held": rands(cover[short]),
        }
    )
    positions = losing.positions
    position_pnl = positions.quantity * pnl[positions.contract]
    underlying = market.contracts.underlying[positions.contract]
    return _BlockDrivers(
        accounts=_largest(accounts), pnl_by_underlying=sum_by(position_pnl, underlying, len(market.underlyings))
    )


def _compute(stressed: StressedDay) -> Additions:
    """Among the defaulters' accounts with an uncovered loss: the largest, and their P&L by underlying."""
    loaded = stressed.loaded
    test = stressed.test
    if test.worst_scenario is None:
        return Additions()
    scenario = loaded.day.scenarios.set.select(np.array([test.worst_scenario]))
    pnl = task(scenario_pnl, loaded.market, scenario=scenario)
    defaulters = loaded.members.names.filter(np.isin(loaded.members.group, test.worst_groups))
    tasks = [
        task(_block_drivers, book, margins, loaded.market, pnl, defaulters=defaulters, options=test.options)
        for book, margins in zip(loaded.books, stressed.grid.margins, strict=True)
    ]
    blocks: list[_BlockDrivers] = loaded.runner.fetch("Worst-case drivers", tasks)
    total = np.sum([block.pnl_by_underlying for block in blocks], axis=0)
    underlyings = pa.table({"underlying": text(loaded.day.market.underlyings), "stressed_vm": rands(total)})
    tables = {
        "worst_accounts": _largest(pa.concat_tables([block.accounts for block in blocks])),
        "worst_underlyings": underlyings.filter(total != 0).sort_by("stressed_vm"),
    }
    return Additions(tables=tables)


STAGE = Stage(compute=_compute)
