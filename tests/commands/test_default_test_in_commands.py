"""Securities, wrong-way risk and the liquidation cost reach every command. Every figure here is worked by hand."""

import pandas as pd
import pytest

import stressgrid
from support import TODAY, problems, table

SETTINGS = {**TODAY, "fund.size": 1000, "liquidation.participation_pct": 50, "liquidation.non_trading_days": 0}
CHARGED = {**SETTINGS, "stress.liquidation_cost": 1}


def day():
    """`mine` has margin of 20,000, and shares worth 8,000 after haircuts, of which 7,000 count. Its cash is 10,000.

    The crash loses it 60,000, and leaves 7/8 × 7,000 of the shares. Closing out costs 10,000 × (√2 − 1) = 4,142.14.
    `theirs` has margin of 1,000, no cash and 80 of shares after haircuts.
    """
    return {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,1000,100,U"
        ),
        "underlyings": table("underlying,advt,var_1d_pct,liquidation_days\nU,200000,10,1"),
        "accounts": table("account,clearing_member,collateral\nmine,OURS,10000\ntheirs,RIVAL,\nplain,RIVAL,"),
        "positions": table("account,contract_id,quantity\nmine,F,200\ntheirs,F,-10\nplain,F,-1"),
        "securities": table("security,underlying,price,haircut_pct\nSHARE,U,10,20"),
        "holdings": table("account,security,quantity\nmine,SHARE,1000\ntheirs,SHARE,10"),
        "scenarios": table("scenario,target,price_shock_pct\nCrash,*,-30"),
    }


UNCOVERED = 48_017.14


def test_a_run_shows_each_accounts_securities_cost_and_call():
    result = stressgrid.run(day(), settings=CHARGED)
    accounts = result.accounts.set_index("account")
    columns = ["collateral", "securities_counted", "margin_call", "liquidation_cost"]
    assert accounts.loc["mine", columns].tolist() == [10_000, 7000, 3000, 4142.14]
    assert accounts.loc["theirs", columns].tolist() == [0, 80, 920, 0]
    assert pd.isna(accounts.loc["plain", "collateral"])
    fall = result.waterfall.iloc[0]
    assert fall[["loss", "defaulters_margin", "unfunded"]].tolist() == [64_142.14, 16_125, 47_017.14]


def test_a_call_counts_cash_and_securities_and_says_that_their_prices_are_stale():
    result = stressgrid.call(day(), prices=table("contract_id,price\nF,999"), settings=SETTINGS)
    mine = result.accounts.set_index("account").loc["mine"]
    assert mine[["collateral", "securities_counted", "call"]].tolist() == [17_000, 7000, 3200]
    assert any("keep their closing prices" in warning for warning in result.summary["warnings"])


def test_a_sweep_counts_the_securities_that_each_margin_allows():
    days = stressgrid.sweep(day(), imr_scales=[1, 2], settings=CHARGED)["days"]
    # At twice the margin all of the shares count, and they are worth 7,000 in the crash.
    assert days["cover2"].tolist() == [UNCOVERED, 47_142.14]


def test_sizing_has_the_full_test():
    result = stressgrid.size([stressgrid.run(day(), settings=CHARGED)])
    assert result["days"]["requirement"].tolist() == [UNCOVERED]


@pytest.mark.parametrize(
    "setting", ["stress.liquidation_cost", "stress.issuer_default_pct", "collateral.minimum_cash_pct"]
)
def test_sizing_refuses_runs_of_different_tests(setting):
    earlier = stressgrid.run(day(), settings={**CHARGED, "valuation_date": "2026-01-05", setting: 0})
    [problem] = problems(stressgrid.size, [earlier, stressgrid.run(day(), settings=CHARGED)])
    assert setting in problem.cause


def test_a_comparison_shows_a_cost_that_only_one_run_charged():
    free = stressgrid.run(day(), settings=SETTINGS)
    charged = stressgrid.run(day(), settings={**CHARGED, "collateral.minimum_cash_pct": 70})
    differences = stressgrid.compare(free, charged).differences
    assert differences[["account", "figure", "difference"]].to_numpy().tolist() == [
        ["mine", "liquidation_cost", 4142.14],
        ["mine", "securities_counted", -1000],
    ]


def test_a_run_verifies_and_its_extract_names_no_other_member(tmp_path):
    tables = day() | {"liquid_resources": table("resource,amount,provider\nline,5000,RIVAL")}
    result = stressgrid.run(tables, tmp_path / "run", settings={**CHARGED, "fund.recovery": "gains_haircut"})
    assert stressgrid.verify(result, tables).summary["verified"]
    stressgrid.export(result, tmp_path / "whole")
    stressgrid.export(result, tmp_path / "whole.xlsx")
    assert pd.read_csv(tmp_path / "whole" / "waterfall.csv")["gains_haircut"].tolist() == [3300]

    stressgrid.export(result, tmp_path / "extract", member="OURS")
    stressgrid.export(result, tmp_path / "extract.html", member="OURS")
    assert pd.read_csv(tmp_path / "extract" / "accounts.csv")["liquidation_cost"].tolist() == [4142.14]
    for file in [*(tmp_path / "extract").glob("*.csv"), tmp_path / "extract.html"]:
        assert "RIVAL" not in file.read_text()
        assert "theirs" not in file.read_text()


def test_the_change_since_a_run_has_its_liquidity_headroom():
    tables = day() | {"liquid_resources": table("resource,amount\ncash,100000")}
    earlier = stressgrid.run(tables, settings=CHARGED)
    later = stressgrid.run(tables, settings=SETTINGS, previous=earlier)
    assert later.summary["previous"]["liquidity_headroom"] == 35_857.86
