"""One block of accounts, with their net positions and their rows of any other large table."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import as_flags, places_in
from stressgrid.base.errors import InputError, Problem
from stressgrid.market.members import Members
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.money import TooLargeError, to_cents
from stressgrid_engine.positions import Positions, net_positions

# The column of `accounts` that holds the clearing house's own whole initial margin.
REQUIRED = "required_margin"
TOO_LARGE = "this is too large: the account's figures could overflow what is exact to the cent"


@dataclass(frozen=True)
class Fault:
    """A problem that shows only once an account's rows are together.

    `values` has the faulty cells of the first rows, by their origin, and `unlisted` counts the other rows.
    """

    column: str
    cause: str
    values: dict[int, str]
    unlisted: int


class BlockMembers(NamedTuple):
    """A block's clearing members, and each account's place among them."""

    names: pa.Array
    of_account: Ints


def _rows_of(rows: pa.Table, accounts: Ints) -> pa.Table:
    """The rows of the accounts at these places, numbered by their place in `accounts`."""
    place = pc.index_in(rows["account_place"], pa.array(accounts, pa.int32()))
    renumbered = rows.set_column(rows.column_names.index("account_place"), "account_place", place)
    return renumbered.filter(pc.is_valid(place))


@dataclass(frozen=True)
class Book:
    """`accounts` is in order of name, and has every column of the accounts table's schema.

    `tables` has each other large table by name. Beside its schema's columns, a row has its `origin`, and
    `account_place`, which is its account's row in `accounts`.
    """

    accounts: pa.Table
    positions: Positions
    tables: Mapping[str, pa.Table] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()

    def __len__(self) -> int:
        return int(self.accounts.num_rows)

    def __sizeof__(self) -> int:
        positions = self.positions
        parts = [self.accounts, positions.start, positions.contract, positions.quantity, *self.tables.values()]
        return sum(int(part.nbytes) for part in parts)

    def text(self, column: str) -> pa.Array:
        """A text column of `accounts`, with "" where it is blank."""
        return self.accounts[column].combine_chunks()

    def numbers(self, column: str) -> Floats:
        """A numeric column of `accounts`, with NaN where it is blank."""
        return np.asarray(self.accounts[column].to_numpy())

    def with_numbers(self, column: str, values: Floats) -> "Book":
        """The book with this column of `accounts` replaced, or added."""
        others = self.accounts.select([name for name in self.accounts.column_names if name != column])
        return replace(self, accounts=others.append_column(column, pa.array(values)))

    @cached_property
    def has_required(self) -> Flags:
        """The accounts whose whole initial margin is given."""
        return np.asarray(~np.isnan(self.numbers(REQUIRED)))

    @cached_property
    def members(self) -> BlockMembers:
        encoded = self.text("clearing_member").dictionary_encode()
        return BlockMembers(names=encoded.dictionary, of_account=encoded.indices.to_numpy().astype(np.int64))

    def member_among(self, names: pa.Array) -> Ints:
        """Each account's clearing member as a place in `names`, or -1."""
        return np.asarray(places_in(self.members.names, names)[self.members.of_account])

    def group_among(self, members: Members) -> Ints:
        """Each account's group, as a place in `members.groups`."""
        return members.group[self.member_among(members.names)]

    @cached_property
    def house(self) -> Flags:
        return as_flags(pc.equal(self.text("type"), "house"))

    @cached_property
    def holdings(self) -> Positions:
        """Each account's securities, with repeated rows added up. `contract` is a place in the market's securities."""
        rows = self.tables.get("holdings")
        if rows is None or not rows.num_rows:
            nothing = np.empty(0, dtype=np.int32)
            return Positions(start=np.zeros(len(self) + 1, dtype=np.int64), contract=nothing, quantity=nothing)
        # A row with an unknown security has been reported, and has no quantity: any security will do for it.
        security = np.maximum(rows["security"].to_numpy(), 0)
        return net_positions(rows["account_place"].to_numpy(), security, rows["quantity"].to_numpy(), len(self))

    @cached_property
    def is_taken_as_paid(self) -> Flags:
        """The accounts with a blank collateral and no row in `holdings`, where even a quantity of 0 counts as a row."""
        flags = np.isnan(self.numbers("collateral"))
        if (rows := self.tables.get("holdings")) is not None and rows.num_rows:
            flags[rows["account_place"].to_numpy()] = False
        return np.asarray(flags)

    @cached_property
    def posted_cash(self) -> Floats:
        """Cents. An account that is taken as paid has no limit, and any other blank is 0."""
        return np.where(self.is_taken_as_paid, np.inf, to_cents(self.numbers("collateral")))

    def select(self, accounts: Ints) -> "Book":
        """The book of the accounts at these places, each of which is given once."""
        tables = {name: _rows_of(rows, accounts) for name, rows in self.tables.items()}
        return Book(accounts=self.accounts.take(accounts), positions=self.positions.select(accounts), tables=tables)

    @contextmanager
    def naming_overflow(self) -> Iterator[None]:
        """Turn the engine's refusal of an overflow into an input error that names the account."""
        try:
            yield
        except TooLargeError as error:
            account = self.text("account")[error.account].as_py()
            problem = Problem(file="positions", row=None, column="account", value=account, cause=TOO_LARGE)
            raise InputError([problem]) from None
