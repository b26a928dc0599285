"""Every account's result in one scenario. It stays on the workers, which send sums and the rows asked for."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.settings import Fund
from stressgrid.grid.book import Book
from stressgrid.grid.default import AccountOutcomes
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import constant, fold, task
from stressgrid.results.columns import rands
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import after_house_surplus, sum_by


class MemberSums(NamedTuple):
    """By member: its client and house accounts' uncovered losses, and the house surplus that may cover clients."""

    clients: Cents
    house: Cents
    house_surplus: Cents
    gross: Cents

    @property
    def uncovered(self) -> Cents:
        return after_house_surplus(self.clients, self.house, self.house_surplus)


def _member_sums(book: Book, outcomes: AccountOutcomes, members: pa.Array, *, options: Fund) -> MemberSums:
    member = book.member_among(members)
    covers_clients = book.house & options.house_covers_clients
    return MemberSums(
        clients=sum_by(outcomes.uncovered * ~book.house, member, len(members)),
        house=sum_by(outcomes.uncovered * book.house, member, len(members)),
        house_surplus=sum_by(np.maximum(outcomes.result, 0) * covers_clients, member, len(members)),
        gross=sum_by(outcomes.gross, member, len(members)),
    )


def _add_sums(*blocks: MemberSums) -> MemberSums:
    return MemberSums(*np.sum(blocks, axis=0))


def _account_rows(
    book: Book, margins: Margins, outcomes: AccountOutcomes, *, members: pa.Array, every: bool
) -> pa.Table:
    wanted = book.member_among(members) >= 0
    if not every:
        wanted &= (outcomes.uncovered > 0) | book.house
    table = pa.table(
        {
            "account": book.text("account"),
            "clearing_member": book.text("clearing_member"),
            "type": book.text("type"),
            "initial_margin": rands(margins.initial),
            "stressed_vm": rands(outcomes.vm),
            "cash_counted": rands(outcomes.cash),
            "securities_cover": rands(outcomes.securities_cover - outcomes.jump_cover),
            "wrong_way_loss": rands(-outcomes.jump_vm - outcomes.jump_cover),
            "liquidation_cost": rands(outcomes.liquidation_cost),
            "unused_cover": rands(np.maximum(outcomes.result, 0)),
            "uncovered_loss": rands(outcomes.uncovered),
        }
    )
    return table.filter(wanted)


@dataclass(frozen=True)
class StressedBlocks:
    """`graph` has the one scenario. `margins` and `outcomes` have an item for each block, kept on the workers."""

    graph: StressGraph
    margins: list[Delayed]
    outcomes: list[Delayed]
    member_sums: MemberSums

    @classmethod
    def of(cls, loaded: LoadedDay, scenario: int) -> "StressedBlocks":
        # The large exposure add-on is cover too, and it depends on the other scenarios.
        margin_graph = StressGraph.for_large_exposure(loaded)
        margins = [margin_graph.margins(book) for book in loaded.books]
        graph = StressGraph(loaded, loaded.day.scenarios.set.select(np.array([scenario])))
        outcomes = [
            graph.outcomes(book, called, scenario=0) for book, called in zip(loaded.books, margins, strict=True)
        ]
        members = constant(loaded.members.names)
        sums = [
            task(_member_sums, book, block, members, options=loaded.day.settings.fund)
            for book, block in zip(loaded.books, outcomes, strict=True)
        ]
        found = loaded.runner.run(
            "Stressing", fetch={"sums": fold(_add_sums, sums)}, keep={"margins": margins, "outcomes": outcomes}
        )
        return cls(graph=graph, margins=found["margins"], outcomes=found["outcomes"], member_sums=found["sums"])

    def accounts_of(self, members: pa.Array, *, every: bool) -> pa.Table:
        """These members' accounts, largest loss first: `every` one, or those with a loss and the house's."""
        loaded = self.graph.loaded
        tasks = [
            task(_account_rows, book, margins, outcomes, members=members, every=every)
            for book, margins, outcomes in zip(loaded.books, self.margins, self.outcomes, strict=True)
        ]
        accounts = pa.concat_tables(loaded.runner.fetch("Listing accounts", tasks))
        return accounts.sort_by([("uncovered_loss", "descending"), ("account", "ascending")]).combine_chunks()
