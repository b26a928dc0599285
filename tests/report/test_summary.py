"""The summary that opens a daily run's report, on a synthetic day that is worked by hand, and the frame around it.

Each future is priced at R100 and has R10 of margin. In Down, A1 and A2, which make up the group A, each lose R500 on
ten futures against R100 of margin. B loses R250 against R50. The fund is R500, of which B gave R300.
"""

import re

import pytest

import stressgrid
from stressgrid.report.blocks import Section, stacked
from stressgrid.report.charts import Series, lines
from stressgrid.report.page import _templates, sections, split_at_figures
from support import EXAMPLES, ROOT, TODAY, table, tables_of

DAY = {
    "instruments": """
        contract_id,kind,underlying,expiry,contract_size,price,csg,imr,csmr
        F,future,U,2026-06-18,1,100,U,10,1
        G,future,U,2026-09-17,1,100,U,10,1""",
    "positions": "account,contract_id,quantity\na1,F,10\na2,F,10\nb,F,5",
    "accounts": "account,clearing_member,collateral\na1,A1,100\na2,A2,100\nb,B,50",
    "members": "clearing_member,group,fund_contribution\nA1,A,100\nA2,A,100\nB,B,300",
    "scenarios": "scenario,target,price_shock_pct,volatility_shock_pts\nDown,*,-50,5",
}


def run(settings=(), **tables):
    frames = {name: table(text) for name, text in (DAY | tables).items() if text}
    return stressgrid.run(frames, settings=TODAY | {"fund.skin_in_the_game": 200} | dict(settings))


def section(result, title):
    return next(each for each in sections(result) if each.title == title)


def test_the_sum_shows_each_group_with_its_members():
    assert section(run(), "Why the fund is insufficient").blocks[0].rows == [
        ["Default fund", "500.00"],
        ["Skin in the game (the clearing house's own capital)", "200.00"],
        ["Loss beyond margin of A (members A1, A2)", "-800.00"],
        ["Loss beyond margin of B", "-200.00"],
        ["The defaulters' unused contributions", "-100.00"],
        ["Headroom (a shortfall)", "-400.00"],
    ]


def test_the_sum_leaves_out_skin_in_the_game_when_the_fund_is_tested_alone():
    result = run({"fund.cover": "emir", "fund.skin_in_the_game": 5000})
    amounts = [amount for _, amount in section(result, "Why the fund is insufficient").blocks[0].rows]
    assert amounts == ["500.00", "-800.00", "-300.00"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({}, "price -50%; volatility +5 points"),
        (
            {"scenarios": "scenario,target,price_shock_pct\nUp,*,5\nDown,*,-50\nDown,G,-40"},
            "price -50% to -40%, by expiry",
        ),
        ({"scenarios": "", "stressed_prices": "contract_id,Up,Down\nF,101,50\nG,101,50"}, "price -50%"),
    ],
)
def test_the_worst_scenarios_shocks_are_stated(tables, words):
    assert section(run(**tables), "What the worst scenario does").blocks[0].rows == [["U", words, "-1,250.00"]]


def test_a_defaulters_own_share_is_said_to_jump():
    result = run(underlyings="underlying,issuer\nU,A")
    shock = section(result, "What the worst scenario does").blocks[0].rows[0][1]
    assert shock == "price -50%; volatility +5 points, or price -100% on its issuer's default"


def test_a_yield_shock_is_in_basis_points():
    result = run(
        instruments="contract_id,kind,underlying,price,contract_size,imr,quote\nF,future,U,8,100000,10,rate",
        scenarios="scenario,target,yield_shock_bp\nHike,U,150",
    )
    assert result.worst_shocks.to_numpy().tolist() == [["U", "yield +150 bp"]]


def test_an_older_run_says_that_it_has_no_shocks():
    stored = stressgrid.open_run(ROOT / "tests" / "stored_runs" / "format-2")
    assert "stored without the scenario's shocks" in section(stored, "What the worst scenario does").lead


def test_assumptions_that_fail_together_are_only_those_that_apply():
    liquid = "underlying,advt,var_1d_pct,liquidation_days\nU,100,4,2"

    def together(**tables):
        result = run({"stress.liquidation_cost": 0}, underlyings=liquid, **tables)
        place = [row["assumption"] for row in result.summary["assumptions"]].index("all")
        return section(result, "What the verdict assumes").blocks[0].rows[place][0]

    assert together() == (
        "If closing out costs what the add-on expects, and the defaulters' winning clients move to other members"
    )
    assert "have posted nothing, and closing out" in together(accounts=DAY["accounts"].removesuffix("50"))


def test_dates_and_signed_amounts_are_kept_whole():
    pieces = split_at_figures("Since 2026-03-02, prices −R5.0m and fund -R1,200.50, in ALSI-JUN26.")
    assert pieces[1::2] == ["2026-03-02", "−R5.0", "-R1,200.50"]


def test_each_of_five_components_has_its_own_colour():
    chart = stacked(["A"], {name: [1] for name in "vwxyz"})
    style = _templates().get_template("report.css").render()
    assert len({re.search(rf"\.{entry.colour} {{ background: (\S+);", style)[1] for entry in chart.legend}) == 5


@pytest.fixture(scope="module")
def busy_day():
    """A run with a bridge, more calls than the summary lists, and more warnings than the first screen does."""
    day = tables_of(EXAMPLES / "small-market")
    earlier = day | {"positions": day["positions"].iloc[::2]}
    day["members"] = day["members"].assign(group=day["members"]["clearing_member"], fund_contribution="1000")
    day["liquid_resources"] = table("resource,amount\nCash,1000")
    result = stressgrid.run(
        day, previous=earlier, settings={"valuation_date": "2026-02-10", "fund.skin_in_the_game": 0}
    )
    result.summary["warnings"] += [f"This is warning {number}. {'It is a long one. ' * 12}" for number in range(12)]
    return result


def shown(browser, html, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.set_content(html)
    return page


def test_the_summary_prints_on_two_pages_and_the_folded_appendix_on_none(browser, busy_day):
    page = shown(browser, busy_day.to_html(), 1280)
    titles = page.locator("body > section h2").all_inner_texts()
    assert titles[2].startswith("Why it changed")
    assert "Who to call" in page.inner_text("#what-to-do")
    assert page.locator(".caution").count() == 11
    page.get_by_role("link", name=re.compile(r"\d+ warnings")).click()
    assert page.locator(":target li").count() == len(busy_day.summary["warnings"] + [*busy_day.summary["not_computed"]])
    assert page.locator(":target").is_visible()
    page.emulate_media(media="print")
    assert page.locator("details").is_hidden()
    page.evaluate("document.querySelector('.new-page').remove()")
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) == 2


def test_every_figure_in_a_table_is_on_a_phones_screen(browser, busy_day):
    page = shown(browser, busy_day.to_html(), 375)
    edges = page.locator(".rows td").evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")
    assert 300 < max(edges) <= 375
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_line_chart_is_redrawn_for_a_phone(browser):
    chart = lines({"Headroom": Series(["2026-01-05", "2026-03-02"], [1, 2])}, y_format=str)
    html = _templates().get_template("blocks.html").module.section(Section("Chart", "", [chart]), None)
    drawn = {
        width: shown(browser, html, width).locator("img").evaluate("image => image.naturalWidth")
        for width in (375, 1280)
    }
    assert 0 < drawn[375] <= 375 < drawn[1280]
