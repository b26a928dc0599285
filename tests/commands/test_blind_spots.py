"""Directions that no scenario stresses, on days small enough to work by hand."""

import io

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.report.layouts import verdict_tone

SETTINGS = {"valuation_date": "2026-03-02"}
X = "contract_id,kind,underlying,expiry,price,contract_size,imr\nX-JUN,future,X,2026-06-18,1000,10,1000\n"
MAIZE = """contract_id,kind,underlying,expiry,price,contract_size,imr,csg,csmr
JUL,future,MAIZE,2026-07-23,4000,100,30000,M,5000
MAR,future,MAIZE,2026-03-23,4000,100,30000,M,5000
"""
OPTIONS = """contract_id,kind,underlying,expiry,price,contract_size,imr,vsr_pct,volatility_pct,future_id,strike,csg,csmr
F,future,X,2026-06-18,1000,10,100,4,20,,,X,10
C,call,,,,,,,20,F,1000,,
P,put,,,,,,,20,F,1000,,
"""


def day(instruments, positions, scenarios, **others):
    """Three members, with R1m each in the fund. A second defaulter that loses nothing takes its R1m away."""
    texts = {
        "instruments": instruments,
        "positions": "account,contract_id,quantity\n" + positions,
        "scenarios": "scenario,target,price_shock_pct,volatility_shock_pts,yield_shock_bp\n" + scenarios,
        "accounts": "account,clearing_member\nA1,A\nA2,A\nB1,B\nC1,C\n",
        "members": "clearing_member,fund_contribution\nA,1000000\nB,1000000\nC,1000000\n",
    }
    return {name: pd.read_csv(io.StringIO(text)) for name, text in (texts | others).items()}


def run(tables, **settings):
    return stressgrid.run(tables, settings=SETTINGS | settings)


def headrooms(result):
    return dict(zip(result.blind_spots["kind"], result.blind_spots["headroom"], strict=True))


def warned(result):
    return [text for text in result.summary["warnings"] if text.startswith("No scenario")]


@pytest.mark.parametrize("positions", ["A1,X-JUN,-5000\n", "A1,X-JUN,-2500\nA2,X-JUN,-2500\n"])
def test_a_short_book_in_falling_scenarios(positions):
    result = run(day(X, positions, "Crash,*,-15\n"))
    # Up 20%, the shorts lose R10m against R5m of margin.
    assert headrooms(result) == {"price_up": -3_000_000}
    assert result.summary["verdict"]["headroom"] == 2_000_000
    assert verdict_tone(result.summary) == "amber"
    [warning] = warned(result)
    assert "raises the price of X" in warning
    assert "(+20%), the fund is short by R3" in warning
    assert result.summary["blind_spots"]["unstressed_margin_pct"] == 100


def test_a_move_of_exactly_the_parameter_is_not_blind():
    assert headrooms(run(day(X, "A1,X-JUN,1\n", "Up,*,10\nDown,*,-10\n"))) == {}
    assert list(headrooms(run(day(X, "A1,X-JUN,1\n", "Up,*,10\nDown,*,-9.99\n")))) == ["price_down"]


def test_a_probe_that_is_no_worse_than_the_verdict_gets_no_warning():
    result = run(day(X, "A1,X-JUN,1000\nB1,X-JUN,-100\n", "Crash,*,-25\n"))
    assert headrooms(result) == {"price_up": 1_900_000}
    assert warned(result) == []
    assert verdict_tone(result.summary) == "good"
    # Only the short is never taken past its margin.
    assert result.summary["blind_spots"]["unstressed_margin_pct"] == pytest.approx(100 / 11)


def test_the_unstressed_share_counts_scenarios_that_set_no_add_on():
    tables = day(X, "A1,X-JUN,300\nB1,X-JUN,-100\n", "Crash,*,-25\nDrift,*,1\n")
    tables["scenarios"]["large_exposure"] = [False, True]
    assert run(tables).summary["blind_spots"]["unstressed_margin_pct"] == 25


def test_a_calendar_spread():
    spread = "A1,MAR,-500\nA1,JUL,500\n"
    parallel = "Up,*,30\nDown,*,-30\n"
    result = run(day(MAIZE, spread, parallel))
    # One leg moves by R20,000 a contract, against two CSMRs of R5,000.
    assert headrooms(result) == {"twist_down": -3_000_000, "twist_up": -3_000_000}
    assert sorted(result.blind_spots["shock"]) == ["JUL -5%", "MAR +5%"]
    twisted = run(day(MAIZE, spread, parallel + "T,MAR,30\nT,JUL,20\nU,MAR,20\nU,JUL,30\n"))
    assert twisted.summary["verdict"]["headroom"] == -13_000_000
    assert headrooms(twisted) == {}


def test_a_row_that_a_future_does_not_feel_is_no_stress():
    assert len(warned(run(day(X, "A1,X-JUN,5000\nB1,X-JUN,-5000\n", "Up,*,,10\nRates,X,,,200\n")))) == 2


def test_a_yield_is_probed_by_its_value():
    bond = "contract_id,kind,underlying,expiry,price,contract_size,imr,quote,settlement_date\n"
    bond += "RY,future,R,2026-05-07,9,100000,2000,bond_yield,2026-05-12\n"
    terms = "underlying,coupon_pct,maturity\nR,9,2040-01-31\n"
    result = run(day(bond, "A1,RY,1000\n", "Rally,R,,,-200\n", bonds=terms))
    # The value falls by R4,000, to within the rounding of a bond's price.
    assert headrooms(result) == {"price_down": pytest.approx(0, abs=200)}


def test_volatility_that_only_rises():
    result = run(day(OPTIONS, "A1,C,100\nA1,P,100\n", "Up,*,5,4\nDown,*,-5,4\n"))
    assert result.blind_spots[["kind", "shock"]].to_numpy().tolist() == [["volatility_down", "-8 points"]]


def test_a_fund_that_fails_with_no_move_is_not_warned_of_in_every_probe():
    accounts = "account,clearing_member,collateral\nA1,A,0\nB1,B,100000\n"
    tables = day(X, "A1,X-JUN,9000\nB1,X-JUN,-100\n", "Crash,*,-25\n", accounts=accounts)
    tables["underlyings"] = pd.DataFrame({"underlying": ["X"], "issuer": ["A"]})
    result = run(tables)
    assert headrooms(result)["price_up"] < 0
    assert warned(result) == []


@pytest.mark.parametrize("house_covers_clients", [False, True])
def test_each_probe_agrees_with_a_run_of_it(tmp_path, house_covers_clients):
    """The day has issuers, securities and liquidation costs, and its scenarios barely move."""
    stressgrid.generate(tmp_path / "day", accounts=300, scenarios=3, seed=4)
    scenarios = tmp_path / "day" / "scenarios.csv"
    settings = {"fund.house_covers_clients": house_covers_clients, "stress.liquidation_cost": 1}
    settings["reverse.scenarios"] = "none"
    # Options take their model values, so that a scenario leaves those that it does not move as they are.
    instruments = pd.read_csv(tmp_path / "day" / "instruments.csv", dtype=str)
    instruments.loc[instruments["kind"] != "future", "price"] = np.nan
    instruments.to_csv(tmp_path / "day" / "instruments.csv", index=False)
    scenarios.write_text("scenario,target,price_shock_pct,yield_shock_bp,large_exposure\nCalm,*,0.01,0.01,false\n")
    probed = stressgrid.run(tmp_path / "day", settings=settings)
    probed.probes.to_csv(scenarios, index=False)
    again = stressgrid.run(tmp_path / "day", settings=settings).scenarios.set_index("scenario")
    spots = probed.blind_spots
    assert spots["kind"].nunique() == 6
    assert spots["headroom"].nunique() > 10
    names = "Blind spot: " + spots["underlying"] + " " + spots["kind"].str.replace("_", " ")
    assert again.loc[names, "headroom"].tolist() == spots["headroom"].tolist()


def test_the_probes_can_be_written_as_scenarios(tmp_path):
    tables = day(X, "A1,X-JUN,-5000\n", "Crash,*,-15\n")
    stressgrid.run(tables, tmp_path / "run", settings=SETTINGS)
    stressgrid.scenarios(out=tmp_path / "probes.csv", blind_spots=tmp_path / "run")
    tables["scenarios"] = pd.concat([tables["scenarios"], pd.read_csv(tmp_path / "probes.csv")])
    result = run(tables)
    assert result.summary["verdict"]["headroom"] == -3_000_000
    assert result.summary["warnings"] == []
