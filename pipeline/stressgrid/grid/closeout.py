"""The liquidation cost on the grid: groups' nets are added across blocks, and their cost is shared back to accounts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.errors import refusal
from stressgrid.grid import spread_costs
from stressgrid.grid.book import Book
from stressgrid.grid.components import lpao
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Terms
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import Day
from stressgrid.market.members import Members
from stressgrid_engine import closeout
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.closeout import Charges, Cutoffs, Shares, Sides, Stakes
from stressgrid_engine.fund import sum_by
from stressgrid_engine.liquidation import net_notionals


class LiquidationCosts(NamedTuple):
    """Tasks that give cents: for each block's accounts, and for the day's groups. No scenario changes them."""

    blocks: list[Delayed]
    by_group: Delayed


def _stakes(book: Book, terms: Terms, members: Members) -> Stakes:
    liquidation = terms[lpao.COMPONENT.name]
    with book.naming_overflow():
        nets = net_notionals(book.positions, liquidation)
    return Stakes.of(nets, group_of_account=book.group_among(members), underlyings=len(liquidation.liquidity.var))


def _block_sides(book: Book, terms: Terms, members: Members) -> Sides:
    return closeout.sides_of(_stakes(book, terms, members))


def _charges(sides: Sides, terms: Terms, members: Members, *, multiple: float, underlyings: Sequence[str]) -> Charges:
    try:
        return closeout.charges_of(sides, terms[lpao.COMPONENT.name], multiple=multiple)
    except closeout.LotTooLargeError as error:
        group = members.groups[error.group].as_py()
        cause = f"{group} holds too much {underlyings[error.underlying]} for a liquidation cost exact to the cent"
        raise refusal("positions", cause) from None


def _group_costs(charges: Charges, members: Members) -> Cents:
    return sum_by(charges.cost, charges.group, len(members.groups))


def _block_shares(book: Book, terms: Terms, members: Members, charges: Charges) -> Shares:
    # Netting a block again costs less than holding its stakes until every block has been added up.
    return closeout.shares_of(_stakes(book, terms, members), charges)


def _contenders(book: Book, shares: Shares, cutoffs: Cutoffs, *, block: int) -> pa.Table:
    """The shares in the band where their charge's odd cents run out."""
    rows = np.flatnonzero((shares.band == cutoffs.band[shares.charge]) & (cutoffs.cents[shares.charge] > 0))
    return pa.table(
        {
            "charge": shares.charge[rows],
            "remainder": shares.remainder[rows],
            "account": book.text("account").take(shares.account[rows]),
            "block": np.full(len(rows), block),
            "account_place": shares.account[rows],
        }
    )


class _LastCents(NamedTuple):
    """A row for each odd cent that goes to a contender."""

    block: Ints
    account: Ints


def _last_cents(cutoffs: Cutoffs, *contenders: pa.Table) -> _LastCents:
    """The larger remainder wins, and on a tie the first account by name, whatever its block."""
    order = [("charge", "ascending"), ("remainder", "descending"), ("account", "ascending")]
    ranked = pa.concat_tables(contenders).sort_by(order)
    charge = ranked["charge"].to_numpy()
    rank = np.arange(len(charge)) - np.searchsorted(charge, charge)
    wins = rank < cutoffs.cents[charge]
    return _LastCents(block=ranked["block"].to_numpy()[wins], account=ranked["account_place"].to_numpy()[wins])


def _account_costs(book: Book, shares: Shares, cutoffs: Cutoffs, last_cents: _LastCents, *, block: int) -> Cents:
    rounds_up = shares.band < cutoffs.band[shares.charge]
    costs = sum_by(shares.rounded_down + rounds_up, shares.account, len(book))
    return costs + np.bincount(last_cents.account[last_cents.block == block], minlength=len(book))


def charges_liquidation(day: Day) -> bool:
    """Whether the cost is asked for, and the day has liquidity data or close-out spreads for it."""
    has_data = day.market.liquidity is not None or day.market.portfolio_var is not None
    return day.settings.stress.liquidation_cost > 0 and has_data


def liquidation_costs(loaded: LoadedDay) -> LiquidationCosts | None:
    """The tasks for a day's liquidation cost, or None if the day charges none."""
    day = loaded.day
    if not charges_liquidation(day):
        return None
    if day.market.portfolio_var is None:
        return _costs_by_volume(loaded)
    by_spread = LiquidationCosts(*spread_costs.tasks(loaded))
    if day.market.liquidity is None:
        return by_spread
    by_volume = _costs_by_volume(loaded)
    return LiquidationCosts(
        blocks=[task(_add, *costs) for costs in zip(by_volume.blocks, by_spread.blocks, strict=True)],
        by_group=task(_add, by_volume.by_group, by_spread.by_group),
    )


def _add(first: Cents, second: Cents) -> Cents:
    return first + second


def _costs_by_volume(loaded: LoadedDay) -> LiquidationCosts:
    day = loaded.day
    books = loaded.books
    terms = loaded.terms
    members = constant(loaded.members)
    sides = fold(closeout.add_sides, [task(_block_sides, book, terms, members) for book in books])
    multiple = day.settings.stress.liquidation_cost
    charges = task(_charges, sides, terms, members, multiple=multiple, underlyings=day.market.underlyings)

    shares = [task(_block_shares, book, terms, members, charges) for book in books]
    tally = fold(closeout.add_tallies, [task(closeout.tally_of, block_shares) for block_shares in shares])
    cutoffs = task(closeout.cutoffs_of, tally, charges)
    contenders = [task(_contenders, book, shares[block], cutoffs, block=block) for block, book in enumerate(books)]
    last_cents = task(_last_cents, cutoffs, *contenders)
    blocks = [
        task(_account_costs, book, shares[block], cutoffs, last_cents, block=block) for block, book in enumerate(books)
    ]
    return LiquidationCosts(blocks=blocks, by_group=task(_group_costs, charges, members))
