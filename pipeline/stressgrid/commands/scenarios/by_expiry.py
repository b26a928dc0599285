"""A history by contract as scenarios' rows by `expiry_rank`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stressgrid.market.contract_history import Curve, LegMoves
from stressgrid.reading.dates import Dates
from stressgrid_engine.arrays import Floats


def twist_sizes(curve: Curve, legs: LegMoves, start: Dates) -> Floats:
    """For each window, how far apart its fresh expiries moved: above zero if the nearer one rose against the later."""
    shocks = legs.shocks
    moves = shocks.price_pct + shocks.price_abs + shocks.yield_bp
    if shocks.price_pct.any() and shocks.price_abs.any():
        base = np.abs([curve.history.at(name, start) for name in curve.names])
        moves = shocks.price_pct + 100 * shocks.price_abs / np.fmax(base, 1e-9)
    highest = np.where(legs.fresh, moves, -np.inf)
    lowest = np.where(legs.fresh, moves, np.inf)
    apart = np.maximum(highest.max(axis=0) - lowest.min(axis=0), 0)
    return np.asarray(np.where(highest.argmax(axis=0) < lowest.argmin(axis=0), apart, -apart))


def ranked_rows(curves: Mapping[str, Curve], moves: Mapping[str, LegMoves], names: Sequence[str]) -> list[pd.DataFrame]:
    """A row for each expiry that was listed on a window's first day. The last stands for all later ones."""
    tables = []
    for underlying, legs in moves.items():
        curve = curves[underlying]
        last = legs.rank.max(axis=0)
        window, leg = np.nonzero(((legs.rank > 0) & legs.known).T)
        rank = legs.rank[leg, window]
        by_yield = curve.names[0] in curve.history.options.yields
        shocks = legs.shocks
        columns = {
            "scenario": np.array(names, dtype=object)[window],
            "target": underlying,
            "expiry_rank": np.char.add(rank.astype(str), np.where(rank == last[window], "+", "")),
            "price_shock_pct": np.nan if by_yield else shocks.price_pct[leg, window],
            "volatility_shock_pts": shocks.volatility_pts[leg, window],
            "price_shock_abs": shocks.price_abs[leg, window],
            "yield_shock_bp": shocks.yield_bp[leg, window] if by_yield else np.nan,
            "note": pd.Series("stale: follows another expiry", range(len(leg))).where(legs.stale[leg, window]),
        }
        tables.append(pd.DataFrame(columns))
    return tables
