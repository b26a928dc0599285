"""A day whose margins are known and held on the workers, so that any further scenario can be put to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dask.delayed import Delayed

from stressgrid.grid.closeout import LiquidationCosts
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import MemberLosses
from stressgrid.market.scenario_set import ScenarioSet


@dataclass(frozen=True)
class MarginedDay:
    """`margins` has each block's `Margins`, which no scenario asked of it changes. `costs` begin with the day's own."""

    loaded: LoadedDay
    margins: list[Delayed]
    costs: LiquidationCosts | None

    @classmethod
    def of(cls, loaded: LoadedDay) -> "MarginedDay":
        """Margin the day as `run` does, but stress it only as far as the large exposure add-on needs."""
        graph = StressGraph.for_large_exposure(loaded)
        keep = {"margins": [graph.margins(book) for book in loaded.books]}
        found = loaded.runner.run("Margins", fetch={}, keep={**keep, **(graph.costs._asdict() if graph.costs else {})})
        costs = LiquidationCosts(blocks=found["blocks"], by_group=found["by_group"]) if graph.costs else None
        return cls(loaded=loaded, margins=found["margins"], costs=costs)

    def graph(self, scenarios: ScenarioSet) -> StressGraph:
        """The day's own default test, in these scenarios."""
        return StressGraph(self.loaded, scenarios, kept_costs=self.costs)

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
