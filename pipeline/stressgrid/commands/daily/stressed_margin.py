"""Margin under stress: all three margins recomputed in the stressed market, and each member's cash call."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Problem, did_you_mean
from stressgrid.base.settings import LargeExposure
from stressgrid.commands.daily.account_blocks import add_up
from stressgrid.commands.daily.drivers import scenario_pnl
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import (
    Margins,
    Revaluation,
    Terms,
    base_margins,
    margin_terms,
    revalue_after_move,
    with_large_exposure,
    worst_vm,
)
from stressgrid.grid.needs import require_remargining
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by
from stressgrid_engine.revaluation import stressed_market

_COLUMNS = ("variation_margin", "initial_margin", "stressed_initial_margin", "cash_call", "gross_cash_call")


def check_stressed_margin(day: Day, held: Held) -> None:
    wanted, shocks = day.settings.stress.margin_under, day.scenarios.names[day.scenarios.set.first_shock :]
    for name in set(wanted) - set(shocks):
        cause = "this is not a scenario of shocks" + did_you_mean(name, shocks)
        day.findings.problems.append(Problem("settings", None, "stress.margin_under", name, cause))
    if wanted:
        require_remargining(day, held, "margin under stress")


def _moved(market: Market, *, scenario: ScenarioSet) -> Market:
    return market.remarked(stressed_market(market.contracts, scenario.shocks))


def _calls(
    book: Book,
    collected: Margins,
    our_terms_today: Terms,
    pnl: Cents,
    terms: Terms,
    revaluations: Sequence[Revaluation],
    members: pa.Array,
    *,
    options: LargeExposure,
) -> Cents:
    vm = book.positions.total(pnl)
    # Today's JSPAN moves by the change in our own, so that a given figure above ours cannot hide a rise.
    ours = book.with_our_jspan()
    base = base_margins(ours, terms)
    change = base.model - base_margins(ours, our_terms_today).model
    base = base.with_models_of(Margins({"jspan": np.maximum(collected.model + change, 0)}))
    worst = [worst_vm(book, block) for block in revaluations if block.counted.any()]
    stressed = with_large_exposure(base, *worst, options=options).initial
    # Margin is released only once the loss has been paid, so a release cannot fund the call.
    rise = np.maximum(stressed - collected.initial, 0)
    call = rise - vm
    figures = np.stack([vm, collected.initial, stressed, call, np.maximum(call, 0)], axis=1)
    return sum_by(figures, places_in(book.text("clearing_member"), members), len(members))


def margin_under_stress(loaded: LoadedDay, margins: Sequence[Delayed]) -> dict[str, pa.Table]:
    day, members = loaded.day, loaded.members.names
    names, totals = list(dict.fromkeys(day.settings.stress.margin_under)), []
    if not names:
        return {}
    shared = constant(members)
    our_terms_today = task(margin_terms, constant(day.market.remarked(day.market.contracts)))
    for name in names:
        scenario = day.scenarios.set.select(np.array([day.scenarios.names.index(name)]))
        moved = task(_moved, loaded.market, scenario=scenario)
        market = (
            task(scenario_pnl, loaded.market, scenario=scenario),
            task(margin_terms, moved),
            task(revalue_after_move, loaded.market, moved, scenarios=day.scenarios.set),
        )
        blocks = zip(loaded.books, margins, strict=True)
        totals.append(
            fold(
                add_up,
                [
                    task(_calls, book, held, our_terms_today, *market, shared, options=day.settings.large_exposure)
                    for book, held in blocks
                ],
            )
        )
    figures = np.concatenate(loaded.runner.fetch("Margin under stress", totals))
    scenario_of, member = np.indices((len(names), len(members))).reshape(2, -1)
    keys = {"scenario": text(names).take(scenario_of), "clearing_member": members.take(member)}
    return {
        "margin_under_stress": pa.table(
            keys | {name: rands(cents) for name, cents in zip(_COLUMNS, figures.T, strict=True)}
        )
    }
