"""The assumptions stage: what each simplification of the default test is worth, in rands, if it alone fails."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.cases import OWN
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import CashTest, FundTest
from stressgrid.grid.closeout import LiquidationCosts, can_close_out, greater_costs
from stressgrid.grid.default import Case
from stressgrid.grid.graph import StressGraph
from stressgrid.report.assumptions import warning_of
from stressgrid.results.columns import text
from stressgrid.results.summaries import Assumption


class _Figures(NamedTuple):
    """The worst of some scenarios, in cents. A headroom is None if its test is not run."""

    headroom: int | None
    liquidity_headroom: int | None
    requirement: int | None

    @classmethod
    def of(cls, test: FundTest, cash: CashTest | None) -> "_Figures":
        return cls(
            headroom=int(test.outcome.headroom.min()) if test.members.resources else None,
            liquidity_headroom=int(cash.outcome.headroom.min()) if cash else None,
            requirement=int(test.requirements.max()),
        )


class _Priced(NamedTuple):
    assumption: str
    figures: _Figures
    limit: str | None = None


def _in_case(stressed: StressedDay, name: str) -> _Figures:
    number = list(stressed.cases).index(name)
    losses = stressed.grid.losses
    cash = stressed.cash_with_no_move
    if cash:
        owed = losses.owed if stressed.cases[name].closing.sides_apart else cash.owed
        cash = replace(cash, owed=owed, group_costs=stressed.margined.group_costs[number])
    return _Figures.of(FundTest.of(losses, stressed.test.options, number), cash)


def _cost_left_out(stressed: StressedDay) -> str | None:
    market = stressed.loaded.day.market
    if market.liquidity is None and (stressed.loaded.held.any & ~market.in_netting_set).any():
        return "the underlyings outside netting sets have no liquidity data, so they cost nothing"
    return None


def _of_every_scenario(stressed: StressedDay) -> Iterator[_Priced]:
    names = [name for name in stressed.cases if name not in (OWN, "all")]
    totals = stressed.grid.totals
    is_add_on_hidden = "add_on_is_paid" in names and totals.required_taken_as_paid > 0
    if "add_on_is_paid" in names and not totals.add_on_taken_as_paid:
        names.remove("add_on_is_paid")
        if is_add_on_hidden:
            why = "a required_margin does not say how much of it is an add-on"
            yield _Priced("add_on_is_paid", _Figures(None, None, None), limit=why)
    for name in [*names, "all"] if names else []:
        is_charged_anew = stressed.cases[name].closing.multiple > stressed.cases[OWN].closing.multiple
        case = stressed.cases[name]
        limits = [_cost_left_out(stressed) if is_charged_anew else None]
        if is_add_on_hidden and case.blank_is_paid and not case.add_on_is_paid:
            limits.append("any add-on within a required_margin is still taken as paid")
        yield _Priced(name, _in_case(stressed, name), limit=", and ".join(filter(None, limits)) or None)


def _deltas_stay(stressed: StressedDay) -> Iterator[_Priced]:
    """The fund is tested in its own worst scenario, and liquidity in its own."""
    loaded = stressed.loaded
    market = loaded.day.market
    options = loaded.held.any & (market.contracts.sign != 0)
    if not (options.any() and can_close_out(market)):
        return
    own = stressed.cases[OWN].closing
    closing = own._replace(multiple=max(own.multiple, 1))
    for_fund = stressed.test.worst_scenario or 0
    for_cash = stressed.cash.outcome.worst if stressed.cash else for_fund
    costs: dict[int, LiquidationCosts] = {}
    for scenario in {for_fund, for_cash}:
        moved = stressed.scenario_set.select(np.array([scenario])).moved(market)
        if np.isnan(moved.contracts.delta[options]).any():
            why = f"some held options lack the strike or the volatility for a delta in {stressed.scenarios[scenario]}"
            yield _Priced("deltas_stay", _Figures(None, None, None), limit=why)
            return
        costs[scenario] = greater_costs(loaded, closing, moved)
    scenarios = stressed.scenario_set.select(np.array([for_fund]))
    graph = StressGraph(loaded, scenarios, cases=(Case(closing),), kept_costs=costs[for_fund])
    tasks = [graph.total_losses(stressed.margined.margins), costs[for_cash].by_group]
    total, group_costs = loaded.runner.fetch("Assumptions", tasks)
    cash = stressed.cash and replace(stressed.cash.select(np.array([for_cash])), group_costs=group_costs[0])
    figures = _Figures.of(FundTest.of(graph.by_member(total), stressed.test.options), cash)
    yield _Priced("deltas_stay", figures, limit=_cost_left_out(stressed))


def _contributions_are_unknown(stressed: StressedDay, own: _Figures) -> Iterator[_Priced]:
    """At worst the second defaulter paid in the whole fund, which leaves only skin in the game for the first."""
    test = stressed.with_no_move
    resources = test.members.resources
    matters = test.options.cover != "cover1" and test.options.unused_contributions == "withheld"
    if resources and resources.unallocated and matters and own.headroom is not None:
        worst_split = resources.skin_in_the_game - int(test.net_losses.amounts.max(initial=0))
        yield _Priced("contributions_are_unknown", own._replace(headroom=min(own.headroom, worst_split)))


def _in_rands(cents: int | None) -> float | None:
    return None if cents is None else cents / 100


def _row(priced: _Priced, own: _Figures) -> Assumption:
    def turns(before: int | None, after: int | None) -> bool:
        return before is not None and after is not None and after < 0 <= before and priced.assumption != "all"

    figures = priced.figures
    return {
        "assumption": priced.assumption,
        "headroom": _in_rands(figures.headroom),
        "liquidity_headroom": _in_rands(figures.liquidity_headroom),
        "requirement": _in_rands(figures.requirement),
        "changes_a_figure": figures != own,
        "turns_the_fund": turns(own.headroom, figures.headroom),
        "turns_liquidity": turns(own.liquidity_headroom, figures.liquidity_headroom),
        "limit": priced.limit,
    }


def price_assumptions(stressed: StressedDay) -> list[Assumption]:
    """Each assumption that applies to the day. One that would turn a sufficient verdict is warned of."""
    if not stressed.scenarios:
        return []
    own = _in_case(stressed, OWN)
    priced = [*_of_every_scenario(stressed), *_deltas_stay(stressed), *_contributions_are_unknown(stressed, own)]
    rows = [_row(each, own) for each in priced]
    for row in rows:
        if row["turns_the_fund"] or row["turns_liquidity"]:
            stressed.loaded.day.findings.warn(warning_of(row))
    return rows


def worst_over_days(days: Sequence[Sequence[Assumption]]) -> list[Assumption]:
    """Each assumption's least headrooms and largest requirement, over the days to which it applies."""
    worst: list[Assumption] = []
    for name in dict.fromkeys(row["assumption"] for day in days for row in day):
        rows = [row for day in days for row in day if row["assumption"] == name]
        headrooms = [row["headroom"] for row in rows if row["headroom"] is not None]
        cash = [row["liquidity_headroom"] for row in rows if row["liquidity_headroom"] is not None]
        requirements = [row["requirement"] for row in rows if row["requirement"] is not None]
        worst.append(
            {
                "assumption": name,
                "headroom": min(headrooms, default=None),
                "liquidity_headroom": min(cash, default=None),
                "requirement": max(requirements, default=None),
                "changes_a_figure": any(row["changes_a_figure"] for row in rows),
                "turns_the_fund": any(row["turns_the_fund"] for row in rows),
                "turns_liquidity": any(row["turns_liquidity"] for row in rows),
                "limit": next((row["limit"] for row in rows if row["limit"]), None),
            }
        )
    return worst


def assumptions_table(rows: Sequence[Assumption]) -> pa.Table:
    return pa.table(
        {
            "assumption": text([row["assumption"] for row in rows]),
            "headroom": pa.array([row["headroom"] for row in rows], pa.float64()),
            "liquidity_headroom": pa.array([row["liquidity_headroom"] for row in rows], pa.float64()),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    rows = price_assumptions(stressed)
    tables = {"assumptions": assumptions_table(rows)} if stressed.scenarios else {}
    return Additions(tables=tables, summary={"assumptions": rows})


STAGE = Stage(compute=_compute)
