"""Generated accounts all have a collateral figure, which `run` and `call` read alike."""

import pytest

import stressgrid
from stressgrid.synthetic import collateral
from support import TODAY, table


def test_a_run_and_a_call_agree_on_what_generated_accounts_have_posted(tmp_path):
    stressgrid.generate(tmp_path, accounts=300, scenarios=10, days=2)
    run = stressgrid.run(tmp_path / "2026-03-02")
    call = stressgrid.call(tmp_path / "2026-03-02", previous=tmp_path / "2026-02-27")
    assert call.summary["warnings"] == []
    assert run.summary["margin_held"]["accounts_blank_collateral"] == 0

    accounts = call.accounts.set_index("account")
    unposted = (accounts["initial_margin"] - accounts["collateral"]).clip(lower=0)
    assert run.accounts["collateral"].notna().all()
    assert run.summary["margin_held"]["unposted"] == pytest.approx(unposted.sum(), abs=0.005)
    assert 0 < (unposted > 0).sum() < 15
    with_add_on = run.accounts.query("large_exposure > 0")["account"]
    assert len(with_add_on)
    assert not unposted[with_add_on].any()

    # The call is the day's losses past each account's buffer, and the little that is late.
    losses = -accounts["variation_margin"].clip(upper=0).sum()
    assert unposted.sum() < accounts["call"].sum() < losses + unposted.sum()
    assert accounts["collateral"].sum() < 1.15 * accounts["initial_margin"].sum()


def test_batches_do_not_change_the_collateral(monkeypatch):
    whole = stressgrid.generate(accounts=41, scenarios=3)
    monkeypatch.setattr(collateral, "_ACCOUNTS_PER_BATCH", 20)
    assert stressgrid.generate(accounts=41, scenarios=3)["accounts"].equals(whole["accounts"])


def test_a_book_on_a_market_posts_a_fifth_of_its_gross_value_or_its_imr():
    market = {
        "instruments": table("""
            contract_id,kind,price,contract_size,imr,open_interest
            CALM,future,200,100,,3000
            WILD,future,50,10,400,70
        """)
    }
    book = stressgrid.generate(market=market, accounts=40, settings=TODAY)
    positions = book["positions"]
    due = positions["quantity"].abs() * positions["contract_id"].map({"CALM": 4000, "WILD": 400})
    expected = due.groupby(positions["account"]).sum().reindex(book["accounts"]["account"], fill_value=0)
    assert book["accounts"]["collateral"].tolist() == expected.tolist()
    assert "collateral" not in stressgrid.generate(market=market, plain=True, settings=TODAY)["accounts"]
