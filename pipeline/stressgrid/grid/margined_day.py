"""A day whose margins are known and held on the workers, so that any further scenario can be put to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stressgrid.grid.closeout import LiquidationCosts
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import MemberLosses
from stressgrid.grid.member_vm import netted_books, netted_vm_owed
from stressgrid.grid.runner import NamedTasks, constant
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import PairLosses


@dataclass(frozen=True)
class MarginedDay:
    """`margins` has each block's `Margins`, which no scenario that is asked of the day changes.

    `costs` and `group_costs` have a row for each case that was priced, of which the first is the day's own.
    `netted` has the members' netted books, on a day with a liquidity test and no porting.
    `revalued` has a set of scenarios whose revaluation is held too, and the tasks that stand for it.
    """

    loaded: LoadedDay
    margins: list[Delayed]
    costs: LiquidationCosts | None
    group_costs: Cents
    netted: Delayed | None
    revalued: tuple[ScenarioSet, list[Delayed]] | None = None

    @classmethod
    def of(cls, loaded: LoadedDay) -> "MarginedDay":
        """Margin the day as `run` does, but stress it only as far as the large exposure add-on needs."""
        graph = StressGraph.for_large_exposure(loaded)
        margins = [graph.margins(book) for book in loaded.books]
        return cls.computed("Margins", graph, margins, netted=netted_if_tested(loaded), also={})[0]

    @classmethod
    def computed(
        cls, stage: str, graph: StressGraph, margins: Sequence[Delayed], *, netted: Delayed | None, also: NamedTasks
    ) -> tuple["MarginedDay", Mapping[str, Any]]:
        """Compute what the day holds, and in the same pass fetch the results of `also`."""
        loaded = graph.loaded
        costs = graph.costs
        free = np.zeros((len(graph.default_terms.cases), len(loaded.members.groups)), dtype=np.int64)
        found = loaded.runner.run(
            stage,
            fetch={**also, "group_costs": costs.by_group if costs else constant(free)},
            keep={
                "margins": margins,
                "costs": costs.blocks if costs else [],
                "netted": [] if netted is None else [netted],
            },
        )
        day = cls(
            loaded=loaded,
            margins=found["margins"],
            costs=LiquidationCosts(found["costs"], constant(found["group_costs"])) if costs else None,
            group_costs=found["group_costs"],
            netted=next(iter(found["netted"]), None),
        )
        return day, found

    def graph(self, scenarios: ScenarioSet) -> StressGraph:
        """The day's own default test, in these scenarios."""
        kept_shocks = self.revalued[1] if self.revalued and self.revalued[0] is scenarios else []
        return StressGraph(self.loaded, scenarios, kept_costs=self.costs, kept_shocks=kept_shocks)

    def keeping(self, scenarios: ScenarioSet) -> "MarginedDay":
        """The day with these scenarios revalued once, for all further graphs of them."""
        kept = self.loaded.runner.run("Revaluing", fetch={}, keep={"shocks": self.graph(scenarios).shocks})
        return replace(self, revalued=(scenarios, kept["shocks"]))

    def on_blocks(
        self, graph: StressGraph, function: Callable[..., Any], *inputs: Delayed, **constants: Any
    ) -> list[Delayed]:
        """A task for each block, whose function takes the `Block` and then the results of `inputs`."""
        blocks = zip(self.loaded.books, self.margins, strict=True)
        return [graph.on_block(function, book, margins, *inputs, **constants) for book, margins in blocks]

    def losses(self, stage: str, *graphs: StressGraph) -> list[MemberLosses]:
        """Stress the whole book in each graph."""
        totals = self.loaded.runner.fetch(stage, [graph.total_losses(self.margins) for graph in graphs])
        return [graph.by_member(total) for graph, total in zip(graphs, totals, strict=True)]

    def vm_owed(self, stage: str, graph: StressGraph) -> PairLosses:
        """The variation margin that each member would leave unpaid, on a day with a liquidity test."""
        if self.netted is None:
            return self.losses(stage, graph)[0].owed
        owed: PairLosses = self.loaded.runner.fetch(stage, [netted_vm_owed(graph, self.netted)])[0]
        return owed


def netted_if_tested(loaded: LoadedDay) -> Delayed | None:
    """The task for the members' netted books, if the day has a liquidity test that nets accounts."""
    day = loaded.day
    return netted_books(loaded) if day.tests_liquidity and day.settings.stress.porting == "none" else None
