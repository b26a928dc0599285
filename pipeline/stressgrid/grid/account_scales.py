"""Accounts' amounts on the wrong scale, such as cents for rands, which would pass for margin that has been paid."""

from collections.abc import Sequence

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.currency import currency_name, money
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.margins import Terms, base_margins, margin_terms
from stressgrid.grid.runner import Runner, constant, task
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Floats

# The most that each column can plausibly add up to, as a multiple of the margin before offsets and add-ons.
_MOST = {"collateral": 20, "jspan": 5}
# Cents for rands gives 100. Another model, and its large exposure add-on, can give several times ours.
_MOST_REQUIRED = 30


def _totals(book: Book, *, column: str, imr: Floats) -> Floats:
    """The column's total, and that of |quantity| × IMR, over the accounts for which both are known."""
    amounts = book.numbers(column)
    gross = book.positions.gross(np.nan_to_num(imr))
    has_every_imr = book.positions.gross(np.isnan(imr).astype(np.float64)) == 0
    known = ~np.isnan(amounts) & has_every_imr & (gross > 0)
    return np.array([amounts[known].sum(), gross[known].sum()])


def _required_and_ours(book: Book, terms: Terms) -> Floats:
    """Rands, over the accounts that have both. Ours is before the stress."""
    if not book.has_required.any():
        return np.zeros(2)
    margins = base_margins(book, terms)
    ours = margins.ours.base
    known = margins.is_required & margins.has_ours & (ours > 0)
    return np.array([margins.initial[known].sum(), ours[known].sum()]) / 100


def _warn_of_required(day: Day, runner: Runner, books: Sequence[Delayed]) -> None:
    terms = task(margin_terms, constant(day.market))
    tasks = [task(_required_and_ours, book, terms) for book in books]
    total, ours = np.sum(runner.fetch("Reading and checking", tasks), axis=0)
    if total > _MOST_REQUIRED * ours:
        day.findings.warn(
            f"accounts, column {REQUIRED}: {money(total, 0)} in all is {total / ours:,.1f} times our own margin on "
            f"those accounts before the large exposure add-on ({money(ours, 0)}); one of the two looks like a unit "
            f"slip, which could hide a shortfall. Money is in {currency_name()}"
        )


def warn_of_account_scales(day: Day, runner: Runner, books: Sequence[Delayed], columns: set[str]) -> None:
    """One account may hold far more than it owes, so it is the whole book's totals that are compared."""
    if REQUIRED in columns:
        _warn_of_required(day, runner, books)
    for column in sorted(columns & _MOST.keys()):
        tasks = [task(_totals, book, column=column, imr=day.market.contracts.imr) for book in books]
        total, gross = np.sum(runner.fetch("Reading and checking", tasks), axis=0)
        if total > _MOST[column] * gross:
            day.findings.warn(
                f"accounts, column {column}: {money(total, 0)} in all is {total / gross:,.1f} times the IMR of those "
                f"accounts' positions before any offset ({money(gross, 0)}); one of the two looks like a unit slip, "
                f"which could hide a shortfall. Money is in {currency_name()}"
            )
