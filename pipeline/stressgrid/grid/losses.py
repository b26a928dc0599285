"""Worker tasks for stress tiles, and their reduction to a loss per member and scenario."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.settings import Fund
from stressgrid.grid.book import Book
from stressgrid.grid.cover import account_cover
from stressgrid.grid.margins import Margins, Revaluation
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import after_house_surplus
from stressgrid_engine.stress import GROSS, UNCOVERED, Ledger, Worst, stress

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


def _tile(book: Book, cover: Cents, revaluation: Revaluation, options: Fund, *, only: Ints | None = None) -> Tile:
    """Stress the block's accounts, or `only` some of them, against `cover`."""
    names, member = book.members
    rows_per_member = 3 if options.house_covers_clients else 1
    first_row = member * rows_per_member
    covers_clients = book.house & options.house_covers_clients
    ledger = Ledger(
        margin=cover,
        loss_row=first_row + np.where(covers_clients, _HOUSE, _CLIENTS),
        surplus_row=np.where(covers_clients, first_row + _SURPLUS, -1),
    )
    positions = book.positions
    if only is not None:
        positions = positions.select(only)
        ledger = Ledger(*(part[only] for part in ledger))
    rows = len(names) * rows_per_member
    with book.naming_overflow():
        worst, sums = stress(positions, revaluation.tiles, revaluation.counted, ledger, rows, revaluation.first)
    return Tile(worst=worst, sums=sums.reshape(len(names), rows_per_member, 2, len(revaluation.counted)))


def stress_tile(book: Book, margins: Margins, revaluation: Revaluation, *, options: Fund) -> Tile:
    cover = account_cover(book, margins.initial, options)
    return _tile(book, cover, revaluation, options)


def credit_large_exposure(
    book: Book, margins: Margins, revaluation: Revaluation, sums: Cents, *, options: Fund
) -> Cents:
    """The second pass: `sums` were found before the add-on was known, so redo the few accounts that it covers."""
    base_cover = account_cover(book, margins.base, options)
    full_cover = account_cover(book, margins.initial, options)
    paying = np.flatnonzero(full_cover != base_cover)
    if not len(paying):
        return sums
    before = _tile(book, base_cover, revaluation, options, only=paying)
    after = _tile(book, full_cover, revaluation, options, only=paying)
    return sums + after.sums - before.sums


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
