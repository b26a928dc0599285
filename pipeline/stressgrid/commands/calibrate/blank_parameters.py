"""VSRs and spread margins that a day needs, leaves blank and has no history for. The rules are this project's own."""

import numpy as np
import pandas as pd

from stressgrid.base.errors import some
from stressgrid.market.day import Day
from stressgrid_engine.arrays import Flags, Floats, Ints
from stressgrid_engine.money import round_half_up

_VSR_SHARE_OF_VOLATILITY = 0.25
_CSMR_SHARE_OF_IMR = 0.2
_SSMR_SHARE_OF_IMR = 0.5


def _can_offset(inner: Ints, outer: Ints, among: Flags) -> Flags:
    """The contracts in `among` whose `outer` group has more than one `inner` group there."""
    counts = pd.Series(inner).where(among).groupby(outer).transform("nunique")
    return np.asarray(among & (counts.to_numpy() > 1))


def _vsr(day: Day) -> Floats:
    """For futures with options. One with no volatility of its own takes the mean of its options'."""
    contracts = day.market.contracts
    options = contracts.options
    of_options = pd.Series(contracts.volatility_pct[options]).groupby(contracts.future[options]).mean()
    futures = of_options.index.to_numpy()
    own = contracts.volatility_pct[futures]
    vsr = np.full(len(contracts), np.nan)
    vsr[futures] = _VSR_SHARE_OF_VOLATILITY * np.where(own > 0, own, of_options)
    return vsr.round(4)


def _fill(frame: pd.DataFrame, key: str, column: str, figures: pd.Series) -> list[str]:
    """Put `figures`, indexed by `key`, in the column's blanks, and return the keys that were filled."""
    given = frame[column] if column in frame else pd.Series(np.nan, frame.index)
    found = frame[key].map(figures.dropna()).astype(float)
    filled = given.isna() & found.notna()
    if filled.any():
        frame[column] = given.fillna(found)
    return list(frame[key][filled])


def fill_blanks(day: Day, tables: dict[str, pd.DataFrame], imr: Floats) -> list[str]:
    """Fill the blanks in the new day's `tables`, and say what was filled by which rule. `imr` is the new one."""
    groups = day.market.groups
    ids = day.listing.own("contract_id")
    calendar = _can_offset(groups.class_id, groups.csg_id, groups.base)
    csmr = round_half_up(_CSMR_SHARE_OF_IMR * imr, 2) / 100
    series = _can_offset(groups.csg_id, groups.ssg_id, groups.base)
    # A CSG's delta is counted in its base future with the least IMR.
    least_imr = pd.Series(imr[series]).groupby(day.listing.inherited("csg")[series]).min()
    ssmr = pd.Series(round_half_up(_SSMR_SHARE_OF_IMR * least_imr.to_numpy(), 2) / 100, least_imr.index)

    rules = []
    if filled := _fill(tables["instruments"], "contract_id", "vsr_pct", pd.Series(_vsr(day), ids)):
        rules.append(f"VSR is {_VSR_SHARE_OF_VOLATILITY:.0%} of the volatility for {len(filled):,} futures")
    if filled := _fill(tables["instruments"], "contract_id", "csmr", pd.Series(csmr, ids)[calendar]):
        rules.append(f"CSMR is {_CSMR_SHARE_OF_IMR:.0%} of the IMR for {len(filled):,} futures")
    if "spread_groups" in tables and (filled := _fill(tables["spread_groups"], "csg", "ssmr", ssmr)):
        rules.append(f"SSMR is {_SSMR_SHARE_OF_IMR:.0%} of the least IMR for {some(filled)}")
    if not rules:
        return []
    return [f"blank parameters with no history are set by stressgrid's own rule, not the JSE's: {'; '.join(rules)}"]
