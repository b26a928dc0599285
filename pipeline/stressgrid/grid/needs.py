"""What a day must hold for its margins: the needs of every component, checked in one pass."""

from dataclasses import replace

from stressgrid.base.errors import Findings
from stressgrid.grid.book import REQUIRED
from stressgrid.grid.components import COMPONENTS
from stressgrid.market.day import Day
from stressgrid.market.needs import Held, warn_of_unshocked
from stressgrid.market.option_prices import warn_of_option_prices
from stressgrid.market.rounding import warn_of_rounded_pnl
from stressgrid.market.scales import warn_of_scales
from stressgrid.market.security_needs import check_securities, require_issuer_jump
from stressgrid_engine.arrays import Flags


def check_needs(day: Day, held: Held) -> None:
    """For today's margins and stress."""
    for component in COMPONENTS:
        component.needs(day, held)
    if held.any_required and day.settings.margin.imr_scale != 1:
        require_ours(day, held, held.any, "a scaled IMR")
    live = held.any & ~day.market.expired
    check_securities(day, held)
    require_issuer_jump(day, live)
    warn_of_option_prices(day.market, live, day.listing.table.name, day.findings)
    warn_of_unshocked(day, live)
    warn_of_rounded_pnl(day, live)
    warn_of_scales(day, held)


def require_remargining(day: Day, held: Held, why: str) -> None:
    """For margins in another market, where the figures published for today do not hold."""
    trial = replace(day, findings=Findings())
    for component in COMPONENTS:
        if component.needs_to_remargin:
            component.needs_to_remargin(trial, held, why)
    day.findings.problems += trial.findings.problems
    for warning in trial.findings.warnings:
        day.findings.warn(warning)
    if held.any_required:
        _say_what_moves_it(day, trial.findings, why)


def require_ours(day: Day, held: Held, contracts: Flags, why: str) -> None:
    """For moving a required margin in today's market: our own margin on `contracts` must be computable."""
    trial = replace(day, findings=Findings())
    for component in COMPONENTS:
        if component.is_model:
            component.needs(trial, replace(held, any=held.any | contracts, margined=contracts))
    day.findings.problems += trial.findings.problems
    _say_what_moves_it(day, trial.findings, why)


def _say_what_moves_it(day: Day, of_ours: Findings, why: str) -> None:
    if of_ours.problems:
        cause = (
            f"this holds for today's positions and prices only, so {why} needs our own margin and its parameters; "
            "add those that the other problems name"
        )
        day.findings.add("accounts", cause, REQUIRED)
    else:
        day.findings.warn(
            f"{why} uses our own margin model, as the one behind required_margin is not known; "
            "the clearing house's own figure could differ"
        )
