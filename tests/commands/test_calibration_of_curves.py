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
