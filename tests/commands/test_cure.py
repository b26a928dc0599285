"""Who to call, and which position drives a loss, on synthetic days that are worked by hand."""

import pandas as pd
import pytest

import stressgrid
from random_defaults import RandomDay
from support import TODAY, cents, table


def four_groups(quantities=(90, 70, 60, 0)):
    """A fund of R100 in equal parts. Each contract has R1 of margin and loses R2."""
    names = list("ABCD")
    return {
        "instruments": table("contract_id,kind,underlying,price,contract_size,imr\nF,future,U,10,1,1"),
        "positions": pd.DataFrame({"account": names, "contract_id": "F", "quantity": quantities}),
        "members": pd.DataFrame({"clearing_member": names, "fund_contribution": 25}),
        "scenarios": table("scenario,target,price_shock_pct\nFall,U,-20\nRise,U,20"),
    }


def test_every_group_is_called_down_to_one_level():
    result = stressgrid.run(four_groups(), settings=TODAY)
    assert result.cure.to_numpy().tolist() == [["A", 90, 40, 0], ["B", 70, 20, 0], ["C", 60, 10, 0]]
    assert (result.summary["cure"]["level"], result.summary["cure"]["total"]) == (50, 70)
    assert "To make the fund pass, call R70.00 of extra margin: A for R40.00, B for R20.00, C for R10.00" in repr(
        result
    )
    assert "Who to call" in result.to_html()


def test_a_fund_that_meets_its_target_has_no_cure():
    day = four_groups((30, 30, 0, 0))
    result = stressgrid.run(day, settings=TODAY | {"fund.target_headroom": 40})
    assert result.summary["cure"] is None
    assert "cure" not in result.tables
    raised = stressgrid.run(day, settings=TODAY | {"fund.target_headroom": 44})
    assert raised.cure["call"].tolist() == [2, 2]


def test_a_target_that_no_call_can_meet_says_that_the_fund_is_too_small():
    # With no loss at all, a defaulter still takes its own R25 away.
    result = stressgrid.run(four_groups(), settings=TODAY | {"fund.target_headroom": 75.01})
    assert result.summary["cure"]["level"] is None
    assert result.cure.empty
    assert "the fund itself is too small" in repr(result)
    assert stressgrid.run(four_groups(), settings=TODAY | {"fund.target_headroom": 75}).summary["cure"]["level"] == 0


def test_unpaid_margin_stands_beside_the_call_and_liquidity_is_not_mended():
    day = four_groups()
    day["accounts"] = table("account,clearing_member,collateral\nA,A,80\nB,B,70\nC,C,60\nD,D,0")
    day["liquid_resources"] = table("resource,amount\nCash,10")
    result = stressgrid.run(day, settings=TODAY)
    assert result.cure.iloc[0].tolist() == ["A", 100, 50, 10]
    assert "A for R50.00" in repr(result)
    assert "may do instead of some or all of a call: A has R10.00 unpaid" in repr(result)
    assert "do not mend the shortfall of liquidity" in repr(result)


def headroom_after(day, calls):
    members = day.tables["members"].copy()
    group = members["group"].mask(members["group"] == "", members["clearing_member"])
    held = pd.to_numeric(members.get("extra_margin", pd.Series("0", members.index)).replace("", "0"))
    members["extra_margin"] = (held + group.map(calls).fillna(0).mask(group.duplicated(), 0)).round(2)
    return cents(
        stressgrid.run(day.tables | {"members": members}, settings=day.settings).summary["verdict"]["headroom"]
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_cure_passes_when_fed_back_and_a_level_one_cent_higher_does_not(seed):
    day = RandomDay(seed)
    day.settings["fund.defaulters"] = []
    today = cents(day.run().summary["verdict"]["headroom"])
    at_best = headroom_after(day, dict.fromkeys(["Bank", *"OPQR"], 1e9))
    target = max((today + at_best) // 2 + 1, 0)
    result = day.run(changes={"fund.target_headroom": target / 100})
    if at_best < target:
        assert result.summary["cure"]["level"] is None
        return
    calls = result.cure.set_index("group")["call"]
    assert headroom_after(day, calls) >= target > headroom_after(day, calls - 0.01)


def two_positions(house_quantity):
    """The client has R30 of margin, and loses R40 on F and R20 on G. The house has R1 a contract, and loses half."""
    return {
        "instruments": table("""
            contract_id,kind,underlying,price,contract_size,imr
            F,future,U,10,1,1
            G,future,V,10,1,2
            H,future,W,10,1,1
        """),
        "accounts": table("account,clearing_member,type\nClient,A,client\nHouse,A,house"),
        "positions": table(f"account,contract_id,quantity\nClient,F,10\nClient,G,10\nHouse,H,{house_quantity}"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,U,-40\nFall,V,-20\nFall,W,-5"),
    }


def test_closing_a_position_removes_no_more_than_its_account_has_uncovered():
    positions = stressgrid.run(two_positions(10), settings=TODAY).worst_positions
    assert positions.to_numpy().tolist() == [["Client", "A", "F", 10, -40, 30], ["Client", "A", "G", 10, -20, 20]]


def test_a_house_position_counts_where_the_house_covers_its_clients():
    # The house's surplus of R15 leaves R15 uncovered. Without its position the surplus would be R30.
    result = stressgrid.run(two_positions(30), settings=TODAY | {"fund.house_covers_clients": True})
    assert result.worst_positions[["contract_id", "loss_removed"]].to_numpy().tolist() == [
        ["F", 15],
        ["G", 15],
        ["H", 15],
    ]
