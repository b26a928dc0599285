"""The offsets stage: how JSPAN's offsets between products stand against the cap, and which margins are untested."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.commands.daily.block_totals import add_up
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.components import jspan
from stressgrid.grid.components.jspan_tables import ssg_names
from stressgrid.grid.components.offset_cap import CapTerms, has_given_jspan, offsets_in
from stressgrid.grid.margins import Terms
from stressgrid.grid.runner import constant, fold, task
from stressgrid.market.day import Day
from stressgrid.market.listing import look_up
from stressgrid.market.market import Market
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Ints
from stressgrid_engine.fund import sum_by
from stressgrid_engine.money import to_cents

# The columns of `accounts` that give a margin whose offsets are not known.
_GIVEN = (jspan.NAME, REQUIRED)


class _Sums(NamedTuple):
    """Sums over accounts. `by_ssg` has the table's five figures, and `by_given` the accounts and their cents."""

    by_ssg: Cents
    by_given: Cents
    accounts_by_netting_set: Ints


def _cap_terms(market: Market, terms: Terms) -> CapTerms:
    return CapTerms.of(market, terms[jspan.NAME])


def _accounts_by_netting_set(book: Book, terms: CapTerms, netting_set: Ints) -> Ints:
    sets = int(netting_set.max(initial=0)) + 1
    if not terms.elsewhere.any():
        return np.zeros(sets, dtype=np.int64)
    positions = book.positions.without(~terms.elsewhere)
    account = positions.account
    held = np.unique((account * sets + netting_set[positions.contract])[~book.has_required[account]])
    return np.bincount(held % sets, minlength=sets)


def _block_sums(book: Book, terms: CapTerms, netting_set: Ints) -> _Sums:
    is_given = has_given_jspan(book)
    found = offsets_in(book, terms, skipping=is_given | book.has_required)
    figures = [np.ones_like(found.margin), found.separate_margin, found.margin, found.top_up > 0, found.top_up]
    ssg_id = terms.kernel.jspan.hierarchy.ssg_id
    # A required margin replaces a given JSPAN.
    given = {jspan.NAME: is_given & ~book.has_required, REQUIRED: book.has_required}
    return _Sums(
        by_ssg=sum_by(np.column_stack(figures), ssg_id[found.contract], int(ssg_id.max(initial=0)) + 1),
        by_given=np.array([[given[name].sum(), to_cents(book.numbers(name)[given[name]]).sum()] for name in _GIVEN]),
        accounts_by_netting_set=_accounts_by_netting_set(book, terms, netting_set),
    )


def _add_sums(*blocks: _Sums) -> _Sums:
    return _Sums(*(add_up(*parts) for parts in zip(*blocks, strict=True)))


def _tested_rows(day: Day, by_ssg: Cents) -> pa.Table:
    held = np.flatnonzero(by_ssg[:, 0])
    accounts, separate_margin, margin, accounts_over_cap, top_up = by_ssg[held].T
    first_contract = np.searchsorted(day.listing.ssg_id, held)
    columns = {
        "ssg": text(ssg_names(day.listing)[first_contract]),
        "accounts": accounts,
        "separate_margin": rands(separate_margin),
        "margin": rands(margin),
        "accounts_over_cap": accounts_over_cap,
        "top_up": rands(top_up),
        "untested": pa.nulls(len(held), pa.string()),
    }
    return pa.table(columns).sort_by([("top_up", "descending"), ("ssg", "ascending")])


def _untested_rows(sums: _Sums, netting_sets: list[str]) -> list[dict[str, object]]:
    """Portfolio VaR is not split by netting set, so those rows have no margin."""
    given: list[dict[str, object]] = [
        {"untested": f"given {name}", "accounts": accounts, "margin": cents / 100}
        for name, (accounts, cents) in zip(_GIVEN, sums.by_given.tolist(), strict=True)
    ]
    netted: list[dict[str, object]] = [
        {"untested": f"netting set {name}", "accounts": accounts}
        for name, accounts in zip(netting_sets, sums.accounts_by_netting_set.tolist(), strict=False)
    ]
    return [row for row in given + netted if row["accounts"]]


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    day = loaded.day
    underlyings = np.array(day.market.underlyings, dtype=object)
    set_names = look_up(day.tables["underlyings"], "underlying", underlyings, "netting_set")
    netting_sets, set_of_underlying = np.unique(set_names, return_inverse=True)
    netting_set = constant(set_of_underlying[day.market.contracts.underlying])
    terms = task(_cap_terms, loaded.market, loaded.terms)
    blocks = [task(_block_sums, book, terms, netting_set) for book in loaded.books]
    sums: _Sums = loaded.runner.fetch("Offsets", [fold(_add_sums, blocks)])[0]
    tested = _tested_rows(day, sums.by_ssg)
    untested = pa.Table.from_pylist(_untested_rows(sums, netting_sets.tolist()), schema=tested.schema)
    return Additions(tables={"offsets": pa.concat_tables([tested, untested])})


STAGE = Stage(compute=_compute)
