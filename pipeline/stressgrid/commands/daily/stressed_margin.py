"""The margin under stress stage: every margin recomputed in the stressed market, and each member's cash call."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.errors import Problem, did_you_mean
from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.margins import (
    Revaluation,
    Terms,
    base_margins,
    given_less_ours,
    margin_terms,
    remargin,
    revalue_after_move,
    with_our_models,
)
from stressgrid.grid.needs import require_remargining
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by

_COLUMNS = (
    "variation_margin",
    "initial_margin",
    "stressed_initial_margin",
    "cash_call",
    "gross_cash_call",
    "collateral_fall",
)


def _needs(day: Day, held: Held) -> None:
    wanted = day.settings.stress.margin_under
    shocks = day.scenarios.names[day.scenarios.set.first_shock :]
    for name in set(wanted) - set(shocks):
        cause = "this is not a scenario of shocks" + did_you_mean(name, shocks)
        problem = Problem(file="settings", row=None, column="stress.margin_under", value=name, cause=cause)
        day.findings.problems.append(problem)
    if wanted:
        require_remargining(day, held, "margin under stress")


def _calls(
    block: Block,
    shocked: Shocked,
    market: Market,
    our_terms_today: Terms,
    terms: Terms,
    revaluations: Sequence[Revaluation],
) -> Cents:
    """A block's figures, shaped (members, `_COLUMNS`). Nobody has defaulted, so nothing jumps."""
    book = block.book
    collected = block.margins
    members = block.terms.members.names
    options = market.settings.large_exposure
    values = shocked.values()
    vm = book.positions.total(values.pnl[:, 0])
    collateral = block.accounts.collateral
    fall = collateral.fall(values.ratio[collateral.security], market.securities.haircut_pct[collateral.security])[:, 0]
    ours_today = base_margins(with_our_models(book), our_terms_today)
    differences = given_less_ours(collected, ours_today)
    stressed = remargin(book, terms, revaluations, differences, options=options).following(collected).initial
    # Margin is released only once the loss has been paid, so a release cannot fund the call.
    rise = np.maximum(stressed - collected.initial, 0)
    call = rise - vm + fall
    figures = np.stack([vm, collected.initial, stressed, call, np.maximum(call, 0), fall], axis=1)
    return sum_by(figures, book.member_among(members), len(members))


def _calls_under(stressed: StressedDay, name: str, *, our_terms_today: Delayed) -> Delayed:
    """The task that adds up every block's `_calls` in one scenario."""
    loaded = stressed.loaded
    day = loaded.day
    scenario = day.scenarios.set.select(np.array([day.scenarios.names.index(name)]))
    moved = task(scenario.moved, loaded.market)
    terms = task(margin_terms, moved, loaded.terms)
    revaluations = task(revalue_after_move, loaded.market, moved, scenarios=day.scenarios.set)
    graph = stressed.margined.graph(scenario)
    inputs = [graph.shocked_whole, loaded.market, our_terms_today, terms, revaluations]
    return fold(add_up, stressed.margined.on_blocks(graph, _calls, *inputs))


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    day = loaded.day
    scenarios = list(dict.fromkeys(day.settings.stress.margin_under))
    if not scenarios:
        return Additions()
    members = loaded.members.names
    our_terms_today = task(margin_terms, constant(day.market.remarked(day.market.contracts)), stressed.loaded.terms)
    totals = [_calls_under(stressed, name, our_terms_today=our_terms_today) for name in scenarios]
    figures = np.concatenate(loaded.runner.fetch("Margin under stress", totals))
    scenario, member = np.indices((len(scenarios), len(members))).reshape(2, -1)
    columns = {
        "scenario": text(scenarios).take(scenario),
        "clearing_member": members.take(member),
        **{name: rands(cents) for name, cents in zip(_COLUMNS, figures.T, strict=True)},
    }
    return Additions(tables={"margin_under_stress": pa.table(columns)})


STAGE = Stage(compute=_compute, needs=_needs)
