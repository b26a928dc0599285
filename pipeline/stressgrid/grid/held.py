"""Which contracts the accounts hold, and which of them need a margin of our own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dask.delayed import Delayed

from stressgrid.grid.book import Book
from stressgrid.grid.margins import with_our_models
from stressgrid.grid.required_margin import Scaling
from stressgrid.grid.runner import task
from stressgrid.market.day import Day
from stressgrid.market.needs import Held


def held_in(book: Book, contracts: int, securities: int) -> Held:
    positions = book.positions
    given = ~np.isnan(book.numbers("jspan"))
    held = np.bincount(positions.contract, minlength=contracts) > 0
    margined = held
    needs_ours = ~given & ~book.has_required
    if not needs_ours.all():
        margined = np.bincount(positions.contract[needs_ours[positions.account]], minlength=contracts) > 0
    pledged = np.bincount(book.holdings.contract, minlength=securities) > 0
    return Held(
        any=held,
        margined=margined,
        any_margin_given=bool(given.any()),
        securities=pledged,
        any_required=bool(book.has_required.any()),
    )


def held_in_any(blocks: Sequence[Held]) -> Held:
    return Held(
        any=np.any([block.any for block in blocks], axis=0),
        margined=np.any([block.margined for block in blocks], axis=0),
        any_margin_given=any(block.any_margin_given for block in blocks),
        securities=np.any([block.securities for block in blocks], axis=0),
        any_required=any(block.any_required for block in blocks),
    )


def with_scaled_imr(day: Day, books: list[Delayed], held: Held) -> tuple[list[Delayed], Held]:
    """The books and what they hold. Under a scaled IMR a given component is dropped, and a required margin moves."""
    if day.settings.margin.imr_scale == 1:
        return books, held
    if held.any_margin_given or len(day.market.published_rows):
        day.findings.warn(
            "a scaled IMR uses our own risk arrays and JSPAN, not the published ones or a given jspan, which cannot "
            "be scaled. Part of the change in margin may come from that switch, and not from margin.imr_scale"
        )
    if held.any_required:
        scaling = Scaling.of(day, day.settings.margin.imr_scale)
        our_books = [scaling.applied(book, day.settings.large_exposure) for book in books]
    elif held.any_margin_given:
        our_books = [task(with_our_models, book) for book in books]
    else:
        return books, held
    return our_books, replace(held, margined=held.any, any_margin_given=False)
