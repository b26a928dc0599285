"""A foreign share's history times its exchange rate, since its future is priced in the home currency.

The source is International, 5.4, where the home currency is the rand.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from stressgrid.base.currency import RAND, currency_name
from stressgrid.base.errors import Findings, did_you_mean, refusal, some
from stressgrid.market.day import Day
from stressgrid.market.history import History, Underlyings
from stressgrid.market.listing import look_up
from stressgrid.reading.histories.files import Series
from stressgrid.reading.schema import plain_name


def not_foreign(home: str) -> tuple[str, ...]:
    """The ways of writing the home currency in `underlyings.currency`."""
    return ("", RAND, "ZAC", "R") if home == RAND else ("", home)


def _exchange_rate(history: History, currency: str, home: str) -> str | None:
    """The series of home currency per unit: the one in the settings, or else one named like USDZAR."""
    stated = {key.upper(): name for key, name in history.options.exchange_rates.items()}.get(currency)
    if stated is None:
        return next((name for name in history.series if plain_name(name) == plain_name(currency + home)), None)
    if stated != home and stated not in history.series:
        cause = "no history has this series" + did_you_mean(stated, history.series)
        raise refusal(f"history.exchange_rates.{currency}", cause, stated)
    return stated


def _converted(history: History, name: str, exchange_rate: str, findings: Findings) -> Series:
    series = history.series[name]
    rate = history.at(exchange_rate, series.dates)
    known = rate > 0
    if not known.any():
        raise refusal("history", f"{exchange_rate} has no rate above zero on any day on which {name} has a price")
    if not known.all():
        findings.warn(
            f"{name}: {(~known).sum():,} prices have no rate in {exchange_rate}, and are left out, with any large "
            "move among them; add the exchange rates for those days"
        )
    return Series(series.dates[known], (series.values * rate)[known])


def in_rands(history: History, day: Day, findings: Findings, wanted: Collection[str] | None = None) -> History:
    """Converts the series of the `wanted` underlyings, by default all, and warns of any that it cannot."""
    home = day.settings.currency
    underlyings = Underlyings.of(day.market)
    names = [name for name in underlyings.names if wanted is None or name in wanted]
    currencies = look_up(day.tables["underlyings"], "underlying", np.array(names, dtype=object), "currency")
    converted = {}
    unconverted: dict[str, list[str]] = {}
    proxied = []
    for name, currency in zip(names, map(str.upper, currencies), strict=True):
        sources = history.sources_for(name, underlyings)
        is_a_rate = history.is_yield(name, underlyings) or underlyings.asset_classes[name].lower() == "currency"
        if currency in not_foreign(home) or is_a_rate or not sources:
            continue
        exchange_rate = _exchange_rate(history, currency, home)
        if exchange_rate in (home, name):
            continue
        if name not in sources:
            proxied.append((name, sources[0]))
        elif exchange_rate is None:
            unconverted.setdefault(currency, []).append(name)
        else:
            converted[name] = _converted(history, name, exchange_rate, findings)
    home_name = currency_name(home)
    moves = "the rand's moves" if home == RAND else f"the moves of {home}"
    for currency, shares in unconverted.items():
        findings.warn(
            f"the history of {some(shares, 20)} is not converted from {currency}, so {moves} are left out; "
            f'set history.exchange_rates.{currency} to a series of {home_name} per {currency}, or to "{home}" if the '
            f"prices are in {home_name}"
        )
    if as_given := [name for name, proxy in proxied if proxy not in converted]:
        findings.warn(
            f"these foreign underlyings take a proxy that is assumed to be in {home_name}: {some(as_given, 20)}. "
            f"If it is not, their moves leave out the exchange rate's; give a proxy that is in {home_name}"
        )
    return replace(history, series=history.series | converted)
