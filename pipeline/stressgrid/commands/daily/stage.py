"""What a stage of the daily run is: its input checks, what it may read, and what it adds to the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.commands.daily.account_blocks import GridResult, run_grid
from stressgrid.commands.daily.cases import cases_of
from stressgrid.commands.daily.verdicts import CashTest, FundTest, TestedDay
from stressgrid.grid.default import Case
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.market.day import Day
from stressgrid.market.members import Members
from stressgrid.market.needs import Held
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.output import Output
from stressgrid.results.summaries import RunFigures


@dataclass(frozen=True)
class StressedDay:
    """A day on which every account has been margined and stressed. Its workers are still running.

    `test` and `cash` have the `scenarios` that results show. `with_no_move` and `cash_with_no_move` always end with
    the default with no market move, which the others have only if it is the tightest.
    """

    grid: GridResult
    cases: dict[str, Case]
    with_no_move: FundTest
    cash_with_no_move: CashTest | None

    @classmethod
    def of(cls, loaded: LoadedDay, output: Output | None = None, *, base: Sequence[Delayed] = ()) -> "StressedDay":
        """Margin and stress every account. With an `output`, the accounts' table is written there.

        `base` has each block's base margins, if the workers hold them already.
        """
        cases = cases_of(loaded)
        kept_base = {book.key: margins for book, margins in zip(loaded.books, base, strict=False)}
        graph = StressGraph(loaded, loaded.day.scenarios.tested, cases=tuple(cases.values()), kept_base=kept_base)
        grid = run_grid(graph, output)
        cash = CashTest.of(grid.margined, grid.netted_owed or grid.losses.owed) if loaded.day.tests_liquidity else None
        return cls(
            grid=grid,
            cases=cases,
            with_no_move=FundTest.of(grid.losses, loaded.day.settings.fund),
            cash_with_no_move=cash,
        )

    @cached_property
    def tested(self) -> TestedDay:
        """The day in all of its scenarios, and with no market move."""
        listed = self.loaded.day.scenarios
        return TestedDay(
            margined=self.margined,
            scenarios=[*listed.names, listed.no_move_name] if listed.names else [],
            scenario_set=listed.tested,
            test=self.with_no_move,
            cash=self.cash_with_no_move,
        )

    @cached_property
    def shown(self) -> TestedDay:
        return self.tested.as_shown()

    @property
    def shows_no_move(self) -> bool:
        return self.shown.scenario_set.no_move

    @property
    def scenarios(self) -> list[str]:
        return self.shown.scenarios

    @property
    def scenario_set(self) -> ScenarioSet:
        return self.shown.scenario_set

    @property
    def test(self) -> FundTest:
        return self.shown.test

    @property
    def cash(self) -> CashTest | None:
        return self.shown.cash

    @property
    def margined(self) -> MarginedDay:
        return self.grid.margined

    @property
    def loaded(self) -> LoadedDay:
        return self.margined.loaded


@dataclass(frozen=True)
class Additions:
    """The tables and summary keys that a stage adds to the result, by name."""

    tables: Mapping[str, pa.Table] = field(default_factory=dict)
    summary: RunFigures = field(default_factory=lambda: RunFigures())


@dataclass(frozen=True)
class Stage:
    """One step after the margins and the stress test.

    `needs` checks the day against the contracts that are held, and `check_members` against the clearing members.
    Both add their problems to `day.findings` and raise nothing, so that every problem is reported in one pass.
    `not_computed` names the figures that a sound day cannot support, each with its reason.
    """

    compute: Callable[[StressedDay], Additions]
    needs: Callable[[Day, Held], None] | None = None
    check_members: Callable[[Day, Members], None] | None = None
    not_computed: Callable[[LoadedDay], dict[str, str]] | None = None
