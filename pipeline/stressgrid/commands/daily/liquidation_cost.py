"""The liquidation cost stage: what closing out every group would cost, or how much LPAO stands against no cost."""

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.closeout import closing_of
from stressgrid.grid.components import lpao
from stressgrid.market.day import Day
from stressgrid.market.needs import Held
from stressgrid.results.summaries import LiquidationCost


def _needs(day: Day, held: Held) -> None:
    is_free = day.settings.stress.liquidation_cost == 0
    if is_free and day.scenarios.names and (held.any & day.market.in_netting_set).any():
        day.findings.warn(
            "portfolio VaR's close-out cost counts as cover, but the default test charges nothing for closing out; "
            "set stress.liquidation_cost to 1 to charge it"
        )


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    if closing_of(loaded.day.market).multiple:
        total = int(stressed.margined.group_costs[0].sum()) / 100
        without_cost = 0
    else:
        total = None
        without_cost = int(stressed.grid.totals.member_margins[lpao.COMPONENT.name].sum())
    figures: LiquidationCost = {
        "multiple": loaded.day.settings.stress.liquidation_cost,
        "total": total,
        "lpao_without_cost": without_cost / 100,
    }
    return Additions(summary={"liquidation_cost": figures})


STAGE = Stage(compute=_compute, needs=_needs)
