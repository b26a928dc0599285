"""Clearing members, their groups of affiliates, and the default fund that they stand behind."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import places_in
from stressgrid.base.currency import money
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Fund
from stressgrid.market.day import Day
from stressgrid.market.listing import look_up
from stressgrid.reading.table import Table
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import Resources, sum_by
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import apportion, round_half_up, to_cents, whole


def fund_rule(options: Fund) -> FundRule:
    return FundRule(cover=options.cover, shared=options.unused_contributions == "shared")


@dataclass(frozen=True)
class Members:
    """Members and groups are in order of name. `resources` is None when no fund is given.

    `issuer_group` has, for each of the market's underlyings, the group that issued it, or -1. `extra_margin` is
    the cents that each group has paid on top of its margin.
    """

    names: pa.Array
    group: Ints
    groups: pa.Array
    resources: Resources | None
    issuer_group: Ints
    extra_margin: Cents

    def group_of(self, names: Iterable[str]) -> Ints:
        """The group that each name stands for, as a group's own or as a member's; -1 for any other name."""
        wanted = pa.array(list(names), pa.string())
        as_group = places_in(wanted, self.groups)
        as_member = np.append(self.group, -1)[places_in(wanted, self.names)]
        return np.where(as_group >= 0, as_group, as_member)

    def by_group(self, amounts: Cents) -> Cents:
        return sum_by(amounts, self.group, len(self.groups))

    @property
    def group_contributions(self) -> Cents:
        return self.by_group(self.resources.contributions if self.resources else np.zeros_like(self.group))


def _resources(day: Day, names: np.ndarray) -> Resources | None:
    fund = day.settings.fund
    table = day.tables["members"]
    given = look_up(table, "clearing_member", names, "fund_contribution")
    if fund.size is None and np.isnan(given).all():
        return None
    if np.isnan(given).any() and not np.isnan(given).all():
        day.findings.warn(
            f"{table.name}: {np.isnan(given).sum()} members with a blank fund_contribution count as 0, so they bear "
            "no part of the fund; give each one's contribution, or write 0"
        )
    contributions = to_cents(given)
    size = int(contributions.sum() if fund.size is None else to_cents(fund.size))
    if contributions.any() and size != contributions.sum():
        day.findings.warn(
            f"fund.size is not the sum of the contributions: it is {money(size / 100)}, and they come to "
            f"{money(contributions.sum() / 100)}. The test uses fund.size and scales each contribution to fit it; "
            "correct whichever is wrong, or leave fund.size out"
        )
        contributions = apportion(size, contributions)
    caps = whole(round_half_up(contributions * (fund.assessment_cap_pct / 100)))
    return Resources(
        contributions=contributions,
        unallocated=size - int(contributions.sum()),
        skin_in_the_game=int(to_cents(fund.skin_in_the_game)),
        assessment_caps=caps,
    )


def _check_groups(table: Table, findings: Findings) -> None:
    """A group named after a member of another group would be taken as unrelated to it, and so default apart."""
    groups = set(table["group"])
    for member, parent in zip(table["clearing_member"], table["group"], strict=True):
        if member in groups and parent not in ("", member):
            cause = f"{member} is itself in the group {parent}; give {parent} as the group of all of its members"
            table.report(findings, "group", table["group"] == member, cause)


def build_members(day: Day, with_accounts: Iterable[pa.Array]) -> Members:
    """Those in the members table and those that accounts name. A member with no group is its own."""
    table = day.tables["members"]
    _check_groups(table, day.findings)
    names = pc.unique(pa.concat_arrays([table.text("clearing_member"), *with_accounts])).sort()
    wanted = names.to_numpy(zero_copy_only=False)
    group = look_up(table, "clearing_member", wanted, "group")
    codes, groups = pd.factorize(np.where(group == "", wanted, group), sort=True)
    members = Members(
        names=names,
        group=codes,
        groups=pa.array(groups, pa.string()),
        resources=_resources(day, wanted),
        issuer_group=np.empty(0, dtype=np.int64),
        extra_margin=sum_by(to_cents(look_up(table, "clearing_member", wanted, "extra_margin")), codes, len(groups)),
    )
    return replace(members, issuer_group=members.group_of(day.market.issuers))
