"""`sensitivity`: each case against the rolling backtest with that setting, and a day worked by hand."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import stressgrid
from stressgrid.base.settings import Calibration
from stressgrid.cli.commands import app
from stressgrid.report.layouts import verdict_notes
from support import TODAY, problems, table

TOOLS = get_args(Calibration.model_fields["procyclicality"].annotation)
DATES = pd.bdate_range(end="2026-02-27", periods=2580)
_WALKS = 100 * np.exp(0.012 * np.random.default_rng(1).standard_t(3, (2, len(DATES))).cumsum(axis=1))
LONG_HISTORY = pd.DataFrame({"date": DATES, "X": _WALKS[0].round(2), "Y": _WALKS[1].round(2)})
HISTORY = LONG_HISTORY[-150:]
BOOK = {
    "instruments": table(
        """contract_id,kind,underlying,expiry,contract_size,price,csg,imr,csmr,vsr_pct,volatility_pct,future_id,strike
        X1,future,X,2026-06-18,100,100,X,300,20,2,20,,
        X2,future,X,2026-09-17,100,101,X,300,30,2,20,,
        Y1,future,Y,2026-06-18,100,90,Y,300,20,2,20,,
        P,put,,,,,,,,,21,X1,95"""
    ),
    "spread_groups": table("csg,ssg,ssmr\nX,S,40\nY,S,50"),
    "underlyings": table("underlying,advt,var_1d_pct,liquidation_days\nX,300000,3,2\nY,900000,3,2"),
    "scenarios": table("scenario,target,price_shock_pct,large_exposure\nCrash,*,-20,true"),
    "accounts": table("account,clearing_member\nlong,A\nshort,A\ncalendar,B\npair,B\nputs,B\nidle,B\nnothing,C"),
    "positions": table(
        """account,contract_id,quantity
        long,X1,100
        short,Y1,-7
        calendar,X1,10
        calendar,X2,-10
        pair,X1,10
        pair,Y1,-10
        puts,P,-30"""
    ),
}
BY_VAR = {"method": "var", "confidence_pct": 95, "lookback_days": 60}
BY_VOLATILITY = {"long_term_days": 60, "risk_parameter": 2, "confidence_pct": 95, "lookback_days": 60}


def settings_with(calibration):
    others = {"liquidation": {"threshold": 0}, "large_exposure": {"threshold": 50_000}, "grid": {"rows_per_block": 3}}
    return TODAY | others | {"calibration": calibration}


def sensitivity(calibration=BY_VAR, book=BOOK, history=HISTORY, **values):
    return stressgrid.sensitivity(book, history=history, settings=settings_with(calibration), **values)


def backtest(calibration, book=BOOK, history=HISTORY):
    horizon = calibration.get("horizon_days", 2)
    settings = settings_with(calibration)
    return stressgrid.backtest(book, history=history, margin="rolling", horizon=horizon, settings=settings)


def row_of(frame, parameter, value):
    return frame.set_index(["parameter", "value"]).sort_index().loc[[(parameter, str(value))]]


def assert_row_is(row, expected, days=None):
    """`days` are those of the backtest's that count."""
    days = expected.days if days is None else days
    margin = days["initial_margin"]
    listed = expected.breaches[expected.breaches["date"].isin(days["date"])]
    assert row.iloc[0].to_dict() == {
        "mean_margin": pytest.approx(margin.mean(), abs=0.00501),
        "observations": days["accounts"].sum(),
        "breaches": days["breaches"].sum(),
        "coverage_pct": pytest.approx(100 - 100 * days["breaches"].sum() / days["accounts"].sum(), rel=1e-12),
        "largest_shortfall": max(listed["shortfall"], default=0),
        "peak_to_trough": margin.max() / margin.min(),
        "largest_1_day_rise_pct": pytest.approx(max(100 * margin.pct_change().max(), 0)),
        "largest_20_day_rise_pct": pytest.approx(max(100 * margin.pct_change(20).max(), 0)),
        "windows": len(days),
        "first_date": days["date"].iloc[0],
        "last_date": days["end_date"].iloc[-1],
    }


@pytest.fixture(scope="module")
def varied():
    return sensitivity(confidences=[90, 95], lookbacks=[30, 80], horizons=[1, 5], spread_margin_scales=[0, 2.5])


@pytest.mark.parametrize(
    ("parameter", "value", "change"),
    [
        ("as_set", "", {}),
        ("confidence", 90, {"confidence_pct": 90}),
        ("confidence", 95, {}),
        ("lookback", 30, {"lookback_days": 30}),
        ("lookback", 80, {"lookback_days": 80}),
        ("horizon", 1, {"horizon_days": 1}),
        ("horizon", 5, {"horizon_days": 5}),
    ],
)
def test_a_case_is_the_rolling_backtest_with_that_setting(varied, parameter, value, change):
    expected = backtest(BY_VAR | change)
    assert expected.summary["breaches"]
    assert_row_is(row_of(varied.cases, parameter, value), expected)

    # The longest look-back starts last, and the longest horizon ends first.
    shared = pd.to_datetime(expected.days["date"]).isin(HISTORY["date"].iloc[81:-5])
    assert_row_is(row_of(varied.like_for_like, parameter, value), expected, expected.days[shared])

    members = row_of(varied.members, parameter, value).set_index("clearing_member")
    of_backtest = expected.clearing_members.query("margin == 'initial_margin' and account_observations > 0")
    assert members.index.tolist() == of_backtest["clearing_member"].tolist() == ["A", "B"]
    ours = members[["observations", "breaches", "largest_shortfall"]]
    theirs = of_backtest[["account_observations", "account_breaches", "account_peak_shortfall"]]
    assert ours.to_numpy().tolist() == theirs.to_numpy().tolist()


def test_a_members_row_is_the_backtest_of_its_accounts_alone(varied):
    alone = BOOK | {"positions": BOOK["positions"][:2]}
    row = row_of(varied.members, "confidence", 90).query("clearing_member == 'A'")
    book = row_of(sensitivity(book=alone, confidences=[90]).cases, "confidence", 90)
    figures = row.columns.drop("clearing_member")
    assert row[figures].to_numpy().tolist() == book[figures].to_numpy().tolist()
    shared = varied.members_like_for_like.groupby(["parameter", "value"], sort=False)["breaches"].sum()
    assert shared.tolist() == varied.like_for_like["breaches"].tolist() != varied.cases["breaches"].tolist()


@pytest.mark.parametrize("scale", [0, 2.5])
def test_a_spread_margin_scale_is_the_backtest_with_those_csmrs_and_ssmrs(varied, scale):
    scaled = {
        "instruments": BOOK["instruments"].assign(csmr=scale * pd.to_numeric(BOOK["instruments"]["csmr"])),
        "spread_groups": BOOK["spread_groups"].assign(ssmr=[40 * scale, 50 * scale]),
    }
    assert_row_is(row_of(varied.cases, "spread_margin_scale", scale), backtest(BY_VAR, BOOK | scaled))
    assert any("never moves the legs" in warning for warning in varied.summary["warnings"])


def test_each_tool_against_procyclicality():
    calibration = BY_VAR | {"lookback_days": 2450}
    result = sensitivity(calibration, history=LONG_HISTORY, procyclicality=TOOLS)
    for tool in TOOLS:
        expected = backtest(calibration | {"procyclicality": tool}, history=LONG_HISTORY)
        assert_row_is(row_of(result.cases, "procyclicality", tool), expected)


def test_the_volatility_methods_parameters():
    result = sensitivity(
        BY_VOLATILITY, risk_parameters=[1.5], long_term_days=[90], horizons=[5], confidences=[90], every_days=[10]
    )
    for parameter, setting, value in [
        ("risk_parameter", "risk_parameter", 1.5),
        ("long_term_days", "long_term_days", 90),
        ("every_days", "every_days", 10),
        ("horizon", "horizon_days", 5),
        ("confidence", "confidence_pct", 90),
    ]:
        assert_row_is(row_of(result.cases, parameter, value), backtest(BY_VOLATILITY | {setting: value}))
    (unused,) = [warning for warning in result.summary["warnings"] if "do not depend" in warning]
    assert "do not depend on confidence" in unused


def test_a_book_under_portfolio_var_takes_its_confidence_and_horizon():
    dates = DATES[-1080:]
    rates = (8 * np.exp(np.random.default_rng(3).normal(0, 0.04, len(dates)).cumsum())).round(2)
    curves = pd.DataFrame({"date": dates, "3M": rates, "10Y": rates})
    book = {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,quote\nR,future,J,2026-06-17,1e6,7,rate"
        ),
        "underlyings": table("underlying,netting_set\nJ,nominal"),
        "pnl_vectors": pd.DataFrame([{"contract_id": "R"} | {f"day_{number}": -2000.0 for number in range(1000)}]),
        "close_out_spreads": table("underlying,from_pv01,spread_bp\n*,,4"),
        "positions": table("account,contract_id,quantity\nlong,R,1\nshort,R,-1"),
    }
    result = stressgrid.sensitivity(
        book, curves=curves, confidences=[99], horizons=[5], lookbacks=[500], settings=TODAY
    )
    for parameter, value, model in [("confidence", 99, {"confidence_pct": 99}), ("horizon", 5, {"horizon_days": 5})]:
        settings = TODAY | {"portfolio_var": model}
        horizon = model.get("horizon_days", 2)
        expected = stressgrid.backtest(book, curves=curves, margin="rolling", horizon=horizon, settings=settings)
        assert_row_is(row_of(result.cases, parameter, value), expected)
    assert result.like_for_like["mean_margin"].nunique() == 3
    assert "the whole book is under portfolio VaR, which does not depend on lookback" in result.summary["warnings"]
    assert result.summary["not_computed"]["members"] == "there is no accounts table"


def test_a_look_back_that_starts_after_the_crash_does_not_look_safer():
    """The price swings between 100 and 101, but for a fall to 80 that only the short look-back is tested on."""
    prices = np.array([100.0, 101] * 10 + [100, 101, 80.8] + [80, 80.8] * 20)
    book = {
        "instruments": table(
            "contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,100,100,300"
        ),
        "positions": table("account,contract_id,quantity\nlong,F,1"),
    }
    history = pd.DataFrame({"date": DATES[-len(prices) :], "X": prices})
    calibration = {"method": "var", "confidence_pct": 80, "lookback_days": 10, "horizon_days": 1}
    result = sensitivity(calibration, book, history, lookbacks=[40])
    # The contract is worth R10,000, so margin is 1% of that and the fall of 20% is R1,900 more.
    assert result.cases[["windows", "breaches", "largest_shortfall"]].to_numpy().tolist() == [[52, 1, 1900], [22, 0, 0]]
    assert result.like_for_like[["windows", "breaches", "mean_margin"]].to_numpy().tolist() == [[22, 0, 100]] * 2
    assert result.summary["whole_period"] == {"windows": 52, "coverage_pct": 100 - 100 / 52, "largest_shortfall": 1900}
    assert "R1,900.00, is outside the shared windows" in verdict_notes(result.summary)[1]
    assert any(
        "share only 22 of the 52" in warning and "lookback = 40" in warning for warning in result.summary["warnings"]
    )


def test_with_no_values_the_usual_cases_that_the_history_supports_are_tried():
    result = sensitivity(BY_VAR | {"lookback_days": 400}, history=LONG_HISTORY[-560:])
    values = result.cases.groupby("parameter", sort=False)["value"].agg(list).to_dict()
    assert values == {
        "as_set": [""],
        "confidence": ["99", "99.5", "99.7"],
        "horizon": ["1", "2", "5"],
        "spread_margin_scale": ["0.5", "1", "2"],
        "every_days": ["1", "10"],
        "procyclicality": [tool for tool in TOOLS if tool != "floor"],
    }
    short, *too_long, floor = result.summary["cases_left_out"]
    assert short == "with lookback = 500, the history is enough for only 57 windows"
    assert len(too_long) == 2
    assert floor.startswith("with procyclicality = floor, X needs 2,502 days")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"confidences": [100]}, "confidence, value '100'"),
        ({"confidences": [99.7]}, "with confidence = 99.7, 99.7% confidence needs at least 334 days"),
        ({"confidences": 99}, "this must be a list"),
        ({"lookbacks": [60.5]}, "lookback, value '60.5'"),
        ({"lookbacks": [500]}, "with lookback = 500, X needs 502 days"),
        ({"horizons": [0]}, "horizon, value '0'"),
        ({"spread_margin_scales": [-1]}, "from 0 to 100"),
        ({"spread_margin_scales": [float("nan")]}, "from 0 to 100"),
        ({"procyclicality": ["bufer"]}, "procyclicality, value 'bufer'"),
        ({"history": None}, "give a history"),
    ],
)
def test_a_value_that_cannot_be_tested_is_refused(values, words):
    assert words in str(problems(sensitivity, **values)[0])


def test_the_command_prints_the_cases_and_writes_the_report(varied, tmp_path):
    day = tmp_path / "day"
    day.mkdir()
    for name, frame in BOOK.items():
        frame.to_csv(day / f"{name}.csv", index=False)
    HISTORY.to_csv(tmp_path / "history.csv", index=False)
    assignments = ["valuation_date=2026-03-02", "liquidation.threshold=0", "large_exposure.threshold=50000"]
    assignments += [f"calibration.{name}={value}" for name, value in BY_VAR.items()]
    arguments = ["sensitivity", day, "--history", tmp_path / "history.csv", "--out", tmp_path / "out"]
    arguments += ["--confidence", "90", "--confidence", "95", "--lookback", "30,80", "--horizon", "1, 5"]
    arguments += ["--spread-margin-scale", "0,2.5", *(f"--set={each}" for each in assignments)]
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code == 0, done.output
    pd.testing.assert_frame_equal(stressgrid.open_run(tmp_path / "out").cases, varied.cases)
    assert f"{varied.like_for_like['mean_margin'].iloc[0]:,.2f}" in done.output
    assert "can be tested on 87 windows" in done.output
    page = (tmp_path / "out" / "report.html").read_text()
    assert "data:image/svg+xml" in page
    assert "Each case over its own period" in page


@pytest.mark.parametrize("calibration", [BY_VAR, BY_VOLATILITY])
def test_reusing_the_margins_of_unchanged_days_changes_no_figure(calibration):
    """In a block of one window there is no earlier day to reuse."""
    history = HISTORY[-105:]
    settings = settings_with(calibration) | {"grid": {"scenarios_per_block": 1}}
    afresh = stressgrid.backtest(BOOK, history=history, margin="rolling", settings=settings).days
    assert (afresh["initial_margin"] - afresh["jspan"]).nunique() > 1
    pd.testing.assert_frame_equal(backtest(calibration, history=history).days, afresh, check_exact=True)
