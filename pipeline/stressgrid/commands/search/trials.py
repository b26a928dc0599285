"""Trying scenarios on the grid, by the daily run's own test and with margin as collected.

A point is a column z of the space's standard coordinates: its shocks are `space.root @ z`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dask.delayed import Delayed
from scipy import sparse

from stressgrid.commands.daily.fund_test import FundTest
from stressgrid.commands.search import exposures
from stressgrid.commands.search.space import Space
from stressgrid.grid.closeout import LiquidationCosts
from stressgrid.grid.default import shock
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.losses import Losses, add_losses
from stressgrid.grid.margins import revalue
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.revaluation import stressed_prices

STAGE = "Searching"
# Slopes are measured over this many of an underlying's standard deviations, each way.
_BUMP = 0.05


@dataclass(frozen=True)
class Trial:
    """One full revaluation. Money is cents. With no fund, `headroom` is the requirement with its sign turned.

    `requirement` is the loss of the `defaulters` who leave the least headroom. Unused contributions can make them
    other than the `cover_groups`, who lose the most.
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

    @property
    def rank(self) -> tuple[int, int, int]:
        """The worst scenario has the lowest rank, as in the daily run's verdict."""
        return (self.headroom, -self.requirement, -self.gross)

    @property
    def direction(self) -> Floats:
        return self.point / (np.linalg.norm(self.point) or 1.0)


def _fund_test(loaded: LoadedDay, losses: Losses) -> FundTest:
    uncovered, gross = losses.by_member(len(loaded.members.names))
    return FundTest(
        members=loaded.members, scenarios=[], uncovered=uncovered, gross=gross, options=loaded.day.settings.fund
    )


def _trials(test: FundTest, *, points: Floats, moves: Floats, distances: Floats) -> list[Trial]:
    has_fund = test.members.resources is not None
    requirement = test.outcome.requirement if has_fund else test.requirements
    headroom = test.outcome.headroom if has_fund else -requirement
    gross = test.members.by_group(test.gross).max(axis=0)
    trials = []
    for column, distance in enumerate(distances):
        cover_groups = test.cover.defaulters(test.options.cover, column)
        defaulters = cover_groups
        if has_fund:
            defaulters = [int(group) for group in test.outcome.defaulters[:, column] if group >= 0]
        trial = Trial(
            point=points[:, column],
            moves=moves[:, column],
            distance=float(distance),
            headroom=int(headroom[column]),
            requirement=int(requirement[column]),
            cover_requirement=int(test.requirements[column]),
            cover_groups=tuple(cover_groups),
            gross=int(gross[column]),
            defaulters=tuple(defaulters) if requirement[column] else (),
            group_losses=test.group_losses[:, column],
        )
        trials.append(trial)
    return trials


class Tester:
    """Margins the day once, as `run` does, and then tests any scenario. `tried` has every trial so far.

    `listed` has a trial for each of the day's own scenarios. One that cannot be measured is infinitely far.
    """

    def __init__(self, loaded: LoadedDay, space: Space) -> None:
        self.loaded = loaded
        self.space = space
        self.tried: list[Trial] = []
        scenarios = loaded.day.scenarios.set
        graph = StressGraph(loaded, scenarios)
        blocks = [graph.margins_and_losses(book) for book in loaded.books]
        found = loaded.runner.run(
            "Margins and stress",
            fetch={"losses": fold(add_losses, [block.losses for block in blocks])},
            keep={
                "margins": [block.margins for block in blocks],
                "terms": graph.terms,
                **(graph.costs._asdict() if graph.costs else {}),
            },
        )
        self._margins: list[Delayed] = found["margins"]
        self._terms: Delayed = found["terms"]
        self._costs = LiquidationCosts(blocks=found["blocks"], by_group=found["by_group"]) if graph.costs else None
        self.listed = self._listed(found["losses"]) if len(scenarios) else []

    def _listed(self, losses: Losses) -> list[Trial]:
        moves = self.space.listed(self.loaded.day)
        known = np.nan_to_num(moves)
        distances = np.where(np.isnan(moves).any(axis=0), np.inf, self.space.distance(known))
        test = _fund_test(self.loaded, losses)
        return _trials(test, points=self.space.coordinates(known), moves=moves, distances=distances)

    @property
    def deviation(self) -> Floats:
        """Each underlying's own standard deviation."""
        return self.space.ellipsoid.deviation

    @cached_property
    def correlation_root(self) -> Floats:
        """Each row points to where its underlying rises the most."""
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

    def _cost_of(self, block: int) -> list[Delayed]:
        return [self._costs.blocks[block]] if self._costs else []

    def test(self, moves: Floats) -> FundTest:
        graph = StressGraph(self.loaded, self._scenarios(moves), kept_costs=self._costs)
        return _fund_test(self.loaded, self.loaded.runner.fetch(STAGE, [graph.total_losses(self._margins)])[0])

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
        """(assets, the space's underlyings), with a 1 where the asset is on the underlying."""
        market = self.loaded.day.market
        underlying = np.concatenate([market.contracts.underlying, market.securities.underlying])
        return sparse.csr_array(sparse.eye_array(len(market.underlyings), format="csr")[underlying][:, self.space.rows])

    def exposures(self, radius: float) -> exposures.Exposures:
        rise, today, fall = self._values(np.outer(self.deviation, [radius, 0, -radius])).T
        probe = constant(
            exposures.Probe(
                rise=sparse.csr_array(self._underlying_of_assets.multiply((rise - today)[:, None])),
                fall=sparse.csr_array(self._underlying_of_assets.multiply((fall - today)[:, None])),
                correlation_root=self.correlation_root,
            )
        )
        blocks = [
            task(exposures.block_exposures, book, self._margins[block], self._terms, probe, *self._cost_of(block))
            for block, book in enumerate(self.loaded.books)
        ]
        found: exposures.Exposures = self.loaded.runner.fetch(STAGE, [fold(exposures.add_exposures, blocks)])[0]
        return found

    def gradients(self, points: Floats, groups: Ints) -> Floats:
        """For each of up to a tile of points, the gradient there of one group's uncovered loss."""
        market = self.loaded.market
        moves = self.space.root @ points
        scenarios = self._scenarios(moves)
        shocked = task(shock, market, self._terms, task(revalue, market, scenarios=scenarios), scenarios=scenarios)
        blocks = [
            task(
                exposures.losing_assets,
                book,
                self._margins[block],
                shocked,
                self._terms,
                *self._cost_of(block),
                groups=groups,
            )
            for block, book in enumerate(self.loaded.books)
        ]
        assets = self.loaded.runner.fetch(STAGE, [fold(exposures.add_assets, blocks)])[0]
        # An asset depends on one underlying, so all of them can be bumped at once.
        bump = _BUMP * self.deviation[:, None]
        slopes = (self._values(moves + bump) - self._values(moves - bump)) / (2 * _BUMP)
        return np.asarray(-self.correlation_root.T @ (self._underlying_of_assets.T @ (assets * slopes)))
