"""The haircuts stage: each security's worst stressed fall, and whether its haircut covers that."""

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.intake import LoadedDay
from stressgrid.results.columns import figures, named, text
from stressgrid_engine.stress import TILE

# Falls are compared at this many decimals of a percent, so that binary error cannot break a haircut that just holds.
_DECIMALS = 9


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    if not loaded.day.scenarios.names:
        return {"haircuts": "there are no scenarios"}
    if not len(loaded.day.market.securities):
        return {"haircuts": "there are no securities"}
    return {}


def _compute(stressed: StressedDay) -> Additions:
    if _not_computed(stressed.loaded):
        return Additions()
    market = stressed.loaded.day.market
    scenarios = stressed.loaded.day.scenarios
    securities = market.securities
    lowest = np.full(len(securities), np.inf)
    scenario = np.full(len(securities), -1)
    unpriced = np.zeros(len(securities), dtype=bool)
    for number, block in enumerate(scenarios.set.blocks(TILE)):
        values = block.security_values(market)
        unpriced |= np.isnan(values).any(axis=1)
        values = np.where(np.isnan(values), np.inf, values)
        scenario = np.where(values.min(axis=1) < lowest, number * TILE + values.argmin(axis=1), scenario)
        lowest = np.minimum(lowest, values.min(axis=1))

    today = securities.value
    share_lost = np.divide(today - lowest, today, out=np.zeros(len(securities)), where=today > 0)
    fall_pct = np.round(100 * np.maximum(share_lost, 0), _DECIMALS)
    holds = fall_pct <= securities.haircut_pct
    # A haircut is not said to hold if no scenario moves the security, or if some scenario cannot price it.
    moved = scenarios.securities_shocked.any(axis=1) | (scenarios.set.first_shock > 0)
    untested = holds & (unpriced | ~moved)
    table = pa.table(
        {
            "security": text(securities.ids),
            "haircut_pct": figures(securities.haircut_pct),
            "worst_fall_pct": figures(np.where(untested, np.nan, fall_pct)),
            "scenario": named(text(scenarios.names), np.where(untested | (fall_pct == 0), -1, scenario)),
            "held": pa.array(holds, mask=untested),
        }
    )
    return Additions(tables={"haircuts": table})


STAGE = Stage(compute=_compute, not_computed=_not_computed)
