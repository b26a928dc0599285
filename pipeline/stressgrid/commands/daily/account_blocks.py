"""The daily run's work on the grid: each block's margins and losses, saved as it finishes so that a run can resume."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.commands.daily import checkpoints
from stressgrid.commands.daily.block_totals import Totals, add_totals, block_totals
from stressgrid.commands.margin_tables import account_columns, component_tables
from stressgrid.grid.book import Book
from stressgrid.grid.closeout import closing_of
from stressgrid.grid.default import securities_counted
from stressgrid.grid.graph import BlockTasks, StressGraph
from stressgrid.grid.losses import Losses, MemberLosses, add_losses
from stressgrid.grid.margined_day import MarginedDay, netted_if_tested
from stressgrid.grid.margins import Margins, Terms
from stressgrid.grid.member_vm import netted_vm_owed
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.market import Market
from stressgrid.results.columns import figures, rands, text
from stressgrid.results.output import Output
from stressgrid.results.parts import Parts
from stressgrid_engine.arrays import Cents
from stressgrid_engine.calls import margin_calls
from stressgrid_engine.fund import PairLosses
from stressgrid_engine.money import to_cents


@dataclass(frozen=True)
class GridResult:
    """`netted_owed` is the VM that each member owes on its netted books, if the day's liquidity test nets them."""

    margined: MarginedDay
    netted_owed: PairLosses | None
    losses: MemberLosses
    losses_without_add_on: MemberLosses
    totals: Totals
    account_parts: list[pa.Table | None]
    market_tables: dict[str, pa.Table]
    resumed_blocks: int


def _given_columns(book: Book, margins: Margins, market: Market, given: set[str]) -> dict[str, pa.Array]:
    """Columns that follow from the optional ones of the accounts table, and from its holdings."""
    columns: dict[str, pa.Array] = {
        name: pc.if_else(pc.equal(book.text(name), ""), None, book.text(name))
        for name in ("trading_member", "type")
        if name in given
    }
    takes_securities = len(market.securities) > 0
    if not takes_securities and given.isdisjoint({"additional_margin_pct", "collateral"}):
        return columns
    collateral = to_cents(book.numbers("collateral"))
    securities = securities_counted(book, margins.initial, market)
    calls = margin_calls(margins.initial, book.numbers("additional_margin_pct"), 0, collateral + securities)
    if "additional_margin_pct" in given:
        columns["additional_margin"] = rands(calls.additional_margin)
    if "collateral" in given or takes_securities:
        blank = book.is_taken_as_paid
        columns["collateral"] = rands(collateral, unknown=blank)
        if takes_securities:
            columns["securities_counted"] = rands(securities)
        columns["margin_call"] = rands(np.where(blank, 0, calls.call))
    return columns


def _save(
    book: Book,
    margins: Margins,
    losses: Losses,
    losses_without_add_on: Losses,
    scenario_names: pa.Array,
    market: Market,
    costs: Cents | None = None,
    *,
    given: set[str],
    parts: Parts,
    block: int,
    checkpoint: Location | None,
) -> pa.Table | None:
    """Write the block's part of the accounts table, and then the checkpoint that says the block is done."""
    columns = account_columns(book, margins, scenario_names, given=given)
    columns |= _given_columns(book, margins, market, given)
    if costs is not None and closing_of(market).multiple:
        columns["liquidation_cost"] = rands(costs[0])
    table = parts.save(pa.table(columns), block)
    if checkpoint:
        checkpoints.write(checkpoint, margins, losses=losses, losses_without_add_on=losses_without_add_on)
    return table


def _market_tables(market: Market, terms: Terms) -> dict[str, pa.Table]:
    contracts = market.contracts
    is_future = contracts.sign == 0
    # Binary noise in a future's price × size is not part of its value.
    value = np.where(is_future, np.round(contracts.value, 8), contracts.value)
    marks = pa.table(
        {
            "contract_id": market.contract_ids,
            "value": figures(value),
            "volatility_pct": figures(contracts.volatility_pct),
            "delta": figures(contracts.delta),
        }
    )
    return {"contracts": marks.sort_by("contract_id"), **component_tables(market, terms)}


class _Blocks(NamedTuple):
    """`tasks` has an item for every block, and `saves` has one only for each block that is still to be done."""

    tasks: list[BlockTasks]
    saves: list[Delayed]


def _plan_blocks(graph: StressGraph, output: Output | None) -> _Blocks:
    """Read back each block that an interrupted run finished, and compute and save the rest."""
    loaded = graph.loaded
    if output is None:
        return _Blocks(tasks=[graph.margins_and_losses(book) for book in loaded.books], saves=[])
    scenario_names = constant(text(loaded.day.scenarios.names))
    parts = output.parts("accounts", len(loaded.books))
    folder = output.draft / "blocks" if output.draft else None
    saved = {entry.name for entry in folder.entries()} if folder else set()
    blocks = _Blocks(tasks=[], saves=[])
    for block, book in enumerate(loaded.books):
        checkpoint = folder / f"{block}.npz" if folder else None
        if checkpoint and checkpoint.name in saved and checkpoints.is_whole(checkpoint) and parts.checked_digest(block):
            blocks.tasks.append(checkpoints.saved_block(checkpoint))
            continue
        tasks = graph.margins_and_losses(book)
        save = task(
            _save,
            book,
            tasks.margins,
            tasks.losses,
            tasks.losses_without_add_on,
            scenario_names,
            loaded.market,
            *([graph.costs.blocks[block]] if graph.costs else []),
            given=loaded.account_columns,
            parts=parts,
            block=block,
            checkpoint=checkpoint,
        )
        blocks.tasks.append(tasks)
        blocks.saves.append(save)
    return blocks


def run_grid(graph: StressGraph, output: Output | None) -> GridResult:
    """Margin and stress every account. With no `output`, no table of the accounts or the contracts is made."""
    loaded = graph.loaded
    blocks = _plan_blocks(graph, output)
    resumed = len(blocks.tasks) - len(blocks.saves) if output else 0
    if resumed:
        log.info("Resuming: %d of %d account blocks are already done", resumed, len(blocks.tasks))
    members = constant(loaded.members.names)
    totals = [
        task(block_totals, book, tasks.margins, members, loaded.market)
        for book, tasks in zip(loaded.books, blocks.tasks, strict=True)
    ]
    netted = netted_if_tested(loaded)
    wanted = {
        "losses": fold(add_losses, [tasks.losses for tasks in blocks.tasks]),
        "losses_without_add_on": fold(add_losses, [tasks.losses_without_add_on for tasks in blocks.tasks]),
        "netted_owed": constant(None) if netted is None else netted_vm_owed(graph, netted),
        "totals": fold(add_totals, totals),
        "market_tables": task(_market_tables, loaded.market, loaded.terms) if output else constant({}),
    }
    margins = [tasks.margins for tasks in blocks.tasks]
    margined, found = MarginedDay.computed(
        "Margins and stress", graph, margins, netted=netted, also={**wanted, "account_parts": blocks.saves}
    )
    return GridResult(
        margined=margined,
        netted_owed=found["netted_owed"],
        losses=graph.by_member(found["losses"]),
        losses_without_add_on=graph.by_member(found["losses_without_add_on"]),
        totals=found["totals"],
        account_parts=found["account_parts"],
        market_tables=found["market_tables"],
        resumed_blocks=resumed,
    )
