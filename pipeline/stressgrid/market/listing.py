"""The instruments table in order of spread group and expiry, with each option's inherited terms."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Ints


def look_up(table: Table, key: str, wanted: NDArray[Any], column: str) -> NDArray[Any]:
    """`column` at the row whose `key` is each of `wanted`; blank where there is none."""
    values = table[column]
    blank = np.array([""], dtype=object) if values.dtype == object else np.array([None], dtype=values.dtype)
    # A place of -1 picks the blank that is appended.
    return np.asarray(np.concatenate([values, blank])[places_in(pa.array(wanted, pa.string()), table.text(key))])


@dataclass(frozen=True)
class Listing:
    """Contract `c` is row `row[c]` of the table, and its future is row `future_row[c]`.

    A future is `in_delivery` from the day after its expiry through its delivery date (docs/daily/delivery.md).
    """

    table: Table
    row: Ints
    future_row: Ints
    sign: Ints
    sound: Flags  # False where the kind or the future could not be told, which has been reported
    in_delivery: Flags
    csg: NDArray[Any]
    ssg: NDArray[Any]
    class_id: Ints
    csg_id: Ints
    ssg_id: Ints

    def own(self, column: str) -> NDArray[Any]:
        return np.asarray(self.table[column][self.row])

    def inherited(self, column: str) -> NDArray[Any]:
        """The column of each contract's future. A future in delivery has left the CSG that its row names."""
        return self.csg if column == "csg" else np.asarray(self.table[column][self.future_row])

    @property
    def last_date(self) -> NDArray[np.datetime64]:
        """The last day on which each contract can be held: a future's delivery date, or else the expiry."""
        delivery = self.own("delivery_date")
        return np.where((self.sign == 0) & ~np.isnat(delivery), delivery, self.inherited("expiry"))

    def report(self, findings: Findings, column: str, contracts: Flags, cause: str, of_future: bool = False) -> None:
        rows = self.future_row if of_future else self.row
        self.table.report(findings, column, rows[contracts & self.sound], cause)


@dataclass(frozen=True)
class _Kinds:
    """By row of the table. `sign` is 1 for a call, -1 for a put and 0 for a future, which is its own `future_row`."""

    sign: Ints
    future_row: Ints
    sound: Flags


def _kinds(table: Table, findings: Findings) -> _Kinds:
    kind = table["kind"]
    sign = (kind == "call").astype(np.int64) - (kind == "put")
    future = places_in(table.text("future_id"), table.text("contract_id"))
    # A column of numeric ids with blanks in it is often saved as 1004091.0.
    whole = pc.replace_substring_regex(table.text("future_id"), r"^(\d+)\.0+$", r"\1")
    future = np.where(future < 0, places_in(whole, table.text("contract_id")), future)
    orphan = (sign != 0) & ((future < 0) | (sign[future] != 0))
    table.report(findings, "future_id", orphan, "an option needs the contract_id of a future in this table")
    future = np.where((sign != 0) & ~orphan, future, np.arange(len(table)))
    for column in ("underlying", "expiry", "delivery_date", "csg"):
        own = table[column]
        given = ~np.isnat(own) if column in ("expiry", "delivery_date") else own != ""
        differs = given & (sign != 0) & (own != own[future])
        table.report(findings, column, differs, f"an option takes its future's {column}, which is not this")
    return _Kinds(sign=np.where(orphan, 0, sign), future_row=future, sound=(kind[future] != "") & ~orphan)


def _in_delivery(table: Table, is_future: Flags, today: date | None, findings: Findings) -> Flags:
    """By row of the table. On the day of its expiry a future still trades, and its options can be exercised."""
    expiry = table["expiry"]
    delivery = table["delivery_date"]
    table.report(findings, "delivery_date", is_future & (delivery < expiry), "this is before the future's expiry")
    undated = is_future & ~np.isnat(delivery) & np.isnat(expiry)
    table.report(findings, "expiry", undated, "a future with a delivery_date needs its expiry")
    now = np.datetime64(today, "D")
    return np.asarray(is_future & (expiry < now) & (now <= delivery))


def list_contracts(table: Table, spread_groups: Table, today: date | None, findings: Findings) -> Listing:
    kinds = _kinds(table, findings)
    in_delivery = _in_delivery(table, kinds.sign == 0, today, findings)
    future = kinds.future_row
    ids = table["contract_id"]
    csg = np.where(in_delivery, "", table["csg"])[future]
    ssg = look_up(spread_groups, "csg", csg, "ssg")
    keys = pd.DataFrame(
        {
            "ssg": ssg,
            "lone_csg": np.where(ssg == "", csg, ""),
            "lone_contract": np.where(csg == "", ids, ""),
            "csg": csg,
            "expiry": table["expiry"][future].astype(np.int64),
            "contract": ids,
        }
    )
    # The order depends on names alone, so the order of the rows cannot change a result.
    keys = keys.sort_values(list(keys.columns))
    row = keys.index.to_numpy()

    def numbered(columns: list[str]) -> Ints:
        """Each sorted contract's group, counting from 0. A group ends where any of the columns changes."""
        starts = np.zeros(len(keys), dtype=bool)
        for column in columns:
            values = keys[column].to_numpy()
            starts[1:] |= values[1:] != values[:-1]
        return np.cumsum(starts)

    # A CSG in no SSG, and a contract in no CSG, each stand as a group of their own.
    ssg_key = ["ssg", "lone_csg", "lone_contract"]
    return Listing(
        table=table,
        row=row,
        future_row=future[row],
        sign=kinds.sign[row],
        sound=kinds.sound[row],
        in_delivery=in_delivery[row],
        csg=csg[row],
        ssg=ssg[row],
        class_id=numbered([*ssg_key, "csg", "expiry"]),
        csg_id=numbered([*ssg_key, "csg"]),
        ssg_id=numbered(ssg_key),
    )
