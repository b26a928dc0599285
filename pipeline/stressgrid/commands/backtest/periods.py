"""A backtest's windows in blocks, and the tasks that find the rolling margin of each block."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.commands.backtest.curves import HeldCurve, rebuilt_on, with_enough_curves
from stressgrid.commands.backtest.histories import Histories
from stressgrid.commands.backtest.rolling import WeeklyScenarios, rolling_margins, rolling_terms, var_portfolios
from stressgrid.commands.backtest.rolling_parameters import RollingParameters, rolling_parameters
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.plan import scenarios_per_block
from stressgrid.grid.runner import task
from stressgrid.market.day import Day
from stressgrid.market.history import Underlyings

# With rolling margin each window has its own risk arrays, so a block has room for few windows.
_ROLLING_WINDOWS_PER_BLOCK = 32


class Period(NamedTuple):
    """A block of windows, with tasks for its terms and for the margins of each block of accounts."""

    windows: slice
    terms: Delayed
    margins: list[Delayed]


def spans_of(loaded: LoadedDay, windows: Windows, *, at_most: int) -> list[slice]:
    size = min(scenarios_per_block(len(windows), loaded.runner.threads, loaded.day.settings.grid), at_most)
    return [slice(first, min(first + size, len(windows))) for first in range(0, len(windows), size)]


@dataclass(frozen=True)
class RollingModel:
    """The margin model on the first day of each of `windows`, which are those with enough history behind them.

    `rates` and `parameters` are None if no price moves the book, and `scenarios` if no curve does.
    """

    windows: Windows
    rates: MarginRates | None
    parameters: RollingParameters | None
    scenarios: WeeklyScenarios | None

    @classmethod
    def of(cls, day: Day, histories: Histories, windows: Windows) -> "RollingModel":
        rates = None
        parameters = None
        if histories.curves:
            windows = with_enough_curves(day, histories.curves, windows)
        if histories.prices is not None:
            rates = MarginRates(histories.prices, Underlyings.of(day.market), day.settings.calibration)
            parameters, ready = rolling_parameters(day, rates, histories.underlyings, windows.start)
            windows = windows.select(ready)
        scenarios = _weekly_scenarios(day, histories.curves, windows) if histories.curves else None
        return cls(windows=windows, rates=rates, parameters=parameters, scenarios=scenarios)


def _weekly_scenarios(day: Day, curves: list[HeldCurve], windows: Windows) -> WeeklyScenarios:
    dates, week_of_day = np.unique(rebuilt_on(windows.start), return_inverse=True)
    weeks = [[curve.scenarios(day, date) for curve in curves] for date in dates]
    return WeeklyScenarios(weeks=weeks, week_of_day=week_of_day)


class RollingGraph:
    """Tasks for rolling margins. What no recalibration changes is found once, for all periods and all models."""

    def __init__(self, loaded: LoadedDay) -> None:
        self._loaded = loaded
        graph = StressGraph.for_large_exposure(loaded)
        self._worst_vms = [graph.worst(book) for book in loaded.books]
        self._portfolios = [task(var_portfolios, book, loaded.terms) for book in loaded.books]

    def periods(self, model: RollingModel, market: Delayed) -> list[Period]:
        """`market` is the loaded day's, or that with other settings or spread margins."""
        loaded = self._loaded
        periods = []
        for span in spans_of(loaded, model.windows, at_most=_ROLLING_WINDOWS_PER_BLOCK):
            terms = task(
                rolling_terms,
                market,
                loaded.terms,
                parameters=None if model.parameters is None else model.parameters.on(span),
                scenarios=None if model.scenarios is None else model.scenarios.on(span),
            )
            margins = [
                task(rolling_margins, book, terms, portfolios, *worst, options=loaded.day.settings.large_exposure)
                for book, portfolios, worst in zip(loaded.books, self._portfolios, self._worst_vms, strict=True)
            ]
            periods.append(Period(windows=span, terms=terms, margins=margins))
        return periods
