"""The report of the full default test, on a day that is worked by hand.

In Down, A's ten futures lose R500 against R100 of margin, of which it has posted R60. The resources are R700.
"""

import html

import pytest

import stressgrid
from stressgrid.report.page import sections
from stressgrid.report.terminal import show
from support import TODAY, table

DAY = {
    "instruments": """
        contract_id,kind,underlying,expiry,contract_size,price,csg,imr,csmr
        F,future,U,2026-06-18,1,100,U,10,1""",
    "positions": "account,contract_id,quantity\na,F,10\nb,F,-10",
    "accounts": "account,clearing_member,collateral\na,A,60\nb,B,100",
    "members": "clearing_member,fund_contribution\nA,0\nB,0\nC,0",
    "scenarios": "scenario,target,price_shock_pct\nDown,*,-50",
}


def run(settings=(), **tables):
    frames = {name: table(text) for name, text in (DAY | tables).items()}
    return stressgrid.run(frames, settings=TODAY | {"fund.skin_in_the_game": 700} | dict(settings))


def first_screens(result, capsys):
    show(result)
    return [html.unescape(result.to_html().split("</header>")[0]), capsys.readouterr().out]


def section(result, title):
    return next(each for each in sections(result) if each.title == title)


@pytest.mark.parametrize(
    ("cash", "words"),
    [(600, "Liquidity is sufficient, with R100.00 to spare"), (499.99, "Liquidity is insufficient, by R0.01")],
)
def test_both_verdicts_come_first(capsys, cash, words):
    for screen in first_screens(run(liquid_resources=f"resource,amount\nCash,{cash}"), capsys):
        assert "The default fund is sufficient, with R260.00 to spare" in screen
        assert words in screen


def test_the_tests_that_the_inputs_did_not_allow_are_named(capsys):
    for screen in first_screens(run(), capsys):
        untested = screen.split("Not tested: ")[1].splitlines()[0]
        assert all(f"{name} (" in untested for name in ("securities as collateral", "wrong-way risk", "liquidity"))
        assert "another defaulter's is left out" not in screen


def test_wrong_way_risk_leaves_nothing_out_but_in_a_run_stored_under_the_earlier_rules(capsys):
    result = run(underlyings="underlying,issuer\nU,A", liquid_resources="resource,amount\nCash,600")
    for screen in first_screens(result, capsys):
        assert "leaves out" not in screen
        assert "left out" not in screen
    del result.summary["assumptions"]
    for screen in first_screens(result, capsys):
        assert "The liquidity need leaves out the wrong-way jump" in screen
        assert "another defaulter's is left out" in screen


def test_the_bridge_crosses_zero_when_a_step_exhausts_the_fund():
    # A's own share falls to nothing, which loses R500 more.
    result = run(underlyings="underlying,issuer\nU,A")
    chart = section(result, "From margin as called to the verdict").blocks[0]
    assert [bar.value for bar in chart.bars] == ["R300", "-R40", "R0", "-R500", "R0", "R0", "-R240"]
    verdict = chart.bars[-1]
    assert verdict.start_pct == 0
    assert verdict.segments[0].width_pct == pytest.approx(chart.line.at)
    assert chart.bars[0].start_pct == pytest.approx(chart.line.at)


def test_the_waterfall_shows_the_gains_haircut_in_place_of_assessments():
    result = run({"fund.recovery": "gains_haircut", "fund.skin_in_the_game": 400})
    layers = {bar.label: bar.value for bar in section(result, "Default waterfall").blocks[0].bars}
    assert layers["Haircut on survivors' gains"] == "R40"
    assert "Assessments on survivors" not in layers


def test_a_haircut_that_fails_is_listed_first():
    result = run(
        securities="security,underlying,price,haircut_pct\nSafe,U,1,60\nThin,U,1,20",
        holdings="account,security,quantity\na,Safe,10\na,Thin,10",
    )
    assert section(result, "Collateral haircuts").blocks[0].rows == [
        ["Thin", "20.00%", "50.00%", "no"],
        ["Safe", "60.00%", "50.00%", "yes"],
    ]
