"""Tiny synthetic days, worked by hand, on which a gap in the default's rules would call a failing fund sufficient.

A future is worth R10,000 and has R1,000 of margin. A, B and C have each put R1m into the fund.
"""

import pytest

import stressgrid
from support import TODAY, history, problems, table

FUTURES = """contract_id,kind,underlying,expiry,price,contract_size,imr
X,future,X,2026-06-18,1000,10,1000
Y,future,Y,2026-06-18,1000,10,1000"""
UNDERLYINGS = "underlying,advt,var_1d_pct,liquidation_days,issuer\n"


def day(positions, **tables):
    given = {
        "instruments": FUTURES,
        "accounts": "account,clearing_member\nA1,A\nB1,B\nC1,C",
        "members": "clearing_member,fund_contribution\nA,1e6\nB,1e6\nC,1e6",
        "positions": "account,contract_id,quantity\n" + positions,
        "scenarios": "scenario,target,price_shock_pct\nCrash,*,-20",
    }
    return {name: table(text) for name, text in (given | tables).items() if text}


def run(tables, out=None, **settings):
    return stressgrid.run(tables, out, settings=TODAY | settings)


def headroom(result):
    return result.summary["verdict"]["headroom"]


def cross_holdings(**tables):
    """A issued X and holds Y, and B the other way round."""
    positions = "A1,Y,1000\nB1,X,1000\nC1,X,-1000\nC1,Y,-1000"
    return day(positions, underlyings=UNDERLYINGS + "X,1e9,2,2,A\nY,1e9,2,2,B", **tables)


def test_both_defaulters_paper_jumps():
    # Alone each loses R2m, of which R1m is uncovered. Together each loses all R10m.
    result = run(cross_holdings())
    assert headroom(result) == 3e6 - 2 * 9e6
    assert result.member_losses["uncovered_loss"].tolist() == [1e6, 1e6, 0]
    assert result.scenarios[["cover1", "cover2", "cover_emir", "fewest_defaulters"]].to_numpy().tolist() == [
        [1e6, 18e6, 9e6, 2]
    ]
    assert result.pair_losses.to_numpy().tolist() == [["Crash", "A", "B", 9e6], ["Crash", "B", "A", 9e6]]
    assert result.waterfall[["loss", "defaulters_margin"]].to_numpy().tolist() == [[20e6, 2e6]]
    assert result.worst_underlyings["stressed_vm"].tolist() == [-10e6, -10e6]


def test_every_command_sees_both_defaulters_paper(tmp_path):
    run(cross_holdings(), tmp_path / "run")
    opened = stressgrid.explain(cross_holdings(), "A1", scenario="Crash", settings=TODAY)
    assert (opened.summary["headroom"], opened.summary["account_loss"]) == (-15e6, 9e6)
    assert opened.account_parts[["part", "amount"]].to_numpy().tolist() == [
        ["position", 2e6],
        ["cash", -1e6],
        ["jump in a position", 8e6],
    ]
    sizing = stressgrid.size(tmp_path / "run", lookback=1).summary
    [case] = stressgrid.sweep([cross_holdings()], settings=TODAY).cases.to_dict("records")
    # By margin C pays half. When it defaults beside A, half must cover A's R1m, so the pair A and B binds.
    assert sizing["fund_size"] == sizing["fund_size_to_pass"] == case["fund_size"] == case["fund_size_to_pass"] == 18e6


def test_an_issuer_that_loses_nothing_can_be_the_second_defaulter():
    tables = day("A1,Y,1000\nC1,X,1500", underlyings=UNDERLYINGS + "X,1e9,2,2,\nY,1e9,2,2,B")
    result = run(tables, fund={"unused_contributions": "shared"})
    verdict = result.summary["verdict"]
    assert (verdict["groups"], verdict["group_losses"], verdict["headroom"]) == (["A", "B"], [9e6, 0], -6e6)


def test_on_a_tie_an_account_takes_no_jump():
    # The jump pays the short R8,000 more, and takes the same from the pledge. The gross loss shows which it took.
    tables = day(
        "A1,X,-1\nA1,Y,100",
        accounts="account,clearing_member,collateral\nA1,A,0",
        underlyings=UNDERLYINGS + "X,1e9,2,2,A\nY,1e9,2,2,",
        securities="security,underlying,price,haircut_pct\nShare,X,100,0",
        holdings="account,security,quantity\nA1,Share,100",
    )
    assert run(tables).waterfall[["loss", "defaulters_margin"]].iloc[0].tolist() == [198_000, 8_000]


def pledging(positions, *, cash, security, units, shocks):
    return day(
        positions,
        accounts=f"account,clearing_member,collateral\nA1,A,{cash}",
        securities="security,underlying,price,haircut_pct\n" + security,
        holdings=f"account,security,quantity\nA1,Fund,{units}",
        scenarios="scenario,target,price_shock_pct\n" + shocks,
    )


def test_spare_securities_do_not_raise_the_cover():
    # The cash alone meets the R5m of margin, so the fund that has risen would be withdrawn. The loss is R7.5m.
    tables = pledging("A1,X,-5000", cash=5e6, security="Fund,X,100,25", units=100_000, shocks="Rally,*,15")
    assert headroom(run(tables)) == 3e6 - 2.5e6 - 1e6


@pytest.mark.parametrize(("haircut", "move", "fall"), [(0, -50, 175_000), (20, -50, 140_000), (0, 10, 0)])
def test_a_cash_call_makes_good_the_fall_in_securities(haircut, move, fall):
    shocks = f"Crash,X,-2\nCrash,Y,{move}"
    tables = pledging("A1,X,1000", cash=650_000, security=f"Fund,Y,100,{haircut}", units=3500, shocks=shocks)
    calls = run(tables, stress={"margin_under": ["Crash"]}).margin_under_stress
    assert calls[["collateral_fall", "cash_call"]].iloc[0].tolist() == [fall, 200_000 + fall]


RICH = "clearing_member,fund_contribution\nA,9e6\nB,9e6\nC,9e6"


def cash_headroom(result):
    return result.summary["liquidity"]["headroom"]


def house_against_client(house="house"):
    accounts = f"account,clearing_member,type\nH,A,{house}\nK,A,client"
    return day("H,X,5000\nK,X,-5000", accounts=accounts, members=RICH, liquid_resources="resource,amount\nCash,1e6")


def test_a_clients_gain_does_not_pay_the_houses_loss():
    assert cash_headroom(run(house_against_client())) == 1e6 - 10e6
    assert cash_headroom(run(house_against_client(house="client"))) == 1e6


def test_the_need_for_cash_counts_the_jump():
    underlyings = UNDERLYINGS + "X,1e9,2,2,A\nY,1e9,2,2,"
    tables = day("A1,X,1000\nC1,X,-1000", underlyings=underlyings, liquid_resources="resource,amount\nCash,3e6")
    assert cash_headroom(run(tables)) == 3e6 - 10e6


def test_an_outside_provider_issues_nothing():
    # A and B draw R10m each together. Beside the bank, either draws only R2m.
    tables = cross_holdings(liquid_resources="resource,amount,provider\nCash,10e6,\nLine,17e6,Overseas")
    liquidity = run(tables).summary["liquidity"]
    assert (liquidity["parties"], liquidity["headroom"]) == (["A", "B"], 7e6)


def hidden_by_the_crash(contributions="A,1.5e6\nB,2e6\nC,2e6", **tables):
    """A holds R5m of its own X. A crash pays its shorts in Y R10m, which hides the jump. Its margin is R1m."""
    return day(
        "A1,X,500\nA1,Y,-5000",
        instruments=FUTURES.removesuffix("1000") + "100",
        members="clearing_member,fund_contribution\n" + contributions,
        underlyings=UNDERLYINGS + "X,1e9,2,2,A\nY,1e9,2,2,",
        **tables,
    )


def test_a_default_with_no_market_move_is_tested():
    result = run(hidden_by_the_crash())
    assert (result.summary["verdict"]["scenario"], headroom(result)) == ("No market move", 5.5e6 - 4e6 - 2e6)
    assert result.scenarios["scenario"].tolist() == ["Crash", "No market move"]
    assert result.summary["reverse_stress"] == {"multiple": 0, "scenario": "Crash", "searched": 1, "not_searched": []}
    assert "it fails with no market move" in result.to_html()
    opened = stressgrid.explain(hidden_by_the_crash(), scenario="No market move", settings=TODAY)
    assert opened.summary["headroom"] == -500_000
    assert stressgrid.sweep([hidden_by_the_crash()], settings=TODAY).cases["fund_size"].tolist() == [4e6]


def test_no_market_move_sets_no_add_on_and_yields_its_name():
    tables = hidden_by_the_crash(scenarios="scenario,target,price_shock_pct\nNo market move,*,-20")
    result = run(tables, large_exposure={"threshold": 0})
    assert result.summary["margin"]["large_exposure"] == 0
    assert result.scenarios["scenario"].tolist() == ["No market move", "No market move at all"]


def test_size_tests_no_market_move_though_the_run_does_not_show_it(tmp_path):
    # In the crash B and C lose R3m each, which is the tighter for two defaults. For one, A's R4m with no move is.
    tables = hidden_by_the_crash()
    tables["positions"] = table("account,contract_id,quantity\nA1,X,500\nA1,Y,-5000\nB1,Z,3000\nC1,Z,3000")
    tables["instruments"].loc[2] = ["Z", "future", "Z", "2026-06-18", "1000", "10", "1000"]
    tables["underlyings"].loc[2] = ["Z", "1e9", "2", "2", ""]
    tables["members"]["fund_contribution"] = "1e6"
    assert run(tables, tmp_path / "run").scenarios["scenario"].tolist() == ["Crash"]
    assert stressgrid.size(tmp_path / "run", lookback=1, cover="cover1").summary["fund_size"] == 4e6


def test_reverse_stress_always_searches_the_verdicts_scenario():
    # The puts are barely in the money at 1×, so their loss before margin makes the scenario look far from failing.
    instruments = """contract_id,kind,underlying,expiry,price,contract_size,imr,vsr_pct,volatility_pct,future_id,strike
    X,future,X,2026-06-18,1000,10,1000,,,,
    Y,future,Y,2026-03-05,1000,10,1000,2,20,,
    P,put,,,,,,,20,Y,790"""
    mild = "\n".join(f"X{number},X,-{11 + number / 1000}" for number in range(12))
    tables = day(
        "A1,X,500\nB1,P,-20000",
        instruments=instruments,
        scenarios=f"scenario,target,price_shock_pct\nY crash,Y,-20\n{mild}",
    )
    result = run(tables, reverse={"scenarios": 1})
    assert result.summary["verdict"]["scenario"] == "Y crash"
    assert result.summary["reverse_stress"]["multiple"] == run(tables).summary["reverse_stress"]["multiple"] < 1.1


def with_extra_margin(extra):
    """A and its affiliate B lose R5m together, and C R1.5m. The fund is R3m."""
    members = f"clearing_member,group,fund_contribution,extra_margin\nA,AB,1e6,\nB,AB,1e6,{extra}\nC,,1e6,"
    return day("A1,X,5000\nC1,X,1500", members=members)


def test_extra_margin_meets_its_groups_loss_before_its_contributions():
    result = run(with_extra_margin(4e6))
    verdict = result.summary["verdict"]
    # C's R1.5m, and AB's R2m of contributions, of which it uses R1m.
    assert (verdict["headroom"], verdict["requirement"], verdict["extra_margin"]) == (-500_000, 2.5e6, 4e6)
    assert result.summary["cover"]["requirement"] == 6.5e6
    assert result.waterfall[["extra_margin", "defaulters_contributions", "unfunded"]].iloc[0].tolist() == [
        4e6,
        2e6,
        5e5,
    ]
    assert result.verdict_steps["headroom"].tolist()[-3:] == [-3.5e6, 500_000, -500_000]
    assert stressgrid.size(result, lookback=1).summary["fund_size"] == 6.5e6
    parts = stressgrid.explain(with_extra_margin(4e6), scenario="Crash", settings=TODAY).headroom_parts
    assert parts["amount"].sum() == -500_000


def test_spare_extra_margin_helps_no_other_group():
    assert headroom(run(with_extra_margin(1e9))) == -500_000


def test_a_day_whose_extra_margin_meets_every_loss_still_has_a_report():
    tables = day("A1,X,5000", members="clearing_member,fund_contribution,extra_margin\nA,1e6,9e6\nB,1e6,\nC,1e6,")
    result = run(tables)
    assert (result.summary["verdict"]["scenario"], headroom(result)) == ("Crash", 2e6)
    assert "extra margin" in result.to_html()


def test_a_negative_extra_margin_is_refused():
    [problem] = problems(run, with_extra_margin(-1))
    assert (problem.file, problem.column, problem.value) == ("members", "extra_margin", "-1")


def test_a_group_that_is_itself_in_a_group_is_refused():
    tables = day("A1,X,1500\nB1,X,1500", members="clearing_member,group\nA,Holdco\nB,A\nC,C")
    [problem] = problems(run, tables)
    assert (problem.column, problem.value) == ("group", "A")
    assert "A is itself in the group Holdco" in problem.cause


def offsetting_clients(**tables):
    """A's two clients are long and short R50m of an illiquid X, so its net costs nothing to close."""
    return day(
        "A1,X,5000\nA2,X,-5000",
        accounts="account,clearing_member\nA1,A\nA2,A",
        underlyings=UNDERLYINGS + "X,3e6,4,2,\nY,1e9,2,2,",
        scenarios="scenario,target,price_shock_pct\nCrash,*,-25",
        **tables,
    )


CLOSED_OUT = {"stress.liquidation_cost": 1, "liquidation.threshold": 0}


def test_ported_winners_leave_the_losers_to_be_closed_alone():
    tables = offsetting_clients(liquid_resources="resource,amount\nCash,1e6")
    netted = run(tables, **CLOSED_OUT)
    lpao = netted.accounts["lpao"][0]
    assert (headroom(netted), cash_headroom(netted)) == (1_483_277.16, 1e6)
    # Each side now costs just its own LPAO, so the loser's R12.5m is met by R5m of JSPAN alone.
    ported = run(tables, **CLOSED_OUT, **{"stress.porting": "winners"})
    assert ported.accounts["liquidation_cost"].tolist() == [lpao, lpao]
    assert headroom(ported) == 3e6 - 7.5e6 - 1e6
    assert cash_headroom(ported) == round(1e6 - 12.5e6 - 2 * lpao, 2)


def assumed(result):
    return result.assumptions.set_index("assumption")["headroom"].to_dict()


def test_porting_is_priced_and_turns_the_banner_amber():
    result = run(offsetting_clients(), **CLOSED_OUT)
    assert assumed(result) == {"no_client_is_ported": -5.5e6, "all": -5.5e6}
    assert result.summary["warnings"] == [
        "If the defaulters' winning clients move to other members, the fund is short by R5.5m. "
        'Set stress.porting to "winners" to test that.'
    ]
    assert '<h1 class="amber">' in result.to_html()
    assert assumed(run(offsetting_clients(), **CLOSED_OUT, **{"stress.porting": "winners"})) == {}


def test_only_one_assumption_at_a_time_is_warned_of():
    # The net costs nothing to close, so it takes both the cost and porting to turn the verdict.
    result = run(offsetting_clients(), **{"liquidation.threshold": 0})
    assert assumed(result) == {"closing_out_is_free": 1_483_277.16, "all": -5.5e6}
    assert result.summary["warnings"] == []
    assert '<h1 class="good">' in result.to_html()
    assert "the fund is short by R5.5m" in repr(result)


def blank_collateral():
    accounts = "account,clearing_member,collateral\nA1,A,\nB1,B,1e6\nC1,C,5e6"
    return day(
        "A1,X,2500\nB1,X,1000\nC1,X,-3500", accounts=accounts, scenarios="scenario,target,price_shock_pct\nCrash,*,-15"
    )


def test_blank_collateral_is_priced_and_the_studies_repeat_it():
    result = run(blank_collateral())
    assert headroom(result) == 3e6 - 1.25e6 - 1e6
    assert assumed(result) == {"blank_collateral_is_paid": 3e6 - 3.75e6 - 1e6, "all": -1.75e6}
    assert assumed(run(blank_collateral(), fund={"margin_held": "called"})) == {}
    for study in (stressgrid.size(result, lookback=1), stressgrid.sweep([blank_collateral()], settings=TODAY)):
        assert assumed(study) == assumed(result)
        assert any("posted nothing, the fund is short by R1.8m" in warning for warning in study.summary["warnings"])
        assert "the largest daily requirement is R4.2m" in repr(study)
        assert "What the verdict assumes" in study.to_html()


def test_the_search_repeats_the_assumptions():
    prices = history(X=[1000, 1010] * 40)
    found = stressgrid.search(blank_collateral(), history=prices, horizon=1, radius=3, settings=TODAY)
    assert assumed(found)["blank_collateral_is_paid"] == -1.75e6
    assert any("posted nothing, the fund is short by R1.8m" in warning for warning in found.summary["warnings"])


def test_an_add_on_that_is_taken_as_paid_is_priced():
    result = run(day("A1,X,5000"), large_exposure={"threshold": 1e6})
    assert (headroom(result), assumed(result)) == (1e6, {"add_on_is_paid": -3e6, "all": -3e6})


def test_unknown_contributions_are_priced():
    tables = day("A1,X,90\nB1,X,1", members=None)
    result = run(tables, fund={"size": 100_000, "skin_in_the_game": 500})
    assert (headroom(result), assumed(result)) == (9_500, {"contributions_are_unknown": 500 - 90_000})
    assert assumed(run(tables, fund={"size": 100_000, "cover": "cover1"})) == {}
    assert assumed(run(tables, fund={"size": 100_000, "unused_contributions": "shared"})) == {}


def short_puts(strike, **tables):
    instruments = f"""contract_id,kind,underlying,expiry,price,contract_size,imr,vsr_pct,volatility_pct,future_id,strike
    X,future,X,2026-03-19,1000,10,1000,2,20,,
    P,put,,,,,,,20,X,{strike}"""
    given = {
        "instruments": instruments,
        "members": "clearing_member,fund_contribution\nA,4e6\nB,4e6\nC,4e6",
        "underlyings": UNDERLYINGS + "X,3e6,4,2,",
        "scenarios": "scenario,target,price_shock_pct\nCrash,*,-30",
    }
    return day("A1,P,-5000", **(given | tables))


def cost_of_selling(notional):
    """The LPAO's formula at R999,000 a day, with a VaR of 4%, a day without trading and a period of two days."""
    days, last = divmod(notional, 999_000)
    loss = sum(999_000 * (day + 2) ** 0.5 for day in range(int(days))) + last * (days + 2) ** 0.5
    return 0.04 * (loss - notional * 2**0.5)


@pytest.mark.parametrize("published", [False, True])
def test_options_closed_out_at_the_scenarios_deltas_are_priced(published):
    # The puts have almost no delta today. After the crash they are R35m of the future.
    prices = {"scenarios": None, "stressed_prices": "contract_id,Crash\nX,700\nP,1500"} if published else {}
    result = run(short_puts(850, **prices), **CLOSED_OUT)
    assert headroom(result) == pytest.approx(603_850, abs=100)
    assert assumed(result)["deltas_stay"] == pytest.approx(headroom(result) - cost_of_selling(35e6), abs=100)


def test_a_cost_that_falls_in_the_scenario_stays_at_todays():
    # Deep in the money the puts are R50m of the future today, and R35m after the crash.
    result = run(short_puts(1300), **CLOSED_OUT)
    assert result.accounts["liquidation_cost"][0] == pytest.approx(cost_of_selling(50e6), abs=1)
    assert assumed(result)["deltas_stay"] == headroom(result)


@pytest.mark.parametrize(("porting", "clients_owe"), [("none", 0), ("winners", 2e6)])
def test_explain_opens_the_liquidity_test(porting, clients_owe):
    tables = day(
        "H,X,1000\nK1,Y,1000\nK2,Y,-1000",
        accounts="account,clearing_member,type\nH,A,house\nK1,A,client\nK2,A,client",
        underlyings=UNDERLYINGS + "X,1e9,2,2,A\nY,1e9,2,2,",
        liquid_resources="resource,amount,provider\nDeposit,1e6,A\nLine,5e6,Overseas\nCash,20e6,",
    )
    settings = TODAY | {"stress.porting": porting}
    opened = stressgrid.explain(tables, scenario="Crash", settings=settings)
    assert opened.liquidity_parts["amount"].tolist() == [26e6, -10e6 - clients_owe, -1e6, 0, -5e6]
    needs = opened.member_needs[["house_owes", "clients_owe", "wrong_way_loss", "need"]]
    assert needs.iloc[0].tolist() == [2e6, clients_owe, 8e6, 10e6 + clients_owe]
    assert opened.summary["liquidity_headroom"] == cash_headroom(run(tables, **settings)) == 10e6 - clients_owe
    assert "Clients owe" in opened.to_html()
