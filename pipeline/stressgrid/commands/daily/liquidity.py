"""The liquidity stage: the cash left in each scenario when two parties fail, and the multiple at which it runs out."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.reverse_search import choose, scaled, search, search_summary
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.commands.daily.verdicts import CashTest
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.liquid_resources import LiquidResources, check_providers
from stressgrid.results.columns import named, rands, text
from stressgrid.results.summaries import LiquidityVerdict
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.liquidity import CashHeadroom
from stressgrid_engine.money import whole


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    if not loaded.day.scenarios.names:
        return {"liquidity": "there are no scenarios"}
    if "liquid_resources" not in loaded.day.sources:
        return {"liquidity": "there is no liquid_resources table"}
    return {}


def liquidity_table(outcome: CashHeadroom, resources: LiquidResources, scenarios: list[str]) -> pa.Table:
    return pa.table(
        {
            "scenario": text(scenarios),
            "first_party": named(resources.parties, outcome.default.groups[0]),
            "second_party": named(resources.parties, outcome.default.groups[1]),
            "need": rands(outcome.need),
            "resources_lost": rands(outcome.resources_lost),
            "headroom": rands(outcome.headroom),
        }
    )


def liquidity_verdict(outcome: CashHeadroom, resources: LiquidResources, scenarios: list[str]) -> LiquidityVerdict:
    worst = outcome.worst
    headroom = int(outcome.headroom[worst])
    return {
        "sufficient": headroom >= 0,
        "headroom": headroom / 100,
        "scenario": scenarios[worst],
        "parties": [resources.parties[party].as_py() for party in outcome.default.defaulters(worst)],
        "resources": resources.total / 100,
        "need": int(outcome.need[worst]) / 100,
        "resources_lost": int(outcome.resources_lost[worst]) / 100,
        "scenarios_breached": int((outcome.headroom < 0).sum()),
    }


def _group_liquidity(cash: CashTest, scenarios: list[str]) -> pa.Table:
    """Each group's largest need when it fails alone, and the cash that is then left."""
    groups = cash.members.groups
    owed = cash.owed.by_group(cash.members.group, len(groups)).alone
    need = owed.max(axis=1) + cash.group_costs
    lost = cash.resources.provided[: len(groups)]
    return pa.table(
        {
            "group": groups,
            "scenario": named(text(scenarios), np.where(owed.any(axis=1), owed.argmax(axis=1), -1)),
            "need": rands(need),
            "resources_lost": rands(lost),
            "headroom": rands(cash.resources.total - need - lost),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    cash = stressed.cash_with_no_move
    shown = stressed.cash
    if cash is None or shown is None:
        return Additions(summary={"liquidity": None, "liquidity_reverse_stress": None})
    margined = stressed.margined

    def test_cash(which: Ints, multiples: Floats) -> CashHeadroom:
        scenarios = scaled(stressed.loaded.day, which, multiples)
        return replace(cash, owed=margined.vm_owed("Liquidity reverse stress", margined.graph(scenarios))).outcome

    def estimate(multiple: float) -> Cents:
        grown = replace(cash.owed, amounts=whole(np.rint(multiple * cash.owed.amounts)))
        return replace(cash, owed=grown).outcome.headroom

    tables = {
        "liquidity": liquidity_table(shown.outcome, cash.resources, stressed.scenarios),
        "group_liquidity": _group_liquidity(cash, stressed.tested.scenarios),
    }
    chosen = choose(stressed.loaded, test_cash, today=cash.outcome, estimate=estimate)
    multiples = search(stressed.loaded.day, test_cash, chosen, today=cash.outcome)
    if multiples is not None:
        tables["liquidity_reverse_stress"] = multiples
    return Additions(
        tables=tables,
        summary={
            "liquidity": liquidity_verdict(shown.outcome, cash.resources, stressed.scenarios),
            "liquidity_reverse_stress": search_summary(multiples, stressed.loaded.day.scenarios.names),
        },
    )


STAGE = Stage(compute=_compute, check_members=check_providers, not_computed=_not_computed)
