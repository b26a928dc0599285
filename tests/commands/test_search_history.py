"""What a search takes from a history: real windows, uneven series, volatility and twists. All prices are synthetic."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.report.layouts import headline, verdict_tone
from support import TODAY, history, table

DAYS = 160
SETTINGS = TODAY | {"fund.size": 50_000}
# A contract gains R100 for each percent, and has a margin of R100.
INSTRUMENTS = table("""
    contract_id,underlying,kind,expiry,price,contract_size,imr,future_id,strike,volatility_pct,vsr_pct
    NEAR,A,future,2026-03-19,100,100,100,,,20,1
    FAR,A,future,2026-06-18,100,100,100,,,20,1
    BF,B,future,2026-06-18,100,100,100,,,20,1
    CALL,,call,,,,,FAR,100,,
    PUT,,put,,,,,FAR,100,,
""")


def walk(seed, size=0.01, crash=0.0):
    returns = np.random.default_rng(seed).normal(0, size, DAYS)
    returns[20] = crash or returns[20]
    return 100 * np.cumprod(1 + returns)


def pct(prices):
    return 100 * (prices[1:] / prices[:-1] - 1)


def deviation(moves):
    return np.sqrt(np.mean(moves**2))


def day_of(**quantities):
    positions = pd.DataFrame({"account": "X", "contract_id": list(quantities), "quantity": list(quantities.values())})
    accounts = table("account,clearing_member,jspan\nX,X,10000")
    return {"instruments": INSTRUMENTS, "positions": positions, "accounts": accounts}


def search(day, prices, settings=None, **options):
    return stressgrid.search(day, history=prices, horizon=1, settings=SETTINGS | (settings or {}), **options)


def assert_run_agrees(day, found):
    outcomes = stressgrid.run(day | {"scenarios": found.scenarios}, settings=SETTINGS).scenarios
    assert (
        outcomes.set_index("scenario")["headroom"].to_dict() == found.found.set_index("scenario")["headroom"].to_dict()
    )


def test_a_real_crash_is_red_beyond_the_radius_and_before_a_young_share_was_listed():
    old = walk(1, crash=-0.15)
    prices = history(A=np.where(np.arange(DAYS) < 90, np.nan, walk(2)), B=old)
    summary = search(day_of(NEAR=1, BF=100), prices, radius=1).summary
    real = summary["worst_real"]
    assert real["end"] == str(pd.Timestamp(prices["date"][20]).date())
    assert real["headroom"] == pytest.approx(60_000 - 150_000, abs=500)
    assert summary["headroom"] > 0
    assert verdict_tone(summary) == "bad"
    assert headline(summary).title.startswith("The real move of")
    assert summary["distance_to_failure"] == pytest.approx(6 / deviation(pct(old)), rel=0.01)
    assert summary["default_radius"] == pytest.approx(15 / deviation(pct(old)), rel=0.01)


def test_a_flickering_price_is_as_stale_as_a_frozen_one():
    prices = walk(1)
    prices[80:] = prices[79] + 0.01 * (np.arange(80) % 2)
    summary = search(day_of(BF=100), history(B=prices), radius=8).summary
    assert summary["distance_to_failure"] == pytest.approx(6 / deviation(pct(prices[:80])), rel=0.02)
    assert any("flickering" in warning for warning in summary["warnings"])


def test_volatility_falls_on_its_own_where_a_series_measures_it_and_is_named_otherwise():
    day = day_of(CALL=300, PUT=300)
    prices = history(A=walk(1), V=walk(2, 0.05) / 5)
    found = search(day, prices, {"history.volatility.A": "V"}, radius=8)
    # A straddle at the money gains 2 F √(T / 2π) for each unit of volatility.
    per_point = 300 * 2 * 10_000 * np.sqrt(108 / 365 / (2 * np.pi)) / 100
    expected = 60_000 / per_point / deviation(np.diff(prices["V"]))
    assert found.summary["distance_to_failure"] == pytest.approx(expected, rel=0.1)
    assert found.summary["not_searched"] == []
    assert_run_agrees(day, found)
    assert "volatility of A" in search(day, prices[["date", "A"]], radius=1).summary["not_searched"][0]


def test_a_history_by_contract_moves_a_calendar_spread():
    day = day_of(NEAR=500, FAR=-500)
    day["scenarios"] = table("scenario,target,price_shock_pct\nTwist,FAR,2\nSmall,*,0.1")
    near = walk(1)
    far = near * walk(2, 0.002, crash=0.03) / 100
    found = search(day, history(NEAR=near, FAR=far), radius=8)
    spread = pct(far) - pct(near)
    summary = found.summary
    assert summary["worst_real"]["headroom"] == pytest.approx(60_000 - 50_000 * spread.max(), abs=500)
    assert summary["distance_to_failure"] == pytest.approx(1.2 / deviation(spread), rel=0.01)
    assert summary["nearest_listed"]["scenario"] == "Small"
    assert summary["nearest_listed_failure"] == {
        "scenario": "Twist",
        "distance": pytest.approx(2 / deviation(spread), rel=0.02),
    }
    assert summary["not_searched"] == []
    assert "FAR +2.00%" in found.to_html()
    assert_run_agrees(day, found)


def test_with_one_series_a_listed_twist_has_no_distance_and_the_spread_is_named():
    day = day_of(NEAR=500, FAR=-500) | {"scenarios": table("scenario,target,price_shock_pct\nTwist,FAR,2")}
    found = search(day, history(A=walk(1)), radius=3)
    assert found.summary["worst_listed"]["distance"] is None
    assert "expiries of A" in found.summary["not_searched"][0]
    assert found.shocks.query("scenario == 'Twist'")["price_shock_pct"].tolist() == [0, 2]
    assert "FAR +2.00%" in found.to_html()
