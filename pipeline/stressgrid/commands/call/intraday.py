"""Initial margin at intraday prices, carried on from the margin at the close."""

from dataclasses import replace

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.settings import LargeExposure
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import (
    Margins,
    Revaluation,
    Terms,
    base_margins,
    given_less_ours,
    margin_terms,
    remargin,
    revalue_after_move,
    with_our_models,
)
from stressgrid.grid.runner import constant, task
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Cents


def intraday_margins(today: LoadedDay, close: LoadedDay, moved: Market) -> list[Delayed]:
    """A task for each block's `Margins`. `today` has the positions of `close` and the trades since.

    The closing margin moves by the change in our own, so that unchanged prices neither call nor release margin.
    """
    market = constant(moved)
    terms = task(margin_terms, market, today.terms)
    revaluations = task(revalue_after_move, today.market, market, scenarios=today.day.scenarios.set)
    options = today.day.settings.large_exposure
    blocks = zip(today.books, close.books, _closing_differences(close), strict=True)
    margins = [
        task(_block_margins, book, closing_book, differences, terms, revaluations, options=options)
        for book, closing_book, differences in blocks
    ]
    if not close.held.any_required:
        return margins
    graph = StressGraph.for_large_exposure(close)
    return [
        task(_with_required, book, ours, closing_book, graph.margins(closing_book))
        for book, ours, closing_book in zip(today.books, margins, close.books, strict=True)
    ]


def _with_required(book: Book, ours: Margins, closing_book: Book, at_the_close: Margins) -> Margins:
    """Only an accounts table gives a required margin, and then both books have the same accounts."""
    row = places_in(book.text("account"), closing_book.text("account"))
    return ours.following(at_the_close.select(row))


def _closing_differences(close: LoadedDay) -> list[Delayed]:
    """For each block, what given margins and published risk arrays add to our own margin at the close."""
    if not close.held.any_margin_given and not len(close.day.market.published_rows):
        return [constant({})] * len(close.books)
    # The LPAO is always our own, so it need not be computed here.
    market = replace(close.day.market, liquidity=None)
    published = task(margin_terms, constant(market), close.terms)
    ours = task(margin_terms, constant(market.remarked(market.contracts)), close.terms)
    return [task(_block_differences, book, published, ours) for book in close.books]


def _block_differences(book: Book, published: Terms, ours: Terms) -> dict[str, Cents]:
    return given_less_ours(base_margins(book, published), base_margins(with_our_models(book), ours))


def _block_margins(
    book: Book,
    closing_book: Book,
    closing_differences: dict[str, Cents],
    terms: Terms,
    revaluations: list[Revaluation],
    *,
    options: LargeExposure,
) -> Margins:
    row = places_in(book.text("account"), closing_book.text("account"))
    # An account that opened since the close has row -1, which picks the 0 appended here.
    differences = {name: np.append(cents, 0)[row] for name, cents in closing_differences.items()}
    return remargin(book, terms, revaluations, differences=differences or None, options=options)
