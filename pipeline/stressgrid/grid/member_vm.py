"""The variation margin that each clearing member owes, with its house and its client accounts netted apart."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.errors import InputError, Problem
from stressgrid.grid.book import Book
from stressgrid.grid.default import DefaultTerms, Shocked
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.members import Members
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.default_loss import Accounts
from stressgrid_engine.fund import PairLosses
from stressgrid_engine.liquidity import net_by
from stressgrid_engine.money import TooLargeError
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import GROSS, Ledger, Paper, Revalued, stress

# A member has two netted books: its clients', and then its house's.
SIDES = 2


def _net_by_side(book: Book, members: pa.Array) -> Positions:
    positions = book.positions
    return net_by(
        owner=np.repeat(SIDES * book.member_among(members) + book.house, np.diff(positions.start)),
        contract=positions.contract,
        quantity=positions.quantity,
        owners=SIDES * len(members),
    )


def _add_two(first: Positions, second: Positions) -> Positions:
    return net_by(
        owner=np.concatenate([first.account, second.account]),
        contract=np.concatenate([first.contract, second.contract]),
        quantity=np.concatenate([first.quantity, second.quantity]),
        owners=first.accounts,
    )


def _add_positions(*parts: Positions) -> Positions:
    """Two at a time, which keeps the working small."""
    return reduce(_add_two, parts)


def netted_books(loaded: LoadedDay) -> Delayed:
    """The task for every member's two netted books, as `Positions`."""
    names = constant(loaded.members.names)
    return fold(_add_positions, [task(_net_by_side, book, names) for book in loaded.books])


def netted_with(netted: Delayed, members: Members, trades: Sequence[Book]) -> Delayed:
    """The task for the netted books once the positions of `trades` are added to them."""
    return task(_add_positions, netted, *(constant(_net_by_side(book, members.names)) for book in trades))


def as_accounts(netted: Positions, terms: DefaultTerms) -> Accounts:
    """With no cover, a book's loss is the VM that it owes, and it takes the jumps that make that the most."""
    no_cover = Collateral.of_cash(np.zeros(netted.accounts, dtype=np.int64))
    return Accounts(netted, no_cover, group=np.repeat(terms.members.group, SIDES))


def _owed(netted: Positions, shocked: Shocked, terms: DefaultTerms) -> PairLosses:
    accounts = as_accounts(netted, terms)
    contracts = shocked.contracts
    ledger = Ledger.of(np.arange(netted.accounts) // SIDES)
    revalued = Revalued(Paper.of(accounts, terms.issuers), shocked.paper) if len(terms.issuers.groups) else None
    try:
        _, sums = stress(netted, contracts.tiles, contracts.counted, accounts.collateral, ledger, revalued=revalued)
    except TooLargeError as error:
        cause = "this is too large: the member's net variation margin could overflow what is exact to the cent"
        member = terms.members.names[error.account // SIDES].as_py()
        problem = Problem(file="accounts", row=None, column="clearing_member", value=member, cause=cause)
        raise InputError([problem]) from None
    return PairLosses.of_changes(sums[:, :, GROSS].swapaxes(0, 1), terms.issuers.groups)


def _joined(*blocks: PairLosses) -> PairLosses:
    return PairLosses(np.concatenate([block.amounts for block in blocks], axis=-1), blocks[0].issuers)


def netted_vm_owed(graph: StressGraph, netted: Delayed) -> Delayed:
    """The task for each member's max(0, −house net VM) + max(0, −client net VM), as `PairLosses`."""
    return task(_joined, *(task(_owed, netted, shocked, graph.terms) for shocked in graph.shocks))
