"""Each underlying's overnight volatility, from the at-the-money options that have open interest (Overview)."""

import numpy as np

from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import task
from stressgrid_engine.arrays import Floats
from stressgrid_engine.calibration import at_the_money_volatilities, overnight_volatility


def _longs_and_shorts(book: Book, *, contracts: int) -> Floats:
    held = book.positions
    sides = (np.maximum(held.quantity, 0), np.maximum(-held.quantity, 0))
    return np.array([np.bincount(held.contract, weights=side, minlength=contracts) for side in sides])


def _open_interest(loaded: LoadedDay) -> Floats:
    """Per contract: as given, or else the larger side of the book."""
    contracts = loaded.day.market.contracts
    given = loaded.day.listing.own("open_interest").astype(np.float64)
    if not np.isnan(given[contracts.options]).any():
        return given
    tasks = [task(_longs_and_shorts, book, contracts=len(contracts)) for book in loaded.books]
    sides = sum(loaded.runner.fetch("Open interest", tasks), np.zeros((2, len(contracts))))
    return np.where(np.isnan(given), sides.max(axis=0), given)


def overnight_volatilities(loaded: LoadedDay) -> list[float | None]:
    """A one-day volatility for each underlying; None where its options do not give one."""
    market = loaded.day.market
    contracts = market.contracts
    volatility_pct = at_the_money_volatilities(contracts, _open_interest(loaded))
    quoted = np.flatnonzero(~np.isnan(volatility_pct))
    found: list[float | None] = [None] * len(market.underlyings)
    for underlying in np.unique(contracts.underlying[quoted]):
        rows = quoted[contracts.underlying[quoted] == underlying]
        found[underlying] = overnight_volatility(contracts.days[rows].astype(np.float64), volatility_pct[rows])
    return found
