"""A backtest's sums for each window, which workers compute for a block of accounts and the client adds up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.grid.components import jspan
from stressgrid_engine.arrays import Cents, Ints

BASE = jspan.NAME
# What the results call the base margin of a book that holds contracts under portfolio VaR.
BOTH_MODELS = "base_margin"
INITIAL = "initial_margin"
# Every loss is set against two margins: the base margin alone, and initial margin, which includes the add-ons.
TESTED_MARGINS = (BASE, INITIAL)


class Desk(NamedTuple):
    """A trading member under a clearing member. A blank name is a member that is not known."""

    clearing_member: str
    trading_member: str


# Without an accounts table there are no members, and every account is at this desk.
NO_DESK = Desk(clearing_member="", trading_member="")


@dataclass(frozen=True)
class Sums:
    """Sums over accounts, with windows on the last axis. `accounts` counts those that have positions."""

    pnl: Cents
    accounts: Ints
    margins: dict[str, Cents]

    @classmethod
    def zeros(cls, *shape: int) -> "Sums":
        return cls(
            pnl=np.zeros(shape, dtype=np.int64),
            accounts=np.zeros(shape, dtype=np.int64),
            margins={name: np.zeros(shape, dtype=np.int64) for name in TESTED_MARGINS},
        )

    def row(self, row: int) -> "Sums":
        """A view of one row: adding to it adds to these sums."""
        return Sums(
            pnl=self.pnl[row],
            accounts=self.accounts[row],
            margins={name: cents[row] for name, cents in self.margins.items()},
        )

    def add(self, other: "Sums", windows: slice = slice(None)) -> None:
        self.pnl[windows] += other.pnl
        self.accounts[windows] += other.accounts
        for name, cents in self.margins.items():
            cents[windows] += other.margins[name]


@dataclass(frozen=True)
class Shortfalls:
    """For each window: how many accounts breached a margin, by how much in all, and the most by which one did."""

    breaches: Ints
    total: Cents
    peak: Cents

    @classmethod
    def zeros(cls, windows: int) -> "Shortfalls":
        return cls(
            breaches=np.zeros(windows, dtype=np.int64),
            total=np.zeros(windows, dtype=np.int64),
            peak=np.zeros(windows, dtype=np.int64),
        )

    def add(self, other: "Shortfalls", windows: slice) -> None:
        self.breaches[windows] += other.breaches
        self.total[windows] += other.total
        self.peak[windows] = np.maximum(self.peak[windows], other.peak)


@dataclass(frozen=True)
class Totals:
    """One block's figures. `sums` has a row for each of `desks`, and `shortfalls` an entry for each margin tested."""

    desks: list[Desk]
    sums: Sums
    shortfalls: dict[str, Shortfalls]

    @property
    def windows(self) -> int:
        return int(self.sums.pnl.shape[-1])
