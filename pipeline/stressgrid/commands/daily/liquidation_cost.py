"""The liquidation cost stage: what closing out every group would cost, or how much LPAO stands against no cost."""

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.components import lpao
from stressgrid.results.summaries import LiquidationCost


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    costs = stressed.grid.costs
    if costs is None:
        total = None
        without_cost = int(stressed.grid.totals.member_margins[lpao.COMPONENT.name].sum())
    else:
        [by_group] = loaded.runner.fetch("Liquidation cost", [costs.by_group])
        total = int(by_group.sum()) / 100
        without_cost = 0
    figures: LiquidationCost = {
        "multiple": loaded.day.settings.stress.liquidation_cost,
        "total": total,
        "lpao_without_cost": without_cost / 100,
    }
    return Additions(summary={"liquidation_cost": figures})


STAGE = Stage(compute=_compute)
