"""Backtests of calendar spreads against synthetic histories by contract, worked by hand."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from support import TODAY, history, table

BOOK = {
    "instruments": table("""
        contract_id,kind,underlying,expiry,contract_size,price,imr,csg,csmr
        MAR,future,X,2026-03-24,100,1000,10000,X,500
        MAY,future,X,2026-05-22,100,1000,10000,X,500
        JUL,future,X,2026-07-24,100,1000,10000,X,500
    """),
    "positions": table("account,contract_id,quantity\nspread,MAR,-1\nspread,MAY,1\nlong,MAR,1\nlong,MAY,1"),
}


def backtest(prices, book=BOOK, **options):
    return stressgrid.backtest(book, history=history(**prices), horizon=1, settings=TODAY, **options)


def test_each_expiry_moves_by_its_own_prices():
    # The short leg rises 5% and the long one 1%: R4,000 is lost, against two spread margins of R500.
    result = backtest({"MAR": [1000, 1050, 1060.5], "MAY": [1000, 1010, 1020.1]})
    assert result.days["shortfall"].tolist() == [3000, 0]
    assert result.summary["calendar_spreads"] == {
        "accounts": 1,
        "observations": 2,
        "breaches": 1,
        "base_margin_breaches": 1,
        "coverage_pct": 50,
        "untested_accounts": 0,
        "untested_underlyings": [],
    }


def test_a_roll_is_no_move_and_ranks_are_those_of_the_first_day():
    # February is nearest until it expires, and its 5% is the short leg's. After it, both legs gain 1%.
    prices = {"X-2026-02-26": [800, 840, np.nan, np.nan], "MAR": [1000, 1010, 1020.1, 1030.301]}
    prices["MAY"] = [1200, 1212, 1224.12, 1236.3612]
    assert backtest(prices).days["shortfall"].tolist() == [3000, 0, 0]


def test_a_stale_leg_is_no_twist():
    result = backtest({"MAR": [1000, 1050, 1060], "MAY": [1000, 1000, 1000]})
    assert result.summary["breaches"] == 0
    assert result.summary["calendar_spreads"]["untested_underlyings"] == ["X"]


def test_a_history_by_underlying_says_that_it_tests_no_spread(tmp_path):
    result = backtest({"X": [1000, 1050, 1060]}, out=tmp_path / "out")
    assert result.summary["calendar_spreads"]["untested_accounts"] == 1
    assert not any("spread" in warning for warning in result.summary["warnings"])
    assert "The spread margin is not tested for 1 of them" in (tmp_path / "out/report.html").read_text()


def test_a_spread_beyond_the_historys_curve_is_warned_of():
    book = BOOK | {"positions": table("account,contract_id,quantity\nfar,MAY,-1\nfar,JUL,1")}
    result = backtest({"MAR": [1000, 1050, 1060], "MAY": [1000, 1010, 1020]}, book)
    assert any("spread margin is not tested (1 of 1 accounts" in warning for warning in result.summary["warnings"])


def test_a_book_with_no_spread_has_no_such_figures():
    book = BOOK | {"positions": table("account,contract_id,quantity\nlong,MAR,1\nlong,MAY,1")}
    assert "calendar_spreads" not in backtest({"X": [1000, 1050, 1060]}, book).summary


@pytest.mark.parametrize("margin", ["fixed", "rolling"])
def test_a_twist_is_found_with_either_margin(margin):
    far = 1000 * np.exp(np.random.default_rng(3).normal(0, 0.005, 1100).cumsum())
    near = np.append(far[:-1], far[-1] + 0.05 * far[-2])
    days = backtest({"MAR": near, "MAY": far}, margin=margin).days
    assert days["shortfall"].iloc[-1] == pytest.approx(4000, abs=0.01)


@pytest.mark.parametrize("study", [stressgrid.backtest, stressgrid.search])
@pytest.mark.parametrize("slip", [0, 100])
def test_a_price_that_leaves_its_curve_for_a_day_is_warned_of(study, slip):
    dates = pd.bdate_range(end="2026-03-02", periods=80)
    random = np.random.default_rng(0)
    prices = 1000 + random.normal(0, 5, (80, 1)).cumsum(axis=0) + random.normal(0, 1, (80, 3))
    prices[40, 1] += slip
    past = pd.DataFrame(prices, columns=["X-2026-03", "X-2026-05", "X-2026-07"]).assign(date=dates)
    warnings = study(BOOK, history=past, settings=TODAY).summary["warnings"]
    suspects = [warning for warning in warnings if "leave their curve" in warning]
    assert len(suspects) == bool(slip)
    assert all(f"X-2026-05 on {dates[40].date()}" in warning for warning in suspects)
