"""A question's trades: each account's margin before and after them, and what covers it before and after it pays."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.arrow import places_in
from stressgrid.commands.explain.proposal import Proposal
from stressgrid.commands.held_day import HeldDay
from stressgrid.commands.questions.question import TradeName
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.default import posted_margin
from stressgrid.grid.held import held_in
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.lookup import blocks_with, no_such_account, places_of
from stressgrid.grid.margins import Margins, base_margins, given_less_ours, remargin, with_our_models
from stressgrid.grid.needs import check_needs, require_ours
from stressgrid.grid.runner import task
from stressgrid.grid.trades import Deal, after_trades
from stressgrid.market.day import Day
from stressgrid.results.columns import rands, text
from stressgrid.results.summaries import TradeMargin
from stressgrid_engine.arrays import Cents
from stressgrid_engine.fund import sum_by
from stressgrid_engine.positions import net_positions


def _account_and_contract(name: TradeName, day: Day) -> tuple[str, str]:
    """Either name may hold a colon, so the text is split where what follows is a listed contract."""
    if not isinstance(name, str):
        return str(name[0]), str(name[1])
    splits = [(name[:at].strip(), name[at + 1 :].strip()) for at, letter in enumerate(name) if letter == ":"]
    is_listed = places_in(text([contract for _, contract in splits]), day.market.contract_ids) >= 0
    return splits[int(is_listed.argmax())]


def _traders(book: Book, margins: Margins, *, accounts: pa.Array) -> tuple[Book, Margins]:
    places = places_of(book, accounts)
    return book.select(places), margins.select(places)


def _margins_after(held: HeldDay, loaded: LoadedDay, book: Book, before: Margins, traded: Book) -> Margins:
    """A margin that the clearing house gave moves by the change in our own."""
    day = loaded.day
    ours = with_our_models(book)
    if held_in(book, len(day.market.contracts), len(day.market.securities)).any_margin_given:
        needed = held_in(ours, len(day.market.contracts), len(day.market.securities)).margined
        check_needs(day, replace(loaded.held, margined=loaded.held.margined | needed))
        day.findings.raise_problems()
    if book.has_required.any():
        contracts = np.concatenate([book.positions.contract, traded.positions.contract])
        require_ours(day, loaded.held, np.isin(np.arange(len(day.market.contracts)), contracts), "a trade")
        day.findings.raise_problems()
    differences = given_less_ours(before, base_margins(ours, held.terms))
    after = remargin(traded, held.terms, [held.revaluation], differences, options=day.settings.large_exposure)
    return after.following(before)


def _short_of(book: Book, margins: Margins, day: Day) -> Cents:
    return margins.initial - posted_margin(book, margins.initial, day.market)


def _lesser(before: Margins, after: Margins) -> Margins:
    falls = after.initial < before.initial
    return Margins.of_arrays({name: np.where(falls, after.arrays[name], old) for name, old in before.arrays.items()})


def _margin_rows(book: Book, before: Margins, after: Margins, *, shows_required: bool) -> pa.Table:
    """A row for each account and component, and one for its total."""
    names = [*before.parts, REQUIRED] if shows_required else before.parts
    amounts = {name: (before.called[name], after.called[name]) for name in names}
    amounts["initial_margin"] = (before.initial, after.initial)
    rows = [
        pa.table(
            {
                "account": book.text("account"),
                "clearing_member": book.text("clearing_member"),
                "component": text([name] * len(book)),
                "before": rands(old),
                "after": rands(new),
                "difference": rands(new - old),
            }
        )
        for name, (old, new) in amounts.items()
    ]
    return pa.concat_tables(rows)


@dataclass(frozen=True)
class Deals:
    """The same trades twice: before their new margin is paid, and after.

    Until then an account is covered up to the lesser of its old and its new margin.
    It pays, in cash, the rise in what it is short of. `newly_unpaid` is that rise, by clearing member.
    """

    unpaid: list[Deal]
    paid: list[Deal]
    newly_unpaid: Cents
    margins: pa.Table
    words: list[str]

    @classmethod
    def of(cls, held: HeldDay, loaded: LoadedDay, trades: list[tuple[TradeName, int]]) -> "Deals":
        day = loaded.day
        names = [_account_and_contract(name, day) for name, _ in trades]
        accounts = [account for account, _ in names]
        proposal = Proposal([contract for _, contract in names], [quantity for _, quantity in trades])
        proposal.require_tradable(day, loaded.held)
        contract = proposal.contracts(day).astype(np.int32)
        quantity = np.array(proposal.quantities, dtype=np.int64)

        blocks = blocks_with(loaded, accounts)
        margined = held.stressed.margined
        tasks = [task(_traders, loaded.books[at], margined.margins[at], accounts=text(accounts)) for at in blocks]
        traders: list[tuple[Book, Margins]] = loaded.runner.fetch("Trades", tasks)
        found = {name for book, _ in traders for name in book.text("account").to_pylist()}
        for account in accounts:
            if account not in found:
                raise no_such_account(loaded, account)

        unpaid = []
        paid = []
        rows = []
        members = loaded.members.names
        newly_unpaid = np.zeros(len(members), dtype=np.int64)
        for block, (book, before) in zip(blocks, traders, strict=True):
            owner = places_in(text(accounts), book.text("account")).astype(np.int32)
            here = owner >= 0
            dealt = replace(book, positions=net_positions(owner[here], contract[here], quantity[here], len(book)))
            after = _margins_after(held, loaded, book, before, after_trades(book, dealt))
            more_short = _short_of(book, after, day) - _short_of(book, before, day)
            unpaid.append(Deal(block, dealt, _lesser(before, after), cash_paid=np.zeros(len(book), dtype=np.int64)))
            paid.append(Deal(block, dealt, after, cash_paid=np.maximum(more_short, 0)))
            rise = np.where(book.is_taken_as_paid, np.maximum(after.initial - before.initial, 0), more_short)
            newly_unpaid += sum_by(rise, book.member_among(members), len(members))
            rows.append(_margin_rows(book, before, after, shows_required=loaded.held.any_required))
        words = [
            f"{account} {'sells' if units < 0 else 'buys'} {abs(units):,} {name} at today's mark."
            for (account, name), units in zip(names, proposal.quantities, strict=True)
        ]
        return cls(unpaid, paid, newly_unpaid, margins=pa.concat_tables(rows).sort_by("account"), words=words)

    @property
    def accounts(self) -> pa.Array:
        return pa.concat_arrays([deal.accounts for deal in self.paid])

    @property
    def totals(self) -> list[TradeMargin]:
        totals = self.margins.filter(pc.equal(self.margins["component"], "initial_margin"))
        return list(totals.select(["account", "before", "after"]).to_pylist())
