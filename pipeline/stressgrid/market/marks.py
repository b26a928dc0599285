"""Marks that come from other tables: fair values, skew volatilities and bond terms."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np

from stressgrid.base.currency import currency_name
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.market.listing import Listing, look_up
from stressgrid.reading.table import Table
from stressgrid_engine import fair_value
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.bonds import bond_terms
from stressgrid_engine.skew import skew_volatility


def days_from(today: date, dates: np.ndarray) -> Ints:
    """Calendar days; 0 for a blank."""
    return np.where(np.isnat(dates), 0, (dates - np.datetime64(today)).astype(np.int64))


def _curve(rates: Table, currency: str) -> fair_value.Curve | None:
    rows = np.flatnonzero(rates["currency"] == currency)
    rows = rows[np.argsort(rates["days"][rows])]
    if not len(rows):
        return None
    stated = rates["days_per_year"][rows]
    usual = 360.0 if currency in ("USD", "EUR") else 365.0
    return fair_value.Curve(
        rates["days"][rows], rates["rate_pct"][rows], np.nanmax(stated) if np.isfinite(stated).any() else usual
    )


def fair_values(
    listing: Listing, tables: Mapping[str, Table], today: date, settings: Settings, findings: Findings
) -> Floats:
    """Each contract's price, with a fair value for a future that has none but whose underlying has a spot."""
    home = settings.currency
    price = listing.own("price")
    underlying = listing.inherited("underlying")
    expiry = listing.inherited("expiry")
    spot = look_up(tables["underlyings"], "underlying", underlying, "spot")
    currency = look_up(tables["underlyings"], "underlying", underlying, "currency")
    fx_rate = look_up(tables["underlyings"], "underlying", underlying, "fx_rate")
    by_price = np.isin(listing.inherited("quote"), ["", "price"])
    wanted = np.flatnonzero((listing.sign == 0) & np.isnan(price) & ~np.isnan(spot) & ~np.isnat(expiry) & by_price)
    # A future in delivery has no time left to carry, so it is worth the spot.
    days = np.where(listing.in_delivery, 0, days_from(today, expiry))
    payer = tables["dividends"]["underlying"]
    amounts = tables["dividends"]["amount"]
    ex_days = days_from(today, tables["dividends"]["ex_date"]).astype(np.float64)
    curves = {name: _curve(tables["rates"], name) for name in {home, *currency[wanted]} - {""}}
    convert = fair_value.by_spot_rate if settings.margin.currency_route == "spot" else fair_value.by_forward_rate
    for row in wanted:
        own_currency = currency[row] or home
        home_curve = curves[home]
        own_curve = curves[own_currency]
        paid = payer == underlying[row]
        dividends = fair_value.Dividends(ex_days[paid], amounts[paid])
        if home_curve is None or own_curve is None:
            missing = home if home_curve is None else own_currency
            findings.add(tables["rates"].name, f"the fair value of {underlying[row]} needs rates for {missing}")
        elif own_currency == home:
            price[row] = fair_value.fair_value(spot[row], dividends, days[row], home_curve)
        elif np.isnan(fx_rate[row]):
            lacking = tables["underlyings"]["underlying"] == underlying[row]
            cause = f"a fair value needs {currency_name(home)} per {own_currency}"
            tables["underlyings"].report(findings, "fx_rate", lacking, cause)
        else:
            price[row] = convert(spot[row], dividends, days[row], fx_rate[row], home_curve, own_curve)
    if len(wanted):
        findings.warn(
            f"{len(wanted):,} futures with no price were marked at fair value, from the spot, rates and dividends. "
            "Their stressed losses are out in proportion to any gap from the market's price; give their prices if "
            "they have any"
        )
    return price


def skew_volatilities(listing: Listing, skews: Table, today: date) -> Floats:
    result = np.full(len(listing.row), np.nan)
    if len(skews):
        names = skews["underlying"]
        at_days = days_from(today, skews["expiry"])
        underlying = listing.inherited("underlying")
        strike = listing.own("strike")
        days = days_from(today, listing.inherited("expiry"))
        for name in set(names):
            points = names == name
            rows = (underlying == name) & (listing.sign != 0)
            result[rows] = skew_volatility(
                days[rows], strike[rows], at_days[points], skews["strike"][points], skews["volatility_pct"][points]
            )
    return result


def _coupon_days(text: str) -> list[tuple[int, int]] | None:
    """Two dates such as "28/2 31/8" (day first) or "02-28 08-31" (month first); None if it is not that."""
    found = re.findall(r"(\d{1,2})([-/])(\d{1,2})", text)
    pairs = [(int(a), int(b)) if mark == "/" else (int(b), int(a)) for a, mark, b in found]
    valid = len(pairs) == 2 and all(1 <= day <= 31 and 1 <= month <= 12 for day, month in pairs)
    return pairs if not text or (valid and abs(pairs[0][1] - pairs[1][1]) == 6) else None


def terms_of_bonds(bonds: Table, underlying: np.ndarray, settlement: np.ndarray, *, wanted: Flags) -> Floats:
    """A row of `BondTerms` for each underlying at its settlement date; NaN if it is unwanted, unknown or matured."""
    coupon = look_up(bonds, "underlying", underlying, "coupon_pct")
    maturity = look_up(bonds, "underlying", underlying, "maturity")
    closed = look_up(bonds, "underlying", underlying, "books_closed_days")
    dates = look_up(bonds, "underlying", underlying, "coupon_dates")
    terms = np.full((len(underlying), 5), np.nan)
    for row in np.flatnonzero(wanted & (settlement < maturity)):
        books_closed = 10 if np.isnan(closed[row]) else int(closed[row])
        days = _coupon_days(dates[row]) or ()
        terms[row] = bond_terms(coupon[row], maturity[row].item(), settlement[row].item(), books_closed, days)
    return terms


def bond_rows(listing: Listing, bonds: Table, findings: Findings) -> Floats:
    """A row of `BondTerms` for each contract quoted as a bond yield; NaN for the rest."""
    unreadable = np.array([_coupon_days(text) is None for text in bonds["coupon_dates"]], dtype=bool)
    bonds.report(findings, "coupon_dates", unreadable, "give two dates six months apart, as day/month: 28/2 31/8")
    underlying = listing.inherited("underlying")
    settlement = listing.inherited("settlement_date")
    maturity = look_up(bonds, "underlying", underlying, "maturity")
    quoted = listing.inherited("quote") == "bond_yield"
    listing.report(
        findings, "settlement_date", quoted & (settlement >= maturity), "the bond has matured by then", of_future=True
    )
    return terms_of_bonds(bonds, underlying, settlement, wanted=quoted)
