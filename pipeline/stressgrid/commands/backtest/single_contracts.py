"""The margin on one contract alone, long or short, under whichever model margins it."""

from typing import NamedTuple

import numpy as np

from stressgrid.commands.backtest.rolling import once_each
from stressgrid.grid.components import portfolio_var, risk_array_extremes
from stressgrid.grid.margins import Terms
from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.portfolio_var import VarPortfolios, VarTerms
from stressgrid_engine.positions import Positions


class SingleContracts(NamedTuple):
    """The held contracts under portfolio VaR. `portfolios` has an account long one of each, and then one short."""

    rows: Ints
    portfolios: VarPortfolios

    def covered(self, terms: VarTerms) -> Cents:
        long, short = self.portfolios.parts(terms.historical, terms.rank).margin.reshape(2, len(self.rows))
        return np.stack([-long, short], axis=1)


def single_contracts(today: Terms, *, held: Flags) -> SingleContracts | None:
    terms: VarTerms | None = today[portfolio_var.NAME]
    if terms is None:
        return None
    rows = np.flatnonzero(held & (terms.netting_set >= 0))
    alone = Positions(
        start=np.arange(2 * len(rows) + 1), contract=np.tile(rows, 2), quantity=np.repeat([1, -1], len(rows))
    )
    return SingleContracts(rows=rows, portfolios=VarPortfolios.of(alone, terms))


def covered_moves(terms: Terms, *, held: Flags) -> list[Cents]:
    """`covered_each_day`, for one day's terms."""
    return covered_each_day(terms, single_contracts(terms, held=held))


def covered_each_day(terms: Terms | list[Terms], singles: SingleContracts | None) -> list[Cents]:
    """The lowest and the highest P&L that each held contract's margin covers: on one day, or on each of several."""
    days = terms if isinstance(terms, list) else [terms]
    if singles is None:
        return [risk_array_extremes(day) for day in days]
    by_day = []
    for day, covered in zip(days, once_each([day[portfolio_var.NAME] for day in days], singles.covered), strict=True):
        extremes = risk_array_extremes(day).astype(np.int64)
        extremes[singles.rows] = covered
        by_day.append(extremes)
    return by_day
