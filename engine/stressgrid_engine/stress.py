"""The stress tile: accounts × scenarios, reduced as it is computed and never held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS, TooLargeError, whole
from stressgrid_engine.positions import Positions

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
        pnl = _aligned((len(cents), TILE), np.int32 if peak.max(initial=0) <= _INT32 else np.int64)
        pnl[:, : cents.shape[1]] = exact
        return cls(pnl, peak.astype(np.float64), cents.shape[1])


class Ledger(NamedTuple):
    """Where each account's results are summed. Each field has one element per account.

    An account's loss beyond its `margin` is added to the row `loss_row`. What is left of its margin is added to the
    row `surplus_row`, which is -1 if that surplus may cover no other account.
    """

    margin: Cents
    loss_row: Ints
    surplus_row: Ints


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
    """Equations 13 and 14 for one account. Four positions a step saves loads and stores of the sums."""
    for scenario in range(TILE):
        vm[scenario] = 0
    row = first
    while row + 4 <= stop:
        a = contract[row]
        b = contract[row + 1]
        c = contract[row + 2]
        d = contract[row + 3]
        qa = quantity[row]
        qb = quantity[row + 1]
        qc = quantity[row + 2]
        qd = quantity[row + 3]
        for s in range(TILE):
            vm[s] += qa * pnl[a, s] + qb * pnl[b, s] + qc * pnl[c, s] + qd * pnl[d, s]
        row += 4
    while row < stop:
        a = contract[row]
        qa = quantity[row]
        for s in range(TILE):
            vm[s] += qa * pnl[a, s]
        row += 1


@step
def _reduce(account: int, vm: Ints, counted: Ints, first: int, ledger: Ledger, worst: Worst, losses: Cents) -> None:
    """`counted` is -1 for a large exposure scenario and 0 for another, which masks it out of equation 15."""
    # `least` is over the large exposure scenarios, and `lowest` over all. The casts keep 32-bit sums in 32 bits.
    least = lowest = vm.dtype.type(0)
    for s in range(TILE):
        least = min(least, vm.dtype.type(vm[s] & counted[s]))
        lowest = min(lowest, vm[s])
    if least < worst.vm[account]:
        place = 0
        while vm[place] & counted[place] != least:
            place += 1
        worst.vm[account] = least
        worst.scenario[account] = first + place
    margin = ledger.margin[account]
    row = ledger.loss_row[account]
    zero = vm.dtype.type(0)
    for s in range(TILE):
        losses[row, GROSS, s] -= min(vm[s], zero)
    if lowest + margin < 0:
        cover = vm.dtype.type(-margin)
        for s in range(TILE):
            losses[row, UNCOVERED, s] += vm.dtype.type(cover - min(vm[s], cover))
    row = ledger.surplus_row[account]
    if row >= 0:
        for s in range(TILE):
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
    worst: Worst,
    losses: Cents,
) -> None:
    for account in accounts:
        _variation_margin(start[account], start[account + 1], contract, quantity, pnl, vm)
        _reduce(account, vm, counted, first, ledger, worst, losses)


@kernel
def _matrix(start: Ints, contract: Ints, quantity: Ints, pnl: Ints, out: Cents) -> None:
    for account in range(len(out)):
        _variation_margin(start[account], start[account + 1], contract, quantity, pnl, out[account])


def _bound(positions: Positions, peak: Floats) -> Floats:
    bound = positions.gross(peak)
    if bound.max(initial=0) > MAX_CENTS:
        raise TooLargeError(int(bound.argmax()))
    return bound


def stress(
    positions: Positions, tiles: list[PnlTile], counted: Flags, ledger: Ledger, rows: int, first: int = 0
) -> tuple[Worst, Cents]:
    """Each account's worst VM over the `counted` scenarios, and the ledger's sums shaped (rows, 2, scenarios).

    Scenarios are numbered from `first`.
    """
    worst = Worst.none(positions.accounts)
    sums = np.empty((rows, 2, len(counted)), dtype=np.int64)
    done = 0
    # Most accounts cannot pass 32 bits in any scenario, and take twice as many scenarios an instruction.
    small = _bound(positions, np.max([tile.peak for tile in tiles], axis=0)) <= _INT32
    lanes = [(np.flatnonzero(small), np.int32), (np.flatnonzero(~small), np.int64)]
    for tile in tiles:
        columns = slice(done, done + tile.scenarios)
        losses = _aligned((rows, 2, TILE), np.int64)
        for accounts, dtype in lanes:
            vm, mask = _aligned((2, TILE), dtype)
            mask[: tile.scenarios][counted[columns]] = -1
            if len(accounts):
                _tile(
                    start=positions.start,
                    contract=positions.contract,
                    quantity=positions.quantity,
                    pnl=tile.pnl,
                    accounts=accounts,
                    vm=vm,
                    counted=mask,
                    first=first + done,
                    ledger=ledger,
                    worst=worst,
                    losses=losses,
                )
        sums[..., columns] = losses[..., : tile.scenarios]
        done = columns.stop
    return worst, sums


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
