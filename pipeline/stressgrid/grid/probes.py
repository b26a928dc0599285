"""Worker tasks that put probes to a margined day, and stress only the accounts whose loss a probe could change."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.grid.default import Block, DefaultTerms, Shocked, only, shock
from stressgrid.grid.losses import Losses, MemberLosses, add_losses
from stressgrid.grid.margined_day import MarginedDay
from stressgrid.grid.margins import Revaluation
from stressgrid.grid.runner import fold, task
from stressgrid.market.market import Market
from stressgrid.market.probes import Probe, shocks_of
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Floats
from stressgrid_engine.revaluation import shocked_pnl
from stressgrid_engine.stress import TILE, PnlTile

# The last column of each tile is the default with no move.
_PROBES_PER_TILE = TILE - 1
_TILES_AT_ONCE = 16


class _ProbeTile(NamedTuple):
    """`moved` and `jumped` are the most cents that one contract can gain or lose by a probe, and by a jump."""

    shocked: Shocked
    moved: Floats
    jumped: Floats

    def __sizeof__(self) -> int:
        return self.shocked.__sizeof__()


def _revalued(market: Market, terms: DefaultTerms, *, probes: Sequence[Probe]) -> _ProbeTile:
    contracts = market.contracts
    scenarios = ScenarioSet.of_shocks(shocks_of(probes, market), market).with_no_move()
    # Nothing else gains or loses a cent, not even an option whose price is off its model value.
    moves = np.zeros((len(contracts), len(scenarios)), dtype=bool)
    for scenario, probe in enumerate(probes):
        moves[probe.futures, scenario] = True
    moves = moves[contracts.future]
    rows = np.flatnonzero(moves.any(axis=1))
    pnl = np.zeros(moves.shape)
    pnl[rows, :-1] = shocked_pnl(
        only(contracts, rows), scenarios.shocks.among(rows), market.settings.stress.round_after_size
    )
    tile = PnlTile.of(np.where(moves, pnl, 0))
    shocked = shock(market, terms, Revaluation([tile], scenarios.counted, first=0), scenarios=scenarios)
    jumped = np.zeros(len(contracts))
    jumped[terms.issuers.contracts] = np.abs(shocked.paper[0].jump).max(axis=1, initial=0)
    # The extra cent marks a contract that a probe moves only once it has jumped.
    return _ProbeTile(shocked, moved=tile.peak + moves.any(axis=1), jumped=jumped)


def _least_cover(block: Block, tile: _ProbeTile) -> Floats:
    """Each account's cover if every security that can jump does so, less its liquidation cost."""
    collateral = block.accounts.collateral
    values = tile.shocked.values(np.array([len(tile.shocked) - 1]))
    cover = collateral.stressed(np.minimum(values.ratio, values.jumped_ratio)[collateral.security]).total[:, 0]
    # A cent is allowed for the rounding of another choice of assets.
    return np.asarray(cover - 1.0 - (0 if block.costs is None else block.costs[0]))


def _changes(block: Block, *tiles: _ProbeTile) -> Losses:
    """What each probe adds to the sums of the default with no move. Only uncovered losses are complete."""
    positions = block.book.positions
    members = block.terms.members.names
    cover = _least_cover(block, tiles[0])
    parts = []
    first = 0
    probes = sum(len(tile.shocked) - 1 for tile in tiles)
    for tile in tiles:
        moved = positions.gross(tile.moved)
        most_lost = moved + positions.gross(tile.jumped) if tile.jumped.any() else moved
        at_risk = np.flatnonzero((moved > 0) & ((most_lost > cover) | block.covers_clients))
        # With none at risk, one account still gives the sums their shape.
        touched = block.select(at_risk if len(at_risk) else np.arange(min(len(block.book), 1)))
        _, sums = touched.stress(tile.shocked)
        count = len(tile.shocked) - 1
        change = np.zeros((*sums.shape[:-1], probes), dtype=np.int64)
        change[..., first : first + count] = sums[..., :-1] - sums[..., -1:]
        parts.append(Losses(places_in(touched.book.members.names, members), change))
        first += count
    return add_losses(*parts)


def probe_losses(margined: MarginedDay, no_move: Losses, probes: Sequence[Probe]) -> Iterator[MemberLosses]:
    """The members' losses in each of some probes at a time, in their order.

    `no_move` has the whole book's sums with no market move in its last column, and the day's own case first.
    """
    loaded = margined.loaded
    graph = margined.graph(loaded.day.scenarios.set)
    groups = [probes[at : at + _PROBES_PER_TILE] for at in range(0, len(probes), _PROBES_PER_TILE)]
    for at in range(0, len(groups), _TILES_AT_ONCE):
        tiles = [
            task(_revalued, loaded.market, graph.terms, probes=group) for group in groups[at : at + _TILES_AT_ONCE]
        ]
        [change] = loaded.runner.fetch("Blind spots", [fold(add_losses, margined.on_blocks(graph, _changes, *tiles))])
        lines, count = change.sums.shape[-2:]
        still = replace(no_move, sums=no_move.sums[:, :, :lines, -1:].repeat(count, axis=-1))
        yield graph.by_member(add_losses(still, change))
