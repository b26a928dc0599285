"""The new day's small tables: the old ones, with the calibrated parameters put in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.base.errors import some
from stressgrid.commands.calibrate.blank_parameters import fill_blanks
from stressgrid.commands.calibrate.margin_rates import MarginRates, trigger_steps, var_fraction
from stressgrid.commands.calibrate.spread_margins import class_spread_margins, series_spread_margins
from stressgrid.commands.calibrate.vectors import netting_sets
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Floats
from stressgrid_engine.calibration import theoretical_imr, triggered


def _put(frame: pd.DataFrame, key: str, column: str, new: pd.Series) -> None:
    """Put in the figures of `new`, which is indexed by `key`, where there are any."""
    found = frame[key].map(new.dropna())
    if found.notna().any():
        frame[column] = found.fillna(frame[column]) if column in frame else found


@dataclass(frozen=True)
class NewTables:
    """`caveats` names the parameters that were set by rule, for want of a history.

    `covers_all` says that every underlying that needs a price history had one.
    """

    tables: dict[str, pd.DataFrame]
    caveats: list[str]
    covers_all: bool = False


def _imr(day: Day, rates: MarginRates, working: pd.DataFrame) -> Floats:
    """Rands per contract. It is NaN for options, and for futures with no history."""
    contracts = day.market.contracts
    futures = contracts.futures
    move = working[["margin_move"]].to_numpy()
    absolute = working[["absolute"]].to_numpy(dtype=bool)
    multiplier = working.filter(like="_multiplier").prod(axis=1).to_numpy()[contracts.underlying[futures]]
    theoretical = theoretical_imr(contracts, move, absolute)[:, 0] * multiplier
    steps = trigger_steps(day.market, rates.options)
    imr = np.full(len(contracts), np.nan)
    imr[futures] = triggered(contracts.imr[futures], theoretical, steps, rates.options.lower_trigger_steps)
    return imr


def _var_pct(day: Day, working: pd.DataFrame) -> Floats:
    absolute = working[["absolute"]].to_numpy(dtype=bool)
    share = var_fraction(day.market, working[["var_1d"]].to_numpy(), absolute)[:, 0]
    return (100 * share).round(6)


def _put_liquidity(day: Day, tables: dict[str, pd.DataFrame], working: pd.DataFrame, horizon_days: int) -> None:
    """Liquidity columns turn the LPAO on, so they are added only if every underlying can have them all."""
    columns = ["advt", "var_1d_pct"]
    if day.market.liquidity is None and working[columns].notna().all(axis=None):
        names = working[["underlying"]]
        listed = tables.get("underlyings", names).merge(names, how="outer")
        tables["underlyings"] = listed.assign(liquidation_days=horizon_days)
    if "underlyings" in tables and "liquidation_days" in tables["underlyings"]:
        for column in columns:
            _put(tables["underlyings"], "underlying", column, working.set_index("underlying")[column])


def _is_kept(*, old: Floats, new: Floats) -> bool:
    """Whether a parameter has old figures and no new ones."""
    return bool(np.isnan(new).all() and not np.isnan(old).all())


def new_tables(day: Day, rates: MarginRates, working: pd.DataFrame) -> NewTables:
    """The tables include the working, as `calibration`. A parameter with no history keeps its old figure."""
    contracts = day.market.contracts
    ids = day.listing.own("contract_id")
    imr = _imr(day, rates, working)
    working = working.assign(var_1d_pct=_var_pct(day, working))
    csmr = class_spread_margins(day, rates, imr)
    ssmr = series_spread_margins(day, rates, imr)
    vsr = np.where(contracts.sign == 0, working["vsr_pct"].to_numpy()[contracts.underlying], np.nan)

    tables = {name: table.frame() for name, table in day.tables.items() if table.files and name != "risk_arrays"}
    for column, values in {"imr": imr, "csmr": csmr, "vsr_pct": vsr}.items():
        _put(tables["instruments"], "contract_id", column, pd.Series(values, ids))
    if ssmr:
        _put(tables["spread_groups"], "csg", "ssmr", pd.Series(ssmr))
    _put_liquidity(day, tables, working, rates.options.horizon_days)

    is_kept = {
        "CSMR": _is_kept(old=day.market.groups.csmr, new=csmr),
        "SSMR": _is_kept(old=day.market.groups.ssmr, new=np.array(list(ssmr.values()))),
        "VSR": _is_kept(old=contracts.vsr_pct, new=vsr),
        "ADVT": _is_kept(old=day.tables["underlyings"]["advt"], new=working["advt"].to_numpy()),
    }
    if kept := [name for name in is_kept if is_kept[name]]:
        day.findings.warn(f"there is no history to calibrate {', '.join(kept)} from, so they are kept")
    imr = np.where(np.isnan(imr), contracts.imr, imr)
    without_imr = contracts.futures[np.isnan(imr[contracts.futures])]
    without_imr = without_imr[netting_sets(day)[without_imr] == ""]
    if blank := sorted(set(day.listing.inherited("underlying")[without_imr])):
        day.findings.warn(f"these underlyings still lack an IMR, which a position in them needs: {some(blank, 20)}")
    caveats = fill_blanks(day, tables, imr)
    return NewTables(tables=tables | {"calibration": working.drop(columns="var_1d")}, caveats=caveats)
