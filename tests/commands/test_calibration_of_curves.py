"""P&L vectors from synthetic curves, on rate futures that can be worked by hand."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid_engine.calendar import is_business_day
from support import TODAY, cli, table

DATES = [day for day in pd.date_range("2020-01-01", "2026-06-01").date if is_business_day(day)]
DAY = {
    "instruments": """
        contract_id,kind,underlying,expiry,contract_size,quote,price
        F,future,X,2026-06-18,100000,rate,8
        G,future,Y,2026-06-18,100000,rate,8""",
    "positions": "account,contract_id,quantity\nA,F,1\nA,G,1",
    "underlyings": "underlying,netting_set\nX,one\nY,one",
    "close_out_spreads": "underlying,spread_bp\n*,4",
}
TWO_SETS = {"underlyings": "underlying,netting_set\nX,one\nY,two"}


def curves(before=8.0, jump=300):
    rates = np.where(np.arange(len(DATES)) < jump, before, 10.0)
    return pd.DataFrame({"date": DATES, "3M": rates, "10Y": rates})


def calibrate(history, tables=None):
    day = {name: table(text) for name, text in (DAY | (tables or {})).items()}
    return stressgrid.calibrate(day, curves=history, settings=TODAY)


def moves(found, contract):
    vector = found["pnl_vectors"].set_index("contract_id").loc[contract]
    assert len(vector) == 1000
    return vector[vector != 0]


def test_a_rise_by_a_quarter_moves_a_rate_of_ten_percent_by_250_bp():
    found = calibrate(curves())
    # 100,000 x 2.5% for a quarter of a year.
    assert moves(found, "F").to_dict() == {str(DATES[300]): -625, str(DATES[301]): -625}
    year = found["stressed_years"].iloc[0]
    assert year["stressed_from"] < str(DATES[300]) < year["stressed_to"] < year["recent_from"]


def test_curves_after_the_valuation_date_change_nothing():
    changed = curves()
    changed.loc[len(changed) - 20 :, ["3M", "10Y"]] = 30
    pd.testing.assert_frame_equal(calibrate(changed)["pnl_vectors"], calibrate(curves())["pnl_vectors"])


def test_each_netting_set_takes_its_own_curves():
    found = calibrate({"one": curves(), "two": curves(before=5.0, jump=400)}, TWO_SETS)
    assert moves(found, "F").tolist() == [-625, -625]
    assert moves(found, "G").tolist() == [-2500, -2500]


@pytest.mark.parametrize(
    ("history", "tables", "cause"),
    [
        (curves(), TWO_SETS, "one history for each netting set"),
        (curves(before=0.0), None, "rates above zero"),
        (curves()[-900:], None, "1,002 days"),
        (curves(), {"instruments": DAY["instruments"].replace("rate", "price")}, "quoted by price"),
    ],
)
def test_what_gives_no_true_vector_is_refused(history, tables, cause):
    with pytest.raises(stressgrid.InputError, match=cause):
        calibrate(history, tables)


def test_the_new_day_repeats_the_limits_of_its_curves(tmp_path):
    day = tmp_path / "day"
    day.mkdir()
    for name, text in DAY.items():
        table(text).to_csv(day / f"{name}.csv", index=False)
    (day / "settings.toml").write_text(f"valuation_date = {TODAY['valuation_date']}")
    curves()[:-200].to_csv(tmp_path / "curves.csv", index=False)
    cli("calibrate", day, "--curves", f"one={tmp_path / 'curves.csv'}", "--out", tmp_path / "new")
    caveats = (tmp_path / "new" / "settings.toml").read_text()
    assert "days before the valuation date" in caveats
    assert "stands still" in caveats
    assert "does not move in 248 of the stressed year" in caveats


def marked_at(rate):
    return {"instruments": DAY["instruments"].replace("rate,8", f"rate,{rate}")}


def test_a_bad_tick_never_chooses_the_stressed_year_and_is_dropped_on_request(caplog):
    ticked = curves()
    ticked.loc[1200, ["3M", "10Y"]] = 1.0
    clean = calibrate(curves())
    kept = calibrate(ticked)
    pd.testing.assert_frame_equal(kept["stressed_years"], clean["stressed_years"])
    assert moves(kept, "F")[str(DATES[1200])] == 2250
    assert "spike-and-revert tick (1 on" in caplog.text
    day = {name: table(text) for name, text in DAY.items()}
    dropped = stressgrid.calibrate(day, curves=ticked, settings=TODAY | {"history": {"drop_spikes": True}})
    pd.testing.assert_frame_equal(dropped["pnl_vectors"], clean["pnl_vectors"])


def test_a_jump_on_the_last_day_is_warned_of(caplog):
    history = curves()[:-200].copy()
    history.loc[len(history) - 1, "10Y"] = 1.0
    calibrate(history)
    assert "jumps from 10 to 1 on its last day" in caplog.text


@pytest.mark.parametrize(
    ("short", "long", "mark", "unit"),
    [(0.07, 0.1, 8, "fractions"), (7, 0.1, 8, "fractions"), (700, 990, 8, "basis points"), (0.01, 0.01, 0.3, None)],
)
def test_the_units_of_curves_are_checked_against_the_days_yields(caplog, short, long, mark, unit):
    calibrate(pd.DataFrame({"date": DATES, "3M": short, "10Y": long}), marked_at(mark))
    if unit:
        assert f"if the rates are {unit}" in caplog.text
    else:
        assert "if the rates are" not in caplog.text
        assert "stands still" not in caplog.text
