"""The parts of the default test that the day does not allow, so that the verdict does not seem to include them."""

from stressgrid.commands.daily.stage import Additions, Stage
from stressgrid.grid.intake import LoadedDay


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    day = loaded.day
    if not day.scenarios.names:
        return dict.fromkeys(("collateral_stress", "wrong_way", "liquidation_cost"), "there are no scenarios")
    reasons = {}
    if "holdings" not in day.sources:
        reasons["collateral_stress"] = "there is no holdings table"
    if not day.market.has_issuer.any():
        reasons["wrong_way"] = "no underlying has an issuer"
    if day.settings.stress.liquidation_cost == 0:
        reasons["liquidation_cost"] = "stress.liquidation_cost is 0"
    elif day.market.liquidity is None and day.market.portfolio_var is not None:
        if (loaded.held.any & ~day.market.in_netting_set).any():
            reasons["liquidation_cost"] = "the underlyings outside netting sets have no liquidity data, so cost nothing"
    elif day.market.liquidity is None:
        reasons["liquidation_cost"] = "the day has no liquidity data for its underlyings"
    return reasons


STAGE = Stage(compute=lambda stressed: Additions(), not_computed=_not_computed)
