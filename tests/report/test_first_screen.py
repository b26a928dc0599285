"""What a run says first, on a day that is worked by hand.

Each future has R10 of margin and moves by R50. A, long 10, leaves R400 uncovered in Down; B, short 9, leaves R360
in Up. The fund is R500, of which A gave R300, and the skin in the game is R200.
"""

import html

import pytest

import stressgrid
from stressgrid.report.page import sections
from stressgrid.report.terminal import show
from support import ROOT, TODAY, table


def run(settings=(), collateral="100", **tables):
    day = {
        "instruments": """
            contract_id,kind,underlying,expiry,contract_size,price,csg,imr,csmr
            F,future,U,2026-06-18,1,100,U,10,1""",
        "positions": "account,contract_id,quantity\na,F,10\nb,F,-9",
        "accounts": f"account,clearing_member,collateral\na,A,{collateral}\nb,B,90",
        "members": "clearing_member,fund_contribution\nA,300\nB,50\nC,150",
        "scenarios": "scenario,target,price_shock_pct\nDown,*,-50\nUp,*,50",
    }
    frames = {name: table(text) for name, text in (day | tables).items()}
    return stressgrid.run(frames, settings=TODAY | {"fund.skin_in_the_game": 200} | dict(settings))


@pytest.fixture
def assert_says(capsys):
    """Check the top of the page, the terminal, the repr and the notebook card alike."""

    def check(result, *phrases):
        show(result)
        header = result.to_html().split("<header>")[1].split("</header>")[0]
        screens = [html.unescape(header), capsys.readouterr().out, repr(result), html.unescape(result._repr_html_())]
        for screen in screens:
            for phrase in phrases:
                assert phrase in screen

    return check


def test_the_sum_is_that_of_the_scenario_with_the_least_headroom(assert_says):
    result = run()
    assert_says(
        result,
        "Resources of R700.00, less the defaulters' loss of R360.00 and their unused contributions of R300.00, leave "
        "headroom of R40.00",
        "The Cover 2 requirement of R400.00 is the largest loss, which is for A in Down",
    )
    by_title = {section.title: section for section in sections(result)}
    ranking = by_title["Cover by scenario"].blocks[1]
    headroom = ranking.headers.index("Headroom")
    assert [(row[0], row[headroom]) for row in ranking.rows] == [("Up", "40.00"), ("Down", "150.00")]
    assert by_title["What drives the worst case"].lead.startswith("Up, ")
    assert by_title["What drives the worst case"].blocks[0].rows[0][0] == "b"
    assert "Defaulters: B, A. Scenario: Up." in by_title["Waterfall for the pair with the least headroom"].lead


@pytest.mark.parametrize(
    ("skin", "words"),
    [
        (200, "43(2), is the tighter one. Resources of R700.00, less the defaulters' loss of R360.00 and their unused"),
        (
            1000,
            "42(3), is the tighter one. The fund of R500.00, less the defaulters' loss of R400.00, leaves headroom of "
            "R100.00",
        ),
    ],
)
def test_under_emir_it_says_which_test_binds(assert_says, skin, words):
    assert_says(run({"fund.cover": "emir", "fund.skin_in_the_game": skin}), words)


def test_a_shortfall_of_one_cent_is_shown(assert_says):
    assert_says(run({"fund.skin_in_the_game": 159.99}), "insufficient, by R0.01", "leave a shortfall of R0.01")


def test_the_smallest_multiple_and_what_was_not_searched(assert_says):
    # Up exhausts the fund once 450 × the multiple − 90 + 300 passes 700.
    assert_says(run({"reverse.scenarios": 1, "reverse.precision": 0.001}), "1.089× Up", "did not search 1 scenario")
    assert_says(run({"reverse.scenarios": "none"}), "not searched")
    assert "did not search" not in repr(run())


def test_the_loss_without_the_add_on_stands_beside_the_requirement():
    shown = repr(run({"large_exposure.threshold": 100, "fund.cover": "cover1", "fund.margin_held": "called"}))
    assert "Cover 1 requirement: R100.00\n" in shown
    assert "Cover 1 requirement with no large exposure add-on: R400.00" in shown
    assert "add-on" not in repr(run())


def test_margin_that_is_not_posted(assert_says):
    assert_says(run(collateral="60"), "R40.00 of unpaid margin, on 1 account. The test does not count it")
    assert_says(run({"fund.margin_held": "called"}, collateral="60"), "R40.00 of unpaid margin", "still counts it")
    assert_says(run(collateral=""), "taken as paid on 1 account")


def test_a_warning_is_given_in_full_and_as_text(assert_says):
    result = run(scenarios="scenario,target,price_shock_pct\nDown,<b>V,-50")
    assert_says(result, "held underlyings are left unshocked", "<b>V")
    assert "<b>V" not in result.to_html() + result._repr_html_()


def test_an_older_stored_verdict_says_what_it_counts(assert_says):
    assert_says(stressgrid.open_run(ROOT / "tests" / "stored_runs" / "format-1"), "counts unposted margin")
