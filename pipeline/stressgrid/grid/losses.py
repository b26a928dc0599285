"""Worker tasks for stress tiles, and their reduction to a loss per member and scenario."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.grid.book import Book
from stressgrid.grid.default import Block, DefaultTerms, Shocked
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import PairLosses, after_house_surplus
from stressgrid_engine.stress import FIRST_CASE, GROSS, HOUSE, HOUSE_SURPLUS, OTHERS, OWED, Worst


class Tile(NamedTuple):
    """The results of `stress` for a block of accounts and a block of scenarios. The members are the block's own."""

    worst: Worst
    sums: Cents

    def __sizeof__(self) -> int:
        return self.sums.nbytes + 2 * self.worst.vm.nbytes


@dataclass(frozen=True)
class Losses:
    """Sums over some accounts, with a row for each of the day's members in `member`, over all scenarios."""

    member: Ints
    sums: Cents

    def __sizeof__(self) -> int:
        return self.sums.nbytes

    def for_all(self, members: int) -> Cents:
        """The sums with a row for every member."""
        sums = np.zeros((members, *self.sums.shape[1:]), dtype=np.int64)
        sums[self.member] = self.sums
        return sums


@dataclass(frozen=True)
class MemberLosses:
    """The tiles' sums over the whole book, read as each member's losses."""

    losses: Losses
    terms: DefaultTerms

    def _line(self, line: int) -> PairLosses:
        issuers = self.terms.issuers.groups
        sums = self.losses.sums
        changes = np.zeros((1 + len(issuers), len(self.terms.members.names), sums.shape[-1]), dtype=np.int64)
        if changes.size:
            changes[:, self.losses.member] = sums[:, :, line].swapaxes(0, 1)
        return PairLosses.of_changes(changes, issuers)

    @property
    def gross(self) -> PairLosses:
        """The loss before any cover, in the first case."""
        return self._line(GROSS)

    @property
    def owed(self) -> PairLosses:
        """The VM that the accounts owe, with none netted against another. The terms must have asked for it."""
        assert self.terms.sums_owed
        return self._line(OWED)

    def uncovered(self, case: int = 0) -> PairLosses:
        if not self.terms.house_covers_clients:
            return self._line(FIRST_CASE + case)
        others, house, surplus = (self._line(FIRST_CASE + 3 * case + line) for line in (OTHERS, HOUSE, HOUSE_SURPLUS))
        return replace(others, amounts=after_house_surplus(others.amounts, house.amounts, surplus.amounts))


def stress_tile(block: Block, shocked: Shocked) -> Tile:
    return Tile(*block.stress(shocked))


def credit_large_exposure(block: Block, shocked: Shocked, sums: Cents) -> Cents:
    """The second pass: `sums` were found before the add-on was known, so redo the few accounts that pay it."""
    paying = np.flatnonzero(block.margins.initial != block.margins.base)
    if not len(paying):
        return sums
    payers = block.select(paying)
    change = payers.change_from(payers.margins.before_stress(), shocked)
    corrected = sums.copy()
    corrected[places_in(payers.book.members.names, block.book.members.names)] += change
    return corrected


def block_losses(book: Book, members: pa.Array, *sums: Cents) -> Losses:
    """Join the sums of each block of scenarios, and number the block's members among all of the day's."""
    member = places_in(book.members.names, members)
    if not sums:
        return Losses(member, np.zeros((len(member), 1, 1, 0), dtype=np.int64))
    return Losses(member, np.concatenate(sums, axis=-1))


def add_losses(*parts: Losses) -> Losses:
    member = np.unique(np.concatenate([part.member for part in parts]))
    sums = np.zeros((len(member), *parts[0].sums.shape[1:]), dtype=np.int64)
    for part in parts:
        sums[np.searchsorted(member, part.member)] += part.sums
    return Losses(member, sums)
