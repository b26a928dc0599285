"""Worker tasks for the variation margin that accounts owe, and are owed, market by market."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.verdicts import TestedDay
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.losses import Losses, add_losses
from stressgrid.grid.runner import constant, fold
from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.default_loss import position_vms
from stressgrid_engine.recovery import GAINS, OWED, market_flows, owed_for_jumps
from stressgrid_engine.stress import TILE


class Failure(NamedTuple):
    """The members, by their places, that default together in a scenario."""

    scenario: int
    members: tuple[int, ...]


class MarketFlows(NamedTuple):
    """One default's variation margin, with no offset between accounts or markets.

    `owed` is what the defaulters owe in each market, with every jump that they take. `gains` is (members, markets),
    and is what each would gain as a survivor, which takes no jump.
    """

    owed: Cents
    gains: Cents


def _block_flows(block: Block, shocked: Shocked, market: Ints) -> Losses:
    book = block.book
    names, member = book.members
    with book.naming_overflow():
        sums = market_flows(book.positions, shocked.contracts.tiles, member=member, members=len(names), market=market)
    return Losses(member=places_in(names, block.terms.members.names), sums=sums)


def _holds_paper(block: Block, groups: list[int]) -> Flags:
    others = ~np.isin(block.terms.issuers.of_contract, groups)
    return np.diff(block.book.positions.without(others).start) > 0


def _jump_flows(block: Block, shocked: Shocked, market: Ints, *, failures: Sequence[Failure]) -> Cents:
    """What the jumps add to what the defaulters owe, shaped (failures, markets). Scenarios are places in `shocked`."""
    added = np.zeros((len(failures), int(market.max(initial=0)) + 1), dtype=np.int64)
    terms = block.terms
    exposed = block.select(np.flatnonzero(_holds_paper(block, terms.issuers.groups.tolist())))
    member = exposed.book.member_among(terms.members.names)
    for members in dict.fromkeys(failure.members for failure in failures):
        rows = [row for row, failure in enumerate(failures) if failure.members == members]
        groups = np.unique(terms.members.group[list(members)]).tolist()
        holders = exposed.select(np.flatnonzero(np.isin(member, members) & _holds_paper(exposed, groups)))
        if len(holders.book):
            values = shocked.values(np.array([failures[row].scenario for row in rows]))
            jumps = holders.outcomes(values, together=dict.fromkeys(groups, groups)).jumps
            positions = holders.book.positions
            vms = position_vms(positions, terms.issuers, values, jumps)
            added[rows] = owed_for_jumps(positions, vms, market).sum(axis=0).T
    return added


def flows_of(tested: TestedDay, failures: Mapping[int, Failure]) -> Iterator[tuple[int, MarketFlows]]:
    """Each failure's flows, with its key. Scenarios are fetched a tile at a time, to bound the client's memory."""
    margined = tested.margined
    day = margined.loaded.day
    _, market_of_underlying = np.unique(np.array(day.market.markets, dtype=str), return_inverse=True)
    market = constant(market_of_underlying[day.market.contracts.underlying])
    scenarios = sorted({failure.scenario for failure in failures.values()})
    for first in range(0, len(scenarios), TILE):
        chosen = scenarios[first : first + TILE]
        here = {
            key: failure._replace(scenario=chosen.index(failure.scenario))
            for key, failure in failures.items()
            if failure.scenario in chosen
        }
        graph = margined.graph(tested.scenario_set.select(np.array(chosen)))
        shocked = graph.shocked_whole
        jumps = margined.on_blocks(graph, _jump_flows, shocked, market, failures=list(here.values()))
        flows = margined.on_blocks(graph, _block_flows, shocked, market)
        total, jumped = margined.loaded.runner.fetch("Gains haircut", [fold(add_losses, flows), fold(add_up, jumps)])
        sums = total.for_all(len(margined.loaded.members.names))
        for (key, failure), added in zip(here.items(), jumped, strict=True):
            owed = sums[list(failure.members), :, OWED, failure.scenario].sum(axis=0) + added
            yield key, MarketFlows(owed=owed, gains=sums[:, :, GAINS, failure.scenario])
