"""Margin that is recalibrated at the start of each window, from the history known by then."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from stressgrid.base.settings import LargeExposure
from stressgrid.commands.backtest.outcomes import CurveMoves
from stressgrid.commands.backtest.rolling_parameters import RollingParameters
from stressgrid.commands.backtest.scoring import TestedMargins, fixed_margins
from stressgrid.commands.backtest.totals import TESTED_MARGINS
from stressgrid.grid.book import Book
from stressgrid.grid.components import COMPONENTS, lpao, portfolio_var
from stressgrid.grid.margins import Margins, Terms, margin_terms, with_large_exposure, with_our_models
from stressgrid.market.market import Market
from stressgrid.market.portfolio_var import var_rank
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.portfolio_var import VarPortfolios, VarTerms
from stressgrid_engine.stress import Worst

_LPAO = lpao.COMPONENT.name
_Terms = TypeVar("_Terms")
_Figure = TypeVar("_Figure")


@dataclass(frozen=True)
class WeeklyScenarios:
    """Each week's historical scenarios, curve by curve, and the week of each day."""

    weeks: list[list[CurveMoves]]
    week_of_day: Ints

    def on(self, days: slice) -> "WeeklyScenarios":
        weeks, week_of_day = np.unique(self.week_of_day[days], return_inverse=True)
        return WeeklyScenarios(weeks=[self.weeks[week] for week in weeks], week_of_day=week_of_day)


def _rebuilt(market: Market, today: VarTerms, curves: list[CurveMoves]) -> VarTerms:
    """Today's terms of portfolio VaR, with the held contracts' historical vectors made from other scenarios."""
    scenarios = curves[0].shifts_bp.shape[1]
    historical = np.zeros((len(market.contracts), scenarios), dtype=np.int64)
    for curve in curves:
        historical[curve.rows] = curve.cents(market.contracts)
    # Many weeks' terms are held at once. `VarPortfolios` has the what-if loss already, so its vectors are left out.
    fits_32_bits = max(historical.max(), -historical.min()) <= np.iinfo(np.int32).max
    return replace(
        today,
        historical=historical.astype(np.int32) if fits_32_bits else historical,
        what_if=np.zeros((len(historical), 0), dtype=np.int64),
        rank=var_rank(market.settings.portfolio_var.confidence_pct, scenarios),
    )


def _recalibrated(market: Market, parameters: RollingParameters, today: Terms) -> Iterator[Terms]:
    """A day keeps the terms of the day before as far as its parameters are the same, so that margins can be reused."""
    contracts = market.contracts
    # An option takes the IMR of its future.
    future_row = np.searchsorted(contracts.futures, contracts.future)
    terms = today
    for imr, var, new_imr, new_var in zip(
        parameters.imr.T, parameters.var.T, _changes(parameters.imr), _changes(parameters.var), strict=True
    ):
        if new_imr or new_var:
            recalibrated = market.remarked(contracts.with_imr(imr[future_row]))
            liquidity = None if market.liquidity is None else market.liquidity._replace(var=np.nan_to_num(var))
            # The LPAO depends on the one-day VaR, and not on the IMR.
            kept = {} if new_var else {_LPAO: terms[_LPAO]}
            terms = {**margin_terms(replace(recalibrated, liquidity=liquidity), today), **kept}
        yield terms


def _changes(by_day: Floats) -> Flags:
    """The days whose column differs from the one before, and the first."""
    same = np.isclose(by_day[:, 1:], by_day[:, :-1], rtol=0, atol=0, equal_nan=True)
    return np.append(True, ~same.all(axis=0))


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


def once_each(days: list[_Terms], work: Callable[[_Terms], _Figure]) -> list[_Figure]:
    """The result of `work` for each day's terms. It is done once for days that share them, as a week's may."""
    distinct = {id(day): day for day in days}
    done = {key: work(day) for key, day in distinct.items()}
    return [done[id(day)] for day in days]


def var_portfolios(book: Book, today: Terms) -> VarPortfolios | None:
    """The what-if loss and the close-out cost are today's in every window, and cost far more than a week's VaR."""
    if today[portfolio_var.NAME] is None:
        return None
    with book.naming_overflow():
        return VarPortfolios.of(book.positions, today[portfolio_var.NAME])


def rolling_margins(
    book: Book, terms: list[Terms], portfolios: VarPortfolios | None, *worst: Worst, options: LargeExposure
) -> TestedMargins:
    """Every part of margin follows the day's terms. Prices stay today's, so the worst stressed VM does too."""
    book = with_our_models(book)
    before_stress = {component.name: component.margin for component in COMPONENTS if component.margin}
    # By each component's name and the identity of its terms, which days may share.
    charges: dict[tuple[str, int], Cents] = {}

    def charge(name: str, own_terms: Any) -> Cents:
        if (name, id(own_terms)) not in charges:
            if name == portfolio_var.NAME and portfolios is not None:
                cents = portfolios.parts(own_terms.historical, own_terms.rank).margin
            else:
                cents = before_stress[name](book, own_terms).cents
            charges[name, id(own_terms)] = cents
        return charges[name, id(own_terms)]

    def on_day(day: Terms) -> TestedMargins:
        with book.naming_overflow():
            parts = {name: charge(name, day[name]) for name in before_stress if day[name] is not None}
        return fixed_margins(with_large_exposure(Margins(parts=parts), *worst, options=options))

    days = once_each(terms, on_day)
    return {name: np.concatenate([day[name] for day in days], axis=1) for name in TESTED_MARGINS}
