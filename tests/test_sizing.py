"""Fund sizing, contributions and sweeps."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stressgrid
from stressgrid.grid import margins
from stressgrid_engine.sizing import contributions
from support import cents, cli, problems, table

DATES = [str(day.date()) for day in pd.bdate_range("2026-02-16", periods=5)]
FALLS = [20, 50, 30, 60, 25]


def run(day, fall, out=None, **settings):
    """A and B lose R(fall − 10) a contract beyond margin, so cover 2 is 100 times that. C and D lose nothing."""
    tables = {
        "instruments": "contract_id,kind,contract_size,price,imr\nF,future,1,100,10",
        "positions": "account,contract_id,quantity\nA,F,75\nB,F,25\nC,F,-99\nD,F,-1",
        "scenarios": f"scenario,target,price_shock_pct\nS,*,-{fall}",
    }
    return stressgrid.run(
        {name: table(text) for name, text in tables.items()},
        out,
        settings={"valuation_date": day, "fund.size": 3000, **settings},
    )


@pytest.fixture(scope="module")
def runs():
    return [run(day, fall) for day, fall in zip(DATES, FALLS, strict=True)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 5000),
        ({"lookback": 1, "buffer_pct": 10}, 1650),
        ({"statistic": "mean", "lookback": 3, "buffer_pct": 12.5}, 3187.5),
        ({"statistic": "mean", "lookback": 3}, 2833.33),
        ({"statistic": "quantile", "quantile_pct": 80}, 4000),
        ({"cover": "cover1"}, 3750),
        ({"floor": 6000}, 6000),
        ({"cap": 100}, 100),
    ],
)
def test_the_fund_size(runs, options, expected):
    result = stressgrid.size(runs[::-1], **options)
    assert result.summary["fund_size"] == expected
    assert sum(map(cents, result.contributions["contribution"])) == cents(expected)


def test_shortfalls_use_only_what_was_known_then(runs):
    days = stressgrid.size(runs, lookback=2).days
    assert days["fund_by_max"].tolist()[1:] == [1000, 4000, 4000, 5000]
    assert days["shortfall_by_max"].tolist()[1:] == [3000, 0, 1000, 0]
    assert days["shortfall_by_mean"].tolist()[1:] == [3000, 0, 2000, 0]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [1875, 625, 2475, 25]),
        ({"loss_weight_pct": 100}, [3750, 1250, 0, 0]),
        ({"loss_weight_pct": 50}, [2812.5, 937.5, 1237.5, 12.5]),
        ({"minimum": 760}, [1500, 760, 1980, 760]),
        ({"flat": 1020, "flat_below": 100}, [1500, 500, 1980, 1020]),
    ],
)
def test_contributions(runs, options, expected):
    assert stressgrid.size(runs, **options).contributions["contribution"].tolist() == expected


@given(
    st.lists(st.tuples(st.integers(0, 10**12), st.booleans()), max_size=8),
    st.integers(0, 10**6),
    st.integers(0, 10**12),
)
def test_contributions_always_sum_to_the_fund(members, minimum, spare):
    weights, small = zip(*members, (1, False), strict=True)
    fund = minimum * len(weights) + spare
    paid = contributions(fund, weights, minimum, np.array(small), minimum // 2)
    assert paid.sum() == fund
    assert (paid[~np.array(small)] >= minimum).all()


def test_the_disclosure_items(runs):
    found = stressgrid.size(runs).disclosure.groupby("reference")["value"].agg(list).to_dict()
    assert found == {
        "4.4.3": [3750, 2025],
        "4.4.4": [1],
        "4.4.5": [750],
        "4.4.7": [5000, 2700],
        "4.4.8": [2],
        "4.4.9": [2000],
    }


def test_a_repeated_date_a_gap_and_other_settings_are_reported(runs):
    assert "both for" in problems(stressgrid.size, [*runs, runs[0]])[0].cause
    assert f"{DATES[1]} to {DATES[3]}" in stressgrid.size(runs[:2] + runs[3:]).summary["warnings"][0]
    mixed = [run(DATES[0], 20, margin={"imr_scale": 2}), *runs[1:]]
    assert "margin.imr_scale" in problems(stressgrid.size, mixed)[0].cause
    assert "margin.imr_scale" in stressgrid.size(mixed, allow_mixed=True).summary["warnings"][0]
    assert "cannot sum" in problems(stressgrid.size, runs, minimum=2000)[0].cause


def test_sizing_stored_runs_from_the_command_line(tmp_path):
    folders = [run(day, fall, tmp_path / day).path for day, fall in zip(DATES, FALLS, strict=True)]
    cli("size", *folders, "--statistic", "max", "--lookback", 4, "--buffer-pct", 10, "--out", tmp_path / "out")
    assert stressgrid.open_run(tmp_path / "out").summary["fund_size"] == 5500


def test_a_sweep_agrees_with_a_run_for_each_setting(series):
    days = sorted(series.glob("2026-*"))[-2:]
    result = stressgrid.sweep(
        days, thresholds=[5e6, 4e7], imr_scales=[1, 1.5], covers=["cover1", "emir"], lookbacks=[1, 2]
    )
    assert len(result.cases) == 16
    assert result.cases["fund_size"].nunique() > 4
    for (scale, threshold), cases in result.cases.query("cover == 'emir' and lookback == 2").groupby(
        ["imr_scale", "threshold"]
    ):
        settings = {"margin.imr_scale": scale, "large_exposure.threshold": threshold, "reverse.scenarios": "none"}
        direct = [stressgrid.run(day, settings=settings) for day in days]
        assert cases["fund_size"].item() == max(each.scenarios["cover_emir"].max() for each in direct)
        assert cases["average_margin"].item() == pytest.approx(
            np.mean([each.summary["margin"]["initial_margin"] for each in direct]), abs=0.0051
        )


def test_a_sweep_redoes_only_the_stages_that_a_setting_changes(series, monkeypatch):
    spies = {name: Mock(wraps=getattr(margins, name)) for name in ("jspan", "liquidation_add_on")}
    for name, spy in spies.items():
        monkeypatch.setattr(margins, name, spy)
    stressgrid.sweep(series / "2026-03-02", thresholds=[1e6, 2e6, 3e6], imr_scales=[1, 2], covers=["cover1", "cover2"])
    assert [spy.call_count for spy in spies.values()] == [2, 1]
