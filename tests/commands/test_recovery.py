"""The gains haircut after the fund. Every figure here is worked by hand."""

import pytest

import stressgrid
from stressgrid.commands.daily.waterfalls import LAYERS
from support import TODAY, assert_same, cents, table

HAIRCUT = {**TODAY, "fund.recovery": "gains_haircut", "fund.cover": "cover1", "fund.defaulters": ["D"]}


def day(positions, markets=("equity", "grain")):
    """Each future has a margin of 100 and loses 300 in the crash. An account's first letter is its member."""
    accounts = sorted({row.split(",")[0] for row in positions})
    return {
        "instruments": table(
            """contract_id,kind,underlying,expiry,contract_size,price,imr,csg
            E,future,SHARE,2026-06-18,1,1000,100,SHARE
            G,future,MAIZE,2026-06-18,1,1000,100,MAIZE"""
        ),
        "underlyings": table(f"underlying,market\nSHARE,{markets[0]}\nMAIZE,{markets[1]}"),
        "accounts": table("account,clearing_member\n" + "\n".join(f"{name},{name[0]}" for name in accounts)),
        "members": table("clearing_member,fund_contribution\nD,100\nS,200\nT,100"),
        "positions": table("account,contract_id,quantity\n" + "\n".join(positions)),
        "scenarios": table("scenario,target,price_shock_pct\nCalm,*,-1\nCrash,*,-30"),
    }


def named_crash(result, name):
    rows = result[name]
    return rows[(rows["case"] == "named") & (rows["scenario"] == "Crash")]


def cuts(result):
    return named_crash(result, "survivor_losses").set_index("clearing_member")["gains_haircut"].to_dict()


# D owes 9,000 in equities and 3,000 in grain. Margin meets 4,000 and the fund 400, which leaves 7,600.
BOOK = ["D1,E,30", "D1,G,10", "S1,E,-20", "S1,G,1", "S2,E,1", "T1,E,-10", "T1,G,-2"]


def test_each_market_bears_its_share_and_no_more_than_its_gains():
    result = stressgrid.run(day(BOOK), settings=HAIRCUT)
    # Equities bear 5,700, split 2 to 1: S's losses offset nothing. Grain's share is 1,900, but its gains are 600.
    assert cuts(result) == {"S": 3800, "T": 1900 + 600}
    fall = named_crash(result, "waterfall").iloc[0]
    assert fall[list(LAYERS)].tolist() == [4000, 0, 100, 0, 300, 0, 6300, 1300]
    assert fall["loss"] == 12_000
    assert named_crash(result, "survivor_losses")["loss"].tolist() == [4000, 2600]


def test_blank_markets_are_one_market():
    result = stressgrid.run(day(BOOK, markets=("", "")), settings=HAIRCUT)
    # S1 gains 5,700 and T1 3,600, and 7,600 × 57/93 is 4,658.0645.
    assert cuts(result) == {"S": 4658.06, "T": 2941.94}


def test_a_defaulters_gains_are_not_cut_and_another_market_is_spared():
    result = stressgrid.run(day(["D1,E,10", "D2,E,-9", "S1,E,-1", "T1,G,-50"]), settings=HAIRCUT)
    assert cuts(result) == {"S": 300, "T": 0}
    assert named_crash(result, "waterfall")["unfunded"].tolist() == [2000 - 400 - 300]


def test_assessments_cut_no_gains():
    result = stressgrid.run(day(BOOK), settings={**HAIRCUT, "fund.recovery": "assessments"})
    fall = named_crash(result, "waterfall").iloc[0]
    assert fall[["assessments", "gains_haircut", "unfunded"]].tolist() == [300, 0, 7300]


def test_what_the_defaulters_owe_includes_the_jump_in_their_own_paper():
    tables = day(["D1,E,9", "D1,G,10", "S1,E,-100", "T1,G,-100"])
    tables["underlyings"]["issuer"] = ["D", ""]
    result = stressgrid.run(tables, settings=HAIRCUT)
    # D owes 9,000 on its own shares and 3,000 in grain. Margin of 1,900 and the fund leave 9,700.
    assert cuts(result) == {"S": 7275, "T": 2425}
    assert named_crash(result, "waterfall")["loss"].tolist() == [12_000]


@pytest.mark.parametrize("rows_per_block", [1, 3])
def test_the_haircut_is_the_same_for_any_block_size(rows_per_block):
    whole = stressgrid.run(day(BOOK), settings=HAIRCUT)
    split = stressgrid.run(day(BOOK), settings={**HAIRCUT, "grid.rows_per_block": rows_per_block})
    assert_same(whole, split)
    assert cents(split.waterfall["gains_haircut"].sum()) == cents(split.survivor_losses["gains_haircut"].sum())
