"""The business stage: what each member and each product comes to, as the quarterly disclosure needs it.

A contract's notional is the size of its future's value at the close†, so an option is not scaled by its delta.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.default import cents_after_haircut, holdings_of
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.results.columns import figures, rands, text
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import round_half_up, to_cents, whole

_SIDES = ("client", "house")


class _Sums(NamedTuple):
    """All but the last two are shaped (members, sides). Money is cents.

    `unvalued` counts the accounts that hold a contract with no notional, and `taken_as_paid` those that owe margin
    and have no collateral figure. `gross` and `net` are the contracts held, by contract.
    """

    accounts: Ints
    margin: Cents
    before_haircuts: Cents
    after_haircuts: Cents
    taken_as_paid: Ints
    notional: Cents
    unvalued: Ints
    gross: Floats
    net: Floats


def _notionals(market: Market) -> Floats:
    """Cents for one of each contract; NaN where its future has no price."""
    return round_half_up(np.abs(market.contracts.future_value), 2)


def _sum_by(amounts: Floats, place: Ints, places: int) -> Floats:
    return np.bincount(place, amounts, places).astype(np.float64)


def _block_sums(book: Book, margins: Margins, members: pa.Array, market: Market) -> _Sums:
    side = len(_SIDES) * book.member_among(members) + book.house

    def by_side(amounts: Ints | Flags) -> Ints:
        return sum_by(amounts.astype(np.int64), side, len(_SIDES) * len(members)).reshape(-1, len(_SIDES))

    positions = book.positions
    notional = positions.gross(_notionals(market))
    cash = to_cents(book.numbers("collateral"))
    holdings = holdings_of(book)
    margin = margins.initial
    quantity = positions.quantity.astype(np.float64)
    return _Sums(
        accounts=by_side(np.ones_like(side)),
        margin=by_side(margin),
        before_haircuts=by_side(cash + to_cents(holdings.worth(market.securities.value))),
        after_haircuts=by_side(cash + whole(round_half_up(holdings.worth(cents_after_haircut(market))))),
        taken_as_paid=by_side(book.is_taken_as_paid & (margin > 0)),
        notional=by_side(whole(notional)),
        unvalued=by_side(np.isnan(notional)),
        net=_sum_by(quantity, positions.contract, len(market.contracts)),
        gross=_sum_by(np.abs(quantity), positions.contract, len(market.contracts)),
    )


def _add(*parts: _Sums) -> _Sums:
    return _Sums(*(np.sum(field, axis=0) for field in zip(*parts, strict=True)))


def _members_table(sums: _Sums, members: pa.Array, *, has_types: bool) -> pa.Table:
    """Without the accounts' types, only the figures for both sides together are known."""
    no_types = np.full(len(members), not has_types)
    unknown_collateral = sums.taken_as_paid > 0
    columns = {
        "clearing_member": members,
        "gross_notional": rands(sums.notional.sum(axis=1), unknown=sums.unvalued.sum(axis=1) > 0),
        "client_accounts": pa.array(sums.accounts[:, _SIDES.index("client")], mask=no_types),
    }
    for place, side in enumerate(_SIDES):
        columns[f"{side}_margin"] = rands(sums.margin[:, place], unknown=no_types)
    for name, cents in (("before_haircuts", sums.before_haircuts), ("after_haircuts", sums.after_haircuts)):
        columns[f"held_{name}"] = rands(cents.sum(axis=1), unknown=sums.taken_as_paid.sum(axis=1) > 0)
        for place, side in enumerate(_SIDES):
            columns[f"{side}_held_{name}"] = rands(cents[:, place], unknown=no_types | unknown_collateral[:, place])
    return pa.table(columns)


def _one_side(gross: Floats, net: Floats) -> Floats:
    """The larger of the long and the short side, so that a contract with both parties in the book counts once."""
    return (gross + np.abs(net)) / 2


def _contracts_traded(day: Day) -> Floats:
    """By contract, without exercises and assignments. All are NaN with no trades table, or one that cannot be used."""
    trades = day.tables["trades"]
    count = len(day.market.contracts)
    contract = places_in(trades.text("contract_id"), day.market.contract_ids)
    if "trades" not in day.sources or (contract < 0).any():
        return np.full(count, np.nan)
    quantity = np.where(np.isin(trades["type"], ["exercise", "assignment"]), 0, trades["quantity"])
    return _one_side(_sum_by(np.abs(quantity), contract, count), _sum_by(quantity, contract, count))


def _products_table(sums: _Sums, day: Day) -> pa.Table:
    """A row for the futures on each underlying, and one for the options."""
    market = day.market
    contracts = market.contracts
    product, keys = pd.factorize(2 * contracts.underlying + (contracts.sign != 0), sort=True)
    underlying, is_option = np.divmod(keys, 2)
    notionals = _notionals(market)

    def notional_of(quantity: Floats) -> pa.Array:
        cents = np.where(quantity == 0, 0, quantity * notionals)
        return figures(_sum_by(cents, product, len(keys)) / 100)

    traded = _contracts_traded(day)
    return pa.table(
        {
            "underlying": text(market.underlyings).take(underlying),
            "kind": text(["future", "option"]).take(is_option),
            "asset_class": text(market.asset_classes).take(underlying),
            "open_notional": notional_of(_one_side(sums.gross, sums.net)),
            "contracts_traded": figures(_sum_by(traded, product, len(keys))),
            "notional_traded": notional_of(traded),
        }
    )


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    members = constant(loaded.members.names)
    blocks = zip(loaded.books, stressed.margined.margins, strict=True)
    tasks = [task(_block_sums, book, margins, members, loaded.market) for book, margins in blocks]
    [sums] = loaded.runner.fetch("Members' business", [fold(_add, tasks)])
    return Additions(
        tables={
            "member_business": _members_table(sums, loaded.members.names, has_types="type" in loaded.account_columns),
            "products": _products_table(sums, loaded.day),
        }
    )


STAGE = Stage(compute=_compute)
