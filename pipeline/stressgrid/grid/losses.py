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
    """`sums` is (the block's members, ledger rows, 2, scenarios)."""

    worst: Worst
    sums: Cents

    def __sizeof__(self) -> int:
        return self.sums.nbytes + 2 * self.worst.vm.nbytes


@dataclass(frozen=True)
class Losses:
    """Ledger sums over some accounts, for the members in `member`, over all scenarios."""

    member: Ints
    sums: Cents

    def __sizeof__(self) -> int:
        return self.sums.nbytes

    def by_member(self, members: int) -> tuple[Cents, Cents]:
        """The uncovered loss, and the loss before margin, each (members, scenarios)."""
        uncovered, gross = np.zeros((2, members, self.sums.shape[-1]), dtype=np.int64)
        rows = self.sums[:, :, UNCOVERED]
        covered = rows.shape[1] > 1
        uncovered[self.member] = (
            after_house_surplus(rows[:, _CLIENTS], rows[:, _HOUSE], rows[:, _SURPLUS]) if covered else rows[:, 0]
        )
        gross[self.member] = self.sums[:, :, GROSS].sum(axis=1)
        return uncovered, gross


def _tile(book: Book, cover: Cents, revaluation: Revaluation, house_covers: bool, only: Ints | None = None) -> Tile:
    names, member = book.members
    rows = 3 if house_covers else 1
    house = book.house & house_covers
    ledger = Ledger(cover, member * rows + house * _HOUSE, np.where(house, member * rows + _SURPLUS, -1))
    positions = book.positions
    if only is not None:
        positions, ledger = positions.select(only), Ledger(*(part[only] for part in ledger))
    with book.naming_overflow():
        worst, sums = stress(
            positions, revaluation.tiles, revaluation.counted, ledger, len(names) * rows, revaluation.first
        )
    return Tile(worst, sums.reshape(len(names), rows, 2, len(revaluation.counted)))


def stress_tile(book: Book, margins: Margins, revaluation: Revaluation, *, options: Fund) -> Tile:
    cover = account_cover(book, margins.initial, options)
    return _tile(book, cover, revaluation, options.house_covers_clients)


def credit_large_exposure(
    book: Book, margins: Margins, revaluation: Revaluation, sums: Cents, *, options: Fund
) -> Cents:
    """The second pass: `sums` were found before the add-on was known, so redo the few accounts that it covers."""
    base_cover = account_cover(book, margins.base, options)
    full_cover = account_cover(book, margins.initial, options)
    paying = np.flatnonzero(full_cover != base_cover)
    if not len(paying):
        return sums
    before = _tile(book, base_cover, revaluation, options.house_covers_clients, only=paying)
    after = _tile(book, full_cover, revaluation, options.house_covers_clients, only=paying)
    return sums + after.sums - before.sums


def block_losses(book: Book, members: pa.Array, *sums: Cents) -> Losses:
    member = places_in(book.members[0], members)
    return Losses(member, np.concatenate(sums, axis=-1) if sums else np.zeros((len(member), 1, 2, 0), dtype=np.int64))


def add_losses(*parts: Losses) -> Losses:
    member = np.unique(np.concatenate([part.member for part in parts]))
    sums = np.zeros((len(member), *parts[0].sums.shape[1:]), dtype=np.int64)
    for part in parts:
        sums[np.searchsorted(member, part.member)] += part.sums
    return Losses(member, sums)
