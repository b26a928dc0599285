"""The liquidation cost stage: what closing out every group would cost, or how much LPAO stands against no cost."""

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.closeout import closing_of
from stressgrid.grid.components import lpao
from stressgrid.results.summaries import LiquidationCost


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


STAGE = Stage(compute=_compute)
