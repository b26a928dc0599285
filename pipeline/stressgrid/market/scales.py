"""Figures on the wrong scale, such as cents for rands. Each is held against another that the day gives.

The bands are this project's own. Each is wide enough for a crash, and too narrow for a usual figure that is out by 100.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.base.arrow import among
from stressgrid.base.currency import currency_name
from stressgrid.market.day import Day
from stressgrid.market.listing import look_up
from stressgrid.market.needs import Held
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Flags, Floats


@dataclass(frozen=True)
class _Band:
    """The least and the most that a figure can plausibly be, as multiples of its reference."""

    least: float = 0.0
    most: float = np.inf


_SAME_SCALE = _Band(1 / 20, 20)
_NOT_FAR_ABOVE = _Band(most=_SAME_SCALE.most)
# What a future can lose in a few days, as a share of its value or its nominal, by its quote.
_LOSS_TO_VALUE = {"price": _Band(0.0025, 2.5), "bond_yield": _Band(0.001, 1), "rate": _Band(0.00002, 0.05)}
_CSMR_TO_IMR = _Band(most=5)
_ADVT_TO_SHARES = _Band(most=0.15)
_DIVIDEND_TO_SPOT = _Band(most=1)
# A yield that was written as a fraction is about a hundredth of the coupon.
_FRACTION_OF_COUPON = _Band(1 / 300, 1 / 30)
# Rates under this, in percent, are near zero, where the ratio of two of them means nothing.
_NEAR_ZERO_PCT = 1.5


def _compare(day: Day, table: Table, what: str, figures: Floats, reference: Floats, of: str, band: _Band) -> None:
    """Warn of the rows whose figure is outside the band. One that is blank, zero or negative is not compared."""
    known = (figures > 0) & (reference > 0)
    ratio = np.divide(figures, reference, out=np.full(len(table), np.nan), where=known)
    odd = (ratio < band.least) | (ratio > band.most)
    if odd.any():
        row = int(odd.argmax())
        size = f"{ratio[row]:,.1f} times" if ratio[row] > 1 else f"1/{1 / ratio[row]:,.0f} of"
        others = f" ({odd.sum():,} such rows)" if odd.sum() > 1 else ""
        day.findings.warn(
            f"{table.files[table.part[row]]}, row {table.rows[row]}, {what}: {figures[row]:,.10g} is {size} {of} "
            f"({reference[row]:,.10g}){others}; one of the two looks like a unit slip, which would put the figures "
            f"that rest on it out by as much. Money is in {currency_name()}, and yields are in percent"
        )


def _only(rows: Flags, figures: Floats) -> Floats:
    return np.where(rows, figures, np.nan)


def _for_each(wanted: np.ndarray, names: np.ndarray, figures: Floats, statistic: str = "max") -> Floats:
    """The statistic of the figures that have each wanted name; NaN where there are none."""
    by_name = pd.Series(_only(names != "", figures)).groupby(names).agg(statistic)
    return np.asarray(by_name.reindex(wanted), dtype=np.float64)


def _largest(table: Table) -> Floats:
    """The largest figure, ignoring sign, in each row of a wide table."""
    largest = np.full(len(table), np.nan)
    for column in table.wide.values():
        largest = np.fmax(largest, np.abs(column))
    return largest


def _quotes(table: Table) -> np.ndarray:
    return np.where(table["quote"] == "", "price", table["quote"])


class _Instruments:
    """By row of the table. `level` is a future's price, unless it is a yield or can come near zero."""

    def __init__(self, day: Day, held: Flags) -> None:
        listing = day.listing
        self.table = listing.table
        self.ids = self.table["contract_id"]
        self.underlying = self.table["underlying"]
        self.quote = _quotes(self.table)
        self.is_future = self.table["kind"] == "future"
        self.future_row = listing.future_row[np.argsort(listing.row)]
        # An option rests on its future's figures, so that future counts as held.
        self.held = np.zeros(len(self.table), dtype=bool)
        self.held[listing.row[held]] = True
        self.held[listing.future_row[held]] = True
        has_level = self.is_future & (self.quote == "price") & (self.table["can_be_negative"] != "true")
        self.level = _only(has_level, self.table["price"])

    def level_of(self, underlyings: np.ndarray) -> Floats:
        return _for_each(underlyings, self.underlying, self.level, "median")

    def of_held(self, table: Table, figures: Floats) -> Floats:
        """The figure of the contract in each row of `table`; NaN if it is not held."""
        return _for_each(table["contract_id"], self.ids[self.held], figures[self.held]) if len(table) else figures[:0]


def _check_prices(day: Day, instruments: _Instruments) -> None:
    table = instruments.table
    level = instruments.level
    in_use = among(instruments.underlying, instruments.underlying[instruments.held])
    highest = _for_each(instruments.underlying, instruments.underlying, level)
    _compare(day, table, "column price", _only(in_use, level), highest, "another future on its underlying", _SAME_SCALE)
    strike = _only(instruments.held, table["strike"])
    _compare(day, table, "column strike", strike, level[instruments.future_row], "its future's price", _SAME_SCALE)
    skews = day.tables["skews"]
    middle = _for_each(skews["underlying"], skews["underlying"], skews["strike"], "median")
    futures = instruments.level_of(skews["underlying"])
    _compare(day, skews, "the skew's middle strike", middle, futures, "its futures' price", _SAME_SCALE)


def _check_margins(day: Day, instruments: _Instruments) -> None:
    table = instruments.table
    imr = _only(instruments.held & instruments.is_future, table["imr"])
    arrays = day.tables["risk_arrays"]
    # A published array sets the margin, whatever the IMR is.
    imr_in_use = _only(~among(instruments.ids, arrays["contract_id"]), imr)
    if not day.scenarios.names:
        # There is no verdict to turn, and the JSE's own margin example has IMRs from 0.02% to 1,160% of value.
        imr_in_use = np.full(len(table), np.nan)
    value = table["contract_size"] * np.where(instruments.quote == "price", instruments.level, 1)
    # A price that has a PV01 may be that of a deposit, which hardly moves.
    quote = np.where((instruments.quote == "price") & (np.abs(table["pv01"]) > 0), "", instruments.quote)
    vectors = day.tables["pnl_vectors"]
    largest_pnl = _largest(vectors)
    for name, band in _LOSS_TO_VALUE.items():
        values = _only(instruments.is_future & (quote == name), value)
        _compare(day, table, "column imr", imr_in_use, values, "the contract's value", band)
        of_vectors = instruments.of_held(vectors, values)
        _compare(day, vectors, "the largest P&L", largest_pnl, of_vectors, "the contract's value", band)
    _compare(day, table, "column csmr", table["csmr"], imr_in_use, "its imr", _CSMR_TO_IMR)
    largest = _largest(arrays)
    _compare(day, arrays, "the largest element", largest, instruments.of_held(arrays, imr), "its imr", _SAME_SCALE)
    # An option far out of the money can lose next to nothing.
    of_options = instruments.of_held(arrays, _only(~instruments.is_future, imr[instruments.future_row]))
    _compare(day, arrays, "the largest element", largest, of_options, "its future's imr", _NOT_FAR_ABOVE)


def _check_underlyings(day: Day, instruments: _Instruments) -> None:
    table = day.tables["underlyings"]
    at_home = np.isin(table["currency"], ["", day.settings.currency])
    spot = table["spot"] * np.where(at_home, 1, table["fx_rate"])
    futures = instruments.level_of(table["underlying"])
    _compare(day, table, f"column spot, in {currency_name()}", spot, futures, "its futures' price", _SAME_SCALE)
    shares = table["shares_in_issue"] * np.where(np.isnan(spot), futures, spot)
    _compare(day, table, "column advt", table["advt"], shares, "the value of its shares in issue", _ADVT_TO_SHARES)
    dividends = day.tables["dividends"]
    of_payer = look_up(table, "underlying", dividends["underlying"], "spot")
    _compare(day, dividends, "column amount", dividends["amount"], of_payer, "its spot", _DIVIDEND_TO_SPOT)


def _check_securities(day: Day, instruments: _Instruments, pledged: Flags) -> None:
    table = day.tables["securities"]
    underlyings = day.tables["underlyings"]
    names = table["underlying"]
    price = _only(pledged & (_quotes(table) == "price"), table["price"])
    futures = instruments.level_of(names)
    at_home = np.isin(look_up(underlyings, "underlying", names, "currency"), ["", day.settings.currency])
    spot = _only(at_home, look_up(underlyings, "underlying", names, "spot"))
    level = np.where(np.isnan(futures), spot, futures)
    # A fund's unit may be any fraction of its index, so only what is known to be a share can be too cheap.
    is_share = look_up(underlyings, "underlying", names, "shares_in_issue") > 0
    is_share |= look_up(underlyings, "underlying", names, "issuer") != ""
    for rows, band in ((is_share, _SAME_SCALE), (~is_share, _NOT_FAR_ABOVE)):
        _compare(day, table, "column price", _only(rows, price), level, "its underlying's price", band)


def _check_yields(day: Day, instruments: _Instruments, table: Table, in_use: Flags) -> None:
    """A bond's yield is held against that of its futures, and against its coupon unless rates are near zero."""
    names = table["underlying"]
    yields = _only(in_use & (table["quote"] == "bond_yield"), table["price"])
    of_futures = _only(instruments.is_future & (instruments.quote == "bond_yield"), instruments.table["price"])
    futures = _for_each(names, instruments.underlying, of_futures)
    futures = _only(np.fmax(yields, futures) >= _NEAR_ZERO_PCT, futures)
    _compare(day, table, "column price", yields, futures, "the yield of a future on that bond", _SAME_SCALE)
    rates = day.tables["rates"]
    home_rates = rates["rate_pct"][rates["currency"] == day.settings.currency]
    if len(home_rates) and home_rates.min() < _NEAR_ZERO_PCT:
        return
    coupon = look_up(day.tables["bonds"], "underlying", names, "coupon_pct")
    like_fraction = (coupon >= _NEAR_ZERO_PCT) & (yields > coupon * _FRACTION_OF_COUPON.least)
    band = _Band(least=_FRACTION_OF_COUPON.most)
    _compare(day, table, "column price", _only(like_fraction, yields), coupon, "the bond's coupon", band)


def _check_stressed_prices(day: Day, instruments: _Instruments, pledged: Flags) -> None:
    """One scenario may take a price to nothing, so it is the highest that is compared."""
    table = day.tables["stressed_prices"]
    securities = day.tables["securities"]

    def marks(of: Table) -> Floats:
        return _only((_quotes(of) == "price") | (of["price"] >= _NEAR_ZERO_PCT), of["price"])

    can_vanish = instruments.table["can_be_negative"] == "true"
    of_futures = instruments.of_held(table, _only(instruments.is_future & ~can_vanish, marks(instruments.table)))
    of_securities = _for_each(table["contract_id"], securities["security"], _only(pledged, marks(securities)))
    today = np.fmax(of_futures, of_securities)
    _compare(day, table, "the highest stressed price", _largest(table), today, "today's price", _SAME_SCALE)


def _check_extra_margin(day: Day) -> None:
    table = day.tables["members"]
    fund = np.full(len(table), day.settings.fund.size or np.nansum(table["fund_contribution"]), dtype=np.float64)
    _compare(day, table, "column extra_margin", table["extra_margin"], fund, "the whole fund", _NOT_FAR_ABOVE)


def warn_of_scales(day: Day, held: Held) -> None:
    instruments = _Instruments(day, held.any & ~day.market.expired)
    securities = day.tables["securities"]
    pledged = among(securities["security"], np.array(day.market.securities.ids, dtype=object)[held.securities])
    _check_prices(day, instruments)
    _check_margins(day, instruments)
    _check_underlyings(day, instruments)
    _check_securities(day, instruments, pledged)
    _check_yields(day, instruments, securities, pledged)
    _check_yields(day, instruments, instruments.table, instruments.held & instruments.is_future)
    _check_stressed_prices(day, instruments, pledged)
    _check_extra_margin(day)
