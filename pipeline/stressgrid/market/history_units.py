"""Whether a history's moves are in the day's units: splits, yields as fractions, and amounts in cents."""

from collections.abc import Collection

import numpy as np

from stressgrid.base.errors import Findings
from stressgrid.market.history import History, Underlyings
from stressgrid.market.history_splits import warn_of_splits
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Floats

_RECENT_PRICES = 20
# How many times apart a history and a mark must be, for no market move to explain it.
_PRICES_APART = 8
_YIELDS_APART = 20
# In percent. Below this, one true yield can be any multiple of another.
_NEAR_ZERO = 0.25
_TENTH_OF_A_BP = 0.00099


def _used(history: History, underlyings: Underlyings, wanted: Collection[str] | None) -> list[tuple[str, str]]:
    """Each wanted underlying with each series that moves it."""
    names = [name for name in underlyings.names if wanted is None or name in wanted]
    return [(name, source) for name in names for source in history.sources_for(name, underlyings)]


def warn_of_unlisted_splits(
    history: History, underlyings: Underlyings, findings: Findings, wanted: Collection[str] | None = None
) -> None:
    """`history` is as quoted, so that no exchange rate blurs a ratio."""
    prices = [source for name, source in _used(history, underlyings, wanted) if not history.is_yield(name, underlyings)]
    for source in dict.fromkeys(prices):
        warn_of_splits(source, history.series[source], history.after_hole(source), findings)


def _mark(market: Market, name: str, *, by_yield: bool) -> float | None:
    """The middle of the day's quotes for an underlying's futures and securities, without their signs."""
    row = market.underlyings.index(name)
    contracts = market.contracts
    securities = market.securities
    futures = (contracts.underlying == row) & (contracts.sign == 0) & (contracts.yield_quoted == by_yield)
    pledged = (securities.underlying == row) & (securities.yield_quoted == by_yield)
    quotes = np.concatenate([contracts.price[futures], securities.price[pledged]])
    quotes = quotes[~np.isnan(quotes)]
    return float(np.median(np.abs(quotes))) if len(quotes) else None


def _look_like_fractions(yields: Floats) -> bool:
    """A true yield near zero still moves by a tenth of a basis point or more, when it moves."""
    moves = np.abs(np.diff(yields))
    moves = moves[moves > 0]
    return len(moves) >= _RECENT_PRICES and np.abs(yields).max() < 0.5 and bool(np.median(moves) < _TENTH_OF_A_BP)


def _are_apart(recent: Floats, mark: float, *, by_yield: bool) -> bool:
    if by_yield:
        level = float(np.median(recent))
        return mark > max(_YIELDS_APART * level, _NEAR_ZERO) or level > _YIELDS_APART * max(mark, 1)
    return bool(mark > _PRICES_APART * recent.max() or 0 < _PRICES_APART * mark < recent.min())


def warn_of_units(
    history: History,
    underlyings: Underlyings,
    market: Market | None,
    findings: Findings,
    wanted: Collection[str] | None = None,
) -> None:
    """Only moves by an amount depend on the unit, so a series that moves in percent may be in any."""
    options = history.options
    for name, source in _used(history, underlyings, wanted):
        series = history.series[source]
        by_yield = history.is_yield(name, underlyings)
        if not (by_yield or name in options.absolute or source in options.absolute or (series.values <= 0).any()):
            continue
        mark = None if market is None else _mark(market, name, by_yield=by_yield)
        today = np.datetime64(market.settings.valuation_date) if market else series.dates[-1]
        known = series.values[: max(int(np.searchsorted(series.dates, today, side="right")), 1)]
        recent = np.abs(known[-_RECENT_PRICES:])
        if mark is not None and recent.any() and _are_apart(recent, mark, by_yield=by_yield):
            times = 10.0 ** np.rint(np.log10(max(mark, _NEAR_ZERO * by_yield) / recent.mean()))
            findings.warn(
                f"the history of {source} stands at {known[-1]:g}, but the day quotes {name} at {mark:g}, so its moves "
                f"may be {max(times, 1 / times):g} times too {'small' if times > 1 else 'large'}; if the units differ, "
                f"set history.scale.{source} = {times * options.scale.get(source, 1):g}"
            )
            continue
        # A scale of any size, or a day that quotes a like yield, settles what the unit is.
        is_settled = source in options.scale or (mark is not None and mark <= _YIELDS_APART * recent.mean())
        if by_yield and not is_settled and _look_like_fractions(series.values):
            findings.warn(
                f"the yields of {source} look like fractions (the last is {known[-1]:g}) but are read as percent, so "
                f"their moves may be 100 times too small; set history.scale.{source} = 100, or 1 if they are in percent"
            )
