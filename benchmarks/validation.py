"""Model validation: many sensitivity cases, and the rolling backtest against curves."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from bench import TWO_WORKERS, Bench
from processes import Measured
from timing import at_most

WINDOWS = 1000
CONTRACTS = 360
TERMS_YEARS = (0.25, 1, 2, 5, 10, 20, 30)
ROLLING = ("--margin", "rolling")
# With the day's own settings, these make ten cases for each calibration method.
_SHARED_CASES = ("--horizon=1,5", "--spread-margin-scale=0.5,2", "--procyclicality=buffer,stressed")
TEN_CASES = {
    "var": ("--confidence=99,99.5", "--lookback=500", *_SHARED_CASES),
    "volatility": ("--risk-parameter=3,4", "--long-term-days=500", *_SHARED_CASES),
}


def _price_book(bench: Bench) -> Path:
    folder = bench.books.generated("10k", scenarios=21, days=1, contracts=CONTRACTS)
    return next(each for each in folder.iterdir() if each.is_dir())


def _history(day: Path, method: str, windows: int = WINDOWS) -> list[object]:
    """The options that give a day this many windows, after a look-back of 750 days."""
    history = day.parent / "history.csv"
    start = pd.read_csv(history, usecols=["date"])["date"].iloc[-(windows + 753)]
    settings = (f"history.start={start}", f"calibration.method={method}", "calibration.long_term_days=750")
    return ["--history", history, *(f"--set={setting}" for setting in settings)]


def _ratio(slower: Measured, faster: Measured, target: float) -> str:
    on_the_grid = slower.on_the_grid / faster.on_the_grid
    return f"{at_most(slower.seconds / faster.seconds, target)}; {on_the_grid:.2f}× on the workers alone"


def _as_bond_contracts(instruments: pd.DataFrame) -> pd.DataFrame:
    """Each future becomes a bond future at a yield of 9%, and its options keep their order of strikes."""
    is_future = instruments["kind"] == "future"
    future_price = instruments["future_id"].map(instruments.set_index("contract_id")["price"])
    bonds = instruments[["contract_id", "kind", "underlying", "expiry", "future_id"]].copy()
    bonds["strike"] = (9 * instruments["strike"] / future_price).round(4)
    bonds["volatility_pct"] = 10.0
    bonds.loc[is_future, ["price", "contract_size"]] = 9.0, 100_000
    bonds.loc[is_future, "quote"] = "bond_yield"
    bonds["settlement_date"] = pd.to_datetime(bonds["expiry"]) + pd.offsets.BDay(3)
    return bonds


def write_rates_book(prices: Path, day: Path) -> None:
    """The same accounts and positions with a bond for each underlying, and curves with `WINDOWS` windows to test."""
    random = np.random.default_rng(0)
    shutil.copytree(prices, day, ignore=shutil.ignore_patterns("spread_groups.*", ".*"))
    instruments = _as_bond_contracts(pd.read_csv(prices / "instruments.csv"))
    names = instruments["underlying"].dropna().unique()
    maturities = [f"{year:.0f}-01-31" for year in np.linspace(2029, 2052, len(names))]
    shocks = {"scenario": [f"Shift {bp:+}" for bp in range(-210, 211, 21)], "yield_shock_bp": range(-210, 211, 21)}
    # A rolling backtest replaces these, but a day must have them.
    vectors = pd.DataFrame(random.normal(0, 500, (len(instruments), 1000)).round(2)).add_prefix("day_")
    tables = {
        "instruments": instruments,
        "underlyings": pd.DataFrame({"underlying": names, "netting_set": "nominal"}),
        "bonds": pd.DataFrame({"underlying": names, "coupon_pct": 8.5, "maturity": maturities}),
        "close_out_spreads": pd.DataFrame({"underlying": ["*"], "from_pv01": [None], "spread_bp": [4]}),
        "pnl_vectors": pd.concat([instruments["contract_id"], vectors], axis=1),
        "scenarios": pd.DataFrame({**shocks, "target": "*", "large_exposure": True}),
    }
    for name, table in tables.items():
        table.to_csv(day / f"{name}.csv", index=False)

    dates = pd.read_csv(prices.parent / "history.csv", usecols=["date"])["date"].iloc[-(WINDOWS + 1003) :]
    level = random.standard_t(5, (len(dates), 1))
    # Moves this large make historical VaR, and not the what-if loss, set the margin of most accounts.
    moves = 0.015 * (level + random.normal(0, 0.5, (len(dates), len(TERMS_YEARS))))
    rates = 9 * np.exp(moves.cumsum(axis=0) - moves.sum(axis=0))
    curves = pd.DataFrame(rates.round(3), index=dates, columns=[f"{12 * years:g}M" for years in TERMS_YEARS])
    curves.to_csv(day.with_name(f"{day.name}-curves.csv"))


def _ten_cases(bench: Bench, method: str, windows: int) -> None:
    day = _price_book(bench)
    history = _history(day, method, windows)
    best = bench.best(
        one=bench.command("backtest", day, *history, *ROLLING, *TWO_WORKERS),
        ten=bench.command("sensitivity", day, *history, *TEN_CASES[method], *TWO_WORKERS),
    )
    print(f"Sensitivity, {method} method: 10,000 accounts, {CONTRACTS} contracts, {windows:,} windows")
    print(f"  one rolling backtest {best['one']}\n  ten cases            {best['ten']}")
    print(f"  {_ratio(best['ten'], best['one'], 6)}")


def sensitivity(bench: Bench) -> None:
    _ten_cases(bench, "var", WINDOWS)


def sensitivity_by_volatility(bench: Bench) -> None:
    """This method moves every IMR each day, so no day's margin can be reused."""
    _ten_cases(bench, "volatility", WINDOWS // 2)


def rolling_curves(bench: Bench) -> None:
    day = _price_book(bench)
    rates = bench.out.with_name("rates")
    write_rates_book(day, rates)
    curves = ("--curves", rates.with_name("rates-curves.csv"))
    best = bench.best(
        curves=bench.command("backtest", rates, *curves, *ROLLING, *TWO_WORKERS),
        **{name: bench.command("backtest", day, *_history(day, name), *ROLLING, *TWO_WORKERS) for name in TEN_CASES},
    )
    print(f"Rolling backtests: 10,000 accounts, {CONTRACTS} contracts, {WINDOWS:,} windows")
    print(f"  against curves {best['curves']}")
    for method in TEN_CASES:
        print(f"  against prices, {method} method {best[method]}")
        print(f"    curves take {_ratio(best['curves'], best[method], 3)}")
