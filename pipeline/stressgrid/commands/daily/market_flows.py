"""Worker tasks for the variation margin that each member's accounts owe, and are owed, market by market."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.default import CoverTerms, Shocked, account_outcomes
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.losses import Losses, add_losses
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import constant, fold, task
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import sum_by
from stressgrid_engine.recovery import GAINS, OWED, market_flows
from stressgrid_engine.stress import TILE


class MarketFlows(NamedTuple):
    """One scenario's variation margin. Each is (members, markets), with no offset between accounts or markets.

    `owed` is on default, so it has the jump in a group's own paper. `gains` is on survival, so it has none.
    """

    owed: Cents
    gains: Cents


def _jump_flows(book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, market: Ints) -> Cents:
    """What the jump in its own group's paper adds to the sum that each member owes: (members, markets, scenarios)."""
    names, member = book.members
    markets = int(market.max(initial=0)) + 1
    added = np.zeros((len(names), markets, len(shocked.contracts.counted)), dtype=np.int64)
    group = book.group_among(terms.members)
    exposed = np.unique(book.positions.account[book.positions.rows_matching(terms.contract_issuer, group)])
    if not len(exposed):
        return added

    holders = book.select(exposed)
    their_margins = Margins(parts={name: cents[exposed] for name, cents in margins.parts.items()})
    positions = holders.positions
    account = positions.account
    own = positions.rows_matching(terms.contract_issuer, group[exposed])
    row_of_jump = np.searchsorted(np.flatnonzero(terms.contract_issuer >= 0), positions.contract[own])
    cell = account * markets + market[positions.contract]

    def owed(position_vm: Cents) -> Cents:
        vm = sum_by(position_vm, cell, len(exposed) * markets).reshape(len(exposed), markets)
        return sum_by(np.maximum(-vm, 0), member[exposed], len(names))

    for scenario in range(added.shape[-1]):
        tile, column = divmod(scenario, TILE)
        jumped = account_outcomes(holders, their_margins, shocked, terms, scenario=scenario).jumped
        pnl = shocked.contracts.tiles[tile].pnl[positions.contract, column].astype(np.int64)
        jump = np.zeros_like(pnl)
        jump[own] = shocked.stakes[tile].jump[row_of_jump, column] * jumped[account[own]]
        added[:, :, scenario] = owed(positions.quantity * (pnl + jump)) - owed(positions.quantity * pnl)
    return added


def _block_flows(book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, market: Ints) -> Losses:
    names, member = book.members
    with book.naming_overflow():
        sums = market_flows(book.positions, shocked.contracts.tiles, member=member, members=len(names), market=market)
    if terms.has_jumps:
        sums[:, :, OWED] += _jump_flows(book, margins, shocked, terms, market)
    return Losses(member=places_in(names, terms.members.names), sums=sums)


def flows_by_scenario(stressed: StressedDay, scenarios: Ints) -> Iterator[tuple[int, MarketFlows]]:
    """The flows in each of `scenarios`. A tile of them is fetched at a time, which bounds the client's memory."""
    loaded = stressed.loaded
    day = loaded.day
    _, market_of_underlying = np.unique(np.array(day.market.markets, dtype=str), return_inverse=True)
    market = constant(market_of_underlying[day.market.contracts.underlying])
    for first in range(0, len(scenarios), TILE):
        chosen = scenarios[first : first + TILE]
        graph = StressGraph(loaded, day.scenarios.set.select(chosen))
        tasks = []
        for shocked in graph.shocks:
            blocks = [
                task(_block_flows, book, margins, shocked, graph.terms, market)
                for book, margins in zip(loaded.books, stressed.grid.margins, strict=True)
            ]
            tasks.append(fold(add_losses, blocks))
        totals: list[Losses] = loaded.runner.fetch("Gains haircut", tasks)
        found = np.concatenate([total.sums for total in totals], axis=-1)
        sums = np.zeros((len(loaded.members.names), *found.shape[1:]), dtype=np.int64)
        sums[totals[0].member] = found
        for column, scenario in enumerate(chosen):
            yield int(scenario), MarketFlows(owed=sums[:, :, OWED, column], gains=sums[:, :, GAINS, column])
