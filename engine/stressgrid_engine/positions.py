"""Net positions, sorted by account and contract."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.jit import kernel, step
from stressgrid_engine.money import MAX_CENTS, TooLargeError


def rows_of(start: Ints, accounts: Ints) -> tuple[Ints, Ints]:
    """For rows laid out as `Positions` are: where each of these accounts starts among them alone, and their rows."""
    counts = start[accounts + 1] - start[accounts]
    new_start = np.concatenate([[0], np.cumsum(counts)])
    return new_start, np.repeat(start[accounts] - new_start[:-1], counts) + np.arange(new_start[-1])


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
        start, rows = rows_of(self.start, accounts)
        return Positions(start, self.contract[rows], self.quantity[rows])

    def without(self, contracts: Flags) -> "Positions":
        """The same accounts, less their positions in the flagged contracts."""
        if not contracts.any():
            return self
        kept = np.flatnonzero(~contracts[self.contract])
        return Positions(np.searchsorted(kept, self.start), self.contract[kept], self.quantity[kept])

    def gross(self, weight: Floats) -> Floats:
        """Per account, the sum of |quantity| × the contract's weight."""
        return gross_sums(self.start, self.contract, self.quantity, weight)

    def total(self, cents: Cents) -> Cents:
        """Per account, the sum of quantity × the contract's figure. `cents` may have a column for each scenario."""
        columns = cents.reshape(len(cents), *(cents.shape[1:] or [1]))
        self.require_capacity(np.abs(columns).max(axis=1, initial=0) / MAX_CENTS)
        running = np.zeros((len(self.contract) + 1, columns.shape[1]), dtype=np.int64)
        # The running sum may wrap around; its differences are still exact.
        np.cumsum(self.quantity.astype(np.int64)[:, None] * columns[self.contract], axis=0, out=running[1:])
        return np.diff(running[self.start], axis=0).reshape(self.accounts, *cents.shape[1:])

    @cached_property
    def _most_contracts(self) -> float:
        return float(self.gross(np.ones(self.contract.max(initial=0) + 1)).max(initial=0))

    def past_capacity(self, load: Floats) -> Ints:
        """The accounts whose figures could overflow. `load` is the share of the exact range that a contract uses."""
        if self._most_contracts * load.max(initial=0) <= 1:
            return np.empty(0, dtype=np.int64)
        return np.flatnonzero(self.gross(load) > 1)

    def require_capacity(self, load: Floats) -> None:
        if len(over := self.past_capacity(load)):
            raise TooLargeError(int(over[0]))


@kernel
def _gross(start: Ints, contract: Ints, quantity: Ints | Floats, weight: Floats, out: Floats) -> None:
    for account in range(len(out)):
        total = 0.0
        for row in range(start[account], start[account + 1]):
            total += abs(quantity[row]) * weight[contract[row]]
        out[account] = total


def gross_sums(start: Ints, contract: Ints, quantity: Ints | Floats, weight: Floats) -> Floats:
    """Per account, the sum of |quantity| × weight, for rows that are laid out as `Positions` are."""
    out = np.empty(len(start) - 1)
    _gross(start, contract, quantity, np.array(weight, dtype=np.float64), out)
    return out


@kernel
def _place(key: Ints, cursor: Ints, out: Ints) -> None:
    for row in range(len(key)):
        out[cursor[key[row]]] = row
        cursor[key[row]] += 1


def _group_starts(key: Ints, groups: int) -> Ints:
    return np.concatenate([[0], np.cumsum(np.bincount(key, minlength=groups))])


def group_rows(key: Ints, groups: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the rows in order of `key`, and where each group starts."""
    start = _group_starts(key, groups)
    out = np.empty(len(key), dtype=np.int32)
    _place(key.astype(np.int32), start.copy(), out)
    return out, start


@kernel
def _deal(account: Ints, cursor: Ints, contract: Ints, quantity: Ints, contract_out: Ints, quantity_out: Ints) -> None:
    """Each row goes straight to its account: scattered writes overlap, where scattered reads would wait."""
    for row in range(len(account)):
        at = cursor[account[row]]
        cursor[account[row]] = at + 1
        contract_out[at] = contract[row]
        quantity_out[at] = quantity[row]


@step
def _shell_sort(values: Ints, first: int, stop: int) -> None:
    gap = 1
    while gap < (stop - first) // 8:
        gap = 3 * gap + 1
    while gap:
        for row in range(first + gap, stop):
            value = values[row]
            at = row
            while at - gap >= first and values[at - gap] > value:
                values[at] = values[at - gap]
                at = at - gap
            values[at] = value
        gap //= 3


@kernel
def _net(start: Ints, contract: Ints, quantity: Ints, net: Ints, seen: Flags) -> None:
    """In place. Rows are netted before they are sorted, so an account with very many takes only linear time."""
    first = kept = 0
    for account in range(1, len(start)):
        begin = end = kept
        for row in range(first, start[account]):
            this = contract[row]
            net[this] += quantity[row]
            if not seen[this]:
                seen[this] = True
                contract[end] = this
                end += 1
        _shell_sort(contract, begin, end)
        for row in range(begin, end):
            this = contract[row]
            contract[kept] = this
            quantity[kept] = net[this]
            # A position that nets to nothing is written over by the next.
            kept += net[this] != 0
            net[this] = 0
            seen[this] = False
        first = start[account]
        start[account] = kept


def net_positions(account: Ints, contract: Ints, quantity: Ints, accounts: int) -> Positions:
    """Net rows given in any order. The caller has made sure that the quantities can be added in int64."""
    start = _group_starts(account, accounts)
    # Copies of one type each, so that the kernel is compiled once.
    given_contract = contract.astype(np.int32)
    given_quantity = quantity.astype(np.int64)
    contract = np.empty_like(given_contract)
    quantity = np.empty_like(given_quantity)
    _deal(account.astype(np.int32), start.copy(), given_contract, given_quantity, contract, quantity)
    contracts = int(contract.max(initial=0)) + 1
    _net(start, contract, quantity, np.zeros(contracts, dtype=np.int64), np.zeros(contracts, dtype=bool))
    net = quantity[: start[-1]]
    # 32-bit quantities let the stress kernel use the processor's fastest multiply.
    narrow = np.abs(net).max(initial=0) < 2**31
    return Positions(start, contract[: start[-1]].copy(), net.astype(np.int32) if narrow else net)
