"""The drivers stage: the accounts and underlyings behind the worst case."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.default import Block, Shocked
from stressgrid.market.market import Market
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.default_loss import Together, Values, position_vms
from stressgrid_engine.fund import sum_by

_ACCOUNTS_LISTED = 100


class _BlockDrivers(NamedTuple):
    """A block's largest uncovered losses, and the P&L by underlying of all its accounts that have one."""

    accounts: pa.Table
    pnl_by_underlying: Cents


def _largest(accounts: pa.Table) -> pa.Table:
    ordered = accounts.sort_by([("uncovered_loss", "descending"), ("account", "ascending")])
    # A slice would keep every row alive, and send them all to the client.
    return ordered.take(np.arange(min(_ACCOUNTS_LISTED, len(accounts))))


def _pnl_by_underlying(block: Block, values: Values, jumps: Flags, market: Market) -> Cents:
    """`jumps` is (issuers, accounts), and says which each account takes."""
    positions = block.book.positions
    vm = position_vms(positions, block.terms.issuers, values, jumps[..., None])
    underlying = market.contracts.underlying[positions.contract]
    return sum_by((vm.unjumped + vm.jump)[:, 0], underlying, len(market.underlyings))


def _block_drivers(
    block: Block, shocked: Shocked, market: Market, *, defaulters: list[int], together: Together
) -> _BlockDrivers:
    defaulting = block.of_groups(defaulters)
    values = shocked.values()
    outcomes = defaulting.outcomes(values, together)
    short = np.flatnonzero(outcomes.uncovered > 0)
    losing = defaulting.select(short)
    cover = outcomes.cover
    accounts = pa.table(
        {
            "account": losing.book.text("account"),
            "clearing_member": losing.book.text("clearing_member"),
            "stressed_vm": rands((outcomes.vm + outcomes.jump_vm)[short, 0]),
            "initial_margin": rands(losing.margins.initial),
            "uncovered_loss": rands(outcomes.uncovered[short, 0]),
            "margin_held": rands(cover.total[short, 0]),
            "liquidation_cost": rands(outcomes.liquidation_cost[short, 0]),
            "securities_cover": rands((cover.total - cover.cash)[short, 0]),
            "wrong_way_loss": rands(outcomes.wrong_way_loss[short, 0]),
        }
    )
    by_underlying = _pnl_by_underlying(losing, values, outcomes.jumps[:, short, 0], market)
    return _BlockDrivers(accounts=_largest(accounts), pnl_by_underlying=by_underlying)


def _compute(stressed: StressedDay) -> Additions:
    """Among the defaulters' accounts with an uncovered loss: the largest, and their P&L by underlying."""
    loaded = stressed.loaded
    worst = stressed.test.worst_scenario
    if worst is None:
        return Additions()
    default = stressed.test.default
    graph = stressed.margined.graph(stressed.scenario_set.select(np.array([worst])))
    tasks = stressed.margined.on_blocks(
        graph,
        _block_drivers,
        graph.shocked_whole,
        loaded.market,
        defaulters=default.defaulters(worst),
        together=default.together(worst),
    )
    blocks: list[_BlockDrivers] = loaded.runner.fetch("Worst-case drivers", tasks)
    total = np.sum([block.pnl_by_underlying for block in blocks], axis=0)
    underlyings = pa.table({"underlying": text(loaded.day.market.underlyings), "stressed_vm": rands(total)})
    tables = {
        "worst_accounts": _largest(pa.concat_tables([block.accounts for block in blocks])),
        "worst_underlyings": underlyings.filter(total != 0).sort_by("stressed_vm"),
    }
    return Additions(tables=tables)


STAGE = Stage(compute=_compute)
