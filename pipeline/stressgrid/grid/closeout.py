"""The liquidation cost on the grid: groups' nets are added across blocks, and their cost is shared back to accounts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.errors import refusal
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import constant, fold, item, task
from stressgrid.market.lots import Lots, ways_apart
from stressgrid.market.market import Market
from stressgrid.market.members import Members
from stressgrid_engine import closeout, curve_shifts
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.closeout import Charges, CloseOutTerms, Closing, Cutoffs, Shares, Sides, Stakes
from stressgrid_engine.fund import sum_by
from stressgrid_engine.liquidation import Notionals, delta_notionals


class LiquidationCosts(NamedTuple):
    """Tasks that give cents, with a row for each way of closing out: for each block's accounts, and for the groups."""

    blocks: list[Delayed]
    by_group: Delayed


def can_close_out(market: Market) -> bool:
    """Whether the day has liquidity data or close-out spreads from which to work out a cost."""
    return market.liquidity is not None or market.portfolio_var is not None


def closing_of(market: Market) -> Closing:
    """How the day's own test closes out. A multiple of 0 charges nothing."""
    stress = market.settings.stress
    return Closing(stress.liquidation_cost if can_close_out(market) else 0, sides_apart=stress.porting == "winners")


def _close_out_terms(market: Market, *, apart: bool) -> CloseOutTerms:
    contracts = market.contracts
    inputs = market.portfolio_var
    lots = Lots.of(market, apart=apart)
    size = np.zeros(len(contracts)) if market.liquidity is None else delta_notionals(contracts)
    if inputs is not None:
        size = np.where(inputs.margined, curve_shifts.pv01(contracts, inputs.pv01), size)
    return CloseOutTerms(
        size=Notionals.of(lots.of_contract, size),
        by_spread=np.isin(np.arange(len(lots.names)), lots.of_contract[market.in_netting_set]),
        from_pv01=inputs.from_pv01 if inputs else {},
        spread_bp=inputs.spread_bp if inputs else {},
        limits=lots.limits,
        non_trading_days=market.settings.liquidation.non_trading_days,
    )


def _stakes(book: Book, terms: CloseOutTerms, members: Members) -> Stakes:
    with book.naming_overflow():
        return Stakes.of(book.positions, book.group_among(members), terms)


def _block_sides(book: Book, terms: CloseOutTerms, members: Members) -> Sides:
    return closeout.sides_of(_stakes(book, terms, members))


def _charges(
    sides: Sides, terms: CloseOutTerms, members: Members, *, closings: Sequence[Closing], underlyings: Sequence[str]
) -> Charges:
    try:
        return closeout.charges_of(sides, terms, closings)
    except closeout.LotTooLargeError as error:
        group = members.groups[error.group].as_py()
        cause = (
            f"{group} holds too much {underlyings[error.underlying]} for a liquidation cost exact to the cent; check "
            "its quantities and the contract sizes for a unit slip"
        )
        raise refusal("positions", cause) from None


def _by_closing(cents: Cents, closing: Ints, owner: Ints, shape: tuple[int, int]) -> Cents:
    """Add up the cents of each closing and owner. `shape` is how many there are of each."""
    return sum_by(cents, closing * shape[1] + owner, shape[0] * shape[1]).reshape(shape)


def _group_costs(charges: Charges, members: Members, *, closings: int) -> Cents:
    return _by_closing(charges.cost, charges.closing, charges.group, (closings, len(members.groups)))


def _block_shares(book: Book, terms: CloseOutTerms, members: Members, charges: Charges) -> Shares:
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
    charge: Ints


def _last_cents(cutoffs: Cutoffs, *contenders: pa.Table) -> _LastCents:
    """The larger remainder wins, and on a tie the first account by name, whatever its block."""
    order = [("charge", "ascending"), ("remainder", "descending"), ("account", "ascending")]
    ranked = pa.concat_tables(contenders).sort_by(order)
    charge = ranked["charge"].to_numpy()
    rank = np.arange(len(charge)) - np.searchsorted(charge, charge)
    wins = rank < cutoffs.cents[charge]
    return _LastCents(
        block=ranked["block"].to_numpy()[wins], account=ranked["account_place"].to_numpy()[wins], charge=charge[wins]
    )


def _account_costs(
    book: Book, shares: Shares, charges: Charges, cutoffs: Cutoffs, last_cents: _LastCents, *, block: int, closings: int
) -> Cents:
    rounds_up = shares.band < cutoffs.band[shares.charge]
    closing = charges.closing[shares.charge]
    costs = _by_closing(shares.rounded_down + rounds_up, closing, shares.account, (closings, len(book)))
    here = last_cents.block == block
    np.add.at(costs, (charges.closing[last_cents.charge[here]], last_cents.account[here]), 1)
    return costs


def _charges_of(loaded: LoadedDay, terms: Delayed, closings: Sequence[Closing]) -> Delayed:
    members = constant(loaded.members)
    sides = fold(closeout.add_sides, [task(_block_sides, book, terms, members) for book in loaded.books])
    return task(_charges, sides, terms, members, closings=closings, underlyings=Lots.of(loaded.day.market).names)


def _shared_out(loaded: LoadedDay, terms: Delayed, charges: Delayed, closings: int) -> LiquidationCosts:
    books = loaded.books
    members = constant(loaded.members)
    shares = [task(_block_shares, book, terms, members, charges) for book in books]
    tally = fold(closeout.add_tallies, [task(closeout.tally_of, block_shares) for block_shares in shares])
    cutoffs = task(closeout.cutoffs_of, tally, charges)
    contenders = [task(_contenders, book, shares[block], cutoffs, block=block) for block, book in enumerate(books)]
    last_cents = task(_last_cents, cutoffs, *contenders)
    blocks = [
        task(_account_costs, book, shares[block], charges, cutoffs, last_cents, block=block, closings=closings)
        for block, book in enumerate(books)
    ]
    return LiquidationCosts(blocks=blocks, by_group=task(_group_costs, charges, members, closings=closings))


def liquidation_costs(loaded: LoadedDay, closings: Sequence[Closing]) -> LiquidationCosts:
    """The tasks for the cost of each way of closing out, at today's prices and deltas. No scenario changes them."""
    distinct = list(dict.fromkeys(closings))
    ways = [task(_close_out_terms, loaded.market, apart=apart) for apart in ways_apart(loaded.day.market)]
    costs = _dearest(loaded, [[(terms, _charges_of(loaded, terms, distinct))] for terms in ways], len(distinct))
    rows = [distinct.index(closing) for closing in closings]
    return LiquidationCosts(
        blocks=[task(_take, block, rows=rows) for block in costs.blocks],
        by_group=task(_take, costs.by_group, rows=rows),
    )


def _take(cents: Cents, *, rows: list[int]) -> Cents:
    return cents[rows]


def _total(*parts: Cents) -> Cents:
    return np.asarray(np.sum(parts, axis=0))


def _if_dearest(charges: Charges, *by_way: Cents, way: int) -> Charges:
    """The charges of the groups for which this way costs the most. On a tie the first way stands."""
    return charges.only(np.argmax(by_way, axis=0)[charges.closing, charges.group] == way)


def _dearest(loaded: LoadedDay, ways: Sequence[Sequence[tuple[Delayed, Delayed]]], closings: int) -> LiquidationCosts:
    """Each way of netting futures in delivery is some pairs of terms and charges. A group bears the dearest."""
    parts = list(ways[0])
    if len(ways) > 1:
        members = constant(loaded.members)
        totals = [
            task(_total, *(task(_group_costs, charges, members, closings=closings) for _, charges in way))
            for way in ways
        ]
        parts = [
            (terms, task(_if_dearest, charges, *totals, way=number))
            for number, way in enumerate(ways)
            for terms, charges in way
        ]
    costs = [_shared_out(loaded, terms, charges, closings) for terms, charges in parts]
    if len(costs) == 1:
        return costs[0]
    return LiquidationCosts(
        blocks=[task(_total, *block) for block in zip(*(each.blocks for each in costs), strict=True)],
        by_group=task(_total, *(each.by_group for each in costs)),
    )


def greater_costs(loaded: LoadedDay, closing: Closing, moved: Market) -> LiquidationCosts:
    """The tasks for one way of closing out, with each cost the greater of today's and that in the `moved` market."""
    ways = []
    for apart in ways_apart(loaded.day.market):
        markets = [task(_close_out_terms, market, apart=apart) for market in (loaded.market, constant(moved))]
        charges = [_charges_of(loaded, terms, [closing]) for terms in markets]
        greater = task(closeout.greater_charges, *charges, sides_apart=closing.sides_apart)
        ways.append([(terms, item(greater, place)) for place, terms in enumerate(markets)])
    return _dearest(loaded, ways, 1)
