"""Portfolio VaR in whole cents, one account at a time, so that accounts × scenarios is never held.

It follows JSE Clear's "Initial Margin Methodology for Interest Rate Derivatives" (May 2019), as
docs/reference/portfolio-var.md describes. `portfolio_var` has the formulas.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS, TooLargeError, round_half_up, whole
from stressgrid_engine.positions import Positions, group_rows
from stressgrid_engine.stress import TILE, PnlTile
from stressgrid_engine.vectors import LANES, lowest_of, sum_products

_INT32 = 2**31 - 1


@dataclass(frozen=True)
class VarTerms:
    """Arrays have a row for each contract. A netting set of -1 marks one that is margined elsewhere.

    `historical` and `what_if` are (contracts, scenarios): the cents that one long contract gains.
    """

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

    @property
    def margin(self) -> Cents:
        return np.asarray(np.maximum(self.historical_var, self.what_if_loss) + self.close_out_cost)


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
    return positions.without(terms.netting_set < 0)


def _divide(positions: Positions, group_of_contract: Ints) -> _Groups:
    account = positions.account
    group = group_of_contract[positions.contract]
    key = account * (int(group.max(initial=0)) + 1) + group
    order = np.argsort(key, kind="stable")
    first = np.flatnonzero(np.diff(key[order], prepend=-1))
    divided = Positions(np.append(first, len(order)), positions.contract[order], positions.quantity[order])
    return _Groups(divided, account=account[order[first]], group=group[order[first]])


def crossing_costs(
    pv01: Floats, underlying: Ints, *, from_pv01: dict[int, Floats], spread_bp: dict[int, Floats]
) -> tuple[Floats, Floats]:
    """The bid-ask spread that applies to each net PV01, and the cost of crossing half of it.

        cost = |PV01| × spread / 2

    `pv01` is signed, in rands for +1 bp, and `underlying` is as long. `from_pv01` and `spread_bp` are each
    underlying's steps, as in `VarTerms`; a step includes its lower edge. The spreads are in bp, and the costs are in
    unrounded rands. The source is docs/reference/portfolio-var.md.
    """
    # Binary error must not move a PV01 off the edge of a step.
    rounded = round_half_up(pv01, 6) / 1e6
    spreads = np.empty(len(pv01))
    order, start = group_rows(underlying, groups=0)
    for each in np.flatnonzero(np.diff(start)).tolist():
        held = order[start[each] : start[each + 1]]
        steps_reached = np.searchsorted(from_pv01.get(each, []), rounded[held], side="right")
        spreads[held] = np.append(np.nan, spread_bp.get(each, []))[steps_reached]
    cost = np.abs(pv01) * spreads / 2
    if not np.isfinite(cost).all():
        raise ValueError(f"no close-out spread covers a PV01 of {pv01[~np.isfinite(cost)][0]}")
    return spreads, cost


def _close_out(positions: Positions, terms: VarTerms) -> CloseOut:
    groups = _divide(positions, terms.underlying)
    rows = groups.positions
    pv01 = np.add.reduceat(rows.quantity * terms.pv01[rows.contract], rows.start[:-1])
    spread_bp, cost = crossing_costs(pv01, groups.group, from_pv01=terms.from_pv01, spread_bp=terms.spread_bp)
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


@step
def _lowest(pnl: Ints, at: int) -> int:
    """The lowest of `LANES` scenarios. The masked answer is not used, so any mask will do."""
    return int(lowest_of(pnl, pnl, at)[0])


@step
def _loss_at_rank(pnl: Ints, lows: Cents, rank: int) -> int:
    """Strike out the worst loss `rank` times. `lows` has the lowest P&L in each run of `LANES` scenarios."""
    worst = 0
    for _ in range(rank):
        worst = 0
        run = 0
        for other in range(len(lows)):
            if lows[other] < worst:
                worst = lows[other]
                run = other
        if worst == 0:
            break
        place = run * LANES
        while pnl[place] != worst:
            place += 1
        pnl[place] = 0
        lows[run] = _lowest(pnl, run * LANES)
    return -worst


@kernel
def _var(
    start: Ints,
    contract: Ints,
    quantity: Ints,
    vectors: Ints,
    accounts: Ints,
    rank: int,
    pnl: Ints,
    lows: Cents,
    out: Cents,
) -> None:
    for account in accounts:
        for run in range(len(lows)):
            sum_products(start[account], start[account + 1], contract, quantity, vectors, pnl, run * LANES)
            lows[run] = _lowest(pnl, run * LANES)
        out[account] = _loss_at_rank(pnl, lows, rank)


@kernel
def _worst_loss(start: Ints, contract: Ints, quantity: Ints, tile: Ints, accounts: Ints, pnl: Ints, out: Cents) -> None:
    for account in accounts:
        for at in range(0, TILE, LANES):
            sum_products(start[account], start[account + 1], contract, quantity, tile, pnl, at)
            out[account] = max(out[account], -_lowest(pnl, at))


def _peak(vectors: Cents) -> Floats:
    return np.asarray(np.maximum(vectors.max(axis=1, initial=0), -vectors.min(axis=1, initial=0)), dtype=np.float64)


def _by_width(bound: Floats, scenarios: int) -> Iterator[tuple[Ints, Ints]]:
    """Accounts, with room for their P&L. Those that cannot pass 32 bits take twice as many scenarios an instruction."""
    narrow = bound <= _INT32
    for chosen, dtype in ((narrow, np.int32), (~narrow, np.int64)):
        if chosen.any():
            yield np.flatnonzero(chosen), np.zeros(scenarios, dtype=dtype)


def _var_by_set(rows: Positions, vectors: Cents, peak: Floats, rank: int) -> Cents:
    # VaR is at least 0, so added scenarios with no P&L cannot change it.
    runs = math.ceil(vectors.shape[1] / LANES)
    padded = np.zeros((len(vectors), runs * LANES), dtype=np.int32 if peak.max() <= _INT32 else np.int64)
    padded[:, : vectors.shape[1]] = vectors
    lows = np.empty(runs, dtype=np.int64)
    by_set = np.zeros(rows.accounts, dtype=np.int64)
    for accounts, pnl in _by_width(rows.gross(peak), padded.shape[1]):
        _var(rows.start, rows.contract, rows.quantity, padded, accounts, rank, pnl, lows, by_set)
    return by_set


def _what_if_loss(positions: Positions, vectors: Cents) -> Cents:
    loss = np.zeros(positions.accounts, dtype=np.int64)
    widths = list(_by_width(positions.gross(_peak(vectors)), TILE))
    for first in range(0, vectors.shape[1], TILE):
        tile = PnlTile.of(vectors[:, first : first + TILE].astype(np.float64))
        for accounts, pnl in widths:
            _worst_loss(positions.start, positions.contract, positions.quantity, tile.pnl, accounts, pnl, loss)
    return loss


def _close_out_cost(positions: Positions, terms: VarTerms) -> Cents:
    lines = _close_out(positions, terms)
    rands = np.bincount(lines.account, weights=lines.cost, minlength=positions.accounts)
    # Longs and shorts cancel, so it is the gross PV01 that sets the binary error at a half cent.
    widest_spread = np.zeros(positions.accounts)
    np.maximum.at(widest_spread, lines.account, lines.spread_bp)
    gross = positions.gross(np.abs(terms.pv01)) * widest_spread / 2
    return whole(round_half_up(rands, 2, operand=gross))


@dataclass(frozen=True)
class VarPortfolios:
    """Accounts, with all of portfolio VaR that the historical vectors do not change. One serves many sets of vectors.

    Only the vectors of held contracts are copied, so a large market costs a small book nothing. `held` and `sets`
    number the contracts among those that `is_held` flags.
    """

    is_held: Flags
    held: Positions
    sets: _Groups
    what_if_loss: Cents
    close_out_cost: Cents

    @classmethod
    def of(cls, positions: Positions, terms: VarTerms) -> "VarPortfolios":
        margined = _margined_here(positions, terms)
        is_held = np.bincount(margined.contract, minlength=len(terms.netting_set)) > 0
        renumbered = np.cumsum(is_held, dtype=np.int32) - 1
        held = Positions(margined.start, renumbered[margined.contract], margined.quantity)
        what_if_loss = np.zeros(positions.accounts, dtype=np.int64)
        close_out_cost = np.zeros(positions.accounts, dtype=np.int64)
        if is_held.any():
            what_if = terms.what_if[is_held]
            held.require_capacity(_peak(what_if) / MAX_CENTS)
            holders = np.flatnonzero(np.diff(held.start))
            what_if_loss[holders] = _what_if_loss(held.select(holders), what_if)
            close_out_cost = _close_out_cost(margined, terms)
        sets = _divide(held, terms.netting_set[is_held])
        return cls(is_held=is_held, held=held, sets=sets, what_if_loss=what_if_loss, close_out_cost=close_out_cost)

    def parts(self, historical: Cents, rank: int) -> PortfolioVar:
        """The three parts of each account's margin, with `historical` and `rank` as in `VarTerms`."""
        var = np.zeros(self.held.accounts, dtype=np.int64)
        if self.is_held.any():
            if not 1 <= rank <= historical.shape[1]:
                raise ValueError(f"there is no loss at place {rank} among {historical.shape[1]} scenarios")
            vectors = historical[self.is_held]
            peak = _peak(vectors)
            self.held.require_capacity(peak / MAX_CENTS)
            np.add.at(var, self.sets.account, _var_by_set(self.sets.positions, vectors, peak, rank))
        parts = PortfolioVar(historical_var=var, what_if_loss=self.what_if_loss, close_out_cost=self.close_out_cost)
        margin = parts.margin
        if margin.max(initial=0) > int(MAX_CENTS):
            raise TooLargeError(int(margin.argmax()))
        return parts


def portfolio_var(positions: Positions, terms: VarTerms) -> PortfolioVar:
    """The three parts of each account's margin. Each is cents, (accounts,), and never negative.

        P&L              Σ quantity × the contract's vector, in each scenario
        historical VaR   Σ over netting sets of max(0, −the set's rank-th lowest historical P&L)†
        what-if loss     max(0, −the lowest what-if P&L), with all netting sets together
        close-out cost   Σ over underlyings of |net PV01| × spread / 2, rounded once†
        margin           max(historical VaR, what-if loss) + close-out cost

    Raises `TooLargeError` for an account whose margin could be inexact.
    """
    return VarPortfolios.of(positions, terms).parts(terms.historical, terms.rank)
