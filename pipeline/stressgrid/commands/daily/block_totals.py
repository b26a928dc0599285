"""Worker tasks that total the margins of a block of accounts, and add the blocks up."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.default import posted_margin
from stressgrid.grid.margins import Margins
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by


@dataclass(frozen=True)
class Totals:
    """Sums over some accounts. Both dictionaries are by the names in `Margins.called`. Arrays are by member."""

    member_margins: dict[str, Cents]
    accounts_paying: dict[str, int]
    unposted: Cents
    accounts_short: int
    add_on_taken_as_paid: int
    required_taken_as_paid: int

    @property
    def initial_margin(self) -> Cents:
        return add_up(*self.member_margins.values())


def add_up(*parts: Cents) -> Cents:
    return np.asarray(np.sum(parts, axis=0))


def block_totals(book: Book, margins: Margins, members: pa.Array, market: Market) -> Totals:
    member = book.member_among(members)
    amounts = margins.called
    unposted = margins.initial - posted_margin(book, margins.initial, market)
    return Totals(
        member_margins={name: sum_by(cents, member, len(members)) for name, cents in amounts.items()},
        accounts_paying={name: int((cents > 0).sum()) for name, cents in amounts.items()},
        unposted=sum_by(unposted, member, len(members)),
        accounts_short=int(np.count_nonzero(unposted)),
        add_on_taken_as_paid=int((margins.initial - margins.base)[book.is_taken_as_paid].sum()),
        required_taken_as_paid=int(amounts[REQUIRED][book.is_taken_as_paid].sum()),
    )


def add_totals(*parts: Totals) -> Totals:
    components = parts[0].member_margins
    return Totals(
        member_margins={name: add_up(*(part.member_margins[name] for part in parts)) for name in components},
        accounts_paying={name: sum(part.accounts_paying[name] for part in parts) for name in components},
        unposted=add_up(*(part.unposted for part in parts)),
        accounts_short=sum(part.accounts_short for part in parts),
        add_on_taken_as_paid=sum(part.add_on_taken_as_paid for part in parts),
        required_taken_as_paid=sum(part.required_taken_as_paid for part in parts),
    )
