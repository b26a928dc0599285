"""The warning that portfolio VaR covers no volatility, against Black's formula for an at-the-money straddle."""

import math
import re

import pytest

import stressgrid
from support import TODAY, table


def warnings_of(quantity, *, var, vsr="", volatility=20):
    """Straddles on a future worth R10,000, a year from expiry, each with a portfolio VaR of `var` rands."""
    day = {
        "instruments": table(f"""
            contract_id,kind,underlying,expiry,contract_size,price,volatility_pct,vsr_pct,future_id,strike
            F,future,R,2027-03-02,100,100,{volatility},{vsr},,
            C,call,,,,,,,F,100
            P,put,,,,,,,F,100
        """),
        "positions": table(f"account,contract_id,quantity\nA,C,{quantity}\nA,P,{quantity}\nB,F,1"),
        "underlyings": table("underlying,netting_set\nR,N"),
        "pnl_vectors": table(f"contract_id,down,up\nF,-1,1\nC,{-var},{var}\nP,0,0"),
        "close_out_spreads": table("underlying,spread_bp\n*,0"),
    }
    warnings = stressgrid.run(day, settings=TODAY | {"portfolio_var": {"confidence_pct": 50}}).summary["warnings"]
    return [warning for warning in warnings if "covers no move in volatility" in warning]


def straddle(volatility_pct):
    return 2 * 10_000 * math.erf(volatility_pct / 100 / 2 / math.sqrt(2))


@pytest.mark.parametrize(("quantity", "vsr", "moved_to"), [(10, "", 15), (-10, "", 25), (10, 2, 18)])
def test_the_warning_gives_the_loss_beyond_the_margin(quantity, vsr, moved_to):
    [warning] = warnings_of(quantity, var=30, vsr=vsr)
    stated = re.search(r"1 account would lose R([\d,.]+) more than that margin \(A the most", warning)
    loss = quantity * (straddle(20) - straddle(moved_to))
    assert float(stated[1].replace(",", "")) == pytest.approx(loss - 300, abs=0.2)


def test_a_margin_that_covers_the_move_gets_no_warning():
    assert 390 < straddle(20) - straddle(15) < 400
    assert warnings_of(10, var=390)
    assert not warnings_of(10, var=400)
