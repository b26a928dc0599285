"""The drivers stage: the accounts, underlyings and positions behind the worst case."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.shock_words import shocks_in_words
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import TestedDay
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.runner import constant, fold
from stressgrid.market.market import Market
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.default_loss import MemberSums, Outcomes, Together, Values, position_vms
from stressgrid_engine.fund import after_house_surplus, sum_by

_ROWS_LISTED = 100


class _BlockDrivers(NamedTuple):
    """A block's largest uncovered losses, and the P&L by underlying of all its accounts that have one.

    `positions` has those whose closing would remove the most loss.
    """

    accounts: pa.Table
    pnl_by_underlying: Cents
    positions: pa.Table


def _largest(rows: pa.Table, loss: str) -> pa.Table:
    names = [name for name in ("account", "contract_id") if name in rows.column_names]
    ordered = rows.sort_by([(loss, "descending"), *((name, "ascending") for name in names)])
    # A slice would keep every row alive, and send them all to the client.
    return ordered.take(np.arange(min(_ROWS_LISTED, len(rows))))


def _member_sums(block: Block, shocked: Shocked, *, defaults: Flags, together: Together) -> Cents:
    defaulting = block.of_members(defaults)
    return np.stack(defaulting.member_sums(defaulting.outcomes(shocked.values(), together)))


def _losses_removed(block: Block, outcomes: Outcomes, vm: Cents, sums: Cents | None) -> Cents:
    """For each position, whose stressed VM is `vm`: the fall in its member's uncovered loss if it alone were closed.

    `sums` are the whole book's `MemberSums`, which matter only if a house's surplus covers its clients.
    """
    account = block.book.positions.account
    before = outcomes.result[account, 0]
    after = before - vm
    from_account: Cents = np.maximum(-before, 0) - np.maximum(-after, 0)
    if sums is None:
        return from_account
    member = MemberSums(*sums[:, block.book.member_among(block.terms.members.names)[account], 0])
    lends = block.covers_clients[account]
    return member.uncovered - after_house_surplus(
        member.others - from_account * ~lends,
        member.house - from_account * lends,
        member.house_surplus + (np.maximum(after, 0) - np.maximum(before, 0)) * lends,
    )


def _worst_positions(block: Block, values: Values, outcomes: Outcomes, market: Market, sums: Cents | None) -> pa.Table:
    positions = block.book.positions
    vms = position_vms(positions, block.terms.issuers, values, outcomes.jumps)
    vm = (vms.unjumped + vms.jump)[:, 0]
    removed = _losses_removed(block, outcomes, vm, sums)
    least_listed = np.sort(removed)[-_ROWS_LISTED:].min(initial=removed.max(initial=0))
    rows = np.flatnonzero(removed >= max(least_listed, 1))
    account = positions.account[rows]
    columns = {
        "account": block.book.text("account").take(account),
        "clearing_member": block.book.text("clearing_member").take(account),
        "contract_id": market.contract_ids.take(positions.contract[rows]),
        "quantity": positions.quantity[rows].astype(np.int64),
        "stressed_vm": rands(vm[rows]),
        "loss_removed": rands(removed[rows]),
    }
    return _largest(pa.table(columns), "loss_removed")


def _pnl_by_underlying(block: Block, values: Values, jumps: Flags, market: Market) -> Cents:
    """`jumps` is (issuers, accounts), and says which each account takes."""
    positions = block.book.positions
    vm = position_vms(positions, block.terms.issuers, values, jumps[..., None])
    underlying = market.contracts.underlying[positions.contract]
    return sum_by((vm.unjumped + vm.jump)[:, 0], underlying, len(market.underlyings))


def _block_drivers(
    block: Block, shocked: Shocked, market: Market, sums: Cents | None, *, defaults: Flags, together: Together
) -> _BlockDrivers:
    defaulting = block.of_members(defaults)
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
    return _BlockDrivers(
        accounts=_largest(accounts, "uncovered_loss"),
        pnl_by_underlying=by_underlying,
        positions=_worst_positions(defaulting, values, outcomes, market, sums),
    )


def driver_tables(tested: TestedDay, scenario: int, defaults: Flags, together: Together) -> dict[str, pa.Table]:
    """What drives the loss of the members flagged in `defaults`, in one scenario."""
    margined = tested.margined
    loaded = margined.loaded
    one_scenario = tested.scenario_set.select(np.array([scenario]))
    graph = margined.graph(one_scenario)
    shocked = graph.shocked_whole
    sums = constant(None)
    if tested.test.options.house_covers_clients:
        sums = fold(add_up, margined.on_blocks(graph, _member_sums, shocked, defaults=defaults, together=together))
    tasks = margined.on_blocks(
        graph, _block_drivers, shocked, loaded.market, sums, defaults=defaults, together=together
    )
    blocks: list[_BlockDrivers] = loaded.runner.fetch("Worst-case drivers", tasks)
    total = np.sum([block.pnl_by_underlying for block in blocks], axis=0)
    underlyings = pa.table({"underlying": text(loaded.day.market.underlyings), "stressed_vm": rands(total)})
    ranked = np.argsort(total, kind="stable")
    listed = ranked[total[ranked] != 0][:_ROWS_LISTED]
    issuer_defaults = np.isin(loaded.members.issuer_group, loaded.members.group[defaults])
    shocks = text(shocks_in_words(one_scenario, loaded.day.market, listed, issuer_defaults))
    return {
        "worst_accounts": _largest(pa.concat_tables([block.accounts for block in blocks]), "uncovered_loss"),
        "worst_underlyings": underlyings.filter(total != 0).sort_by("stressed_vm"),
        "worst_shocks": pa.table({"underlying": underlyings["underlying"].take(listed), "shock": shocks}),
        "worst_positions": _largest(pa.concat_tables([block.positions for block in blocks]), "loss_removed"),
    }


def worst_case_drivers(tested: TestedDay) -> dict[str, pa.Table]:
    """The drivers of the verdict's own default. There are none if nothing is lost."""
    test = tested.test
    worst = test.worst_scenario
    if worst is None:
        return {}
    defaults = np.isin(test.members.group, test.default.defaulters(worst))
    return driver_tables(tested, worst, defaults, test.default.together(worst))


def _compute(stressed: StressedDay) -> Additions:
    return Additions(tables=worst_case_drivers(stressed.shown))


STAGE = Stage(compute=_compute)
