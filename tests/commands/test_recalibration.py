"""The dates of recalibration and the releasing buffer, against a plain loop over synthetic prices."""

import math
from datetime import date

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid_engine.calibration import releasing_buffer, releasing_buffer_path
from support import TODAY, history, problems, table

# Calm and storm take turns, so that the buffer is used up and rebuilt.
STEPS = np.random.default_rng(3).standard_normal(200) * np.where(np.arange(200) // 35 % 2, 0.03, 0.01)
PRICES = history(X=(100 * np.exp(STEPS.cumsum())).round(2))
DATES = [date.fromisoformat(day) for day in PRICES["date"]]
BOOK = {
    "instruments": table("contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,10,200,90"),
    "positions": table("account,contract_id,quantity\nA,F,1"),
}
# The VaR is the largest of the last 20 one-day moves.
MODEL = {"method": "var", "confidence_pct": 95, "lookback_days": 20, "horizon_days": 1}
RELEASING = {"procyclicality": "releasing_buffer"}


def rolling(prices=PRICES, book=BOOK, settings=None, **calibration):
    given = TODAY | {"calibration": MODEL | calibration} | (settings or {})
    return stressgrid.backtest(book, history=prices, horizon=1, margin="rolling", settings=given)


def margins(result):
    return dict(zip(pd.to_datetime(result.days["date"]).dt.date, result.days["jspan"], strict=True))


def calibrated(on, prices=PRICES, book=BOOK, **calibration):
    settings = {"valuation_date": str(on), "calibration": MODEL | calibration}
    return stressgrid.calibrate(book, prices, settings=settings)


def plain(every_days, *, buffered, prices=PRICES["X"], absolute=False):
    """The move in force on each date but the last."""
    prices = list(prices)
    found = {}
    margin = None
    for at, day in enumerate(DATES[:-1]):
        weeks, weekday = divmod((day - date(2024, 1, 1)).days, 7)
        if at >= 20 and (5 * weeks + weekday) % every_days == 0:
            moves = [
                abs(prices[i] - prices[i - 1]) / (1 if absolute else prices[i - 1]) for i in range(at - 19, at + 1)
            ]
            model = max(moves)
            if not buffered:
                margin = model
            elif margin is None:
                margin = 1.25 * model
            else:
                margin = max(model, min(1.25 * model, margin))
        if margin is not None:
            found[day] = margin
    return found


def in_rands(moves):
    return pytest.approx({day: 2000 * move for day, move in moves.items()}, abs=0.00501)


def test_rises_use_the_buffer_up_and_falls_rebuild_it():
    model = np.array([np.nan, 8, 9, 12, 10, 8])
    path = releasing_buffer_path(model, np.zeros(6, dtype=bool))
    assert path[1:].tolist() == [10, 10, 12, 12, 10]
    assert np.isnan(path[0])
    assert releasing_buffer(model[1:], path[:-1]).tolist() == [10, 10, 12, 12, 10]


@pytest.mark.parametrize("every_days", [1, 3, 10])
def test_a_rolling_margin_against_a_plain_loop(every_days):
    expected = plain(every_days, buffered=True)
    unbuffered = plain(every_days, buffered=False)
    result = rolling(every_days=every_days, **RELEASING)
    assert margins(result) == in_rands(expected)
    assert margins(rolling(every_days=every_days)) == in_rands(unbuffered)
    assert {1, 1.25} < {round(expected[day] / unbuffered[day], 9) for day in expected}

    rates = result.margin_rates
    assert (rates["var_releasing_buffer_pct"] / 100).tolist() == pytest.approx(list(expected.values()))
    assert (rates["var_pct"] / 100).tolist() == pytest.approx(list(unbuffered.values()))
    ratio = result.procyclicality.set_index("method").loc["var_releasing_buffer", "peak_to_trough"]
    assert ratio == pytest.approx(max(expected.values()) / min(expected.values()))


@pytest.mark.parametrize("every_days", [1, 10])
def test_calibrate_agrees_on_the_dates_of_recalibration(every_days):
    found = margins(rolling(every_days=every_days, **RELEASING))
    for day in list(found)[::20]:
        assert calibrated(day, every_days=every_days, **RELEASING)["instruments"]["imr"][0] == found[day]


def test_calibrate_does_not_wait_for_the_next_recalibration():
    crashed = PRICES.copy()
    crashed.loc[198, "X"] = 0.7 * crashed.loc[197, "X"]
    assert DATES[198].weekday() == 4
    assert calibrated(DATES[198], crashed, every_days=10, **RELEASING)["instruments"]["imr"][0] == 600


def test_a_yield_is_buffered_in_basis_points():
    yields = (8 + 3 * STEPS.cumsum()).round(3)
    book = BOOK | {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,quote,settlement_date\n"
            "F,future,X,2026-06-18,1000,8,90,bond_yield,2026-06-23"
        ),
        "bonds": table("underlying,coupon_pct,maturity\nX,8,2035-01-31"),
    }
    expected = plain(5, buffered=True, prices=yields, absolute=True)
    found = margins(rolling(history(X=yields), book, every_days=5, **RELEASING))
    for day in list(expected)[::35]:
        tables = calibrated(day, history(X=yields), book, every_days=5, **RELEASING)
        assert tables["calibration"]["margin_move"][0] == pytest.approx(expected[day])
        assert tables["instruments"]["imr"][0] == found[day]


def test_the_buffer_starts_again_when_moves_become_amounts():
    assert releasing_buffer_path(np.array([0.08, 4, 4.5]), np.array([False, True, True])).tolist() == [0.1, 5, 5]
    prices = history(X=[1, 1.01] * 20 + [-1])
    assert calibrated(DATES[-1], prices, **RELEASING)["calibration"]["margin_move"][0] == pytest.approx(1.25 * 2.01)


def test_the_buffer_carries_on_from_a_proxy():
    prices = PRICES.assign(P=PRICES["X"], X=PRICES["X"].where(PRICES.index >= 25))
    found = margins(rolling(prices, settings={"history.proxies": {"X": "P"}}, **RELEASING))
    expected = plain(1, buffered=True)
    assert expected[DATES[45]] < 1.25 * plain(1, buffered=False)[DATES[45]]
    assert found == in_rands(expected)


def test_todays_implied_volatility_uses_the_buffer_and_rewrites_no_past_margin():
    book = BOOK | {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,volatility_pct,future_id,strike,"
            "open_interest\nF,future,X,2026-06-18,10,200,90,3,18,,,\nC,call,,,,,,,18,F,200,5000"
        )
    }
    prices = history(X=100 * np.exp(0.01 * (np.arange(60) % 2)))
    tables = calibrated(DATES[-1], prices, book, method="volatility", long_term_days=30, **RELEASING)
    # 18% a year is 1.13% a day, which is within the buffer on the history's 1%.
    assert tables["calibration"]["margin_move"][0] == pytest.approx(1.25 * math.expm1(0.035))


def test_an_imr_falls_by_one_trigger_step_at_each_recalibration():
    expected = {}
    imr = 0
    for at, (day, move) in enumerate(plain(10, buffered=True).items()):
        if at % 10 == 0 and 2000 * move > imr:
            imr = 5 * math.ceil(2000 * move / 5)
        elif at % 10 == 0 and 2000 * move < imr - 10:
            imr -= 5
        expected[day] = imr
    assert margins(rolling(every_days=10, trigger_step=5, **RELEASING)) == expected


def test_the_one_day_var_waits_for_a_recalibration_too():
    book = BOOK | {"underlyings": table("underlying,advt,var_1d_pct,liquidation_days\nX,100,3,2")}
    days = rolling(book=book, settings={"liquidation.threshold": 0}, every_days=10).days
    add_on = (days["initial_margin"] - days["jspan"]).round(2)
    assert add_on.nunique() > 3
    assert (add_on.groupby(days.index // 10).nunique() == 1).all()


def test_a_recalibration_on_a_holiday_uses_the_prices_before_it():
    expected = plain(5, buffered=False)
    monday = list(expected)[50]
    at = DATES.index(monday)
    prices = PRICES.drop(at)
    prices.loc[at + 1 :, "X"] *= 0.7
    found = margins(rolling(prices, every_days=5))
    assert found[DATES[at + 1]] == pytest.approx(2000 * plain(1, buffered=False)[DATES[at - 1]], abs=0.005)
    assert found[DATES[at + 5]] > 400


def test_a_history_that_is_too_short_at_the_last_recalibration_is_refused():
    cause = problems(rolling, PRICES[-23:], every_days=10)[0].cause
    assert "X needs 21 days of prices up to 2026-02-23 for the var method, and has 18" in cause


def test_the_report_says_when_the_model_is_quicker_than_the_jses():
    daily = rolling()
    assert "a quicker model than the JSE" in daily.to_html()
    assert not any("every_days" in warning for warning in daily.summary["warnings"])
    fortnightly = rolling(every_days=10).to_html()
    assert "recalibrated every 10 weekdays" in fortnightly
    assert "quicker" not in fortnightly
