"""Twists from a history by contract and from hypotheticals. Every price here is synthetic."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid
from stressgrid.base.errors import InputError

DATES = pd.bdate_range("2026-02-02", periods=4)
EXPIRIES = ["2026-03-20", "2026-05-20", "2026-07-20"]
IDS = [f"MAIZE-{expiry}" for expiry in EXPIRIES]


def history(prices):
    return pd.DataFrame({"date": DATES} | prices)


def moves(table, scenario, target="MAIZE"):
    rows = table[(table["scenario"] == scenario) & (table["target"] == target)]
    return dict(zip(rows["expiry_rank"].fillna(""), rows["price_shock_pct"], strict=True))


def maize_day(held=IDS):
    futures = {"kind": "future", "underlying": "MAIZE", "csg": "MAIZE", "price": 100, "contract_size": 100}
    return {
        "instruments": pd.DataFrame({"contract_id": IDS, "expiry": EXPIRIES, "imr": 1000, "csmr": 100} | futures),
        "positions": pd.DataFrame({"account": "A", "contract_id": held, "quantity": 1}),
    }


TODAY = {"valuation_date": "2026-03-02"}


def test_ranks_are_those_of_a_windows_first_day_so_a_roll_is_no_move():
    prices = {"MAIZE-2026-02-03": [100, 110, None, None], IDS[0]: [200, 210, 231, 232], IDS[1]: [300, 303, 309.06, 310]}
    table = stressgrid.scenarios(history(prices), horizon=1)
    assert moves(table, "2026-02-02 to 2026-02-03") == pytest.approx({"": 10, "1": 10, "2": 5, "3+": 1})
    assert moves(table, "2026-02-03 to 2026-02-04") == pytest.approx({"": 10, "1": 10, "2": 10, "3+": 2})
    assert list(moves(table, "2026-02-04 to 2026-02-05")) == ["", "1", "2+"]


def test_a_stale_leg_and_its_catching_up_follow_the_nearest_fresh_expiry():
    prices = {IDS[0]: [100, 110, 121, 122], IDS[1]: [100, 105, 107.1, 108], IDS[2]: [100, 100, 120, 121]}
    table = stressgrid.scenarios(history(prices), horizon=1)
    assert moves(table, "2026-02-02 to 2026-02-03")["3+"] == pytest.approx(5)
    assert moves(table, "2026-02-03 to 2026-02-04")["3+"] == pytest.approx(2)
    assert any("MAIZE 2 of 9" in warning for warning in table.attrs["warnings"])


def test_a_holidays_repeated_row_makes_no_stale_leg_fresh():
    table = stressgrid.scenarios(history({IDS[0]: [100, 110, 110, 111.1], IDS[1]: [100, 100, 100, 111]}), horizon=1)
    assert moves(table, "2026-02-04 to 2026-02-05")["2+"] == pytest.approx(1)


def test_a_price_that_leaves_its_curve_for_a_day_is_reported():
    prices = {IDS[0]: [100, 101, 102, 103], IDS[1]: [100, 95, 102, 103], IDS[2]: [100, 101, 102, 103]}
    warnings = stressgrid.scenarios(history(prices)).attrs["warnings"]
    assert any(f"next day: {IDS[1]} on 2026-02-03;" in warning for warning in warnings)


def test_worst_keeps_a_twist_that_is_no_large_move():
    prices = {IDS[0]: [100, 110, 111.1, 99.99], IDS[1]: [100, 110, 104.5, 94.05]}
    table = stressgrid.scenarios(history(prices), horizon=1, worst=1)
    assert moves(table, "2026-02-03 to 2026-02-04") == pytest.approx({"": 1, "1": 1, "2+": -5})


def test_a_sheet_for_each_product_is_read_and_a_repeated_month_is_reported(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Mielies")
    sheet.append(["Datum", "MMar26", None, "MMei26", None, "MMei26", None])
    sheet.append([None, *["Settlement", "Vol"] * 3])
    for day, front, back in zip(DATES, [100, 110, 111, 112], [100, 95, 96, 97], strict=True):
        sheet.append([day, front, 1, back, 1, 7, 1])
    book.save(tmp_path / "grain.xlsx")
    settings = TODAY | {"history": {"products": {"MAIZE": "Mielies"}}}
    table = stressgrid.scenarios(tmp_path / "grain.xlsx", horizon=1, day=maize_day(), settings=settings)
    assert moves(table, "2026-02-02 to 2026-02-03") == pytest.approx({"": 10, "1": 10, "2+": -5})
    assert any("(column 6) repeats an earlier contract" in warning for warning in table.attrs["warnings"])
    with pytest.raises(InputError, match="no history has this sheet"):
        stressgrid.scenarios(tmp_path / "grain.xlsx", settings={"history": {"products": {"MAIZE": "Koring"}}})


def test_a_spread_margin_by_rank_is_half_the_spreads_move():
    # The front moves 2% a day and the back 1% the same way: R100 apart on R10,000.
    sign = np.resize([1, -1], 60)
    prices = {"MAIZE-2026-03": 100 * np.cumprod(1 + 0.02 * sign), "MAIZE-2026-05": 100 * np.cumprod(1 + 0.01 * sign)}
    past = pd.DataFrame({"date": pd.bdate_range(end="2026-03-02", periods=60)} | prices)
    calibration = {"method": "var", "lookback_days": 40, "confidence_pct": 95, "horizon_days": 1}
    tables = stressgrid.calibrate(maize_day(), past, settings=TODAY | {"calibration": calibration})
    assert tables["instruments"]["imr"].tolist() == pytest.approx([200] * 3)
    assert tables["instruments"]["csmr"].tolist() == pytest.approx([50] * 3)


def test_a_twist_splits_the_curve_at_each_held_expiry_both_ways():
    plan = {"twist": [{"name": "T", "price_pct": 3}]}
    table = stressgrid.scenarios(hypothetical=plan, day=maize_day([IDS[0], IDS[2]]), settings=TODAY)
    assert table["scenario"].nunique() == 2
    assert moves(table, "T: MAIZE down from expiry 3") == {"1+": 3, "3+": -3}
    assert moves(table, "T: MAIZE up from expiry 3") == {"1+": -3, "3+": 3}


def foreign_day():
    futures = {"kind": "future", "price": 10, "contract_size": 1000, "imr": 1, "expiry": "2026-03-20"}
    names = ["SHARE", "USDZAR"]
    return {
        "instruments": pd.DataFrame({"contract_id": ["S", "FX"], "underlying": names} | futures),
        "underlyings": pd.DataFrame({"underlying": names, "currency": ["USD", ""], "sector": ["tech", ""]}),
    }


def test_the_jses_holder_loses_2000_when_the_rate_goes_from_10_to_8_unless_hedged():
    plan = {"scenario": [{"name": "R", "own_currency": True, "shocks": [{"target": "USDZAR", "price_pct": -20}]}]}
    table = stressgrid.scenarios(hypothetical=plan, day=foreign_day(), settings=TODAY)
    positions = pd.DataFrame({"account": ["A", "B", "B"], "contract_id": ["S", "S", "FX"], "quantity": [1, 1, -1]})
    day = foreign_day() | {"positions": positions, "scenarios": table}
    accounts = stressgrid.run(day, settings=TODAY | {"fund": {"size": 1000}}).table("accounts")
    assert accounts["worst_stressed_vm"].tolist() == [-2000, 0]


def test_own_currency_compounds_the_row_that_reaches_the_share():
    shocks = [
        {"target": "USDZAR", "price_pct": 10},
        {"target": "tech", "price_pct": -30},
        {"target": "tech", "expiry_rank": 1, "price_pct": -50},
        {"target": "S", "price_pct": 20},
    ]
    plan = {"scenario": [{"name": "R", "own_currency": True, "shocks": shocks}]}
    table = stressgrid.scenarios(hypothetical=plan, day=foreign_day(), settings=TODAY)
    assert moves(table, "R", "SHARE") == {"": -23, "1": -45, "2+": -23}
    assert moves(table, "R", "S") == {"": 32}


def test_a_run_with_no_probes_table_is_refused():
    with pytest.raises(InputError, match="before blind spots"):
        stressgrid.scenarios(blind_spots=stressgrid.Result({"kind": "run", "files": {}}, None, {}))
