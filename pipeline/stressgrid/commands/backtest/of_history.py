"""Today's book against every overlapping window of a history of prices, of curves, or of both."""

from functools import partial
from typing import TYPE_CHECKING

from dask.delayed import Delayed

from stressgrid.base.errors import some
from stressgrid.commands.backtest.breach_list import BreachList, merged
from stressgrid.commands.backtest.calendar_spreads import Legs, count_spreads, spread_figures
from stressgrid.commands.backtest.haircuts import backtest_haircuts
from stressgrid.commands.backtest.histories import Histories, main_model, needs_for_histories
from stressgrid.commands.backtest.periods import Period, RollingGraph, RollingModel, spans_of
from stressgrid.commands.backtest.procyclicality import procyclicality_table, rates_by_method
from stressgrid.commands.backtest.scoreboard import Scoreboard
from stressgrid.commands.backtest.scoring import fixed_margins, list_of, score, score_contracts, tallies_of, totals_of
from stressgrid.commands.backtest.single_contracts import covered_each_day, single_contracts
from stressgrid.commands.backtest.tallies import Tallies, in_turn
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.calibrate.vectors import CurvesLike
from stressgrid.commands.common import identity, provenance
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import DayFiles
from stressgrid.market.history import HistoryLike
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import BacktestSpreads, BacktestSummary
from stressgrid_engine.arrays import Flags
from stressgrid_engine.revaluation import Shocks

if TYPE_CHECKING:
    from distributed import Client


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
    with open_day(files, client, partial(needs_for_histories, is_rolling=is_rolling)) as loaded:
        day = loaded.day
        histories = Histories.read(loaded, prices, curve_files, is_rolling=is_rolling)
        windows = histories.windows(day, horizon)
        under_var = loaded.held.any & day.market.in_netting_set

        rates = None
        if is_rolling:
            model = RollingModel.of(day, histories, windows)
            windows = model.windows
            rates = model.rates
            periods = RollingGraph(loaded).periods(model, loaded.market)
            contracts = loaded.held.any
        else:
            periods = _fixed_periods(loaded, windows)
            # A contract held only by accounts whose margin is given may have no risk array.
            contracts = loaded.held.margined | under_var

        moves = histories.moves(day, windows)
        board = Scoreboard(windows, main_model(loaded).confidence_pct)
        if under_var.any() or loaded.held.any_required:
            board.include_other_models()
        haircuts = backtest_haircuts(day, prices, histories.prices, histories.underlyings, horizon)
        output.begin()
        tallies, by_contract, listed = _score(
            loaded, periods, board, windows=windows, moves=moves, histories=histories, contracts=contracts
        )
        spreads = None if moves is None else _spreads(loaded, tallies, moves.shocks, histories.by_price)
        scorecard = board.finish(loaded.runner, accounts=tallies, contracts=by_contract, listed=listed, output=output)

    tables = {**scorecard.tables, **haircuts.tables}
    if rates is not None:
        methods = rates_by_method(day.market, rates, histories.underlyings, windows.start)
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
        "inputs": loaded.digests | histories.digests | haircuts.digests,
    }
    if haircuts.figures:
        summary["haircuts"] = haircuts.figures
    if spreads:
        summary["calendar_spreads"] = spreads
    return output.finish("backtest", summary, tables, {"accounts": scorecard.account_parts})


def _fixed_periods(loaded: LoadedDay, windows: Windows) -> list[Period]:
    """Every period shares today's terms and margins."""
    graph = StressGraph.for_large_exposure(loaded)
    margins = [task(fixed_margins, graph.margins(book)) for book in loaded.books]
    spans = spans_of(loaded, windows, at_most=len(windows))
    return [Period(windows=span, terms=loaded.terms, margins=margins) for span in spans]


def _score(
    loaded: LoadedDay,
    periods: list[Period],
    board: Scoreboard,
    *,
    windows: Windows,
    moves: ScenarioSet | None,
    histories: Histories,
    contracts: Flags,
) -> tuple[list[Delayed], Tallies, BreachList]:
    """Score each period and join them in order. This gives each block's tallies, the contracts', and the breaches."""
    by_member = "accounts" in loaded.day.sources
    singles = task(single_contracts, loaded.terms, held=contracts)
    contract_tallies = []
    account_tallies: list[list[Delayed]] = [[] for _ in loaded.books]
    totals = []
    lists = []
    first_windows = []
    for period in periods:
        span = period.windows
        outcomes = histories.outcomes(loaded, windows, moves, span)
        extremes = task(covered_each_day, period.terms, singles)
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
