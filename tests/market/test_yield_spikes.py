import pandas as pd
import pytest

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.market.history import read_history


@pytest.mark.parametrize(
    ("rates", "bad"),
    [
        ([9.8, 0.98, 9.7, 9.6], [0.98]),
        ([9.8, 12.8, 12.9, 9.9], [12.8, 12.9]),
        ([0.6, 0.06, 0.61], [0.06]),
        ([0.01, 0.09, 0.01, 0.0, 0.01, -0.02], []),
        ([8.8, 9.9, 10.4, 9.9, 9.5, 9.3], []),
    ],
)
def test_a_bad_tick_in_a_yield_is_dropped_but_not_a_sell_off_or_a_rate_near_zero(rates, bad):
    prices = pd.DataFrame({"date": pd.bdate_range("2021-03-01", periods=len(rates)), "Y": rates})
    findings = Findings()
    history = read_history(prices, Settings(history={"yields": ["Y"], "drop_spikes": True}), findings)
    assert history.series["Y"].values.tolist() == [rate for rate in rates if rate not in bad]
    assert bool(findings.warnings) == bool(bad)
