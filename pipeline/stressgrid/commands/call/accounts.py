"""The worker task for a block of accounts: variation margin, the call, and whether the positions reconcile."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import MAX_LISTED
from stressgrid.commands.call.marks import Marks
from stressgrid.commands.call.payments import block_payments
from stressgrid.commands.call.splits import SplitSecurity, unchanged_pledges
from stressgrid.grid.book import Book
from stressgrid.grid.default import securities_counted
from stressgrid.grid.margins import Margins
from stressgrid.market.market import Market
from stressgrid.results.columns import rands
from stressgrid.results.parts import Parts
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.calls import margin_calls
from stressgrid_engine.money import to_cents
from stressgrid_engine.positions import net_positions


class PositionBreak(NamedTuple):
    """Today's position is `difference` more than the previous one plus the deals. `contract` is a row of today's."""

    account: str
    contract: int
    difference: int


@dataclass(frozen=True)
class BlockCall:
    """What the client needs of a block. `by_member` is in cents, and `unlisted` accounts are in neither day's book.

    `blank_accounts` have no collateral figure, and `blank_call` is the cents called from them. `fractions` are the
    accounts that an adjustment leaves with part of a contract, and `unchanged_pledges` those whose shares it missed.
    `payments` has what `payments_table` needs, by member.
    """

    part: pa.Table | None
    accounts: int
    by_member: pd.DataFrame
    payments: pd.DataFrame
    breaks: list[PositionBreak]
    unlisted: list[str]
    blank_accounts: int
    blank_call: int
    fractions: list[str]
    unchanged_pledges: list[str]


class _Rows(NamedTuple):
    """The row in the call of each of today's accounts, each of the previous day's, and each deal's account."""

    today: Ints
    previous: Ints
    deals: Ints


def call_block(
    today: Book,
    previous: Book,
    margins: Margins,
    marks: Marks,
    market: Market,
    *,
    deals: pa.Table,
    split_securities: list[SplitSecurity],
    parts: Parts,
    block: int,
) -> BlockCall:
    accounts = _accounts(today, previous, deals)
    names = pa.array(accounts["account"].tolist(), pa.string())
    rows = _Rows(
        today=np.arange(len(today)),
        previous=places_in(previous.text("account"), names),
        deals=places_in(deals["account"].combine_chunks(), names),
    )

    # Section 3 of the technical specification, rearranged: the value of today's positions, less that of the
    # positions brought forward, less the cost of the deals.
    variation_margin = np.zeros(len(names), dtype=np.int64)
    with today.naming_overflow():
        variation_margin[rows.today] = today.positions.total(marks.value)
    with previous.naming_overflow():
        variation_margin[rows.previous] -= previous.positions.total(marks.brought_forward)
    np.subtract.at(variation_margin, rows.deals, deals["cost"].to_numpy())

    initial_margin = np.zeros(len(names), dtype=np.int64)
    initial_margin[rows.today] = margins.initial
    securities = np.zeros(len(names), dtype=np.int64)
    securities[rows.today] = securities_counted(today, margins.initial, market)
    amounts = _amounts(
        accounts, initial_margin=initial_margin, variation_margin=variation_margin, securities=securities
    )
    if len(market.securities):
        amounts["securities_counted"] = securities
    table = pa.table(
        {
            "account": names,
            "clearing_member": pa.array(accounts["clearing_member"].tolist(), pa.string()),
            **{name: rands(cents) for name, cents in amounts.items()},
        }
    )
    is_listed = np.zeros(len(names), dtype=bool)
    is_listed[rows.today] = True
    is_listed[rows.previous] = True
    is_blank = accounts["collateral"].isna().to_numpy()
    return BlockCall(
        part=parts.save(table, block),
        accounts=len(names),
        by_member=pd.DataFrame(amounts).groupby(accounts["clearing_member"]).sum(),
        payments=block_payments(accounts, amounts),
        breaks=_breaks(today, previous, deals, marks=marks, rows=rows, names=names),
        unlisted=names.filter(~is_listed).to_pylist(),
        blank_accounts=int(is_blank.sum()),
        blank_call=int(amounts["call"][is_blank].sum()),
        fractions=_left_with_fractions(previous, marks),
        unchanged_pledges=unchanged_pledges(today, previous, split_securities),
    )


def _accounts(today: Book, previous: Book, deals: pa.Table) -> pd.DataFrame:
    """Today's accounts, then those that closed since the previous day, then those that only dealt in between."""
    tables = [today.accounts, previous.accounts, deals.select(["account"])]
    accounts = pd.concat([table.to_pandas() for table in tables])
    accounts["clearing_member"] = accounts["clearing_member"].fillna(accounts["account"])
    return accounts.drop_duplicates("account", ignore_index=True)


def _amounts(
    accounts: pd.DataFrame, *, initial_margin: Cents, variation_margin: Cents, securities: Cents
) -> dict[str, Cents]:
    """The money columns of the call. Its collateral is the cash and the securities counted."""
    collateral = to_cents(accounts["collateral"]) + securities
    calls = margin_calls(
        initial_margin=initial_margin,
        additional_pct=accounts["additional_margin_pct"].to_numpy(),
        variation_margin=variation_margin,
        collateral=collateral,
    )
    return {
        "variation_margin": variation_margin,
        "initial_margin": initial_margin,
        "additional_margin": calls.additional_margin,
        "collateral": collateral,
        "call": calls.call,
        "excess": calls.excess,
    }


def _left_with_fractions(previous: Book, marks: Marks) -> list[str]:
    opening = previous.positions
    quantity = opening.quantity * marks.multiple[opening.contract]
    accounts = np.unique(opening.account[np.abs(quantity - np.rint(quantity)) > 1e-6])
    return list(previous.text("account").take(accounts[:MAX_LISTED]).to_pylist())


def _breaks(
    today: Book, previous: Book, deals: pa.Table, *, marks: Marks, rows: _Rows, names: pa.Array
) -> list[PositionBreak]:
    """Net today's positions against those brought forward and the deals. Whatever is left over is a break."""
    closing = today.positions
    opening = previous.positions
    opening_contract = marks.row_today[opening.contract]
    carried = opening_contract >= 0
    brought_forward = np.rint(opening.quantity * marks.multiple[opening.contract]).astype(np.int64)
    account = np.concatenate([rows.today[closing.account], rows.previous[opening.account[carried]], rows.deals])
    contract = np.concatenate([closing.contract, opening_contract[carried], deals["contract"].to_numpy()])
    quantity = np.concatenate([closing.quantity, -brought_forward[carried], -deals["quantity"].to_numpy()])
    left = net_positions(account, contract, quantity, len(names))
    return [
        PositionBreak(
            account=names[int(row)].as_py(), contract=int(left.contract[at]), difference=int(left.quantity[at])
        )
        for at, row in enumerate(left.account[:MAX_LISTED])
    ]
