"""The scenarios that a search may try: one shock for each held underlying, measured against a history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, some
from stressgrid.commands.backtest.windows import Windows, windows_of_history
from stressgrid.commands.common import require
from stressgrid.market.day import Day
from stressgrid.market.day_history import history_for
from stressgrid.market.history import History, HistoryLike, Underlyings
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.ellipsoid import Ellipsoid, first_alike, largest_principal_move
from stressgrid_engine.revaluation import Shocks

_LEAST_WINDOWS = 60
# A shock with this many decimals is read back from any table as the same number.
_DECIMALS = 8
# The largest fall of a price that must stay above zero.
_LARGEST_FALL_PCT = 99.99


class RealMove(NamedTuple):
    """A window of the history, and how many standard deviations it went in some direction."""

    distance: float
    start: str
    end: str


@dataclass(frozen=True)
class Space:
    """A scenario x is (held underlyings,), and several are (held underlyings, scenarios).

    `rows` places the held underlyings in the market. A shock is in basis points where `by_yield`, in the price's own
    units where `by_amount`, and otherwise in percent. `floor` is its least value. `per_fall` and `per_rise` are the
    volatility points for each unit of it. `moves` is the history's, (held underlyings, windows).
    """

    market: Market
    names: list[str]
    rows: Ints
    by_yield: Flags
    by_amount: Flags
    floor: Floats
    per_fall: Floats
    per_rise: Floats
    windows: Windows
    moves: Floats
    ellipsoid: Ellipsoid
    digests: dict[str, str]
    not_searched: list[str]

    @property
    def root(self) -> Floats:
        """L, (held underlyings, directions): the scenario x = L z is at distance |z|."""
        return self.ellipsoid.root

    @property
    def default_radius(self) -> float:
        return largest_principal_move(self.moves)

    @property
    def units(self) -> list[str]:
        return [str(unit) for unit in np.select([self.by_yield, self.by_amount], ["bp", "abs"], "pct")]

    def coordinates(self, x: Floats) -> Floats:
        """The z of x = L z. What lies outside Σ's range is dropped, so this gives a start but no distance."""
        return self.ellipsoid.inverse @ x

    def distance(self, x: Floats) -> Floats:
        """In standard deviations; infinite outside Σ's range."""
        return self.ellipsoid.distance(x)

    def applied(self, x: Floats) -> Floats:
        """The shocks that are tested, (held underlyings, scenarios): rounded, and leaving each price above zero."""
        floored = np.maximum(x.reshape(len(self.names), -1), self.floor[:, None])
        return np.asarray(np.round(floored, _DECIMALS) + 0.0, dtype=np.float64)

    def shocks(self, x: Floats) -> Shocks:
        """For all of the market's underlyings. One that nobody holds stays still."""
        moved = self.applied(x)
        points = np.abs(moved) * np.where(moved < 0, self.per_fall[:, None], self.per_rise[:, None])

        def placed(values: Floats, chosen: Flags | slice) -> Floats:
            whole = np.zeros((len(self.market.underlyings), values.shape[1]))
            whole[self.rows[chosen]] = values[chosen]
            return whole

        return Shocks(
            price_pct=placed(moved, ~self.by_yield & ~self.by_amount),
            price_abs=placed(moved, self.by_amount),
            yield_bp=placed(moved, self.by_yield),
            volatility_pts=placed(np.round(points, _DECIMALS), slice(None)),
        )

    def scenario_table(self, x: Floats, names: Sequence[str]) -> pd.DataFrame:
        """A `scenarios` table of `shocks(x)`. Margin stays as collected, so none counts for large exposure."""
        shocks = self.shocks(x)

        def column(values: Floats, given: Flags) -> Floats:
            return np.where(given[:, None], values[self.rows], np.nan).T.ravel()

        columns = {
            "scenario": [name for name in names for _ in self.names],
            "target": self.names * len(names),
            "price_shock_pct": column(shocks.price_pct, ~self.by_yield & ~self.by_amount),
            "price_shock_abs": column(shocks.price_abs, self.by_amount),
            "yield_shock_bp": column(shocks.yield_bp, self.by_yield),
            "volatility_shock_pts": shocks.volatility_pts[self.rows].T.ravel(),
            "large_exposure": False,
        }
        return pd.DataFrame(columns)

    def largest_real_move(self, direction: Floats) -> RealMove:
        """The window that went furthest along a scenario's direction, on the same scale as its distance."""
        towards = self.coordinates(direction.ravel())
        along = towards @ self.coordinates(self.moves) / (np.linalg.norm(towards) or 1.0)
        window = int(along.argmax())
        return RealMove(
            distance=float(along[window]), start=str(self.windows.start[window]), end=str(self.windows.end[window])
        )

    def listed(self, day: Day) -> Floats:
        """Each of the day's scenarios as an x, by one quote of each underlying. NaN where none is published."""
        scenarios = day.scenarios.set
        shocks = scenarios.shocks
        quotes = _quotes(self.market)
        published = np.concatenate([scenarios.published, scenarios.published_securities])
        complete = ~np.isnan(published).any(axis=1)
        x = np.full((len(self.names), len(scenarios)), np.nan)
        for at, row in enumerate(self.rows):
            alike = quotes.outright & (quotes.underlying == row) & (quotes.by_yield == self.by_yield[at])
            quote = np.argmax(alike & complete if (alike & complete).any() else alike)
            price = quotes.price[quote] if alike.any() else np.nan
            change = published[quote] - price
            one_pct = abs(price) / 100 or np.nan
            if self.by_yield[at]:
                parts = [change * 100, shocks.yield_bp[row]]
            elif self.by_amount[at]:
                parts = [change, shocks.price_abs[row] + shocks.price_pct[row] * abs(price) / 100]
            else:
                amount = shocks.price_abs[row]
                parts = [change / one_pct, shocks.price_pct[row] + np.where(amount == 0, 0.0, amount / one_pct)]
            x[at] = np.concatenate(parts)
        return x


class _Quotes(NamedTuple):
    """The contracts and then the securities. `outright` flags those with a price of their own that is no option's."""

    underlying: Ints
    price: Floats
    by_yield: Flags
    outright: Flags
    can_be_negative: Flags


def _quotes(market: Market) -> _Quotes:
    contracts = market.contracts
    securities = market.securities
    every_security = np.ones(len(securities), dtype=bool)
    price = np.concatenate([contracts.price, securities.price])
    return _Quotes(
        underlying=np.concatenate([contracts.underlying, securities.underlying]),
        price=price,
        by_yield=np.concatenate([contracts.yield_quoted, securities.yield_quoted]),
        outright=np.concatenate([contracts.sign == 0, every_security]) & ~np.isnan(price),
        can_be_negative=np.concatenate([contracts.can_be_negative, ~every_security]),
    )


def _held_quotes(market: Market, held: Held) -> _Quotes:
    """The held futures, those under held options, and the pledged securities."""
    futures = np.zeros(len(market.contracts), dtype=bool)
    futures[market.contracts.future[held.any]] = True
    chosen = np.concatenate([futures, held.securities])
    return _Quotes(*(field[chosen] for field in _quotes(market)))


def _floors(quotes: _Quotes, rows: Ints, *, by_yield: Flags, by_amount: Flags) -> Floats:
    floor = np.full(len(rows), -np.inf)
    for at, row in enumerate(rows):
        own = quotes.underlying == row
        if not by_yield[at] and not quotes.can_be_negative[own].any():
            # An amount may fall as far as the dearest quote does. Revaluation stops the cheaper ones at zero.
            floor[at] = -_LARGEST_FALL_PCT * (quotes.price[own].max() / 100 if by_amount[at] else 1)
    return floor


def _with_one_unit(history: History, underlyings: Underlyings, windows: Windows, findings: Findings) -> History:
    """An underlying that has any move in amounts, as through zero, takes all of its moves in amounts."""
    amounts = history.moves(underlyings, windows.start, windows.end).shocks.price_abs
    absolute = history.options.absolute
    added = [name for name, row in zip(underlyings.names, amounts, strict=True) if row.any() and name not in absolute]
    if added:
        findings.warn(f"these have moves that are no percentage, so they are searched in amounts: {some(added, 20)}")
    return replace(history, options=history.options.model_copy(update={"absolute": (*absolute, *added)}))


def _slope(sizes: Floats, points: Floats) -> Floats:
    """Each row's least-squares line through the origin."""
    squares = (sizes**2).sum(axis=1)
    return np.asarray(np.divide((sizes * points).sum(axis=1), squares, out=np.zeros(len(sizes)), where=squares > 0))


def _not_searched(names: list[str], moves: Floats, ellipsoid: Ellipsoid) -> list[str]:
    """A sentence for each reason that Σ is singular."""
    labels = np.array(names, dtype=object)
    moving = moves.any(axis=1)
    alike = first_alike(moves)
    distinct = np.unique(alike[moving])
    sentences = [
        f"{some(list(labels[alike == first]), 20)} have the same history, so their spread was not searched"
        for first in distinct
        if (alike == first).sum() > 1
    ]
    if not moving.all():
        sentences.append(f"{some(list(labels[~moving]), 20)} never moved in the history, so no move was searched")
    # A series is free of the others only if a move of it alone is in Σ's range.
    tied = distinct[np.diag(ellipsoid.root @ ellipsoid.inverse)[distinct] < 1 - 1e-6]
    if len(tied):
        sentences.append(
            f"the moves of {some(list(labels[tied]), 20)} follow exactly from one another, so their spread was not "
            "searched"
        )
    return sentences


def _warn_of_limits(space: Space, day: Day, held: Held) -> None:
    for sentence in space.not_searched:
        day.findings.warn(sentence)
    if space.ellipsoid.shrinkage:
        day.findings.warn(
            f"{len(space.windows):,} windows are few for {len(space.names):,} underlyings, so their correlations are "
            f"shrunk by {space.ellipsoid.shrinkage:.1%}, which makes a joint move look further; give a longer history"
        )
    contracts = day.market.contracts
    has_options = np.isin(space.rows, contracts.underlying[held.any & ~day.market.expired & (contracts.sign != 0)])
    if still := [space.names[at] for at in np.flatnonzero(has_options & (space.per_fall == 0) & (space.per_rise == 0))]:
        day.findings.warn(
            f"options are searched with no volatility moves on {some(still)}; name a series in history.volatility, "
            "or set history.volatility_pts_per_fall_pct"
        )


def search_space(day: Day, held: Held, history: HistoryLike, horizon: int) -> Space:
    """Reads the history. Whatever narrows the search is added to the day's warnings."""
    market = day.market
    quotes = _held_quotes(market, held)
    rows = np.unique(quotes.underlying)
    names = [market.underlyings[row] for row in rows]
    require(bool(names), "positions", "there are no positions to search")
    underlyings = replace(Underlyings.of(market), names=names)
    past = history_for(day, history, names)

    by_yield = np.array([past.is_yield(name, underlyings) for name in names])
    unmoved = [names[at] for at in np.flatnonzero(by_yield & np.isin(rows, quotes.underlying[~quotes.by_yield]))]
    require(
        not unmoved,
        "history",
        f"the history of {some(unmoved, 20)} is a yield, which cannot move what is held on it and quoted as a price; "
        "quote that as a yield, or give it an underlying of its own",
    )
    needed = f"a search needs {_LEAST_WINDOWS + horizon} days with a price for every held underlying"
    days = len(past.calendar(underlyings, names))
    require(not 0 < days < _LEAST_WINDOWS + horizon, "history", f"{needed}, and there are {days}")
    windows = windows_of_history(day, past, names, horizon)
    require(
        len(windows) >= _LEAST_WINDOWS,
        "history",
        f"{needed}, for {_LEAST_WINDOWS} windows, and these make {len(windows)}; give more, or set history.proxies",
    )

    past = _with_one_unit(past, underlyings, windows, day.findings)
    shocks = past.moves(underlyings, windows.start, windows.end).shocks
    moves = shocks.price_pct + shocks.price_abs + shocks.yield_bp
    require(bool(moves.any()), "history", f"no held underlying ever moves: {some(names, 20)}")
    by_amount = ~by_yield & np.isin(names, past.options.absolute)
    by_pct = ~by_yield & ~by_amount
    # A volatility series moves as it did on average with its underlying's falls, and with its rises.
    has_series = np.array([bool(underlyings.setting(past.options.volatility, name)) for name in names])
    fitted_fall = _slope(np.maximum(-moves, 0), shocks.volatility_pts)
    fitted_rise = _slope(np.maximum(moves, 0), shocks.volatility_pts)
    ellipsoid = Ellipsoid.of(moves)
    space = Space(
        market=market,
        names=names,
        rows=rows,
        by_yield=by_yield,
        by_amount=by_amount,
        floor=_floors(quotes, rows, by_yield=by_yield, by_amount=by_amount),
        per_fall=np.where(has_series, fitted_fall, by_pct * past.options.volatility_pts_per_fall_pct),
        per_rise=np.where(has_series, fitted_rise, by_pct * past.options.volatility_pts_per_rise_pct),
        windows=windows,
        moves=moves,
        ellipsoid=ellipsoid,
        digests=past.digests,
        not_searched=_not_searched(names, moves, ellipsoid),
    )
    _warn_of_limits(space, day, held)
    return space
