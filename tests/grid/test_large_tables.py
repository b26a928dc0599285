"""A new large table, or a new column of `accounts`, needs only its schema to reach the books."""

from dataclasses import replace

import numpy as np
import pytest

import stressgrid
from stressgrid.grid import intake
from stressgrid.market import day as days
from stressgrid.reading import folder as day_folders
from stressgrid.reading.schema import DAY_TABLES, Column, Schema

ACCOUNTS = "account,clearing_member,limit\nA,M1,5\nB,M2,\nC,M2,7\n"


@pytest.fixture
def day(copy_of, monkeypatch):
    accounts = DAY_TABLES["accounts"]
    pledges = Schema("pledges", (accounts["account"], Column("nominal", "plain", least=0), Column("until", "date")))
    monkeypatch.setitem(DAY_TABLES, "pledges", pledges)
    monkeypatch.setitem(day_folders._TABLE_NAMES, "pledges", "pledges")
    monkeypatch.setitem(
        DAY_TABLES, "accounts", replace(accounts, columns=(*accounts.columns, Column("limit", "plain")))
    )
    for module in (days, intake):
        monkeypatch.setattr(module, "LARGE_TABLES", ("positions", "accounts", "pledges"))
    folder = copy_of("calendar-spread")
    (folder / "members.csv").unlink(missing_ok=True)
    contract = days.read_day(days.find_day(folder)).market.contract_ids[0].as_py()
    (folder / "positions.csv").write_text(f"account,contract_id,quantity\nA,{contract},1\n")
    (folder / "accounts.csv").write_text(ACCOUNTS)
    (folder / "pledges.csv").write_text("account,nominal\nC,30\nA,10\nC,31\n")
    return folder


def books_of(day, blocks=1, **checks):
    with intake.open_day(days.find_day(day), None, blocks=blocks, **checks) as loaded:
        return loaded.runner.fetch("Testing", loaded.books)


def pledged(*books):
    return sorted(
        (book.text("account")[row["account_place"]].as_py(), row["nominal"])
        for book in books
        for row in book.tables["pledges"].to_pylist()
    )


def problems_of(day, **checks):
    with pytest.raises(stressgrid.InputError) as raised:
        books_of(day, **checks)
    return [(problem.file, problem.row, problem.column) for problem in raised.value.problems]


@pytest.mark.parametrize("blocks", [1, 3])
def test_a_third_table_s_rows_reach_their_accounts(day, blocks):
    assert pledged(*books_of(day, blocks)) == [("A", 10), ("C", 30), ("C", 31)]


def test_selecting_accounts_selects_their_rows(day):
    [book] = books_of(day)
    assert pledged(book.select(np.array([2, 1]))) == [("C", 30), ("C", 31)]


def test_a_new_column_of_accounts_reaches_the_book(day):
    [book] = books_of(day)
    np.testing.assert_array_equal(book.numbers("limit"), [5, np.nan, 7])


def test_without_accounts_one_that_only_a_third_table_names_is_its_own_member(day):
    (day / "accounts.csv").unlink()
    [book] = books_of(day)
    assert book.text("clearing_member").to_pylist() == ["A", "C"]
    assert np.isnan(book.numbers("limit")).all()
    assert pledged(book) == [("A", 10), ("C", 30), ("C", 31)]


def test_a_third_table_s_problems_name_their_rows(day):
    (day / "pledges.csv").write_text("account,nominal\nA,-1\nZ,2\n")
    assert problems_of(day) == [("pledges.csv", 2, "nominal"), ("pledges.csv", 3, "account")]


def test_members_are_checked_beside_a_bad_position_but_not_while_a_name_is_unread(day):
    def refuse(read, members):
        read.findings.add("settings", "refused", ",".join(members.names.to_pylist()))

    (day / "positions.csv").write_text("account,contract_id,quantity\nA,unknown,1\n")
    assert problems_of(day, check_members=refuse) == [("positions.csv", 2, "contract_id"), ("settings", None, "M1,M2")]
    (day / "accounts.csv").write_text(ACCOUNTS.replace("M1", ""))
    assert [file for file, _, _ in problems_of(day, check_members=refuse)] == ["accounts.csv", "positions.csv"]
