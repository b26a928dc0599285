"""The margin components' columns and tables, as the daily run and `explain` store them."""

import numpy as np
import pyarrow as pa

from stressgrid.grid.book import Book
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.margins import Margins, Terms
from stressgrid.market.market import Market
from stressgrid.results.columns import from_frame, named, rands


def account_columns(book: Book, margins: Margins, scenario_names: pa.Array) -> dict[str, pa.Array]:
    """Each component follows its extra columns. What was not computed is null."""
    rows = len(book)
    columns = {"account": book.text("account"), "clearing_member": book.text("clearing_member")}
    for component in margins.components:
        for name, content in component.columns.items():
            if content == "scenario":
                columns[name] = named(scenario_names, margins.columns.get(name, np.full(rows, -1)))
            else:
                columns[name] = rands(margins.columns.get(name), rows)
        columns[component.name] = rands(margins.parts.get(component.name), rows)
    columns["initial_margin"] = rands(margins.initial)
    return columns


def component_tables(market: Market, terms: Terms) -> dict[str, pa.Table]:
    """The tables that show the components' terms, such as the risk arrays."""
    tables = {}
    for component in COMPONENTS:
        if component.market_tables and terms[component.name] is not None:
            for name, frame in component.market_tables(market, terms[component.name]).items():
                tables[name] = from_frame(frame)
    return tables
