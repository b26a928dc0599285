"""Signed quantities from a side column, or from separate long and short columns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from stressgrid.base.arrow import as_flags, distinct, is_text
from stressgrid.base.errors import Findings
from stressgrid.reading.conventions import Conventions
from stressgrid.reading.schema import SIDE, plain_name
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Floats

_SIDE_COLUMNS = ("side", "long", "short")


def _says(table: Table, name: str, word: str) -> Flags:
    return as_flags(pc.equal(table.text(name), word))


def _as_short(table: Table, name: str, sizes: Floats, conventions: Conventions, findings: Findings) -> Floats:
    """A file may write a short of ten as 10 or as -10. Where it does both, one of them may be a reversal."""
    positive = sizes > 0
    evidence = ["negative"] if (sizes < 0).any() else []
    if conventions.note("negative shorts", evidence, relied_on=bool(positive.any())):
        cause = "this short is positive, but others in the file are negative; write them all one way"
        table.report(findings, name, positive, cause)
    return -np.abs(sizes)


def _by_side(table: Table, conventions: Conventions, findings: Findings) -> Floats:
    quantity = table["quantity"]
    buys = _says(table, "side", "buy")
    sells = _says(table, "side", "sell")
    needs_side = np.nan_to_num(quantity) != 0
    if table.has("type"):
        needs_side &= ~(_says(table, "type", "exercise") | _says(table, "type", "assignment"))
    table.report(findings, "side", needs_side & ~buys & ~sells, "this cannot be blank: it must be buy or sell")
    table.report(findings, "quantity", buys & (quantity < 0), "this is negative, but its side is buy or long")
    shorts = _as_short(table, "quantity", np.where(sells, quantity, 0), conventions, findings)
    return np.where(sells, shorts, quantity)


def _long_less_short(table: Table, conventions: Conventions, findings: Findings) -> Floats:
    long = table["long"]
    short = table["short"]
    if not table.has("quantity"):
        blank = np.isnan(long) & np.isnan(short) & ~table.faulty["short"]
        table.report(findings, "long", blank, "long and short cannot both be blank")
    net = np.nan_to_num(long) + _as_short(table, "short", np.nan_to_num(short), conventions, findings)
    return np.where(table.faulty["long"] | table.faulty["short"], np.nan, net)


def with_signed_quantity(table: Table, conventions: Conventions, findings: Findings) -> Table:
    """The table with one signed `quantity` in place of the columns that gave the sign."""
    if not table.has("side") and not table.has("long"):
        return table
    quantity = _by_side(table, conventions, findings) if table.has("side") else table["quantity"]
    if table.has("long"):
        net = _long_less_short(table, conventions, findings)
        table.report(
            findings,
            "quantity",
            np.abs(quantity - net) > 0,
            "this is not long less short; the quantity must equal the long column minus the short column",
        )
        quantity = net
    values = {name: column for name, column in table.values.items() if name not in _SIDE_COLUMNS}
    return replace(
        table, values=values | {"quantity": quantity}, faulty=table.faulty | {"quantity": np.isnan(quantity)}
    )


def _holds_sides(sheet: Sheet, index: int) -> bool:
    column = sheet.columns[index]
    if not is_text(column) or not any(plain_name(cell or "") in SIDE.choices for cell in column[:20].to_pylist()):
        return False
    words = {plain_name(text) for text in distinct(column)[0]} - {""}
    if not words <= SIDE.choices.keys():
        return False
    # One letter throughout could be the name of a book or a desk.
    sells = [word for word in words if SIDE.choices[word] == "sell"]
    return bool(sells) and (len(words) > 1 or len(sells[0]) > 1)


def check_for_unnamed_side(sheet: Sheet, table: Table, places: Mapping[str, int], findings: Findings) -> None:
    """Refuse unsigned quantities beside a column of buys and sells whose header is not known."""
    if places.keys() & set(_SIDE_COLUMNS):
        return
    for index, header in enumerate(sheet.headers):
        if index not in places.values() and _holds_sides(sheet, index) and not (table["quantity"] < 0).any():
            setting = f"input.columns.{table.schema.name}.side"
            cause = f'this column looks like the side of each row; set {setting} = "{header}", or "" if it is not'
            findings.add(sheet.file, cause, header)
