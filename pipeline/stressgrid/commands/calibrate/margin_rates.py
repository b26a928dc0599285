"""Each underlying's margin move by date, for `calibrate` and for rolling backtests alike."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stressgrid.base.errors import refusal
from stressgrid.base.settings import Calibration
from stressgrid.market.history import History, Underlyings
from stressgrid.market.market import Market
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.calibration import (
    MarginRule,
    least_observations,
    margin_moves,
    releasing_buffer,
    releasing_buffer_path,
    theoretical_imr,
)

_EQUITY_CLASSES = ("", "equity", "equities", "index", "share", "shares")
# The days of history in the long-term volatility, unless the settings give them.
_EQUITY_DAYS = 750
_OTHER_DAYS = 2000
# Recalibrations are counted from a fixed Monday, so that their dates depend on neither the book nor the history.
_FIRST_MONDAY = np.datetime64("2024-01-01")


class MarginMoves(NamedTuple):
    """For each date: the move, or NaN if history is too short; whether it is absolute; and whether it is a proxy's."""

    move: Floats
    absolute: Flags
    proxied: Flags


@dataclass(frozen=True)
class MarginRates:
    history: History
    underlyings: Underlyings
    options: Calibration

    def __post_init__(self) -> None:
        options = self.options
        if options.lookback_days < (needed := least_observations(options.confidence_pct)):
            cause = f"{options.confidence_pct:g}% confidence needs at least {needed:,} days"
            raise refusal(
                "calibration.lookback_days", f"{cause}; raise this, or lower the confidence", options.lookback_days
            )

    def by(self, **changes: object) -> "MarginRates":
        return replace(self, options=self.options.model_copy(update=changes))

    @property
    def one_day_var(self) -> "MarginRates":
        return self.by(method="var", horizon_days=1, procyclicality="none")

    def rule(self, name: str) -> MarginRule:
        options = self.options
        equity = self.underlyings.asset_classes.get(name, "").lower() in _EQUITY_CLASSES
        long_term = options.long_term_days or (_EQUITY_DAYS if equity else _OTHER_DAYS)
        return MarginRule(
            method=options.method,
            risk_parameter=options.risk_parameter,
            long_term_days=long_term,
            confidence_pct=options.confidence_pct,
            horizon=options.horizon_days,
            lookback=options.lookback_days,
            procyclicality=options.procyclicality,
        )

    def _stressed(self, dates: Dates) -> tuple[int, int] | None:
        """The places of the stressed period's first and last prices, or None if the dates stop short of it."""
        if self.options.stressed_period is None:
            return None
        first, last = np.array(self.options.stressed_period, dtype="datetime64[D]")
        if dates[-1] < last:
            return None
        return int(np.searchsorted(dates, first)), int(np.searchsorted(dates, last, side="right")) - 1

    def recalibrated_on(self, dates: Dates) -> Dates:
        """For each date, the last scheduled recalibration on or before it."""
        every = self.options.every_days
        if every == 1:
            # A history may have prices at weekends too.
            return dates
        weekdays = np.busday_count(_FIRST_MONDAY, np.busday_offset(dates, 0, roll="backward"))
        return np.asarray(np.busday_offset(_FIRST_MONDAY, weekdays - weekdays % every))

    def on(self, name: str, dates: Dates, overnight: float | None = None) -> MarginMoves:
        """What a recalibration on each date would give, whether or not one is scheduled for it."""
        model = self._model_moves(name, dates, overnight)
        if self.options.procyclicality != "releasing_buffer" or np.isnan(model.move).all():
            return model
        previous = self._previous_margin(name, dates, model.absolute)
        return model._replace(move=releasing_buffer(model.move, previous))

    def _previous_margin(self, name: str, dates: Dates, absolute: Flags) -> Floats:
        """The buffered move at the last recalibration before each date; NaN if there is none, or it is in other units.

        Today's implied volatility was not known then, so it plays no part.
        """
        first_price = self.history.calendar(self.underlyings, [name])[0]
        # Starting before the first price gives every date a recalibration before it.
        days = np.arange(min(first_price, dates.min()) - 1, dates.max())
        schedule = np.unique(self.recalibrated_on(days))
        model = self._model_moves(name, schedule)
        margins = releasing_buffer_path(model.move, model.absolute)
        last = np.searchsorted(schedule, dates) - 1
        return np.where(model.absolute[last] == absolute, margins[last], np.nan)

    def _model_moves(self, name: str, dates: Dates, overnight: float | None = None) -> MarginMoves:
        """Each date takes the underlying's own history where that is long enough, and otherwise its proxy's."""
        history = self.history
        move = np.full(len(dates), np.nan)
        absolute = np.zeros(len(dates), dtype=bool)
        proxied = np.zeros(len(dates), dtype=bool)
        for source in history.sources_for(name, self.underlyings):
            series = history.series[source]
            named_absolute = name in history.options.absolute or source in history.options.absolute
            in_units = history.is_yield(name, self.underlyings) or named_absolute
            rule = replace(self.rule(name), stressed=self._stressed(series.dates))
            moves, are_absolute = margin_moves(series.values, rule, in_units, overnight, history.after_hole(source))
            latest_price = np.searchsorted(series.dates, dates, side="right") - 1
            fill = np.isnan(move) & (latest_price >= 0)
            move[fill] = moves[latest_price[fill]]
            absolute[fill] = are_absolute[latest_price[fill]]
            proxied[fill] = source != name
        return MarginMoves(move=move, absolute=absolute, proxied=proxied)

    def too_short(self, name: str, day: np.datetime64) -> str:
        """Why there is no move on `day`."""
        sources = self.history.sources_for(name, self.underlyings)
        have = max(int((self.history.series[source].dates <= day).sum()) for source in sources)
        rule = self.rule(name)
        method = self.options.method
        has_holes = any(self.history.after_hole(source).any() for source in sources)
        less = ", less the moves across its holes" if has_holes else ""
        if rule.prices_needed > rule.window + rule.lag:
            remedy = "choose another calibration.procyclicality, since the floor takes ten years"
        else:
            remedy = f"lower calibration.{'lookback_days' if method == 'var' else 'long_term_days'}"
        return (
            f"{name} needs {rule.prices_needed:,} days of prices up to {day} for the {method} method, and has "
            f"{have:,}{less}; give a longer history, or {remedy}"
        )


def trigger_steps(market: Market, options: Calibration) -> Floats:
    """Rands for each future. A mini's or a maxi's step is in proportion to its size."""
    contracts = market.contracts
    groups = market.groups
    by_underlying = np.array([options.trigger_steps.get(name, options.trigger_step) for name in market.underlyings])
    step = by_underlying[contracts.underlying]
    ratio = contracts.quotes.size / groups.least_of_base(groups.class_id, contracts.quotes.size)
    return np.asarray((step * np.where(np.isnan(ratio), 1, ratio))[contracts.futures])


def var_fraction(market: Market, move: Floats, absolute: Flags) -> Floats:
    """One-day moves, (underlyings, days), as shares of value. An absolute one is valued on the nearest future."""
    contracts = market.contracts
    result = move.copy()
    if absolute.any():
        rows = contracts.futures
        with np.errstate(all="ignore"):
            shares = theoretical_imr(contracts, move, absolute) / np.abs(contracts.future_value[rows, None])
        # The furthest expiry comes first, so that the nearest one with a value has the last word.
        for at in np.argsort(-contracts.days[rows], kind="stable"):
            underlying = contracts.underlying[rows[at]]
            result[underlying] = np.where(
                absolute[underlying] & np.isfinite(shares[at]), shares[at], result[underlying]
            )
    return result
