"""Cover, the verdict, the waterfall, reverse stress and margin under stress, on books small enough to do by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stressgrid
from stressgrid.commands.daily.waterfalls import LAYERS
from stressgrid_engine.money import apportion
from support import TODAY, cents, problems, table

# Each contract held has R10 of margin, and loses R30 long in Down or R20 short in Up.
BOOK = {
    "instruments": "contract_id,kind,underlying,expiry,contract_size,price,imr\nF,future,X,2026-06-18,1,100,10",
    "positions": "account,contract_id,quantity\na,F,30\na2,F,20\nb,F,40\nc,F,35\nd,F,-125",
    "accounts": "account,clearing_member\na,A\na2,A2\nb,B\nc,C\nd,D",
    "members": "clearing_member,group,fund_contribution\nA,AA,100\nA2,AA,100\nB,,900\nC,,100\nD,,200",
    "scenarios": "scenario,target,price_shock_pct\nDown,*,-30\nUp,*,20",
}


def run(book=BOOK, **settings):
    return stressgrid.run({name: table(text) for name, text in book.items()}, settings=TODAY | settings)


def test_cover_is_within_one_scenario_and_by_group():
    found = run().scenarios.set_index("scenario")
    assert found.loc["Down", ["cover1", "cover2", "cover_emir", "first_group", "second_group"]].tolist() == [
        1000,
        1800,
        1500,
        "AA",
        "B",
    ]
    assert found.loc["Up", ["cover1", "cover2", "cover_emir", "first_group"]].tolist() == [1250, 1250, 1250, "D"]
    assert found["fewest_defaulters"].fillna(0).tolist() == [2, 2]


@pytest.mark.parametrize(
    ("cover", "skin", "expected"),
    [
        # In Up, D loses R1,250, and B would default with all of its R900 unused.
        ("cover2", 750, (True, 0, "Up", ["D", "B"])),
        ("cover2", 749.99, (False, -0.01, "Up", ["D", "B"])),
        ("cover1", 0, (True, 150, "Up", ["D"])),
        ("emir", 0, (False, -750, "Up", ["D", "B"])),
        ("emir", 750, (False, -100, "Down", ["B", "C"])),
    ],
)
def test_the_verdict(cover, skin, expected):
    verdict = run(fund={"cover": cover, "skin_in_the_game": skin}).summary["verdict"]
    assert tuple(verdict[key] for key in ("sufficient", "headroom", "scenario", "groups")) == expected


def test_the_waterfall_for_the_worst_pair_and_for_named_defaulters():
    result = run(fund={"skin_in_the_game": 50, "assessment_cap_pct": 50, "defaulters": ["C"]})
    falls = result.waterfall.query("scenario == 'Down'").set_index("case")
    # B's spare R100 does not cover AA. Survivors pay their R300, then half as much again.
    assert falls.loc["worst pair", ["loss", *LAYERS]].tolist() == [2700, 900, 0, 1000, 50, 300, 150, 0, 300]
    assert falls.loc["named", ["loss", *LAYERS]].tolist() == [1050, 350, 0, 100, 50, 550, 0, 0, 0]
    survivors = result.survivor_losses.query("scenario == 'Down'").set_index(["case", "clearing_member"])["loss"]
    assert survivors["worst pair"].to_dict() == {"C": 150, "D": 300}
    assert survivors["named"].to_dict() == {"A": 42.31, "A2": 42.31, "B": 380.77, "D": 84.61}
    assert "did you mean" in problems(run, fund={"defaulters": ["AAA"]})[0].cause


def test_the_waterfall_follows_the_accounts_own_losses():
    falls = run().waterfall.set_index(["scenario", "case"])
    # D is short 125 contracts, which lose R20 each in Up against R10 of margin. B holds longs and loses nothing.
    assert falls.loc[("Up", "worst pair"), ["loss", *LAYERS]].tolist() == [2500, 1250, 0, 200, 0, 1050, 0, 0, 0]
    assert falls.loc[("Up", "least headroom"), ["loss", *LAYERS]].tolist() == [2500, 1250, 0, 200, 0, 300, 300, 0, 450]
    # Net of their own contributions, AA calls for R800 and C for R600.
    assert falls.loc[("Down", "largest call"), ["loss", *LAYERS]].tolist() == [2550, 850, 0, 300, 0, 1100, 300, 0, 0]


@given(st.integers(0, 10**15), st.lists(st.integers(0, 10**15), min_size=1, max_size=9).filter(any))
def test_shares_sum_exactly_and_are_within_a_cent(total, weights):
    shares = apportion(total, np.array(weights)).tolist()
    assert sum(shares) == total
    assert all(
        abs(share * sum(weights) - total * weight) < sum(weights) for share, weight in zip(shares, weights, strict=True)
    )


def test_reverse_stress_finds_the_multiple_at_which_the_resources_run_out():
    found = run(reverse={"precision": 0.001}).reverse_stress.set_index("scenario")
    # B takes its R900 with it, leaving R500. Down: 50 × (30m − 10) > 500 past 0.6667. Up: 125 × (20m − 10) past 0.7.
    assert found["multiple"].to_dict() == {"Down": 0.667, "Up": 0.701}
    assert found.loc["Down", "requirement"] == 900.9
    shared = run(reverse={"precision": 0.001}, fund={"unused_contributions": "shared"})
    found = shared.reverse_stress.set_index("scenario")
    # Down: 90 × (30m − 10) > 1400 past 0.8519. Up: 125 × (20m − 10) > 1400 past 1.06.
    assert found["multiple"].to_dict() == {"Down": 0.852, "Up": 1.061}
    assert found.loc["Down", "requirement"] == 1400.4
    assert run(fund={"size": 1e9}).reverse_stress["multiple"].isna().all()


def test_reverse_stress_finds_a_loss_that_comes_and_goes():
    # A short butterfly loses most at 120, and nothing past 130.
    book = {
        "instruments": """contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,csg,future_id,strike
            F,future,X,2026-03-02,1,100,1,0,X,,
            C110,call,,,,,,,,F,110
            C120,call,,,,,,,,F,120
            C130,call,,,,,,,,F,130""",
        "positions": "account,contract_id,quantity\na,C110,-1\na,C120,2\na,C130,-1",
        "scenarios": "scenario,target,price_shock_pct\nUp,*,40",
    }
    result = run(book, fund={"size": 5})
    assert result.summary["verdict"]["requirement"] == 0
    assert result.reverse_stress["multiple"][0] == 0.38


def test_margin_under_stress_is_a_run_in_the_stressed_market():
    tables = stressgrid.generate(accounts=80, scenarios=6, seed=3)
    name = tables["scenarios"]["scenario"][0]
    today = stressgrid.run(tables, settings={**TODAY, "stress.margin_under": [name]})
    shocks = tables["scenarios"].query("scenario == @name").set_index("target")
    listed = tables["instruments"].copy()
    classes = listed["underlying"].ffill().map(tables["underlyings"].set_index("underlying")["asset_class"])
    listed["price"] += listed["price"] * classes.map(shocks["price_shock_pct"]) / 100
    listed["volatility_pct"] += classes.map(shocks["volatility_shock_pts"])
    stressed = stressgrid.run(tables | {"instruments": listed}, settings=TODAY)
    found = today.margin_under_stress
    assert found["stressed_initial_margin"].tolist() == stressed.members["initial_margin"].tolist()
    change = stressed.accounts["initial_margin"] - today.accounts["initial_margin"]
    rise = change.clip(lower=0).groupby(today.accounts["clearing_member"]).sum().reset_index(drop=True)
    assert found["collateral_fall"].any()
    pd.testing.assert_series_equal(
        found["cash_call"],
        rise - found["variation_margin"] + found["collateral_fall"],
        check_names=False,
        rtol=0,
        atol=0.001,
    )
    assert found["variation_margin"].map(cents).sum() == 0
    assert found["variation_margin"].abs().min() > 0


def test_the_cash_call_and_the_drivers_by_hand():
    result = run(stress={"margin_under": ["Down"]})
    assert result.margin_under_stress["cash_call"].tolist() == [900, 600, 1200, 1050, -3750]
    # The drivers are those of the verdict: D in Up, unless B's unused contribution is shared.
    assert result.worst_accounts[["account", "uncovered_loss"]].to_numpy().tolist() == [["d", 1250]]
    result = run(fund={"unused_contributions": "shared"})
    assert result.worst_accounts[["account", "uncovered_loss"]].to_numpy().tolist() == [
        ["b", 800],
        ["a", 600],
        ["a2", 400],
    ]
    assert result.worst_underlyings.to_numpy().tolist() == [["X", -2700]]


def test_the_synthetic_market_is_seeded_and_believable(market, clean_run):
    first, again, other = (stressgrid.generate(accounts=600, scenarios=5, seed=seed) for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) for name in first)
    assert not first["positions"].equals(other["positions"])
    assert not first["positions"].groupby("contract_id")["quantity"].sum().any()
    assert set(first["underlyings"]["asset_class"]) == {"index", "equity", "currency", "commodity"}
    assert set(first["instruments"]["size_type"].dropna()) == {"base", "mini"}
    assert first["members"]["group"].duplicated().any()
    paying = clean_run.summary["accounts_paying"]
    assert 0 < paying["lpao"] < 60
    assert 0 < paying["large_exposure"] < 60
    assert clean_run.summary["synthetic"]
    assert clean_run.summary["warnings"] == []


@pytest.mark.parametrize("accounts", [1, 2, 7])
def test_a_tiny_synthetic_market_runs(accounts, tmp_path):
    stressgrid.generate(tmp_path / "day", accounts=accounts, scenarios=accounts - 1)
    assert len(stressgrid.run(tmp_path / "day", tmp_path / "out").accounts) == accounts
