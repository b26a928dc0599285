"""A shock to a foreign share in its own currency, as a shock in the home currency (International, 4.13.1)."""

import numpy as np

from stressgrid.market.day import Day
from stressgrid.market.history import Underlyings
from stressgrid.market.history_in_rands import not_foreign
from stressgrid.market.listing import look_up
from stressgrid.reading.schema import plain_name


def compounded_pct(share_pct: float, rate_pct: float) -> float:
    """(1 + the share's move) × (1 + the rate's) − 1, in percent. The rate is home currency per unit."""
    return round(share_pct + rate_pct + share_pct * rate_pct / 100, 10)


def exchange_rate_targets(day: Day) -> dict[str, str]:
    """For each foreign share, the name of its rate: the one in `history.exchange_rates`, or else one like USDZAR."""
    home = day.settings.currency
    underlyings = Underlyings.of(day.market)
    names = underlyings.names
    stated = {currency.upper(): name for currency, name in day.settings.history.exchange_rates.items()}
    listed = {plain_name(name): name for name in names}
    currencies = look_up(day.tables["underlyings"], "underlying", np.array(names, dtype=object), "currency")
    rates = {}
    for name, currency in zip(names, map(str.upper, currencies), strict=True):
        is_a_rate = name in underlyings.yields or underlyings.asset_classes[name].lower() == "currency"
        # The home currency's code says that a history is already converted. The share still moves with its currency.
        given = stated.get(currency, home)
        rate = listed.get(plain_name(currency + home), currency + home) if given == home else given
        if currency not in not_foreign(home) and not is_a_rate and rate != name:
            rates[name] = rate
    return rates
