"""The liquidation cost of contracts under portfolio VaR: each group's net PV01 crosses half its bid-ask spread."""

import numpy as np
import pandas as pd
from dask.delayed import Delayed

from stressgrid.base.errors import refusal
from stressgrid.grid.book import Book
from stressgrid.grid.components import portfolio_var
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Terms
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.members import Members
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import MAX_CENTS, round_half_up, to_cents
from stressgrid_engine.portfolio_var import VarTerms

_LOT = ["group", "underlying"]
# PV01s are added in whole millionths of a rand, so that the blocks' order cannot change a sum.
_MILLION = 1e6


def _stakes(book: Book, terms: Terms, members: Members) -> pd.DataFrame:
    """Each account's net PV01 in each underlying."""
    var: VarTerms = terms[portfolio_var.NAME]
    positions = portfolio_var.without(book.positions, var.netting_set < 0)
    columns = {
        "account": positions.account,
        "group": book.group_among(members)[positions.account],
        "underlying": var.underlying[positions.contract],
        "pv01": positions.quantity * var.pv01[positions.contract],
    }
    stakes = pd.DataFrame(columns).groupby(["account", *_LOT]).sum().reset_index()
    return stakes.assign(pv01=round_half_up(stakes["pv01"].to_numpy(), 6))


def _sides(stakes: pd.DataFrame) -> pd.DataFrame:
    sides = stakes[_LOT].assign(rising=stakes["pv01"].clip(lower=0), falling=stakes["pv01"].clip(upper=0))
    return _add_sides(sides)


def _add_sides(*sides: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(sides).groupby(_LOT).sum().reset_index()


def _lots(sides: pd.DataFrame, terms: Terms, *, multiple: float) -> pd.DataFrame:
    """Each group's cost in each underlying, in rands, and the PV01 of the accounts on the side that bears it."""
    net = (sides["rising"] + sides["falling"]).to_numpy() / _MILLION
    spread = portfolio_var.spreads_bp(terms[portfolio_var.NAME], sides["underlying"].to_numpy(), net)
    cost = multiple * np.abs(net) * spread / 2
    if not cost.sum() * 100 <= MAX_CENTS:
        raise refusal("positions", "the groups' PV01s are too large for a liquidation cost exact to the cent")
    return sides[_LOT].assign(cost=cost, side=np.where(net > 0, sides["rising"], sides["falling"]))


def _account_costs(book: Book, stakes: pd.DataFrame, lots: pd.DataFrame) -> Cents:
    rows = stakes.merge(lots, on=_LOT)
    rows = rows[rows["pv01"] * rows["side"] > 0]
    shares = to_cents((rows["cost"] * (rows["pv01"] / rows["side"])).to_numpy())
    return sum_by(shares, rows["account"].to_numpy(), len(book))


def _group_costs(book: Book, costs: Cents, members: Members) -> Cents:
    return sum_by(costs, book.group_among(members), len(members.groups))


def _add_costs(*costs: Cents) -> Cents:
    return np.asarray(np.sum(costs, axis=0))


def tasks(loaded: LoadedDay) -> tuple[list[Delayed], Delayed]:
    """The tasks that give cents for each block's accounts, and for the day's groups."""
    books = loaded.books
    members = constant(loaded.members)
    stakes = [task(_stakes, book, loaded.terms, members) for book in books]
    sides = fold(_add_sides, [task(_sides, block) for block in stakes])
    lots = task(_lots, sides, loaded.terms, multiple=loaded.day.settings.stress.liquidation_cost)
    blocks = [task(_account_costs, book, block, lots) for book, block in zip(books, stakes, strict=True)]
    by_group = [task(_group_costs, book, costs, members) for book, costs in zip(books, blocks, strict=True)]
    return blocks, fold(_add_costs, by_group)
