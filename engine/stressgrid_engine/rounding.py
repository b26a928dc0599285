"""P&L before it is rounded, to measure what the rounding to cents does."""

import numpy as np

from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.contracts import Contracts
from stressgrid_engine.money import round_half_up

# Rands. On a contract worth less, half a cent is over 1% of a half-percent move.
_SMALL_VALUE = 100.0


def is_small(contracts: Contracts) -> Flags:
    """The futures worth so little that a fraction of a cent a contract matters, and the options on them."""
    return np.asarray(np.abs(contracts.future_value) < _SMALL_VALUE)


def unrounded_pnl(contracts: Contracts, rows: Ints, prices: Floats) -> Floats:
    """100 × (value at `prices` − today's value): the cents that one long contract gains, with their fractions.

    `prices` are quotes. They and the result are (rows, scenarios).
    """
    futures = contracts.sign[rows] == 0
    change = prices - contracts.value[rows, None]
    before = contracts.quotes.value(rows[futures], contracts.price[rows[futures], None])
    change[futures] = contracts.quotes.value(rows[futures], prices[futures]) - before
    return 100 * change


def rounded_pnl(contracts: Contracts, rows: Ints, unrounded: Floats, round_after_size: bool) -> Floats:
    """What `stressed_pnl` makes of `unrounded`, for these rows alone."""
    per_unit = (contracts.sign[rows] == 0) & ~contracts.yield_quoted[rows] & (not round_after_size)
    units = np.where(per_unit, contracts.quotes.size[rows], 1.0)[:, None]
    value = 100 * contracts.largest_operand[rows, None]
    return round_half_up(round_half_up(unrounded / units, operand=value / units) * units)
