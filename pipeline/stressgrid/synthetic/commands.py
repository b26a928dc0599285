"""`generate` and `demo`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.errors import refuse_warnings
from stressgrid.base.progress import as_one_stage, log
from stressgrid.base.settings import Storage
from stressgrid.base.shipped import shipped_folder
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.daily.command import run
from stressgrid.market.day import DayLike
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results.day_folder import GENERATED_TABLES, claim_folder, day_names, write_day, write_histories
from stressgrid.results.output import Output
from stressgrid.results.record import read_summary
from stressgrid.results.result import Result
from stressgrid.results.table_files import require_free
from stressgrid.synthetic.days import Tables, make_market
from stressgrid.synthetic.default_test import with_government_bonds
from stressgrid.synthetic.given_market import read_market, with_synthetic_book
from stressgrid.synthetic.month import claim_month, review_month

_EPISODES = shipped_folder("configs") / "south-african-episodes.csv"
_PROFILE = shipped_folder("configs") / "supervisory.toml"
_GENERATE = "generate"
_DEMO = "synthetic demo"


def _write_one_day(
    folder: Location,
    tables: Mapping[str, pd.DataFrame],
    values: Mapping[str, Any],
    overwrite: bool,
    inputs: Sequence[Location],
) -> None:
    names = day_names(tables)
    with claim_folder(folder, overwrite, command=_GENERATE, names=names, inputs=inputs, tables=tables) as lock:
        write_day(folder, tables, values, _GENERATE, lock)


def _on_market(
    day: PathLike | None,
    market: DayLike,
    *,
    accounts: int,
    seed: int,
    plain: bool,
    config: Configs,
    settings: Overrides,
    overwrite: bool,
) -> Tables:
    require(accounts >= 2, "accounts", "open interest needs a long and a short, so at least 2", accounts)
    given = read_market(market, config, settings)
    storage = given.settings.storage
    folder = None if day is None else locate(day, storage)
    is_apart = isinstance(market, Mapping) or locate(market, storage) != folder
    require(is_apart, "day", "the new day needs a folder of its own", day)
    tables, values = with_synthetic_book(given, accounts, seed, plain=plain)
    if given.settings.strict:
        refuse_warnings(given.findings.warnings)
    if folder:
        inputs = [*day_paths(market, storage), *paths_among(config, storage=storage)]
        _write_one_day(folder, tables, values, overwrite, inputs)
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
    plain: bool = False,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Tables:
    """Write a seeded synthetic market to the folder `day`, and return its tables. It is valued on 2026-03-02.

    Parameters
    ----------
    day : path, optional
        The folder to write. Without it, nothing is written.
    accounts : int, default 1000
        How many accounts there are.
    scenarios : int, optional
        How many stress scenarios there are: 100 by default, and none with `market`.
    days : int, optional
        Write this many days' folders inside `day`, named by date, and ``history.csv``. A series of 15 or more
        has an expiry, and a client who builds a concentration.
    seed : int, default 0
        The same seed and sizes give the same market.
    contracts : int, optional
        Roughly how many contracts there are. It is rounded to whole underlyings, and is at least 360.
        By default it follows `accounts`.
    market : path or mapping of tables, optional
        A day whose instruments have `open_interest`. Only the book and the fund are then synthetic.
    plain : bool, default False
        Whether to leave out collateral, issuers, markets and liquid resources.
        A book on a `market` has cash collateral, and none of the others.
    config : path or list of paths, optional
        Further settings files, each overriding those before it.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    dict of str to DataFrame
        The last day's tables. With `market`, `left_out` lists the contracts that cannot be valued.

    Raises
    ------
    InputError
        If a size is out of range, `day` is taken, or `market` has problems or comes with `days`, `contracts`
        or `scenarios`.

    Examples
    --------
    >>> tables = stressgrid.generate(accounts=20, scenarios=5)
    >>> len(tables["accounts"]), int(tables["positions"]["quantity"].sum())
    (20, 0)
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
        return _on_market(
            day,
            market,
            accounts=accounts,
            seed=seed,
            plain=plain,
            config=config,
            settings=settings,
            overwrite=overwrite,
        )
    if scenarios is None:
        scenarios = 100
    storage = Storage() if day is None else read_settings(config, settings).storage
    folder = None if day is None else locate(day, storage)
    inputs = paths_among(config, storage=storage)
    if folder:
        require_free(folder, overwrite)
    contracts = contracts or int(np.clip(accounts // 10, 480, 10_000))
    made = make_market(
        accounts=accounts, scenarios=scenarios, days=days or 1, contracts=contracts, seed=seed, plain=plain
    )
    if folder and days:
        names = day_names(table for table in GENERATED_TABLES if scenarios or table != "scenarios")
        if not plain:
            names += day_names(["securities", "holdings", "liquid_resources"])
        dated = dict.fromkeys(map(str, made.history.index[-days:]), names)
        with (
            claim_folder(
                folder, overwrite, command=_GENERATE, names=["history.csv"], days=dated, inputs=inputs
            ) as lock,
            as_one_stage("Generating the days") as advance,
        ):
            write_histories(folder, {"history": made.history.reset_index()}, _GENERATE, lock)
            for done, today in enumerate(made.days, start=1):
                write_day(folder / str(today.settings["valuation_date"]), today.tables, today.settings, _GENERATE, lock)
                advance(done, days)
        return today.tables
    for today in made.days:
        if folder:
            _write_one_day(folder, today.tables, today.settings, overwrite, inputs)
    return today.tables


def _demo_month(out: PathLike | None, overwrite: bool) -> Result:
    with TemporaryDirectory() as scratch:
        folder = locate(scratch if out is None else out)
        claim_month(folder, overwrite)
        generate(str(folder / "days"), accounts=300, scenarios=20, days=22, overwrite=True)
        return review_month(folder, keep_review=out is not None)


def demo(
    out: PathLike | None = "stressgrid-demo", *, month: bool = False, workers: int | None = 2, overwrite: bool = False
) -> Result:
    """Run the full default test on a synthetic market, with the South African stress episodes, on a local cluster.

    Parameters
    ----------
    out : path or None, default "stressgrid-demo"
        The folder to write. An earlier demo of the same kind is replaced. With None, the result is kept in memory.
    month : bool, default False
        Whether to review 22 days of a smaller market instead, in which one client builds a concentration until the
        fund fails. `out` then holds the folders ``days``, ``runs``, ``backtest`` and ``review``.
    workers : int or None, default 2
        How many local worker processes to start. With None, the run stays in this process.
        A `month` always does, since a cluster would only slow its small days.
    overwrite : bool, default False
        Whether to replace a run in `out` that is not a demo.

    Returns
    -------
    Result
        A daily run, as `run` gives, or with `month` a review, as `review` gives.

    Raises
    ------
    InputError
        If `out` is taken.
    RunError
        If the cluster fails.

    Examples
    --------
    >>> stressgrid.demo(None, workers=None).summary["counts"]["accounts"]
    5000
    """
    if month:
        return _demo_month(out, overwrite)
    earlier = None if out is None else read_summary(locate(out))
    overwrite = overwrite or bool(earlier and earlier.get("day") == _DEMO)
    # This refuses a folder that is taken before any time is spent on the market.
    Output(out, read_settings((), None), overwrite)
    episodes = pd.read_csv(_EPISODES)
    today = next(make_market(accounts=5000, scenarios=60, days=1, contracts=960, seed=0, episodes=episodes).days)
    tables = today.tables
    today.settings["stress"] = {"margin_under": [tables["scenarios"]["scenario"].iloc[0]]}
    with TemporaryDirectory() as scratch:
        _write_one_day(
            locate(scratch) / _DEMO, with_government_bonds(tables), today.settings, overwrite=False, inputs=[]
        )
        return run(Path(scratch) / _DEMO, out, config=_PROFILE, workers=workers, overwrite=overwrite)
