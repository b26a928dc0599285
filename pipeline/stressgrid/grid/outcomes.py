"""Each account's result in one scenario, in parts. The parts add up to what the stress tiles sum."""

from dataclasses import dataclass

import numpy as np

from stressgrid.grid.book import Book
from stressgrid.grid.cover import counted_cover
from stressgrid.grid.default_test import CoverTerms
from stressgrid.grid.margins import Margins
from stressgrid.grid.stakes import Shocked, stakes_of
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.stress import TILE


@dataclass(frozen=True)
class AccountOutcomes:
    """Cents for each account of a block.

    `vm` is without the issuer's jump, and `jump_vm` is the change where the account has `jumped`. `securities_cover`
    is after any jump, which changed it by `jump_cover`. `share` is the part of the account's holdings that counts.
    """

    vm: Cents
    jump_vm: Cents
    cash: Cents
    securities_cover: Cents
    jump_cover: Cents
    jumped: Flags
    liquidation_cost: Cents
    share: Floats

    @property
    def cover(self) -> Cents:
        return self.cash + self.securities_cover

    @property
    def result(self) -> Cents:
        """What is left of the cover, which is negative for an uncovered loss."""
        return self.vm + self.jump_vm + self.cover - self.liquidation_cost

    @property
    def uncovered(self) -> Cents:
        return np.maximum(-self.result, 0)

    @property
    def gross(self) -> Cents:
        """The loss before any cover."""
        return np.asarray(np.maximum(self.liquidation_cost - self.vm - self.jump_vm, 0))


def account_outcomes(
    book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, cost: Cents | None = None, *, scenario: int = 0
) -> AccountOutcomes:
    """`scenario` is a place among those of `shocked`."""
    vm = stressed_vm(book, shocked, scenario)
    return outcomes_of_vm(book, margins, shocked, terms, vm=vm, cost=cost, scenario=scenario)


def stressed_vm(book: Book, shocked: Shocked, scenario: int) -> Cents:
    tile, column = divmod(scenario, TILE)
    with book.naming_overflow():
        return book.positions.total(shocked.contracts.tiles[tile].pnl[:, column].astype(np.int64))


def outcomes_of_vm(
    book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, *, vm: Cents, cost: Cents | None, scenario: int
) -> AccountOutcomes:
    """The VM is the same under any terms, so several tests of one scenario can share it."""
    tile, column = divmod(scenario, TILE)
    zeros = np.zeros(len(book), dtype=np.int64)
    counted = counted_cover(book, margins.initial, terms)
    cover = counted.posted
    jump_vm = zeros
    jump_cover = zeros
    with book.naming_overflow():
        if terms.revalues:
            stakes = stakes_of(book, counted, terms)
            value = shocked.stakes[tile].value[:, column]
            cover = stakes.counted.cover(stakes.holdings.worth(value))
            jump_cover = stakes.counted.cover(stakes.jumped_holdings.worth(value)) - cover
            jump_vm = stakes.own_positions.total(shocked.stakes[tile].jump[:, column])
    jumped = jump_vm + jump_cover < 0
    cash = counted.round_down(counted.cash)
    return AccountOutcomes(
        vm=vm,
        jump_vm=jump_vm * jumped,
        cash=cash,
        securities_cover=cover + jump_cover * jumped - cash,
        jump_cover=jump_cover * jumped,
        jumped=jumped,
        liquidation_cost=zeros if cost is None else cost,
        share=counted.share,
    )
