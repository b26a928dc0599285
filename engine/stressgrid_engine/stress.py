"""The stress tile: accounts × scenarios, reduced as it is computed and never held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.collateral import Counted, Holdings
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS, TooLargeError, whole
from stressgrid_engine.positions import Positions
from stressgrid_engine.vectors import LANES, add_cover, add_shortfall, lowest_of, sum_products

# Scenarios per tile: an account's running sums then stay in the first-level cache.
TILE = 128
_INT32 = 2**31 - 1
# The two sums of a ledger row: losses after margin, and before it.
UNCOVERED, GROSS = range(2)


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Ints:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 64, dtype=np.uint8)
    first = -spare.ctypes.data % 64
    return spare[first : first + size].view(dtype).reshape(shape)


def _padded(rows: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """The rows with zeros after them, as wide as a tile."""
    padded = _aligned((len(rows), TILE), dtype)
    padded[:, : rows.shape[1]] = rows
    return padded


@dataclass(frozen=True)
class PnlTile:
    """Cents per contract, (contracts, TILE), zero past `scenarios`; int32 where that holds them."""

    pnl: Ints
    peak: Floats
    scenarios: int

    @classmethod
    def of(cls, cents: Floats) -> "PnlTile":
        exact = whole(cents)
        peak = np.abs(exact).max(axis=1, initial=0)
        pnl = _padded(exact, np.int32 if peak.max(initial=0) <= _INT32 else np.int64)
        return cls(pnl, peak.astype(np.float64), cents.shape[1])


class Ledger(NamedTuple):
    """Where each account's results are summed. Each field has one element per account.

    An account's loss beyond its `margin` is added to the row `loss_row`. What is left of its margin is added to the
    row `surplus_row`, which is -1 if that surplus may cover no other account.
    """

    margin: Cents
    loss_row: Ints
    surplus_row: Ints


class Stakes(NamedTuple):
    """The securities behind each account, and what it holds of its own group's paper.

    An account that is not `revalued` has only its ledger's margin as cover. `jumped_holdings` has the rows of
    `holdings`, with the account's own paper pointed at its value after the jump. The `own_` fields are its positions
    in that paper, laid out as `Positions` and numbered as `StakesTile.jump` is.
    """

    revalued: Flags
    wrong_way: Flags
    counted: Counted
    holdings: Holdings
    jumped_holdings: Holdings
    own_start: Ints
    own_contract: Ints
    own_quantity: Ints

    @property
    def own_positions(self) -> Positions:
        return Positions(self.own_start, self.own_contract, self.own_quantity)


class StakesTile(NamedTuple):
    """Cents in a tile's scenarios. `value` is of one unit of a security, and `least` is its lowest in the tile.

    `jump` is the change in a contract's P&L when its issuer defaults.
    """

    value: Floats
    least: Floats
    jump: Cents

    @classmethod
    def of(cls, value: Floats, jump: Cents) -> "StakesTile":
        return cls(value=_padded(value, np.float64), least=value.min(axis=1), jump=_padded(jump, np.int64))


class Revalued(NamedTuple):
    """A block's stakes, and their values for each tile of contracts' P&L."""

    stakes: Stakes
    tiles: list[StakesTile]


class _Scratch(NamedTuple):
    """One account's working in a tile. Its `result` is its VM and its cover together."""

    result: Cents
    jumped_vm: Cents
    jumped_result: Cents


class Worst(NamedTuple):
    """Each account's lowest stressed VM and the first scenario that gives it. One that never loses has 0 and -1."""

    vm: Cents
    scenario: Ints

    @classmethod
    def none(cls, accounts: int) -> "Worst":
        return cls(np.zeros(accounts, dtype=np.int64), np.full(accounts, -1, dtype=np.int64))

    def then(self, later: "Worst") -> "Worst":
        worse = later.vm < self.vm
        return Worst(np.where(worse, later.vm, self.vm), np.where(worse, later.scenario, self.scenario))


@step
def _variation_margin(first: int, stop: int, contract: Ints, quantity: Ints, pnl: Ints, vm: Ints) -> None:
    """Equations 13 and 14 for one account, in as many of the tile's scenarios as `vm` has room for."""
    for at in range(0, len(vm), LANES):
        sum_products(first, stop, contract, quantity, pnl, vm, at)


@step
def _note_worst(account: int, vm: Ints, counted: Ints, first: int, worst: Worst) -> int:
    """Update the account's worst VM for large exposure, and return its lowest in any of the tile's scenarios.

    `counted` is -1 for a large exposure scenario and 0 for another, which masks it out of equation 15.
    """
    lowest = 0
    for at in range(0, len(vm), LANES):
        of_all, _ = lowest_of(vm, counted, at)
        lowest = min(lowest, of_all)
    # Few tiles hold an account's worst so far, and the compiler drops the half of `lowest_of` that is not used.
    if lowest >= worst.vm[account]:
        return lowest
    lowest_counted = 0
    for at in range(0, len(vm), LANES):
        _, of_counted = lowest_of(vm, counted, at)
        lowest_counted = min(lowest_counted, of_counted)
    if lowest_counted < worst.vm[account]:
        place = 0
        while vm[place] & counted[place] != lowest_counted:
            place += 1
        worst.vm[account] = lowest_counted
        worst.scenario[account] = first + place
    return lowest


@step
def _add_loss(vm: Ints, bar: int, sums: Cents) -> None:
    """Add how far the VM is below `bar` in each scenario."""
    for at in range(0, len(vm), LANES):
        add_shortfall(vm, bar, sums, at)


@step
def _reduce(account: int, vm: Ints, lowest: int, cost: int, ledger: Ledger, losses: Cents) -> None:
    """Add an account whose cover is the same in every scenario."""
    margin = ledger.margin[account] - cost
    row = ledger.loss_row[account]
    # These tests also keep each bar within the range of the VM's type.
    if lowest < cost:
        _add_loss(vm, cost, losses[row, GROSS])
    if lowest + margin < 0:
        _add_loss(vm, -margin, losses[row, UNCOVERED])
    row = ledger.surplus_row[account]
    if row >= 0:
        for s in range(len(vm)):
            losses[row, UNCOVERED, s] += max(vm[s] + margin, 0)


@kernel
def _tile(
    start: Ints,
    contract: Ints,
    quantity: Ints,
    pnl: Ints,
    accounts: Ints,
    vm: Ints,
    counted: Ints,
    first: int,
    ledger: Ledger,
    cost: Cents,
    worst: Worst,
    losses: Cents,
) -> None:
    for account in accounts:
        _variation_margin(start[account], start[account + 1], contract, quantity, pnl, vm)
        lowest = _note_worst(account, vm, counted, first, worst)
        _reduce(account, vm, lowest, cost[account], ledger, losses)


@step
def _least_cover(account: int, counted: Counted, holdings: Holdings, least: Floats) -> float:
    """No scenario of the tile leaves the account less cover than this."""
    worth = 0.0
    for row in range(holdings.start[account], holdings.start[account + 1]):
        worth += holdings.quantity[row] * least[holdings.security[row]]
    return float(np.floor(min(counted.cash[account] + counted.share[account] * worth, MAX_CENTS)))


@step
def _result(account: int, vm: Ints, counted: Counted, holdings: Holdings, value: Floats, out: Cents) -> None:
    """VM + cover in each scenario."""
    first = holdings.start[account]
    stop = holdings.start[account + 1]
    cash = counted.cash[account]
    share = counted.share[account]
    slack = counted.slack[account]
    for at in range(0, len(vm), LANES):
        add_cover(first, stop, holdings.security, holdings.quantity, value, cash, share, slack, vm, out, at)


@step
def _take_worse_jump(account: int, vm: Ints, stakes: Stakes, tile: StakesTile, scratch: _Scratch) -> None:
    """Replace the VM and the result in each scenario where the default of the account's own group makes it worse."""
    jumped_vm = scratch.jumped_vm
    jumped_result = scratch.jumped_result
    for s in range(len(vm)):
        jumped_vm[s] = vm[s]
    for row in range(stakes.own_start[account], stakes.own_start[account + 1]):
        contract = stakes.own_contract[row]
        quantity = stakes.own_quantity[row]
        for s in range(len(vm)):
            jumped_vm[s] += quantity * tile.jump[contract, s]
    _result(account, jumped_vm, stakes.counted, stakes.jumped_holdings, tile.value, jumped_result)
    for s in range(len(vm)):
        if jumped_result[s] < scratch.result[s]:
            scratch.result[s] = jumped_result[s]
            vm[s] = jumped_vm[s]


@kernel
def _revalued_tile(
    start: Ints,
    contract: Ints,
    quantity: Ints,
    pnl: Ints,
    accounts: Ints,
    vm: Ints,
    counted: Ints,
    first: int,
    ledger: Ledger,
    cost: Cents,
    worst: Worst,
    losses: Cents,
    stakes: Stakes,
    tile: StakesTile,
    scratch: _Scratch,
) -> None:
    """`_tile` where some accounts have securities, or their own group's paper."""
    result = scratch.result
    for account in accounts:
        _variation_margin(start[account], start[account + 1], contract, quantity, pnl, vm)
        lowest = _note_worst(account, vm, counted, first, worst)
        charge = cost[account]
        if not stakes.revalued[account]:
            _reduce(account, vm, lowest, charge, ledger, losses)
            continue
        loss_row = ledger.loss_row[account]
        surplus_row = ledger.surplus_row[account]
        wrong_way = stakes.wrong_way[account]
        covered = _least_cover(account, stakes.counted, stakes.holdings, tile.least) >= charge - lowest
        if wrong_way or surplus_row >= 0 or not covered:
            _result(account, vm, stakes.counted, stakes.holdings, tile.value, result)
            if wrong_way:
                _take_worse_jump(account, vm, stakes, tile, scratch)
            for at in range(0, len(vm), LANES):
                add_shortfall(result, charge, losses[loss_row, UNCOVERED], at)
            if surplus_row >= 0:
                for s in range(len(vm)):
                    losses[surplus_row, UNCOVERED, s] += max(result[s] - charge, 0)
        _add_loss(vm, charge, losses[loss_row, GROSS])


@kernel
def _matrix(start: Ints, contract: Ints, quantity: Ints, pnl: Ints, out: Cents) -> None:
    for account in range(len(out)):
        _variation_margin(start[account], start[account + 1], contract, quantity, pnl, out[account])


def _bound(positions: Positions, tiles: list[PnlTile], cost: Cents, revalued: Revalued | None) -> Floats:
    """The most that each account can gain or lose before its cover."""
    bound = positions.gross(np.max([tile.peak for tile in tiles], axis=0)) + np.maximum(cost, 0)
    if revalued and len(revalued.stakes.own_contract):
        jump_peak = np.max([np.abs(tile.jump).max(axis=1) for tile in revalued.tiles], axis=0)
        bound += revalued.stakes.own_positions.gross(jump_peak)
    if bound.max(initial=0) > MAX_CENTS:
        raise TooLargeError(int(bound.argmax()))
    return np.asarray(bound)


def stress(
    positions: Positions,
    tiles: list[PnlTile],
    counted: Flags,
    ledger: Ledger,
    rows: int,
    first: int = 0,
    *,
    cost: Cents | None = None,
    revalued: Revalued | None = None,
) -> tuple[Worst, Cents]:
    """Each account's worst VM over the `counted` scenarios, and the ledger's sums shaped (rows, 2, scenarios).

    Scenarios are numbered from `first`. An account's `cost` adds to its loss in each. Neither that nor an issuer's
    jump is part of the worst VM, so margins do not depend on them.
    """
    if cost is None:
        cost = np.zeros(positions.accounts, dtype=np.int64)
    worst = Worst.none(positions.accounts)
    sums = np.empty((rows, 2, len(counted)), dtype=np.int64)
    done = 0
    # Most accounts cannot pass 32 bits in any scenario, and take twice as many scenarios an instruction.
    small = _bound(positions, tiles, cost, revalued) <= _INT32
    lanes = [(np.flatnonzero(fits), dtype) for fits, dtype in ((small, np.int32), (~small, np.int64)) if fits.any()]
    scratch = _Scratch(*_aligned((3, TILE), np.int64))
    for number, tile in enumerate(tiles):
        columns = slice(done, done + tile.scenarios)
        losses = _aligned((rows, 2, TILE), np.int64)
        # A tile with few scenarios is worked only as far as they reach.
        width = math.ceil(tile.scenarios / LANES) * LANES
        for accounts, dtype in lanes:
            vm, mask = _aligned((2, width), dtype)
            mask[: tile.scenarios][counted[columns]] = -1
            shared: dict[str, Any] = {
                "start": positions.start,
                "contract": positions.contract,
                "quantity": positions.quantity,
                "pnl": tile.pnl,
                "accounts": accounts,
                "vm": vm,
                "counted": mask,
                "first": first + done,
                "ledger": ledger,
                "cost": cost,
                "worst": worst,
                "losses": losses,
            }
            if revalued:
                _revalued_tile(stakes=revalued.stakes, tile=revalued.tiles[number], scratch=scratch, **shared)
            else:
                _tile(**shared)
        sums[..., columns] = losses[..., : tile.scenarios]
        done = columns.stop
    return worst, sums


def loss_met(
    positions: Positions, tiles: list[PnlTile], ledger: Ledger, rows: int, *, raised_margin: Cents, cost: Cents | None
) -> Cents:
    """How much less is uncovered, as (rows, scenarios), when the ledger's margins are raised. No surplus may be lent.

    One pass gives both sums: with the first margin taken off the cost, the gross loss is what that margin left.
    """
    net_cost = -ledger.margin if cost is None else cost - ledger.margin
    rise = ledger._replace(margin=raised_margin - ledger.margin)
    counted = np.zeros(sum(tile.scenarios for tile in tiles), dtype=bool)
    _, sums = stress(positions, tiles, counted, rise, rows, cost=net_cost)
    return np.asarray(sums[:, GROSS] - sums[:, UNCOVERED])


def variation_margins(positions: Positions, tile: PnlTile, chunk: int) -> Iterator[tuple[slice, Cents]]:
    """Stressed VM shaped (accounts, TILE), `chunk` accounts at a time, for studies that need every figure."""
    positions.require_capacity(tile.peak / MAX_CENTS)
    for first in range(0, positions.accounts, chunk):
        start = positions.start[first : first + chunk + 1]
        out = np.empty((len(start) - 1, TILE), dtype=np.int64)
        _matrix(start, positions.contract, positions.quantity, tile.pnl, out)
        yield slice(first, first + len(out)), out


def large_exposure(margin_held: Cents, worst_vm: Cents, threshold: int) -> tuple[Cents, Cents]:
    """sEAD, unclipped, and the large exposure add-on (equations 16 and 17)."""
    sead = margin_held + worst_vm
    return sead, np.maximum(-sead - threshold, 0)
