"""A search's report and exports, on a spread between two shares that move together."""

import copy
import html

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid
from stressgrid.report.layouts import headline, verdict_notes, verdict_tone
from stressgrid.report.page import sections

MEMBER = "<script>alert(1)</script>"
SETTINGS = {"valuation_date": "2026-03-02", "synthetic": True}


def spread_day():
    """The member is long R10m of AAA and short R10m of BBB, on a margin of R200,000. The fund is R100,000."""
    return {
        "instruments": pd.DataFrame(
            {
                "contract_id": ["AAA-F", "BBB-F"],
                "kind": "future",
                "underlying": ["AAA", "BBB"],
                "expiry": "2026-06-18",
                "contract_size": 100,
                "price": 100.0,
                "csg": ["AAA", "BBB"],
                "imr": 100,
                "csmr": 0,
                "vsr_pct": 0,
            }
        ),
        "positions": pd.DataFrame({"account": "A", "contract_id": ["AAA-F", "BBB-F"], "quantity": [1000, -1000]}),
        "accounts": pd.DataFrame({"account": ["A"], "clearing_member": [MEMBER]}),
        "members": pd.DataFrame({"clearing_member": [MEMBER], "group": ["Bank"], "fund_contribution": [100_000]}),
        "scenarios": pd.DataFrame({"scenario": ["Crash"], "target": ["*"], "price_shock_pct": [-20.0]}),
    }


def history():
    random = np.random.default_rng(0)
    returns = random.normal(0, 0.015, (300, 1)) + random.normal(0, 0.005, (300, 2))
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), columns=["AAA", "BBB"])
    return prices.assign(date=pd.bdate_range(end="2026-03-02", periods=300))[["date", "AAA", "BBB"]]


@pytest.fixture(scope="module")
def found():
    return stressgrid.search(spread_day(), history=history(), radius=5, settings=SETTINGS)


@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({}, "A move of 6.2 standard deviations exhausts the fund; no listed scenario does"),
        ({"worst_listed": None}, "A move of 6.2 standard deviations exhausts the fund"),
        (
            {"worst_listed": {"scenario": "Crash", "distance": 12.0, "requirement": 1.0, "headroom": -1.0}},
            "A move of 6.2 standard deviations exhausts the fund; the nearest listed scenario that does is at 9.4",
        ),
        ({"distance_to_failure": 0.0}, "The fund is exhausted with no move at all"),
        (
            {"distance_to_failure": None, "worst_listed": None},
            "No move found within 15.0 standard deviations exhausts the fund",
        ),
    ],
)
def test_the_first_line_never_puts_a_failure_further_away_than_it_is(found, changes, title):
    figures = {"distance_to_failure": 6.29, "nearest_listed_failure": {"scenario": "Crash", "distance": 9.4}}
    assert headline(found.summary | figures | changes).title == title


def test_the_first_screen_is_red_or_plain_and_gives_the_limits(found):
    assert verdict_tone(found.summary) == "bad"
    assert verdict_tone(found.summary | {"headroom": 1e9}) == "plain"
    notes = " ".join(verdict_notes(found.summary | {"not_searched": ["the spread of CCC was not searched"]}))
    for words in (
        "worse than every listed scenario, and nearer",
        "yet fails nearer",
        "lower bound",
        "spread of CCC was not searched",
    ):
        assert words in notes


def test_a_listed_failure_and_the_largest_requirement_reach_the_first_screen(found):
    listed = found.summary["worst_listed"] | {"headroom": -1.0}
    changes = {"headroom": 1.0, "distance_to_failure": None, "worst_listed": listed, "largest_requirement": 9e6}
    title, facts = headline(found.summary | changes)
    assert title.endswith("exhausts the fund, but a listed scenario does")
    assert verdict_tone(found.summary | changes) == "bad"
    assert dict(facts)["Largest Cover 2 requirement within the radius"] == "R9.0m"


def test_the_page_shows_the_spread_beside_the_listed_crash_and_names_the_member(found):
    failure = sections(found)[0]
    shocks, defaulters = failure.blocks
    by_underlying = {row[0]: row for row in shocks.rows}
    assert failure.title == "The nearest failure"
    assert "The largest real move in this direction" in failure.lead
    # Margin and fund come to R300,000, which is 3% of a leg.
    spread = float(by_underlying["BBB"][1].rstrip("%")) - float(by_underlying["AAA"][1].rstrip("%"))
    assert spread == pytest.approx(3, abs=0.04)
    assert [row[-1] for row in shocks.rows] == ["-20.00%", "-20.00%"]
    assert defaulters.rows[0][:2] == ["Bank", MEMBER]
    page = found.to_html()
    assert html.escape(MEMBER) in page
    assert "<script" not in page
    assert page.count("<img") == 1


def test_a_larger_requirement_than_the_worst_case_has_is_pointed_out(found):
    assert "but Worst 1" not in sections(found)[1].lead
    smaller = copy.copy(found)
    smaller.summary = found.summary | {"requirement": 1.0}
    assert f"has a cover requirement of R{found.summary['requirement']:,.2f}" in sections(smaller)[1].lead


def test_a_day_with_no_fund_and_no_list_still_has_a_report():
    day = spread_day()
    del day["scenarios"]
    del day["members"]["fund_contribution"]
    result = stressgrid.search(day, history=history(), radius=5, settings=SETTINGS)
    assert headline(result.summary).title.endswith("there is no fund to test")
    assert "Requirement against distance" in [section.title for section in sections(result)]


def test_the_exported_scenarios_give_a_run_the_same_headroom(found, tmp_path):
    stressgrid.export(found, tmp_path / "found.xlsx")
    assert openpyxl.load_workbook(tmp_path / "found.xlsx").sheetnames == ["summary", *found.tables]
    stressgrid.export(found, tmp_path / "tables")
    day = spread_day() | {"scenarios": pd.read_csv(tmp_path / "tables" / "scenarios.csv")}
    headroom = stressgrid.run(day, settings=SETTINGS).scenarios.set_index("scenario")["headroom"]
    assert headroom.to_dict() == found.found.set_index("scenario")["headroom"].to_dict()
