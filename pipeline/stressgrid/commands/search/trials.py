"""Trying scenarios on the grid, by the daily run's own test and with margin as collected.

A point is a column z of the space's standard coordinates: its shocks are `space.root @ z`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stressgrid.commands.daily.stage import StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.commands.search import exposures
from stressgrid.commands.search.space import Space
from stressgrid.grid.runner import constant, fold
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.fund import NO_GROUP, PairLosses
from stressgrid_engine.revaluation import Shocks, stressed_prices

STAGE = "Searching"
# Slopes are measured over this many of an underlying's standard deviations, each way.
_BUMP = 0.05
_WINDOWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Trial:
    """One full revaluation. Money is cents. With no fund, `headroom` is the requirement with its sign turned.

    `requirement` is the loss of the `defaulters` who leave the least headroom. Unused contributions can make them
    other than the `cover_groups`, who lose the most.
    `group_losses` has each group's worst loss beside any other defaulter, and `beside` says whose default that is.
    `gross` is the largest loss of any group before margin, which ranks scenarios that leave nothing uncovered.
    """

    point: Floats
    moves: Floats
    distance: float
    headroom: int
    requirement: int
    cover_requirement: int
    cover_groups: tuple[int, ...]
    gross: int
    defaulters: tuple[int, ...]
    group_losses: Cents
    beside: Ints

    @property
    def rank(self) -> tuple[int, int, int]:
        """The worst scenario has the lowest rank, as in the daily run's verdict."""
        return (self.headroom, -self.requirement, -self.gross)

    @property
    def direction(self) -> Floats:
        return self.point / (np.linalg.norm(self.point) or 1.0)


def _trials(test: FundTest, *, points: Floats, moves: Floats, distances: Floats) -> list[Trial]:
    requirement = test.default.loss
    headroom = test.outcome.headroom if test.members.resources else -requirement
    gross = test.members.by_group(test.gross.alone).max(axis=0)
    losses = test.group_losses
    if test.options.cover == "cover1":
        losses = PairLosses.with_no_paper(losses.alone)
    worst_losses = losses.amounts.max(axis=0)
    worst_beside = np.append(NO_GROUP, losses.issuers)[losses.amounts.argmax(axis=0)]
    trials = []
    for column, distance in enumerate(distances):
        beside = test.beside(column)
        trial = Trial(
            point=points[:, column],
            moves=moves[:, column],
            distance=float(distance),
            headroom=int(headroom[column]),
            requirement=int(requirement[column]),
            cover_requirement=int(test.requirements[column]),
            cover_groups=tuple(test.cover.defaulters(column)),
            gross=int(gross[column]),
            defaulters=tuple(test.default.defaulters(column)) if requirement[column] else (),
            group_losses=worst_losses[:, column],
            beside=np.where(beside == NO_GROUP, worst_beside[:, column], beside),
        )
        trials.append(trial)
    return trials


class Tester:
    """Tests any scenario on a day that has been margined and stressed as `run` does. `tried` has every trial so far.

    `listed` has a trial for each of the day's own scenarios. One that cannot be measured is infinitely far.
    """

    def __init__(self, stressed: StressedDay, space: Space) -> None:
        self.margined = stressed.margined
        self.loaded = stressed.loaded
        self.space = space
        self.tried: list[Trial] = []
        listed = len(self.loaded.day.scenarios.names)
        self.listed = self._listed(stressed.test.select(slice(listed))) if listed else []

    def _listed(self, test: FundTest) -> list[Trial]:
        moves = self.space.listed(self.loaded.day)
        known = np.nan_to_num(moves)
        distances = np.where(np.isnan(moves).any(axis=0), np.inf, self.space.distance(known))
        return _trials(test, points=self.space.coordinates(known), moves=moves, distances=distances)

    @cached_property
    def real(self) -> list[Trial]:
        """A trial for each window of the history, however far it went."""
        space = self.space
        shocks = space.real_shocks()
        trials = []
        for first in range(0, len(space.windows), _WINDOWS_AT_ONCE):
            windows = slice(first, first + _WINDOWS_AT_ONCE)
            moves = space.moves[:, windows]
            test = self._test_of(shocks.select(windows))
            trials += _trials(test, points=space.coordinates(moves), moves=moves, distances=space.distance(moves))
        return trials

    @property
    def deviation(self) -> Floats:
        """Each axis's own standard deviation."""
        return self.space.ellipsoid.deviation

    @cached_property
    def correlation_root(self) -> Floats:
        """Each row points to where its axis rises the most."""
        return np.asarray(self.space.root / np.where(self.deviation > 0, self.deviation, 1.0)[:, None])

    def _scenarios(self, moves: Floats) -> ScenarioSet:
        return ScenarioSet.of_shocks(self.space.shocks(moves), self.loaded.day.market)

    def _above_floors(self, points: Floats) -> Floats:
        """Stop each price at its floor. That can lengthen a move, so it is then drawn in to the distance asked for."""
        space = self.space
        points = points.copy()
        for column in np.flatnonzero((space.root @ points < space.floor[:, None]).any(axis=0)):
            point = points[:, column]
            moves = space.root @ point
            stopped = np.maximum(moves, space.floor)
            distance = space.distance(stopped)
            if np.isfinite(distance):
                points[:, column] = space.coordinates(stopped) * min(1.0, float(np.linalg.norm(point) / distance))
            else:
                # The history ties this price to others, so they all stop with it.
                below = moves < space.floor
                points[:, column] = point * (space.floor[below] / moves[below]).min()
        return points

    def _test_of(self, shocks: Shocks) -> FundTest:
        scenarios = ScenarioSet.of_shocks(shocks, self.loaded.day.market)
        [losses] = self.margined.losses(STAGE, self.margined.graph(scenarios))
        return FundTest.of(losses, self.loaded.day.settings.fund)

    def test(self, moves: Floats) -> FundTest:
        return self._test_of(self.space.shocks(moves))

    def attempt(self, points: Floats) -> list[Trial]:
        points = self._above_floors(points)
        moves = self.space.applied(self.space.root @ points)
        trials = _trials(self.test(moves), points=points, moves=moves, distances=np.linalg.norm(points, axis=0))
        self.tried += trials
        return trials

    def _values(self, moves: Floats) -> Floats:
        """Rands for a unit of each contract and then each security, without the rounding that would hide a slope."""
        market = self.loaded.day.market
        contracts = market.contracts
        shocks = self.space.shocks(moves)
        values = stressed_prices(contracts, shocks)
        values[contracts.futures] = contracts.quotes.value(contracts.futures, values[contracts.futures])
        securities = market.securities.value_at(market.securities.stressed_prices(shocks))
        return np.asarray(np.nan_to_num(np.concatenate([values, securities])))

    @cached_property
    def _underlying_of_assets(self) -> sparse.csr_array:
        """(assets, the space's axes), with a 1 where the asset is on the axis's underlying or future."""
        market = self.loaded.day.market
        underlying = np.concatenate([market.contracts.underlying, market.securities.underlying])
        future = np.append(market.contracts.future, np.full(len(market.securities), -1))
        rows = np.append(self.space.rows, self.space.rows[self.space.volatile])
        of_underlyings = sparse.eye_array(len(market.underlyings), format="csr")[underlying][:, rows]
        of_futures = sparse.csr_array(future[:, None] == self.space.twisted)
        return sparse.csr_array(sparse.hstack([of_underlyings, of_futures]))

    def _kinds_of_axes(self) -> list[Flags]:
        """Prices, volatilities and twists. An asset depends on one axis of a kind, so all can be moved at once."""
        space = self.space
        return [kind for kind in (space.is_price, ~space.is_price & ~space.is_twist, space.is_twist) if kind.any()]

    def _gains(self, deviations: float) -> sparse.csr_array:
        """(assets, axes): the rands that a unit gains as each axis alone moves by this many standard deviations."""
        gains = sparse.csr_array(self._underlying_of_assets.shape)
        for kind in self._kinds_of_axes():
            moved, today = self._values(np.outer(self.deviation * kind, [deviations, 0])).T
            gains += sparse.csr_array(self._underlying_of_assets.multiply((moved - today)[:, None]).multiply(kind))
        return gains

    def at_stake(self) -> Floats:
        """The rands that one standard deviation of each axis moves. Accounts count where a group's cancel out."""
        found = self.exposures(1.0)
        of_accounts = sum(np.abs(exposure) for exposure in found.accounts["exposure"])
        return np.asarray(np.maximum(abs(found.of_groups).sum(axis=0), of_accounts))

    def exposures(self, radius: float) -> exposures.Exposures:
        probe = constant(
            exposures.Probe(rise=self._gains(radius), fall=self._gains(-radius), correlation_root=self.correlation_root)
        )
        blocks = self.margined.on_blocks(
            self.margined.graph(self.loaded.day.scenarios.set), exposures.block_exposures, probe
        )
        found: exposures.Exposures = self.loaded.runner.fetch(STAGE, [fold(exposures.add_exposures, blocks)])[0]
        return found

    def gradients(self, points: Floats, groups: Ints, beside: Ints) -> Floats:
        """For each point, the gradient there of one group's uncovered loss beside another's default."""
        moves = self.space.root @ points
        graph = self.margined.graph(self._scenarios(moves))
        blocks = self.margined.on_blocks(
            graph, exposures.losing_assets, graph.shocked_whole, groups=groups, beside=beside
        )
        assets = self.loaded.runner.fetch(STAGE, [fold(exposures.add_assets, blocks)])[0]
        by_axis = np.zeros(moves.shape)
        for kind in self._kinds_of_axes():
            bump = _BUMP * (self.deviation * kind)[:, None]
            slopes = (self._values(moves + bump) - self._values(moves - bump)) / (2 * _BUMP)
            by_axis[kind] = (self._underlying_of_assets.T @ (assets * slopes))[kind]
        return np.asarray(-self.correlation_root.T @ by_axis)
