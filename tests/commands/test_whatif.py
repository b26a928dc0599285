"""Questions about synthetic days that are worked by hand."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import stressgrid
from stressgrid.cli.commands import app
from stressgrid.cli.options import settings_from
from support import EXAMPLES, TODAY, cli, problems, table


def market():
    """Each contract is worth R1,000 and has R100 of margin, but for the rand's, which is worth R1,820."""
    return {
        "instruments": table("""
            contract_id,kind,underlying,expiry,price,contract_size,imr
            USD-JUN,future,USDZAR,2026-06-15,18.2,100,100
            SBK-JUN,future,SBK,2026-06-18,100,10,100
            SBK-SEP,future,SBK,2026-09-17,100,10,100
            AGL-JUN,future,AGL,2026-06-18,100,10,100
        """),
        "underlyings": table(
            "underlying,asset_class,sector,netting_set\nUSDZAR,fx,,\nSBK,equity,banks,\nAGL,equity,mines,"
        )
        .drop(columns="netting_set")
        .assign(advt="1e12", var_1d_pct="1", liquidation_days="2"),
        "accounts": table("account,clearing_member\nA1,A\nB1,B\nC1,C\nD1,D"),
        "positions": table("account,contract_id,quantity\nA1,USD-JUN,-10\nB1,SBK-JUN,10\nC1,AGL-JUN,10\nD1,SBK-SEP,5"),
        "members": table("clearing_member,group,fund_contribution\nA,,1000\nB,Bank,1000\nC,,1000\nD,Bank,1000"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-20\nRise,*,20"),
    }


@pytest.fixture(scope="module")
def day():
    with stressgrid.load(market(), settings=TODAY) as loaded:
        yield loaded


def losses(answer):
    return answer.member_losses.set_index("clearing_member")["uncovered_loss"].to_dict()


def test_a_joint_shock_is_told_in_prices_and_says_what_stays_still(day):
    answer = day.whatif(shocks={"USDZAR": 33.3, "banks": -40})
    assert losses(answer) == {"A": 6060 - 1000, "B": 3000, "C": 0, "D": 1500}
    assert answer.summary["verdict"]["headroom"] == 4000 - 5060 - 4500
    assert answer.summary["before"]["verdict"]["headroom"] == 4000 - 2640 - 2000
    assert answer.summary["question"] == [
        "USDZAR from 18.20 to 24.26: the rand falls 25%.",
        "Prices of banks move -40%.",
        "23.1% of the book's gross notional stays still: AGL.",
    ]


def test_a_new_scenario_does_not_raise_the_margin_that_meets_its_loss():
    settings = TODAY | {"large_exposure.threshold": 3000}
    answer = stressgrid.whatif(market(), shocks={"banks": -90}, settings=settings)
    assert losses(answer)["B"] == 9000 - 1000


def test_the_most_specific_shock_wins_and_replaces_the_scenario_s(day):
    answer = day.whatif(scenario="Fall", times=2, shocks={"SBK-SEP": -70, "banks": -15})
    assert losses(answer) == {"A": 0, "B": 500, "C": 3000, "D": 3000}


def test_a_trade_is_covered_by_its_old_margin_until_it_pays(day):
    answer = day.whatif(scenario="Fall", trades={("C1", "AGL-JUN"): 20})
    assert answer.summary["trade_margins"] == [{"account": "C1", "before": 1000, "after": 3000}]
    assert answer.summary["verdict"]["group_losses"] == [6000 - 1000, 1500]
    assert answer.summary["verdict_when_paid"]["group_losses"] == [6000 - 3000, 1500]
    assert answer.cure.set_index("group").loc["C", "unpaid_margin"] == 2000


def test_a_trade_that_lowers_margin_keeps_only_the_new_margin(day):
    assert losses(day.whatif(scenario="Fall", trades={"C1:AGL-JUN": -6}))["C"] == 800 - 400


def test_a_given_margin_moves_by_the_change_in_ours():
    tables = market()
    tables["accounts"]["jspan"] = ["", "", "1500", ""]
    answer = stressgrid.whatif(tables, trades={("C1", "AGL-JUN"): 1}, settings=TODAY)
    assert answer.summary["trade_margins"] == [{"account": "C1", "before": 1500, "after": 1600}]


def test_named_defaulters_have_their_own_verdict_and_name_who_is_left_standing(day):
    answer = day.whatif(defaulters=["B", "C"], shocks={"equity": -15})
    # Each loses R500, and leaves R500 of its contribution unused. One of those could still meet more of its loss.
    assert answer.summary["verdict"]["headroom"] == 4000 - 1000 - 500
    assert answer.summary["left_standing"] == ["D"]
    assert answer.waterfall[["case", "defaulters", "defaulters_contributions"]].to_numpy().tolist() == [
        ["named", "B, C", 1000]
    ]
    assert set(answer.worst_positions["account"]) == {"B1", "C1"}


def test_a_day_with_no_scenarios_answers_a_shock_and_tests_its_liquidity():
    tables = market() | {"liquid_resources": table("resource,amount\nCash,1000")}
    del tables["scenarios"]
    with stressgrid.load(tables, settings=TODAY) as day:
        answer = day.whatif(shocks={"mines": -30})
        assert "give a shock" in str(problems(day.whatif, defaulters=["A"]))
    assert answer.summary["liquidity"]["headroom"] == 1000 - 3000
    assert answer.summary["before"]["verdict"] is None
    assert "would be sufficient" in answer.to_html()


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"shocks": {"bank": -1}}, "the nearest are banks"),
        ({"shocks": {"usdzar": -1}}, "the nearest are USDZAR"),
        ({"shocks": {"AGL": float("nan")}}, "must be a number"),
        ({"yields": {"AGL": 100}}, "in percent"),
        ({"volatility": {"AGL": 10}}, "no listed option"),
        ({"scenario": "Fal"}, "the nearest are Fall"),
        ({"times": 2}, "so name one"),
        ({"trades": {("c1", "AGL-JUN"): 1}}, "the nearest are C1"),
        ({"trades": {("C1", "AGL-JUL"): 1}}, "did you mean 'AGL-JUN'"),
        ({"trades": {("C1", "AGL-JUN"): 1.5}}, "whole number"),
        ({"trades": {"C1": 1}}, "its account and its contract"),
        ({"defaulters": ["Banks"]}, "the nearest are Bank"),
        ({"extra_margin": {"A": -1}}, "must be a number from 0"),
        ({"extra_margin": {"Z": 1}}, "no such member"),
    ],
)
def test_a_bad_question_is_refused_and_leaves_the_day_as_it_was(day, question, words):
    assert words in str(problems(day.whatif, **question)[0])
    summary = day.whatif(trades={("C1", "AGL-JUN"): 0}).summary
    assert summary["verdict"] == summary["before"]["verdict"]


def test_published_prices_can_be_neither_scaled_nor_shocked():
    with stressgrid.load(EXAMPLES / "add-ons-2017") as day:
        name = day.whatif().summary["cover"]["scenario"]
        assert day.whatif(scenario=name).summary["cover"] == day.whatif().summary["cover"]
        assert "published prices" in str(problems(day.whatif, scenario=name, times=2))


def test_the_nearest_accounts_are_found_in_a_large_block():
    tables = stressgrid.generate(accounts=1000, scenarios=2, plain=True)
    name = tables["accounts"]["account"].iloc[777]
    assert f"the nearest are {name}" in str(problems(stressgrid.explain, tables, f"x{name}", settings=TODAY)[0])


def test_a_day_answers_for_what_was_loaded_until_it_is_closed():
    tables = market()
    with stressgrid.load(tables, settings=TODAY) as day:
        tables["positions"].loc[:, "quantity"] = "1"
        tables["members"].loc[:, "fund_contribution"] = "1"
        answer = day.whatif(scenario="Fall")
    assert losses(answer)["B"] == 1000
    assert "closed" in str(problems(day.whatif))


def test_a_loaded_day_explains_as_the_command_does():
    folder = EXAMPLES / "default-test"
    with stressgrid.load(folder) as day:
        for question in ({"account": "A1", "trades": {"SHARE-JUN": 5}}, {"scenario": "Crash", "account": "A1"}):
            alone = stressgrid.explain(folder, **question)
            held = day.explain(**question)
            assert held.tables == alone.tables
            for name in alone.tables:
                pd.testing.assert_frame_equal(held[name], alone[name])


def test_a_new_portfolio_is_margined_by_component(day):
    after = day.explain(trades={"SBK-JUN": 3, "AGL-JUN": -2}).summary["margin_after_trades"]
    assert (after["jspan"], after["lpao"], after["initial_margin"]) == (500, 0, 500)


def test_margin_at_a_scenario_s_prices_is_the_run_s_margin_under_stress():
    folder = EXAMPLES / "small-market"
    run = stressgrid.run(folder, settings={"stress.margin_under": ["S0011"]})
    member = run.margin_under_stress.set_index("clearing_member").loc["CM0"]
    with stressgrid.load(folder) as day:
        accounts = run.accounts.query("clearing_member == 'CM0'")["account"]
        summaries = [day.explain(account, prices_of="S0011").summary for account in accounts]
    assert member["stressed_initial_margin"] != member["initial_margin"]
    for key, column in {"margin": "stressed_initial_margin", "margin_today": "initial_margin"}.items():
        assert round(sum(each[key]["initial_margin"] for each in summaries), 2) == member[column]


def test_the_command_gives_the_answer_in_a_few_lines_and_a_report(tmp_path):
    question = ["--shock", "INDEX=-25%", "--trade", "A1:INDEX-JUN=50", "--default", "A,B", "--extra-margin", "A=100"]
    printed = cli("whatif", EXAMPLES / "default-test", *question, "--out", tmp_path / "out").stdout
    expected = stressgrid.whatif(
        EXAMPLES / "default-test",
        shocks={"INDEX": -25},
        trades={("A1", "INDEX-JUN"): 50},
        defaulters=["A", "B"],
        extra_margin={"A": 100},
    )
    assert f"R{-expected.summary['verdict']['headroom']:,.2f}" in printed.split("Shortfall")[1].splitlines()[0]
    assert len(printed.splitlines()) <= 25
    assert "Margin before and after the trades" in stressgrid.open_run(tmp_path / "out").to_html()


@pytest.mark.parametrize(
    ("flags", "words"), [(["--shock", "INDEX"], "as in USDZAR"), (["--shock", "A=1", "--shock", "A=2"], "twice")]
)
def test_a_mistyped_flag_is_refused(flags, words):
    assert words in str(CliRunner().invoke(app, ["whatif", "day", *flags]).exception)


@pytest.mark.parametrize(
    ("typed", "names"),
    [("CM07,CM05", ["CM07", "CM05"]), ("007", ["007"]), ("[7, x]", ["7", "x"]), ('["A, Ltd"]', ["A, Ltd"]), ("", [])],
)
def test_a_list_is_typed_with_commas(typed, names):
    assert settings_from(None, [f"fund.defaulters={typed}"])["settings"] == {"fund": {"defaulters": names}}


def test_a_run_s_folder_is_not_a_day(clean_run):
    [problem] = problems(stressgrid.whatif, clean_run.path)
    assert "a run's folder" in problem.cause
