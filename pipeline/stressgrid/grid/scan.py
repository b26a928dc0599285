"""Worker tasks that read and check pieces of `positions` and `accounts`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, InputError, Problem
from stressgrid.base.readings import FileReading
from stressgrid.base.settings import Input
from stressgrid.grid.plan import ROWS_PER_BLOCK
from stressgrid.grid.shuffle import by_block
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.headers import header_score
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.sources import Piece
from stressgrid.reading.table import Table
from stressgrid.reading.typed_cells import read_table
from stressgrid_engine.arrays import Flags, Ints

# A row's origin is its piece's number and its row number, packed into one integer.
ROW_BITS = 32


@dataclass(frozen=True)
class Catalogue:
    """What the rows are checked against. None is a table that is not there to check against."""

    options: Input
    contract_ids: pa.Array | None
    expired: Flags
    members: pa.Array | None
    valuation_date: date | None = None
    # By file, what an earlier reading of all its pieces showed.
    conventions: Mapping[str, Conventions] = field(default_factory=dict)


@dataclass
class ScanReport:
    """The dictionaries are by piece; problems carry their piece, as its rows may count from its own start."""

    problems: list[tuple[int, Problem]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: dict[int, str] = field(default_factory=dict)
    last_row: dict[int, int] = field(default_factory=dict)
    conventions: dict[int, Conventions] = field(default_factory=dict)
    readings: dict[int, FileReading] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)
    unreadable: bool = False
    rows: int = 0


@dataclass(frozen=True)
class Scanned:
    blocks: list[pa.Table]
    report: ScanReport

    def __sizeof__(self) -> int:
        return sum(block.nbytes for block in self.blocks)


def _positions(table: Table, origin: Ints, catalogue: Catalogue, findings: Findings) -> pa.Table:
    quantity, contract = table["quantity"], np.full(len(table), -1, dtype=np.int32)
    if catalogue.contract_ids is not None and len(table):
        contract = places_in(table.values["contract_id"], catalogue.contract_ids)
        table.report(findings, "contract_id", contract < 0, "unknown contract: it is not in instruments")
        expired = np.append(catalogue.expired, False)[contract] & (quantity != 0)
        table.report(findings, "contract_id", expired, "this contract expired before the valuation date")
    quantity = np.where(np.isnan(quantity) | (contract < 0), 0, quantity).astype(np.int64)
    return pa.table({"account": table.text("account"), "contract": contract, "quantity": quantity, "origin": origin})


def _accounts(table: Table, origin: Ints, catalogue: Catalogue, findings: Findings) -> pa.Table:
    if catalogue.members is not None:
        unknown = places_in(table.text("clearing_member"), catalogue.members) < 0
        table.report(findings, "clearing_member", unknown, "this member is missing from members")
    text = {name: table.text(name) for name in ("account", "clearing_member", "trading_member", "type")}
    numbers = {name: table[name] for name in ("additional_margin_pct", "collateral", "jspan")}
    return pa.table({**text, **numbers, "origin": origin})


_ROWS: dict[str, Callable[[Table, Ints, Catalogue, Findings], pa.Table]] = {
    "positions": _positions,
    "accounts": _accounts,
}


def no_rows(name: str) -> pa.Table:
    nothing = Catalogue(Input(), None, np.empty(0, dtype=bool), None)
    return _ROWS[name](Table.absent(DAY_TABLES[name]), np.empty(0, dtype=np.int64), nothing, Findings())


def scan(catalogue: Catalogue, *, name: str, pieces: Sequence[tuple[int, Piece]], blocks: int) -> Scanned:
    schema, options = DAY_TABLES[name], catalogue.options
    report, shuffled, waiting = ScanReport(), [], []
    for number, piece in pieces:
        findings = Findings()
        try:
            sheet = piece.read(header_score(schema, options), options, findings)
            report.files[number], report.last_row[number] = sheet.file, int(sheet.rows.max(initial=0))
            conventions = report.conventions[number] = Conventions()
            conventions.add(catalogue.conventions.get(sheet.file, Conventions()))
            table = read_table(sheet, schema, options, findings, catalogue.valuation_date, conventions)
            report.readings[number] = findings.reading(sheet.file)
            rows = _ROWS[name](table, table.rows + (number << ROW_BITS), catalogue, findings)
            unnamed = table.faulty["account"]
            waiting.append(rows.filter(~unnamed) if unnamed.any() else rows)
            report.rows += len(table)
            report.columns.update(table.values)
        except InputError as error:
            findings.problems += error.problems
            report.unreadable = True
        report.problems += [(number, problem) for problem in findings.problems]
        report.warnings += findings.warnings
        # Small files are shuffled together, or each would leave a sliver in every block; large ones as they come,
        # so that their rows are not all held twice.
        if sum(map(len, waiting)) >= ROWS_PER_BLOCK:
            shuffled.append(by_block(pa.concat_tables(waiting), blocks))
            waiting.clear()
    if waiting or not shuffled:
        shuffled.append(by_block(pa.concat_tables(waiting or [no_rows(name)]), blocks))
    return Scanned([pa.concat_tables(parts) for parts in zip(*shuffled, strict=True)], report)


def block_rows(scanned: Scanned, *, block: int) -> pa.Table:
    return scanned.blocks[block]


def scan_report(scanned: Scanned) -> ScanReport:
    return scanned.report
