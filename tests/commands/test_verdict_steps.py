"""The steps from margin as called to the verdict, and the accounts behind it. Every figure is worked by hand."""

import pytest

import stressgrid
from support import TODAY, table

SETTINGS = {
    **TODAY,
    "stress.liquidation_cost": 1,
    "liquidation.participation_pct": 50,
    "liquidation.non_trading_days": 0,
    "liquidation.threshold": 1_000_000,
    "large_exposure.threshold": 1_000_000,
}


def day():
    """Prices fall by 30%. Account a is long 200 futures at 1,000, so it is called for 20,000 and loses 60,000.

    It has posted 10,000 in cash and 5,000 in its own member's shares, and costs 4,142.14 to close out.
    Account b is called for 1,000, and loses 3,000 on A's shares, or 10,000 beside A's default.
    C loses nothing, and has paid 9,000 into the fund.
    """
    return {
        "instruments": table(
            """contract_id,kind,underlying,expiry,contract_size,price,imr,csg
            F,future,U,2026-06-18,1,1000,100,U
            G,future,BANK,2026-06-18,1,1000,100,BANK"""
        ),
        "underlyings": table("underlying,advt,var_1d_pct,liquidation_days,issuer\nU,200000,10,1,\nBANK,200000,10,1,A"),
        "members": table("clearing_member,fund_contribution\nA,30000\nB,1000\nC,9000"),
        "accounts": table("account,clearing_member,collateral\na,A,10000\nb,B,1000\nc,C,0"),
        "positions": table("account,contract_id,quantity\na,F,200\nb,G,10\nc,F,-1"),
        "securities": table("security,underlying,price,haircut_pct\nShare,BANK,100,0"),
        "holdings": table("account,security,quantity\na,Share,50"),
        "scenarios": table("scenario,target,price_shock_pct\nDip,*,-1\nCrash,*,-30"),
    }


def test_each_step_adds_one_rule_and_the_last_is_the_verdict():
    result = stressgrid.run(day(), settings=SETTINGS)
    assert result.verdict_steps.to_numpy().tolist() == [
        ["margin as called", 42_000, -2_000],
        ["margin as posted", 47_000, -7_000],
        ["collateral stressed", 48_500, -8_500],
        ["wrong-way risk", 59_000, -19_000],
        ["liquidation cost", 63_142.14, -23_142.14],
        # C's default would take its 9,000 out of the fund, which ties with B's loss. The larger losses win.
        ["unused contributions", 63_142.14, -23_142.14],
    ]
    assert result.summary["verdict"]["requirement"] == 63_142.14
    assert result.summary["verdict"]["headroom"] == -23_142.14


def test_without_a_fund_the_steps_have_requirements_alone():
    tables = day()
    tables["members"] = table("clearing_member\nA\nB\nC")
    steps = stressgrid.run(tables, settings=SETTINGS).verdict_steps
    assert steps["requirement"].tolist() == [42_000, 47_000, 48_500, 59_000, 63_142.14, 63_142.14]
    assert steps["headroom"].isna().all()


@pytest.mark.parametrize(("basis", "requirement"), [("posted", 50_000), ("called", 40_000)])
def test_a_rule_with_nothing_to_act_on_changes_nothing(basis, requirement):
    tables = {name: rows for name, rows in day().items() if name not in ("securities", "holdings")}
    tables["underlyings"]["issuer"] = ""
    settings = {**SETTINGS, "stress.liquidation_cost": 0, "fund.cover": "cover1", "fund.margin_held": basis}
    steps = stressgrid.run(tables, settings=settings).verdict_steps
    assert steps["requirement"].tolist() == [40_000] + [requirement] * 5


def test_the_worst_accounts_show_the_jump_on_either_defaulters_paper():
    """Account a also holds 10 futures on its member, which lose 10,000. So do those of b."""
    tables = day()
    tables["positions"].loc[3] = ["a", "G", "10"]
    result = stressgrid.run(tables, settings={**SETTINGS, "fund.unused_contributions": "shared"})
    columns = ["stressed_vm", "margin_held", "liquidation_cost", "uncovered_loss", "securities_cover", "wrong_way_loss"]
    assert result.worst_accounts[columns].to_numpy().tolist() == [
        [-70_000, 10_000, 4_142.14, 64_142.14, 0, 10_500],
        [-10_000, 1_000, 0, 9_000, 0, 7_000],
    ]
    assert result.worst_underlyings.to_numpy().tolist() == [["U", -60_000], ["BANK", -20_000]]
