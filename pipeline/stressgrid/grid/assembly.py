"""Worker tasks that put a block's shuffled rows together as a `Book`, and tell the client about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import as_flags, places_in
from stressgrid.base.errors import MAX_LISTED
from stressgrid.grid.book import TOO_LARGE, Book, Fault
from stressgrid.grid.held import held_in
from stressgrid.grid.rows import no_rows, own_members
from stressgrid.market.needs import Held
from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.positions import Positions, net_positions

MISSING_ACCOUNT = "this account is missing from accounts"
UNKNOWN_HOLDER = "unknown account: it is not in positions, and there is no accounts table"
_REPEATED_ACCOUNT = "repeated: an earlier row has the same account"
# Netting adds quantities in 64 bits, which hold a little more than this.
_MAX_GROSS_QUANTITY = 9e18


def _faults(rows: pa.Table, faulty: Ints, *, column: str, cause: str) -> list[Fault]:
    """The one fault of the rows at the places `faulty`, or none if there are no such rows."""
    if not len(faulty):
        return []
    listed = rows.take(faulty[:MAX_LISTED])
    values = dict(zip(listed["origin"].to_pylist(), map(str, listed[column].to_pylist()), strict=True))
    return [Fault(column=column, cause=cause, values=values, unlisted=len(faulty) - len(listed))]


@dataclass(frozen=True)
class _Accounts:
    """A block's accounts. `places` has, for each other large table, the place among them of each row's account."""

    table: pa.Table
    places: dict[str, Ints]
    faults: list[Fault]


def _by_name(listed: pa.Table) -> pa.Table:
    """Accounts are often listed in order already, which takes far less time to see than to bring about."""
    names = listed["account"]
    if as_flags(pc.less(names[:-1], names[1:]).combine_chunks()).all():
        return listed
    return listed.sort_by([("account", "ascending"), ("origin", "ascending")])


def _accounts(listed: pa.Table, others: Mapping[str, pa.Table], *, must_be_listed: bool) -> _Accounts:
    """The listed accounts, followed by those that only the other tables name."""
    listed = _by_name(listed)
    names = listed["account"].combine_chunks()
    repeated = np.flatnonzero(as_flags(pc.equal(names[1:], names[:-1]))) + 1
    faults = _faults(listed, repeated, column="account", cause=_REPEATED_ACCOUNT)

    owners = {name: rows["account"] for name, rows in others.items()}
    places = {name: places_in(owner, names) for name, owner in owners.items()}
    unlisted = []
    for name, rows in others.items():
        missing = np.flatnonzero(places[name] < 0)
        if len(missing):
            unlisted.append(pc.unique(owners[name].take(missing)))
        if must_be_listed:
            faults += _faults(rows, missing, column="account", cause=MISSING_ACCOUNT)
        elif name == "holdings":
            strangers = np.flatnonzero(places_in(owners[name], pc.unique(owners["positions"])) < 0)
            faults += _faults(rows, strangers, column="account", cause=UNKNOWN_HOLDER)

    table = listed.drop_columns("origin")
    if unlisted:
        table = pa.concat_tables([table, own_members(pc.unique(pa.concat_arrays(unlisted)).sort())])
        names = table["account"].combine_chunks()
        places = {name: places_in(owner, names) for name, owner in owners.items()}
    return _Accounts(table=table.combine_chunks(), places=places, faults=faults)


def _rows_too_large(
    positions: Positions, range_per_contract: Floats, *, account: Ints, contract: Ints, quantity: Ints
) -> Ints:
    """The largest row of each account whose figures could overflow. The keywords are the rows before netting."""
    too_large = np.zeros(positions.accounts, dtype=bool)
    too_large[positions.past_capacity(range_per_contract)] = True
    if np.abs(quantity).sum(dtype=np.float64) > _MAX_GROSS_QUANTITY:
        gross = np.bincount(account, weights=np.abs(quantity), minlength=positions.accounts)
        too_large |= gross > _MAX_GROSS_QUANTITY
    if not too_large.any():
        return np.empty(0, dtype=np.int64)
    suspects = np.flatnonzero(too_large[account])
    size = np.abs(quantity[suspects]) * range_per_contract[contract[suspects]]
    largest_first = suspects[np.argsort(-size, kind="stable")]
    _, first_of_account = np.unique(account[largest_first], return_index=True)
    return largest_first[first_of_account]


def _holdings_too_large(book: Book, range_per_security: Floats) -> list[Fault]:
    rows = book.tables.get("holdings")
    if rows is None or not rows.num_rows or not len(range_per_security):
        return []
    too_large = _rows_too_large(
        book.holdings,
        range_per_security,
        account=rows["account_place"].to_numpy(),
        contract=np.maximum(rows["security"].to_numpy(), 0),
        quantity=rows["quantity"].to_numpy(),
    )
    return _faults(rows, too_large, column="quantity", cause=TOO_LARGE)


def assemble(
    range_per_contract: Floats, *parts: pa.Table, part_counts: Mapping[str, int], range_per_security: Floats
) -> Book:
    """A block's book from its parts, which come table by table; `part_counts` says how many each table has.

    `range_per_contract` is the share of the range of exact cents that one of each contract uses, and
    `range_per_security` is that of one unit of each security.
    """
    remaining = iter(parts)
    tables = {}
    for name, count in part_counts.items():
        tables[name] = pa.concat_tables([next(remaining) for _ in range(count)] or [no_rows(name)])
    listed = tables.pop("accounts")
    accounts = _accounts(listed, tables, must_be_listed=part_counts["accounts"] > 0)

    rows = tables.pop("positions")
    account = accounts.places["positions"]
    # A row with an unknown contract has been reported, and has no quantity: any contract will do for it.
    contract = np.maximum(rows["contract"].to_numpy(), 0)
    quantity = rows["quantity"].to_numpy()
    positions = net_positions(account, contract, quantity, accounts.table.num_rows)
    too_large = _rows_too_large(positions, range_per_contract, account=account, contract=contract, quantity=quantity)
    book = Book(
        accounts=accounts.table,
        positions=positions,
        tables={
            name: table.append_column("account_place", pa.array(accounts.places[name], pa.int32()))
            for name, table in tables.items()
        },
        faults=(*accounts.faults, *_faults(rows, too_large, column="quantity", cause=TOO_LARGE)),
    )
    if faults := _holdings_too_large(book, range_per_security):
        return replace(book, faults=(*book.faults, *faults))
    return book


@dataclass(frozen=True)
class BookSummary:
    """All that the client needs to know of a block. `range_used` adds up its accounts' shares of the exact range."""

    faults: Sequence[Fault]
    held: Held
    members: pa.Array
    accounts: int
    taken_as_paid: int
    range_used: float


def summarise(book: Book, range_per_contract: Floats, *, range_per_security: Floats) -> BookSummary:
    range_used = book.positions.gross(range_per_contract).sum() + book.holdings.gross(range_per_security).sum()
    return BookSummary(
        faults=book.faults,
        held=held_in(book, contracts=len(range_per_contract), securities=len(range_per_security)),
        members=book.members.names,
        accounts=len(book),
        taken_as_paid=int(book.is_taken_as_paid.sum()),
        range_used=float(range_used),
    )
