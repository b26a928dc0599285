import numpy as np
import pandas as pd
import pytest

from stressgrid.base.errors import Findings, InputError
from stressgrid.base.settings import Settings
from stressgrid.market.curve_history import read_curve_history


def read(tmp_path, text):
    path = tmp_path / "curves.csv"
    path.write_text(text)
    findings = Findings()
    return read_curve_history(path, Settings(), findings), findings.warnings


@pytest.mark.parametrize("headers", ["SA_3M,ZA_10Yr,ZA_2Yr", "0.25,10Y,2", "3 Mo,10 Yr,2 Yr"])
def test_terms_are_read_from_the_headers_and_put_in_order(tmp_path, headers):
    curves, _ = read(tmp_path, f"date,{headers}\n2021-03-02,4,9,6\n2021-03-01,3,8,5\n")
    assert curves.terms_years.tolist() == [0.25, 2, 10]
    assert curves.rates_pct.tolist() == [[3, 4], [5, 6], [8, 9]]


@pytest.mark.parametrize(
    ("headers", "rate", "cause"),
    [("Oil,R186", 6, "no term"), ("1Y,12M", 6, "same"), ("91,730", 6, "write 91D"), ("1Y,365Y", 6, "365 years")],
)
def test_bad_terms_are_refused(tmp_path, headers, rate, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"date,{headers}\n2021-03-01,3,5\n2021-03-02,4,{rate}\n")


def test_holes_and_stale_rates_are_warned_of(tmp_path):
    rows = "".join(f"2021-03-{day:02},5,{day}\n" for day in (1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 15, 16))
    _, warnings = read(tmp_path, f"date,1Y,2Y\n{rows}2021-06-01,6,9\n")
    assert any("holes" in warning and "2021-06-01" in warning for warning in warnings)
    assert any("'1Y' stands still" in warning for warning in warnings)


def test_a_late_term_and_a_spare_column_are_warned_of(tmp_path):
    curves, warnings = read(tmp_path, "date,1Y,2Y,Oil\n2021-03-01,,5,80\n2021-03-02,4,6,81\n2021-03-03,,,82\n")
    np.testing.assert_array_equal(curves.rates_pct, [[np.nan, 4], [5, 6]])
    assert any("'1Y' has no rate on 1 of 2 days (2021-03-01)" in warning for warning in warnings)
    assert any("left out ('Oil')" in warning for warning in warnings)


def test_a_stale_stretch_is_dropped_on_request():
    curves = pd.DataFrame({"date": pd.bdate_range("2021-03-01", periods=5), "2Y": [7, 7, 7, 7, 7.1]})
    settings = Settings(history={"max_stale_days": 2, "drop_stale": True})
    rates = read_curve_history(curves, settings, Findings()).rates_pct
    np.testing.assert_array_equal(rates, [[7, np.nan, np.nan, np.nan, 7.1]])


def test_the_history_settings_bound_a_curve_history():
    curves = pd.DataFrame({"date": ["2026-02-24", "2026-02-25", "2026-02-26", "2026-02-27"], "2Y": [7, 7.1, 7.2, 7.3]})
    settings = Settings(history={"start": "2026-02-25", "end": "2026-02-26"})
    assert read_curve_history(curves, settings, Findings()).rates_pct.tolist() == [[7.1, 7.2]]
