"""One scenario's liquidity headroom as a sum of parts, down to what each member of the failing parties owes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.verdicts import CashTest
from stressgrid.commands.explain.account_losses import OneDefault
from stressgrid.grid.default import Block, DefaultTerms, Shocked
from stressgrid.grid.member_vm import SIDES, as_accounts
from stressgrid.grid.runner import fold, task
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.default_loss import Accounts, Together, account_outcomes
from stressgrid_engine.fund import sum_by
from stressgrid_engine.positions import Positions


class OpenedCash(NamedTuple):
    """`headroom` is in cents, and is the sum of the amounts in `liquidity_parts`."""

    headroom: int
    parties: list[str]
    tables: dict[str, pa.Table]


def _owed(
    accounts: Accounts, shocked: Shocked, terms: DefaultTerms, *, member: Ints, house: Flags, together: Together
) -> Cents:
    """By member: what its house owes and what its clients owe before any jump, and then what the jumps add."""
    outcomes = account_outcomes(accounts, terms.issuers, shocked.values(), liquidation_cost=None, together=together)
    before = np.maximum(-outcomes.vm[:, 0], 0)
    parts = np.column_stack([before * house, before * ~house, outcomes.gross[:, 0] - before])
    return sum_by(parts, member, len(terms.members.names))


def _owed_netted(netted: Positions, shocked: Shocked, terms: DefaultTerms, *, together: Together) -> Cents:
    member, side = np.divmod(np.arange(netted.accounts), SIDES)
    return _owed(as_accounts(netted, terms), shocked, terms, member=member, house=side > 0, together=together)


def _owed_by_accounts(block: Block, shocked: Shocked, *, together: Together) -> Cents:
    book = block.book
    accounts = Accounts(book.positions, Collateral.of_cash(np.zeros(len(book), dtype=np.int64)), block.group)
    member = book.member_among(block.terms.members.names)
    with book.naming_overflow():
        return _owed(accounts, shocked, block.terms, member=member, house=book.house, together=together)


def member_costs(block: Block) -> Cents:
    names = block.terms.members.names
    costs = np.zeros(len(block.book), dtype=np.int64) if block.costs is None else block.costs[0]
    return sum_by(costs, block.book.member_among(names), len(names))


def _member_needs(default: OneDefault, cash: CashTest) -> pa.Table:
    margined = default.margined
    graph = default.graph
    together = cash.outcome.default.together(0)
    if margined.netted is None:
        owing = fold(add_up, margined.on_blocks(graph, _owed_by_accounts, graph.shocked_whole, together=together))
    else:
        owing = task(_owed_netted, margined.netted, graph.shocked_whole, graph.terms, together=together)
    closing = fold(add_up, margined.on_blocks(graph, member_costs))
    owed, costs = margined.loaded.runner.fetch("Liquidity", [owing, closing])
    members = cash.members
    table = pa.table(
        {
            "clearing_member": members.names,
            "group": members.groups.take(members.group),
            "defaults": np.isin(members.group, cash.outcome.default.defaulters(0)),
            "house_owes": rands(owed[:, 0]),
            "clients_owe": rands(owed[:, 1]),
            "wrong_way_loss": rands(owed[:, 2]),
            "liquidation_cost": rands(costs),
            "need": rands(owed.sum(axis=1) + costs),
        }
    )
    return table.sort_by([("defaults", "descending"), ("need", "descending"), ("clearing_member", "ascending")])


def _liquidity_parts(cash: CashTest) -> pa.Table:
    resources = cash.resources
    default = cash.outcome.default
    parts: list[tuple[str, str | None, int]] = [("liquid resources", None, resources.total)]
    for party, draw in zip(default.groups[:, 0].tolist(), default.losses[:, 0].tolist(), strict=True):
        if party >= 0:
            name = resources.parties[party].as_py()
            provided = int(resources.provided[party])
            parts += [("need", name, provided - draw), ("resources lost", name, -provided)]
    return pa.table(
        {
            "part": text([part for part, _, _ in parts]),
            "party": pa.array([party for _, party, _ in parts], pa.string()),
            "amount": rands(np.array([cents for _, _, cents in parts], dtype=np.int64)),
        }
    )


def explain_cash(default: OneDefault) -> OpenedCash:
    """The two parties that draw the most need not be the fund's two defaulters."""
    cash = CashTest.of(default.margined, default.margined.vm_owed("Liquidity", default.graph))
    return OpenedCash(
        headroom=int(cash.outcome.headroom[0]),
        parties=[cash.resources.parties[party].as_py() for party in cash.outcome.default.defaulters(0)],
        tables={"liquidity_parts": _liquidity_parts(cash), "member_needs": _member_needs(default, cash)},
    )
