"""The synthetic collateral, issuers and liquid resources."""

import stressgrid
from stressgrid.synthetic.default_test import with_government_bonds
from support import ROOT, TODAY


def test_the_plain_book_is_the_same_book_without_the_new_inputs():
    full = stressgrid.generate(accounts=50, scenarios=4, seed=3)
    plain = stressgrid.generate(accounts=50, scenarios=4, seed=3, plain=True)
    assert set(full) - set(plain) == {"securities", "holdings", "liquid_resources"}
    assert "collateral" not in plain["accounts"]
    for name, frame in plain.items():
        assert full[name][list(frame)].equals(frame)


def test_a_fifth_of_the_accounts_pledge_three_securities_and_cash():
    tables = stressgrid.generate(accounts=50, scenarios=0)
    pledged = tables["holdings"].groupby("account")["security"].nunique()
    assert pledged.tolist() == [3] * 10
    assert (tables["accounts"].set_index("account")["collateral"][pledged.index] > 0).all()


def test_the_supervisory_profile_finds_all_that_it_needs():
    tables = with_government_bonds(stressgrid.generate(accounts=50, scenarios=4))
    summary = stressgrid.check(tables, config=ROOT / "configs" / "supervisory.toml", settings=TODAY).summary
    assert summary["not_computed"] == {}
    assert summary["warnings"] == []


def test_a_book_on_a_market_keeps_nothing_that_names_the_markets_own_members(caplog):
    market = stressgrid.generate(accounts=20, scenarios=2)
    market["instruments"]["open_interest"] = 10
    market["underlyings"]["issuer"] = market["underlyings"]["issuer"].str.replace("Group", "Bank")
    book = stressgrid.generate(market=market, accounts=20, settings=TODAY)
    assert "issuers are left out" in caplog.text
    assert not {"holdings", "liquid_resources"} & set(book)
    del book["left_out"]
    assert "wrong_way" in stressgrid.check(book, settings=TODAY).summary["not_computed"]
