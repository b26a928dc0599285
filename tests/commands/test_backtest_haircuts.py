"""Haircuts against synthetic histories, worked by hand."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.commands.backtest import haircuts
from support import TODAY, history, table

BOOK = {
    "instruments": table("contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,10,200,90"),
    "positions": table("account,contract_id,quantity\nA,F,1"),
    # On its coupon date this bond has ten coupons to come.
    "bonds": table("underlying,coupon_pct,maturity\nB,8,2031-03-02\nOLD,8,2020-03-02"),
}
X = [200, 201, 202, 201, 203, 202]
SHARE = [100, 92, 85, 77, 95, 96]


def backtest(securities, prices, tables=None, settings=None, **options):
    day = BOOK | {"securities": table("security,underlying,price,quote,haircut_pct\n" + securities)} | (tables or {})
    return stressgrid.backtest(day, history=history(**{"X": X} | prices), settings=TODAY | (settings or {}), **options)


def test_a_fall_past_the_haircut_is_a_breach_and_a_rise_or_an_equal_fall_is_not(tmp_path):
    backtest("S,Y,37.1,,15\nT,Y,50,,20", {"Y": SHARE}, out=tmp_path / "out")
    result = stressgrid.open_run(tmp_path / "out")
    listed = result.haircut_breaches.astype({"date": str, "end_date": str})
    assert listed.to_numpy().tolist() == [["2026-02-24", "2026-02-26", "S", 15, pytest.approx(100 * 15 / 92)]]
    found = result.haircut_coverage
    assert found[["observations", "breaches", "coverage_pct"]].to_numpy().tolist() == [[4, 1, 75], [4, 0, 100]]
    assert found["date"].astype(str).tolist() == ["2026-02-24"] * 2
    assert result.summary["haircuts"] == {
        "securities": 2,
        "observations": 8,
        "breaches": 1,
        "breaches_not_listed": 0,
        "coverage_pct": 87.5,
        "untested_securities": [],
    }
    assert result.summary["warnings"] == []
    assert "That happened to 1 of the 2 tested, and the haircuts covered 87.500%" in result.to_html()


def test_the_horizon_is_the_backtests_and_a_blank_haircut_covers_nothing():
    found = backtest("S,Y,50,,15\nT,Y,50,,", {"Y": SHARE}, horizon=1).haircut_coverage
    assert found["breaches"].tolist() == [0, 3]


def test_a_bond_falls_when_its_yield_rises():
    result = backtest("R,B,8,bond_yield,3", {"B": [7, 7.5, 8.5, 8.4, 7.6, 7.7]}, horizon=1)
    at_nine = sum(4 / 1.045**half_year for half_year in range(1, 11)) + 100 / 1.045**10
    assert result.haircut_breaches["fall_pct"].tolist() == pytest.approx([100 - at_nine], abs=1e-4)


@pytest.mark.parametrize(("underlying", "prices"), [("Y", {"Y": X}), ("X", {})])
def test_a_foreign_share_falls_with_its_currency_once(underlying, prices):
    tables = {"underlyings": table(f"underlying,currency\n{underlying},USD")}
    result = backtest(f"S,{underlying},50,,5", prices | {"USDZAR": [20, 20.1, 18, 18.1, 18.2, 18.3]}, tables)
    assert result.haircut_coverage["worst_fall_pct"][0] == pytest.approx(100 - 100 * 18.1 / 20.1)


def test_a_security_that_cannot_be_tested_is_named_and_never_counts_as_covered():
    securities = (
        "ABSENT,N,50,,5\nBY_PRICE,B,95,,5\nMATURED,OLD,8,bond_yield,5\nNO_TERMS,C,8,bond_yield,5\nSHORT,Z,50,,5\n"
        "STILL,P,50,,5\nTESTED,Y,50,,15"
    )
    yields = [7, 7.5, 8.5, 8.4, 7.6, 7.7]
    prices = {"Y": SHARE, "B": yields, "C": yields, "OLD": yields, "P": [50] * 6, "Z": [np.nan] * 4 + [50, 51]}
    result = backtest(securities, prices, settings={"history.yields": ["B"]})
    untested = result.haircut_coverage[:-1]
    reasons = ["no series for N", "is a yield", "no value today", "no value today", "no 2-day window", "never moves"]
    for note, reason in zip(untested["note"], reasons, strict=True):
        assert reason in note
    assert untested[["breaches", "coverage_pct", "worst_fall_pct"]].isna().all(axis=None)
    summary = result.summary["haircuts"]
    assert summary["untested_securities"] == untested["security"].tolist()
    assert (summary["observations"], summary["coverage_pct"]) == (4, 75)
    assert "The history cannot test ABSENT, BY_PRICE" in result.to_html()


def test_with_nothing_tested_there_is_no_coverage():
    result = backtest("S,N,50,,5", {})
    assert result.summary["haircuts"]["coverage_pct"] is None
    assert "Haircuts not tested" in repr(result)
    assert "The history cannot test S." in result.to_html()


def test_a_security_has_its_own_windows_and_changes_no_margin_figure():
    prices = {"X": [np.nan, np.nan, np.nan, 201, 203, 202], "Y": SHARE}
    result = backtest("S,Y,50,,15", prices)
    alone = stressgrid.backtest(BOOK, history=history(**prices), settings=TODAY)
    assert (result.summary["windows"], result.summary["haircuts"]["breaches"]) == (1, 1)
    pd.testing.assert_frame_equal(result.days, alone.days)
    assert "haircuts" not in alone.summary


def test_a_move_across_a_hole_is_no_observation():
    share = [100, 101, 102] + [np.nan] * 14 + [70, 71, 72]
    found = backtest("S,Y,50,,15", {"X": 200 + np.arange(20), "Y": share}).haircut_coverage
    assert found[["observations", "breaches"]].to_numpy().tolist() == [[2, 0]]


def test_a_proxy_is_counted_and_warned_of():
    result = backtest("S,Y,50,,15", {}, settings={"history.proxies": {"Y": "X"}})
    assert result.haircut_coverage["proxied_observations"].tolist() == [4]
    assert "the haircuts of S are backtested on a proxy" in result.summary["warnings"][0]


def test_yields_given_as_fractions_are_warned_of():
    result = backtest("R,B,8,bond_yield,3", {"B": [0.07, 0.075, 0.085, 0.084, 0.076, 0.077]})
    assert "100 times too small" in result.summary["warnings"][0]


def test_a_list_that_is_cut_keeps_the_largest_and_the_counts(monkeypatch):
    monkeypatch.setattr(haircuts, "_MOST_LISTED", 2)
    result = backtest("S,Y,50,,1", {"Y": SHARE}, horizon=1)
    assert result.haircut_breaches["fall_pct"].tolist() == pytest.approx([8, 100 * 8 / 85])
    assert [result.summary["haircuts"][key] for key in ("breaches", "breaches_not_listed")] == [3, 1]


def test_a_book_that_moves_with_curves_takes_its_haircuts_history_from_the_prices():
    day = {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,quote\nR,future,JIBAR,2026-06-17,1000000,7,rate"
        ),
        "underlyings": table("underlying,netting_set\nJIBAR,nominal"),
        "pnl_vectors": pd.DataFrame([{"contract_id": "R"} | {f"day_{number}": -2000.0 for number in range(1000)}]),
        "close_out_spreads": table("underlying,from_pv01,spread_bp\n*,,4"),
        "positions": table("account,contract_id,quantity\nA,R,1"),
        "securities": table("security,underlying,price,haircut_pct\nS,Y,50,15"),
    }
    curves = history(**dict.fromkeys(["3M", "10Y"], (7, 7.1, 7.2, 7.1, 7.3, 7.2)))
    without = stressgrid.backtest(day, curves=curves, settings=TODAY)
    given = stressgrid.backtest(day, curves=curves, history=history(Y=SHARE), settings=TODAY)
    assert without.haircut_coverage["note"].tolist() == ["No price history was given."]
    assert given.summary["haircuts"]["breaches"] == 1
    assert len(given.summary["inputs"]) == len(without.summary["inputs"]) + 1
