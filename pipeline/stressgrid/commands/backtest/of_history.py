"""Today's book against every overlapping window of a price history."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from dask.delayed import Delayed

from stressgrid.base.arrow import among
from stressgrid.base.errors import some
from stressgrid.base.settings import LargeExposure
from stressgrid.commands.backtest.outcomes import outcomes_of_moves
from stressgrid.commands.backtest.scoreboard import Scoreboard, procyclicality_row, procyclicality_table
from stressgrid.commands.backtest.scoring import Tallies, array_extremes, fixed_margins, in_turn, score, score_contracts
from stressgrid.commands.calibrate.margin_rates import MarginRates, trigger_steps, var_fraction
from stressgrid.commands.common import identity, provenance, require
from stressgrid.commands.windows import non_overlapping, overlapping_windows
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.grid.margins import Terms, base_margins, margin_terms, with_large_exposure
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.plan import scenarios_per_block
from stressgrid.grid.runner import fold, item, task
from stressgrid.market.day import Day, DayFiles
from stressgrid.market.history import History, HistoryLike, Underlyings, read_history
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.market import Market
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.market.scenario_set import MAX_SCENARIOS, ScenarioSet
from stressgrid.reading.dates import Dates
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.calibration import theoretical_imr, triggered
from stressgrid_engine.stress import Worst

if TYPE_CHECKING:
    from distributed import Client

# A block of rolling days holds a set of risk arrays for each.
_ROLLING_DAYS_PER_BLOCK = 32
METHODS = {
    "volatility": ("volatility", "none"),
    "var": ("var", "none"),
    "var_buffer": ("var", "buffer"),
    "var_stressed": ("var", "stressed"),
    "var_floor": ("var", "floor"),
}


@dataclass(frozen=True)
class _Rolling:
    """By day: each future's IMR, and each underlying's one-day VaR as a fraction."""

    imr: Floats
    var: Floats


def _daily_terms(market: Market, *, days: _Rolling) -> list[Terms]:
    contracts, terms = market.contracts, []
    future = np.searchsorted(contracts.futures, contracts.future)
    for imr, var in zip(days.imr.T, days.var.T, strict=True):
        liquidity = market.liquidity and market.liquidity._replace(var=np.nan_to_num(var))
        terms.append(margin_terms(replace(market.remarked(contracts.with_imr(imr[future])), liquidity=liquidity)))
    return terms


def _daily_margins(book: Book, terms: list[Terms], *worst: Worst, options: LargeExposure) -> Cents:
    """Prices stay today's, so the worst stressed VM does too; JSPAN, the LPAO and the add-on follow the day."""
    book = book.with_our_jspan()
    return np.concatenate(
        [fixed_margins(with_large_exposure(base_margins(book, day), *worst, options=options)) for day in terms], axis=2
    )


def _moves(rates: MarginRates, names: list[str], dates: Dates) -> tuple[Floats, Flags]:
    move = np.full((len(rates.underlyings.names), len(dates)), np.nan)
    absolute = np.zeros(move.shape, dtype=bool)
    for row, name in enumerate(rates.underlyings.names):
        if name in names:
            move[row], absolute[row], _ = rates.on(name, dates)
    return move, absolute


def _rolling(day: Day, rates: MarginRates, held: list[str], start: Dates) -> tuple[_Rolling, Flags]:
    """The parameters on the days that have enough history behind them, and which days those are."""
    market, rows = day.market, among(day.market.underlyings, held)
    wanted = [rates, rates.one_day_var] if market.liquidity else [rates]
    found = [_moves(each, held, start) for each in wanted]
    for each, (move, _) in zip(wanted, found, strict=True):
        for row in np.flatnonzero(rows & np.isnan(move[:, -1])):
            day.findings.add("history", each.too_short(market.underlyings[row], start[-1]))
    day.findings.raise_problems()
    ready = np.all([~np.isnan(move[rows]).any(axis=0) for move, _ in found], axis=0)
    imr = theoretical_imr(market.contracts, found[0][0][:, ready], found[0][1][:, ready])
    current, steps = np.full(len(imr), np.nan), trigger_steps(market, rates.options)
    for column in imr.T:
        current = column[:] = triggered(current, column, steps, rates.options.lower_trigger_steps)
    return _Rolling(imr, var_fraction(market, found[-1][0][:, ready], found[-1][1][:, ready])), ready


def _methods_side_by_side(
    day: Day, rates: MarginRates, held: list[str], dates: Dates
) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    """Each method's procyclicality by underlying, and its mean margin by day in percent of value."""
    rows, means = [], {}
    for label, (method, procyclicality) in METHODS.items():
        share = 100 * var_fraction(
            day.market, *_moves(rates.by(method=method, procyclicality=procyclicality), held, dates)
        )
        share = share[among(day.market.underlyings, held)]
        rows += [
            {"underlying": name, "method": label, **procyclicality_row(row[~np.isnan(row)])}
            for name, row in zip(held, share, strict=True)
        ]
        means[label] = share.mean(axis=0)
    return rows, pd.DataFrame({"date": dates, **{f"{label}_pct": mean for label, mean in means.items()}})


def _usable_windows(day: Day, history: History, held: list[str], horizon: int) -> tuple[Dates, Dates, int]:
    """The windows in which every held underlying has a move, its own or its proxy's; and how many others."""
    underlyings = Underlyings.of(day.market)
    unknown = [name or "(blank)" for name in held if not history.sources_for(name, underlyings)]
    require(
        not unknown,
        "history",
        f"these held underlyings have none: {some(unknown, 20)}; name a series ({some(history.priced)}) in "
        "history.columns or history.proxies",
    )
    start, end, moves = overlapping_windows(history, replace(underlyings, names=held), horizon, day.findings)
    whole = moves.known.all(axis=0)
    require(
        bool(whole.any()),
        "history",
        "there is no window in which every held underlying has prices; give daily prices, or set history.proxies",
    )
    require(whole.sum() <= MAX_SCENARIOS, "history", f"there are more windows than the limit of {MAX_SCENARIOS:,}")
    for flags, words in (
        (~moves.known & ~moves.over_hole, "have no history in some windows, which are left out"),
        (moves.proxied & whole, "take a proxy in some windows"),
    ):
        if flags.any():
            names = [name for name, row in zip(held, flags, strict=True) if row.any()]
            day.findings.warn(f"{some(names)} {words} ({flags.any(axis=0).sum():,} of {len(start):,})")
    return start[whole], end[whole], int((~whole).sum())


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


def _score(
    loaded: LoadedDay, days: ScenarioSet, rolling: _Rolling | None, board: Scoreboard
) -> tuple[list[Delayed], Tallies]:
    day = loaded.day
    graph = StressGraph.for_large_exposure(loaded)
    size = scenarios_per_block(len(days), loaded.runner.threads, day.settings.grid)
    size = min(size, _ROLLING_DAYS_PER_BLOCK) if rolling else size
    today = [graph.worst(book) if rolling else [task(fixed_margins, graph.margins(book))] for book in loaded.books]
    held = loaded.held.any if rolling else loaded.held.margined
    scores, contracts = [], []
    for first, block in zip(range(0, len(days), size), days.blocks(size), strict=True):
        pnl = task(outcomes_of_moves, loaded.market, windows=block)
        terms, margins = loaded.terms, [parts[0] for parts in today if parts]
        if rolling:
            when = slice(first, first + size)
            terms = task(_daily_terms, loaded.market, days=_Rolling(rolling.imr[:, when], rolling.var[:, when]))
            margins = [
                task(_daily_margins, book, terms, *worst, options=day.settings.large_exposure)
                for book, worst in zip(loaded.books, today, strict=True)
            ]
        contracts.append(task(score_contracts, loaded.market, task(array_extremes, terms), pnl, held=held))
        scores.append(
            [
                task(score, *pair, pnl, by_member="accounts" in day.sources)
                for pair in zip(loaded.books, margins, strict=True)
            ]
        )
    accounts = [fold(in_turn, [item(scored, 0) for scored in column]) for column in zip(*scores, strict=True)]
    totals = [item(scored, 1) for row in scores for scored in row]
    (by_contract, *found), accounts = loaded.runner.run("Backtesting", [fold(in_turn, contracts), *totals], accounts)
    for at, part in enumerate(found):
        board.add(part, at // len(loaded.books) * size)
    return accounts, by_contract


def against_history(
    files: DayFiles, prices: HistoryLike, horizon: int, margin: str, client: "Client | None", output: Output
) -> Result:
    def needs(day: Day, held: Held) -> None:
        check_needs(day, held)
        require_revaluation(day, held.any)
        if margin == "rolling":
            require_remargining(day, held, "a rolling backtest")

    with open_day(files, client, needs) as loaded:
        day, options = loaded.day, files.settings.calibration
        underlyings = Underlyings.of(day.market)
        held = [underlyings.names[row] for row in np.unique(day.market.contracts.underlying[loaded.held.any])]
        require(bool(held), "positions", "there are no positions to backtest")
        history = read_history(prices, files.settings, files.findings, wanted=held)
        history = in_rands(history, day, files.findings, wanted=held)
        start, end, left_out = _usable_windows(day, history, held, horizon)
        rolling = None
        if margin == "rolling":
            rates = MarginRates(history, underlyings, options)
            rolling, ready = _rolling(day, rates, held, start)
            start, end = start[ready], end[ready]
        sampled = non_overlapping(start, end)
        days = replace(
            ScenarioSet.of_shocks(history.moves(underlyings, start, end).shocks, day.market), counted=sampled
        )
        _warn_of_still_volatility(loaded, days.shocks.volatility_pts)
        output.begin()
        board = Scoreboard(start, end, sampled, options.confidence_pct)
        summary, tables, saved = board.finish(loaded.runner, *_score(loaded, days, rolling, board), output)
    if rolling:
        by_method, means = _methods_side_by_side(day, rates, held, start)
        tables |= {"procyclicality": procyclicality_table(tables["days"], by_method), "margin_rates": from_frame(means)}
    summary |= (
        {"horizon_days": horizon, "margin_mode": margin, "windows_left_out": left_out}
        | identity(loaded, "history", "calibration")
        | provenance(loaded)
    )
    summary["inputs"] = summary["inputs"] | history.digests
    return output.finish("backtest", summary, tables, {"accounts": saved})
