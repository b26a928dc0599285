"""Margin that is recalibrated at the start of each window, from the history known by then."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from stressgrid.base.settings import LargeExposure
from stressgrid.commands.backtest.outcomes import CurveMoves
from stressgrid.commands.backtest.rolling_parameters import RollingParameters
from stressgrid.commands.backtest.scoring import TestedMargins, fixed_margins
from stressgrid.commands.backtest.totals import TESTED_MARGINS
from stressgrid.grid.book import Book
from stressgrid.grid.components import portfolio_var
from stressgrid.grid.margins import Terms, base_margins, margin_terms, with_large_exposure, with_our_models
from stressgrid.market.market import Market
from stressgrid.market.portfolio_var import var_rank
from stressgrid_engine.arrays import Ints
from stressgrid_engine.portfolio_var import VarTerms
from stressgrid_engine.stress import Worst

_Figure = TypeVar("_Figure")


@dataclass(frozen=True)
class WeeklyScenarios:
    """Each week's historical scenarios, curve by curve, and the week of each day."""

    weeks: list[list[CurveMoves]]
    week_of_day: Ints


def _rebuilt(market: Market, today: VarTerms, curves: list[CurveMoves]) -> VarTerms:
    """Today's terms of portfolio VaR, with the held contracts' historical vectors made from other scenarios."""
    scenarios = curves[0].shifts_bp.shape[1]
    historical = np.zeros((len(market.contracts), scenarios), dtype=np.int64)
    for curve in curves:
        historical[curve.rows] = curve.cents(market.contracts)
    return replace(today, historical=historical, rank=var_rank(market.settings.portfolio_var.confidence_pct, scenarios))


def _recalibrated(market: Market, parameters: RollingParameters, today: Terms) -> Iterator[Terms]:
    contracts = market.contracts
    # An option takes the IMR of its future.
    future_row = np.searchsorted(contracts.futures, contracts.future)
    for imr, var in zip(parameters.imr.T, parameters.var.T, strict=True):
        recalibrated = market.remarked(contracts.with_imr(imr[future_row]))
        liquidity = None if market.liquidity is None else market.liquidity._replace(var=np.nan_to_num(var))
        yield margin_terms(replace(recalibrated, liquidity=liquidity), today)


def rolling_terms(
    market: Market, today: Terms, *, parameters: RollingParameters | None, scenarios: WeeklyScenarios | None
) -> list[Terms]:
    """The terms of margin on each day, at today's prices. IMRs follow `parameters`, and vectors `scenarios`."""
    days = None if parameters is None else list(_recalibrated(market, parameters, today))
    if scenarios is None:
        assert days is not None
        return days
    weeks = [_rebuilt(market, today[portfolio_var.NAME], curves) for curves in scenarios.weeks]
    if days is None:
        by_week = [{**today, portfolio_var.NAME: week} for week in weeks]
        return [by_week[week] for week in scenarios.week_of_day]
    return [{**day, portfolio_var.NAME: weeks[week]} for day, week in zip(days, scenarios.week_of_day, strict=True)]


def each_day(terms: list[Terms], work: Callable[[Terms], _Figure]) -> list[_Figure]:
    """The result of `work` for each day. It is done once for days that share their terms, as a week's may."""
    distinct = {id(day): day for day in terms}
    done = {key: work(day) for key, day in distinct.items()}
    return [done[id(day)] for day in terms]


def rolling_margins(book: Book, terms: list[Terms], *worst: Worst, options: LargeExposure) -> TestedMargins:
    """Every part of margin follows the day's terms. Prices stay today's, so the worst stressed VM does too."""
    book = with_our_models(book)
    days = each_day(
        terms, lambda day: fixed_margins(with_large_exposure(base_margins(book, day), *worst, options=options))
    )
    return {name: np.concatenate([day[name] for day in days], axis=1) for name in TESTED_MARGINS}
