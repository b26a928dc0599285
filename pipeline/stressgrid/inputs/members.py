"""Clearing members, their groups of affiliates, and the default fund that they stand behind."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.inputs.day import Day
from stressgrid.inputs.listing import look_up
from stressgrid_engine.arrays import Ints
from stressgrid_engine.fund import Resources
from stressgrid_engine.money import apportion, round_half_up, to_cents, whole


@dataclass(frozen=True)
class Members:
    """Members and groups are in order of name. `resources` is None when no fund is given."""

    names: pa.Array
    group: Ints
    groups: pa.Array
    resources: Resources | None


def _resources(day: Day, names: np.ndarray) -> Resources | None:
    fund, table = day.settings.fund, day.tables["members"]
    given = look_up(table, "clearing_member", names, "fund_contribution")
    if fund.size is None and np.isnan(given).all():
        return None
    if np.isnan(given).any() and not np.isnan(given).all():
        day.findings.warn(f"{table.name}: {np.isnan(given).sum()} members with a blank fund_contribution count as 0")
    contributions = to_cents(given)
    size = int(contributions.sum() if fund.size is None else to_cents(fund.size))
    if contributions.any() and size != contributions.sum():
        day.findings.warn("fund.size is not the sum of the contributions; the waterfall scales them to it")
        contributions = apportion(size, contributions)
    caps = whole(round_half_up(contributions * (fund.assessment_cap_pct / 100)))
    return Resources(contributions, size - int(contributions.sum()), int(to_cents(fund.skin_in_the_game)), caps)


def build_members(day: Day, with_accounts: Iterable[pa.Array]) -> Members:
    """Those in the members table and those that accounts name. A member with no group is its own."""
    table = day.tables["members"]
    names = pc.unique(pa.concat_arrays([table.text("clearing_member"), *with_accounts])).sort()
    wanted = names.to_numpy(zero_copy_only=False)
    group = look_up(table, "clearing_member", wanted, "group")
    codes, groups = pd.factorize(np.where(group == "", wanted, group), sort=True)
    return Members(names, codes, pa.array(groups, pa.string()), _resources(day, wanted))
