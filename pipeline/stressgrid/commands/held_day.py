"""A loaded day, and the work on it that questions share. Each piece is done when it is first needed, and then kept."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.grid.margins import Revaluation, Terms, revalue
from stressgrid.grid.runner import fold, task
from stressgrid.results.output import Output
from stressgrid_engine.arrays import Ints


def _open_contracts(book: Book, *, contracts: int) -> Ints:
    positions = book.positions
    return np.bincount(positions.contract, weights=np.abs(positions.quantity), minlength=contracts).astype(np.int64)


@dataclass(frozen=True)
class HeldDay:
    """With an `output`, stressing the day also makes the table of its accounts."""

    loaded: LoadedDay
    output: Output | None = None

    def for_a_question(self) -> LoadedDay:
        """The day with findings of its own, so that one question's warnings and problems reach no other."""
        day = self.loaded.day
        return replace(self.loaded, day=replace(day, findings=deepcopy(day.findings)))

    @cached_property
    def stressed(self) -> StressedDay:
        return StressedDay.of(self.loaded, self.output)

    @cached_property
    def revalued(self) -> MarginedDay:
        """The margined day, with all of its own scenarios revalued."""
        return self.stressed.margined.keeping(self.stressed.tested.scenario_set)

    @cached_property
    def terms(self) -> Terms:
        terms: Terms = self.loaded.runner.fetch("Fetching margin terms", [self.loaded.terms])[0]
        return terms

    @cached_property
    def revaluation(self) -> Revaluation:
        """Each contract's P&L in the listed scenarios, for margining a few accounts in this process."""
        revaluing = task(revalue, self.loaded.market, scenarios=self.loaded.day.scenarios.set)
        revaluation: Revaluation = self.loaded.runner.fetch("Revaluing", [revaluing])[0]
        return revaluation

    @cached_property
    def open_contracts(self) -> Ints:
        """By contract: how many the accounts hold, long and short together."""
        contracts = len(self.loaded.day.market.contracts)
        blocks = [task(_open_contracts, book, contracts=contracts) for book in self.loaded.books]
        counts: Ints = self.loaded.runner.fetch("Counting positions", [fold(add_up, blocks)])[0]
        return counts
