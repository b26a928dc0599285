"""The securities table, as the engine needs it."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings
from stressgrid.market.marks import terms_of_bonds
from stressgrid.reading.table import Table
from stressgrid_engine.securities import Securities


def build_securities(
    tables: Mapping[str, Table], underlyings: Sequence[str], today: date, findings: Findings
) -> Securities:
    """They are put in order of id, so that the order of the rows cannot change a result."""
    table = tables["securities"]
    by_yield = table["quote"] == "bond_yield"
    table.report(findings, "price", ~by_yield & (table["price"] < 0), "a security's price cannot be negative")
    settlement = np.full(len(table), np.datetime64(today, "D"))
    terms = terms_of_bonds(tables["bonds"], table["underlying"], settlement, wanted=by_yield)
    row = np.argsort(table["security"], kind="stable")
    return Securities(
        ids=table["security"][row].tolist(),
        underlying=places_in(table.text("underlying"), pa.array(underlyings, pa.string()))[row],
        yield_quoted=by_yield[row],
        price=table["price"][row],
        haircut_pct=np.nan_to_num(table["haircut_pct"][row]),
        bond=terms[row],
    )
