"""A scenario opens down to positions and securities, and each level adds up to the one above it."""

import pytest

import stressgrid
from support import TODAY, assert_same, cents, problems, table

SETTINGS = {**TODAY, "fund.skin_in_the_game": 500}


def day():
    """Each future is at 1,000 with an IMR of 100. Bank A issued the share that it is long of, and has pledged."""
    return {
        "instruments": table(
            """contract_id,kind,underlying,expiry,contract_size,price,imr,csg
            F,future,INDEX,2026-06-18,1,1000,100,INDEX
            G,future,BANK,2026-06-18,1,1000,100,BANK"""
        ),
        "underlyings": table(
            """underlying,issuer,advt,var_1d_pct,liquidation_days
            INDEX,,9000,5,2
            BANK,A,9000,5,2"""
        ),
        "securities": table("security,underlying,price,haircut_pct\nSHARE,BANK,10,30\nETF,INDEX,3.33,10"),
        "holdings": table("account,security,quantity\na1,SHARE,200\nb1,ETF,77\nb1,SHARE,91"),
        "members": table("clearing_member,group,fund_contribution\nA,,1000\nB,BC,2000\nC,BC,500\nD,,40000"),
        "accounts": table(
            """account,clearing_member,type,collateral
            a1,A,client,5000
            a2,A,house,
            b1,B,client,600
            c1,C,client,
            d1,D,client,"""
        ),
        "positions": table("account,contract_id,quantity\na1,F,10\na1,G,10\na2,F,-1\nb1,F,10\nc1,F,2\nd1,F,-30"),
        "scenarios": table("scenario,target,price_shock_pct\nCrash,*,-30\nRally,*,20\nCalm,*,0"),
    }


def total(column):
    return sum(map(cents, column))


def test_an_account_with_its_own_groups_paper_by_hand():
    """Of a margin of 2,000, securities count for 700: half of 1,400 after haircuts, so 100 shares, at 7 each."""
    opened = stressgrid.explain(day(), "a1", scenario="Crash", settings=SETTINGS)
    assert opened.account_parts.fillna({"item": ""})[["part", "item", "amount"]].to_numpy().tolist() == [
        ["position", "F", 3000],
        ["position", "G", 3000],
        ["cash", "", -1300],
        ["security", "SHARE", -700],
        ["jump in a position", "G", 7000],
        ["jump in a security", "SHARE", 700],
    ]
    assert opened.summary["account_loss"] == 11_700
    assert "These add up to R11,700.00" in opened.to_html()
    assert "all of the cost of closing out, because stress.liquidation_cost is 0" in repr(opened)


@pytest.mark.parametrize("scenario", ["Crash", "Rally", "Calm"])
@pytest.mark.parametrize(
    "changed",
    [
        {"stress.liquidation_cost": 1, "fund.house_covers_clients": True},
        {"fund.cover": "emir", "large_exposure.threshold": 1000, "fund.house_covers_clients": False},
        {"fund.cover": "cover1", "fund.margin_held": "called", "stress.issuer_default_pct": -45},
    ],
)
def test_every_level_adds_up_and_is_the_runs(scenario, changed):
    settings = {**SETTINGS, **changed}
    run = stressgrid.run(day(), settings=settings)
    headroom = run.scenarios.set_index("scenario")["headroom"][scenario]
    losses = run.member_losses[run.member_losses["scenario"] == scenario].set_index("clearing_member")
    for account in ("a1", "a2", "b1"):
        opened = stressgrid.explain(day(), account, scenario=scenario, settings=settings)
        assert total(opened.headroom_parts["amount"]) == cents(headroom) == cents(opened.summary["headroom"])
        members = opened.member_parts.set_index("clearing_member")
        assert members["uncovered_loss"].to_dict() == losses["uncovered_loss"].to_dict()
        for group in opened.group_losses.itertuples():
            assert total(members["uncovered_loss"][members["group"] == group.group]) == cents(group.uncovered_loss)
        member = members.loc[opened.summary["member"]]
        accounts = opened.account_losses.set_index("account")
        assert total(accounts["uncovered_loss"]) - cents(member.house_surplus_used) == cents(member.uncovered_loss)
        row = accounts.loc[account]
        against = total([row.wrong_way_loss, row.liquidation_cost, row.unused_cover])
        held = total([row.stressed_vm, row.cash_counted, row.securities_cover])
        assert total(opened.account_parts["amount"]) == against - held == cents(row.uncovered_loss)


def test_the_defaulters_are_listed_unless_a_member_is_asked_for():
    settings = {**SETTINGS, "fund.unused_contributions": "shared"}
    opened = stressgrid.explain(day(), scenario="Crash", settings=settings)
    assert opened.summary["defaulters"] == ["A", "BC"]
    assert opened.account_losses["account"].tolist() == ["a1", "b1", "c1", "a2"]
    survivor = stressgrid.explain(day(), scenario="Crash", member="D", settings=settings)
    assert survivor.account_losses[["account", "unused_cover"]].to_numpy().tolist() == [["d1", 12_000]]


def test_a_day_with_no_fund_has_a_requirement_and_no_headroom(tmp_path):
    tables = day()
    del tables["members"]
    opened = stressgrid.explain(tables, scenario="Rally", settings=TODAY, out=tmp_path / "opened")
    assert opened.summary["headroom"] is None
    assert opened.headroom_parts.empty
    assert opened.summary["requirement"] == stressgrid.run(tables, settings=TODAY).scenarios["cover2"][1]
    assert_same(stressgrid.open_run(tmp_path / "opened"), opened)


def test_the_size_of_a_block_changes_nothing():
    settings = {**SETTINGS, "stress.liquidation_cost": 1}
    whole = stressgrid.explain(day(), "b1", scenario="Crash", settings=settings)
    split = stressgrid.explain(day(), "b1", scenario="Crash", settings={**settings, "grid.rows_per_block": 2})
    assert split.summary["grid"]["account_blocks"] > 1
    assert_same(whole, split)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"scenario": "crash"}, "the nearest are Crash"),
        ({"scenario": "Crash", "member": "BC"}, "no such member"),
        ({"scenario": "Crash", "account": "z"}, "no such account"),
        ({"scenario": "Crash", "account": "a1", "member": "A"}, "not both"),
        ({"scenario": "Crash", "account": "a1", "trades": {"F": 1}}, "give no scenario"),
        ({"member": "A"}, "in a scenario"),
        ({}, "give an account"),
    ],
)
def test_a_question_with_no_answer_is_refused(asked, cause):
    assert cause in str(problems(stressgrid.explain, day(), settings=SETTINGS, **asked))


def test_fractions_of_a_cent_go_to_a_rounding_line():
    """All of both holdings counts. They are worth 11.69 and 7.007, so the cover is rounded down to 18.69."""
    tables = day() | {"holdings": table("account,security,quantity\nc1,ETF,5\nc1,SHARE,1")}
    tables["securities"] = table("security,underlying,price,haircut_pct\nSHARE,BANK,10.01,30\nETF,INDEX,3.34,10")
    parts = stressgrid.explain(tables, "c1", scenario="Crash", settings=SETTINGS).account_parts
    assert parts["part"].tolist() == ["position", "cash", "security", "security", "rounding"]
    assert parts["amount"].tolist() == [600, 0, -11.69, -7.01, 0.01]
