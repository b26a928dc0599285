"""The margin components' columns and tables, as the daily run and `explain` store them."""

from collections.abc import Container

import numpy as np
import pyarrow as pa

from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.margins import Margins, Terms
from stressgrid.market.market import Market
from stressgrid.results.columns import from_frame, named, rands

# The one figure among the components' columns that is the same under any margin model.
_OF_POSITIONS_ALONE = "worst_stressed_vm"


def account_columns(
    book: Book, margins: Margins, scenario_names: pa.Array, *, given: Container[str]
) -> dict[str, pa.Array]:
    """Each component follows its extra columns. What was not computed, or a required margin replaces, is null.

    `given` has the columns of the day's accounts table.
    """
    rows = len(book)
    replaced = margins.is_required
    columns = {"account": book.text("account"), "clearing_member": book.text("clearing_member")}
    for component in margins.components:
        for name, content in component.columns.items():
            if content == "scenario":
                columns[name] = named(scenario_names, margins.columns.get(name, np.full(rows, -1)))
            else:
                columns[name] = rands(
                    margins.columns.get(name), rows, None if name == _OF_POSITIONS_ALONE else replaced
                )
        columns[component.name] = rands(margins.parts.get(component.name), rows, replaced)
    if REQUIRED in given:
        columns[REQUIRED] = rands(margins.initial, unknown=~replaced)
    columns["initial_margin"] = rands(margins.initial)
    if REQUIRED in given:
        columns["model_margin"] = rands(margins.ours.initial, unknown=~margins.has_ours)
    return columns


def component_tables(market: Market, terms: Terms) -> dict[str, pa.Table]:
    """The tables that show the components' terms, such as the risk arrays."""
    tables = {}
    for component in COMPONENTS:
        if component.market_tables and terms[component.name] is not None:
            for name, frame in component.market_tables(market, terms[component.name]).items():
                tables[name] = from_frame(frame)
    return tables
