"""What stands against an account's loss: its margin, as far as it has been posted."""

import numpy as np

from stressgrid.base.settings import Fund
from stressgrid.grid.book import Book
from stressgrid_engine.arrays import Cents
from stressgrid_engine.money import to_cents


def posted_margin(book: Book, margin: Cents) -> Cents:
    """Collateral above the margin can be withdrawn, so it is left out. A blank is taken to have paid."""
    collateral = book.numbers("collateral")
    return np.where(np.isnan(collateral), margin, np.minimum(margin, to_cents(collateral)))


def account_cover(book: Book, margin: Cents, options: Fund) -> Cents:
    """The loss that each account can bear before any of it is uncovered, when `margin` has been called."""
    return posted_margin(book, margin) if options.margin_held == "posted" else margin
