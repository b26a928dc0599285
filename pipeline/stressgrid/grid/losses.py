"""Worker tasks for stress tiles, and their reduction to a loss per member and scenario."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.grid.book import Book
from stressgrid.grid.cover import counted_cover
from stressgrid.grid.default_test import CoverTerms
from stressgrid.grid.margins import Margins
from stressgrid.grid.stakes import Shocked, stakes_of
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import after_house_surplus
from stressgrid_engine.stress import GROSS, UNCOVERED, Ledger, Revalued, Worst, stress

# A member's ledger rows when its house covers its clients; otherwise it has one.
_CLIENTS, _HOUSE, _SURPLUS = range(3)


class Tile(NamedTuple):
    """`sums` is (the block's members, ledger rows, 2, scenarios). The pair is the uncovered and the gross loss."""

    worst: Worst
    sums: Cents

    def __sizeof__(self) -> int:
        return self.sums.nbytes + 2 * self.worst.vm.nbytes


class MemberLosses(NamedTuple):
    """The loss beyond margin, and the loss before it. Each is (members, scenarios)."""

    uncovered: Cents
    gross: Cents


@dataclass(frozen=True)
class Losses:
    """Ledger sums over some accounts, for the members in `member`, over all scenarios."""

    member: Ints
    sums: Cents

    def __sizeof__(self) -> int:
        return self.sums.nbytes

    def by_member(self, members: int) -> MemberLosses:
        shape = (members, self.sums.shape[-1])
        uncovered = np.zeros(shape, dtype=np.int64)
        rows = self.sums[:, :, UNCOVERED]
        house_covers_clients = rows.shape[1] > 1
        if house_covers_clients:
            uncovered[self.member] = after_house_surplus(rows[:, _CLIENTS], rows[:, _HOUSE], rows[:, _SURPLUS])
        else:
            uncovered[self.member] = rows[:, 0]
        gross = np.zeros(shape, dtype=np.int64)
        gross[self.member] = self.sums[:, :, GROSS].sum(axis=1)
        return MemberLosses(uncovered=uncovered, gross=gross)


def _tile(book: Book, margin: Cents, shocked: Shocked, terms: CoverTerms, cost: Cents | None) -> Tile:
    """Stress the block's accounts with `margin` called."""
    names, member = book.members
    house_covers_clients = terms.fund.house_covers_clients
    rows_per_member = 3 if house_covers_clients else 1
    first_row = member * rows_per_member
    covers_clients = book.house & house_covers_clients
    counted = counted_cover(book, margin, terms)
    ledger = Ledger(
        margin=counted.posted,
        loss_row=first_row + np.where(covers_clients, _HOUSE, _CLIENTS),
        surplus_row=np.where(covers_clients, first_row + _SURPLUS, -1),
    )
    contracts = shocked.contracts
    with book.naming_overflow():
        worst, sums = stress(
            book.positions,
            contracts.tiles,
            contracts.counted,
            ledger,
            rows=len(names) * rows_per_member,
            first=contracts.first,
            cost=cost,
            revalued=Revalued(stakes_of(book, counted, terms), shocked.stakes) if shocked.stakes else None,
        )
    return Tile(worst=worst, sums=sums.reshape(len(names), rows_per_member, 2, len(contracts.counted)))


def stress_tile(book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, cost: Cents | None = None) -> Tile:
    return _tile(book, margins.initial, shocked, terms, cost)


def credit_large_exposure(
    book: Book, margins: Margins, sums: Cents, shocked: Shocked, terms: CoverTerms, cost: Cents | None = None
) -> Cents:
    """The second pass: `sums` were found before the add-on was known, so redo the few accounts that pay it."""
    paying = np.flatnonzero(margins.initial != margins.base)
    if not len(paying):
        return sums
    payers = book.select(paying)
    their_cost = None if cost is None else cost[paying]
    before = _tile(payers, margins.base[paying], shocked, terms, their_cost)
    after = _tile(payers, margins.initial[paying], shocked, terms, their_cost)
    corrected = sums.copy()
    corrected[places_in(payers.members.names, book.members.names)] += after.sums - before.sums
    return corrected


def block_losses(book: Book, members: pa.Array, *sums: Cents) -> Losses:
    """Join the sums of each block of scenarios, and number the block's members among all of the day's."""
    names, _ = book.members
    member = places_in(names, members)
    if not sums:
        return Losses(member, np.zeros((len(member), 1, 2, 0), dtype=np.int64))
    return Losses(member, np.concatenate(sums, axis=-1))


def add_losses(*parts: Losses) -> Losses:
    member = np.unique(np.concatenate([part.member for part in parts]))
    sums = np.zeros((len(member), *parts[0].sums.shape[1:]), dtype=np.int64)
    for part in parts:
        sums[np.searchsorted(member, part.member)] += part.sums
    return Losses(member, sums)
