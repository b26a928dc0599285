"""The liquidity stage: the cash left in each scenario when two parties fail, and the multiple at which it runs out."""

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.reverse_search import search, search_summary
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.member_vm import MemberBooks
from stressgrid.market.liquid_resources import LiquidResources, build_liquid_resources, check_providers
from stressgrid.results.columns import named, rands, text
from stressgrid.results.summaries import LiquidityVerdict
from stressgrid_engine.arrays import Cents
from stressgrid_engine.liquidity import Liquidity, group_needs, liquidity_test
from stressgrid_engine.money import whole


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    if not loaded.day.scenarios.names:
        return {"liquidity": "there are no scenarios"}
    if "liquid_resources" not in loaded.day.sources:
        return {"liquidity": "there is no liquid_resources table"}
    return {}


def _table(outcome: Liquidity, resources: LiquidResources, scenarios: list[str]) -> pa.Table:
    return pa.table(
        {
            "scenario": text(scenarios),
            "first_party": named(resources.parties, outcome.parties[0]),
            "second_party": named(resources.parties, outcome.parties[1]),
            "need": rands(outcome.need),
            "resources_lost": rands(outcome.resources_lost),
            "headroom": rands(outcome.headroom),
        }
    )


def _verdict(outcome: Liquidity, resources: LiquidResources, scenarios: list[str]) -> LiquidityVerdict:
    worst = outcome.worst
    headroom = int(outcome.headroom[worst])
    return {
        "sufficient": headroom >= 0,
        "headroom": headroom / 100,
        "scenario": scenarios[worst],
        "parties": [resources.parties[party].as_py() for party in outcome.parties[:, worst] if party >= 0],
        "resources": resources.total / 100,
        "need": int(outcome.need[worst]) / 100,
        "resources_lost": int(outcome.resources_lost[worst]) / 100,
        "scenarios_breached": int((outcome.headroom < 0).sum()),
    }


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    if _not_computed(loaded):
        return Additions(summary={"liquidity": None, "liquidity_reverse_stress": None})
    scenarios = loaded.day.scenarios
    resources = build_liquid_resources(loaded.day, loaded.members)
    books = MemberBooks.of(loaded, "Liquidity")
    liquidation_cost = stressed.grid.group_costs[0]

    def test(member_vm: Cents) -> Liquidity:
        needs = group_needs(member_vm, loaded.members.group, liquidation_cost)
        return liquidity_test(needs, resources.provided, resources.total)

    member_vm = books.variation_margin("Liquidity", stressed.grid.revaluations)
    outcome = test(member_vm)
    tables = {"liquidity": _table(outcome, resources, scenarios.names)}
    multiples = search(
        loaded,
        lambda scaled: test(
            books.variation_margin("Liquidity reverse stress", StressGraph(loaded, scaled).revaluations)
        ),
        headroom=outcome.headroom,
        estimate=lambda multiple: test(whole(np.rint(multiple * member_vm))).headroom,
    )
    if multiples is not None:
        tables["liquidity_reverse_stress"] = multiples
    return Additions(
        tables=tables,
        summary={
            "liquidity": _verdict(outcome, resources, scenarios.names),
            "liquidity_reverse_stress": search_summary(multiples, scenarios.names),
        },
    )


STAGE = Stage(compute=_compute, check_members=check_providers, not_computed=_not_computed)
