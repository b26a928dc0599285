"""Zeros that make a held contract look riskless. A zero is often a figure that was missing from an export."""

import numpy as np

from stressgrid.base.errors import some
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Flags
from stressgrid_engine.quotes import Quote


def warn_of_zeros(day: Day, *, held: Flags, computed: Flags, published: Flags) -> None:
    """`computed` and `published` are the contracts that are margined on our own risk array, or on a given one."""
    market = day.market
    contracts = market.contracts

    def warn(source: str, flagged: Flags, what: str) -> None:
        if flagged.any():
            day.findings.warn(
                f"{source}: {what}: {some(market.contract_ids.filter(flagged).to_pylist())}; if a 0 stands for a "
                "missing figure, give the real one"
            )

    instruments = day.listing.table.name
    warn(
        instruments,
        computed & (contracts.imr == 0),
        "these held contracts have an imr of 0, so their margin covers no price move",
    )
    priced_at_zero = (contracts.quotes.quote == Quote.PRICE) & (contracts.price[contracts.future] == 0)
    warn(
        instruments,
        held & priced_at_zero,
        "these held contracts have a futures price of 0, so a percentage shock gives them no loss",
    )
    flat = np.zeros(len(contracts), dtype=bool)
    flat[market.published_rows] = ~market.published.any(axis=1)
    # An option far out of the money can have no exposure, but a future cannot.
    warn(
        "risk_arrays",
        published & flat & (contracts.sign == 0),
        "these held futures have only zeros, so they take no margin",
    )
