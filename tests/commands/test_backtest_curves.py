"""Backtests of portfolio VaR, on a rate future that loses R25 for each basis point that the curve rises."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid_engine.calendar import Calendar
from support import TODAY, table

_CALENDAR = Calendar.south_african()
_WEEKDAYS = pd.bdate_range(end=TODAY["valuation_date"], periods=1100)
DATES = pd.DatetimeIndex([day for day in _WEEKDAYS if _CALENDAR.is_business_day(day.date())][-1022:])
RATES = (8 * np.exp(np.random.default_rng(3).normal(0, 0.03, len(DATES)).cumsum())).round(2)
BOOK = {
    "instruments": table(
        "contract_id,kind,underlying,expiry,contract_size,price,quote,imr\n"
        "R,future,JIBAR,2026-06-17,1000000,7,rate,\nF,future,X,2026-06-18,10,200,price,90"
    ),
    "underlyings": table("underlying,netting_set\nJIBAR,nominal\nX,"),
    "pnl_vectors": pd.DataFrame([{"contract_id": "R"} | {f"day_{number}": -2000.0 for number in range(1000)}]),
    "close_out_spreads": table("underlying,from_pv01,spread_bp\n*,,4"),
    "positions": table("account,contract_id,quantity\nlong,R,1"),
}
MIXED = BOOK | {"positions": table("account,contract_id,quantity\nlong,R,1\nlong,F,1")}
CLOSE_OUT = 25 * 4 / 2


def backtest(rates=RATES, book=BOOK, **options):
    curves = pd.DataFrame({"date": DATES, "3M": rates, "10Y": rates})
    return stressgrid.backtest(book, curves=curves, settings=TODAY, **options)


def test_fixed_margin_meets_each_move_of_the_curve():
    result = backtest()
    shortfall = np.maximum(2500 * (RATES[2:] - RATES[:-2]) - 2000 - CLOSE_OUT, 0).round(2)
    assert shortfall.any()
    assert result.days["shortfall"].tolist() == pytest.approx(shortfall)
    assert result.summary["base_margin_breaches"] == np.count_nonzero(shortfall)
    assert result.contracts.set_index("side")["breaches"]["long"] == np.count_nonzero(shortfall)
    assert "jspan" not in result.days
    assert set(result.accounts["margin"]) == {"base_margin", "initial_margin"}


def test_rolling_margin_is_rebuilt_on_the_first_day_of_each_week():
    expected = {}
    weeks = [DATES[place].isocalendar().week for place in range(1001, 1020)]
    for place, week in enumerate(weeks, start=1001):
        moves = RATES[2 : place + 1] / RATES[: place - 1] - 1
        var = 2500 * RATES[place] * np.sort(moves)[-3]
        expected.setdefault(week, max(var, 60 * 25) + CLOSE_OUT)
    margins = backtest(margin="rolling").days["base_margin"]
    assert margins.nunique() == len(expected)
    assert margins.tolist() == pytest.approx([expected[week] for week in weeks], abs=0.01)


def test_changing_the_future_changes_no_earlier_margin():
    before = backtest(margin="rolling").days["initial_margin"]
    for place in (1009, 1011):
        after = backtest(np.concatenate([RATES[:place], 2 * RATES[place:]]), margin="rolling").days["initial_margin"]
        assert after[: place - 1001].tolist() == before[: place - 1001].tolist()
        assert after.iloc[-1] > before.iloc[-1]


@pytest.mark.parametrize("margin", ["fixed", "rolling"])
def test_a_mixed_account_adds_the_two_models(margin):
    prices = pd.DataFrame({"date": DATES, "X": RATES[::-1]})
    mixed = backtest(book=MIXED, history=prices, margin=margin).days.set_index("date")
    rates = backtest(margin=margin).days.set_index("date")
    book = BOOK | {"positions": table("account,contract_id,quantity\nlong,F,1")}
    equity = stressgrid.backtest(book, history=prices, margin=margin, settings=TODAY).days.set_index("date")
    expected = (rates["base_margin"] + equity["jspan"]).dropna()
    assert mixed["base_margin"].tolist() == pytest.approx(expected.tolist())


def test_nothing_that_is_held_goes_without_its_history():
    with pytest.raises(stressgrid.InputError, match="no curve moves these held underlyings"):
        backtest(book=MIXED)
    prices = pd.DataFrame({"date": DATES, "JIBAR": RATES})
    with pytest.raises(stressgrid.InputError, match="rebuild portfolio VaR's vectors"):
        stressgrid.backtest(BOOK, history=prices, margin="rolling", settings=TODAY)


def test_a_series_of_days_tests_portfolio_var(tmp_path):
    for date, rate in {"2026-03-02": 7, "2026-03-03": 8}.items():
        instruments = BOOK["instruments"].assign(price=[rate, 200])
        folder = tmp_path / date
        folder.mkdir()
        (folder / "settings.toml").write_text(f"valuation_date = {date}")
        for name, frame in (BOOK | {"instruments": instruments}).items():
            frame.to_csv(folder / f"{name}.csv", index=False)
    result = stressgrid.backtest(tmp_path, horizon=1)
    assert result.days["base_margin_shortfall"].tolist() == [2500 - 2000 - CLOSE_OUT]
    assert result.contracts["peak_shortfall"].tolist() == [2500 - 2000 - CLOSE_OUT, 0]


def test_a_term_that_pauses_takes_the_moves_of_the_others():
    paused = pd.DataFrame({"date": DATES, "3M": RATES, "10Y": RATES})
    paused.loc[500:600, "3M"] = np.nan
    result = stressgrid.backtest(BOOK, curves=paused, settings=TODAY)
    assert result.days["shortfall"].tolist() == pytest.approx(backtest().days["shortfall"].tolist())


def test_a_frozen_stressed_year_is_warned_of():
    result = backtest(np.concatenate([np.full(300, RATES[300]), RATES[300:]]), margin="rolling")
    assert any("hardly stresses" in warning for warning in result.summary["warnings"])


def test_rebuilt_vectors_may_pass_32_bits():
    large = BOOK | {"instruments": BOOK["instruments"].assign(contract_size=[1e11, 10])}
    usual = backtest(margin="rolling").days["base_margin"]
    assert backtest(book=large, margin="rolling").days["base_margin"].tolist() == pytest.approx(1e5 * usual, rel=1e-5)
