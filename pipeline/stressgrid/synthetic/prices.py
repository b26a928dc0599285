"""Synthetic underlyings, their price history and stress scenarios, from one factor model."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from stressgrid_engine import calendar
from stressgrid_engine.arrays import Floats

LAST_DAY = date(2026, 3, 2)
# Enough for the longest look-back, a ten-year floor, with years to backtest after it.
_HISTORY_DAYS = 3600
_LARGE_EXPOSURE_SCENARIOS = 21
_CLASSES = pd.DataFrame(
    [
        ("index", "IDX", 60_000, 10, 18, 0.9, 8e9),
        ("equity", "SHR", 180, 100, 30, 0.6, 4e8),
        ("currency", "FX", 19, 1000, 15, -0.5, 6e9),
        ("commodity", "COM", 3_500, 100, 26, 0.2, 5e8),
    ],
    columns=["asset_class", "prefix", "price", "contract_size", "volatility_pct", "beta", "advt"],
)
# Price shocks in percent for the classes above, then the volatility shock in points.
_HYPOTHETICAL = {
    "Equity crash, rand falls": (-20, -24, 12, -6, 15),
    "Equity rally, rand firms": (14, 17, -8, 4, -3),
    "Currency crisis": (-8, -10, 22, 12, 10),
    "Commodity slump": (-7, -9, 6, -24, 8),
    "Drought": (-1, -2, 2, 22, 6),
    "Volatility spike": (-3, -4, 2, 0, 25),
}


def business_days(count: int) -> list[date]:
    days = [LAST_DAY]
    while len(days) < count:
        days.append(calendar.business_day_on_or_before(days[-1] - timedelta(days=1)))
    return days[::-1]


def make_underlyings(count: int, random: np.random.Generator) -> pd.DataFrame:
    """Mostly shares, with at least two of every class."""
    few = max(2, count // 12)
    table = _CLASSES.loc[np.repeat(range(4), [few, count - 3 * few, few, few])].reset_index(drop=True)
    number = table.groupby("asset_class").cumcount()
    return table.assign(
        underlying=table["prefix"] + (number + 1).astype(str).str.zfill(3),
        ssg=table["prefix"] + " group " + (number // 3 + 1).astype(str),
        price=table["price"] * random.lognormal(0, 0.3, count),
        volatility_pct=(table["volatility_pct"] * random.uniform(0.85, 1.2, count)).round(1),
        advt=(table["advt"] * random.lognormal(0, 0.6, count)).round(-6),
    )


def _returns(underlyings: pd.DataFrame, days: int, random: np.random.Generator) -> Floats:
    """Daily log returns with fat tails, a market factor and a factor for each class."""

    def draws(columns: int) -> Floats:
        return np.asarray(random.standard_t(6, (days, columns)) / np.sqrt(1.5))

    beta = underlyings["beta"].to_numpy()
    rest = 0.7 * draws(4)[:, pd.factorize(underlyings["asset_class"])[0]] + 0.71 * draws(len(beta))
    return np.asarray(
        (beta * draws(1) + np.sqrt(1 - beta**2) * rest) * underlyings["volatility_pct"].to_numpy() / 100 / np.sqrt(252)
    )


def make_history(underlyings: pd.DataFrame, days: int, random: np.random.Generator) -> pd.DataFrame:
    """Closes by date, in calm and stormy spells, that end at the underlyings' prices."""
    count = _HISTORY_DAYS + days
    mood = np.convolve(random.normal(0, 0.055, count + 199), 0.98 ** np.arange(200), "valid")
    logs = np.cumsum(_returns(underlyings, count, random) * np.exp(mood - 0.08)[:, None], axis=0)
    prices = underlyings["price"].to_numpy() * np.exp(logs - logs[-1])
    return pd.DataFrame(
        prices.round(4), pd.Index(business_days(count), name="date"), underlyings["underlying"].tolist()
    )


def make_scenarios(underlyings: pd.DataFrame, count: int, random: np.random.Generator) -> pd.DataFrame:
    """Up to a third are hypothetical, by asset class; the rest move every underlying as a bad few days might."""
    named = list(_HYPOTHETICAL.items())[: (count + 2) // 3]
    rows = [
        (name, target, float(move), float(moves[-1]), True)
        for name, moves in named
        for target, move in zip(_CLASSES["asset_class"], moves[:-1], strict=True)
    ]
    columns = ["scenario", "target", "price_shock_pct", "volatility_shock_pts", "large_exposure"]
    drawn = count - len(named)
    width = len(underlyings)
    moves = _returns(underlyings, drawn, random) * 3.2
    # The tanh keeps a fat-tailed draw within a log return of 0.35.
    shocks = (100 * np.expm1(0.35 * np.tanh(moves / 0.35))).round(2).ravel()
    names = [f"Synthetic history {number + 1:0{len(str(drawn))}}" for number in range(drawn)]
    historical = {
        "scenario": np.repeat(np.array(names, dtype=object), width),
        "target": np.tile(underlyings["underlying"].to_numpy(), drawn),
        "price_shock_pct": shocks,
        "volatility_shock_pts": (0.4 * np.abs(shocks) - 0.2 * shocks).round(1),
        "large_exposure": np.repeat(np.arange(drawn) < _LARGE_EXPOSURE_SCENARIOS - len(named), width),
    }
    parts = [pd.DataFrame(rows, columns=columns), pd.DataFrame(historical)]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
