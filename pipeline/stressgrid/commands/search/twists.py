"""How held expiries moved against their underlying, where the history is by contract."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stressgrid.base.errors import Findings
from stressgrid.commands.backtest.windows import Windows
from stressgrid.market.contract_history import (
    LegMoves,
    by_future,
    curves_in,
    warn_of_lone_jumps,
    warn_of_missing_fronts,
    warn_of_stale_legs,
)
from stressgrid.market.history import History, Underlyings
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Flags, Floats, Ints

# An expiry that is never this far from its underlying's move differs only by rounding.
_LEAST_TWIST = 1e-6


class Twists(NamedTuple):
    """`moves` and `known` are (futures, windows): each one's move less its underlying's, in the same unit."""

    futures: Ints
    moves: Floats
    known: Flags


def leg_moves(
    past: History, market: Market, held: list[str], windows: Windows, findings: Findings
) -> dict[str, LegMoves]:
    """For each held underlying that has a history by contract."""
    curves = {name: curve for name, curve in curves_in(past, market).items() if name in held}
    legs = {name: curve.moves(windows.start, windows.end) for name, curve in curves.items()}
    warn_of_stale_legs(legs, findings)
    warn_of_lone_jumps(curves, findings)
    warn_of_missing_fronts(curves, windows.start, findings)
    return legs


def twists_of(
    past: History, market: Market, legs: Mapping[str, LegMoves], held: Ints, windows: Windows, least_windows: int
) -> Twists:
    """Of the `held` futures, those that moved apart, and that a scenario can name."""
    if not legs:
        return Twists(held[:0], np.zeros((0, len(windows))), np.zeros((0, len(windows)), dtype=bool))
    whole = past.moves(Underlyings.of(market), windows.start, windows.end)
    shocks = by_future(whole.shocks, legs, market)
    moves = shocks.price_pct + shocks.price_abs + shocks.yield_bp
    futures = np.intersect1d(shocks.futures, held)
    underlying = market.contracts.underlying[futures]
    rows = shocks.row_of(market.contracts)[futures]
    on_curve = np.array([legs[market.underlyings[row]].known for row in underlying], dtype=bool)
    # A leg that goes through zero moves by an amount, which cannot be set against a percentage.
    same_unit = (shocks.price_abs[rows] == 0) | (shocks.price_pct[underlying] == 0)
    known = on_curve.reshape(-1, len(windows)) & whole.known[underlying] & same_unit
    apart = np.where(known, moves[rows] - moves[underlying], 0.0)
    is_named = ~np.isin(market.contract_ids.take(futures).to_pylist(), [*market.underlyings, *market.asset_classes])
    kept = is_named & (np.abs(apart) > _LEAST_TWIST).any(axis=1) & (known.sum(axis=1) >= least_windows)
    return Twists(futures[kept], apart[kept], known[kept])
