"""The large exposure add-on: the part of an account's worst stressed loss, after margin, that passes a threshold."""

import numpy as np
import pandas as pd

from stressgrid.grid.components.component import Account, Charge, Component, Exposure, Tables
from stressgrid.market.day import Day
from stressgrid.market.needs import Held, require_stressed_pnl
from stressgrid_engine.money import to_cents
from stressgrid_engine.stress import large_exposure, variation_margins


def _needs(day: Day, held: Held) -> None:
    require_stressed_pnl(day, held.any & ~day.market.expired)


def _why_left_out(day: Day) -> str | None:
    if not day.scenarios.names:
        return "there are no scenarios"
    if not day.scenarios.set.counted.any():
        return "no scenario is flagged large_exposure"
    return None


def _margin(exposure: Exposure) -> Charge:
    options = exposure.options
    margin_before = exposure.base_margin if options.include_lpao else exposure.model_margin
    sead, add_on = large_exposure(margin_before, exposure.worst.vm, int(to_cents(options.threshold)))
    columns = {"worst_stressed_vm": exposure.worst.vm, "worst_scenario": exposure.worst.scenario, "sead": sead}
    return Charge(add_on, columns)


def _explanation(account: Account, _terms: None) -> Tables:
    """The account's stressed VM in every scenario, worst first."""
    if not account.tiles:
        return {}
    by_tile = []
    for tile in account.tiles:
        for _, vm in variation_margins(account.book.positions, tile, 1):
            # The last tile is padded past its scenarios.
            by_tile.append(vm[0, : tile.scenarios])
    scenarios = account.day.scenarios
    columns = {
        "scenario": scenarios.names,
        "stressed_vm": np.concatenate(by_tile) / 100,
        "large_exposure": scenarios.set.counted,
    }
    return {"stress": pd.DataFrame(columns).sort_values("stressed_vm", kind="stable")}


COMPONENT = Component(
    name="large_exposure",
    title="Large exposure add-on",
    needs=_needs,
    why_left_out=_why_left_out,
    margin_after_stress=_margin,
    columns={"worst_stressed_vm": "money", "worst_scenario": "scenario", "sead": "money"},
    explanation=_explanation,
)
