"""What the workers keep of a large table's rows, and the checks that one row can fail alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Input
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.table import TEXT_KINDS, Table
from stressgrid_engine.arrays import Flags

# A row's `origin` is its piece's number and its row number, packed into one integer.
ROW_BITS = 32


@dataclass(frozen=True)
class Catalogue:
    """What the rows are checked against. None stands for a table that is not there to check against."""

    options: Input
    contract_ids: pa.Array | None
    expired: Flags
    members: pa.Array | None
    valuation_date: date | None = None
    security_ids: pa.Array | None = None
    # By file, what an earlier reading of all its pieces showed.
    conventions: Mapping[str, Conventions] = field(default_factory=dict)


def schema_columns(table: Table) -> dict[str, pa.Array]:
    """Every column of the table's schema. One that was not given is blank: "" for text, and NaN for numbers."""
    return {
        column.name: table.text(column.name) if column.kind in TEXT_KINDS else pa.array(table[column.name])
        for column in table.schema.columns
    }


def _position_columns(table: Table, catalogue: Catalogue, findings: Findings) -> dict[str, pa.Array]:
    """Positions are many, so each keeps its contract's place in `instruments`, or -1, and not the contract's name."""
    quantity = table["quantity"]
    contract = np.full(len(table), -1, dtype=np.int32)
    if catalogue.contract_ids is not None and len(table):
        contract = places_in(table.values["contract_id"], catalogue.contract_ids)
        table.report(findings, "contract_id", contract < 0, "unknown contract: it is not in instruments")
        # An unknown contract's place of -1 picks the appended False.
        expired = np.append(catalogue.expired, False)[contract] & (quantity != 0)
        cause = (
            "this contract expired before the valuation date; a future that awaits delivery can be held through its "
            "delivery_date in instruments, but its options cannot"
        )
        table.report(findings, "contract_id", expired, cause)
    # A row that has been reported stays, with no quantity, so that its account is still checked.
    quantity = np.where(np.isnan(quantity) | (contract < 0), 0, quantity).astype(np.int64)
    return {"account": table.text("account"), "contract": pa.array(contract), "quantity": pa.array(quantity)}


def _holding_columns(table: Table, catalogue: Catalogue, findings: Findings) -> dict[str, pa.Array]:
    """Each holding keeps its security's place in the market's securities, or -1."""
    quantity = table["quantity"]
    security = np.full(len(table), -1, dtype=np.int32)
    if catalogue.security_ids is not None and len(table):
        security = places_in(table.text("security"), catalogue.security_ids)
        table.report(findings, "security", security < 0, "unknown security: it is not in securities")
    quantity = np.where(np.isnan(quantity) | (security < 0), 0, quantity).astype(np.int64)
    return {"account": table.text("account"), "security": pa.array(security), "quantity": pa.array(quantity)}


def _check_members(table: Table, catalogue: Catalogue, findings: Findings) -> None:
    if catalogue.members is not None:
        unknown = places_in(table.text("clearing_member"), catalogue.members) < 0
        table.report(findings, "clearing_member", unknown, "this member is missing from members")


def checked_rows(table: Table, catalogue: Catalogue, findings: Findings, *, piece: int) -> pa.Table:
    """The rows to shuffle, each with its `origin`. Most tables keep the columns of their schema."""
    if table.schema.name == "accounts":
        _check_members(table, catalogue, findings)
    compact = {"positions": _position_columns, "holdings": _holding_columns}.get(table.schema.name)
    columns = compact(table, catalogue, findings) if compact else schema_columns(table)
    return pa.table({**columns, "origin": table.rows + (piece << ROW_BITS)})


def no_rows(name: str) -> pa.Table:
    """An empty table with the columns that `checked_rows` gives."""
    nothing = Catalogue(options=Input(), contract_ids=None, expired=np.empty(0, dtype=bool), members=None)
    return checked_rows(Table.absent(DAY_TABLES[name]), nothing, Findings(), piece=0)


def own_members(accounts: pa.Array) -> pa.Table:
    """Rows of `accounts` for those that have none: each is its own clearing member, and is otherwise blank."""
    unplaced = np.zeros(len(accounts), dtype=np.int64)
    given = {"account": accounts, "clearing_member": accounts}
    return pa.table(schema_columns(Table(DAY_TABLES["accounts"], files=[], part=unplaced, rows=unplaced, values=given)))
