"""The scenarios that a search may try: shocks to held prices, volatilities and expiries, measured against a history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, some
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.common import require
from stressgrid.commands.search.flicker import without_flicker
from stressgrid.commands.search.twists import leg_moves, twists_of
from stressgrid.commands.search.uneven import LEAST_SHARED_WINDOWS, completed, ellipsoid_of, shared_windows
from stressgrid.commands.windows import overlapping_windows
from stressgrid.market.contract_history import LegMoves, by_future
from stressgrid.market.day import Day
from stressgrid.market.day_history import history_for
from stressgrid.market.history import History, HistoryLike, Underlyings
from stressgrid.market.history_warnings import subject
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid.market.scenario_set import MAX_SCENARIOS
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.ellipsoid import Ellipsoid, first_alike
from stressgrid_engine.revaluation import Shocks

_LEAST_WINDOWS = 60
# A shock with this many decimals is read back from any table as the same number.
_DECIMALS = 8
# The largest fall of a price that must stay above zero.
_LARGEST_FALL_PCT = 99.99
# Volatility that is never this many points from what its price implies has no move of its own.
_LEAST_OWN_POINTS = 1e-6


class RealMove(NamedTuple):
    """A window of the history, and how many standard deviations it went in some direction."""

    distance: float
    start: str
    end: str


@dataclass(frozen=True)
class Space:
    """A scenario x is (axes,), and several are (axes, scenarios).

    There is an axis for the price of each held underlying, and then one for each of `volatile`: the places in `names`
    of those whose volatility also moves on its own, in points. Last come the `twisted`: the futures that move by
    their underlying's shock plus one of their own, in the same unit.

    `rows` places the held underlyings in the market. A shock is in basis points where `by_yield`, in the price's own
    units where `by_amount`, and otherwise in percent. `per_fall` and `per_rise` are the volatility points that follow
    each unit of it. `floor` is each axis's least value, and `moves` is the history's, (axes, windows).
    `held_futures` are the contracts that are held, or lie under a held option, and `pledged` flags the held
    underlyings that have collateral.
    """

    market: Market
    names: list[str]
    rows: Ints
    by_yield: Flags
    by_amount: Flags
    floor: Floats
    per_fall: Floats
    per_rise: Floats
    volatile: Ints
    twisted: Ints
    held_futures: Ints
    pledged: Flags
    windows: Windows
    moves: Floats
    ellipsoid: Ellipsoid
    digests: dict[str, str]
    not_searched: list[str]
    # The volatility series' moves, (held underlyings, windows), or NaN.
    real_points: Floats
    legs: dict[str, LegMoves]

    @property
    def root(self) -> Floats:
        """L, (axes, directions): the scenario x = L z is at distance |z|."""
        return self.ellipsoid.root

    @property
    def is_price(self) -> Flags:
        """For each axis."""
        return np.arange(len(self.moves)) < len(self.names)

    @property
    def is_twist(self) -> Flags:
        """For each axis."""
        return np.arange(len(self.moves)) >= len(self.names) + len(self.volatile)

    @property
    def twisted_at(self) -> Ints:
        """The place in `names` of each twisted future's underlying."""
        return np.searchsorted(self.rows, self.market.contracts.underlying[self.twisted])

    def default_radius(self, exposure: Floats) -> float:
        """The largest move of the first principal component of P&L, in its own standard deviations.

        `exposure` is the rands at stake in one standard deviation of each axis. With none at all, they count alike.
        """
        deviation = self.ellipsoid.deviation
        weights = np.divide(exposure, deviation, out=np.zeros(len(deviation)), where=deviation > 0)
        if not weights.any():
            weights = np.ones(len(deviation))
        components, lengths, _ = np.linalg.svd(weights[:, None] * self.root, full_matrices=False)
        return float(np.abs((components[:, 0] * weights) @ self.moves).max() / lengths[0])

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
        """The shocks that are tested, (axes, scenarios): rounded, and leaving each price above zero."""
        floored = np.maximum(x.reshape(len(self.floor), -1), self.floor[:, None])
        return np.asarray(np.round(floored, _DECIMALS) + 0.0, dtype=np.float64)

    def shocks(self, x: Floats) -> Shocks:
        """For all of the market's underlyings. One that nobody holds stays still."""
        moved, own_points, twists = np.split(self.applied(x), np.cumsum([len(self.names), len(self.volatile)]))
        points = _following(moved, self.per_fall, self.per_rise)
        points[self.volatile] += own_points
        at = self.twisted_at
        of_futures = np.maximum(np.round(moved[at] + twists, _DECIMALS), self.floor[at, None])

        def placed(values: Floats, of_twisted: Floats, chosen: Flags) -> Floats:
            whole = np.zeros((len(self.market.underlyings), values.shape[1]))
            whole[self.rows[chosen]] = values[chosen]
            return np.vstack([whole, np.where(chosen[at, None], of_twisted, 0.0)])

        points = np.round(points, _DECIMALS)
        return Shocks(
            price_pct=placed(moved, of_futures, ~self.by_yield & ~self.by_amount),
            price_abs=placed(moved, of_futures, self.by_amount),
            yield_bp=placed(moved, of_futures, self.by_yield),
            volatility_pts=placed(points, points[at], np.ones(len(self.names), dtype=bool)),
            futures=self.twisted,
        )

    def real_shocks(self) -> Shocks:
        """Each window as it happened, with the volatility moves and each expiry's own, where the history has them."""
        shocks = self.shocks(self.moves).among(np.empty(0, dtype=np.int64))
        points = shocks.volatility_pts.copy()
        points[self.rows] = np.where(np.isnan(self.real_points), points[self.rows], self.real_points)
        return by_future(replace(shocks, volatility_pts=points), self.legs, self.market)

    def scenario_table(self, x: Floats, names: Sequence[str]) -> pd.DataFrame:
        """A `scenarios` table of `shocks(x)`. Margin stays as collected, so none counts for large exposure."""
        shocks = self.shocks(x)
        targets = [*self.names, *self.market.contract_ids.take(self.twisted).to_pylist()]
        at = np.append(np.arange(len(self.names)), self.twisted_at)
        rows = np.append(self.rows, shocks.row_of(self.market.contracts)[self.twisted])

        def column(values: Floats, given: Flags) -> Floats:
            return np.where(given[at, None], values[rows], np.nan).T.ravel()

        columns = {
            "scenario": [name for name in names for _ in targets],
            "target": targets * len(names),
            "price_shock_pct": column(shocks.price_pct, ~self.by_yield & ~self.by_amount),
            "price_shock_abs": column(shocks.price_abs, self.by_amount),
            "yield_shock_bp": column(shocks.yield_bp, self.by_yield),
            "volatility_shock_pts": shocks.volatility_pts[rows].T.ravel(),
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

    def moving_rows(self, shocks: Shocks, at: int, futures: Ints | None = None) -> Ints:
        """The rows of `shocks` that move the held `futures` and the collateral of the underlying at one place."""
        contracts = self.market.contracts
        futures = self.held_futures if futures is None else futures
        rows = shocks.row_of(contracts)[futures[contracts.underlying[futures] == self.rows[at]]]
        return np.unique(np.append(rows, self.rows[at]) if self.pledged[at] else rows)

    def _in_units(self, at: int, price: float, published: Floats, shocks: Shocks, rows: Ints) -> Floats:
        """A quote's move in each scenario, in the unit of the underlying at one place. NaN where `rows` differ."""
        change = published - price
        one_pct = abs(price) / 100 or np.nan
        amount = shocks.price_abs[rows]
        if self.by_yield[at]:
            return np.append(change * 100, _common(shocks.yield_bp[rows]))
        if self.by_amount[at]:
            return np.append(change, _common(amount + shocks.price_pct[rows] * abs(price) / 100))
        return np.append(change / one_pct, _common(shocks.price_pct[rows] + np.where(amount == 0, 0, amount / one_pct)))

    def listed(self, day: Day) -> Floats:
        """Each of the day's scenarios as an x, by one quote of each underlying and those of the twisted futures.

        It is NaN where no price is published, or where shocks move held expiries apart as no x does.
        """
        scenarios = day.scenarios.set
        shocks = scenarios.shocks
        contracts = self.market.contracts
        row_of = shocks.row_of(contracts)
        quotes = _quotes(self.market)
        published = np.concatenate([scenarios.published, scenarios.published_securities])
        complete = ~np.isnan(published).any(axis=1)
        untwisted = np.setdiff1d(self.held_futures, self.twisted)
        x = np.full((len(self.names), len(scenarios)), np.nan)
        points = np.zeros((len(self.names), len(scenarios) - scenarios.first_shock))
        for at, underlying in enumerate(self.rows):
            alike = quotes.outright & (quotes.underlying == underlying) & (quotes.by_yield == self.by_yield[at])
            quote = np.argmax(alike & complete if (alike & complete).any() else alike)
            rows = self.moving_rows(shocks, at, untwisted)
            if not len(rows):
                # With every held expiry twisted, the nearest listed one stands for the underlying.
                rows = row_of[(contracts.underlying == underlying) & (self.market.shock_rank == 1)][:1]
            x[at] = self._in_units(at, quotes.price[quote] if alike.any() else np.nan, published[quote], shocks, rows)
            points[at] = _common(shocks.volatility_pts[self.moving_rows(shocks, at)])
        own_points = points - _following(x[:, scenarios.first_shock :], self.per_fall, self.per_rise)
        twists = [
            self._in_units(at, contracts.price[future], published[future], shocks, row_of[[future]]) - x[at]
            for future, at in zip(self.twisted, self.twisted_at, strict=True)
        ]
        return np.vstack([x, np.pad(own_points[self.volatile], ((0, 0), (scenarios.first_shock, 0))), *twists])


def _common(shocks: Floats) -> Floats:
    """For each scenario, the shock that all the rows share, or NaN."""
    return np.where((shocks == shocks[0]).all(axis=0), shocks[0], np.nan)


def _following(moves: Floats, per_fall: Floats, per_rise: Floats) -> Floats:
    """The volatility points that follow the prices' moves, (held underlyings, scenarios)."""
    return np.asarray(np.abs(moves) * np.where(moves < 0, per_fall[:, None], per_rise[:, None]))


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


def _not_moved(space: Space, has_options: Flags) -> list[str]:
    """A sentence for each kind of held risk that has no axis."""
    labels = np.array(space.names, dtype=object)
    sentences = []
    if following := list(labels[np.setdiff1d(np.flatnonzero(has_options), space.volatile)]):
        sentences.append(
            f"no series in history.volatility measures how the volatility of {some(following, 20)} moves apart from "
            "its price, so a rise or fall of volatility alone was not searched"
        )
    untwisted = space.market.contracts.underlying[np.setdiff1d(space.held_futures, space.twisted)]
    if curves := list(labels[np.bincount(untwisted, minlength=space.rows.max() + 1)[space.rows] > 1]):
        sentences.append(
            f"no history by contract measures how some held expiries of {some(curves, 20)} move apart, so a move of "
            "one against another was not searched"
        )
    return sentences


def _warn_of_limits(space: Space, day: Day, has_options: Flags) -> None:
    for sentence in space.not_searched:
        day.findings.warn(sentence)
    if space.ellipsoid.shrinkage:
        day.findings.warn(
            f"{len(space.windows):,} windows are few for {len(space.names):,} underlyings, so their correlations are "
            f"shrunk by {space.ellipsoid.shrinkage:.1%}, which makes a joint move look further; give a longer history"
        )
    unmoved = has_options & (space.per_fall == 0) & (space.per_rise == 0)
    if still := [space.names[at] for at in np.setdiff1d(np.flatnonzero(unmoved), space.volatile)]:
        day.findings.warn(
            f"options are searched with no volatility moves on {some(still)}; name a series in history.volatility, "
            "or set history.volatility_pts_per_fall_pct"
        )


def _windows(day: Day, past: History, underlyings: Underlyings, horizon: int) -> Windows:
    """The windows in which any held underlying has a move. Each must have enough of its own."""
    names = underlyings.names
    unknown = [name or "(blank)" for name in names if not past.sources_for(name, underlyings)]
    require(
        not unknown,
        "history",
        f"these held underlyings have no prices: {some(unknown, 20)}; name a series ({some(past.priced)}) in "
        "history.columns or history.proxies",
    )
    needed = f"a search needs {_LEAST_WINDOWS + horizon} days with a price for every held underlying"
    days = len(past.calendar(underlyings, names))
    require(days >= _LEAST_WINDOWS + horizon, "history", f"{needed}, and there are {days}")
    start, end, moves = overlapping_windows(past, underlyings, horizon, day.findings)
    counts = moves.known.sum(axis=1)
    require(
        counts.min() >= _LEAST_WINDOWS,
        "history",
        f"{needed}, which make {_LEAST_WINDOWS} windows, and {names[counts.argmin()]} has only {counts.min()}; "
        "give a longer history, or set history.proxies",
    )
    usable = moves.known.any(axis=0)
    require(usable.sum() <= MAX_SCENARIOS, "history", f"there are more windows than the limit of {MAX_SCENARIOS:,}")

    def warn(flags: Flags, singular: str, plural: str, consequence: str) -> None:
        if flags.any():
            flagged = [names[at] for at in np.flatnonzero(flags.any(axis=1))]
            share = f"{flags.any(axis=0).sum():,} of {len(start):,} windows"
            day.findings.warn(f"{subject(flagged, singular, plural)} in {share}, {consequence}")

    implied = (
        "where the missing move is the one that the other underlyings imply; give the prices, or set history.proxies"
    )
    warn(~moves.known & usable, "has no history", "have no history", implied)
    warn(
        moves.proxied, "takes a proxy", "take a proxy", "so a move apart from the proxy may look less likely than it is"
    )
    if apart := np.flatnonzero((shared_windows(moves.known) < LEAST_SHARED_WINDOWS).any(axis=1)).tolist():
        day.findings.warn(
            f"some pairs of {some([names[at] for at in apart], 20)} share fewer than {LEAST_SHARED_WINDOWS} windows "
            "and are taken as uncorrelated, which makes a joint move look further; set history.proxies"
        )
    return Windows(start=start[usable], end=end[usable], left_out=int((~usable).sum()))


def _has_volatility(past: History, underlyings: Underlyings, windows: Windows) -> Flags:
    """(underlyings, windows): whether a volatility series has a move."""
    known = np.zeros((len(underlyings.names), len(windows)), dtype=bool)
    for at, name in enumerate(underlyings.names):
        if series := underlyings.setting(past.options.volatility, name):
            change = past.at(series, windows.end) - past.at(series, windows.start)
            known[at] = ~np.isnan(change) & ~past.meets_hole(series, windows.start, windows.end)
    return known


def search_space(day: Day, held: Held, history: HistoryLike, horizon: int) -> Space:
    """Reads the history. Whatever narrows the search is added to the day's warnings."""
    market = day.market
    quotes = _held_quotes(market, held)
    rows = np.unique(quotes.underlying)
    names = [market.underlyings[row] for row in rows]
    require(bool(names), "positions", "there are no positions to search")
    underlyings = replace(Underlyings.of(market), names=names)
    past = history_for(day, history, names)
    sources = sorted({source for name in names for source in past.sources_for(name, underlyings)})
    past = without_flicker(past, sources, day.findings)

    by_yield = np.array([past.is_yield(name, underlyings) for name in names])
    unmoved = [names[at] for at in np.flatnonzero(by_yield & np.isin(rows, quotes.underlying[~quotes.by_yield]))]
    require(
        not unmoved,
        "history",
        f"the history of {some(unmoved, 20)} is a yield, which cannot move what is held on it and quoted as a price; "
        "quote that as a yield, or give it an underlying of its own",
    )
    windows = _windows(day, past, underlyings, horizon)
    past = _with_one_unit(past, underlyings, windows, day.findings)
    real = past.moves(underlyings, windows.start, windows.end)
    shocks = real.shocks
    moves = shocks.price_pct + shocks.price_abs + shocks.yield_bp
    require(bool(moves.any()), "history", f"no held underlying ever moves: {some(names, 20)}")
    by_amount = ~by_yield & np.isin(names, past.options.absolute)
    by_pct = ~by_yield & ~by_amount
    # A volatility series moves as it did on average with its underlying's falls, and with its rises.
    has_series = np.array([bool(underlyings.setting(past.options.volatility, name)) for name in names])
    fitted_fall = _slope(np.maximum(-moves, 0), shocks.volatility_pts)
    fitted_rise = _slope(np.maximum(moves, 0), shocks.volatility_pts)
    per_fall = np.where(has_series, fitted_fall, by_pct * past.options.volatility_pts_per_fall_pct)
    per_rise = np.where(has_series, fitted_rise, by_pct * past.options.volatility_pts_per_rise_pct)

    # What is left of its move is its own, and is an axis where options are held.
    contracts = market.contracts
    has_options = np.isin(rows, contracts.underlying[held.any & ~market.expired & (contracts.sign != 0)])
    measured = _has_volatility(past, underlyings, windows) & real.known
    own_points = np.where(measured, shocks.volatility_pts - _following(moves, per_fall, per_rise), 0.0)
    moves_alone = (np.abs(own_points) > _LEAST_OWN_POINTS).any(axis=1)
    volatile = np.flatnonzero(has_options & moves_alone & (measured.sum(axis=1) >= _LEAST_WINDOWS))
    held_futures = np.unique(contracts.future[held.any])
    legs = leg_moves(past, market, names, windows, day.findings)
    twists = twists_of(past, market, legs, held_futures, windows, _LEAST_WINDOWS)
    moves = np.vstack([moves, own_points[volatile], twists.moves])
    known = np.vstack([real.known, measured[volatile], twists.known])
    axes = [
        *names,
        *(f"{names[at]}'s volatility" for at in volatile),
        *market.contract_ids.take(twists.futures).to_pylist(),
    ]
    ellipsoid = ellipsoid_of(moves, known)
    floor = _floors(quotes, rows, by_yield=by_yield, by_amount=by_amount)
    space = Space(
        market=market,
        names=names,
        rows=rows,
        by_yield=by_yield,
        by_amount=by_amount,
        floor=np.append(floor, np.full(len(axes) - len(names), -np.inf)),
        per_fall=per_fall,
        per_rise=per_rise,
        volatile=volatile,
        twisted=twists.futures,
        legs=legs,
        held_futures=held_futures,
        pledged=np.isin(rows, market.securities.underlying[held.securities]),
        windows=windows,
        moves=completed(moves, known, ellipsoid),
        ellipsoid=ellipsoid,
        digests=past.digests,
        not_searched=_not_searched(axes, moves, ellipsoid),
        real_points=np.where(measured, shocks.volatility_pts, np.nan),
    )
    _warn_of_limits(space, day, has_options)
    return replace(space, not_searched=[*space.not_searched, *_not_moved(space, has_options)])
