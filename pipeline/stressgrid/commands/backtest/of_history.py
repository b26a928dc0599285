"""Today's book against every overlapping window of a history of prices, of curves, or of both."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.errors import some
from stressgrid.commands.backtest.breach_list import BreachList, merged
from stressgrid.commands.backtest.calendar_spreads import Legs, count_spreads, shocks_by_expiry, spread_figures
from stressgrid.commands.backtest.curves import (
    HeldCurve,
    held_curves,
    rebuilt_on,
    windows_of_curves,
    with_enough_curves,
)
from stressgrid.commands.backtest.haircuts import backtest_haircuts
from stressgrid.commands.backtest.outcomes import outcomes_of_moves
from stressgrid.commands.backtest.procyclicality import procyclicality_table, rates_by_method
from stressgrid.commands.backtest.rolling import WeeklyScenarios, rolling_margins, rolling_terms
from stressgrid.commands.backtest.rolling_parameters import RollingParameters, rolling_parameters
from stressgrid.commands.backtest.scoreboard import Scoreboard
from stressgrid.commands.backtest.scoring import fixed_margins, list_of, score, score_contracts, tallies_of, totals_of
from stressgrid.commands.backtest.single_contracts import covered_moves
from stressgrid.commands.backtest.tallies import Tallies, in_turn
from stressgrid.commands.backtest.windows import Windows, windows_of_history
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.commands.calibrate.vectors import CurvesLike, needs_for_vectors
from stressgrid.commands.common import identity, provenance, require
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.plan import scenarios_per_block
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import Day, DayFiles
from stressgrid.market.day_history import history_for
from stressgrid.market.history import History, HistoryLike, Underlyings
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.reading.dates import Dates
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import BacktestSpreads, BacktestSummary
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.revaluation import Shocks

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
    files: DayFiles,
    prices: HistoryLike | None,
    curve_files: CurvesLike | None,
    *,
    horizon: int,
    margin: str,
    client: "Client | None",
    output: Output,
) -> Result:
    is_rolling = margin == "rolling"
    with open_day(files, client, partial(_needs, is_rolling=is_rolling)) as loaded:
        day = loaded.day
        require(bool(loaded.held.any.any()), "positions", "there are no positions to backtest")
        under_var = loaded.held.any & day.market.in_netting_set
        by_curve = np.zeros_like(under_var)
        curves = []
        digests = dict(loaded.digests)
        if curve_files is not None:
            by_curve = under_var & day.market.contracts.yield_quoted
            curves = held_curves(curve_files, day, by_curve)
            for curve in curves:
                digests |= curve.history.digests
        elif is_rolling:
            require(not under_var.any(), "curves", "a rolling backtest needs these to rebuild portfolio VaR's vectors")

        underlyings = Underlyings.of(day.market)
        by_price = loaded.held.any & ~by_curve
        held = [underlyings.names[row] for row in np.unique(day.market.contracts.underlying[by_price])]
        history = _price_history(prices, day, held)
        windows = None
        if history is not None:
            _require_moved(day, history, by_price)
            windows = windows_of_history(day, history, held, horizon)
        if curves:
            windows = windows_of_curves(day, curves, horizon, among=windows)
        assert windows is not None

        rates = None
        if is_rolling:
            parameters = None
            if curves:
                windows = with_enough_curves(day, curves, windows)
            if history is not None:
                rates = MarginRates(history, underlyings, files.settings.calibration)
                parameters, ready = rolling_parameters(day, rates, held, windows.start)
                windows = windows.select(ready)
            periods = _rolling_periods(loaded, windows, parameters, curves)
            contracts = loaded.held.any
        else:
            periods = _fixed_periods(loaded, windows)
            # A contract held only by accounts whose margin is given may have no risk array.
            contracts = loaded.held.margined | under_var

        moves = None
        if history is not None:
            digests |= history.digests
            moves = ScenarioSet.of_shocks(shocks_by_expiry(day, history, held, windows), day.market)
            _warn_of_still_volatility(day, by_price, moves.shocks.volatility_pts)
        if (by_curve & (day.market.contracts.sign != 0)).any():
            day.findings.warn("options on a curve are backtested with no volatility moves, so breaches may be too few")
        # A book that is wholly under portfolio VaR is held to that model's confidence level.
        model = day.settings.portfolio_var if np.array_equal(under_var, loaded.held.any) else day.settings.calibration
        board = Scoreboard(windows, model.confidence_pct)
        if under_var.any() or loaded.held.any_required:
            board.include_other_models()
        haircuts = backtest_haircuts(day, prices, history, held, horizon)
        output.begin()
        tallies, by_contract, listed = _score(
            loaded, periods, board, windows=windows, moves=moves, curves=curves, contracts=contracts
        )
        spreads = None if moves is None else _spreads(loaded, tallies, moves.shocks, by_price)
        scorecard = board.finish(loaded.runner, accounts=tallies, contracts=by_contract, listed=listed, output=output)

    tables = {**scorecard.tables, **haircuts.tables}
    if rates is not None:
        methods = rates_by_method(day.market, rates, held, windows.start)
        tables["procyclicality"] = procyclicality_table(tables["days"], methods)
        tables["margin_rates"] = methods.mean_by_date()
    elif is_rolling:
        tables["procyclicality"] = procyclicality_table(tables["days"])
    summary: BacktestSummary = {
        **scorecard.figures,
        **identity(loaded, "history", "calibration"),
        **provenance(loaded),
        "horizon_days": horizon,
        "margin_mode": margin,
        "windows_left_out": windows.left_out,
        "inputs": digests | haircuts.digests,
    }
    if haircuts.figures:
        summary["haircuts"] = haircuts.figures
    if spreads:
        summary["calendar_spreads"] = spreads
    return output.finish("backtest", summary, tables, {"accounts": scorecard.account_parts})


def _needs(day: Day, held: Held, *, is_rolling: bool) -> None:
    check_needs(day, held)
    require_revaluation(day, held.any)
    if is_rolling:
        # The vectors are rebuilt, so portfolio VaR has needs of its own here.
        by_risk_array = ~day.market.in_netting_set
        others = replace(held, any=held.any & by_risk_array, margined=held.margined & by_risk_array)
        require_remargining(day, others, "a rolling backtest")
        needs_for_vectors(day, held)


def _price_history(prices: HistoryLike | None, day: Day, held: list[str]) -> History | None:
    """The prices of the `held` underlyings, which are those that no curve moves."""
    if prices is None:
        require(not held, "history", f"no curve moves these held underlyings, so they need one: {some(held)}")
        return None
    if not held:
        day.findings.warn("every held contract moves with a curve, so the price history is not used for margin")
        return None
    return history_for(day, prices, held)


def _require_moved(day: Day, history: History, held: Flags) -> None:
    """A contract that its history cannot move would never breach, and so would pass for fully covered."""
    market = day.market
    underlyings = Underlyings.of(market)
    rows = np.unique(market.contracts.underlying[held & ~market.contracts.yield_quoted])
    unmoved = [market.underlyings[row] for row in rows if history.is_yield(market.underlyings[row], underlyings)]
    require(
        not unmoved,
        "history",
        f"the history of {some(unmoved, 20)} is a yield, which cannot move what is held on it and quoted as a price; "
        "quote that as a yield, or give it an underlying of its own",
    )


def _spans(loaded: LoadedDay, windows: Windows, *, at_most: int) -> list[slice]:
    size = min(scenarios_per_block(len(windows), loaded.runner.threads, loaded.day.settings.grid), at_most)
    return [slice(first, min(first + size, len(windows))) for first in range(0, len(windows), size)]


def _fixed_periods(loaded: LoadedDay, windows: Windows) -> list[_Period]:
    """Every period shares today's terms and margins."""
    graph = StressGraph.for_large_exposure(loaded)
    margins = [task(fixed_margins, graph.margins(book)) for book in loaded.books]
    spans = _spans(loaded, windows, at_most=len(windows))
    return [_Period(windows=span, terms=loaded.terms, margins=margins) for span in spans]


def _weekly_scenarios(day: Day, curves: list[HeldCurve], built_on: Dates) -> WeeklyScenarios:
    dates, week_of_day = np.unique(built_on, return_inverse=True)
    weeks = [[curve.scenarios(day, date) for curve in curves] for date in dates]
    return WeeklyScenarios(weeks=weeks, week_of_day=week_of_day)


def _rolling_periods(
    loaded: LoadedDay, windows: Windows, parameters: RollingParameters | None, curves: list[HeldCurve]
) -> list[_Period]:
    built_on = rebuilt_on(windows.start)
    graph = StressGraph.for_large_exposure(loaded)
    worst_vms = [graph.worst(book) for book in loaded.books]
    periods = []
    for span in _spans(loaded, windows, at_most=_ROLLING_WINDOWS_PER_BLOCK):
        terms = task(
            rolling_terms,
            loaded.market,
            loaded.terms,
            parameters=None if parameters is None else parameters.on(span),
            scenarios=_weekly_scenarios(loaded.day, curves, built_on[span]) if curves else None,
        )
        margins = [
            task(rolling_margins, book, terms, *worst, options=loaded.day.settings.large_exposure)
            for book, worst in zip(loaded.books, worst_vms, strict=True)
        ]
        periods.append(_Period(windows=span, terms=terms, margins=margins))
    return periods


def _score(
    loaded: LoadedDay,
    periods: list[_Period],
    board: Scoreboard,
    *,
    windows: Windows,
    moves: ScenarioSet | None,
    curves: list[HeldCurve],
    contracts: Flags,
) -> tuple[list[Delayed], Tallies, BreachList]:
    """Score each period and join them in order. This gives each block's tallies, the contracts', and the breaches."""
    by_member = "accounts" in loaded.day.sources
    contract_tallies = []
    account_tallies: list[list[Delayed]] = [[] for _ in loaded.books]
    totals = []
    lists = []
    first_windows = []
    for period in periods:
        span = period.windows
        outcomes = task(
            outcomes_of_moves,
            loaded.market,
            prices=None if moves is None else moves.select(np.arange(span.start, span.stop)),
            curves=[curve.moves(windows.start[span], windows.end[span]) for curve in curves],
            sampled=windows.sampled[span],
        )
        extremes = task(covered_moves, period.terms, held=contracts)
        contract_tallies.append(task(score_contracts, loaded.market, extremes, outcomes, held=contracts))
        for block, book in enumerate(loaded.books):
            scored = task(
                score,
                loaded.market,
                book,
                period.margins[block],
                outcomes,
                by_member=by_member,
                first_window=span.start,
            )
            account_tallies[block].append(task(tallies_of, scored))
            totals.append(task(totals_of, scored))
            lists.append(task(list_of, scored))
            first_windows.append(period.windows.start)

    found = loaded.runner.run(
        "Backtesting",
        fetch={"contracts": fold(in_turn, contract_tallies), "totals": totals, "listed": fold(merged, lists)},
        keep={"accounts": [fold(in_turn, tallies) for tallies in account_tallies]},
    )
    for first_window, block_totals in zip(first_windows, found["totals"], strict=True):
        board.add(block_totals, first_window=first_window)
    return found["accounts"], found["contracts"], found["listed"]


def _spreads(loaded: LoadedDay, tallies: list[Delayed], shocks: Shocks, moved: Flags) -> BacktestSpreads | None:
    """A history by underlying is not expected to test a spread, so only one by contract is warned of for failing to."""
    day = loaded.day
    legs = constant(Legs.of(day.market, shocks, moved))
    tasks = [task(count_spreads, book, block, legs) for book, block in zip(loaded.books, tallies, strict=True)]
    spreads = spread_figures(loaded.runner.fetch("Calendar spreads", tasks), day.market)
    if spreads and spreads["untested_accounts"] and len(shocks.futures):
        day.findings.warn(
            f"the history never moves the legs of some calendar spreads in {some(spreads['untested_underlyings'])} "
            f"apart, so their spread margin is not tested ({spreads['untested_accounts']:,} of "
            f"{spreads['accounts']:,} accounts with spreads); give prices for each expiry that is held"
        )
    return spreads


def _warn_of_still_volatility(day: Day, held: Flags, volatility_pts: Floats) -> None:
    """Name the held options' underlyings whose volatility moves span less than half of the windows."""
    market = day.market
    options = held & ~market.expired & (market.contracts.sign != 0)
    windows = volatility_pts.shape[1]
    still = []
    for row in np.unique(market.contracts.underlying[options]):
        moves = np.flatnonzero(volatility_pts[row])
        spanned = moves[-1] - moves[0] + 1 if len(moves) else 0
        if 2 * spanned < windows:
            still.append(f"{market.underlyings[row]} ({windows - len(moves):,} of {windows:,} windows)")
    if still:
        day.findings.warn(
            f"options are backtested with no volatility moves on {some(still)}, so breaches may be too few; "
            "name a series in history.volatility, or set history.volatility_pts_per_fall_pct"
        )
