"""A history by contract: each underlying's expiries, their ranks on a date, and their moves over windows.†

A series is a contract's if it has the contract_id of one of the day's futures, or a name such as MAIZE-2020-03-24
or MAIZE-2020-03. A leg is stale on a day when it has no price, or repeats its last while another expiry moves.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, some
from stressgrid.market.history import History, Underlyings
from stressgrid.market.market import Market
from stressgrid.reading.dates import Dates
from stressgrid.reading.histories.series import Series
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.revaluation import Shocks

_DATED = re.compile(r"(.+)-(\d{4}-\d\d(?:-\d\d)?)")
# A listed curve has an expiry at least every quarter.
_FURTHEST_FRONT_DAYS = 100
_LONE_JUMP_PCT = 4


def _parts(shocks: Shocks) -> Floats:
    return np.stack([shocks.price_pct, shocks.price_abs, shocks.yield_bp, shocks.volatility_pts])


@dataclass(frozen=True)
class LegMoves:
    """Shaped (legs, windows). `rank` is from 1 on the window's first day, and 0 for a leg that was not listed.

    A leg that is not `fresh` at both ends has the move of the nearest expiry that is. `known` is by window.
    """

    shocks: Shocks
    rank: Ints
    fresh: Flags
    known: Flags

    @property
    def stale(self) -> Flags:
        return np.asarray((self.rank > 0) & ~self.fresh & self.known)

    def leg_at(self, rank: int) -> Ints:
        """For each window, the leg with this rank, or the last if the curve was shorter."""
        return np.asarray((self.rank == np.minimum(rank, self.rank.max(axis=0))).argmax(axis=0))


@dataclass(frozen=True)
class Curve:
    """One underlying's contracts by expiry: each one's series in `history`, and the day's future for it, or -1."""

    underlying: str
    names: list[str]
    expiries: Dates
    futures: Ints
    history: History

    @property
    def dates(self) -> Dates:
        return np.unique(np.concatenate([self.history.series[name].dates for name in self.names]))

    def ranks(self, dates: Dates) -> Ints:
        """Shaped (legs, dates). A leg is listed from its first price to its expiry, and has 0 outside that."""
        first = np.array([self.history.series[name].dates[0] for name in self.names])
        listed = (first[:, None] <= dates) & (dates <= self.expiries[:, None])
        return np.asarray(listed.cumsum(axis=0) * listed)

    def fresh(self, dates: Dates) -> Flags:
        """Shaped (legs, dates). A date on which no leg has a price takes the last on which one has."""
        own = self.dates
        priced = np.zeros((len(self.names), len(own)), dtype=bool)
        moved = np.zeros_like(priced)
        repeated = np.zeros_like(priced)
        for leg, name in enumerate(self.names):
            series = self.history.series[name]
            places = np.searchsorted(own, series.dates)
            priced[leg, places] = True
            moved[leg, places[1:]] = np.diff(series.values) != 0
            repeated[leg, places[1:]] = np.diff(series.values) == 0
        fresh = priced & ~(repeated & moved.any(axis=0))
        # A row that repeats every price, as on a holiday, makes no stale leg fresh.
        for day in np.flatnonzero(~moved.any(axis=0)):
            fresh[:, day] &= ~repeated[:, day] | fresh[:, day - 1]
        place = np.searchsorted(own, dates, side="right") - 1
        return np.asarray(fresh[:, place] & (place >= 0))

    def moves(self, start: Dates, end: Dates, *, span_holes: bool = False) -> LegMoves:
        """Where no leg is fresh, the whole curve takes the move of the nearest that has one."""
        own = self.history.moves(Underlyings(self.names), start, end, span_holes=span_holes)
        rank = self.ranks(start)
        measured = own.known & (rank > 0)
        fresh = measured & self.fresh(start) & self.fresh(end)
        leads = np.where(fresh.any(axis=0), fresh, measured & (measured.cumsum(axis=0) == 1))
        apart = np.abs(self.expiries[:, None] - self.expiries).astype(float)
        # A leg that leads follows itself, even beside another of the same expiry.
        np.fill_diagonal(apart, -1)
        followed = np.array([np.where(leads, days[:, None], np.inf).argmin(axis=0) for days in apart])
        known = np.asarray(leads.any(axis=0))
        parts = np.where(known, _parts(own.shocks)[:, followed, np.arange(len(start))], 0)
        return LegMoves(Shocks(*parts), rank, fresh, known)

    def chained(self) -> Series:
        """One series that ends at the nearest expiry's last price. Each day's move is the nearest fresh leg's."""
        dates = self.dates
        moves = self.moves(dates[:-1], dates[1:], span_holes=True)
        pct, units, yield_bp, _ = _parts(moves.shocks)[:, moves.leg_at(1), np.arange(len(dates) - 1)]
        last = (self.history.series[name] for name in self.names)
        levels = [next(series.values[-1] for series in last if series.dates[-1] == dates[-1])]
        for day in reversed(range(len(dates) - 1)):
            if not moves.known[day]:
                break
            levels.append((levels[-1] - units[day] - yield_bp[day] / 100) / (1 + pct[day] / 100))
        return Series(dates[-len(levels) :], np.array(levels[::-1]))


def _of_legs(history: History, underlyings: Underlyings, underlying: str, names: list[str]) -> History:
    """The legs take their underlying's settings, and no proxy."""
    volatility = underlyings.setting(history.options.volatility, underlying)
    changes = {
        "proxies": {},
        "volatility": {"*": volatility} if volatility else {},
        "yields": (*history.options.yields, *(names if history.is_yield(underlying, underlyings) else ())),
        "absolute": (*history.options.absolute, *(names if underlying in history.options.absolute else ())),
    }
    return replace(history, options=history.options.model_copy(update=changes))


def _listed(market: Market | None) -> dict[str, tuple[str, np.datetime64, int]]:
    """By contract_id, each dated future's underlying, expiry and row."""
    if market is None:
        return {}
    contracts = market.contracts
    rows = contracts.futures[market.shock_rank[contracts.futures] > 0]
    today = np.datetime64(market.settings.valuation_date, "D")
    return {
        name: (market.underlyings[contracts.underlying[row]], today + int(contracts.days[row]), int(row))
        for name, row in zip(market.contract_ids.take(rows).to_pylist(), rows, strict=True)
    }


def _expiry(text: str, series: Series) -> np.datetime64:
    """A contract that is named by month expires with its last price in that month, or else at the month's end."""
    named = np.datetime64(text)
    last_day = (named + 1).astype("datetime64[D]") - 1
    return np.datetime64(series.dates[-1] if series.dates[-1].astype(named.dtype) == named else last_day, "D")


def curves_in(history: History, market: Market | None = None) -> dict[str, Curve]:
    """By underlying. Without a day's `market`, only the underlyings in `history.products` or with several series."""
    listed = _listed(market)
    by_date = {
        (underlying, str(expiry)[:length]): (underlying, expiry, row)
        for underlying, expiry, row in reversed(listed.values())
        for length in (len("YYYY-MM"), len("YYYY-MM-DD"))
    }
    legs: dict[str, list[tuple[np.datetime64, str, int]]] = {}
    for name in history.priced:
        match = _DATED.fullmatch(name)
        if market and name in market.underlyings:
            continue
        if found := listed.get(name) or (match and by_date.get((match[1], match[2]))):
            legs.setdefault(found[0], []).append((found[1], name, found[2]))
        elif match and (market is None or match[1] in market.underlyings):
            try:
                legs.setdefault(match[1], []).append((_expiry(match[2], history.series[name]), name, -1))
            except ValueError:
                continue  # it only looks like a date
    underlyings = Underlyings.of(market) if market else Underlyings(list(legs))
    curves = {}
    for underlying, own in legs.items():
        # A mini shares its base future's expiry, and so its rank.
        one_each = sorted({leg[0]: leg for leg in sorted(own, reverse=True)}.values())
        if len(one_each) > 1 or (one_each and (market or underlying in history.options.products)):
            names = [name for _, name, _ in one_each]
            expiries = np.array([expiry for expiry, _, _ in one_each], dtype="datetime64[D]")
            futures = np.array([row for _, _, row in one_each], dtype=np.int64)
            of_legs = _of_legs(history, underlyings, underlying, names)
            curves[underlying] = Curve(underlying, names, expiries, futures, of_legs)
    return curves


def with_chained(history: History, curves: Mapping[str, Curve], underlyings: Underlyings) -> History:
    """Gives a series to each curve's underlying that has none. A proxy gives way only to `history.products`."""
    chained = {
        name: curve.chained()
        for name, curve in curves.items()
        if name not in history.series
        and (name in history.options.products or not history.sources_for(name, underlyings))
    }
    return replace(history, series=history.series | chained)


def by_future(
    shocks: Shocks, moves: Mapping[str, LegMoves], market: Market, own: Mapping[str, Curve] | None = None
) -> Shocks:
    """The underlyings' `shocks`, with a row for each future on a curve: the move at its rank on a window's first day.

    Given the curves as `own`, a future takes its own contract's move wherever that was listed. Where a curve has no
    move, its futures keep their underlying's.
    """
    contracts = market.contracts
    shock_rank = market.shock_rank
    on_curve = np.array([name in moves for name in market.underlyings], dtype=bool)[contracts.underlying]
    futures = np.flatnonzero(on_curve & (contracts.sign == 0) & (shock_rank > 0))
    whole = _parts(shocks)
    rows = whole[:, contracts.underlying[futures]]
    windows = np.arange(whole.shape[2])
    for place, future in enumerate(futures):
        name = market.underlyings[contracts.underlying[future]]
        legs = moves[name]
        leg = legs.leg_at(int(shock_rank[future]))
        if own:
            listed = own[name].futures
            for same in np.flatnonzero((listed >= 0) & (contracts.days[listed] == contracts.days[future])):
                leg = np.where(legs.rank[same] > 0, same, leg)
        rows[:, place] = np.where(legs.known, _parts(legs.shocks)[:, leg, windows], rows[:, place])
    price_pct, price_abs, yield_bp, volatility_pts = np.concatenate([whole, rows], axis=1)
    return Shocks(price_pct, price_abs, yield_bp, volatility_pts, futures)


def warn_of_stale_legs(moves: Mapping[str, LegMoves], findings: Findings) -> None:
    counts = [
        f"{name} {legs.stale.sum():,} of {((legs.rank > 0) & legs.known).sum():,}"
        for name, legs in moves.items()
        if legs.stale.any()
    ]
    if counts:
        findings.warn(
            "some expiries have a price that is missing or unchanged at the start or the end of a window. Each "
            "is given the move of the nearest expiry that has fresh prices, so a calendar spread's loss there "
            f"is left out. This applies to these moves: {some(counts)}. Add the missing prices to the history if "
            "you have them"
        )


def warn_of_lone_jumps(curves: Mapping[str, Curve], findings: Findings) -> None:
    """A wrong price in one expiry looks like two twists: away from the rest of the curve, and straight back."""
    found = []
    for curve in curves.values():
        dates = curve.dates
        legs = curve.moves(dates[:-1], dates[1:])
        daily = pd.DataFrame(legs.shocks.price_pct).where(legs.fresh)
        apart = (daily - daily.median()).to_numpy()
        large = np.abs(apart) > _LONE_JUMP_PCT
        leg, day = np.nonzero(large[:, :-1] & large[:, 1:] & (apart[:, :-1] * apart[:, 1:] < 0))
        found += [f"{curve.names[one]} on {date}" for one, date in zip(leg, dates[day + 1], strict=True)]
    if found:
        findings.warn(
            f"these prices leave their curve by over {_LONE_JUMP_PCT}% and come back the next day: {some(found)}; "
            "they are kept as twists, so correct any that are wrong"
        )


def warn_of_missing_fronts(curves: Mapping[str, Curve], start: Dates, findings: Findings) -> None:
    """A history of only today's contracts gives rank 1 to what was then a far month."""
    counts = []
    for name, curve in curves.items():
        is_front = curve.ranks(start) == 1
        days = (curve.expiries[:, None] - start).astype(np.int64)
        if far := int((is_front & (days > _FURTHEST_FRONT_DAYS)).sum()):
            counts.append(f"{name} {far:,} of {is_front.sum():,}")
    if counts:
        findings.warn(
            f"the history's nearest expiry is over {_FURTHEST_FRONT_DAYS} days away in some windows ({some(counts)}), "
            "so rank 1 may be a far month, which moves less; add the contracts that have since expired"
        )
