"""The daily run's grid stage: each block's margins and losses, saved as it finishes so that a run can resume."""

import io
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.progress import log
from stressgrid.base.storage import Location
from stressgrid.commands.margin_tables import account_columns, component_tables
from stressgrid.grid.book import Book
from stressgrid.grid.cover import posted_margin
from stressgrid.grid.graph import BlockTasks, StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import Losses, add_losses
from stressgrid.grid.margins import Margins, Terms
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.market import Market
from stressgrid.results.columns import figures, rands, text
from stressgrid.results.output import Output, Parts
from stressgrid.results.record import DamagedError, damage, digest
from stressgrid_engine.arrays import Cents
from stressgrid_engine.calls import margin_calls
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import to_cents

COMPONENTS = ("jspan", "lpao", "large_exposure")
# A checkpoint starts with the digest of the rest.
_DIGEST_LENGTH = len(digest(b""))


class Posting(NamedTuple):
    """How far the margin that is called has been posted, over all accounts."""

    unposted_cents: int
    accounts_short: int
    accounts_blank_collateral: int


@dataclass(frozen=True)
class GridResult:
    """`member_margins` is (members, COMPONENTS); `payers` counts the accounts that pay each component."""

    margins: list[Delayed]
    losses: Losses
    losses_without_add_on: Losses
    posting: Posting
    member_margins: Cents
    payers: Cents
    account_parts: list[pa.Table | None]
    market_tables: dict[str, pa.Table]
    resumed_blocks: int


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


def _components(margins: Margins) -> Cents:
    """(COMPONENTS, accounts), with 0 for one that was not computed."""
    return np.array([margins[name] for name in COMPONENTS])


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
    table = parts.save(pa.table(account_columns(book, margins, names) | _given_columns(book, margins, given)), block)
    if checkpoint:
        saved = io.BytesIO()
        np.savez(
            saved,
            margins=_components(margins),
            member=losses.member,
            sums=losses.sums,
            sums_without_add_on=losses_without_add_on.sums,
        )
        checkpoint.write(digest(saved.getvalue()).encode() + saved.getvalue())
    return table


def _read_checkpoint(checkpoint: Location) -> io.BytesIO:
    data = checkpoint.read()
    arrays = data[_DIGEST_LENGTH:]
    if data[:_DIGEST_LENGTH] != digest(arrays).encode():
        raise damage(checkpoint, "this checkpoint is damaged")
    return io.BytesIO(arrays)


def _is_whole(checkpoint: Location) -> bool:
    try:
        _read_checkpoint(checkpoint)
    except (FileNotFoundError, DamagedError):
        return False
    return True


def _saved_margins(*, checkpoint: Location) -> Margins:
    saved = np.load(_read_checkpoint(checkpoint))["margins"]
    return Margins(dict(zip(COMPONENTS, saved, strict=True)))


def _saved_losses(*, checkpoint: Location, sums: str) -> Losses:
    saved = np.load(_read_checkpoint(checkpoint))
    return Losses(saved["member"], saved[sums])


def _saved_block(checkpoint: Location) -> BlockTasks:
    return BlockTasks(
        margins=task(_saved_margins, checkpoint=checkpoint),
        losses=task(_saved_losses, checkpoint=checkpoint, sums="sums"),
        losses_without_add_on=task(_saved_losses, checkpoint=checkpoint, sums="sums_without_add_on"),
    )


def _posting(book: Book, margins: Margins) -> Cents:
    """The block's part of each field of `Posting`."""
    unposted = margins.initial - posted_margin(book, margins.initial)
    blank = np.isnan(book.numbers("collateral"))
    return np.array([unposted.sum(), np.count_nonzero(unposted), np.count_nonzero(blank)], dtype=np.int64)


def _member_totals(book: Book, margins: Margins, members: pa.Array) -> Cents:
    """Per member, each component and then the number of accounts that pay it."""
    amounts, member = _components(margins), places_in(book.members[0], members)[book.members[1]]
    return np.stack([sum_by(part, member, len(members)) for part in np.concatenate([amounts, amounts > 0])], axis=1)


def add_up(*parts: Cents) -> Cents:
    return np.asarray(np.sum(parts, axis=0))


def _market_tables(market: Market, terms: Terms) -> dict[str, pa.Table]:
    contracts = market.contracts
    ids = market.contract_ids
    marks = {"value": contracts.value, "volatility_pct": contracts.volatility_pct, "delta": contracts.delta}
    # Binary noise in a price × size is not part of the value.
    marks["value"] = np.where(contracts.sign == 0, np.round(marks["value"], 8), marks["value"])
    return {
        "contracts": pa.table({"contract_id": ids, **{name: figures(v) for name, v in marks.items()}}).sort_by(
            "contract_id"
        ),
        **component_tables(market, terms),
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
        if checkpoint and checkpoint.name in done and _is_whole(checkpoint) and parts.checked_digest(block):
            tasks = _saved_block(checkpoint)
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
        fold(add_up, [task(_posting, book, called) for book, called in margined]),
        fold(add_up, [task(_member_totals, book, called, members) for book, called in margined]),
        task(_market_tables, loaded.market, loaded.terms),
        *saves,
    ]
    found, margins = loaded.runner.run("Margins and stress", wanted, margins)
    losses, losses_without_add_on, posting, member_totals, market_tables, *account_parts = found
    return GridResult(
        margins=margins,
        losses=losses,
        losses_without_add_on=losses_without_add_on,
        posting=Posting(*posting.tolist()),
        member_margins=member_totals[:, : len(COMPONENTS)],
        payers=member_totals[:, len(COMPONENTS) :].sum(axis=0),
        account_parts=account_parts,
        market_tables=market_tables,
        resumed_blocks=resumed,
    )
