"""The histories of prices and of curves that move a day's book, and the windows and P&L that they give."""

from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.errors import some
from stressgrid.base.settings import Calibration, PortfolioVar
from stressgrid.commands.backtest.calendar_spreads import shocks_by_expiry
from stressgrid.commands.backtest.curves import HeldCurve, held_curves, windows_of_curves
from stressgrid.commands.backtest.outcomes import outcomes_of_moves
from stressgrid.commands.backtest.windows import Windows, windows_of_history
from stressgrid.commands.calibrate.vectors import CurvesLike, needs_for_vectors
from stressgrid.commands.common import require
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.needs import check_needs, require_remargining
from stressgrid.grid.runner import task
from stressgrid.market.day import Day
from stressgrid.market.day_history import history_for
from stressgrid.market.history import History, HistoryLike, Underlyings
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Flags, Floats


@dataclass(frozen=True)
class Histories:
    """Each held contract moves either `by_curve` or `by_price`. `underlyings` are those of the second kind."""

    prices: History | None
    curves: list[HeldCurve]
    by_price: Flags
    by_curve: Flags
    underlyings: list[str]

    @classmethod
    def read(
        cls, loaded: LoadedDay, prices: HistoryLike | None, curve_files: CurvesLike | None, *, is_rolling: bool
    ) -> "Histories":
        day = loaded.day
        require(bool(loaded.held.any.any()), "positions", "there are no positions to backtest")
        under_var = loaded.held.any & day.market.in_netting_set
        by_curve = np.zeros_like(under_var)
        curves = []
        if curve_files is not None:
            by_curve = under_var & day.market.contracts.yield_quoted
            curves = held_curves(curve_files, day, by_curve)
        elif is_rolling:
            require(not under_var.any(), "curves", "a rolling backtest needs these to rebuild portfolio VaR's vectors")

        by_price = loaded.held.any & ~by_curve
        held = [day.market.underlyings[row] for row in np.unique(day.market.contracts.underlying[by_price])]
        history = _price_history(prices, day, held)
        if history is not None:
            _require_moved(day, history, by_price)
        return cls(prices=history, curves=curves, by_price=by_price, by_curve=by_curve, underlyings=held)

    @property
    def digests(self) -> dict[str, str]:
        digests: dict[str, str] = {}
        for curve in self.curves:
            digests |= curve.history.digests
        return digests if self.prices is None else digests | self.prices.digests

    def windows(self, day: Day, horizon: int) -> Windows:
        """The windows in which every held contract has a move."""
        windows = None if self.prices is None else windows_of_history(day, self.prices, self.underlyings, horizon)
        if self.curves:
            windows = windows_of_curves(day, self.curves, horizon, among=windows)
        assert windows is not None
        return windows

    def moves(self, day: Day, windows: Windows) -> ScenarioSet | None:
        """The prices' move in each window, if there are prices. Options whose volatility stays still are warned of."""
        moves = None
        if self.prices is not None:
            moves = ScenarioSet.of_shocks(shocks_by_expiry(day, self.prices, self.underlyings, windows), day.market)
            _warn_of_still_volatility(day, self.by_price, moves.shocks.volatility_pts)
        if (self.by_curve & (day.market.contracts.sign != 0)).any():
            day.findings.warn("options on a curve are backtested with no volatility moves, so breaches may be too few")
        return moves

    def outcomes(self, loaded: LoadedDay, windows: Windows, moves: ScenarioSet | None, span: slice) -> Delayed:
        """A task for each contract's P&L in a span of the windows."""
        return task(
            outcomes_of_moves,
            loaded.market,
            prices=None if moves is None else moves.select(np.arange(span.start, span.stop)),
            curves=[curve.moves(windows.start[span], windows.end[span]) for curve in self.curves],
            sampled=windows.sampled[span],
        )


def main_model(loaded: LoadedDay) -> Calibration | PortfolioVar:
    """The settings whose confidence level the book is held to: portfolio VaR's only if it margins the whole book."""
    day = loaded.day
    return day.settings.portfolio_var if day.market.in_netting_set[loaded.held.any].all() else day.settings.calibration


def needs_for_histories(day: Day, held: Held, *, is_rolling: bool) -> None:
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
