"""The drivers stage: the accounts and underlyings behind the worst case."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.default import CoverTerms, Shocked, account_outcomes
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import task
from stressgrid.market.market import Market
from stressgrid.market.members import Members
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags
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


class _ContractPnl(NamedTuple):
    """The P&L of one of each contract: in the scenario, and if its issuer defaults in it."""

    shocked: Cents
    after_default: Cents


def _contract_pnl(market: Market, *, scenario: ScenarioSet) -> _ContractPnl:
    shocked = scenario_pnl(market, scenario=scenario)
    return _ContractPnl(shocked=shocked, after_default=whole(scenario.pnl_after_default(market)[:, 0]))


def _largest(accounts: pa.Table) -> pa.Table:
    ordered = accounts.sort_by([("uncovered_loss", "descending"), ("account", "ascending")])
    # A slice would keep every row alive, and send them all to the client.
    return ordered.take(np.arange(min(_ACCOUNTS_LISTED, len(accounts))))


def _pnl_by_underlying(book: Book, jumped: Flags, market: Market, members: Members, revalued: _ContractPnl) -> Cents:
    """An account that takes the jump takes it only on what its own group issued."""
    positions = book.positions
    underlying = market.contracts.underlying[positions.contract]
    pnl = revalued.shocked[positions.contract]
    if jumped.any():
        account = positions.account
        issued = members.issuer_group[underlying] == book.group_among(members)[account]
        pnl = np.where(jumped[account] & issued, revalued.after_default[positions.contract], pnl)
    return sum_by(positions.quantity * pnl, underlying, len(market.underlyings))


def _block_drivers(
    book: Book,
    margins: Margins,
    shocked: Shocked,
    terms: CoverTerms,
    market: Market,
    revalued: _ContractPnl,
    cost: Cents | None = None,
    *,
    defaulters: list[int],
) -> _BlockDrivers:
    members = terms.members
    places = np.flatnonzero(np.isin(book.group_among(members), defaulters))
    defaulting = book.select(places)
    margins = Margins(parts={name: cents[places] for name, cents in margins.parts.items()})
    outcomes = account_outcomes(defaulting, margins, shocked, terms, None if cost is None else cost[places])
    short = np.flatnonzero(outcomes.uncovered > 0)
    losing = defaulting.select(short)
    accounts = pa.table(
        {
            "account": losing.text("account"),
            "clearing_member": losing.text("clearing_member"),
            "stressed_vm": rands(outcomes.vm[short] + outcomes.jump_vm[short]),
            "initial_margin": rands(margins.initial[short]),
            "uncovered_loss": rands(outcomes.uncovered[short]),
            "margin_held": rands(outcomes.cover[short]),
            "liquidation_cost": rands(outcomes.liquidation_cost[short]),
            "securities_cover": rands(outcomes.securities_cover[short]),
            "wrong_way_loss": rands(-outcomes.jump_vm[short] - outcomes.jump_cover[short]),
        }
    )
    by_underlying = _pnl_by_underlying(losing, outcomes.jumped[short], market, members, revalued)
    return _BlockDrivers(accounts=_largest(accounts), pnl_by_underlying=by_underlying)


def _compute(stressed: StressedDay) -> Additions:
    """Among the defaulters' accounts with an uncovered loss: the largest, and their P&L by underlying."""
    loaded = stressed.loaded
    test = stressed.test
    if test.worst_scenario is None:
        return Additions()
    scenario = loaded.day.scenarios.set.select(np.array([test.worst_scenario]))
    graph = StressGraph(loaded, scenario, kept_costs=stressed.grid.costs)
    revalued = task(_contract_pnl, loaded.market, scenario=scenario)
    shared = [graph.shocks[0], graph.terms, loaded.market, revalued]
    tasks = []
    for block, (book, margins) in enumerate(zip(loaded.books, stressed.grid.margins, strict=True)):
        cost = [graph.costs.blocks[block]] if graph.costs else []
        tasks.append(task(_block_drivers, book, margins, *shared, *cost, defaulters=test.worst_groups))
    blocks: list[_BlockDrivers] = loaded.runner.fetch("Worst-case drivers", tasks)
    total = np.sum([block.pnl_by_underlying for block in blocks], axis=0)
    underlyings = pa.table({"underlying": text(loaded.day.market.underlyings), "stressed_vm": rands(total)})
    tables = {
        "worst_accounts": _largest(pa.concat_tables([block.accounts for block in blocks])),
        "worst_underlyings": underlyings.filter(total != 0).sort_by("stressed_vm"),
    }
    return Additions(tables=tables)


STAGE = Stage(compute=_compute)
