"""Worker tasks for stress tiles, and their reduction to a loss per member and scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.grid.book import Book
from stressgrid.grid.default import (
    CoverTerms,
    DefaultTest,
    Shocked,
    counted_cover,
    outcomes_of_vm,
    stakes_of,
    stressed_vm,
)
from stressgrid.grid.margins import Margins
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import after_house_surplus, sum_by
from stressgrid_engine.stress import GROSS, UNCOVERED, Ledger, Revalued, Worst, loss_met, stress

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


def _rows_per_member(terms: CoverTerms) -> int:
    return 3 if terms.fund.house_covers_clients else 1


def _ledger(book: Book, cover: Cents, terms: CoverTerms) -> Ledger:
    first_row = book.members.of_account * _rows_per_member(terms)
    covers_clients = book.house & terms.fund.house_covers_clients
    return Ledger(
        margin=cover,
        loss_row=first_row + np.where(covers_clients, _HOUSE, _CLIENTS),
        surplus_row=np.where(covers_clients, first_row + _SURPLUS, -1),
    )


def _tile(book: Book, margin: Cents, shocked: Shocked, terms: CoverTerms, cost: Cents | None) -> Tile:
    """Stress the block's accounts with `margin` called."""
    names = book.members.names
    rows_per_member = _rows_per_member(terms)
    counted = counted_cover(book, margin, terms)
    ledger = _ledger(book, counted.posted, terms)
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


def sums_by_test(
    book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, *, tests: Sequence[DefaultTest]
) -> Cents:
    """A tile's sums for the first scenario, with a column for each test. No test has a liquidation cost.

    For one scenario this is far quicker than a tile for each test. `shocked` must serve the fullest of them.
    """
    members = len(book.members.names)
    rows = members * _rows_per_member(terms)
    vm = stressed_vm(book, shocked, scenario=0)
    sums = np.empty((rows, 2, len(tests)), dtype=np.int64)
    for column, test in enumerate(tests):
        outcomes = outcomes_of_vm(book, margins, shocked, replace(terms, test=test), vm=vm, cost=None, scenario=0)
        ledger = _ledger(book, outcomes.cover, terms)
        lends = ledger.surplus_row >= 0
        surplus = sum_by(np.maximum(outcomes.result[lends], 0), ledger.surplus_row[lends], rows)
        sums[:, UNCOVERED, column] = sum_by(outcomes.uncovered, ledger.loss_row, rows) + surplus
        sums[:, GROSS, column] = sum_by(outcomes.gross, ledger.loss_row, rows)
    return sums.reshape(members, _rows_per_member(terms), 2, len(tests))


def credit_large_exposure(
    book: Book, margins: Margins, sums: Cents, shocked: Shocked, terms: CoverTerms, cost: Cents | None = None
) -> Cents:
    """The second pass: `sums` were found before the add-on was known, so redo the few accounts that pay it."""
    paying = np.flatnonzero(margins.initial != margins.base)
    if not len(paying):
        return sums
    payers = book.select(paying)
    their_cost = None if cost is None else cost[paying]
    base = margins.base[paying]
    initial = margins.initial[paying]
    members = places_in(payers.members.names, book.members.names)
    corrected = sums.copy()
    if shocked.stakes or terms.fund.house_covers_clients:
        # Here the add-on also changes how much of the securities counts, or the surplus that the house lends.
        before = _tile(payers, base, shocked, terms, their_cost)
        after = _tile(payers, initial, shocked, terms, their_cost)
        corrected[members] += after.sums - before.sums
        return corrected
    ledger = _ledger(payers, counted_cover(payers, base, terms).posted, terms)
    raised = counted_cover(payers, initial, terms).posted
    tiles = shocked.contracts.tiles
    met = loss_met(payers.positions, tiles, ledger, len(members), raised_margin=raised, cost=their_cost)
    corrected[members, _CLIENTS, UNCOVERED] -= met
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
