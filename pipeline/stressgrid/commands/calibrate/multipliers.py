"""IMR multipliers from the user's tables: liquidity rating, concentration and extended price limits."""

import numpy as np
import pandas as pd

from stressgrid.base.arrow import among
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import task
from stressgrid.market.listing import look_up
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Floats


def _largest_holding(book: Book, market: Market) -> Floats:
    """Per underlying, the largest account's net position in shares, with options at their delta."""
    held = book.positions
    contracts = market.contracts
    shares = held.quantity * np.nan_to_num(contracts.delta * contracts.quotes.size)[held.contract]
    net = pd.Series(shares).groupby([contracts.underlying[held.contract], held.account]).sum().abs()
    return np.asarray(net.groupby(level=0).max().reindex(range(len(market.underlyings)), fill_value=0.0))


def multipliers(loaded: LoadedDay) -> pd.DataFrame:
    """A row for each underlying. A multiplier is 1 where its table or its column says nothing."""
    day = loaded.day
    table = day.tables["underlyings"]
    names = np.array(day.market.underlyings, dtype=object)
    ratings = day.tables["liquidity_multipliers"]
    bands = day.tables["concentration_multipliers"]
    limits = day.tables["limit_multipliers"]
    rating = look_up(table, "underlying", names, "liquidity_rating")
    issued = look_up(table, "underlying", names, "shares_in_issue")
    extended = look_up(table, "underlying", names, "extended_limits")

    unrated = ~among(table["liquidity_rating"], ["", *ratings["liquidity_rating"]])
    table.report(day.findings, "liquidity_rating", unrated, "this rating is not in liquidity_multipliers")
    uplift = look_up(limits, "underlying", names, "multiplier")
    uplift = np.where(np.isnan(uplift), look_up(limits, "underlying", np.array(["*"]), "multiplier"), uplift)
    lacking = among(table["underlying"], names[(extended == "true") & np.isnan(uplift)])
    table.report(day.findings, "extended_limits", lacking, "give this underlying, or *, a row in limit_multipliers")

    concentration = np.full(len(names), np.nan)
    if len(bands):
        holdings = loaded.runner.fetch(
            "Concentration", [task(_largest_holding, book, loaded.market) for book in loaded.books]
        )
        concentration = np.round(100 * np.max(holdings, axis=0)[: len(names)] / issued, 10)
    order = np.argsort(bands["from_pct"])
    # Band 0 lies below the table's first row and has a multiplier of 1. An unknown concentration falls in it.
    band = np.searchsorted(bands["from_pct"][order], np.nan_to_num(concentration, nan=-1), side="right")
    return pd.DataFrame(
        {
            "liquidity_multiplier": np.nan_to_num(look_up(ratings, "liquidity_rating", rating, "multiplier"), nan=1),
            "concentration_pct": concentration,
            "concentration_multiplier": np.append(1.0, bands["multiplier"][order])[band],
            "limit_multiplier": np.where(extended == "true", uplift, 1.0),
        }
    )
