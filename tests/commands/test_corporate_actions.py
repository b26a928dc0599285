"""Splits and the units of a history, on synthetic prices."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid import InputError

DATES = pd.bdate_range(end="2026-03-02", periods=80)
TRUE = 200 + 2 * np.sin(np.arange(80.0))
EX = str(DATES[60].date())
TODAY = {"valuation_date": "2026-03-02"}


def history(values=TRUE, ratio=1):
    return pd.DataFrame({"date": DATES, "AAA": np.where(DATES < EX, values * ratio, values)})


def row(ratio=2, ex_date=EX, name="AAA"):
    return pd.DataFrame({"underlying": [name], "ex_date": [ex_date], "ratio": [ratio]})


def book(price=200, quantity=1, size=100, **columns):
    future = {"contract_id": "F", "kind": "future", "underlying": "AAA", "expiry": "2026-06-18", "csg": "A"}
    terms = {"price": price, "contract_size": size, "imr": 1000, "csmr": 0, "vsr_pct": 0}
    return {
        "instruments": pd.DataFrame([future | terms | columns]),
        "positions": pd.DataFrame({"account": ["A"], "contract_id": ["F"], "quantity": [quantity]}),
    }


def saved(folder, date, tables):
    (folder / date).mkdir()
    (folder / date / "settings.toml").write_text(f"valuation_date = {date}\n")
    for name, table in tables.items():
        table.to_csv(folder / date / f"{name}.csv", index=False)
    return folder / date


def said(table):
    return " ".join(table.attrs["warnings"])


@pytest.mark.parametrize("ratio", [2, 1.5, 0.1, 100])
def test_a_split_is_reported_and_its_row_corrects_it(ratio):
    assert f"AAA,{EX},{ratio:g} " in said(stressgrid.scenarios(history(ratio=ratio)))
    table = stressgrid.scenarios(history(ratio=ratio), adjustments=row(ratio))
    assert table["price_shock_pct"].tolist() == pytest.approx(100 * (TRUE[2:] / TRUE[:-2] - 1))
    assert "AAA" not in said(table)


def test_a_crash_or_a_bad_tick_is_not_called_a_split():
    wild = TRUE * np.where(np.arange(80) % 2, 1.1, 1)
    wild[60] = wild[59]
    tick = np.where(np.arange(80) == 30, TRUE / 2, TRUE)
    for prices in (history(ratio=1.85), history(wild, 2), history(tick)):
        assert "adjustments" not in said(stressgrid.scenarios(prices))


@pytest.mark.parametrize(
    ("given", "words"),
    [(row(), "adjusted already"), (row(name="AAB"), "is not used"), (row(ex_date="2001-01-02"), "corrects no move")],
)
def test_a_row_that_fits_nothing_is_warned_of_and_changes_nothing(given, words):
    table = stressgrid.scenarios(history(), adjustments=given)
    assert words in said(table)
    assert table["price_shock_pct"].abs().max() < 2


def test_a_ratio_of_zero_is_refused():
    with pytest.raises(InputError, match="ratio"):
        stressgrid.scenarios(history(), adjustments=row(0))


def test_the_days_table_corrects_calibration_and_a_backtest():
    day = book() | {"adjustments": row()}
    settings = TODAY | {"calibration": {"method": "var", "confidence_pct": 95, "lookback_days": 60}}
    imr = stressgrid.calibrate(day, history(ratio=2), settings=settings)["instruments"]["imr"]
    assert imr.tolist() == stressgrid.calibrate(book(), history(), settings=settings)["instruments"]["imr"].tolist()
    assert stressgrid.backtest(day, history=history(ratio=2), settings=TODAY).days["shortfall"].sum() == 0


@pytest.mark.parametrize("after", [book(99, quantity=2), book(99, size=200)])
def test_a_call_crosses_a_split_of_positions_or_of_size(tmp_path, after):
    previous = saved(tmp_path, "2026-02-27", book())
    today = saved(tmp_path, "2026-03-02", after | {"adjustments": row(ex_date="2026-03-02")})
    assert stressgrid.call(today, previous=previous).summary["totals"]["variation_margin"] == -200


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (book(99, quantity=2), "AAA,2026-03-02,2 "),
        (book(133, quantity=2) | {"adjustments": row(1.5, "2026-03-02")}, "part of a contract"),
    ],
)
def test_a_call_that_cannot_cross_says_why(tmp_path, after, words):
    with pytest.raises(InputError, match=words):
        stressgrid.call(saved(tmp_path, "2026-03-02", after), previous=saved(tmp_path, "2026-02-27", book()))


def test_pledged_shares_that_missed_the_split_are_warned_of(tmp_path):
    pledged = {
        "securities": pd.DataFrame({"security": ["S"], "underlying": ["AAA"], "price": [200], "haircut_pct": [20]}),
        "holdings": pd.DataFrame({"account": ["A"], "security": ["S"], "quantity": [10]}),
        "accounts": pd.DataFrame({"account": ["A"], "clearing_member": ["M"], "collateral": [0]}),
    }
    previous = saved(tmp_path, "2026-02-27", book() | pledged)
    today = saved(tmp_path, "2026-03-02", book(99, 2) | pledged | {"adjustments": row(ex_date="2026-03-02")})
    warnings = " ".join(stressgrid.call(today, previous=previous).summary["warnings"])
    assert "price of the security S" in warnings
    assert "pledge as many units" in warnings


def test_an_intraday_call_refuses_new_units():
    prices = pd.DataFrame({"contract_id": ["F"], "price": [99]})
    with pytest.raises(InputError, match="cannot cross"):
        stressgrid.call(book() | {"adjustments": row(ex_date="2026-03-03")}, prices=prices, settings=TODAY)


@pytest.mark.parametrize(("listed", "shortfall"), [({}, 10_000), ({"adjustments": row(ex_date="2026-03-02")}, 1000)])
def test_a_series_backtest_crosses_a_split(tmp_path, listed, shortfall):
    saved(tmp_path, "2026-02-27", book())
    saved(tmp_path, "2026-03-02", book(90, 2) | listed)
    assert stressgrid.backtest(tmp_path, horizon=1).days["shortfall"].tolist() == [shortfall]


def test_a_series_backtest_warns_of_a_split_with_no_row(tmp_path):
    saved(tmp_path, "2026-02-27", book())
    saved(tmp_path, "2026-03-02", book(99, 2))
    assert "AAA,2026-03-02,2 " in " ".join(stressgrid.backtest(tmp_path, horizon=1).summary["warnings"])


def test_yields_as_fractions_are_warned_of_and_can_be_scaled():
    yields = {"yields": ["AAA"]}
    fractions = history(TRUE / 5000)
    assert "history.scale.AAA = 100" in said(stressgrid.scenarios(fractions, settings={"history": yields}))
    assert "quotes AAA at 4," in said(stressgrid.scenarios(fractions, day=book(4, quote="rate"), settings=TODAY))
    table = stressgrid.scenarios(fractions, settings={"history": yields | {"scale": {"AAA": 100}}})
    assert table["yield_shock_bp"].tolist() == pytest.approx(2 * (TRUE[2:] - TRUE[:-2]))
    near_zero = history(np.round((TRUE - 199) / 100, 2))
    assert "scale" not in said(stressgrid.scenarios(near_zero, day=book(0.2, quote="rate"), settings=TODAY))


def test_cents_matter_only_to_moves_by_an_amount():
    cents = history(TRUE * 100)
    by_amount = TODAY | {"history": {"absolute": ["AAA"]}}
    assert "history.scale.AAA = 0.01" in said(stressgrid.scenarios(cents, day=book(), settings=by_amount))
    assert "scale" not in said(stressgrid.scenarios(cents, day=book(), settings=TODAY))
