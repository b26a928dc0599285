"""Which row of a scenarios table moves each future, on a day small enough to work by hand."""

import io

import pandas as pd
import pytest

import stressgrid

INSTRUMENTS = """contract_id,kind,underlying,expiry,price,contract_size,imr,vsr_pct,future_id,strike,volatility_pct
OLD,future,MAIZE,2026-02-20,100,1,1,,,,
MAR,future,MAIZE,2026-03-23,100,1,1,,,,
MINI,future,MAIZE,2026-03-23,100,1,1,,,,
MAY,future,MAIZE,2026-05-21,100,1,1,,,,
JUL,future,MAIZE,2026-07-23,100,1,1,1,,,20
DEC,future,MAIZE,2026-12-22,100,1,1,,,,
BANK,future,SBK,2026-06-18,100,1,1,,,,
MINE,future,AGL,2026-06-18,100,1,1,,,,
CALL,call,,,,,,,JUL,100,20
"""
UNDERLYINGS = "underlying,asset_class,sector\nMAIZE,commodity,\nSBK,equity,banks\nAGL,equity,mines\n"
FUTURES = ["MAR", "MINI", "MAY", "JUL", "DEC", "BANK", "MINE"]
HEADER = "scenario,target,expiry_rank,price_shock_pct,volatility_shock_pts\n"
SETTINGS = {"valuation_date": "2026-03-02"}


def table(text):
    return pd.read_csv(io.StringIO(text))


def day(rows, held=FUTURES, underlyings=UNDERLYINGS):
    """Each account is short one contract, and has that contract's name."""
    return {
        "instruments": table(INSTRUMENTS),
        "underlyings": table(underlyings),
        "positions": pd.DataFrame({"account": held, "contract_id": held, "quantity": -1}),
        "scenarios": table(HEADER + "".join(f"S,{row}\n" for row in rows)),
    }


def losses(rows, held=FUTURES):
    accounts = stressgrid.run(day(rows, held), settings=SETTINGS).accounts.set_index("account")
    return [-accounts.loc[name, "worst_stressed_vm"] for name in held]


def warnings(rows, **changes):
    return "\n".join(stressgrid.check(day(rows, **changes), settings=SETTINGS).summary["warnings"])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["*,,1", "equity,,2", "banks,,3", "MAIZE,,4", "JUL,,5"], [4, 4, 4, 5, 4, 3, 2]),
        (["banks,,3", "SBK,,6", "*,,1"], [1, 1, 1, 1, 1, 6, 1]),
        (["MAIZE,1,9", "MAIZE,2+,8", "MAIZE,3+,7", "MAIZE,4,6", "MAIZE,,5", "*,,1"], [9, 9, 8, 7, 6, 1, 1]),
        # The target is settled before the rank.
        (["*,1,9", "MAIZE,,2"], [2, 2, 2, 2, 2, 9, 9]),
        (["MAIZE,2,9", "commodity,,2", "*,,1"], [2, 2, 9, 2, 2, 1, 1]),
    ],
)
def test_the_most_specific_row_moves_a_future(rows, expected):
    assert losses(rows) == expected


def test_an_option_follows_its_future():
    [as_one] = losses(["MAIZE,,10,5"], ["CALL"])
    assert as_one > 5
    assert losses(["MAIZE,,1,0", "JUL,,10,5"], ["CALL"]) == [as_one]
    assert losses(["MAIZE,,1,0", "MAIZE,3,10,5"], ["CALL"]) == [as_one]


def test_reverse_stress_and_margin_under_stress_see_a_twist():
    spread = day(["MAR,,10", "*,,0"])
    spread["positions"] = table("account,contract_id,quantity\nA,MAR,-100\nA,MAY,100\n")
    settings = SETTINGS | {"fund.size": 1800, "stress.margin_under": ["S"]}
    result = stressgrid.run(spread, settings=settings)
    # The twist loses R1,000, against R200 of margin and the fund's R1,800.
    assert result.summary["reverse_stress"]["multiple"] == pytest.approx(2, abs=0.011)
    assert result.margin_under_stress["variation_margin"].abs().tolist() == [1000]


def test_a_security_ignores_ranked_rows():
    pledged = day(["SBK,1+,-50", "SBK,,-10", "*,,0"], ["BANK"])
    pledged["securities"] = table("security,underlying,price,haircut_pct\nSHARE,SBK,100,20\n")
    pledged["holdings"] = table("account,security,quantity\nBANK,SHARE,1\n")
    assert stressgrid.run(pledged, settings=SETTINGS).haircuts["worst_fall_pct"].tolist() == [pytest.approx(10)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["MAIZE,front,1"], "row 1.*expiry_rank.*front.*a rank is a number"),
        (["MAIZE,0,1"], "a rank is a number"),
        (["MAIZE,2+,1", "MAIZE,2 +,2"], "repeated"),
        (["Banks,,1"], "the listed name is spelt 'banks'"),
        (["jul,,1"], "the listed name is spelt 'JUL'"),
    ],
)
def test_a_bad_rank_or_a_misspelt_target_is_refused(rows, message):
    with pytest.raises(stressgrid.InputError, match=message):
        warnings(rows)


def test_rows_that_move_nothing_are_warned_of():
    assert "(MAIZE, 9)" in warnings(["MAIZE,9,1", "*,,1"])
    assert "expiry_rank" not in warnings(["MAIZE,1,1", "MAIZE,9+,1", "*,,1"])
    assert "an option follows its future" in warnings(["CALL,,1", "*,,1"])
    assert "did you mean 'mines'" in warnings(["miners,,1", "*,,1"])
    assert "DEC of MAIZE (in S)" in warnings(["MAIZE,1,1", "MAY,,1", "JUL,,1", "equity,,1"])
    assert "does not move AGL (SBK)" in warnings(["SBK,,1"], underlyings=UNDERLYINGS.replace("mines", "SBK"))
