"""Calibration against plain calculations on synthetic prices."""

import math

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid_engine import calibration
from support import TODAY, cli, history, problems, table

RANDOM = np.random.default_rng(7)
# Stormy long ago and calm since, so that the anti-procyclicality choices all bite.
RETURNS = RANDOM.standard_t(5, (2, 2700)) * np.where(np.arange(2700) < 1200, 0.02, 0.008)
X, Y = 100 * np.exp(RETURNS[0].cumsum()), 50 * np.exp((0.8 * RETURNS[0] + 0.3 * RETURNS[1]).cumsum())
DAY = {
    "instruments": """
        contract_id,kind,underlying,expiry,contract_size,size_type,price,imr,csmr,csg,vsr_pct,volatility_pct,future_id
        F,future,X,2026-06-18,10,base,1000,500,40,X,2,,
        M,future,X,2026-06-18,1,mini,1000,50,40,X,2,,
        F2,future,X,2026-09-17,10,base,1020,500,40,X,2,,
        G,future,Y,2026-06-18,10,base,500,300,30,Y,2,,""",
    "positions": "account,contract_id,quantity\nA,F,30\nA,M,-50\nB,F,-20",
    "spread_groups": "csg,ssg,ssmr\nX,S,1\nY,S,1",
    "underlyings": "underlying,asset_class,advt,var_1d_pct,liquidation_days\nX,equity,1e6,3,2\nY,currency,1e6,3,2",
}


def calibrate(prices=None, tables=None, history_settings=None, **options):
    day = {name: table(text) for name, text in (DAY | (tables or {})).items()}
    settings = {**TODAY, "calibration": options, "history": history_settings or {}}
    found = stressgrid.calibrate(day, history(X=X, Y=Y) if prices is None else prices, settings=settings)
    return {name: frame.set_index(frame.columns[0]) for name, frame in found.items()}


def imr(contract="F", **options):
    return calibrate(**options)["instruments"].loc[contract, "imr"]


def volatility(returns, days):
    weights = [((days - 1) / (days + 1)) ** age for age in range(days)]
    return math.sqrt(sum(w * r * r for w, r in zip(weights, returns[::-1], strict=False)) / sum(weights))


def var(moves, rank=3):
    return max(sorted(moves)[-rank], -sorted(moves)[rank - 1])


def two_day(prices):
    return prices[2:] / prices[:-2] - 1


def test_three_and_a_half_deviations_of_the_larger_volatility():
    x, y = np.diff(np.log(X)), np.diff(np.log(Y))
    assert imr() == round(math.expm1(3.5 * max(volatility(x, 750), volatility(x, 30))) * 10_000, 2)
    assert imr("G") == round(math.expm1(3.5 * max(volatility(y, 2000), volatility(y, 30))) * 5_000, 2)
    jolted = np.append(X[:-1], X[-2] * 0.85)
    assert imr(prices=history(X=jolted)) == round(math.expm1(3.5 * volatility(np.diff(np.log(jolted)), 30)) * 10_000, 2)


def seesaw(step, last_steps=None):
    """801 prices whose log returns are all ±step, but for the last 30 if `last_steps` is given."""
    steps = np.where(np.arange(801) > 770, last_steps or step, step)
    return 1000 * np.exp(np.cumsum(steps * (-1) ** np.arange(801)))


def lognormal(daily_volatility):
    return round(1000 * (math.exp(3.5 * daily_volatility) - 1), 2)


def one_future(options="", positions="A,F,1", future_volatility=""):
    return {
        "instruments": "contract_id,kind,underlying,expiry,contract_size,price,imr,csg,vsr_pct,volatility_pct,"
        f"future_id,strike,open_interest\nF,future,X,2026-06-18,1,1000,100,X,2,{future_volatility},,,"
        + "".join(f"\nC{at},call,,,,,,,,{row}" for at, row in enumerate(options.split())),
        "positions": "account,contract_id,quantity\n" + positions,
    }


def test_the_move_is_lognormal_and_the_buffer_is_a_quarter_of_it():
    given = {"prices": history(X=seesaw(0.03)), "tables": one_future()}
    assert imr(**given) == 110.71
    assert imr(**given, procyclicality="buffer") == 138.39


@pytest.mark.parametrize(
    ("options", "positions", "implied"),
    [
        ("60,F,1000,", "A,C0,-5000\nB,C0,5000", 60),
        ("60,F,1000,", "A,C0,-600\nB,C0,-400", 60),
        ("60,F,1000,", "A,C0,-999\nB,C0,999", None),
        ("60,F,1000,999", "A,C0,5000", None),
        (",F,1000,", "A,F,5000", None),
        ("60,F,1010,500 90,F,960,500 99,F,1000,0", "A,F,1", 60),
        ("60,F,1010,500 70,F,990,500", "A,F,1", 70),
        ("90,F,1500,1000", "A,F,1", 50),
    ],
)
def test_the_overnight_volatility_is_of_the_open_options_nearest_the_money(options, positions, implied):
    found = imr(prices=history(X=seesaw(0.01, last_steps=0.05)), tables=one_future(options, positions, 50))
    assert found == (191.25 if implied is None else lognormal(implied / 100 / math.sqrt(252)))


def test_an_option_gives_the_volatility_where_its_future_has_none():
    assert imr(prices=history(X=seesaw(0.01)), tables=one_future("60,F,1000,1000")) == 141.44


def test_a_day_with_a_price_and_no_trade_counts_in_the_advt(caplog):
    traded = np.where(np.arange(len(X)) % 10, np.nan, 9e6)
    named = {"value_traded": {"X": "turnover"}}
    assert calibrate(history(X=X, turnover=traded), history_settings=named)["underlyings"].loc["X", "advt"] == 0.9e6
    assert "blank on 81 of the last 90 days" in caplog.text
    traded[-90:] = np.nan
    assert "no trade" in problems(calibrate, history(X=X, turnover=traded), history_settings=named)[0].cause


FOREIGN = one_future() | {"underlyings": "underlying,currency\nX,USD"}


def test_a_foreign_share_is_calibrated_on_its_price_in_rands(caplog):
    share = seesaw(0.01)
    rand = seesaw(0.02) / 50
    assert imr(prices=history(X=share, USDZAR=rand), tables=FOREIGN) == 110.71
    prices = history(X=share, dollar=rand)
    assert imr(prices=prices, tables=FOREIGN, history_settings={"exchange_rates": {"USD": "dollar"}}) == 110.71
    assert imr(prices=prices, tables=FOREIGN, history_settings={"exchange_rates": {"USD": "ZAR"}}) == lognormal(0.01)
    assert "not converted" not in caplog.text
    assert imr(prices=prices, tables=FOREIGN) == lognormal(0.01)
    assert "X is not converted from USD" in caplog.text
    (problem,) = problems(imr, prices=prices, tables=FOREIGN, history_settings={"exchange_rates": {"USD": "dolar"}})
    assert problem.value == "dolar"


def test_a_foreign_shares_scenarios_take_the_rands_move_once():
    day = {name: table(text) for name, text in FOREIGN.items()}
    prices = history(X=seesaw(0.01)[:21], USDZAR=seesaw(0.02)[:21] / 50)
    for kind in ({"horizon": 1}, {"rand": "USDZAR"}, {"rand": "USDZAR", "worst": 1, "horizon": 1}):
        found = stressgrid.scenarios(prices, day=day, settings=TODAY, **kind)
        assert found.query("target == 'X'")["price_shock_pct"].max() == pytest.approx(100 * math.expm1(0.03))


def test_the_overnight_volatility_is_a_line_through_the_expiries():
    assert calibration.overnight_volatility(np.array([11.0, 101.0]), np.array([29.0, 20.0])) == pytest.approx(
        0.3 / math.sqrt(252)
    )


def test_historical_var_and_the_anti_procyclicality_choices():
    moves = two_day(X)
    plain, dates = var(moves[-750:]), history(X=X)["date"]
    worst = max(var(moves[end - 750 : end]) for end in range(750, len(moves) + 1))
    assert imr(method="var") == round(plain * 10_000, 2)
    assert imr(method="var", procyclicality="buffer") == round(1.25 * plain * 10_000, 2)
    assert imr(method="var", procyclicality="floor") == round(var(moves[-2500:], 8) * 10_000, 2)
    assert imr(method="var", procyclicality="stressed") == round((0.75 * plain + 0.25 * worst) * 10_000, 2)
    stated = imr(method="var", procyclicality="stressed", stressed_period=[dates[100], dates[350]])
    assert stated == round((0.75 * plain + 0.25 * var(two_day(X[100:351]), 1)) * 10_000, 2)


def test_tail_ranks_are_exact():
    assert [calibration.tail_rank(99, 1000), calibration.tail_rank(99.7, 1000), calibration.tail_rank(99.7, 750)] == [
        10,
        3,
        3,
    ]


def test_one_day_var_advt_and_vsr():
    traded, implied = RANDOM.uniform(1e8, 2e8, len(X)), 20 + np.cumsum(RETURNS[1])
    found = calibrate(
        history(X=X, turnover=traded, V=implied),
        history_settings={"value_traded": {"X": "turnover"}, "volatility": {"X": "V"}},
    )
    assert found["underlyings"].loc["X", "var_1d_pct"] == round(100 * var((X[1:] / X[:-1] - 1)[-750:]), 6)
    assert found["underlyings"]["advt"].tolist() == [round(traded[-90:].mean(), 2), 1e6]
    assert found["instruments"].loc[["F", "G"], "vsr_pct"].tolist() == [round(var(np.diff(implied)[-750:]), 4), 2]
    assert found["instruments"].loc["G", "imr"] == 300


def test_spread_margins_are_half_the_var_of_the_spread():
    found = calibrate(history(X=X, Y=Y, F=X, F2=Y), method="var")
    f, f2, g = found["instruments"].loc[["F", "F2", "G"], "imr"]
    series = var((two_day(X) * 10_000 / f - two_day(Y) * 5_000 / g)[-750:]) / 2
    assert found["spread_groups"]["ssmr"].tolist() == [round(series * f, 2), round(series * g, 2)]
    calendar = var((two_day(X) * 10_000 / f - two_day(Y) * 10_200 / f2)[-750:]) / 2
    assert found["instruments"].loc[["F", "F2", "G"], "csmr"].tolist() == [
        round(calendar * f, 2),
        round(calendar * f2, 2),
        30,
    ]


def test_trigger_steps_rise_at_once_and_fall_a_step_at_a_time():
    path, current = [], np.array([np.nan])
    for theoretical in (1010, 1090, 1100, 1101, 1450, 1350, 1290, 900, 900):
        current = calibration.triggered(current, np.array([float(theoretical)]), np.array([100.0]), 2)
        path.append(current[0])
    assert path == [1100, 1100, 1100, 1200, 1500, 1500, 1400, 1300, 1200]
    stepped = calibrate(history(X=X**3), trigger_step=250)["instruments"]["imr"]
    assert stepped["F"] == 10 * stepped["M"] == 250 * math.ceil(imr(prices=history(X=X**3)) / 250)


def test_multipliers_come_from_the_users_tables():
    tables = {
        "underlyings": "underlying,liquidity_rating,shares_in_issue,extended_limits\nX,2,5000,true\nY,,,",
        "liquidity_multipliers": "liquidity_rating,multiplier\n1,1\n2,1.5",
        # Account A holds 250 of the 5,000 shares.
        "concentration_multipliers": "from_pct,multiplier\n10,3\n5,2\n1,1.1",
        "limit_multipliers": "underlying,multiplier\n*,1.4",
    }
    assert imr(tables=tables, method="var") == round(var(two_day(X)[-750:]) * 10_000 * 1.5 * 2 * 1.4, 2)
    del tables["limit_multipliers"]
    assert problems(imr, tables=tables)[0].column == "extended_limits"


def test_a_price_through_zero_and_a_yield_are_calibrated_in_absolute_terms():
    crossed = np.where(np.arange(len(X)) == 2500, -30, X)
    assert imr(prices=history(X=crossed), method="var") == round(10 * var((crossed[2:] - crossed[:-2])[-750:]), 2)
    rate = {
        "instruments": "contract_id,kind,underlying,contract_size,price,quote\nF,future,X,1000000,7,rate",
        "positions": "account,contract_id,quantity",
    }
    assert imr(tables=rate, prices=history(X=X / 10), method="var") == round(250 * var((X[2:] - X[:-2])[-750:]), 2)


def test_too_little_history_says_how_much_is_needed():
    assert "needs 752 days of prices" in problems(imr, prices=history(X=X[:400]), method="var")[0].cause
    assert "at least 334 days" in problems(imr, lookback_days=250)[0].cause
    assert "history.proxies" in problems(imr, prices=history(Z=X))[0].cause


def test_later_prices_are_not_used():
    prices = history(X=X)
    later = pd.concat([prices, pd.DataFrame({"date": ["2026-03-03"], "X": [1.0]})])
    assert imr(prices=later) == imr(prices=prices)


def test_the_new_day_runs_and_the_old_is_untouched(series, tmp_path):
    day = series / "2026-03-02"
    before = (day / "instruments.csv").read_bytes()
    cli("calibrate", day, "--history", series / "history.csv", "--method", "var", "--out", tmp_path / "new")
    # With a fund this large, no assumption can turn the verdict and so draw a warning.
    rich = {"fund.skin_in_the_game": 1e10}
    old, new = stressgrid.run(day), stressgrid.run(tmp_path / "new", settings=rich)
    assert (day / "instruments.csv").read_bytes() == before
    assert new.summary["counts"] == old.summary["counts"]
    assert new.summary["warnings"] == []
    assert new.accounts["worst_stressed_vm"].equals(old.accounts["worst_stressed_vm"])
    assert not new.accounts["jspan"].equals(old.accounts["jspan"])


def test_a_foreign_share_is_backtested_in_rands():
    day = {name: table(text) for name, text in FOREIGN.items()}
    share = seesaw(0.01)[:60]
    rand = seesaw(0.02)[:60] / 50
    settings = {**TODAY, "calibration.long_term_days": 30}
    found = stressgrid.backtest(
        day, history=history(X=share, USDZAR=rand), horizon=1, margin="rolling", settings=settings
    )
    assert set(found.days["jspan"].astype(float)) == {110.71}
