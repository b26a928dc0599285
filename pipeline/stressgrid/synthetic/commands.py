"""`generate` and `demo`."""

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.errors import refuse_warnings
from stressgrid.base.progress import log
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.daily.command import run
from stressgrid.market.day import DayLike
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results.day_folder import GENERATED_TABLES, claim_folder, day_names, write_day, write_histories
from stressgrid.results.output import Output
from stressgrid.results.publish import read_summary
from stressgrid.results.result import Result
from stressgrid.results.table_files import require_free
from stressgrid.synthetic import book, instruments, prices
from stressgrid.synthetic.given_market import read_market, with_synthetic_book
from stressgrid_engine.money import apportion

Tables = dict[str, pd.DataFrame]
_EPISODES = "south-african-episodes.csv"
_DEMO = "synthetic demo"


def _trades(before: Tables, today: Tables, day: date) -> pd.DataFrame:
    """What turns yesterday's positions into today's. Expired contracts have settled and need no trade."""
    listed = today["instruments"]
    brought = before["positions"][before["positions"]["contract_id"].isin(listed["contract_id"])]
    both = pd.concat([today["positions"], brought.assign(quantity=-brought["quantity"])])
    trades = both.groupby(["account", "contract_id"], as_index=False)["quantity"].sum().query("quantity != 0")
    return trades.assign(
        price=trades["contract_id"].map(pd.Series(instruments.quotes(listed, day), listed["contract_id"]))
    )


def _fixed_tables(underlyings: pd.DataFrame, last: pd.DataFrame) -> Tables:
    first_imr = last["imr"].to_numpy()[:: instruments.PER_UNDERLYING]
    liquidity = underlyings.assign(
        var_1d_pct=(2.75 * underlyings["volatility_pct"] / np.sqrt(252)).round(2), liquidation_days=2
    )
    return {
        "spread_groups": pd.DataFrame(
            {"csg": underlyings["underlying"], "ssg": underlyings["ssg"], "ssmr": (0.25 * first_imr).round()}
        ),
        "underlyings": liquidity[["underlying", "asset_class", "advt", "var_1d_pct", "liquidation_days"]],
    }


def _days(
    accounts: int, scenarios: int, days: int, contracts: int, seed: int
) -> tuple[pd.DataFrame, Iterator[tuple[Tables, dict[str, Any]]]]:
    """The history, and each day's tables and settings."""
    of_prices, of_book, of_scenarios = (np.random.default_rng([seed, stream]) for stream in range(3))
    underlyings = prices.make_underlyings(max(9, round(contracts / instruments.PER_UNDERLYING)), of_prices)
    history = prices.make_history(underlyings, days, of_prices)
    last = instruments.make_instruments(underlyings, history, prices.LAST_DAY)
    account_table, members = book.make_accounts(accounts, of_book)
    start = book.make_holdings(accounts, len(members), instruments.future_values(last), of_book)
    # Of the order that a market of this size needs, so that the verdict can go either way.
    fund = float(f"{3.2e8 + 4.5e5 * accounts / len(members):.2g}")
    sizes = account_table.groupby("clearing_member").size().to_numpy()
    members["fund_contribution"] = apportion(round(fund / 1e5), sizes + sizes.mean().astype(int)) * 100_000
    fixed = _fixed_tables(underlyings, last) | {"accounts": account_table, "members": members}
    fixed |= {"scenarios": prices.make_scenarios(underlyings, scenarios, of_scenarios)} if scenarios else {}

    def each_day() -> Iterator[tuple[Tables, dict[str, Any]]]:
        holdings, before = start, None
        for day in history.index[-days:]:
            listed = instruments.make_instruments(underlyings, history, day)
            holdings = holdings.traded(of_book) if before else holdings
            positions = book.positions_table(
                holdings.balanced(len(listed)), account_table["account"], listed["contract_id"], of_book
            )
            tables = {"instruments": listed, "positions": positions, **fixed}
            before = tables = tables | ({"trades": _trades(before, tables, day)} if before else {})
            yield (tables, {"valuation_date": day, "synthetic": True, "fund": {"skin_in_the_game": round(fund / 10)}})

    return history, each_day()


def _on_market(
    day: PathLike | None,
    market: DayLike,
    accounts: int,
    seed: int,
    config: Configs,
    settings: Overrides,
    overwrite: bool,
) -> Tables:
    require(accounts >= 2, "accounts", "open interest needs a long and a short, so at least 2", accounts)
    given = read_market(market, config, settings)
    endpoint = given.settings.storage.endpoint_url
    folder = None if day is None else locate(day, endpoint)
    is_apart = isinstance(market, Mapping) or locate(market, endpoint) != folder
    require(is_apart, "day", "the new day needs a folder of its own", day)
    tables, values = with_synthetic_book(given, accounts, seed)
    if given.settings.strict:
        refuse_warnings(given.findings.warnings)
    if folder:
        inputs = [*day_paths(market, endpoint), *paths_among(config, endpoint_url=endpoint)]
        claim_folder(folder, overwrite, names=day_names(tables), inputs=inputs)
        write_day(folder, tables, values)
    for warning in given.findings.warnings:
        log.warning("%s", warning)
    return tables


def generate(
    day: PathLike | None = None,
    *,
    accounts: int = 1000,
    scenarios: int | None = None,
    days: int | None = None,
    seed: int = 0,
    contracts: int | None = None,
    market: DayLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Tables:
    """Write a seeded synthetic market to the folder `day`, and return its tables. It is valued on 2026-03-02.

    With `days`, the folder gets that many days' folders, named by date, and `history.csv`; the last day's tables
    are returned. `contracts` is rounded to whole underlyings, and is at least 360. `scenarios` is 100 by default.

    With `market`, a day whose instruments have `open_interest`, only the book and the fund are synthetic. The
    table `left_out` lists the contracts that cannot be valued, and no scenarios are made.
    """
    limits = {
        "accounts": (accounts, 1, 20_000_000),
        "scenarios": (scenarios, 0, 100_000),
        "days": (days, 1, 2500),
        "contracts": (contracts, 1, 200_000),
        "seed": (seed, 0, 2**63),
    }
    for name, (value, least, most) in limits.items():
        require(value is None or least <= value <= most, name, f"this must be from {least} to {most:,}", value)
    if market is not None:
        for name, value in (("days", days), ("contracts", contracts)):
            require(value is None, name, "a market brings its own date and contracts, so leave this out", value)
        require(not scenarios, "scenarios", "build a market's scenarios with the scenarios command", scenarios)
        return _on_market(day, market, accounts, seed, config, settings, overwrite)
    if scenarios is None:
        scenarios = 100
    endpoint = None if day is None else read_settings(config, settings).storage.endpoint_url
    folder = None if day is None else locate(day, endpoint)
    inputs = paths_among(config, endpoint_url=endpoint)
    if folder:
        require_free(folder, overwrite)
    history, series = _days(
        accounts, scenarios, days or 1, contracts or int(np.clip(accounts // 10, 480, 10_000)), seed
    )
    if folder and days:
        names = day_names(table for table in GENERATED_TABLES if scenarios or table != "scenarios")
        dated = dict.fromkeys(map(str, history.index[-days:]), names)
        claim_folder(folder, overwrite, names=["history.csv"], days=dated, inputs=inputs)
        write_histories(folder, {"history": history.reset_index()})
    for tables, values in series:
        if folder and not days:
            claim_folder(folder, overwrite, names=day_names(tables), inputs=inputs)
        if folder:
            write_day(folder / str(values["valuation_date"]) if days else folder, tables, values)
    return tables


def _episodes() -> pd.DataFrame:
    package = Path(__file__).parents[1]
    shipped = package / "_configs" / _EPISODES
    # A wheel carries a copy; a checkout has the original.
    return pd.read_csv(shipped if shipped.exists() else package.parents[1] / "configs" / _EPISODES)


def demo(out: PathLike | None = "stressgrid-demo", *, workers: int | None = 2, overwrite: bool = False) -> Result:
    """Run a synthetic market, with the library of South African stress episodes, on a local cluster.

    An earlier demo in `out` is replaced.
    """
    earlier = None if out is None else read_summary(locate(out))
    overwrite = overwrite or bool(earlier and earlier.get("day") == _DEMO)
    Output(out, read_settings((), None), overwrite)
    tables, values = next(_days(accounts=5000, scenarios=60, days=1, contracts=960, seed=0)[1])
    tables["scenarios"] = pd.concat([_episodes(), tables["scenarios"]], ignore_index=True)
    values["stress"] = {"margin_under": [tables["scenarios"]["scenario"].iloc[0]]}
    with TemporaryDirectory() as scratch:
        write_day(locate(scratch) / _DEMO, tables, values)
        return run(Path(scratch) / _DEMO, out, workers=workers, overwrite=overwrite)
