"""Backtests against plain counts, and their statistics against published values."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stressgrid
from stressgrid_engine import breaches, coverage_tests
from support import TODAY, assert_same, cents, history, problems, table

PRICES = (100 * np.exp(np.random.default_rng(5).standard_t(4, 1100).cumsum() * 0.01)).round(2)
BOOK = {
    "instruments": table("contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,10,200,90"),
    "positions": table("account,contract_id,quantity\nlong,F,3\nshort,F,-1\nother,F,-2"),
    "accounts": table("account,clearing_member,trading_member\nlong,M,T1\nshort,M,T2\nother,N,T3\nidle,N,T3"),
}


def backtest(prices=PRICES, book=BOOK, settings=None, **options):
    return stressgrid.backtest(book, history=history(X=prices), settings=TODAY | (settings or {}), **options)


def test_published_reference_values():
    assert round(float(coverage_tests.kupiec(1043, 57, 0.05)), 5) == 0.46147
    assert round(float(coverage_tests.christoffersen(932, 53, 53, 4)), 5) == 0.25866
    assert coverage_tests.traffic_light(250, np.arange(12), 0.01).tolist() == [0] * 5 + [1] * 5 + [2] * 2
    # The chi-squared tables' 5% points.
    assert [coverage_tests.p_value(3.841459, 1), coverage_tests.p_value(5.991465, 2)] == pytest.approx([0.05, 0.05])


def test_no_breaches_or_nothing_else_is_finite():
    assert coverage_tests.kupiec(np.array([100, 100, 0]), np.array([0, 100, 0]), 0.01) == pytest.approx(
        [-200 * np.log(0.99), -200 * np.log(0.01), 0]
    )
    assert [coverage_tests.christoffersen(*counts) for counts in ((99, 0, 0, 0), (0, 0, 0, 99), (0, 0, 0, 0))] == [
        0,
        0,
        0,
    ]


def test_procyclicality_measures():
    margin = np.array([10, 8, 12, 11, 16.0])
    assert [
        coverage_tests.peak_to_trough(margin),
        *(coverage_tests.largest_rise_pct(margin, days) for days in (1, 3)),
    ] == [2, 50, 100]


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(-3, 1), st.booleans()), min_size=2, max_size=30), st.data())
def test_tallies_join_end_to_end(days, data):
    pnl, sampled = np.array([[gain for gain, _ in days]]), np.array([flag for _, flag in days])
    cut, margin = data.draw(st.integers(1, len(days) - 1)), np.array([[1]])
    joined = breaches.followed_by(
        *(breaches.tally(pnl[:, part], margin, sampled[part])[0] for part in (slice(cut), slice(cut, None)))
    )
    hits = (pnl[0] < -1)[sampled].tolist()
    pairs = list(pairwise(hits))
    assert [int(count[0]) for count in breaches.transitions(joined)] == [
        pairs.count((a, b)) for a in (False, True) for b in (False, True)
    ]
    assert joined[0, breaches.BREACHES] == (pnl < -1).sum()


def test_a_fixed_margin_against_a_plain_count():
    result = backtest()
    move = np.floor(10 * 200 * (PRICES[2:] / PRICES[:-2] - 1) * 100 + 0.5)
    long, short = np.maximum(-move - 9000, 0), np.maximum(move - 9000, 0)
    found = result.accounts.query("margin == 'initial_margin'").set_index("account")
    assert found["breaches"].to_dict() == {
        "idle": 0,
        "long": (long > 0).sum(),
        "other": (short > 0).sum(),
        "short": (short > 0).sum(),
    }
    assert cents(found.loc["long", "peak_shortfall"]) == 3 * long.max()
    assert found.loc["other", "mean_shortfall"] == pytest.approx(2 * short[short > 0].mean() / 100, abs=0.005)
    assert found.loc["long", ["sample_observations", "sample_breaches"]].tolist() == [549, (long[::2] > 0).sum()]
    assert (result.summary["observations"], result.summary["breaches"]) == (3 * 1098, found["breaches"].sum())
    assert result.contracts["breaches"].tolist() == [(long > 0).sum(), (short > 0).sum()]
    assert (
        result.trading_members.query("margin == 'jspan'")["breaches"].tolist()
        == found.loc[["long", "short", "other"], "breaches"].tolist()
    )
    pooled = result.clearing_members.query("margin == 'jspan'")["account_breaches"].tolist()
    assert pooled == [(long > 0).sum() + (short > 0).sum(), (short > 0).sum()]
    # M is two long on margin for four.
    assert result.clearing_members["breaches"][0] == (-2 * move > 4 * 9000).sum()


def test_a_loss_equal_to_the_margin_is_no_breach():
    assert [backtest([200, low], horizon=1).summary["breaches"] for low in (191, 190.99)] == [0, 1]


def test_add_ons_are_counted_apart_from_jspan():
    book = BOOK | {"scenarios": table("scenario,target,price_shock_pct\nDown,*,-50\nUp,*,50")}
    summary = backtest(book=book, settings={"large_exposure.threshold": 0}).summary
    assert (summary["breaches"], summary["jspan_breaches"]) == (0, backtest().summary["breaches"])


def test_a_rolling_margin_is_each_days_own_calibration():
    days = backtest(margin="rolling", settings={"calibration.method": "var"}).days
    moves = PRICES[2:] / PRICES[:-2] - 1
    ranked = [np.sort(moves[end - 750 : end]) for end in range(750, len(moves) - 1)]
    imr = [round(2000 * max(window[-3], -window[2]), 2) for window in ranked]
    assert days["jspan"].map(cents).tolist() == [6 * cents(each) for each in imr]


@pytest.mark.parametrize("calibration", [{}, {"method": "var", "procyclicality": "stressed"}, {"trigger_step": 5}])
def test_changing_later_prices_changes_no_earlier_margin(calibration):
    book = BOOK | {"underlyings": table("underlying,advt,var_1d_pct,liquidation_days\nX,1000,3,2")}
    changed, options = PRICES.copy(), {"calibration": calibration, "liquidation.threshold": 0}
    changed[900:] *= np.random.default_rng(1).uniform(0.8, 1.2, 200)
    changed[900], changed[1000] = 1.4 * PRICES[900], -5
    first, second = (backtest(prices, book, options, margin="rolling").days for prices in (PRICES, changed))
    earlier = first["date"].astype(str) < history(X=PRICES)["date"][900]
    assert earlier.sum() > 100
    assert first["initial_margin"][earlier].equals(second["initial_margin"][earlier])
    assert (first["initial_margin"] != second["initial_margin"])[~earlier].all()


def test_blocks_change_nothing_and_methods_stand_side_by_side(series):
    options = {"history": series / "history.csv", "margin": "rolling"}
    short = {"history.start": "2021-06-01", "calibration.method": "var"}
    whole = stressgrid.backtest(series / "2026-03-02", **options, settings=short)
    split = stressgrid.backtest(
        series / "2026-03-02", **options, settings=short | {"grid": {"rows_per_block": 400, "scenarios_per_block": 25}}
    )
    assert_same(whole, split)
    assert set(whole.procyclicality["method"]) >= {"volatility", "var", "var_buffer", "var_stressed", "var_floor"}


def test_missing_history_is_refused_or_reported():
    assert "history.proxies" in problems(stressgrid.backtest, BOOK, history=history(Y=PRICES), settings=TODAY)[0].cause
    assert "needs 751 days" in problems(backtest, PRICES[:300], margin="rolling")[0].cause


def days(tmp_path, near_prices):
    """NEAR expires on the third day. B opens on the second."""
    folders = []
    for number, (day, near, far) in enumerate(
        zip(pd.bdate_range("2026-02-23", periods=5), near_prices, [100, 100, 104, 112, 80], strict=True)
    ):
        folder = tmp_path / f"day{number}"
        folder.mkdir()
        (folder / "settings.toml").write_text(f"valuation_date = {day.date()}")
        listed = f"FAR,future,2026-06-18,1,{far},10\n" + (f"NEAR,future,2026-02-25,1,{near},10\n" if near else "")
        (folder / "instruments.csv").write_text("contract_id,kind,expiry,contract_size,price,imr\n" + listed)
        held = "C,FAR,1\n" + "A,NEAR,2\n" * bool(near) + "B,FAR,-1\n" * (number > 0)
        (folder / "positions.csv").write_text("account,contract_id,quantity\n" + held)
        folders.append(folder)
    return folders


def test_a_series_of_days_with_an_expiry(tmp_path):
    result = stressgrid.backtest(days(tmp_path, [100, 97, 85, None, None])[::-1], horizon=2)
    found = result.accounts.query("margin == 'jspan'").set_index("account")[
        ["observations", "breaches", "peak_shortfall"]
    ]
    assert found.T.to_dict("list") == {"A": [3, 2, 10], "B": [2, 1, 2], "C": [3, 1, 14]}
    assert result.summary["warnings"] == []


def test_a_contract_that_vanishes_is_reported(tmp_path):
    folders = days(tmp_path, [100, 97, None, None, None])
    assert "no final price for NEAR" in stressgrid.backtest(folders, horizon=2).summary["warnings"][0]
    (folders[1] / "instruments.csv").write_text(
        "contract_id,kind,expiry,contract_size,price,imr\nFAR,future,2026-06-18,1,100,10\n"
    )
    assert problems(stressgrid.backtest, folders, horizon=1)[0].value == "NEAR"
    assert "both for" in problems(stressgrid.backtest, [*folders, folders[0]])[0].cause


def penny_book(size, quantity, price=0.12):
    listed = f"F,future,X,2026-06-18,{size},{price},{0.003 * size}"
    return {
        "instruments": table(f"contract_id,kind,underlying,expiry,contract_size,price,imr\n{listed}"),
        "positions": table(f"account,contract_id,quantity\nA,F,{quantity}"),
    }


def test_rounding_per_unit_hides_no_loss():
    summary = backtest([0.12, 0.125] * 50 + [0.12], penny_book(100_000, 1), horizon=1).summary
    # A fall of 4% on R12,000, against a margin of R300.
    assert (summary["breaches"], summary["observations"], summary["peak_shortfall"]) == (50, 100, 180)


def test_rounding_per_contract_hides_no_loss(tmp_path):
    for date, price in (("2026-03-02", 0.12), ("2026-03-03", 0.1056)):
        folder = tmp_path / date
        folder.mkdir()
        (folder / "settings.toml").write_text(f"valuation_date = {date}")
        book = penny_book(1, 10_000_000, price)
        book["instruments"]["imr"] = 0.01
        for name, rows in book.items():
            rows.to_csv(folder / f"{name}.csv", index=False)
    of_history = stressgrid.backtest(tmp_path / "2026-03-02", history=history(X=[100, 88]), horizon=1)
    of_days = stressgrid.backtest(tmp_path, horizon=1)
    # A loss of R144,000 against a margin of R100,000.
    assert [of_history.summary["peak_shortfall"], of_days.summary["peak_shortfall"]] == [44_000, 44_000]


def test_the_disclosure_covers_the_last_twelve_months():
    moves = np.zeros(2000)
    moves[100] = -0.2
    moves[-50::10] = [-0.05, -0.05, -0.1, -0.05, -0.05]
    book = BOOK | {"positions": table("account,contract_id,quantity\nlong,F,1")}
    result = backtest(100 * np.cumprod([1, *(1 + moves)]), book, {"grid.scenarios_per_block": 650}, horizon=1)
    # On R2,000 with a margin of R90, the year's shortfalls are R110 and four of R10.
    assert result.disclosure["value"].tolist() == pytest.approx([5, 261, 98.08, 110, 30], abs=0.005)
    assert (result.summary["breaches"], result.summary["peak_shortfall"]) == (6, 310)


def test_options_with_no_volatility_moves_are_named():
    book = {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,volatility_pct,future_id,strike\n"
            "F,future,X,2026-06-18,10,200,90,3,20,,\nC,call,,,,,,,,F,200"
        ),
        "positions": table("account,contract_id,quantity\nA,C,-1"),
    }
    still, moving = (
        " ".join(backtest(PRICES[:30], book, {"history.volatility_pts_per_fall_pct": points}).summary["warnings"])
        for points in (0, 1)
    )
    assert "no volatility moves on X (28 of 28 windows)" in still
    assert "no volatility moves" not in moving


def test_a_history_of_yields_is_refused_for_a_future_quoted_as_a_price():
    with pytest.raises(stressgrid.InputError, match="the history of X is a yield, which cannot move"):
        backtest(settings={"history": {"yields": ["X"]}})


def test_a_series_scores_the_margin_that_was_really_called(tmp_path):
    # A future falls by R10 a day. R15 was called on the first day and R5 on the second, with no margin parameters.
    for date, price, margin in (("2026-03-02", 100, 15), ("2026-03-03", 90, 5), ("2026-03-04", 80, 5)):
        day = tmp_path / "days" / date
        day.mkdir(parents=True)
        (day / "settings.toml").write_text(f"valuation_date = {date}")
        (day / "instruments.csv").write_text(f"contract_id,kind,underlying,price,contract_size\nF,future,U,{price},1\n")
        (day / "positions.csv").write_text("account,contract_id,quantity\nA,F,1\n")
        (day / "accounts.csv").write_text(f"account,clearing_member,required_margin\nA,M,{margin}\n")
    stressgrid.run(tmp_path / "days", tmp_path / "runs")
    for runs in (None, tmp_path / "runs"):
        result = stressgrid.backtest(tmp_path / "days", horizon=1, runs=runs)
        assert result.breaches[["margin", "loss", "shortfall"]].to_numpy().tolist() == [[5, 10, 5]]
        assert "jspan_breaches" not in result.summary
