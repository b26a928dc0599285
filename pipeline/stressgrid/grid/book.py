"""One block of accounts with their net positions, put together from the shuffled rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import as_flags, places_in
from stressgrid.base.errors import MAX_LISTED, InputError, Problem
from stressgrid.grid.scan import no_rows
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.money import TooLargeError
from stressgrid_engine.positions import Positions, net_positions

MISSING_ACCOUNT = "this account is missing from accounts"
_TOO_LARGE = "this is too large: the account's figures could overflow what is exact to the cent"


class Fault(NamedTuple):
    """A problem that shows only once an account's rows are together. With no origin, it counts the unlisted."""

    origin: int | None
    column: str
    value: str
    cause: str


@dataclass(frozen=True)
class Book:
    """`accounts` is in order of name, and has the columns of the accounts table."""

    accounts: pa.Table
    positions: Positions
    faults: tuple[Fault, ...] = ()

    def __len__(self) -> int:
        return int(self.accounts.num_rows)

    def __sizeof__(self) -> int:
        held = self.positions
        return int(self.accounts.nbytes + held.start.nbytes + held.contract.nbytes + held.quantity.nbytes)

    def text(self, column: str) -> pa.Array:
        return self.accounts[column].combine_chunks()

    def numbers(self, column: str) -> Floats:
        return np.asarray(self.accounts[column].to_numpy())

    @cached_property
    def members(self) -> tuple[pa.Array, Ints]:
        """The block's clearing members, and each account's place among them."""
        encoded = self.text("clearing_member").dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy().astype(np.int64)

    @cached_property
    def house(self) -> Flags:
        return as_flags(pc.equal(self.text("type"), "house"))

    def select(self, accounts: Ints) -> "Book":
        return Book(self.accounts.take(accounts), self.positions.select(accounts))

    def with_our_jspan(self) -> "Book":
        """Without the clearing house's own JSPAN figures, which hold only for today's marks and positions."""
        place = self.accounts.column_names.index("jspan")
        return replace(self, accounts=self.accounts.set_column(place, "jspan", pa.array(np.full(len(self), np.nan))))

    @contextmanager
    def naming_overflow(self) -> Iterator[None]:
        try:
            yield
        except TooLargeError as error:
            account = self.text("account")[error.account].as_py()
            raise InputError([Problem("positions", None, "account", account, _TOO_LARGE)]) from None


def _faults(rows: pa.Table, faulty: Ints, column: str, cause: str) -> list[Fault]:
    listed = rows.take(faulty[:MAX_LISTED])
    faults = [
        Fault(at, column, str(value), cause)
        for at, value in zip(listed["origin"].to_pylist(), listed[column].to_pylist(), strict=True)
    ]
    return faults + [Fault(None, column, str(len(faulty) - MAX_LISTED), cause)] * (len(faulty) > MAX_LISTED)


def _own_members(names: pa.Array) -> pa.Table:
    blank, unknown = pa.repeat("", len(names)), np.full(len(names), np.nan)
    return pa.table([names, names, blank, blank, unknown, unknown, unknown], no_rows("accounts").column_names[:-1])


def _accounts(listed: pa.Table, rows: pa.Table, required: bool) -> tuple[pa.Table, Ints, list[Fault]]:
    """The block's accounts, each row's account, and the faults."""
    listed = listed.sort_by([("account", "ascending"), ("origin", "ascending")])
    names = listed["account"].combine_chunks()
    repeated = np.flatnonzero(as_flags(pc.equal(names[1:], names[:-1]))) + 1
    faults = _faults(listed, repeated, "account", "repeated: an earlier row has the same account")
    held = rows["account"].combine_chunks()
    account, accounts = places_in(held, names), listed.drop_columns("origin")
    missing = np.flatnonzero(account < 0)
    if len(missing):
        faults += _faults(rows, missing, "account", MISSING_ACCOUNT) if required else []
        accounts = pa.concat_tables([accounts, _own_members(pc.unique(held.take(missing)).sort())])
        account = places_in(held, accounts["account"].combine_chunks())
    return accounts.combine_chunks(), account, faults


def assemble(load: Floats, *parts: pa.Table, position_parts: int, accounts_given: bool) -> Book:
    """`load` is the share of the exact range that one of each contract uses."""
    rows = pa.concat_tables(parts[:position_parts] or [no_rows("positions")])
    listed = pa.concat_tables(parts[position_parts:] or [no_rows("accounts")])
    accounts, account, faults = _accounts(listed, rows, accounts_given)
    contract, quantity = np.maximum(rows["contract"].to_numpy(), 0), rows["quantity"].to_numpy()
    positions = net_positions(account, contract, quantity, accounts.num_rows)
    too_large = np.zeros(accounts.num_rows, dtype=bool)
    too_large[positions.past_capacity(load)] = True
    if np.abs(quantity).sum(dtype=np.float64) > 9e18:
        too_large |= np.bincount(account, np.abs(quantity), accounts.num_rows) > 9e18
    if too_large.any():
        suspects = np.flatnonzero(too_large[account])
        suspects = suspects[np.argsort(-np.abs(quantity[suspects]) * load[contract[suspects]], kind="stable")]
        largest = suspects[np.unique(account[suspects], return_index=True)[1]]
        faults += _faults(rows, largest, "quantity", _TOO_LARGE)
    return Book(accounts, positions, tuple(faults))


@dataclass(frozen=True)
class BookSummary:
    """All that the client needs to know of a block."""

    faults: tuple[Fault, ...]
    held: Flags
    margined: Flags
    members: pa.Array
    accounts: int
    given_jspan: bool
    load: float


def summarise(book: Book, load: Floats) -> BookSummary:
    positions, ours = book.positions, np.isnan(book.numbers("jspan"))
    held = np.bincount(positions.contract, minlength=len(load)) > 0
    margined = held
    if not ours.all():
        margined = np.bincount(positions.contract[ours[positions.account]], minlength=len(load)) > 0
    total = float(positions.gross(load).sum())
    return BookSummary(book.faults, held, margined, book.members[0], len(book), not ours.all(), total)
