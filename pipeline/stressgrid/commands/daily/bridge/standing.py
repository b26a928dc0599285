"""Where a day stands with margin as called, and the accounts and contracts behind that."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.commands.daily import stages
from stressgrid.commands.daily.account_blocks import GridResult, run_grid
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.commands.daily.verdicts import FundTest
from stressgrid.grid.book import Book
from stressgrid.grid.default import Block, Rules, Shocked, posted_margin
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import LoadedDay, load_day
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import task
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.default_loss import Together, position_vms
from stressgrid_engine.fund import sum_by

_AS_CALLED = Rules(as_posted=False)


class Figures(NamedTuple):
    """Cents. There is no requirement without scenarios, and no headroom without a fund as well."""

    initial_margin: int
    requirement: int | None
    headroom: int | None

    @classmethod
    def of(cls, grid: GridResult, test: FundTest) -> "Figures":
        margin = int(grid.totals.initial_margin.sum())
        if not grid.margined.loaded.day.scenarios.names:
            return cls(margin, None, None)
        headroom = int(test.outcome.headroom.min()) if test.members.resources else None
        return cls(margin, int(test.requirements.max()), headroom)


@dataclass(frozen=True)
class Standing:
    """`scenario` and `groups` set the requirement.

    `parts` has cents by name, for each kind of name and figure: every account's margin, and the defaulters' losses
    in that scenario, by account after cover and by contract before it.
    """

    figures: Figures
    scenario: str | None
    groups: list[str]
    parts: dict[tuple[str, str], pa.Table]


def _amounts(names: pa.Array, cents: Cents) -> pa.Table:
    return pa.table({"name": names, "cents": cents}).filter(cents != 0)


def _margins(book: Book, margins: Margins) -> pa.Table:
    return _amounts(book.text("account"), margins.initial)


def _unpaid(book: Book, margins: Margins, market: Market) -> pa.Table:
    return _amounts(book.text("account"), margins.initial - posted_margin(book, margins.initial, market))


def _losses(
    block: Block, shocked: Shocked, market: Market, *, defaults: Flags, together: Together
) -> tuple[pa.Table, pa.Table]:
    """By account, and by contract for the accounts that have an uncovered loss."""
    defaulting = block.of_members(defaults)
    values = shocked.values()
    outcomes = defaulting.outcomes(values, together)
    uncovered = outcomes.uncovered[:, 0]
    positions = defaulting.book.positions
    vms = position_vms(positions, block.terms.issuers, values, outcomes.jumps)
    loss = -(vms.unjumped + vms.jump)[:, 0] * (uncovered > 0)[positions.account]
    by_contract = sum_by(loss, positions.contract.astype(np.int64), len(market.contracts))
    return _amounts(defaulting.book.text("account"), uncovered), _amounts(market.contract_ids, by_contract)


def _standing(grid: GridResult, test: FundTest) -> Standing:
    margined = grid.margined
    loaded = margined.loaded
    figures = Figures.of(grid, test)
    margins = [task(_margins, *block) for block in zip(loaded.books, margined.margins, strict=True)]
    parts = {("account", "initial_margin"): pa.concat_tables(loaded.runner.fetch("Bridge", margins))}
    if not figures.requirement:
        return Standing(figures, None, [], parts)
    worst = int(test.requirements.argmax())
    scenarios = loaded.day.scenarios
    defaulters = test.cover.defaulters(worst)
    graph = replace(margined.graph(scenarios.tested.select(np.array([worst]))), rules=_AS_CALLED)
    defaults = np.isin(test.members.group, defaulters)
    tasks = margined.on_blocks(
        graph, _losses, graph.shocked_whole, loaded.market, defaults=defaults, together=test.cover.together(worst)
    )
    by_account, by_contract = zip(*loaded.runner.fetch("Bridge", tasks), strict=True)
    parts["account", "uncovered_loss"] = pa.concat_tables(by_account)
    parts["contract", "stressed_loss"] = pa.concat_tables(by_contract)
    groups = [test.members.groups[int(group)].as_py() for group in defaulters]
    return Standing(figures, [*scenarios.names, scenarios.no_move_name][worst], groups, parts)


def as_called(stressed: StressedDay) -> Standing:
    """A real day keeps its margins, and is stressed again only if what was posted can matter."""
    loaded = stressed.loaded
    test = stressed.with_no_move
    can_matter = stressed.grid.totals.accounts_short or loaded.held.securities.any()
    if can_matter and test.options.margin_held == "posted" and loaded.day.scenarios.names:
        graph = replace(stressed.margined.graph(loaded.day.scenarios.tested), rules=_AS_CALLED)
        test = FundTest.of(stressed.margined.losses("Bridge", graph)[0], test.options)
    return _standing(stressed.grid, test)


def of_mixed_day(day: Day, beside: LoadedDay) -> Standing:
    """Check, margin and stress a day on the workers that hold `beside`. Raises InputError if it is not sound."""
    loaded = load_day(day, beside.runner, len(beside.books), stages.needs, stages.check_members)
    grid = run_grid(StressGraph(loaded, day.scenarios.tested), None)
    return _standing(grid, FundTest.of(grid.losses, day.settings.fund))


def unpaid_margins(stressed: StressedDay) -> pa.Table:
    """By account: the margin that the day's verdict does not count, because it was not posted."""
    loaded = stressed.loaded
    blocks = zip(loaded.books, stressed.margined.margins, strict=True)
    unpaid = pa.concat_tables(loaded.runner.fetch("Bridge", [task(_unpaid, *block, loaded.market) for block in blocks]))
    return unpaid if loaded.day.settings.fund.margin_held == "posted" else unpaid.slice(0, 0)


def largest_changes(before: pa.Table | None, after: pa.Table | None, most: int) -> pd.DataFrame:
    """The `name` and `cents` of the largest changes between two tables of amounts, of which one may be absent."""
    signed = [] if after is None else [after]
    if before is not None:
        signed.append(before.set_column(1, "cents", pa.array(-before["cents"].to_numpy())))
    sums = pa.concat_tables(signed).group_by("name", use_threads=False).aggregate([("cents", "sum")])
    cents = sums["cents_sum"].to_numpy()
    changes = pa.table({"name": sums["name"], "cents": cents, "size": np.abs(cents)}).filter(cents != 0)
    largest: pd.DataFrame = changes.sort_by([("size", "descending"), ("name", "ascending")])[:most].to_pandas()
    return largest
