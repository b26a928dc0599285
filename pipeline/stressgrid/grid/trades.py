"""A margined day after trades, for which only the accounts that they change are stressed again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.grid.book import Book
from stressgrid.grid.closeout import LiquidationCosts, closing_of, liquidation_costs
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.lookup import places_of
from stressgrid.grid.losses import Losses, MemberLosses, add_losses, block_losses
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.grid.margins import Margins
from stressgrid.grid.member_vm import netted_with
from stressgrid.grid.runner import constant, task
from stressgrid.market.members import Members
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.money import to_cents
from stressgrid_engine.positions import net_positions


@dataclass(frozen=True)
class Deal:
    """The trades of some accounts of one block, and what then stands behind those accounts.

    `trades` is a book of the accounts, in the block's order, whose positions are the trades alone.
    `cash_paid` is the cents that each account adds to its collateral.
    """

    block: int
    trades: Book
    margins: Margins
    cash_paid: Cents

    @property
    def accounts(self) -> pa.Array:
        return self.trades.text("account")


def after_trades(book: Book, trades: Book) -> Book:
    """`book` must have every account of `trades`."""
    held = book.positions
    traded = trades.positions
    owner = places_in(trades.text("account"), book.text("account"))[traded.account]
    positions = net_positions(
        np.concatenate([held.account, owner]).astype(np.int32),
        np.concatenate([held.contract, traded.contract]),
        np.concatenate([held.quantity, traded.quantity]),
        len(book),
    )
    return replace(book, positions=positions)


def _with_cash(book: Book, *, deal: Deal) -> Book:
    paying = deal.cash_paid > 0
    places = places_of(book, deal.accounts)[paying]
    collateral = book.numbers("collateral").copy()
    collateral[places] = (to_cents(collateral[places]) + deal.cash_paid[paying]) / 100
    column = book.accounts.column_names.index("collateral")
    return replace(book, accounts=book.accounts.set_column(column, "collateral", pa.array(collateral)))


def _with_margins(book: Book, margins: Margins, *, deal: Deal) -> Margins:
    places = places_of(book, deal.accounts)
    arrays = {name: values.copy() for name, values in margins.arrays.items()}
    for name, values in arrays.items():
        values[places] = deal.margins.arrays.get(name, 0)
    return Margins.of_arrays(arrays)


def _of_groups(book: Book, members: Members, *, groups: Ints) -> Book:
    return book.select(np.flatnonzero(np.isin(book.group_among(members), groups)))


def _with_costs(book: Book, members: Members, costs: Cents, of_groups: Cents, *, groups: Ints) -> Cents:
    changed = costs[:1].copy()
    changed[:, np.isin(book.group_among(members), groups)] = of_groups
    return changed


def dealt(day: MarginedDay, deals: Sequence[Deal]) -> MarginedDay:
    """The day with the trades in its positions, and the traders' groups closed out afresh. No margin changes yet."""
    loaded = day.loaded
    books = list(loaded.books)
    for deal in deals:
        books[deal.block] = task(after_trades, books[deal.block], trades=deal.trades)
    netted = [] if day.netted is None else [netted_with(day.netted, loaded.members, [deal.trades for deal in deals])]
    groups = np.unique(np.concatenate([deal.trades.group_among(loaded.members) for deal in deals]))
    closing = closing_of(loaded.day.market)
    group_costs = day.group_costs[:1].copy()
    costs = []
    new_group_costs = constant(group_costs)
    if closing.multiple and day.costs:
        members = constant(loaded.members)
        traders = replace(loaded, books=[task(_of_groups, book, members, groups=groups) for book in books])
        afresh = liquidation_costs(traders, [closing])
        blocks = zip(books, day.costs.blocks, afresh.blocks, strict=True)
        costs = [task(_with_costs, book, members, before, after, groups=groups) for book, before, after in blocks]
        new_group_costs = afresh.by_group
    keep = {"books": [books[deal.block] for deal in deals], "costs": costs, "netted": netted}
    found = loaded.runner.run("Trades", fetch={"group_costs": new_group_costs}, keep=keep)
    for deal, book in zip(deals, found["books"], strict=True):
        books[deal.block] = book
    group_costs[:, groups] = found["group_costs"][:, groups]
    return replace(
        day,
        loaded=replace(loaded, books=books),
        costs=LiquidationCosts(found["costs"], constant(group_costs)) if costs else None,
        group_costs=group_costs,
        netted=next(iter(found["netted"]), None),
    )


def covered(day: MarginedDay, deals: Sequence[Deal]) -> MarginedDay:
    """The day with the traders' margins and cash as the deals give them."""
    books = list(day.loaded.books)
    margins = list(day.margins)
    for deal in deals:
        margins[deal.block] = task(_with_margins, books[deal.block], margins[deal.block], deal=deal)
        books[deal.block] = task(_with_cash, books[deal.block], deal=deal)
    return replace(day, loaded=replace(day.loaded, books=books), margins=margins)


def _changed(book: Book, costs_before: Cents | None, costs_after: Cents | None, *, traders: pa.Array) -> Ints:
    """The accounts that traded, and those whose share of a liquidation cost moved because of it."""
    places = places_of(book, traders)
    if costs_before is None or costs_after is None:
        return places
    return np.union1d(places, np.flatnonzero(costs_before[0] != costs_after[0]))


def _losses_of(block: Block, accounts: Ints, *shocks: Shocked) -> Losses | None:
    if not len(accounts):
        return None
    some = block.select(accounts)
    return block_losses(some.book, block.terms.members.names, *(some.stress(shocked)[1] for shocked in shocks))


def _costs(graph: StressGraph) -> list[Delayed]:
    return graph.costs.blocks if graph.costs else [constant(None)] * len(graph.loaded.books)


def losses_after(
    losses: MemberLosses, graph: StressGraph, before: MarginedDay, afters: Sequence[MarginedDay], traders: pa.Array
) -> list[MemberLosses]:
    """The members' losses on each day of `afters`, given their `losses` in the graph of the day `before` the trades.

    Losses add up over accounts, so the changed accounts' old losses are taken out and their new ones put in.
    """
    graphs = [graph, *(after.graph(graph.scenarios) for after in afters)]
    blocks = zip(before.loaded.books, _costs(graph), _costs(graphs[1]), strict=True)
    changed = [task(_changed, *block, traders=traders) for block in blocks]
    wanted = {
        str(number): [
            each.on_block(_losses_of, book, margins, accounts, *graph.shocks)
            for book, margins, accounts in zip(day.loaded.books, day.margins, changed, strict=True)
        ]
        for number, (day, each) in enumerate(zip([before, *afters], graphs, strict=True))
    }
    old, *news = (add_losses(*filter(None, parts)) for parts in before.loaded.runner.run("Trades", wanted).values())
    # The day's own pass may have priced further cases, whose lines follow its own.
    whole = replace(losses.losses, sums=losses.losses.sums[:, :, : old.sums.shape[2]])
    others = add_losses(whole, replace(old, sums=-old.sums))
    return [graph.by_member(add_losses(others, new)) for new in news]
