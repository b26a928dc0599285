"""Corners of the default test, each on a synthetic day that is small enough to work by hand."""

import pytest

import stressgrid
from support import TODAY, table

# VaR is the worse of two historical scenarios.
SETTINGS = TODAY | {"reverse.scenarios": "none", "portfolio_var.confidence_pct": 50}
MEMBERS = table("clearing_member,fund_contribution\nA,50000\nB,50000")
ACCOUNTS = table("account,clearing_member\nA1,A\nA2,A")


def run(tables, settings=None):
    return stressgrid.run(tables, settings=SETTINGS | (settings or {}))


def loss_of(result, member):
    return result.member_losses.set_index("clearing_member").loc[member, "uncovered_loss"]


def index_day(fall_pct):
    """A1 is long R1m of INDEX, with R100,000 of margin."""
    return {
        "instruments": table("""
            contract_id,kind,underlying,expiry,price,contract_size,imr
            INDEX-JUN,future,INDEX,2026-06-18,1000,10,1000
        """),
        "positions": table("account,contract_id,quantity\nA1,INDEX-JUN,100"),
        "scenarios": table(f"scenario,target,price_shock_pct\nFall,*,-{fall_pct}"),
        "members": MEMBERS,
        "accounts": ACCOUNTS,
    }


def bond_day(first, second):
    """A's two accounts hold a future with a PV01 of -R100 and a VaR of R1,000. The scenario costs each R1,000."""
    return {
        "instruments": table("""
            contract_id,kind,underlying,expiry,price,contract_size,pv01
            BOND-JUN,future,BOND,2026-06-18,100,1000,-100
        """),
        "underlyings": table("underlying,netting_set\nBOND,Nominal"),
        "pnl_vectors": table("contract_id,up,down\nBOND-JUN,-1000,1000"),
        "what_if_vectors": table("contract_id,up,down\nBOND-JUN,-500,500"),
        "close_out_spreads": table("underlying,from_pv01,spread_bp\nBOND,,20\nBOND,-10000,4\nBOND,10000,12"),
        "positions": table(f"account,contract_id,quantity\nA1,BOND-JUN,{first}\nA2,BOND-JUN,{second}"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-1"),
        "members": MEMBERS,
        "accounts": ACCOUNTS,
    }


def test_an_account_whose_securities_meet_its_vm_can_still_lose_by_closing_out():
    """R1m sells in one day, so it costs 10% × R1m × (√2 − 1) = R41,421.36. The LPAO is under its threshold.

    The cover is R80,000 of cash and R20,000 of gold that does not move, against a VM of -R90,000.
    """
    tables = index_day(fall_pct=9) | {
        "underlyings": table("underlying,advt,var_1d_pct,liquidation_days\nINDEX,100000000,10,1\nGOLD,,,"),
        "accounts": table("account,clearing_member,collateral\nA1,A,80000"),
        "securities": table("security,underlying,price\nCoin,GOLD,100"),
        "holdings": table("account,security,quantity\nA1,Coin,200"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,INDEX,-9\nFall,GOLD,0"),
    }
    assert loss_of(run(tables, {"stress.liquidation_cost": 1}), "A") == 31_421.36


@pytest.mark.parametrize(("multiple", "costs"), [(0.5, [6000, 2000]), (1, [12_000, 4000]), (3, [36_000, 12_000])])
def test_the_spread_cost_is_charged_at_the_multiple(multiple, costs):
    """A PV01 of R8,000 crosses half of 4 bp: R16,000, shared 3 : 1."""
    result = run(bond_day(60, 20), {"stress.liquidation_cost": multiple})
    assert result.accounts.sort_values("account")["liquidation_cost"].tolist() == costs


@pytest.mark.parametrize(
    ("first", "second", "cost"),
    [(60, 40, 10_000 * 4 / 2), (60, 41, 10_100 * 20 / 2), (-60, -40, 10_000 * 12 / 2), (-60, -39, 9900 * 4 / 2)],
)
def test_a_groups_pv01_on_the_edge_of_a_step_pays_the_step_that_starts_there(first, second, cost):
    result = run(bond_day(first, second), {"stress.liquidation_cost": 1})
    assert result.accounts["liquidation_cost"].sum() == cost


@pytest.mark.parametrize("with_volumes", [False, True])
def test_the_spread_cost_is_in_the_total_and_in_the_need_for_cash(with_volumes):
    """A owes R80,000 of VM and R16,000 of spread. R1m of INDEX adds R10,000 of VM and R41,421.36 of cost."""
    tables = bond_day(60, 20) | {"liquid_resources": table("resource,amount\nCash,200000")}
    if with_volumes:
        tables["instruments"] = table("""
            contract_id,kind,underlying,expiry,price,contract_size,pv01,imr
            BOND-JUN,future,BOND,2026-06-18,100,1000,-100,
            INDEX-JUN,future,INDEX,2026-06-18,1000,10,,1000
        """)
        tables["underlyings"] = table("""
            underlying,netting_set,advt,var_1d_pct,liquidation_days
            BOND,Nominal,,,
            INDEX,,100000000,10,1
        """)
        tables["positions"].loc[2] = ["A1", "INDEX-JUN", "100"]
    summary = run(tables, {"stress.liquidation_cost": 1}).summary
    assert summary["liquidation_cost"]["total"] == (57_421.36 if with_volumes else 16_000)
    assert summary["liquidity"]["headroom"] == (52_578.64 if with_volumes else 104_000)


def test_margin_under_stress_keeps_todays_pv01s():
    """Ten calls with a delta of 1 have a VaR of R10,000, and cost R1,000 × 4 bp / 2 to close out.

    The fall takes their delta to 0, and a PV01 computed afresh would take the R2,000 with it.
    """
    tables = bond_day(0, 0) | {
        "instruments": table("""
            contract_id,kind,underlying,expiry,price,contract_size,pv01,volatility_pct,future_id,strike
            BOND-JUN,future,BOND,2026-06-18,100,1000,-100,2,,
            BOND-CALL,call,,,,,,,BOND-JUN,80
        """),
        "pnl_vectors": table("contract_id,up,down\nBOND-JUN,-1000,1000\nBOND-CALL,-1000,1000"),
        "what_if_vectors": table("contract_id,up,down\nBOND-JUN,-500,500\nBOND-CALL,-500,500"),
        "positions": table("account,contract_id,quantity\nA1,BOND-CALL,10"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-40"),
    }
    calls = run(tables, {"stress.margin_under": ["Fall"]})["margin_under_stress"].set_index("clearing_member")
    assert calls.loc["A", ["initial_margin", "stressed_initial_margin"]].tolist() == [12_000, 12_000]


@pytest.mark.parametrize(("cash", "headroom", "sufficient"), [("90000", 0, True), ("89999.99", -0.01, False)])
def test_cash_that_meets_the_need_to_the_cent_is_sufficient(cash, headroom, sufficient):
    tables = index_day(fall_pct=9) | {"liquid_resources": table(f"resource,amount\nCash,{cash}")}
    verdict = run(tables).summary["liquidity"]
    assert verdict["headroom"] == headroom
    assert verdict["sufficient"] is sufficient
    assert verdict["scenarios_breached"] == (0 if sufficient else 1)
