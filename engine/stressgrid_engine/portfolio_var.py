"""Portfolio VaR in whole cents, one account at a time, so that accounts × scenarios is never held."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.money import MAX_CENTS, TooLargeError, round_half_up, to_cents
from stressgrid_engine.positions import Positions, group_rows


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


class Tail(NamedTuple):
    """A netting set's worst historical scenarios, from the worst down to the one that gives its VaR."""

    netting_set: int
    scenario: Ints
    pnl: Cents
    var: int


class CloseOut(NamedTuple):
    """An element for each underlying that an account holds. PV01 and cost are in rands, and are not rounded."""

    account: Ints
    underlying: Ints
    pv01: Floats
    spread_bp: Floats
    cost: Floats


class VarWorking(NamedTuple):
    """One account's working. `worst_what_if` is the first scenario with the lowest P&L, or -1 if none loses."""

    tails: list[Tail]
    worst_what_if: int
    what_if_loss: int
    close_out: CloseOut


class _Groups(NamedTuple):
    """Accounts divided into groups of contracts. Each group is an account of `positions`."""

    positions: Positions
    account: Ints
    group: Ints


def _margined_here(positions: Positions, terms: VarTerms) -> Positions:
    kept = terms.netting_set[positions.contract] >= 0
    kept_before = np.concatenate([[0], np.cumsum(kept)])
    return Positions(kept_before[positions.start], positions.contract[kept], positions.quantity[kept])


def _divide(positions: Positions, group_of_contract: Ints) -> _Groups:
    account = positions.account
    group = group_of_contract[positions.contract]
    key = account * (int(group.max(initial=0)) + 1) + group
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    divided = Positions(np.append(first, len(order)), positions.contract[order], positions.quantity[order])
    return _Groups(divided, account=account[order[first]], group=group[order[first]])


def _close_out(positions: Positions, terms: VarTerms) -> CloseOut:
    groups = _divide(positions, terms.underlying)
    rows = groups.positions
    pv01 = np.add.reduceat(rows.quantity * terms.pv01[rows.contract], rows.start[:-1])
    # Binary error must not move a PV01 off the edge of a step.
    rounded = round_half_up(pv01, 6) / 1e6
    spread_bp = np.empty(len(pv01))
    order, start = group_rows(groups.group, groups=0)
    for underlying in np.flatnonzero(np.diff(start)).tolist():
        held = order[start[underlying] : start[underlying + 1]]
        steps_reached = np.searchsorted(terms.from_pv01.get(underlying, []), rounded[held], side="right")
        spread_bp[held] = np.append(np.nan, terms.spread_bp.get(underlying, []))[steps_reached]
    cost = np.abs(pv01) * spread_bp / 2
    if np.isnan(cost).any():
        raise ValueError(f"no close-out spread covers a PV01 of {pv01[np.isnan(cost)][0]}")
    return CloseOut(account=groups.account, underlying=groups.group, pv01=pv01, spread_bp=spread_bp, cost=cost)


def working(positions: Positions, terms: VarTerms, account: int = 0) -> VarWorking:
    """How one account's parts come about. `portfolio_var` must have accepted the account."""
    held = _margined_here(positions.select(np.array([account])), terms)
    quantity = held.quantity.astype(np.int64)
    set_of_row = terms.netting_set[held.contract]
    tails = []
    for netting_set in np.unique(set_of_row).tolist():
        inside = set_of_row == netting_set
        pnl = quantity[inside] @ terms.historical[held.contract[inside]]
        worst = np.argsort(pnl, kind="stable")[: terms.rank]
        tails.append(Tail(netting_set, scenario=worst, pnl=pnl[worst], var=max(0, -int(pnl[worst[-1]]))))
    what_if = quantity @ terms.what_if[held.contract]
    loss = -int(what_if.min(initial=0))
    return VarWorking(
        tails=tails,
        worst_what_if=int(what_if.argmin()) if loss else -1,
        what_if_loss=loss,
        close_out=_close_out(held, terms),
    )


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
