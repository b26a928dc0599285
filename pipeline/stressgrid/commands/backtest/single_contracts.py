"""The margin on one contract alone, long or short, under whichever model margins it."""

import numpy as np

from stressgrid.commands.backtest.rolling import each_day
from stressgrid.grid.components import portfolio_var, risk_array_extremes
from stressgrid.grid.margins import Terms
from stressgrid_engine import portfolio_var as engine
from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.positions import Positions


def covered_moves(terms: Terms | list[Terms], *, held: Flags) -> list[Cents]:
    """The lowest and the highest P&L that each held contract's margin covers: on one day, or on each of several."""
    days = terms if isinstance(terms, list) else [terms]
    return each_day(days, lambda day: _covered(day, held))


def _covered(terms: Terms, held: Flags) -> Cents:
    extremes = risk_array_extremes(terms)
    var_terms: engine.VarTerms | None = terms[portfolio_var.NAME]
    if var_terms is None:
        return extremes
    rows = np.flatnonzero(held & (var_terms.netting_set >= 0))

    def margin(quantity: int) -> Cents:
        alone = Positions(start=np.arange(len(rows) + 1), contract=rows, quantity=np.full(len(rows), quantity))
        parts = engine.portfolio_var(alone, var_terms)
        return np.asarray(np.maximum(parts.historical_var, parts.what_if_loss) + parts.close_out_cost)

    extremes = extremes.astype(np.int64)
    extremes[rows] = np.stack([-margin(1), margin(-1)], axis=1)
    return extremes
