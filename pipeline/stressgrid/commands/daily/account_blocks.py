"""The daily run's work on the grid: each block's margins and losses, saved as it finishes so that a run can resume."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.commands.daily import checkpoints
from stressgrid.commands.daily.block_totals import Totals, add_totals, block_totals
from stressgrid.grid.book import Book
from stressgrid.grid.graph import BlockTasks, StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import Losses, add_losses
from stressgrid.grid.margins import Margins, Terms
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.market import Market
from stressgrid.results.columns import figures, named, rands, text
from stressgrid.results.output import Output, Parts
from stressgrid_engine.calls import margin_calls
from stressgrid_engine.money import to_cents


@dataclass(frozen=True)
class GridResult:
    """`margins` has each block's `Margins`, which stay on the workers for the stages to use."""

    margins: list[Delayed]
    losses: Losses
    losses_without_add_on: Losses
    totals: Totals
    account_parts: list[pa.Table | None]
    market_tables: dict[str, pa.Table]
    resumed_blocks: int


def account_columns(book: Book, margins: Margins, scenario_names: pa.Array) -> dict[str, pa.Array]:
    rows, worst = len(book), margins.worst
    return {
        "account": book.text("account"),
        "clearing_member": book.text("clearing_member"),
        "jspan": rands(margins.jspan),
        "lpao": rands(margins.lpao, rows),
        "worst_stressed_vm": rands(worst and worst.vm, rows),
        "worst_scenario": named(scenario_names, worst.scenario if worst else np.full(rows, -1)),
        "sead": rands(margins.sead, rows),
        "large_exposure": rands(margins.large_exposure, rows),
        "initial_margin": rands(margins.initial),
    }


def _given_columns(book: Book, margins: Margins, given: set[str]) -> dict[str, pa.Array]:
    """Columns that follow from the optional ones of the accounts table."""
    columns: dict[str, pa.Array] = {
        name: pc.if_else(pc.equal(book.text(name), ""), None, book.text(name))
        for name in ("trading_member", "type")
        if name in given
    }
    collateral = to_cents(book.numbers("collateral"))
    calls = margin_calls(margins.initial, book.numbers("additional_margin_pct"), 0, collateral)
    if "additional_margin_pct" in given:
        columns["additional_margin"] = rands(calls.additional_margin)
    if "collateral" in given:
        # An account with a blank is taken to have paid, as it is in the stress test.
        blank = np.isnan(book.numbers("collateral"))
        columns["collateral"] = rands(collateral, unknown=blank)
        columns["margin_call"] = rands(np.where(blank, 0, calls.call))
    return columns


def _save(
    book: Book,
    margins: Margins,
    losses: Losses,
    losses_without_add_on: Losses,
    names: pa.Array,
    *,
    given: set[str],
    parts: Parts,
    block: int,
    checkpoint: Location | None,
) -> pa.Table | None:
    """Write the block's part of the accounts table, and then the checkpoint that says the block is done."""
    columns = account_columns(book, margins, names) | _given_columns(book, margins, given)
    table = parts.save(pa.table(columns), block)
    if checkpoint:
        checkpoints.write(checkpoint, margins, losses=losses, losses_without_add_on=losses_without_add_on)
    return table


def _market_tables(market: Market, terms: Terms) -> dict[str, pa.Table]:
    contracts, ids, known = market.contracts, market.contract_ids, terms.has_array
    marks = {"value": contracts.value, "volatility_pct": contracts.volatility_pct, "delta": contracts.delta}
    elements = {f"s{n + 1}": rands(column) for n, column in enumerate(terms.jspan.risk_arrays[known].T)}
    # Binary noise in a price × size is not part of the value.
    marks["value"] = np.where(contracts.sign == 0, np.round(marks["value"], 8), marks["value"])
    return {
        "contracts": pa.table({"contract_id": ids, **{name: figures(v) for name, v in marks.items()}}).sort_by(
            "contract_id"
        ),
        "risk_arrays": pa.table({"contract_id": ids.filter(known), **elements}).sort_by("contract_id"),
    }


def run_grid(loaded: LoadedDay, output: Output) -> GridResult:
    graph = StressGraph(loaded, loaded.day.scenarios.set)
    names, members = constant(text(loaded.day.scenarios.names)), constant(loaded.members.names)
    parts, folder = output.parts("accounts", len(loaded.books)), output.draft and output.draft / "blocks"
    done = {entry.name for entry in folder.entries()} if folder else set()
    blocks: list[BlockTasks] = []
    saves = []
    for block, book in enumerate(loaded.books):
        checkpoint = folder and folder / f"{block}.npz"
        if checkpoint and checkpoint.name in done and checkpoints.is_whole(checkpoint) and parts.checked_digest(block):
            tasks = checkpoints.saved_block(checkpoint)
        else:
            tasks = graph.margins_and_losses(book)
            where = {"parts": parts, "block": block, "checkpoint": checkpoint}
            saves.append(task(_save, book, *tasks, names, given=loaded.account_columns, **where))
        blocks.append(tasks)
    if resumed := len(blocks) - len(saves):
        log.info("Resuming: %d of %d account blocks are already done", resumed, len(blocks))
    margins = [tasks.margins for tasks in blocks]
    margined = list(zip(loaded.books, margins, strict=True))
    wanted = [
        fold(add_losses, [tasks.losses for tasks in blocks]),
        fold(add_losses, [tasks.losses_without_add_on for tasks in blocks]),
        fold(add_totals, [task(block_totals, book, called, members) for book, called in margined]),
        task(_market_tables, loaded.market, loaded.terms),
        *saves,
    ]
    found, margins = loaded.runner.run("Margins and stress", wanted, margins)
    losses, losses_without_add_on, totals, market_tables, *account_parts = found
    return GridResult(
        margins=margins,
        losses=losses,
        losses_without_add_on=losses_without_add_on,
        totals=totals,
        account_parts=account_parts,
        market_tables=market_tables,
        resumed_blocks=resumed,
    )
