"""The graph over account blocks × scenario blocks, which the daily run and the studies all build."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.errors import refusal
from stressgrid.base.settings import LargeExposure
from stressgrid.grid import losses
from stressgrid.grid.book import Book
from stressgrid.grid.closeout import LiquidationCosts, closing_of, liquidation_costs
from stressgrid.grid.default import Block, Case, DefaultTerms, Rules, shock
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import Losses, MemberLosses
from stressgrid.grid.margins import Margins, base_margins, revalue, with_large_exposure, worst_vm
from stressgrid.grid.plan import MAX_MEMBER_LOSSES, scenarios_per_block
from stressgrid.grid.runner import constant, fold, item, task
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents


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


def _taking_a_block(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `Block` is put together inside each task. As a task's result it would be a second copy of its book."""

    @wraps(function)
    def call(
        book: Book, margins: Margins, terms: DefaultTerms, costs: Cents | None, *rest: Any, **constants: Any
    ) -> Any:
        return function(Block(book, margins, terms, costs), *rest, **constants)

    return call


class BlockTasks(NamedTuple):
    """A block's `Margins`, its `Losses`, and its `Losses` if no large exposure add-on were held."""

    margins: Delayed
    losses: Delayed
    losses_without_add_on: Delayed


@dataclass(frozen=True)
class StressGraph:
    """Tasks for one set of scenarios. Each block of them is revalued once, whatever uses it.

    With no `cases` it tests the day's own. `kept_costs` saves working out their liquidation costs again, where an
    earlier graph left them on the workers. `kept_base` does the same for each book's base margins, by the book's key,
    and `kept_shocks` for the revaluation of these scenarios.
    """

    loaded: LoadedDay
    scenarios: ScenarioSet
    rules: Rules = field(default_factory=Rules)
    cases: tuple[Case, ...] = ()
    kept_costs: LiquidationCosts | None = None
    kept_base: Mapping[object, Delayed] = field(default_factory=dict)
    kept_shocks: Sequence[Delayed] = ()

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
    def default_terms(self) -> DefaultTerms:
        day = self.loaded.day
        return DefaultTerms.of(day, self.loaded.members, self.rules, self.cases or (Case(closing_of(day.market)),))

    @cached_property
    def terms(self) -> Delayed:
        return constant(self.default_terms)

    @cached_property
    def shocks(self) -> list[Delayed]:
        """Each block of scenarios as `Shocked`: its revaluation, with the securities and the issuers' jumps."""
        return list(self.kept_shocks) or [
            task(shock, self.loaded.market, self.terms, contracts, scenarios=block)
            for contracts, block in zip(self.revaluations, self._scenario_blocks, strict=True)
        ]

    @cached_property
    def shocked_whole(self) -> Delayed:
        """All of the scenarios as one `Shocked`, for work on a few of them."""
        contracts = task(revalue, self.loaded.market, scenarios=self.scenarios)
        return task(shock, self.loaded.market, self.terms, contracts, scenarios=self.scenarios)

    @cached_property
    def costs(self) -> LiquidationCosts | None:
        """With a row for each case, or None if no case charges for closing out."""
        closings = [case.closing for case in self.default_terms.cases]
        if not any(closing.multiple for closing in closings):
            return None
        return self.kept_costs or liquidation_costs(self.loaded, closings)

    @cached_property
    def _costs_of_book(self) -> dict[object, Delayed]:
        blocks = self.costs.blocks if self.costs else [constant(None)] * len(self.loaded.books)
        return {book.key: costs for book, costs in zip(self.loaded.books, blocks, strict=True)}

    def on_block(
        self, function: Callable[..., Any], book: Delayed, margins: Delayed, *inputs: Delayed, **constants: Any
    ) -> Delayed:
        """A task whose function takes a `Block`, and then the results of `inputs`."""
        costs = self._costs_of_book[book.key]
        return task(_taking_a_block(function), book, margins, self.terms, costs, *inputs, **constants)

    @cached_property
    def _members(self) -> Delayed:
        require_room(len(self.loaded.members.names), self.scenarios.listed, "scenarios")
        return constant(self.loaded.members.names)

    def _base(self, book: Delayed) -> Delayed:
        return self.kept_base[book.key] if self.kept_base else task(base_margins, book, self.loaded.terms)

    def first_pass(self, book: Delayed, margins: Delayed) -> list[Delayed]:
        """A tile for each block of scenarios, with `margins` called."""
        return [self.on_block(losses.stress_tile, book, margins, shocked) for shocked in self.shocks]

    def second_pass(
        self, book: Delayed, base: Delayed, tiles: Sequence[Delayed], options: LargeExposure
    ) -> tuple[Delayed, Delayed]:
        """The block's `Margins` with the large exposure add-on, and its `Losses` corrected for that."""
        worst = [_worst_of(tile) for tile in tiles] if self.scenarios.counted.any() else []
        margins = task(with_large_exposure, base, *worst, options=options)
        sums = [
            self.on_block(losses.credit_large_exposure, book, margins, shocked, _sums_of(tile))
            for shocked, tile in zip(self.shocks, tiles, strict=True)
        ]
        return margins, task(losses.block_losses, book, self._members, *sums)

    def _block_losses(self, book: Delayed, tiles: Sequence[Delayed]) -> Delayed:
        return task(losses.block_losses, book, self._members, *(_sums_of(tile) for tile in tiles))

    def margins_and_losses(self, book: Delayed) -> BlockTasks:
        base = self._base(book)
        tiles = self.first_pass(book, base)
        margins, corrected = self.second_pass(book, base, tiles, self.loaded.day.settings.large_exposure)
        return BlockTasks(margins=margins, losses=corrected, losses_without_add_on=self._block_losses(book, tiles))

    def worst(self, book: Delayed) -> list[Delayed]:
        """A block's `Worst` in each block of scenarios. There are none if no scenario counts for large exposure."""
        if not self.scenarios.counted.any():
            return []
        return [task(worst_vm, book, block) for block in self.revaluations]

    def margins(self, book: Delayed) -> Delayed:
        """A block's `Margins` alone."""
        return task(
            with_large_exposure, self._base(book), *self.worst(book), options=self.loaded.day.settings.large_exposure
        )

    def total_losses(self, margins: Sequence[Delayed]) -> Delayed:
        """The whole book's `Losses` with each block's margin called as given."""
        blocks = [
            self._block_losses(book, self.first_pass(book, called))
            for book, called in zip(self.loaded.books, margins, strict=True)
        ]
        return fold(losses.add_losses, blocks)

    def by_member(self, total: Losses) -> MemberLosses:
        return MemberLosses(total, self.default_terms)
