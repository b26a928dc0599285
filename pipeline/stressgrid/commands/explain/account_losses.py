"""Every account's result in one scenario's default. It stays on the workers, which send sums and the rows asked for."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.grid.runner import fold
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import rands
from stressgrid_engine.arrays import Cents
from stressgrid_engine.default_loss import MemberSums, Together


def _member_sums(block: Block, shocked: Shocked, *, together: Together) -> Cents:
    return np.stack(block.member_sums(block.outcomes(shocked.values(), together)))


def _account_rows(block: Block, shocked: Shocked, *, together: Together, members: pa.Array, every: bool) -> pa.Table:
    block = block.select(np.flatnonzero(block.book.member_among(members) >= 0))
    book = block.book
    outcomes = block.outcomes(shocked.values(), together)
    cover = outcomes.unjumped
    amounts = {
        "stressed_vm": outcomes.vm,
        "cash_counted": cover.cash,
        "securities_cover": cover.total - cover.cash,
        "wrong_way_loss": outcomes.wrong_way_loss,
        "liquidation_cost": outcomes.liquidation_cost,
        "unused_cover": np.maximum(outcomes.result, 0),
        "uncovered_loss": outcomes.uncovered,
    }
    table = pa.table(
        {
            "account": book.text("account"),
            "clearing_member": book.text("clearing_member"),
            "type": book.text("type"),
            "initial_margin": rands(block.margins.initial),
            **{name: rands(cents[:, 0]) for name, cents in amounts.items()},
        }
    )
    return table if every else table.filter((outcomes.uncovered[:, 0] > 0) | book.house)


@dataclass(frozen=True)
class OneDefault:
    """`graph` and `test` have the one scenario. The defaulters lose beside each other, and any other group alone."""

    margined: MarginedDay
    graph: StressGraph
    test: FundTest

    @classmethod
    def of(cls, margined: MarginedDay, scenario: ScenarioSet) -> "OneDefault":
        graph = margined.graph(scenario)
        [losses] = margined.losses("Stressing", graph)
        return cls(margined=margined, graph=graph, test=FundTest.of(losses, margined.loaded.day.settings.fund))

    @property
    def together(self) -> Together:
        return self.test.default.together(0)

    def member_sums(self) -> MemberSums:
        blocks = self.margined.on_blocks(self.graph, _member_sums, self.graph.shocked_whole, together=self.together)
        return MemberSums(*self.margined.loaded.runner.fetch("Stressing", [fold(add_up, blocks)])[0])

    def accounts_of(self, members: pa.Array, *, every: bool) -> pa.Table:
        """These members' accounts, largest loss first: `every` one, or those with a loss and the house's."""
        tasks = self.margined.on_blocks(
            self.graph, _account_rows, self.graph.shocked_whole, together=self.together, members=members, every=every
        )
        accounts = pa.concat_tables(self.margined.loaded.runner.fetch("Listing accounts", tasks))
        return accounts.sort_by([("uncovered_loss", "descending"), ("account", "ascending")]).combine_chunks()
