"""A run says where rounding to cents moves a figure by more than 1%, and by how much."""

import pytest

import stressgrid
from support import TODAY, table


def run(size, price, shock, imr=900, after_size=False):
    listed = f"F,future,X,2026-06-18,{size},{price},{imr}\nUNHELD,future,X,2026-09-17,1000,0.01,5"
    day = {
        "instruments": table(f"contract_id,kind,underlying,expiry,contract_size,price,imr\n{listed}"),
        "positions": table("account,contract_id,quantity\nA,F,1000"),
        "scenarios": table(f"scenario,target,price_shock_pct\nFlat,*,0\nFall,*,{shock}"),
    }
    result = stressgrid.run(day, settings=TODAY | {"stress.round_after_size": after_size})
    return result.accounts["worst_stressed_vm"][0], [text for text in result.summary["warnings"] if "rounding" in text]


@pytest.mark.parametrize("after_size", [False, True])
def test_a_contract_of_one_unit_is_coarse_under_either_setting(after_size):
    loss, (warning,) = run(1, 0.12, -12, after_size=after_size)
    assert loss == -10
    assert "F in Fall (-R0.01 a contract for -R0.0144, 30.6% out)" in warning
    assert "round_after_size" not in warning


def test_a_small_move_in_a_higher_price_is_coarse():
    loss, (warning,) = run(1000, 18.4, -1)
    assert loss == -180_000
    assert "-R180.00 a contract for -R184.00, 2.2% out" in warning
    assert run(1000, 18.4, -1, after_size=True) == (-184_000, [])


def test_a_low_price_that_rounds_well_has_no_warning():
    assert run(1000, 2.01, -20) == (-400_000, [])


def test_an_imr_with_a_fraction_of_a_cent_is_reported():
    _, (warning,) = run(1, 0.1, -10, imr=0.014)
    assert "margin by more than 1% for F (R0.01 a contract for R0.014, 28.6% out)" in warning
