"""Which contracts the accounts hold, and which of them need a margin of our own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dask.delayed import Delayed

from stressgrid.grid.book import Book
from stressgrid.grid.margins import with_our_models
from stressgrid.grid.runner import task
from stressgrid.market.day import Day
from stressgrid.market.needs import Held


def held_in(book: Book, contracts: int, securities: int) -> Held:
    positions = book.positions
    given = ~np.isnan(book.numbers("jspan"))
    held = np.bincount(positions.contract, minlength=contracts) > 0
    margined = held
    if given.any():
        margined = np.bincount(positions.contract[~given[positions.account]], minlength=contracts) > 0
    pledged = np.bincount(book.holdings.contract, minlength=securities) > 0
    return Held(any=held, margined=margined, any_margin_given=bool(given.any()), securities=pledged)


def held_in_any(blocks: Sequence[Held]) -> Held:
    return Held(
        any=np.any([block.any for block in blocks], axis=0),
        margined=np.any([block.margined for block in blocks], axis=0),
        any_margin_given=any(block.any_margin_given for block in blocks),
        securities=np.any([block.securities for block in blocks], axis=0),
    )


def with_scaled_imr(day: Day, books: list[Delayed], held: Held) -> tuple[list[Delayed], Held]:
    """The books and what they hold, without the clearing house's own margins if the settings scale the IMR."""
    if day.settings.margin.imr_scale == 1:
        return books, held
    if held.any_margin_given or len(day.market.published_rows):
        day.findings.warn("a scaled IMR uses our own risk arrays and JSPAN, not the published ones or a given jspan")
    if not held.any_margin_given:
        return books, held
    our_books = [task(with_our_models, book) for book in books]
    return our_books, replace(held, margined=held.any, any_margin_given=False)
