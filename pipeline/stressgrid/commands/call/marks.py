"""The value of each contract at the two ends of a call, and which contracts were settled in between."""

from typing import NamedTuple

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, Problem
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.money import to_cents


class Marks(NamedTuple):
    """`value` has an entry for each of today's contracts, and the other fields for each of the previous day's.

    `brought_forward` is the previous value, less the final value that a settled contract has paid out.
    `row_today` is the contract's row among today's, or -1 if it was settled. `multiple` is how many of today's
    contracts it has become, which is 1 unless its underlying was split.
    """

    value: Cents
    brought_forward: Cents
    row_today: Ints
    multiple: Floats


def marks_since(previous: LoadedDay, today: Market, multiple: Floats, findings: Findings) -> Marks:
    """A contract that was held and has no price today is added to `findings`."""
    market = previous.day.market
    row = places_in(market.contract_ids, today.contract_ids)
    # A contract that is not listed today has row -1, which picks the value appended here.
    value_today = multiple * np.append(today.contracts.value, np.nan)[row]
    settled = np.append(today.expired, True)[row]

    # A contract that expired at the previous close had its last mark then; a later one needs its final price today.
    expired_at_close = previous.day.listing.last_date == np.datetime64(market.settings.valuation_date, "D")
    final_value = np.where(expired_at_close, market.contracts.value, value_today)
    for name in market.contract_ids.filter(previous.held.any & np.isnan(final_value)).to_pylist():
        cause = "this was held yesterday and has no price today"
        findings.problems.append(Problem("instruments", None, "contract_id", name, cause))

    paid_out = np.where(settled, to_cents(final_value), 0)
    return Marks(
        value=to_cents(today.contracts.value),
        brought_forward=to_cents(market.contracts.value) - paid_out,
        row_today=np.where(settled, -1, row),
        multiple=multiple,
    )
