"""Each case's margins and breaches, by clearing member and window, from one graph.

The margins and the P&L come from the rolling backtest's own tasks. Cases that have a block of windows in common share
its P&L, and its margins too if their parameters are the same there.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.settings import Settings
from stressgrid.commands.backtest.histories import Histories
from stressgrid.commands.backtest.outcomes import Outcomes
from stressgrid.commands.backtest.periods import RollingGraph, RollingModel
from stressgrid.commands.backtest.scoring import TestedMargins
from stressgrid.commands.backtest.totals import INITIAL
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.sensitivity.cases import Case
from stressgrid.grid.book import Book
from stressgrid.grid.graph import require_room
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import fold, task
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine import breaches
from stressgrid_engine.arrays import Cents, Ints

_ACCOUNTS_AT_ONCE = 512


class Trial(NamedTuple):
    """A case that is ready to run: its margin model, and the prices' move in each of that model's windows."""

    case: Case
    model: RollingModel
    moves: ScenarioSet | None


@dataclass(frozen=True)
class MemberDays:
    """Figures over each member's accounts, shaped (members, windows). `accounts` counts those with positions."""

    accounts: Ints
    margin: Cents
    breaches: Ints
    largest_shortfall: Cents


class CaseOutcome(NamedTuple):
    windows: Windows
    days: MemberDays


def _market_of_case(market: Market, *, settings: Settings, scale: float) -> Market:
    groups = replace(market.groups, csmr=scale * market.groups.csmr, ssmr=scale * market.groups.ssmr)
    return replace(market, settings=settings, groups=groups)


def _account_pnl(book: Book, outcomes: Outcomes) -> Cents:
    pnl = np.empty((len(book), len(outcomes.sampled)), dtype=np.int64)
    with book.naming_overflow():
        for span, tile in outcomes.spans():
            for rows, cents in tile.by_account(book.positions, _ACCOUNTS_AT_ONCE):
                pnl[rows, span] = cents[:, : tile.windows]
    return pnl


def _member_days(book: Book, margins: TestedMargins, pnl: Cents, *, members: pa.Array | None) -> MemberDays:
    """Without `members`, the whole book is one row."""
    member = np.zeros(len(book), dtype=np.int64) if members is None else book.member_among(members)
    shape = (1 if members is None else len(members), pnl.shape[1])
    days = MemberDays(*np.zeros((4, *shape), dtype=np.int64))
    # An account with no positions cannot breach, so counting it as an observation would flatter the coverage.
    has_positions = np.diff(book.positions.start) > 0
    days.accounts[:] = np.bincount(member[has_positions], minlength=shape[0])[:, None]
    margin = margins[INITIAL] * has_positions[:, None]
    breaches.add_rows(margin, member, days.margin)
    shortfall = -pnl - margin
    account, window = np.nonzero(shortfall > 0)
    np.add.at(days.breaches, (member[account], window), 1)
    np.maximum.at(days.largest_shortfall, (member[account], window), shortfall[account, window])
    return days


def _together(*blocks: MemberDays) -> MemberDays:
    return MemberDays(
        accounts=np.sum([block.accounts for block in blocks], axis=0),
        margin=np.sum([block.margin for block in blocks], axis=0),
        breaches=np.sum([block.breaches for block in blocks], axis=0),
        largest_shortfall=np.max([block.largest_shortfall for block in blocks], axis=0),
    )


def _end_to_end(*periods: MemberDays) -> MemberDays:
    return MemberDays(
        accounts=np.hstack([period.accounts for period in periods]),
        margin=np.hstack([period.margin for period in periods]),
        breaches=np.hstack([period.breaches for period in periods]),
        largest_shortfall=np.hstack([period.largest_shortfall for period in periods]),
    )


def run_trials(
    loaded: LoadedDay, histories: Histories, trials: Sequence[Trial], members: pa.Array | None
) -> list[CaseOutcome]:
    if members is not None:
        require_room(len(members), sum(len(trial.model.windows) for trial in trials), "windows over all the cases")
    graph = RollingGraph(loaded)
    pnl_of: dict[bytes, list[Delayed]] = {}
    margins_of: dict[tuple[float, bytes], list[Delayed]] = {}
    tasks = []
    for case, model, moves in trials:
        windows = model.windows
        market = task(_market_of_case, loaded.market, settings=case.settings, scale=case.spread_margin_scale)
        periods = []
        for period in graph.periods(model, market):
            span = period.windows
            margins = period.margins
            dates = windows.start[span].tobytes() + windows.end[span].tobytes()
            if dates not in pnl_of:
                outcomes = histories.outcomes(loaded, windows, moves, span)
                pnl_of[dates] = [task(_account_pnl, book, outcomes) for book in loaded.books]
            if model.parameters is not None and model.scenarios is None:
                parameters = model.parameters.on(span)
                figures = parameters.imr.tobytes() + parameters.var.tobytes()
                margins = margins_of.setdefault((case.spread_margin_scale, figures), margins)
            blocks = zip(loaded.books, margins, pnl_of[dates], strict=True)
            periods.append(fold(_together, [task(_member_days, *block, members=members) for block in blocks]))
        tasks.append(task(_end_to_end, *periods))
    found = loaded.runner.fetch("Backtesting the cases", tasks)
    return [CaseOutcome(windows=trial.model.windows, days=days) for trial, days in zip(trials, found, strict=True)]
