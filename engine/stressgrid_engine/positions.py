"""Net positions, sorted by account and contract."""

from dataclasses import dataclass

import numpy as np

from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.jit import kernel
from stressgrid_engine.money import MAX_CENTS, TooLargeError


@dataclass(frozen=True)
class Positions:
    """Account `a` holds rows `start[a]` to `start[a + 1]`: one row a contract, rising, none of them zero."""

    start: Ints
    contract: Ints
    quantity: Ints

    @property
    def accounts(self) -> int:
        return len(self.start) - 1

    @property
    def account(self) -> Ints:
        """The account of each row."""
        return np.repeat(np.arange(self.accounts), np.diff(self.start))

    def select(self, accounts: Ints) -> "Positions":
        counts = self.start[accounts + 1] - self.start[accounts]
        start = np.concatenate([[0], np.cumsum(counts)])
        rows = np.repeat(self.start[accounts] - start[:-1], counts) + np.arange(start[-1])
        return Positions(start, self.contract[rows], self.quantity[rows])

    def gross(self, weight: Floats) -> Floats:
        """Per account, the sum of |quantity| × the contract's weight."""
        out = np.empty(self.accounts)
        _gross(self.start, self.contract, self.quantity, np.array(weight, dtype=np.float64), out)
        return out

    def total(self, cents: Cents) -> Cents:
        """Per account, the sum of quantity × the contract's figure."""
        self.require_capacity(np.abs(cents) / MAX_CENTS)
        # The running sum may wrap around; its differences are still exact.
        running = np.concatenate([[0], np.cumsum(self.quantity * cents[self.contract])])
        return np.diff(running[self.start])

    def require_capacity(self, load: Floats) -> None:
        """`load` is the share of the exact range that one contract can use up."""
        over = np.flatnonzero(self.gross(load) > 1.0)
        if len(over):
            raise TooLargeError(int(over[0]))


@kernel
def _gross(start: Ints, contract: Ints, quantity: Ints, weight: Floats, out: Floats) -> None:
    for account in range(len(out)):
        total = 0.0
        for row in range(start[account], start[account + 1]):
            total += abs(quantity[row]) * weight[contract[row]]
        out[account] = total


@kernel
def _place(key: Ints, rows: Ints, cursor: Ints, out: Ints) -> None:
    for row in rows:
        out[cursor[key[row]]] = row
        cursor[key[row]] += 1


def group_rows(key: Ints, groups: int, rows: Ints | None = None) -> tuple[Ints, Ints]:
    """A stable counting sort: the rows in order of `key`, and where each group starts.

    It takes linear time, so one huge group costs no more than many small ones.
    """
    start = np.concatenate([[0], np.cumsum(np.bincount(key, minlength=groups))])
    out = np.empty(len(key), dtype=np.int32)
    rows = np.arange(len(key), dtype=np.int32) if rows is None else rows
    _place(key.astype(np.int32), rows, start.copy(), out)
    return out, start


def net_positions(account: Ints, contract: Ints, quantity: Ints, accounts: int) -> Positions:
    """Net rows given in any order. The caller has made sure that the quantities can be added in int64."""
    order, _ = group_rows(account, accounts, group_rows(contract, 1)[0])
    account, contract, quantity = account[order], contract[order], quantity[order].astype(np.int64)
    first = np.ones(len(order), dtype=bool)
    first[1:] = (contract[1:] != contract[:-1]) | (account[1:] != account[:-1])
    rows = np.flatnonzero(first)
    net = quantity if len(rows) == len(order) else np.add.reduceat(quantity, rows)
    rows, net = rows[net != 0], net[net != 0]
    start = np.concatenate([[0], np.cumsum(np.bincount(account[rows], minlength=accounts))])
    # 32-bit quantities let the stress kernel use the processor's fastest multiply.
    narrow = np.abs(net).max(initial=0) < 2**31
    return Positions(start, contract[rows].astype(np.int32), net.astype(np.int32) if narrow else net)
