"""A move across a hole is never passed off as the horizon, and a timestamp gets the market's date."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid_engine.calibration import MarginRule, margin_moves
from support import TODAY, history, problems, table

BOOK = {
    "instruments": table("contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,1,100,10"),
    "positions": table("account,contract_id,quantity\nshort,F,-1"),
}
HOLED = table("date,X\n2024-01-15,100\n2024-01-16,101\n2024-06-17,150\n2024-06-18,153")


def moves(frame, target="X"):
    rows = frame[frame["target"] == target]
    return dict(zip(rows["scenario"], rows["price_shock_pct"], strict=True))


def warnings(frame):
    return "\n".join(frame.attrs["warnings"])


def test_a_window_over_a_hole_is_left_out_and_counted():
    found = stressgrid.scenarios(HOLED, horizon=1)
    assert moves(found) == {"2024-01-15 to 2024-01-16": 1, "2024-06-17 to 2024-06-18": 2}
    assert "X: 1 hole (2024-01-16 to 2024-06-17)" in warnings(found)
    assert "X meets a hole in 1 of 3 windows" in warnings(found)
    assert "every 2-day window meets a hole" in problems(stressgrid.scenarios, HOLED, horizon=2)[0].cause


def test_a_named_period_may_span_a_hole():
    assert moves(stressgrid.scenarios(HOLED, periods={"Half": ("2024-01-15", "2024-06-17")})) == {"Half": 50}


def test_a_hole_in_one_series_costs_the_others_nothing_and_takes_the_proxy():
    prices = history(X=[100, 110, *[None] * 8, 200, 220], Y=100 * 1.01 ** np.arange(12))
    found = stressgrid.scenarios(prices, horizon=1)
    assert list(moves(found).values()) == [10, 10]
    assert len(moves(found, "Y")) == 11
    proxied = stressgrid.scenarios(prices, horizon=1, settings={"history.proxies": {"X": "Y"}})
    assert list(moves(proxied).values()) == [10, *[1] * 9, 10]


def test_weekends_and_public_holidays_are_not_holes():
    easter = table("date,X\n2024-03-28,100\n2024-04-02,110\n2024-04-04,121")
    strictest = stressgrid.scenarios(easter, horizon=1, settings={"history.max_gap_days": 0})
    assert moves(strictest) == {"2024-03-28 to 2024-04-02": 10}


def test_a_short_gap_is_kept_and_reported():
    found = stressgrid.scenarios(table("date,X\n2024-01-15,100\n2024-01-18,110"), horizon=1)
    assert "X: 1 gap (2024-01-15 to 2024-01-18)" in warnings(found)


def test_the_catch_up_after_a_carried_forward_price_is_no_daily_move():
    prices = history(X=[100, 101, 102, 100, *[100] * 20, 150, 153])
    found = stressgrid.scenarios(prices, horizon=1)
    assert max(moves(found).values()) == 2
    assert "20 carried-forward prices" in warnings(found)
    assert max(moves(stressgrid.scenarios(prices, horizon=1, settings={"history.max_stale_days": 40})).values()) == 50


def test_a_peg_that_breaks_is_kept():
    assert min(moves(stressgrid.scenarios(history(X=[100] * 30 + [70] * 30), horizon=1)).values()) == -30


@pytest.mark.parametrize(("frequency", "days"), [("W-FRI", 7), ("MS", 31)])
def test_weekly_or_monthly_prices_are_refused_until_the_setting_allows_them(frequency, days):
    prices = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=5, freq=frequency), "X": [1, 2, 3, 4, 5]})
    assert f"history.max_gap_days = {days}" in problems(stressgrid.scenarios, prices)[0].cause
    assert "not daily" in problems(stressgrid.backtest, BOOK, history=prices, settings=TODAY)[0].cause
    allowed = stressgrid.scenarios(prices, settings={"history.max_gap_days": days})
    assert len(allowed) == 3
    assert "not daily" in warnings(allowed)


def test_one_cause_in_many_series_is_one_warning():
    prices = history(**{f"S{number}": [1, 1, 2 + number] for number in range(12)})
    stale = [warning for warning in stressgrid.scenarios(prices).attrs["warnings"] if "stale" in warning]
    assert len(stale) == 1
    assert stale[0].startswith("12 series have 12 stale closes")


@pytest.mark.parametrize("method", ["var", "volatility"])
def test_the_size_of_a_jump_across_a_hole_changes_no_margin(method):
    prices = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, 200).cumsum())
    after_hole = np.arange(200) == 180
    jumped = np.where(np.arange(200) >= 180, 3 * prices, prices)
    rule = MarginRule(method, 3.5, 50, 98, 2, 50, "stressed", stressed=(150, 190))
    plain, _ = margin_moves(prices, rule, False, after_hole=after_hole)
    assert margin_moves(jumped, rule, False, after_hole=after_hole)[0][60:] == pytest.approx(plain[60:])
    assert plain[60:180] == pytest.approx(margin_moves(prices, rule, False)[0][60:180])
    assert margin_moves(jumped, rule, False)[0][-1] > 2 * plain[-1]


def test_a_backtest_leaves_out_a_window_over_a_hole():
    summary = stressgrid.backtest(BOOK, history=HOLED, horizon=1, settings=TODAY).summary
    assert (summary["windows"], summary["windows_left_out"], summary["breaches"]) == (2, 1, 0)
    assert summary["readings"]["history 1"]["rows_used"] == 4


def test_a_series_of_days_pairs_them_by_business_days(tmp_path):
    for day, price in {"02": 100, "03": 100, "05": 115, "06": 150, "09": 120}.items():
        folder = tmp_path / day
        folder.mkdir()
        (folder / "settings.toml").write_text(f"valuation_date = 2026-03-{day}")
        BOOK["instruments"].assign(price=price).to_csv(folder / "instruments.csv", index=False)
        BOOK["positions"].to_csv(folder / "positions.csv", index=False)
    result = stressgrid.backtest(tmp_path, horizon=2)
    found = result.days.astype({"date": str, "end_date": str})[["date", "end_date", "shortfall"]]
    assert found.to_numpy().tolist() == [["2026-03-03", "2026-03-05", 5], ["2026-03-05", "2026-03-09", 0]]
    assert result.summary["windows_left_out"] == 1
    assert "03/positions.csv" in result.summary["readings"]


def test_strict_refuses_a_hole_and_writes_nothing(tmp_path):
    strict = {"strict": True, "history.volatility_pts_per_rise_pct": 1}
    assert "hole" in problems(stressgrid.scenarios, HOLED, tmp_path / "x.csv", horizon=1, settings=strict)[0].cause
    assert not (tmp_path / "x.csv").exists()
    assert len(stressgrid.scenarios(HOLED[:2], horizon=1, settings=strict)) == 1
    assert "hole" in str(problems(stressgrid.backtest, BOOK, history=HOLED, horizon=1, settings=TODAY | strict))


@pytest.mark.parametrize("clock", ["T22:00:00Z", " 22:00:00+00:00", " 10:00 PM UTC", "T17:00:00-0500"])
def test_a_timestamp_whose_date_depends_on_the_zone_is_refused(clock):
    prices = pd.DataFrame({"date": [f"2024-01-14{clock}", f"2024-01-15{clock}"], "X": [100, 110]})
    assert "input.time_zone" in problems(stressgrid.scenarios, prices, horizon=1)[0].cause


@pytest.mark.parametrize("clock", ["T00:00:00Z", "T15:00:00Z", " 00:00:00+09:00", " 23:00 SAST", " 16:00:00-05:00"])
def test_a_timestamp_whose_date_is_plain_needs_no_setting(clock):
    prices = pd.DataFrame({"date": [f"2024-01-15{clock}", f"2024-01-16{clock}"], "X": [100, 110]})
    assert moves(stressgrid.scenarios(prices, horizon=1)) == {"2024-01-15 to 2024-01-16": 10}


def test_johannesburg_midnights_stored_as_utc_keep_their_dates(tmp_path):
    stamps = pd.date_range("2024-01-15", periods=2, tz="Africa/Johannesburg").tz_convert("UTC")
    pd.DataFrame({"date": stamps, "X": [100, 110]}).to_parquet(tmp_path / "h.parquet")
    assert "input.time_zone" in problems(stressgrid.scenarios, tmp_path / "h.parquet", horizon=1)[0].cause
    found = stressgrid.scenarios(tmp_path / "h.parquet", horizon=1, settings={"input.time_zone": "Africa/Johannesburg"})
    assert moves(found) == {"2024-01-15 to 2024-01-16": 10}


def test_an_expiry_with_a_zone_takes_the_markets_date():
    day = BOOK | {"instruments": BOOK["instruments"].assign(expiry=pd.Timestamp("2026-06-17 22:00", tz="UTC"))}
    settings = TODAY | {"calibration.long_term_days": 30}
    prices = history(X=100 + np.arange(40) % 3)
    assert "input.time_zone" in problems(stressgrid.calibrate, day, prices, settings=settings)[0].cause
    found = stressgrid.calibrate(day, prices, settings=settings | {"input.time_zone": "Africa/Johannesburg"})
    assert pd.Timestamp(found["instruments"]["expiry"][0]) == pd.Timestamp("2026-06-18")


def test_calibration_measures_no_move_across_a_hole():
    prices = history(X=[*[100, 101] * 60, *[None] * 10, *[300, 303] * 5])
    options = {"method": "var", "confidence_pct": 99, "lookback_days": 100, "horizon_days": 1}
    found = stressgrid.calibrate(BOOK, prices, settings=TODAY | {"calibration": options})
    assert found["instruments"]["imr"][0] == 1
