"""What stands against an account's loss: the cash and securities that count toward its margin."""

import numpy as np

from stressgrid.grid.book import Book
from stressgrid.grid.default_test import CoverTerms, cents_after_haircut
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Cents
from stressgrid_engine.collateral import Counted, Holdings


def holdings_of(book: Book) -> Holdings:
    held = book.holdings
    return Holdings(
        start=held.start.astype(np.int64),
        security=held.contract.astype(np.int64),
        quantity=held.quantity.astype(np.float64),
    )


def _as_posted(book: Book, margin: Cents, market: Market) -> Counted:
    return Counted.of(
        margin=margin,
        cash=book.posted_cash,
        after_haircuts=holdings_of(book).worth(cents_after_haircut(market)),
        minimum_cash_pct=market.settings.collateral.minimum_cash_pct,
    )


def posted_margin(book: Book, margin: Cents, market: Market) -> Cents:
    """Cash and securities counted. Collateral above the margin can be withdrawn, so it is left out."""
    return _as_posted(book, margin, market).posted


def securities_counted(book: Book, margin: Cents, market: Market) -> Cents:
    """Securities after haircuts, up to the share of the margin that need not be cash, rounded down."""
    counted = _as_posted(book, margin, market)
    return counted.round_down(counted.securities)


def counted_cover(book: Book, margin: Cents, terms: CoverTerms) -> Counted:
    """What counts in a default test. Where margin is held as called, any shortfall is taken as paid in cash."""
    return Counted.of(
        margin=margin,
        cash=book.posted_cash if terms.as_posted else np.full(len(book), np.inf),
        after_haircuts=holdings_of(book).worth(terms.after_haircut),
        minimum_cash_pct=terms.minimum_cash_pct,
    )
