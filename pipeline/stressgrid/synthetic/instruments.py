"""Synthetic contracts. Each fills a slot, which passes to the next year's contract when it expires."""

from datetime import date

import numpy as np
import pandas as pd

from stressgrid_engine import black, calendar
from stressgrid_engine.arrays import Floats

EXPIRIES = 4
# Each expiry has a future and these options, by kind and by strike over the price at listing.
_OPTIONS = [
    ("put", 0.8),
    ("put", 0.9),
    ("put", 0.95),
    ("put", 1),
    ("call", 1),
    ("call", 1.05),
    ("call", 1.1),
    ("call", 1.2),
]
PER_EXPIRY = len(_OPTIONS) + 2
PER_UNDERLYING = EXPIRIES * PER_EXPIRY


def _expiry(today: date, month: int) -> date:
    this_year = calendar.rpve_day(today.year, month)
    return this_year if this_year >= today else calendar.rpve_day(today.year + 1, month)


def _three_figures(values: Floats) -> Floats:
    return np.array([float(f"{value:.3g}") for value in values])


def make_instruments(underlyings: pd.DataFrame, history: pd.DataFrame, today: date, first_month: int) -> pd.DataFrame:
    """A row per slot, in the same order every day. The last slot of an expiry is a mini, or for shares a far call.

    Contracts expire every third month, from the year's `first_month`.
    """
    underlying, quarter, slot = np.indices((len(underlyings), EXPIRIES, PER_EXPIRY)).reshape(3, -1)
    terms = underlyings.iloc[underlying].reset_index(drop=True)
    expiries = [_expiry(today, first_month + 3 * number) for number in range(EXPIRIES)]
    days = np.array([(expiry - today).days for expiry in expiries])[quarter]
    listed = [history.loc[: expiry.replace(year=expiry.year - 1, day=1)].iloc[-1].to_numpy() for expiry in expiries]
    mini = (slot == PER_EXPIRY - 1) & terms["asset_class"].isin(["index", "currency"]).to_numpy()
    kinds, moneyness = zip(("future", 1), *_OPTIONS, ("call", 1.3), strict=True)
    kind = np.where(mini, "future", np.array(kinds)[slot])
    future = kind == "future"
    strike = _three_figures(np.array(listed)[quarter, underlying] * np.array(moneyness)[slot])
    price = (history.loc[today].to_numpy()[underlying] * (1 + 0.07 * days / 365)).round(2)
    size = np.where(mini, terms["contract_size"] // 10, terms["contract_size"])
    stem = terms["underlying"] + "-" + np.array([expiry.strftime("%b%y").upper() for expiry in expiries])[quarter]
    option_suffix = [f"-{name[0].upper()}{level:g}" for name, level in zip(kind, strike, strict=True)]
    suffix = np.select([mini, future], ["-MINI", ""], np.array(option_suffix)).tolist()
    imr = price * size * 3.5 * terms["volatility_pct"] / 100 * np.sqrt(2 / 252) * 0.85
    skew = terms["volatility_pct"] * np.clip(1 - 0.5 * np.log(strike / price), 0.75, 1.4)
    futures_only = {
        "underlying": terms["underlying"],
        "expiry": np.array([expiry.isoformat() for expiry in expiries])[quarter],
        "contract_size": size,
        "size_type": np.where(mini, "mini", "base"),
        "price": price,
        "csg": terms["underlying"],
        "imr": imr.round(),
        "csmr": (0.08 * imr).round(),
        "vsr_pct": (terms["volatility_pct"] / 8).round(1),
    }
    return pd.DataFrame(
        {
            "contract_id": stem + suffix,
            "kind": kind,
            **{name: pd.Series(values).where(future) for name, values in futures_only.items()},
            "volatility_pct": skew.round(2).where(~future, terms["volatility_pct"]),
            "future_id": stem.where(~future),
            "strike": np.where(future, np.nan, strike),
        }
    )


def future_values(instruments: pd.DataFrame) -> Floats:
    """Rands per contract of each slot's future. An option's future is the nearest one above it."""
    return np.asarray((instruments["price"] * instruments["contract_size"]).ffill())


def quotes(instruments: pd.DataFrame, today: date) -> Floats:
    """A price at which each contract could trade today."""
    days = (pd.to_datetime(instruments["expiry"].ffill()) - pd.Timestamp(today)).dt.days.to_numpy()
    strike = (instruments["strike"] * instruments["contract_size"].ffill()).to_numpy()
    sign = np.where(instruments["kind"] == "put", -1, 1)
    premium = black.value(
        future_values(instruments)[:, None], strike, instruments[["volatility_pct"]].to_numpy(), days, sign
    )
    return np.where(instruments["kind"] == "future", instruments["price"], premium[:, 0].round(2))
