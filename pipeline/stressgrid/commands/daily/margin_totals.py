"""The margin totals stage: the margin of each clearing member and of the whole book, and how much is posted."""

import numpy as np
import pyarrow as pa

from stressgrid.commands.common import add_ons_left_out
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.grid.book import REQUIRED
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.listing import look_up
from stressgrid.results.columns import named, rands, text
from stressgrid.results.summaries import MarginHeld, RunFigures
from stressgrid_engine.arrays import Cents
from stressgrid_engine.money import to_cents


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    return add_ons_left_out(loaded.day)


def _member_margins(stressed: StressedDay) -> dict[str, Cents]:
    """The required margin is shown only on a day with that column."""
    is_given = REQUIRED in stressed.loaded.account_columns
    return {name: cents for name, cents in stressed.grid.totals.member_margins.items() if is_given or name != REQUIRED}


def _worst_loss_columns(test: FundTest, scenarios: list[str]) -> dict[str, pa.Array]:
    """Each member's largest uncovered loss and its scenario. A member that never loses has no worst scenario."""
    member_count = len(test.members.names)
    if scenarios:
        loss = test.uncovered.max(axis=1, initial=0)
        scenario = np.where(loss > 0, test.uncovered.argmax(axis=1), -1)
    else:
        loss = None
        scenario = np.full(member_count, -1)
    return {"worst_uncovered_loss": rands(loss, member_count), "worst_scenario": named(text(scenarios), scenario)}


def _members_table(stressed: StressedDay) -> pa.Table:
    members = stressed.loaded.members
    member_count = len(members.names)
    totals = stressed.grid.totals
    resources = members.resources
    contributions = resources.contributions if resources and not resources.unallocated else None
    columns = {
        "clearing_member": members.names,
        "group": members.groups.take(members.group),
        "initial_margin": rands(totals.initial_margin),
        **_worst_loss_columns(stressed.test, stressed.scenarios),
        "fund_contribution": rands(contributions, member_count),
    }
    table = stressed.loaded.day.tables["members"]
    if table.has("extra_margin"):
        names = members.names.to_numpy(zero_copy_only=False)
        columns["extra_margin"] = rands(to_cents(look_up(table, "clearing_member", names, "extra_margin")))
    left_out = _not_computed(stressed.loaded)
    for component, cents in _member_margins(stressed).items():
        columns[component] = rands(None if component in left_out else cents, member_count)
    columns["unpaid_margin"] = rands(totals.unposted)
    return pa.table(columns)


def _summary(stressed: StressedDay) -> RunFigures:
    totals = stressed.grid.totals
    left_out = _not_computed(stressed.loaded)
    margin = {
        component: None if component in left_out else int(cents.sum()) / 100
        for component, cents in _member_margins(stressed).items()
    }
    margin["initial_margin"] = int(totals.initial_margin.sum()) / 100
    margin_held: MarginHeld = {
        "basis": stressed.loaded.day.settings.fund.margin_held,
        "unposted": int(totals.unposted.sum()) / 100,
        "accounts_short": totals.accounts_short,
        "accounts_blank_collateral": stressed.loaded.accounts_taken_as_paid,
    }
    paying = {name: count for name, count in totals.accounts_paying.items() if name in margin}
    return {"margin": margin, "accounts_paying": paying, "margin_held": margin_held}


def _compute(stressed: StressedDay) -> Additions:
    return Additions(tables={"members": _members_table(stressed)}, summary=_summary(stressed))


STAGE = Stage(compute=_compute, not_computed=_not_computed)
