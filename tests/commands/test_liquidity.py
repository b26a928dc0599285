"""The liquidity test and the haircut test, on days that are small enough to work by hand."""

import numpy as np
import pytest
from typer import Exit

import stressgrid
from stressgrid.cli import daily
from stressgrid_engine.liquidity import net_by
from support import TODAY, assert_same, problems, table

RESOURCES = "Cash,3000,,\nDeposit,500,Gamma,0\nLine,900,Reserve,1\nBills,7000,Reserve,2"


def day(resources=RESOURCES):
    """In the fall a contract loses R200. Alpha is net long 6, its affiliate Beta short 5, and Gamma long 3."""
    return {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,csg\nF,future,U,2026-06-18,1,1000,500,U"
        ),
        "positions": table("account,contract_id,quantity\na1,F,10\na2,F,-4\nb,F,-5\nc,F,3"),
        "accounts": table("account,clearing_member\na1,Alpha\na2,Alpha\nb,Beta\nc,Gamma"),
        "members": table("clearing_member,group\nAlpha,North\nBeta,North\nGamma,"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-20\nRise,*,10"),
        "liquid_resources": table("resource,amount,provider,days\n" + resources),
    }


def test_accounts_net_within_a_member_but_affiliates_do_not():
    result = stressgrid.run(day(), settings=TODAY)
    # Resources are 4,400. Fall: North draws 1,200, Gamma 600 + 500, Reserve 900. Rise: Reserve 900, then a tie at 500.
    assert result.liquidity.to_numpy().tolist() == [
        ["Fall", "North", "Gamma", 1800, 500, 2100],
        ["Rise", "Reserve", "Gamma", 0, 1400, 3000],
    ]
    assert result.summary["liquidity"] == {
        "sufficient": True,
        "headroom": 2100,
        "scenario": "Fall",
        "parties": ["North", "Gamma"],
        "resources": 4400,
        "need": 1800,
        "resources_lost": 500,
        "scenarios_breached": 0,
    }


def test_a_longer_horizon_counts_slower_resources_and_loses_them_with_their_provider():
    summary = stressgrid.run(day(), settings=TODAY | {"liquidity.horizon_days": 2}).summary["liquidity"]
    assert summary["parties"] == ["Reserve", "North"]
    assert summary["headroom"] == 11_400 - 7900 - 1200


def test_a_members_resources_fail_with_its_group():
    result = stressgrid.run(day("Cash,1799.99,,\nOne,100,Beta,\nTwo,50,North,"), settings=TODAY)
    assert result.summary["liquidity"]["resources_lost"] == 150
    assert result.summary["liquidity"]["headroom"] == -0.01
    assert not result.summary["liquidity"]["sufficient"]


def test_the_liquidation_cost_adds_to_the_need():
    tables = day("Cash,1000000000,,")
    tables["positions"] = table("account,contract_id,quantity\na1,F,10000")
    tables["underlyings"] = table("underlying,advt,var_1d_pct,liquidation_days\nU,300000,5,2")
    without = stressgrid.run(tables, settings=TODAY | {"liquidation.threshold": 0})
    charged = stressgrid.run(tables, settings=TODAY | {"liquidation.threshold": 0, "stress.liquidation_cost": 1})
    # Alone in its group and with no threshold, an account costs its LPAO to close out.
    lpao = without.accounts["lpao"].sum()
    assert lpao > 0
    assert (charged.liquidity["need"] - without.liquidity["need"]).tolist() == pytest.approx([lpao, lpao], abs=0.005)


@pytest.mark.parametrize("searched", ["all", 1])
def test_reverse_stress_gives_the_multiple_at_which_the_cash_runs_out(searched):
    settings = TODAY | {"reverse.scenarios": searched, "reverse.precision": 0.001}
    found = stressgrid.run(day(), settings=settings).summary["liquidity_reverse_stress"]
    # 1,800 × the multiple + 500 passes 4,400 at 2.1667.
    assert found["multiple"] == 2.167
    assert found["scenario"] == "Fall"


def test_the_size_of_a_block_changes_nothing():
    small_blocks = stressgrid.run(day(), settings=TODAY | {"grid.rows_per_block": 1})
    assert small_blocks.summary["grid"]["account_blocks"] > 1
    assert_same(small_blocks, stressgrid.run(day(), settings=TODAY))


@pytest.mark.parametrize("rows", [0, 5, 200])
def test_netting_agrees_with_a_plain_sum(rows):
    random = np.random.default_rng(rows)
    owner = random.integers(0, 4, rows)
    contract = random.integers(0, 6, rows)
    quantity = random.integers(-2, 3, rows)
    expected = {}
    for pair, amount in zip(zip(owner, contract, strict=True), quantity, strict=True):
        expected[pair] = expected.get(pair, 0) + amount
    net = net_by(owner, contract, quantity, owners=4)
    found = list(zip(net.account, net.contract, net.quantity, strict=True))
    assert found == [(*pair, amount) for pair, amount in sorted(expected.items()) if amount]


@pytest.mark.parametrize("provider", ["gamma", "Gama", "Gamma Bank Ltd", "The North Group", "Alpah"])
def test_an_outside_provider_named_like_a_member_is_warned_of(provider):
    warnings = stressgrid.check(day(f"Line,1,{provider},"), settings=TODAY).summary["warnings"]
    assert any(f"{provider!r} is like" in warning for warning in warnings)


def test_one_outside_provider_spelt_two_ways_is_warned_of():
    warnings = stressgrid.check(day("A,1,Reserve Bank,\nB,1,reserve bank ltd,"), settings=TODAY).summary["warnings"]
    assert any("are taken to be different" in warning for warning in warnings)


def test_plainly_named_providers_get_no_warning():
    assert not [text for text in stressgrid.check(day(), settings=TODAY).summary["warnings"] if "provider" in text]


def test_a_provider_that_could_be_in_either_of_two_groups_is_refused():
    tables = day("Line,1,Alpha,") | {"members": table("clearing_member,group\nAlpha,North\nBeta,Alpha\nGamma,")}
    found = problems(stressgrid.check, tables, settings=TODAY)
    assert ("group", "Alpha") in [(problem.column, problem.value) for problem in found]


@pytest.mark.parametrize("fund", ["", "[fund]\nsize = 1000000"])
def test_fail_on_breach_heeds_the_liquidity_test(tmp_path, fund):
    folder = tmp_path / "day"
    folder.mkdir()
    for name, frame in day("Cash,1799,,").items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "settings.toml").write_text(f"valuation_date = 2026-03-02\n{fund}")
    with pytest.raises(Exit) as caught:
        daily.run(str(folder), str(tmp_path / "out"), fail_on_breach=True)
    assert caught.value.exit_code == 3


def test_the_tests_that_the_inputs_do_not_allow_are_named():
    tables = day()
    del tables["liquid_resources"]
    summary = stressgrid.run(tables, settings=TODAY).summary
    assert summary["liquidity"] is None
    assert {"liquidity", "haircuts", "collateral_stress", "wrong_way", "liquidation_cost"} <= {*summary["not_computed"]}


def test_a_haircut_holds_up_to_the_worst_fall_and_is_untested_without_a_shock():
    tables = day() | {
        "securities": table(
            "security,underlying,price,haircut_pct\nExact,U,10.1,20\nThin,U,50,19.99\nUnmoved,V,7,5\nWide,W,3,40"
        ),
        "scenarios": table("scenario,target,price_shock_pct\nFall,U,-20\nFall,W,-5\nRise,U,10\nRise,W,-30"),
    }
    assert stressgrid.run(tables, settings=TODAY)._arrow("haircuts").to_pydict() == {
        "security": ["Exact", "Thin", "Unmoved", "Wide"],
        "haircut_pct": [20, 19.99, 5, 40],
        "worst_fall_pct": [20, 20, None, 30],
        "scenario": ["Fall", "Fall", None, "Rise"],
        "held": [True, False, None, True],
    }
