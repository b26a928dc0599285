"""Fund sizing, contributions and sweeps."""

import re
from itertools import count, permutations
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stressgrid
from stressgrid.base.settings import Settings
from stressgrid.commands.size.fund_to_pass import GroupLosses, Proposal
from stressgrid.grid.components import jspan, lpao
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid_engine.fund import PairLosses
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.sizing import contributions
from support import EXAMPLES, cents, cli, problems, table

DATES = [str(day.date()) for day in pd.bdate_range("2026-02-16", periods=5)]
FALLS = [20, 50, 30, 60, 25]


def run(day, fall, out=None, paid=None, **settings):
    """A and B lose R(fall − 10) a contract beyond margin, so cover 2 is 100 times that. C and D lose nothing."""
    tables = {
        "instruments": "contract_id,kind,contract_size,price,imr\nF,future,1,100,10",
        "positions": "account,contract_id,quantity\nA,F,75\nB,F,25\nC,F,-99\nD,F,-1",
        "scenarios": f"scenario,target,price_shock_pct\nS,*,-{fall}",
    }
    if paid:
        rows = [f"{member},{amount:.2f}" for member, amount in paid.items()]
        tables["members"] = "\n".join(["clearing_member,fund_contribution", *rows])
    return stressgrid.run(
        {name: table(text) for name, text in tables.items()},
        out,
        settings={"valuation_date": day, "fund.size": None if paid else 3000, **settings},
    )


@pytest.fixture(scope="module")
def runs():
    return [run(day, fall) for day, fall in zip(DATES, FALLS, strict=True)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 5000),
        ({"lookback": 1, "buffer_pct": 10}, 1650),
        ({"statistic": "mean", "lookback": 3, "buffer_pct": 12.5}, 3187.5),
        ({"statistic": "mean", "lookback": 3}, 2833.33),
        ({"statistic": "quantile", "quantile_pct": 80}, 4000),
        ({"cover": "cover1"}, 3750),
        ({"floor": 6000}, 6000),
        ({"cap": 100}, 100),
    ],
)
def test_the_fund_size(runs, options, expected):
    result = stressgrid.size(runs[::-1], **options)
    assert result.summary["fund_size"] == expected
    assert sum(map(cents, result.contributions["contribution"])) == cents(expected)


def test_shortfalls_use_only_what_was_known_then(runs):
    days = stressgrid.size(runs, lookback=2).days
    assert days["fund_by_max"].tolist()[1:] == [1000, 4000, 4000, 5000]
    assert days["shortfall_by_max"].tolist()[1:] == [3000, 0, 1000, 0]
    assert days["shortfall_by_mean"].tolist()[1:] == [3000, 0, 2000, 0]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [1875, 625, 2475, 25]),
        ({"loss_weight_pct": 100}, [3750, 1250, 0, 0]),
        ({"loss_weight_pct": 50}, [2812.5, 937.5, 1237.5, 12.5]),
        ({"minimum": 760}, [1500, 760, 1980, 760]),
        ({"flat": 1020, "flat_below": 100}, [1500, 500, 1980, 1020]),
    ],
)
def test_contributions(runs, options, expected):
    assert stressgrid.size(runs, **options).contributions["contribution"].tolist() == expected


@given(
    st.lists(st.tuples(st.integers(0, 10**12), st.booleans()), max_size=8),
    st.integers(0, 10**6),
    st.integers(0, 10**12),
)
def test_contributions_always_sum_to_the_fund(members, minimum, spare):
    weights, small = zip(*members, (1, False), strict=True)
    fund = minimum * len(weights) + spare
    paid = contributions(fund, weights, minimum, np.array(small), minimum // 2)
    assert paid.sum() == fund
    assert (paid[~np.array(small)] >= minimum).all()


def test_the_disclosure_items(runs):
    found = stressgrid.size(runs).disclosure.groupby("reference")["value"].agg(list).to_dict()
    assert found == {
        "4.4.3": [3750, 2025],
        "4.4.4": [1],
        "4.4.5": [750],
        "4.4.7": [5000, 2700],
        "4.4.8": [2],
        "4.4.9": [2000],
    }


def test_a_repeated_date_a_gap_and_other_settings_are_reported(runs):
    assert "both for" in problems(stressgrid.size, [*runs, runs[0]])[0].cause
    assert f"{DATES[1]} to {DATES[3]}" in stressgrid.size(runs[:2] + runs[3:]).summary["warnings"][0]
    mixed = [run(DATES[0], 20, margin={"imr_scale": 2}), *runs[1:]]
    assert "margin.imr_scale" in problems(stressgrid.size, mixed)[0].cause
    assert "margin.imr_scale" in stressgrid.size(mixed, allow_mixed=True).summary["warnings"][0]
    assert "cannot sum" in problems(stressgrid.size, runs, minimum=2000)[0].cause


def test_sizing_stored_runs_from_the_command_line(tmp_path):
    folders = [run(day, fall, tmp_path / day).path for day, fall in zip(DATES, FALLS, strict=True)]
    cli("size", *folders, "--statistic", "max", "--lookback", 4, "--buffer-pct", 10, "--out", tmp_path / "out")
    assert stressgrid.open_run(tmp_path / "out").summary["fund_size"] == 5500


def test_a_sweep_agrees_with_a_run_for_each_setting(series):
    days = sorted(series.glob("2026-*"))[-2:]
    result = stressgrid.sweep(
        days, thresholds=[5e6, 4e7], imr_scales=[1, 1.5], covers=["cover1", "emir"], lookbacks=[1, 2]
    )
    assert len(result.cases) == 16
    assert result.cases["fund_size"].nunique() > 4
    for (scale, threshold), cases in result.cases.query("cover == 'emir' and lookback == 2").groupby(
        ["imr_scale", "threshold"]
    ):
        settings = {"margin.imr_scale": scale, "large_exposure.threshold": threshold, "reverse.scenarios": "none"}
        direct = [stressgrid.run(day, settings=settings) for day in days]
        assert cases["fund_size"].item() == max(each.scenarios["cover_emir"].max() for each in direct)
        sized = stressgrid.size(direct, cover="emir")
        assert cases["fund_size_to_pass"].item() == sized.summary["fund_size_to_pass"]
        assert cases["average_margin"].item() == pytest.approx(
            np.mean([each.summary["margin"]["initial_margin"] for each in direct]), abs=0.0051
        )


def test_a_sweep_redoes_only_the_stages_that_a_setting_changes(series, monkeypatch):
    spies = {}
    for module, kernel in ((jspan, "jspan"), (lpao, "liquidation_add_on")):
        spies[kernel] = Mock(wraps=getattr(module, kernel))
        monkeypatch.setattr(module, kernel, spies[kernel])
    stressgrid.sweep(series / "2026-03-02", thresholds=[1e6, 2e6, 3e6], imr_scales=[1, 2], covers=["cover1", "cover2"])
    assert [spy.call_count for spy in spies.values()] == [2, 1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        # A loses R3,750 and C withholds 49.5% of the fund, which leaves R3,750.00 of R7,425.74.
        ({}, 7425.74),
        ({"cap": 100}, 7425.74),
        ({"cover": "cover1"}, 3750),
        ({"lookback": 1}, 2227.72),
        # A pays three quarters, and the rest must meet B's R1,250.
        ({"loss_weight_pct": 100, "lookback": 2}, 5000),
        ({"minimum": 2000, "floor": 9000}, 8000),
    ],
)
def test_the_least_fund_that_passes(runs, options, expected):
    assert stressgrid.size(runs, **options).summary["fund_size_to_pass"] == expected


def test_the_fund_that_passes_is_shared_out_in_the_table_and_the_report(runs):
    sized = stressgrid.size(runs)
    # 37.5%, 12.5%, 49.5% and 0.5% of R7,425.74.
    assert sized.contributions["contribution_to_pass"].tolist() == [2784.65, 928.22, 3675.74, 37.13]
    assert "3,675.74" in sized.to_html()


@pytest.mark.parametrize("terms", [{}, {"minimum": 760, "loss_weight_pct": 20}, {"flat": 1020, "flat_below": 100}])
def test_the_contributions_to_the_fund_that_passes_pass_the_daily_run(runs, terms):
    sized = stressgrid.size(runs, **terms)
    shares = sized.contributions.set_index("clearing_member")
    paid = shares["contribution_to_pass"].to_dict()
    verdicts = [run(day, fall, paid=paid).summary["verdict"] for day, fall in zip(DATES, FALLS, strict=True)]
    assert {verdict["fund"] for verdict in verdicts} == {sized.summary["fund_size_to_pass"]}
    assert min(verdict["headroom"] for verdict in verdicts) == 0
    assert all(verdict["sufficient"] for verdict in verdicts)
    assert not run(DATES[3], FALLS[3], paid=shares["contribution"].to_dict()).summary["verdict"]["sufficient"]


def test_nothing_is_shared_out_if_no_fund_passes(runs):
    # Every member is small, so the fund can only be R4,000.
    sized = stressgrid.size(runs, flat=1000, flat_below=1e6, cap=4000)
    assert sized.summary["fund_size_to_pass"] is None
    assert sized.contributions["contribution_to_pass"].isna().all()
    assert "Contribution to the fund that passes" not in sized.to_html()


def test_a_fund_that_meets_the_requirement_but_fails_the_test_says_so():
    steady = [run(day, 30) for day in DATES[:2]]
    summary = stressgrid.size(steady).summary
    assert summary["fund_size"] == 2000
    assert summary["headroom"] == 2000 - 1500 - 990
    assert summary["days_short"] == 1
    assert any("insufficient by R490.00" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("fund", "expected"), [({"unused_contributions": "shared"}, 2000), ({"skin_in_the_game": 995}, 1005)]
)
def test_the_fund_that_passes_follows_the_runs_settings(fund, expected):
    only = run(DATES[0], 30, **{f"fund.{name}": value for name, value in fund.items()})
    assert stressgrid.size(only).summary["fund_size_to_pass"] == expected


def test_the_search_agrees_with_trying_every_cent():
    random = np.random.default_rng(3)
    for _ in range(20):
        weights = random.integers(1, 9, 4).tolist()
        losses = random.integers(0, 25, (4, 3))

        def share(fund, weights=weights):
            return dict(zip("ABCD", contributions(fund, weights, 0, np.zeros(4, bool), 0).tolist(), strict=True))

        def passes(fund, losses=losses, share=share):
            paid = list(share(fund).values())
            return all((losses[g] + np.maximum(losses[h], paid[h]) <= fund).all() for g, h in permutations(range(4), 2))

        day = GroupLosses(PairLosses.with_no_paper(losses), row=dict(zip("ABCD", range(4), strict=True)))
        assert Proposal(share, 0, FundRule("cover2", False)).least_to_pass([day]) == next(filter(passes, count()))


def test_no_fund_passes_when_a_group_without_the_loss_pays_all_of_it():
    day = GroupLosses(PairLosses.with_no_paper(np.array([[100], [0]])), row={"A": 0, "B": 1})
    assert Proposal(lambda fund: {"B": fund}, 0, FundRule("cover2", False)).least_to_pass([day]) is None


def test_runs_that_hold_margin_differently_are_not_mixed(runs):
    called = run(DATES[0], 20, **{"fund.margin_held": "called"})
    assert "fund.margin_held" in problems(stressgrid.size, [called, *runs[1:]])[0].cause


def test_a_run_of_the_first_format_is_sized_as_called():
    stored = min(path.parent for path in (Path(__file__).parents[1] / "stored_runs").glob("*/summary.json"))
    summary = stressgrid.size(stored).summary
    assert summary["settings"]["fund.margin_held"] == "called"


def test_sizing_and_comparing_keep_the_runs_warnings(runs):
    doubted = run(DATES[0], 20, caveats=["the prices are stale"])
    for result in (stressgrid.size([doubted, *runs[1:]]), stressgrid.compare(doubted, runs[0])):
        assert any(warning.endswith(": the prices are stale") for warning in result.summary["warnings"])


@pytest.mark.parametrize("own_scale", [1, 1.2])
def test_a_scaled_imr_replaces_a_given_jspan_in_a_run_and_a_sweep_alike(own_scale):
    day = {
        "instruments": table("contract_id,kind,contract_size,price,imr\nF,future,1,1000,100"),
        "positions": table("account,contract_id,quantity\nA,F,1000"),
        "accounts": table("account,clearing_member,jspan\nA,CM1,150000"),
        "scenarios": table("scenario,target,price_shock_pct\nFall,*,-30"),
    }
    dated = {"valuation_date": DATES[0]}
    scaled = stressgrid.run(day, settings=dated | {"margin.imr_scale": 1.2})
    swept = stressgrid.sweep(day, imr_scales=[1, 1.2], settings=dated | {"margin.imr_scale": own_scale})
    assert scaled.summary["cover"]["requirement"] == 180_000
    assert swept.cases["fund_size"].tolist() == [150_000, 180_000]
    for result in (scaled, swept):
        assert any("our own risk arrays and JSPAN" in warning for warning in result.summary["warnings"])


def test_a_dated_folder_with_no_finished_run_is_named_and_not_passed_over(tmp_path):
    stressgrid.run(EXAMPLES / "size" / "days", tmp_path / "runs")
    last = sorted((tmp_path / "runs").iterdir())[-1]
    (last / "summary.json").unlink()
    assert last.name in str(problems(stressgrid.size, tmp_path / "runs")[0])


def test_sizing_starts_from_the_current_fund_and_keeps_to_the_look_back(runs, tmp_path):
    """The look-back's requirements are 2,000, 5,000 and 1,500, against a fund of 3,000."""
    summary = stressgrid.size(runs, tmp_path / "fund", lookback=3).summary
    assert summary["current"] == {"fund_size": 3000, "headroom": -2000, "days_tested": 3, "days_short": 1}
    assert (summary["lookback"]["first_date"], summary["lookback"]["days_tested"]) == (DATES[2], 3)
    assert (summary["first_date"], summary["days_tested"]) == (DATES[0], 4)
    assert summary["lookback"]["days_short"] == summary["days_short"] - 1
    page = (tmp_path / "fund" / "report.html").read_text()
    assert "was short on 1 of 3 days" in page
    assert page.index("Current fund") < page.index("Proposed fund")
    assert f"{DATES[2]} to {DATES[4]}" in re.sub("</?span[^>]*>", "", page)


def test_a_top_up_is_the_proposed_contribution_less_the_latest_one(runs):
    """A fund of 4,000 is shared by margins of 750, 250, 990 and 10."""
    earlier = run(DATES[0], 50, paid={"A": 1, "B": 1, "C": 1, "D": 1})
    latest = run(DATES[1], 20, paid={"D": 100, "C": 0, "B": 500, "A": 1000.01})
    shares = stressgrid.size([latest, earlier]).contributions
    assert shares["current_contribution"].tolist() == [1000.01, 500, 0, 100]
    assert shares["top_up"].tolist() == [499.99, 0, 1980, -80]
    assert cents(shares["top_up_to_pass"][0]) == cents(shares["contribution_to_pass"][0]) - 100_001
    unshared = stressgrid.size(runs).contributions
    assert unshared[["current_contribution", "top_up", "top_up_to_pass"]].isna().all(axis=None)


def test_a_day_with_no_fund_is_not_counted_as_passed(tmp_path):
    days = [run(DATES[0], 50), run(DATES[1], 50, **{"fund.size": None})]
    summary = stressgrid.size(days, tmp_path / "fund").summary
    assert summary["current"] == {"fund_size": None, "headroom": -1000, "days_tested": 1, "days_short": 1}
    assert "1 of 1; 1 day had no fund" in (tmp_path / "fund" / "report.html").read_text()
    assert stressgrid.size(days[1:]).summary["current"]["headroom"] is None


def test_a_sizing_stored_without_the_current_fund_still_renders(runs, tmp_path):
    sized = stressgrid.size(runs, lookback=3)
    summary = {key: value for key, value in sized.summary.items() if key not in ("current", "lookback")}
    tables = {name: from_frame(sized[name].filter(regex="^(?!current_|top_up)")) for name in sized.tables}
    with Output(tmp_path / "older", Settings(), False, inputs=[]) as output:
        output.begin()
        output.finish("sizing", summary, tables)
    page = stressgrid.open_run(tmp_path / "older").to_html()
    assert f"{DATES[0]} to {DATES[4]}" in re.sub("</?span[^>]*>", "", page)
    assert "Current fund" not in page


def test_a_backtest_of_another_book_is_not_disclosed():
    folder = EXAMPLES / "backtest"
    tested = stressgrid.backtest(folder / "day", history=folder / "history.csv", horizon=1)
    assert "another book" in problems(stressgrid.size, EXAMPLES / "size" / "days", backtest=tested)[0].cause


@pytest.mark.parametrize("scale", [1, 2])
def test_a_backtest_of_more_margin_than_was_called_is_warned_of(series, scale):
    tested = stressgrid.backtest(series, horizon=1, settings={"margin.imr_scale": scale})
    warnings = stressgrid.size(series, backtest=tested).summary["warnings"]
    assert any("not their margin.imr_scale" in warning for warning in warnings) == (scale != 1)
