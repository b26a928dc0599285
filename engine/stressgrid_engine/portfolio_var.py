"""Portfolio VaR in whole cents, one account at a time, so that accounts × scenarios is never held."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.money import MAX_CENTS, TooLargeError, round_half_up, to_cents
from stressgrid_engine.positions import Positions


@dataclass(frozen=True)
class VarTerms:
    """Arrays have a row for each contract. A netting set of -1 marks one that is margined elsewhere."""

    netting_set: Ints
    underlying: Ints
    historical: Cents
    what_if: Cents
    pv01: Floats  # In rands.
    rank: int  # VaR is the loss at this place, counting the worst as 1.
    from_pv01: dict[int, Floats]  # By underlying, rising from -infinity.
    spread_bp: dict[int, Floats]


class PortfolioVar(NamedTuple):
    historical_var: Cents
    what_if_loss: Cents
    close_out_cost: Cents


def portfolio_var(positions: Positions, terms: VarTerms) -> PortfolioVar:
    """The three parts of each account's margin."""
    largest = np.maximum(np.abs(terms.historical).max(axis=1), np.abs(terms.what_if).max(axis=1))
    positions.require_capacity(np.where(terms.netting_set >= 0, largest / MAX_CENTS, 0))
    out = PortfolioVar(*np.zeros((3, positions.accounts), dtype=np.int64))
    for account in np.unique(positions.account[terms.netting_set[positions.contract] >= 0]):
        rows = np.arange(positions.start[account], positions.start[account + 1])
        rows = rows[terms.netting_set[positions.contract[rows]] >= 0]
        contract = positions.contract[rows]
        quantity = positions.quantity[rows].astype(np.int64)
        for netting_set in np.unique(terms.netting_set[contract]):
            inside = terms.netting_set[contract] == netting_set
            pnl = quantity[inside] @ terms.historical[contract[inside]]
            out.historical_var[account] += max(0, -np.partition(pnl, terms.rank - 1)[terms.rank - 1])
        out.what_if_loss[account] = max(0, -(quantity @ terms.what_if[contract]).min())
        cost = 0.0
        for underlying in np.unique(terms.underlying[contract]):
            inside = terms.underlying[contract] == underlying
            pv01 = float(quantity[inside] @ terms.pv01[contract[inside]])
            # Binary error must not move a PV01 off the edge of a step.
            step = np.searchsorted(terms.from_pv01[underlying], round_half_up(pv01, 6) / 1e6, side="right") - 1
            if step < 0 or np.isnan(pv01):
                raise ValueError(f"no close-out spread covers a PV01 of {pv01}")
            cost += abs(pv01) * terms.spread_bp[underlying][step] / 2
        if not cost * 100 <= MAX_CENTS:
            raise TooLargeError(int(account))
        out.close_out_cost[account] = to_cents(cost)
    return out
