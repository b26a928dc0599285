"""The graph over account blocks × scenario blocks, which the daily run and the studies all build."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.errors import refusal
from stressgrid.base.settings import LargeExposure
from stressgrid.grid import losses
from stressgrid.grid.closeout import LiquidationCosts, can_close_out, liquidation_costs
from stressgrid.grid.default import CoverTerms, DefaultTest, account_outcomes, shock
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import base_margins, revalue, with_large_exposure, worst_vm
from stressgrid.grid.plan import MAX_MEMBER_LOSSES, scenarios_per_block
from stressgrid.grid.runner import constant, fold, item, task
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents
from stressgrid_engine.closeout import Closing


def require_room(members: int, columns: int, what: str) -> None:
    if members * columns > MAX_MEMBER_LOSSES:
        raise refusal(
            "accounts",
            f"{members:,} clearing members × {columns:,} {what} is past the limit of {MAX_MEMBER_LOSSES:,}; "
            "without an accounts table, every account is a member",
        )


def _worst_of(tile: Delayed) -> Delayed:
    return item(tile, losses.Tile._fields.index("worst"))


def _sums_of(tile: Delayed) -> Delayed:
    return item(tile, losses.Tile._fields.index("sums"))


class BlockTasks(NamedTuple):
    """A block's `Margins`, its `Losses`, and its `Losses` if no large exposure add-on were held."""

    margins: Delayed
    losses: Delayed
    losses_without_add_on: Delayed


@dataclass(frozen=True)
class StressGraph:
    """Tasks for one set of scenarios. Each block of them is revalued once, whatever uses it.

    `kept_costs` saves working out the liquidation cost again, where an earlier graph left it on the workers.
    """

    loaded: LoadedDay
    scenarios: ScenarioSet
    test: DefaultTest = field(default_factory=DefaultTest)
    kept_costs: LiquidationCosts | None = None

    @classmethod
    def for_large_exposure(cls, loaded: LoadedDay) -> "StressGraph":
        """Only the scenarios that margins depend on."""
        scenarios = loaded.day.scenarios.set
        return cls(loaded, scenarios.select(np.flatnonzero(scenarios.counted)))

    @cached_property
    def _block_size(self) -> int:
        return scenarios_per_block(len(self.scenarios), self.loaded.runner.threads, self.loaded.day.settings.grid)

    @cached_property
    def _scenario_blocks(self) -> list[ScenarioSet]:
        return self.scenarios.blocks(self._block_size)

    @cached_property
    def revaluations(self) -> list[Delayed]:
        return [
            task(revalue, self.loaded.market, scenarios=block, first=number * self._block_size)
            for number, block in enumerate(self._scenario_blocks)
        ]

    @cached_property
    def terms(self) -> Delayed:
        """The test's `CoverTerms`."""
        return constant(CoverTerms.of(self.loaded.day.market, self.loaded.members, self.test))

    @cached_property
    def shocks(self) -> list[Delayed]:
        """Each block of scenarios as `Shocked`: its revaluation, with the securities and the issuers' jumps."""
        return [
            task(shock, self.loaded.market, self.terms, contracts, scenarios=block)
            for contracts, block in zip(self.revaluations, self._scenario_blocks, strict=True)
        ]

    @cached_property
    def costs(self) -> LiquidationCosts | None:
        multiple = self.loaded.day.settings.stress.liquidation_cost
        if not (self.test.liquidation_cost and multiple and can_close_out(self.loaded.day.market)):
            return None
        if self.kept_costs:
            return self.kept_costs
        costs = liquidation_costs(self.loaded, [Closing(multiple)])
        return LiquidationCosts([item(block, 0) for block in costs.blocks], item(costs.by_group, 0))

    @cached_property
    def _block_number(self) -> dict[object, int]:
        return {book.key: number for number, book in enumerate(self.loaded.books)}

    def _terms_for(self, book: Delayed) -> list[Delayed]:
        """The terms, and then the liquidation cost of the block's accounts if there is one."""
        if self.costs is None:
            return [self.terms]
        return [self.terms, self.costs.blocks[self._block_number[book.key]]]

    @cached_property
    def _members(self) -> Delayed:
        require_room(len(self.loaded.members.names), len(self.scenarios), "scenarios")
        return constant(self.loaded.members.names)

    def first_pass(self, book: Delayed, margins: Delayed) -> list[Delayed]:
        """A tile for each block of scenarios, with `margins` called."""
        return [task(losses.stress_tile, book, margins, block, *self._terms_for(book)) for block in self.shocks]

    def second_pass(
        self, book: Delayed, base: Delayed, tiles: Sequence[Delayed], options: LargeExposure
    ) -> tuple[Delayed, Delayed]:
        """The block's `Margins` with the large exposure add-on, and its `Losses` corrected for that."""
        worst = [_worst_of(tile) for tile in tiles] if self.scenarios.counted.any() else []
        margins = task(with_large_exposure, base, *worst, options=options)
        sums = [
            task(losses.credit_large_exposure, book, margins, _sums_of(tile), block, *self._terms_for(book))
            for block, tile in zip(self.shocks, tiles, strict=True)
        ]
        return margins, task(losses.block_losses, book, self._members, *sums)

    def _block_losses(self, book: Delayed, tiles: Sequence[Delayed]) -> Delayed:
        return task(losses.block_losses, book, self._members, *(_sums_of(tile) for tile in tiles))

    def margins_and_losses(self, book: Delayed) -> BlockTasks:
        base = task(base_margins, book, self.loaded.terms)
        tiles = self.first_pass(book, base)
        margins, corrected = self.second_pass(book, base, tiles, self.loaded.day.settings.large_exposure)
        return BlockTasks(margins=margins, losses=corrected, losses_without_add_on=self._block_losses(book, tiles))

    def outcomes(self, book: Delayed, margins: Delayed, scenario: int = 0) -> Delayed:
        """A block's `AccountOutcomes` in one of the graph's scenarios."""
        block, place = divmod(scenario, self._block_size)
        return task(account_outcomes, book, margins, self.shocks[block], *self._terms_for(book), scenario=place)

    def worst(self, book: Delayed) -> list[Delayed]:
        """A block's `Worst` in each block of scenarios. There are none if no scenario counts for large exposure."""
        if not self.scenarios.counted.any():
            return []
        return [task(worst_vm, book, block) for block in self.revaluations]

    def margins(self, book: Delayed) -> Delayed:
        """A block's `Margins` alone."""
        base = task(base_margins, book, self.loaded.terms)
        return task(with_large_exposure, base, *self.worst(book), options=self.loaded.day.settings.large_exposure)

    def total_losses(self, margins: Sequence[Delayed]) -> Delayed:
        """The whole book's `Losses` with each block's margin called as given."""
        blocks = [
            self._block_losses(book, self.first_pass(book, called))
            for book, called in zip(self.loaded.books, margins, strict=True)
        ]
        return fold(losses.add_losses, blocks)

    def losses_by_test(self, margins: Sequence[Delayed], tests: Sequence[DefaultTest]) -> Delayed:
        """The whole book's `Losses` in the first scenario, with a column for each test in place of the scenarios.

        Each test is a part of the graph's own, and has no liquidation cost.
        """
        blocks = []
        for book, called in zip(self.loaded.books, margins, strict=True):
            sums = task(losses.sums_by_test, book, called, self.shocks[0], self.terms, tests=tests)
            blocks.append(task(losses.block_losses, book, self._members, sums))
        return fold(losses.add_losses, blocks)

    def uncovered(self, stage: str, margins: Sequence[Delayed]) -> Cents:
        """Run `total_losses`: the uncovered loss shaped (members, scenarios)."""
        total: losses.Losses = self.loaded.runner.fetch(stage, [self.total_losses(margins)])[0]
        return total.by_member(len(self.loaded.members.names)).uncovered
