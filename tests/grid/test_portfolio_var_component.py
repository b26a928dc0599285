"""Portfolio VaR beside JSPAN, on a day small enough to work by hand."""

import pandas as pd
import pytest

import stressgrid

SETTINGS = {"valuation_date": "2026-03-02", "portfolio_var.confidence_pct": 50, "stress.liquidation_cost": 1}


@pytest.fixture
def day():
    instruments = {
        "contract_id": ["BOND", "INDEX"],
        "kind": "future",
        "underlying": ["R186", "ALSI"],
        "price": 100,
        "contract_size": 10,
        "imr": [None, 70],
        "pv01": [-10, None],
    }
    positions = {"account": ["A", "A", "B"], "contract_id": ["BOND", "INDEX", "BOND"], "quantity": [6, 1, 9]}
    tables = {
        "instruments": instruments,
        "positions": positions,
        "accounts": {"account": ["A", "B"], "clearing_member": "M"},
        "underlyings": {"underlying": ["R186"], "netting_set": ["Nominal"]},
        "pnl_vectors": {"contract_id": ["BOND"], "h1": [-50], "h2": [20]},
        "what_if_vectors": {"contract_id": ["BOND"], "up": [-40], "down": [40]},
        "close_out_spreads": {"underlying": "R186", "from_pv01": [None, -100], "spread_bp": [10, 4]},
        "scenarios": {"scenario": "fall", "underlying": ["R186", "ALSI"], "price_shock_pct": -20},
    }
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}


def test_a_mixed_account_holds_both_margins_and_its_group_closes_out_as_one(day):
    accounts = stressgrid.run(day, settings=SETTINGS).accounts.set_index("account")
    assert accounts.loc["A", "jspan"] == 70
    assert accounts.loc["A", "portfolio_var"] == 6 * 50 + 60 * 4 / 2
    assert accounts.loc["A", "sead"] == 70 + 420 - 7 * 200
    # Together their PV01 of -150 is past the step, so each pays 10 bp.
    assert accounts["liquidation_cost"].to_dict() == {"A": 60 * 10 / 2, "B": 90 * 10 / 2}


def test_a_netting_set_takes_no_part_in_the_lpao(day):
    liquid = {"underlying": ["ALSI"], "advt": 1e9, "var_1d_pct": 0.0001, "liquidation_days": 2}
    day["underlyings"] = pd.concat([day["underlyings"], pd.DataFrame(liquid)])
    accounts = stressgrid.run(day, settings=SETTINGS).accounts.set_index("account")
    assert accounts.loc["B", ["lpao", "liquidation_cost"]].tolist() == [0, 450]


def test_an_explanation_follows_a_trade_into_the_next_step(day):
    steps = stressgrid.explain(day, "A", trades={"BOND": 5}, settings=SETTINGS)
    assert steps.summary["margin_after_trades"]["portfolio_var"] == 11 * 50 + 110 * 10 / 2
    assert steps.table("var_tail")[["scenario", "pnl"]].to_numpy().tolist() == [["h1", -550]]
    assert steps.table("worst_what_if")[["scenario", "pnl"]].to_numpy().tolist() == [["up", -440]]
    assert steps.table("close_out").to_numpy().tolist() == [["R186", -110, 10, 550]]


def test_margin_under_stress_holds_the_vectors_and_says_so(day):
    run = stressgrid.run(day, settings={**SETTINGS, "stress.margin_under": ["fall"]})
    assert run.table("margin_under_stress")["stressed_initial_margin"].tolist() == [70 + 420 + 630]
    assert any("holds portfolio VaR's" in warning for warning in run.summary["warnings"])


def test_an_intraday_call_holds_the_vectors_and_says_so(day):
    prices = pd.DataFrame({"contract_id": ["BOND", "INDEX"], "price": [90, 100]})
    call = stressgrid.call(day, prices=prices, settings=SETTINGS)
    accounts = call.accounts.set_index("account")
    assert accounts.loc["B", ["variation_margin", "initial_margin"]].tolist() == [-900, 630]
    assert any("holds portfolio VaR's" in warning for warning in call.summary["warnings"])


def test_a_scaled_imr_leaves_portfolio_var_alone(day):
    swept = stressgrid.sweep(day, imr_scales=[1, 2], settings=SETTINGS)
    assert set(swept.table("days")["initial_margin"]) == {70 + 1050, 140 + 1050}


def test_a_close_out_cost_that_covers_no_cost_is_priced(day):
    charged = stressgrid.run(day, settings={**SETTINGS, "stress.liquidation_cost": 1})
    free = stressgrid.run(day, settings={**SETTINGS, "stress.liquidation_cost": 0})
    row = free.summary["assumptions"][0]
    assert (row["assumption"], row["requirement"]) == ("closing_out_is_free", charged.summary["cover"]["requirement"])
    assert row["requirement"] == free.summary["cover"]["requirement"] + 150 * 10 / 2
    assert "outside netting sets have no liquidity data" in repr(free)
