"""The order of the search: the worst case at the radius, the nearest failure, and the headroom on the way out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.base.progress import Advance
from stressgrid.commands.search.climb import (
    BINARY_ERROR,
    climb,
    distinct,
    exposure_starts,
    largest_first,
    market_starts,
    refine,
    refine_requirement,
    unit,
    within,
    worst_first,
)
from stressgrid.commands.search.strikes import search_strikes
from stressgrid.commands.search.trials import Tester, Trial
from stressgrid_engine.arrays import Floats

# A failure is looked for up to this many times the radius.
REACH = 3
_SCENARIOS_KEPT = 5
_RUNGS = 24
_RAYS = 8
_PHASES = 4
_PARTS = 32
_LISTED_TRIED = 32
_INNER_STARTS = 48
_INNER_SHARES = np.array([0.25, 0.5, 0.75])
_ROUNDS = 6
# The distance to failure is narrowed to this share of itself.
_PRECISION = 1e-3


class Found(NamedTuple):
    """`worst` are within the radius, and include the one with the `largest` cover requirement.

    `frontier` has the worst trial within each of some distances.
    """

    worst: list[Trial]
    largest: Trial
    failure: Trial | None
    frontier: dict[float, Trial]


def _along(tester: Tester, directions: Sequence[Floats], distances: Floats) -> None:
    """A loss need not rise with distance, so every distance is tried."""
    if directions:
        tester.attempt(np.column_stack([np.outer(direction, distances) for direction in directions]))


def _failures(tester: Tester) -> list[Trial]:
    """The nearest comes first."""
    if tester.loaded.members.resources is None:
        return []
    return sorted((trial for trial in tester.tried if trial.headroom < 0), key=lambda trial: trial.distance)


def _worst_directions(tester: Tester, distance: float, count: int) -> list[Floats]:
    return [trial.direction for trial in distinct(worst_first(within(tester.tried, distance)), count)]


def _draw_in(tester: Tester) -> float:
    """Bring the nearest failure in along the worst direction at its distance, and give its new distance."""
    far = _failures(tester)[0].distance
    directions = [worst_first(within(tester.tried, far))[0].direction]
    near = 0.0
    # Each pass cuts the gap to one of its parts. The bound is for a fund that the least move would exhaust.
    for _ in range(_ROUNDS):
        if far - near <= _PRECISION * far:
            break
        distances = np.linspace(near, far, _PARTS + 1)
        _along(tester, directions, distances[1:-1])
        far = _failures(tester)[0].distance
        near = distances[distances < far * (1 - BINARY_ERROR)].max(initial=0.0)
    return far


def _approach_failure(tester: Tester, directions: Sequence[Floats], seed: int) -> None:
    """Climb at the distance of the nearest failure and draw it in, until it comes no nearer."""
    if not _failures(tester) or _failures(tester)[0].distance == 0:
        return
    distance = _draw_in(tester)
    climb(tester, directions, distance)
    search_strikes(tester, radius=distance, seed=seed)
    for _ in range(_ROUNDS):
        nearer = _draw_in(tester)
        if nearer >= distance * (1 - _PRECISION):
            break
        distance = nearer
        refine(tester, _worst_directions(tester, distance, _SCENARIOS_KEPT), distance)
    else:
        _draw_in(tester)


def _try_listed(tester: Tester, radius: float) -> None:
    """Try no move at all, the worst listed moves within the radius, and the nearest that fail, as they stand."""
    worst = worst_first(within(tester.listed, radius))
    failing = [trial for trial in within(tester.listed, REACH * radius) if trial.headroom < 0]
    nearest = sorted(failing, key=lambda trial: trial.distance)
    points = [trial.point for trial in (*worst[:_LISTED_TRIED], *nearest[:_LISTED_TRIED])]
    tester.attempt(np.column_stack([np.zeros(tester.space.root.shape[1]), *points]))


def _look_inside(tester: Tester, starts: Sequence[Floats], radius: float) -> None:
    """With options the loss can peak short of the radius, in a direction that loses nothing at it."""
    if not tester.loaded.held.any[tester.loaded.day.market.contracts.options].any():
        return
    directions = [*starts[:_INNER_STARTS], *exposure_starts(tester, radius / 2)[:_INNER_STARTS]]
    _along(tester, [unit(direction) for direction in directions], radius * _INNER_SHARES)


def _finish(tester: Tester, radius: float) -> None:
    """Climb from the worst few once more. If the worst is short of the radius, settle its distance too."""
    refine_requirement(tester, within(tester.tried, radius), radius)
    if directions := _worst_directions(tester, radius, _SCENARIOS_KEPT):
        refine(tester, directions, radius)
    width = radius * REACH / _RUNGS
    for _ in range(_ROUNDS // 2):
        worst = worst_first(within(tester.tried, radius))[0]
        if not worst.requirement or worst.distance >= radius * (1 - BINARY_ERROR):
            break
        distances = np.linspace(max(worst.distance - width, 0), min(worst.distance + width, radius), _PARTS + 1)
        _along(tester, [worst.direction], distances)
        worst = worst_first(within(tester.tried, radius))[0]
        refine(tester, [worst.direction], worst.distance)
        width /= 4


def _kept(ranked: Sequence[Trial], largest: Trial) -> list[Trial]:
    """The worst few distinct trials, and the largest requirement's if it is none of them."""
    worst = ranked[0]
    others = [trial for trial in distinct(ranked, _SCENARIOS_KEPT) if trial is not worst and trial.requirement]
    kept = [worst, *others]
    if all(trial.cover_requirement < largest.cover_requirement for trial in kept):
        kept.append(largest)
    return worst_first(kept)


def explore(tester: Tester, *, radius: float, seed: int, advance: Advance) -> Found:
    starts = market_starts(tester, seed)
    # Far out more accounts pass their cover, so the climbs there show the way where nothing is uncovered yet.
    far = climb(tester, starts, REACH * radius)
    advance(1, _PHASES)
    near = climb(tester, [*starts, *far], radius)
    advance(2, _PHASES)

    _try_listed(tester, radius)
    _look_inside(tester, starts, radius)
    search_strikes(tester, radius=radius, seed=seed)

    rungs = radius * (np.arange(_RUNGS + 1) * REACH / _RUNGS)
    rays = [*_worst_directions(tester, radius, _RAYS // 2), *_worst_directions(tester, rungs[-1], _RAYS // 2)]
    _along(tester, rays, rungs[1:])
    _finish(tester, radius)
    advance(3, _PHASES)
    if tester.loaded.members.resources is not None and not _failures(tester):
        search_strikes(tester, radius=REACH * radius, seed=seed)
    _approach_failure(tester, [*starts, *near, *far], seed)
    advance(4, _PHASES)

    failure = next(iter(_failures(tester)), None)
    ranked = worst_first(tester.tried)
    inside = within(ranked, radius)
    largest = largest_first(inside)[0]
    distances = sorted({*rungs.tolist(), *([failure.distance] if failure else [])})
    return Found(
        worst=_kept(inside, largest),
        largest=largest,
        failure=failure,
        frontier={distance: within(ranked, distance)[0] for distance in distances},
    )
