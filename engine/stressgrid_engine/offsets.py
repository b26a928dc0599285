"""The cap on offsets between products†: our reading of SA regulation 33.6(f) and EU 153/2013, Article 27(4).

A product is the contracts of one SSG that share an underlying. Each of the three margins that the cap compares is a
JSPAN of some of an account's positions, so all three come from the one JSPAN kernel. See
docs/reference/offsets.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.jspan import MILLION, JspanTerms, jspan
from stressgrid_engine.positions import Positions

# 100%, in millionths of a per cent.
_WHOLE = 100 * MILLION


@dataclass(frozen=True)
class OffsetTerms:
    """`underlying` numbers each contract's underlying. `cap_pct` is from 0 to 100, and is taken to 6 decimals."""

    jspan: JspanTerms
    underlying: Ints
    cap_pct: float

    @cached_property
    def without_series_spreads(self) -> JspanTerms:
        """With every SSMR at 0, an SSG's JSPAN is the worst loss of its summed adjusted NREs."""
        groups = self.jspan.hierarchy
        return replace(self.jspan, hierarchy=groups._replace(ssmr=np.zeros_like(groups.ssmr)))


@dataclass(frozen=True)
class Offsets:
    """An element for each account and SSG in which it holds several products. Money is cents, and never negative.

    `contract` is one that is held there, to name the SSG by. The last two have an element for each of those products.
    """

    account: Ints
    contract: Ints
    separate_margin: Cents
    combined_loss: Cents
    margin: Cents
    least_margin: Cents
    product_contract: Ints
    product_margin: Cents

    @property
    def top_up(self) -> Cents:
        """max(0, least margin - JSPAN). One SSG's spare margin never counts toward another's."""
        return np.asarray(np.maximum(self.least_margin - self.margin, 0))


def least_margin(separate: Cents, combined: Cents, cap_pct: float) -> Cents:
    """The least margin that the cap allows, for arrays of one shape in cents, with a loss positive.

    least margin = separate - cap × (separate - combined), rounded half up to the cent
    """
    kept = _WHOLE - round(cap_pct * MILLION)
    # The gap is split so that no product passes 64 bits.
    wholes, rest = np.divmod(separate - combined, _WHOLE)
    return np.asarray(combined + wholes * kept + (rest * kept + _WHOLE // 2) // _WHOLE)


def _changes(values: Ints) -> Flags:
    """The rows that start a run of equal values."""
    changes = np.ones(len(values), dtype=bool)
    changes[1:] = values[1:] != values[:-1]
    return changes


def _split(contract: Ints, quantity: Ints, starts: Flags) -> Positions:
    """These rows as accounts of their own, with a new one at each row that is flagged."""
    return Positions(np.append(np.flatnonzero(starts), len(contract)), contract, quantity)


def offsets(positions: Positions, terms: OffsetTerms) -> Offsets:
    """Test each account's offsets between products, SSG by SSG.

        separate margin = the sum of the products' JSPANs, each alone
        combined loss   = max(0, the worst loss of the summed adjusted NREs), so after class spread margins only
        margin          = the SSG's JSPAN

    An account with one product of an SSG has no offset there to test, and those positions are not margined again.
    """
    account = positions.account
    starts_ssg = _changes(account) | _changes(terms.jspan.hierarchy.ssg_id[positions.contract])
    further_product = _changes(terms.underlying[positions.contract]) & ~starts_ssg
    every_ssg = _split(positions.contract, positions.quantity, starts_ssg)
    tested = np.flatnonzero(np.logical_or.reduceat(further_product, every_ssg.start[:-1]))
    ssgs = every_ssg.select(tested)

    # A product's CSGs need not be neighbours. A stable sort brings them together, still in contract order.
    product = ssgs.account * (terms.underlying.max(initial=0) + 1) + terms.underlying[ssgs.contract]
    order = np.argsort(product, kind="stable")
    products = _split(ssgs.contract[order], ssgs.quantity[order], _changes(product[order]))

    product_margin = jspan(products, terms.jspan)
    separate = np.add.reduceat(product_margin, np.searchsorted(products.start, ssgs.start[:-1]))
    combined = jspan(ssgs, terms.without_series_spreads)
    return Offsets(
        account=account[every_ssg.start[tested]],
        contract=ssgs.contract[ssgs.start[:-1]],
        separate_margin=separate,
        combined_loss=combined,
        margin=jspan(ssgs, terms.jspan),
        least_margin=least_margin(separate, combined, terms.cap_pct),
        product_contract=products.contract[products.start[:-1]],
        product_margin=product_margin,
    )
