"""Today's book against every overlapping window of a price history."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.errors import some
from stressgrid.commands.backtest.outcomes import outcomes_of_moves
from stressgrid.commands.backtest.procyclicality import procyclicality_table, rates_by_method
from stressgrid.commands.backtest.rolling import RollingParameters, rolling_margins, rolling_parameters, rolling_terms
from stressgrid.commands.backtest.scoreboard import Scoreboard, Scorecard
from stressgrid.commands.backtest.scoring import (
    array_extremes,
    fixed_margins,
    score,
    score_contracts,
    tallies_of,
    totals_of,
)
from stressgrid.commands.backtest.tallies import in_turn
from stressgrid.commands.backtest.windows import Windows, windows_of_history
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.commands.common import identity, provenance, require
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.plan import scenarios_per_block
from stressgrid.grid.runner import fold, task
from stressgrid.market.day import Day, DayFiles
from stressgrid.market.history import HistoryLike, Underlyings, read_history
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import BacktestSummary
from stressgrid_engine.arrays import Flags, Floats

if TYPE_CHECKING:
    from distributed import Client

# With rolling margin each window has its own risk arrays, so a block has room for few windows.
_ROLLING_WINDOWS_PER_BLOCK = 32


class _Period(NamedTuple):
    """A block of windows, with tasks for its terms and for the margins of each block of accounts."""

    windows: slice
    terms: Delayed
    margins: list[Delayed]


def against_history(
    files: DayFiles, prices: HistoryLike, *, horizon: int, margin: str, client: "Client | None", output: Output
) -> Result:
    is_rolling = margin == "rolling"
    with open_day(files, client, partial(_needs, is_rolling=is_rolling)) as loaded:
        day = loaded.day
        underlyings = Underlyings.of(day.market)
        held = [underlyings.names[row] for row in np.unique(day.market.contracts.underlying[loaded.held.any])]
        require(bool(held), "positions", "there are no positions to backtest")
        history = read_history(prices, files.settings, files.findings, wanted=held)
        history = in_rands(history, day, files.findings, wanted=held)
        windows = windows_of_history(day, history, held, horizon)

        if is_rolling:
            rates = MarginRates(history, underlyings, files.settings.calibration)
            parameters, ready = rolling_parameters(day, rates, held, windows.start)
            windows = windows.select(ready)
            periods = _rolling_periods(loaded, windows, parameters)
            contracts = loaded.held.any
        else:
            periods = _fixed_periods(loaded, windows)
            # A contract held only by accounts whose margin is given may have no risk array.
            contracts = loaded.held.margined

        shocks = history.moves(underlyings, windows.start, windows.end).shocks
        moves = replace(ScenarioSet.of_shocks(shocks, day.market), counted=windows.sampled)
        _warn_of_still_volatility(loaded, moves.shocks.volatility_pts)
        output.begin()
        scorecard = _score(loaded, periods, windows=windows, moves=moves, contracts=contracts, output=output)

    tables = dict(scorecard.tables)
    if is_rolling:
        methods = rates_by_method(day.market, rates, held, windows.start)
        tables["procyclicality"] = procyclicality_table(tables["days"], methods)
        tables["margin_rates"] = methods.mean_by_date()
    summary: BacktestSummary = {
        **scorecard.figures,
        **identity(loaded, "history", "calibration"),
        **provenance(loaded),
        "horizon_days": horizon,
        "margin_mode": margin,
        "windows_left_out": windows.left_out,
        "inputs": loaded.digests | history.digests,
    }
    return output.finish("backtest", summary, tables, {"accounts": scorecard.account_parts})


def _needs(day: Day, held: Held, *, is_rolling: bool) -> None:
    check_needs(day, held)
    require_revaluation(day, held.any)
    if is_rolling:
        require_remargining(day, held, "a rolling backtest")


def _spans(loaded: LoadedDay, windows: Windows, *, at_most: int) -> list[slice]:
    size = min(scenarios_per_block(len(windows), loaded.runner.threads, loaded.day.settings.grid), at_most)
    return [slice(first, min(first + size, len(windows))) for first in range(0, len(windows), size)]


def _fixed_periods(loaded: LoadedDay, windows: Windows) -> list[_Period]:
    """Every period shares today's terms and margins."""
    graph = StressGraph.for_large_exposure(loaded)
    margins = [task(fixed_margins, graph.margins(book)) for book in loaded.books]
    spans = _spans(loaded, windows, at_most=len(windows))
    return [_Period(windows=span, terms=loaded.terms, margins=margins) for span in spans]


def _rolling_periods(loaded: LoadedDay, windows: Windows, parameters: RollingParameters) -> list[_Period]:
    graph = StressGraph.for_large_exposure(loaded)
    worst_vms = [graph.worst(book) for book in loaded.books]
    periods = []
    for span in _spans(loaded, windows, at_most=_ROLLING_WINDOWS_PER_BLOCK):
        terms = task(rolling_terms, loaded.market, parameters=parameters.on(span))
        margins = [
            task(rolling_margins, book, terms, *worst, options=loaded.day.settings.large_exposure)
            for book, worst in zip(loaded.books, worst_vms, strict=True)
        ]
        periods.append(_Period(windows=span, terms=terms, margins=margins))
    return periods


def _score(
    loaded: LoadedDay, periods: list[_Period], *, windows: Windows, moves: ScenarioSet, contracts: Flags, output: Output
) -> Scorecard:
    """Score each block of accounts in each period, then join the periods in order."""
    by_member = "accounts" in loaded.day.sources
    contract_tallies = []
    account_tallies: list[list[Delayed]] = [[] for _ in loaded.books]
    totals = []
    first_windows = []
    for period in periods:
        period_moves = moves.select(np.arange(period.windows.start, period.windows.stop))
        outcomes = task(outcomes_of_moves, loaded.market, windows=period_moves)
        extremes = task(array_extremes, period.terms)
        contract_tallies.append(task(score_contracts, loaded.market, extremes, outcomes, held=contracts))
        for block, book in enumerate(loaded.books):
            scored = task(score, book, period.margins[block], outcomes, by_member=by_member)
            account_tallies[block].append(task(tallies_of, scored))
            totals.append(task(totals_of, scored))
            first_windows.append(period.windows.start)

    found = loaded.runner.run(
        "Backtesting",
        fetch={"contracts": fold(in_turn, contract_tallies), "totals": totals},
        keep={"accounts": [fold(in_turn, tallies) for tallies in account_tallies]},
    )
    board = Scoreboard(windows, loaded.day.settings.calibration.confidence_pct)
    for first_window, block_totals in zip(first_windows, found["totals"], strict=True):
        board.add(block_totals, first_window=first_window)
    return board.finish(loaded.runner, accounts=found["accounts"], contracts=found["contracts"], output=output)


def _warn_of_still_volatility(loaded: LoadedDay, volatility_pts: Floats) -> None:
    """Name the held options' underlyings whose volatility moves span less than half of the windows."""
    market = loaded.day.market
    options = loaded.held.any & ~market.expired & (market.contracts.sign != 0)
    windows = volatility_pts.shape[1]
    still = []
    for row in np.unique(market.contracts.underlying[options]):
        moves = np.flatnonzero(volatility_pts[row])
        spanned = moves[-1] - moves[0] + 1 if len(moves) else 0
        if 2 * spanned < windows:
            still.append(f"{market.underlyings[row]} ({windows - len(moves):,} of {windows:,} windows)")
    if still:
        loaded.day.findings.warn(
            f"options are backtested with no volatility moves on {some(still)}, so breaches may be too few; "
            "name a series in history.volatility, or set history.volatility_pts_per_fall_pct"
        )
