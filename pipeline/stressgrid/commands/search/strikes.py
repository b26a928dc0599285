"""Searching from the strikes of options near expiry.

A butterfly or a ratio spread loses the most near one strike and nothing a little way off, so no gradient leads there,
and the worst case may lie well inside the radius. The points at which a future stands at a strike form a plane.
The search jumps between those planes, and then settles on the peaks nearby.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.commands.search.climb import Climb, gradients_of, unit, within, worst_first
from stressgrid.commands.search.trials import Tester, Trial
from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.revaluation import stressed_prices

_DAYS_A_YEAR = 365
# Prices are linear in a point. This step is too short to meet a floor.
_BUMP = 0.01
# Time value rounds a strike off. If over more than this share of the radius, the ordinary climbs find the peak.
_WIDEST = 0.5
# Normals and offsets that agree to this many decimals are the same.
_DECIMALS = 4
_STARTS = 384
_MOST_STRIKES_OF_A_START = 3
_ROUNDS = 3
_JUMPS = 32
_LEADERS = 6
_LEADING_GROUPS = 4
# Points nearer to each other than this many standard deviations are on the same peak.
_SAME_PEAK = 1.0
_STEPS = 10
_STEP_LENGTHS = np.array([0.01, 0.04, 0.12, 0.35, 1.0])
_STRIDES = np.array([0.3, 1.0, 3.0])
_LEAST_GAIN = 1e-4
_ON_THE_EDGE = 0.999


class Strikes(NamedTuple):
    """Strike k is reached at the points z with `normals[future[k]] @ z == offset[k]`.

    `normals` is (futures, directions) with rows of length 1, so an offset is in standard deviations. Futures that can
    only move together share a row.
    """

    normals: Floats
    future: Ints
    offset: Floats


def sharp_strikes(tester: Tester, radius: float) -> Strikes:
    """The strikes within the radius of the held options that are near expiry."""
    market = tester.loaded.day.market
    contracts = market.contracts
    root = tester.space.root
    options = np.flatnonzero(tester.loaded.held.any & ~market.expired & (contracts.sign != 0))
    futures = contracts.future[options]
    price = contracts.price[futures]
    bumped = stressed_prices(contracts, tester.space.shocks(_BUMP * root))[futures]
    slopes = (bumped - price[:, None]) / _BUMP
    deviation = np.linalg.norm(slopes, axis=1)
    gap = contracts.strike[options] - price
    width = np.abs(price) * contracts.volatility_pct[options] / 100 * np.sqrt(contracts.days[options] / _DAYS_A_YEAR)
    sharp = (np.abs(gap) < radius * deviation) & (width < _WIDEST * radius * deviation)

    normals = slopes[sharp] / deviation[sharp, None]
    _, first, future = np.unique(normals.round(_DECIMALS), axis=0, return_index=True, return_inverse=True)
    planes = np.unique(np.column_stack([future, (gap[sharp] / deviation[sharp]).round(_DECIMALS)]), axis=0)
    return Strikes(normals=normals[first], future=planes[:, 0].astype(np.int64), offset=planes[:, 1])


def _inside(point: Floats, radius: float) -> Floats:
    return point * (radius / max(float(np.linalg.norm(point)), radius))


def _onto(point: Floats, normals: Floats, offsets: Floats, radius: float) -> Floats:
    """Move a point onto some planes. The part of it that they leave free gives way first, to stay within the radius."""
    inverse = np.linalg.pinv(normals)
    nearest = _inside(inverse @ offsets, radius)
    free = point - inverse @ (normals @ point)
    room = radius**2 - float(nearest @ nearest)
    return np.asarray(nearest + _inside(free, float(np.sqrt(room))) if room > 0 else nearest)


def _starts(strikes: Strikes, radius: float, random: np.random.Generator) -> list[Floats]:
    """The nearest point of each strike, and of some strikes of different futures at once."""
    count = len(strikes.offset)
    chosen = {(int(strike),) for strike in random.permutation(count)[:_STARTS]}
    for drawn in random.integers(count, size=(_STARTS, _MOST_STRIKES_OF_A_START)):
        some = drawn[: random.integers(2, _MOST_STRIKES_OF_A_START + 1)]
        chosen.add(tuple(some[np.unique(strikes.future[some], return_index=True)[1]].tolist()))
    origin = np.zeros(strikes.normals.shape[1])
    return [
        _onto(origin, strikes.normals[strikes.future[some]], strikes.offset[some], radius)
        for some in map(list, sorted(chosen))
    ]


def _jumps(point: Floats, strikes: Strikes, radius: float, random: np.random.Generator) -> list[Floats]:
    """Take one future to a strike: once with the others held still, and once with only some of them held."""
    now = strikes.normals @ point
    jumps = []
    for strike in random.permutation(len(strikes.offset))[:_JUMPS]:
        moved = np.arange(len(now)) == strikes.future[strike]
        offsets = np.where(moved, strikes.offset[strike], now)
        alone = point + np.linalg.lstsq(strikes.normals, offsets - now)[0]
        for start, held in ((alone, moved), (point, moved | (random.random(len(now)) < 1 / 2))):
            jumps.append(_onto(start, strikes.normals[held], offsets[held], radius))
    return jumps


def _leaders(trials: Sequence[Trial]) -> list[Trial]:
    """The worst few peaks, and each large group's own, since another group's may be one jump from it."""
    ranked = worst_first(trials)
    points = np.array([trial.point for trial in ranked])
    apart = np.ones(len(ranked), dtype=bool)
    places: list[int] = []
    while apart.any() and len(places) < _LEADERS:
        places.append(int(apart.argmax()))
        apart &= np.linalg.norm(points - points[places[-1]], axis=1) > _SAME_PEAK
    losses = np.array([trial.group_losses for trial in ranked])
    groups = np.argsort(-losses.max(axis=0), kind="stable")[:_LEADING_GROUPS]
    return [ranked[place] for place in dict.fromkeys([*places, *losses[:, groups].argmax(axis=0)])]


def _steps(point: Floats, earlier: Floats, gradients: Floats, radius: float) -> list[Floats]:
    """Steps up the gradient, and strides away from an `earlier` point, which follow a ridge that the steps cross."""
    steps = list(np.outer(_STRIDES, point - earlier)) if (point != earlier).any() else []
    # A second defaulter's loss costs the fund nothing while its own contribution meets it.
    for gradient in np.cumsum(gradients, axis=0):
        outward = max(gradient @ unit(point), 0.0) if np.linalg.norm(point) > _ON_THE_EDGE * radius else 0.0
        steps += list(np.outer(_STEP_LENGTHS, unit(gradient - outward * unit(point))))
    return [_inside(point + step, radius) for step in steps]


def _settle(tester: Tester, trials: Sequence[Trial], *, radius: float, steps: int) -> None:
    """Climb from each trial to the top of its own peak, at whatever distance within the radius that is."""
    paths = [[trial] for trial in trials]
    for _ in range(steps):
        paths = [path for path in paths if Climb(trial=path[-1], target=None).groups]
        if not paths:
            break
        gradients = gradients_of(tester, [Climb(trial=path[-1], target=None) for path in paths])
        choices = [
            _steps(path[-1].point, path[-3:][0].point, rows, radius)
            for path, rows in zip(paths, gradients, strict=True)
        ]
        tried = iter(tester.attempt(np.column_stack([point for choice in choices for point in choice])))
        for path, choice in zip(paths, choices, strict=True):
            path.append(worst_first([path[-1], *(next(tried) for _ in choice)])[0])
        paths = [path for path in paths if path[-2].headroom - path[-1].headroom > _LEAST_GAIN * path[-1].requirement]


def search_strikes(tester: Tester, *, radius: float, seed: int) -> None:
    """Search within the radius from the strikes, and from the worst trials so far."""
    strikes = sharp_strikes(tester, radius)
    if not len(strikes.offset):
        return
    random = np.random.default_rng(seed)
    tester.attempt(np.column_stack(_starts(strikes, radius, random)))
    for _ in range(_ROUNDS):
        leaders = _leaders(within(tester.tried, radius))
        jumps = [jump for leader in leaders for jump in _jumps(leader.point, strikes, radius, random)]
        tester.attempt(np.column_stack(jumps))
        _settle(tester, _leaders(within(tester.tried, radius)), radius=radius, steps=1)
    _settle(tester, _leaders(within(tester.tried, radius)), radius=radius, steps=_STEPS)
