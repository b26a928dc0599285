"""Climbing to the worst scenario at one distance, from many starts.

With futures alone a group's loss is convex, so a step to where its gradient points never loses ground. With options
it can, so shorter steps are tried beside it, and only a step that a full revaluation confirms is taken.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from stressgrid.commands.search.trials import Tester, Trial
from stressgrid_engine.arrays import Floats

_LISTED_STARTS = 32
_RANDOM_STARTS = 64
_GROUP_STARTS = 24
# This many groups are each climbed alone, and then tried in pairs.
_GROUPS_CLIMBED = 8
_CLIMBS_OF_A_GROUP = 2
_STEPS_ALONE = 3
_CLIMBS = 10
_CLIMBS_ON_REQUIREMENT = 3
_STEPS = 12
# The shares of the way to the gradient's direction that a step tries.
_STEP_SHARES = (1.0, 0.4, 0.1)
# A climb ends when a step adds less than this share of the loss.
_LEAST_GAIN = 2e-4
# Two directions are the same scenario if the cosine between them is above this.
_SAME_DIRECTION = 0.95
BINARY_ERROR = 1e-9


class Climb(NamedTuple):
    """A climb on the loss of the `target` groups, or with None on the test of the fund."""

    trial: Trial
    target: tuple[int, ...] | None

    @property
    def groups(self) -> list[int]:
        """The groups whose losses steer the next step, with the largest first."""
        groups = self.trial.defaulters if self.target is None else self.target
        return [group for group in groups if self.trial.group_losses[group] > 0]

    def height(self, trial: Trial) -> tuple[int, int]:
        if self.target is None:
            return (-trial.headroom, trial.requirement)
        return (int(trial.group_losses[list(self.target)].sum()), 0)


def within(trials: Sequence[Trial], distance: float) -> list[Trial]:
    return [trial for trial in trials if trial.distance <= distance * (1 + BINARY_ERROR)]


def worst_first(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: trial.rank)


def largest_first(trials: Iterable[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: (-trial.cover_requirement, trial.rank))


def distinct(trials: Iterable[Trial], count: int) -> list[Trial]:
    """The first `count` trials that each point away from all before them."""
    kept: list[Trial] = []
    for trial in trials:
        direction = trial.direction
        if direction.any() and all(direction @ other.direction < _SAME_DIRECTION for other in kept):
            kept.append(trial)
            if len(kept) == count:
                break
    return kept


def unit(direction: Floats) -> Floats:
    return np.asarray(direction / (np.linalg.norm(direction) or 1.0))


def _attempt(tester: Tester, directions: Sequence[Floats], radius: float) -> list[Trial]:
    return tester.attempt(np.column_stack([radius * unit(direction) for direction in directions]))


def exposure_starts(tester: Tester, radius: float) -> list[Floats]:
    """The worst direction for each large account, and both ways along each large group's net exposure."""
    found = tester.exposures(radius)
    root = tester.correlation_root
    found.of_groups.sort_indices()
    of_groups = found.of_groups @ root
    largest = of_groups[np.argsort(-np.linalg.norm(of_groups, axis=1), kind="stable")[:_GROUP_STARTS]]
    return [*(exposure @ root for exposure in found.accounts["exposure"]), *largest, *-largest]


def market_starts(tester: Tester, seed: int) -> list[Floats]:
    """Directions that owe nothing to the book: each underlying's own, all together, the worst listed, and random."""
    root = tester.correlation_root
    random = np.random.default_rng(seed).standard_normal((_RANDOM_STARTS, root.shape[1]))
    listed = [trial.point for trial in distinct(worst_first(tester.listed), _LISTED_STARTS)]
    together = root.sum(axis=0)
    return [*root, *-root, together, -together, *listed, *random]


def gradients_of(tester: Tester, climbs: Sequence[Climb]) -> list[Floats]:
    """For each climb, a row for each of its groups."""
    points = np.column_stack([climb.trial.point for climb in climbs for _ in climb.groups])
    groups = np.array([group for climb in climbs for group in climb.groups])
    beside = np.array([climb.trial.beside[group] for climb in climbs for group in climb.groups])
    ends = np.cumsum([len(climb.groups) for climb in climbs])
    return np.split(tester.gradients(points, groups, beside).T, ends[:-1])


def _next_directions(climb: Climb, gradients: Floats) -> list[Floats]:
    towards = unit(gradients.sum(axis=0))
    directions = [share * towards + (1 - share) * climb.trial.direction for share in _STEP_SHARES]
    # A second defaulter's loss costs the fund nothing while its own contribution meets it.
    return [*directions, gradients[0]] if len(gradients) > 1 else directions


def _ascend(tester: Tester, climbs: Sequence[Climb], *, radius: float, steps: int) -> list[Climb]:
    """Step all the climbs together until none gains, and give where each ended."""
    reached = list(climbs)
    rising = [place for place, climb in enumerate(reached) if climb.groups]
    for _ in range(steps):
        if not rising:
            break
        gradients = gradients_of(tester, [reached[place] for place in rising])
        choices = {
            place: _next_directions(reached[place], gradient) for place, gradient in zip(rising, gradients, strict=True)
        }
        trials = iter(_attempt(tester, [each for choice in choices.values() for each in choice], radius))
        rising = []
        for place, choice in choices.items():
            before = reached[place]
            best = max([before.trial, *(next(trials) for _ in choice)], key=before.height)
            reached[place] = Climb(trial=best, target=before.target)
            gain = np.subtract(before.height(best), before.height(before.trial)).max()
            if gain > _LEAST_GAIN * best.group_losses[reached[place].groups].sum() and reached[place].groups:
                rising.append(place)
    return reached


def _climbs_of_groups(trials: Sequence[Trial]) -> list[Climb]:
    losses = np.column_stack([trial.group_losses for trial in trials])
    climbs = []
    for group in np.argsort(-losses.max(axis=1), kind="stable")[:_GROUPS_CLIMBED]:
        losing = (trials[place] for place in np.argsort(-losses[group], kind="stable") if losses[group, place] > 0)
        climbs += [Climb(trial=trial, target=(int(group),)) for trial in distinct(losing, _CLIMBS_OF_A_GROUP)]
    return climbs


def _pair_starts(tester: Tester, alone: Sequence[Climb]) -> list[Floats]:
    """Where two groups lose the most together, if the same accounts lose as when each group is at its worst."""
    gradients = [rows[0] for rows in gradients_of(tester, alone)] if alone else []
    return [
        gradients[first] + gradients[second]
        for first, second in combinations(range(len(alone)), 2)
        if alone[first].target != alone[second].target
    ]


def refine(tester: Tester, directions: Sequence[Floats], radius: float) -> None:
    """Climb on the test of the fund from each direction."""
    climbs = [Climb(trial=trial, target=None) for trial in _attempt(tester, directions, radius)]
    _ascend(tester, climbs, radius=radius, steps=_STEPS)


def refine_requirement(tester: Tester, trials: Sequence[Trial], radius: float) -> None:
    """Climb from the largest requirements among `trials`, which need not leave the least headroom."""
    largest = distinct(largest_first(trials), _CLIMBS_ON_REQUIREMENT)
    _ascend(tester, [Climb(trial=trial, target=trial.cover_groups) for trial in largest], radius=radius, steps=_STEPS)


def climb(tester: Tester, directions: Sequence[Floats], radius: float) -> list[Floats]:
    """Search at one distance, from `directions` and the book's exposures. Gives the directions where climbs ended."""
    first = len(tester.tried)
    starts = _attempt(tester, [*directions, *exposure_starts(tester, radius)], radius)
    alone = _ascend(tester, _climbs_of_groups(starts), radius=radius, steps=_STEPS_ALONE)
    if pairs := _pair_starts(tester, alone):
        _attempt(tester, pairs, radius)
    climbs = [Climb(trial=trial, target=None) for trial in distinct(worst_first(tester.tried[first:]), _CLIMBS)]
    together = _ascend(tester, climbs, radius=radius, steps=_STEPS)
    return [ended.trial.direction for ended in (*together, *alone)]
