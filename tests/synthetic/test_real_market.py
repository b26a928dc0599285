"""A synthetic book on a given market, and calibrating what that market lacks."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import stressgrid
from support import ROOT, TODAY, cli, history, problems, table

PROFILE = ROOT / "configs" / "bond-proxy.toml"
OPEN_INTEREST = {"R186-MAY": 70_000, "R186-AUG": 1, "R186-C": 2000, "R2030-MAY": 90_001}


def market():
    return {
        "instruments": table("""
            contract_id,kind,underlying,csg,expiry,settlement_date,quote,contract_size,price,volatility_pct,future_id,strike,open_interest
            R186-MAY,future,R186,R186,2026-05-07,2026-05-12,bond_yield,100000,8.7,4,,,70000
            R186-AUG,future,R186,R186,2026-08-06,2026-08-12,bond_yield,100000,8.8,4,,,1
            R186-C,call,,,,,,,,5,R186-MAY,8.7,2000
            R2030-MAY,future,R2030,R2030,2026-05-07,2026-05-12,bond_yield,100000,9.9,8,,,90001
            R2030-AUG,future,R2030,R2030,2026-08-06,2026-08-12,bond_yield,100000,9.9,8,,,0
            R2030-OLD,future,R2030,R2030,2026-02-05,2026-02-10,bond_yield,100000,9.9,8,,,0
            R2030-P,put,,,,,,,,5,R2030-MAY,,8
            ES33-MAY,future,ES33,ES33,2026-05-07,2026-05-12,bond_yield,100000,12.3,8,,,30
            ALBI-MAY,future,ALBI,ALBI,2026-05-07,,price,,943,8,,,100
            ALBI-C,call,,,,,,,,5,ALBI-MAY,950,60
        """),
        "bonds": table("underlying,coupon_pct,maturity\nR186,10.5,2028-12-21\nR2030,8,2030-01-31"),
        "spread_groups": table("csg,ssg\nR186,Bonds\nR2030,Bonds\nALBI,Bonds"),
    }


def yields():
    """It ends 30 weekdays, or 42 days, before the valuation date."""
    return history(ZA_10Yr=9 + np.random.default_rng(0).normal(0, 0.05, 900).cumsum()).iloc[:-30]


@pytest.mark.parametrize("accounts", [2, 3, 500])
def test_longs_and_shorts_each_add_up_to_the_open_interest(accounts):
    positions = stressgrid.generate(market=market(), accounts=accounts, settings=TODAY)["positions"]
    for side in (1, -1):
        held = positions[side * positions["quantity"] > 0].groupby("contract_id")["quantity"].sum()
        assert (side * held).to_dict() == OPEN_INTEREST
    assert not positions.duplicated(["account", "contract_id"]).any()


def test_the_book_is_concentrated_and_follows_the_seed_but_not_the_order_of_rows():
    positions = stressgrid.generate(market=market(), settings=TODAY)["positions"]
    gross = positions["quantity"].abs().groupby(positions["account"]).sum()
    assert gross.nlargest(100).sum() > gross.sum() / 2
    backwards = {name: frame.iloc[::-1] for name, frame in market().items()}
    assert positions.equals(stressgrid.generate(market=backwards, settings=TODAY)["positions"])
    assert not positions.equals(stressgrid.generate(market=market(), seed=1, settings=TODAY)["positions"])


def test_contracts_that_cannot_be_valued_are_listed_with_their_open_interest():
    left_out = stressgrid.generate(market=market(), settings=TODAY)["left_out"]
    assert {row.contract_id: (row.open_interest, row.reason) for row in left_out.itertuples()} == {
        "R2030-OLD": (0, "expired"),
        "R2030-P": (8, "no strike"),
        "ES33-MAY": (30, "no bond terms or settlement date"),
        "ALBI-MAY": (100, "no contract size"),
        "ALBI-C": (60, "no contract size"),
    }


def test_the_fund_is_half_a_percent_of_the_open_value_unless_it_is_given():
    day = {"instruments": table("contract_id,kind,price,contract_size,open_interest\nF,future,200,100,3000")}
    assert stressgrid.generate(market=day, settings=TODAY)["members"]["fund_contribution"].sum() == 300_000
    given = stressgrid.generate(market=day, settings=TODAY | {"fund.size": 5e6})
    assert given["members"]["fund_contribution"].sum() == 5e6


def test_a_market_that_gives_no_book_is_refused():
    day = market()
    assert "at least 2" in str(problems(stressgrid.generate, market=day, accounts=1, settings=TODAY))
    assert "its own date" in str(problems(stressgrid.generate, market=day, days=2, settings=TODAY))
    day["instruments"]["contract_size"] = ""
    assert "no contract size" in str(problems(stressgrid.generate, market=day, settings=TODAY))
    del day["instruments"]["open_interest"]
    assert [problem.column for problem in problems(stressgrid.generate, market=day, settings=TODAY)] == [
        "open_interest"
    ]


def test_calibrate_fills_blanks_by_the_stated_rules_and_keeps_what_is_given():
    day = market()
    day["instruments"]["csmr"] = np.where(day["instruments"]["contract_id"] == "R186-AUG", "77", "")
    book = stressgrid.generate(market=day, accounts=20, settings=TODAY)
    del book["left_out"]
    new = stressgrid.calibrate(book, yields(), config=PROFILE, settings=TODAY)
    contracts = new["instruments"].set_index("contract_id")
    assert contracts["vsr_pct"].dropna().to_dict() == {"R186-MAY": 1}
    assert contracts["csmr"]["R186-AUG"] == 77
    assert contracts["csmr"]["R186-MAY"] == pytest.approx(contracts["imr"]["R186-MAY"] / 5, abs=0.0051)
    least = contracts.groupby("csg")["imr"].min()
    assert new["spread_groups"]["ssmr"].tolist() == pytest.approx([least["R186"] / 2, least["R2030"] / 2], abs=0.0051)


def test_the_result_says_what_was_left_out_and_assumed(tmp_path):
    stressgrid.generate(tmp_path / "book", market=market(), accounts=20, settings=TODAY)
    stressgrid.calibrate(tmp_path / "book", yields(), tmp_path / "first", config=PROFILE)
    stressgrid.calibrate(tmp_path / "first", yields().iloc[:-5], tmp_path / "day")
    stressgrid.scenarios(yields(), tmp_path / "day" / "scenarios.csv", worst=3, day=tmp_path / "day")
    summary = stressgrid.run(tmp_path / "day", workers=0).summary
    assert summary["synthetic"]
    left_out, rules, proxy, *one_way = summary["warnings"]
    # The three worst windows all lower yields.
    assert sorted(warning.partition(" by its margin")[0] for warning in one_way) == [
        "No scenario lowers the price of R186",
        "No scenario lowers the price of R2030",
    ]
    assert "198 (0.1% of 162,200)" in left_out
    assert "CSMR is 20% of the IMR for 4 futures" in rules
    assert "R186, R2030 are calibrated on the proxy ZA_10Yr" in proxy
    assert "49 days before the valuation date" in proxy


def test_strict_writes_nothing_if_there_is_a_warning_and_is_not_kept(tmp_path):
    strict = TODAY | {"strict": True}
    assert "leaves out" in str(problems(stressgrid.generate, tmp_path / "book", market=market(), settings=strict))
    assert not (tmp_path / "book").exists()
    day = market()
    day["instruments"] = day["instruments"].iloc[:5]
    del day["spread_groups"]
    stressgrid.generate(tmp_path / "book", market=day, accounts=20, settings=strict)
    assert "strict" not in tomllib.loads((tmp_path / "book" / "settings.toml").read_text())
    found = problems(
        stressgrid.calibrate, tmp_path / "book", yields(), tmp_path / "day", config=PROFILE, settings=strict
    )
    assert "proxy" in str(found)
    assert not (tmp_path / "day").exists()


def test_the_command_takes_a_folder_and_will_not_write_over_it(tmp_path):
    for name, frame in market().items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "settings.toml").write_text("valuation_date = 2026-03-02")
    assert "synthetic book" in cli("generate", tmp_path / "book", "--market", tmp_path).stdout
    assert pd.read_csv(tmp_path / "book" / "left_out.csv")["open_interest"].sum() == 198
    assert "of its own" in str(problems(stressgrid.generate, tmp_path, market=tmp_path, overwrite=True))


def test_no_parameter_is_calibrated_on_a_move_across_a_hole():
    """Each series steps up and down by one amount, and jumps only inside the hole."""
    step = np.arange(900) % 2
    jump = np.arange(900) >= 810
    prices = history(X=100.0 + step + 50 * jump, Y=100.0 + step, VOL=20 + step / 2 + 30 * jump).drop(range(800, 820))
    day = {
        "instruments": table(
            "contract_id,kind,underlying,csg,expiry,price,contract_size\n"
            "F,future,X,X,2026-06-18,100,10\nG,future,Y,Y,2026-06-18,100,10"
        ),
        "positions": table("account,contract_id,quantity\nA,F,1"),
        "spread_groups": table("csg,ssg\nX,S\nY,S"),
    }
    options = {
        # At this confidence the VaR is the largest move of all.
        "calibration": {"method": "var", "horizon_days": 1, "lookback_days": 200, "confidence_pct": 99.5},
        "history": {"absolute": ["X", "Y"], "volatility": {"X": "VOL"}},
    }
    new = stressgrid.calibrate(day, prices, settings=TODAY | options)
    assert new["instruments"]["imr"].tolist() == [10, 10]
    assert new["instruments"]["vsr_pct"][0] == 0.5
    assert new["spread_groups"]["ssmr"].tolist() == [0, 0]
