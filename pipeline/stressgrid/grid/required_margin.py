"""A required margin under a scaled IMR, where it moves by the change in our own margin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed

from stressgrid.base.settings import LargeExposure, Settings
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.margins import Revaluation, Terms, all_margins, margin_terms, revalue_after_move, with_our_models
from stressgrid.grid.runner import constant, task
from stressgrid.market.day import Day
from stressgrid.market.market import Market

# A scaled book keeps the figure as given, so that another scale starts from that and not from one stopped at 0.
_AS_GIVEN = "required_margin_as_given"


def with_scale(settings: Settings, scale: float) -> Settings:
    return settings.model_copy(update={"margin": settings.margin.model_copy(update={"imr_scale": scale})})


def _our_terms(market: Market, *, scale: float) -> Terms:
    """Published risk arrays are left out at every scale, so that only the scale makes a difference."""
    return margin_terms(replace(market.remarked(market.contracts), settings=with_scale(market.settings, scale)))


def _scaled(
    book: Book, unscaled: Terms, scaled: Terms, revaluations: list[Revaluation], *, options: LargeExposure
) -> Book:
    ours = with_our_models(book)
    if not book.has_required.any():
        return ours
    given = book.numbers(_AS_GIVEN if _AS_GIVEN in book.accounts.column_names else REQUIRED)
    before = all_margins(ours, unscaled, revaluations, options=options)
    after = all_margins(ours, scaled, revaluations, options=options)
    moved = after.following(before.with_required_of(book.with_numbers(REQUIRED, given)))
    required = np.where(book.has_required, moved.initial / 100, np.nan)
    return ours.with_numbers(REQUIRED, required).with_numbers(_AS_GIVEN, given)


class Scaling(NamedTuple):
    """The tasks that every block shares at one scale."""

    unscaled: Delayed
    scaled: Delayed
    revaluations: Delayed

    @classmethod
    def of(cls, day: Day, scale: float) -> "Scaling":
        market = constant(day.market)
        return cls(
            unscaled=task(_our_terms, market, scale=1),
            scaled=task(_our_terms, market, scale=scale),
            revaluations=task(revalue_after_move, market, market, scenarios=day.scenarios.set),
        )

    def applied(self, book: Delayed, options: LargeExposure) -> Delayed:
        """The book with its required margins moved, and no component's figure given."""
        return task(_scaled, book, *self, options=options)
