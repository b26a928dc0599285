"""A percentage typed as a fraction in the settings is never passed in silence."""

import pytest

import stressgrid
from support import EXAMPLES


@pytest.mark.parametrize(
    ("setting", "fraction", "meant"),
    [
        ("liquidation.participation_pct", 0.333, 33.3),
        ("collateral.minimum_cash_pct", 0.65, 65),
        ("collateral.minimum_cash_pct", 1, 0),
        ("stress.issuer_default_pct", -1, -100),
        ("stress.issuer_default_pct", -0.6, 0),
    ],
)
def test_a_fraction_gets_a_warning(setting, fraction, meant):
    def slips(value):
        warnings = stressgrid.check(EXAMPLES / "default-test", settings={setting: value}).summary["warnings"]
        return [warning for warning in warnings if "unit slip" in warning]

    remedy = f"so write {100 * fraction:g} if you mean {100 * fraction:g}%"
    assert slips(fraction) == [f"{setting} = {fraction} looks like a unit slip; it is in percent, {remedy}"]
    assert slips(meant) == []
