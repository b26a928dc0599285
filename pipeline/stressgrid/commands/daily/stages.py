"""The stages of the daily run, and the checks and results of all of them together."""

import pyarrow as pa

from stressgrid.commands.daily import (
    assumptions,
    blind_spots,
    business,
    cure,
    default_fund,
    drivers,
    haircuts,
    liquidation_cost,
    liquidity,
    margin_totals,
    offsets,
    omissions,
    owners,
    reverse_stress,
    stressed_margin,
    verdict_steps,
    volatility_cover,
    waterfalls,
)
from stressgrid.commands.daily.stage import Additions, StressedDay
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.needs import check_needs
from stressgrid.market.day import Day
from stressgrid.market.members import Members
from stressgrid.market.needs import Held
from stressgrid.results.summaries import RunFigures

# Stages run in this order, which is also the order of the result's tables.
STAGES = (
    margin_totals.STAGE,
    default_fund.STAGE,
    cure.STAGE,
    liquidation_cost.STAGE,
    waterfalls.STAGE,
    verdict_steps.STAGE,
    drivers.STAGE,
    reverse_stress.STAGE,
    owners.STAGE,
    liquidity.STAGE,
    assumptions.STAGE,
    blind_spots.STAGE,
    haircuts.STAGE,
    offsets.STAGE,
    volatility_cover.STAGE,
    stressed_margin.STAGE,
    business.STAGE,
    omissions.STAGE,
)


def needs(day: Day, held: Held) -> None:
    """Check what the margins and the stress test need of the held contracts, and then what each stage needs."""
    check_needs(day, held)
    for stage in STAGES:
        if stage.needs:
            stage.needs(day, held)


def check_members(day: Day, members: Members) -> None:
    for stage in STAGES:
        if stage.check_members:
            stage.check_members(day, members)


def not_computed(loaded: LoadedDay) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for stage in STAGES:
        if stage.not_computed:
            reasons |= stage.not_computed(loaded)
    return reasons


def compute(stressed: StressedDay) -> Additions:
    tables: dict[str, pa.Table] = {}
    summary = RunFigures()
    for stage in STAGES:
        added = stage.compute(stressed)
        repeated = (tables.keys() & added.tables.keys()) | (summary.keys() & added.summary.keys())
        if repeated:
            raise ValueError(f"two stages add {', '.join(sorted(repeated))}")
        tables.update(added.tables)
        summary.update(added.summary)
    return Additions(tables=tables, summary=summary)
