"""Whether the history can test a spread margin at all."""

import numpy as np

from stressgrid.base.errors import some
from stressgrid.commands.backtest.calendar_spreads import Legs, SpreadCounts, count_spreads, spread_figures
from stressgrid.commands.backtest.histories import Histories
from stressgrid.commands.backtest.tallies import Tallies
from stressgrid.commands.backtest.totals import TESTED_MARGINS
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.runner import constant, task
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine import breaches


def _spread_holders(book: Book, legs: Legs) -> SpreadCounts:
    no_breaches = np.zeros((len(TESTED_MARGINS), len(book), breaches.COLUMNS), dtype=np.int64)
    return count_spreads(book, Tallies(book.accounts, no_breaches), legs)


def warn_of_untested_spreads(
    loaded: LoadedDay, histories: Histories, moves: ScenarioSet | None, *, is_scaled: bool
) -> None:
    """If the legs of a spread never part, cutting its margin seems to cost no coverage.

    As in a backtest, a history by contract is warned of even when no case scales the spread margins.
    """
    if moves is None or not (is_scaled or len(moves.shocks.futures)):
        return
    day = loaded.day
    legs = constant(Legs.of(day.market, moves.shocks, histories.by_price))
    blocks = loaded.runner.fetch("Calendar spreads", [task(_spread_holders, book, legs) for book in loaded.books])
    spreads = spread_figures(blocks, day.market)
    if spreads and spreads["untested_accounts"]:
        day.findings.warn(
            f"the history never moves the legs of some calendar spreads in {some(spreads['untested_underlyings'])} "
            f"apart ({spreads['untested_accounts']:,} of {spreads['accounts']:,} accounts with spreads), so a lower "
            "spread margin seems to lose less coverage than it would; give prices for each expiry that is held"
        )
