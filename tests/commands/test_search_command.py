"""The search on days small enough to work by hand. A and B are uncorrelated, and each moves by 1% a day."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from support import TODAY, history, table

MOVES = {"A": [1.01, 0.99, 1.01, 0.99], "B": [1.01, 1.01, 0.99, 0.99]}
PRICES = history(**{name: 100 * np.cumprod([1, *moves * 20]) for name, moves in MOVES.items()})


def day_of(*positions):
    """A contract gains R100 for each percent, and has a margin of R100."""
    instruments = pd.DataFrame({"contract_id": ["A", "B"], "underlying": ["A", "B"]}).assign(
        kind="future", expiry="2026-06-18", price=100.0, contract_size=100, imr=100
    )
    return {
        "instruments": instruments,
        "positions": pd.DataFrame(positions, columns=["account", "contract_id", "quantity"]),
    }


def search(day, settings=None, **options):
    return stressgrid.search(day, history=PRICES, horizon=1, settings=TODAY | (settings or {}), **options)


def test_the_largest_requirement_is_given_though_another_case_leaves_less_headroom():
    # Long loses 4 × 10,000 − 10,000, and Idle's contribution is then withheld. Big and Idle together lose more.
    day = day_of(("Long", "A", 100), ("Big", "A", -60), ("Idle", "A", -60))
    day["members"] = pd.DataFrame({"clearing_member": ["Long", "Big", "Idle"], "fund_contribution": [0, 0, 90_000]})
    summary = search(day, {"fund.skin_in_the_game": 100_000}, radius=4).summary
    assert summary["requirement"] == 30_000
    assert summary["headroom"] == 70_000
    assert summary["largest_requirement"] == 36_000


def test_with_no_fund_it_finds_the_requirement_and_says_why_there_is_no_failure():
    summary = search(day_of(("X", "A", 30), ("Y", "B", -40)), radius=5).summary
    assert summary["requirement"] == pytest.approx(5 * 5000 - 7000, rel=1e-3)
    assert summary["headroom"] is None
    assert summary["distance_to_failure"] is None
    assert "fund.size" in summary["not_computed"]["distance_to_failure"]


def test_a_price_stops_above_zero():
    result = search(day_of(("X", "A", 1)), {"fund.size": 20_000}, radius=50)
    assert result.frontier["requirement"].max() == 9999 - 100
    assert result.summary["distance_to_failure"] is None


def test_a_listed_failure_that_the_search_cannot_reach_is_told():
    # Only the listed scenario moves volatility, which is what the sold call loses on.
    day = day_of(("X", "Call", -100))
    day["instruments"] = table("""
        contract_id,underlying,kind,expiry,price,contract_size,imr,future_id,strike,volatility_pct,vsr_pct
        A,A,future,2026-06-18,100,100,100,,,20,1
        Call,,call,,,,,A,100,,
    """)
    day["scenarios"] = pd.DataFrame(
        {"scenario": ["Panic"], "target": ["A"], "price_shock_pct": [1], "volatility_shock_pts": [80]}
    )
    summary = search(day, {"fund.size": 100_000}, radius=2).summary
    assert summary["distance_to_failure"] is None
    assert any("exhaust the fund nearer" in warning and "Panic (at 1.00)" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("options", [{"radius": 0}, {"radius": float("nan")}, {"radius": 101}, {"seed": -1}])
def test_an_argument_out_of_range_is_refused(options):
    with pytest.raises(stressgrid.InputError, match=next(iter(options))):
        search(day_of(("X", "A", 1)), **options)
