"""One account's margin step by step, from the same components as the daily run, and what would change it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.errors import no_such
from stressgrid.commands.common import identity, provenance, require
from stressgrid.commands.explain.proposal import Proposal
from stressgrid.commands.held_day import HeldDay
from stressgrid.commands.margin_tables import account_columns
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.components import COMPONENTS, jspan
from stressgrid.grid.components.component import Account, Tables
from stressgrid.grid.held import held_in
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.lookup import blocks_with, no_such_account, places_of
from stressgrid.grid.margins import Margins, Revaluation, Terms, all_margins, margin_terms, with_our_models
from stressgrid.grid.needs import require_ours, require_remargining
from stressgrid.grid.rows import own_members
from stressgrid.grid.runner import task
from stressgrid.market.day import Day
from stressgrid.results.columns import from_frame, text
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import ExplanationSummary
from stressgrid_engine.positions import net_positions
from stressgrid_engine.stress import TILE, PnlTile

NEW_PORTFOLIO = "New portfolio"


@dataclass(frozen=True)
class MarginQuestion:
    """With no `account`, the proposal is a new portfolio. `prices_of` names a scenario."""

    account: str | None
    proposal: Proposal
    prices_of: str | None


class _Prices(NamedTuple):
    """A market in which to margin an account."""

    day: Day
    terms: Terms
    revaluation: Revaluation

    def margins(self, book: Book) -> Margins:
        return all_margins(book, self.terms, [self.revaluation], options=self.day.settings.large_exposure)

    def margin_row(self, book: Book, given: set[str], start: Margins | None = None) -> dict[str, Any]:
        """The account's row, as a daily run would write it. A required margin moves on from `start`."""
        margins = self.margins(book) if start is None else self.margins(book).following(start)
        columns = account_columns(book, margins, text(self.day.scenarios.names), given=given)
        return dict(pa.table(columns).to_pylist()[0])


def _one_account(book: Book, *, account: str) -> Book:
    return book.select(places_of(book, text([account])))


def _book_of(loaded: LoadedDay, account: str | None) -> Book:
    if account is None:
        nothing = np.empty(0, dtype=np.int32)
        return Book(own_members(text([NEW_PORTFOLIO])), net_positions(nothing, nothing, nothing.astype(np.int64), 1))
    [block] = blocks_with(loaded, [account])
    book: Book = loaded.runner.fetch("Explaining", [task(_one_account, loaded.books[block], account=account)])[0]
    if not len(book):
        raise no_such_account(loaded, account)
    return book


def _moved_to(today: _Prices, name: str, books: list[Book]) -> _Prices:
    """The market after a scenario. As in margin under stress, published prices cannot move and keep today's P&L."""
    day = today.day
    scenarios = day.scenarios.set
    if name not in day.scenarios.names:
        raise no_such("scenario", name, day.scenarios.names)
    for book in books:
        held = held_in(book, contracts=len(day.market.contracts), securities=len(day.market.securities))
        require_remargining(day, held, "margin at a scenario's prices")
    day.findings.raise_problems()
    moved = scenarios.select(np.array([day.scenarios.names.index(name)])).moved(day.market)
    tiles = [
        PnlTile.of(np.where(np.arange(len(block)) < block.first_shock, block.pnl(day.market), block.pnl(moved)))
        for block in scenarios.blocks(TILE)
    ]
    return _Prices(
        replace(day, market=moved), margin_terms(moved, today.terms), replace(today.revaluation, tiles=tiles)
    )


def _positions_table(account: Account, worst_scenario: str | None, traded: Mapping[str, int]) -> pd.DataFrame:
    positions = account.book.positions
    contract_ids = account.day.listing.own("contract_id")[positions.contract]
    table = pd.DataFrame({"contract_id": contract_ids, "quantity": positions.quantity})
    if worst_scenario is not None:
        tile, column = divmod(account.day.scenarios.names.index(worst_scenario), TILE)
        pnl = account.tiles[tile].pnl[positions.contract, column].astype(np.int64)
        table["stressed_pnl"] = pnl / 100
        table["stressed_vm"] = pnl * positions.quantity / 100
    table["traded"] = np.array([traded.get(name, 0) for name in contract_ids], dtype=np.int64)
    return table


def _step_tables(account: Account, terms: Terms) -> Tables:
    tables: Tables = {}
    for component in COMPONENTS:
        tables |= component.explanation(account, terms[component.name])
    return tables


def _set_given_margin_aside(day: Day, book: Book, terms: Terms, account: str) -> Book:
    """A given figure cannot follow trades, so ours stands in for it on both sides of them."""
    arrays: jspan.ArrayTerms = terms[jspan.NAME]
    has_arrays = bool((arrays.has_array | arrays.elsewhere)[book.positions.contract].all())
    cause = "its JSPAN is given, and cannot be recomputed for trades without risk arrays"
    require(has_arrays, f"account {account}", cause)
    day.findings.warn("the given JSPAN cannot follow trades, so ours is used both before and after them")
    return with_our_models(book).with_numbers(REQUIRED, book.numbers(REQUIRED))


def _start_of_required(
    loaded: LoadedDay, today: _Prices, book: Book, traded: Book, question: MarginQuestion
) -> Margins | None:
    """Today's margins, from which a required one moves by the change in ours. None if nothing moves it."""
    day = loaded.day
    if not book.has_required[0]:
        return None
    if question.prices_of is not None:
        # Published risk arrays cannot follow prices, so they are left out on this side of the change too.
        own = today._replace(terms=margin_terms(day.market.remarked(day.market.contracts), today.terms))
        return own.margins(with_our_models(book)).with_required_of(book)
    if not question.proposal.contract_ids:
        return None
    contracts = np.concatenate([book.positions.contract, traded.positions.contract])
    require_ours(day, loaded.held, np.isin(np.arange(len(day.market.contracts)), contracts), "a trade")
    day.findings.raise_problems()
    return today.margins(book)


def explain_margin(held: HeldDay, question: MarginQuestion, output: Output) -> Result:
    loaded = held.for_a_question()
    proposal = question.proposal
    proposal.require_tradable(loaded.day, loaded.held)
    book = _book_of(loaded, question.account)
    name = question.account or NEW_PORTFOLIO
    today = _Prices(loaded.day, held.terms, held.revaluation)

    is_given = not np.isnan(book.numbers(jspan.NAME)[0])
    if is_given and proposal.contract_ids:
        book = _set_given_margin_aside(loaded.day, book, today.terms, name)
    traded = proposal.applied(loaded.day, book)
    given = loaded.account_columns
    start = _start_of_required(loaded, today, book, traded, question)
    prices = today
    margin_today = None
    if question.prices_of is not None:
        prices = _moved_to(today, str(question.prices_of), [book, traded])
        margin_today = today.margin_row(book, given)
        book = with_our_models(book)
        traded = with_our_models(traded)
    before = prices.margin_row(book, given, start)
    after = prices.margin_row(traded, given, start) if proposal.contract_ids else None

    shown = Account(day=prices.day, book=traded, tiles=prices.revaluation.tiles)
    positions = _positions_table(shown, (after or before)["worst_scenario"], proposal.net_quantities())
    steps = _step_tables(shown, prices.terms)
    if before.get(REQUIRED) is not None:
        # Our steps do not lead to a required margin, but the stress is the same under any model.
        steps = {name: table for name, table in steps.items() if name == "stress"}
    tables = {"positions": positions, **steps}
    summary: ExplanationSummary = {
        "account": name,
        "margin": before,
        "margin_after_trades": after,
        "jspan_given": is_given,
        "prices_of": question.prices_of,
        "margin_today": margin_today,
        **identity(loaded),
        **provenance(loaded),
    }
    # The day's counts say nothing of one account.
    summary["counts"] = {}
    output.begin()
    return output.finish("explanation", summary, {name: from_frame(table) for name, table in tables.items()})
