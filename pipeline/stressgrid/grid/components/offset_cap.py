"""The offset cap†: a top-up to JSPAN where an account's offset between products is more than the cap allows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stressgrid.grid.book import Book
from stressgrid.grid.components import jspan
from stressgrid.grid.components.component import Account, Charge, Component, Tables
from stressgrid.grid.components.jspan_tables import ssg_names
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid_engine.arrays import Flags
from stressgrid_engine.fund import sum_by
from stressgrid_engine.offsets import Offsets, OffsetTerms, offsets

NAME = "offset_cap"
# SA regulation 33.6(f), and EU 153/2013, Article 27(4).
REGULATORY_CAP_PCT = 80


@dataclass(frozen=True)
class CapTerms:
    """`elsewhere` flags the contracts that portfolio VaR margins."""

    kernel: OffsetTerms
    elsewhere: Flags

    @classmethod
    def of(cls, market: Market, arrays: jspan.ArrayTerms) -> "CapTerms":
        """At the day's own cap, or the regulations' if it sets none."""
        cap_pct = market.settings.margin.offset_cap_pct
        kernel = OffsetTerms(
            jspan=arrays.kernel,
            underlying=market.contracts.underlying,
            cap_pct=REGULATORY_CAP_PCT if cap_pct is None else cap_pct,
        )
        return cls(kernel, arrays.elsewhere)


def offsets_in(book: Book, terms: CapTerms, *, skipping: Flags) -> Offsets:
    """The offsets that our own JSPAN gives to the accounts of a book, but for those flagged in `skipping`."""
    positions = book.positions.without(terms.elsewhere)
    if not skipping.any():
        return offsets(positions, terms.kernel)
    tested = np.flatnonzero(~skipping)
    found = offsets(positions.select(tested), terms.kernel)
    return replace(found, account=tested[found.account])


def has_given_jspan(book: Book) -> Flags:
    """A given figure is one amount for all SSGs, so the offsets within it are not known."""
    return np.asarray(~np.isnan(book.numbers(jspan.NAME)))


def _needs(day: Day, held: Held) -> None:
    """The cap takes no parameter that JSPAN does not, so it only says where it cannot apply."""
    if day.settings.margin.offset_cap_pct is None:
        return
    uncapped = {
        "a given jspan": held.any_margin_given,
        "a required_margin": held.any_required,
        "portfolio VaR": (held.any & day.market.in_netting_set).any(),
    }
    if margins := [margin for margin, is_used in uncapped.items() if is_used]:
        day.findings.warn(
            f"margin.offset_cap_pct adds nothing to {' or '.join(margins)}, whose offsets cannot be tested and could "
            "be over the cap. The daily run's offsets table counts those accounts; check their offsets separately"
        )


def _terms(market: Market, arrays: jspan.ArrayTerms) -> CapTerms | None:
    return None if market.settings.margin.offset_cap_pct is None else CapTerms.of(market, arrays)


def _margin(book: Book, terms: CapTerms) -> Charge:
    found = offsets_in(book, terms, skipping=has_given_jspan(book))
    return Charge(sum_by(found.top_up, found.account, len(book)))


def _explanation(account: Account, terms: CapTerms | None) -> Tables:
    if terms is None:
        return {}
    found = offsets_in(account.book, terms, skipping=has_given_jspan(account.book))
    if not len(found.account):
        return {}
    listing = account.day.listing
    names = ssg_names(listing)
    products = {
        "ssg": names[found.product_contract],
        "underlying": listing.inherited("underlying")[found.product_contract],
        "separate_margin": found.product_margin / 100,
    }
    by_ssg = {
        "ssg": names[found.contract],
        "separate_margin": found.separate_margin / 100,
        "combined_loss": found.combined_loss / 100,
        "least_margin": found.least_margin / 100,
        "margin": found.margin / 100,
        "top_up": found.top_up / 100,
    }
    return {"products": pd.DataFrame(products), "offsets": pd.DataFrame(by_ssg)}


# It needs no `load`: JSPAN and its top-up are at most the positions' margins, each alone, which JSPAN's load bounds.
COMPONENT = Component(
    name=NAME,
    title="Offset cap",
    tops_up=jspan.NAME,
    is_optional=True,
    needs=_needs,
    terms=_terms,
    margin=_margin,
    explanation=_explanation,
)
