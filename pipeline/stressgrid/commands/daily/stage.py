"""What a stage of the daily run is: its input checks, what it may read, and what it adds to the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from stressgrid.commands.daily.account_blocks import GridResult, run_grid
from stressgrid.commands.daily.verdicts import CashTest, FundTest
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
    """A day on which every account has been margined and stressed. Its workers are still running."""

    grid: GridResult
    scenarios: list[str]
    scenario_set: ScenarioSet
    test: FundTest
    cash: CashTest | None

    @classmethod
    def of(cls, loaded: LoadedDay, output: Output | None = None) -> "StressedDay":
        """Margin and stress every account. With an `output`, the accounts' table is written there."""
        scenarios = loaded.day.scenarios
        grid = run_grid(StressGraph(loaded, scenarios.set), output)
        test = FundTest.of(grid.losses, loaded.day.settings.fund)
        cash = None if grid.netted_owed is None else CashTest.of(grid.margined, grid.netted_owed)
        return cls(grid=grid, scenarios=scenarios.names, scenario_set=scenarios.set, test=test, cash=cash)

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
