"""Accounts' amounts on the wrong scale, such as cents for rands, which would pass for margin that has been paid."""

from collections.abc import Sequence

import numpy as np
from dask.delayed import Delayed

from stressgrid.grid.book import Book
from stressgrid.grid.runner import Runner, task
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Floats

# The most that each column can plausibly add up to, as a multiple of the margin before offsets and add-ons.
_MOST = {"collateral": 20, "jspan": 5}


def _totals(book: Book, *, column: str, imr: Floats) -> Floats:
    """The column's total, and that of |quantity| × IMR, over the accounts for which both are known."""
    amounts = book.numbers(column)
    gross = book.positions.gross(np.nan_to_num(imr))
    has_every_imr = book.positions.gross(np.isnan(imr).astype(np.float64)) == 0
    known = ~np.isnan(amounts) & has_every_imr & (gross > 0)
    return np.array([amounts[known].sum(), gross[known].sum()])


def warn_of_account_scales(day: Day, runner: Runner, books: Sequence[Delayed], columns: set[str]) -> None:
    """One account may hold far more than it owes, so it is the whole book's totals that are compared."""
    for column in sorted(columns & _MOST.keys()):
        tasks = [task(_totals, book, column=column, imr=day.market.contracts.imr) for book in books]
        total, gross = np.sum(runner.fetch("Reading and checking", tasks), axis=0)
        if total > _MOST[column] * gross:
            day.findings.warn(
                f"accounts, column {column}: R{total:,.0f} in all is {total / gross:,.1f} times the IMR of those "
                f"accounts' positions before any offset (R{gross:,.0f}); one of the two looks like a unit slip, "
                "which could hide a shortfall. Money is in rands"
            )
