"""Pricing, calendars, value functions and the rules for what a contract inherits."""

import math
from datetime import date

import numpy as np
import pytest

import stressgrid
from model import black
from stressgrid_engine import bonds, calendar
from stressgrid_engine.money import round_half_up
from support import TODAY, problems, table

FUTURE = "contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,volatility_pct,future_id,strike"


def run(instruments, held=(), settings=None, **others):
    rows = "".join(f"\nA,{contract},{quantity}" for contract, quantity in dict(held).items())
    tables = {"instruments": instruments, "positions": "account,contract_id,quantity" + rows, **others}
    return stressgrid.run({name: table(text) for name, text in tables.items()}, settings=TODAY | (settings or {}))


def marks(result, column):
    return result.contracts.set_index("contract_id")[column]


def test_a_put_far_in_the_money_rounds_a_tie_up_too():
    # The future is worth R115 and the strike R40,000, so the strike sets the binary error.
    # A rise of 23.1%, or by the IMR, costs the put R26.565.
    instruments = f"{FUTURE}\nF,future,U,2026-09-17,100,1.15,26.565,0,2,,\nP,put,,,,,,,,F,400"
    result = run(instruments, {"P": 1}, scenarios="scenario,target,price_shock_pct\nUp,*,23.1")
    assert result.accounts["worst_stressed_vm"].tolist() == [-26.56]
    assert result.risk_arrays.set_index("contract_id").loc["P"].min() == -26.56


def test_ties_round_toward_plus_infinity():
    assert round_half_up([-0.75 * 116_160.02, 0.75 * 116_160.02, 123.45 * 0.1, 1.005], 2).tolist() == [
        -8712001,
        8712002,
        1235,
        101,
    ]


@pytest.mark.parametrize(
    ("day", "following"),
    [
        ("2026-04-02", "2026-04-07"),
        ("2026-08-07", "2026-08-11"),
        ("2017-02-01", "2017-02-02"),
        ("2025-12-24", "2025-12-29"),
    ],
)
def test_the_next_business_day_skips_weekends_and_holidays(day, following):
    assert calendar.next_business_day(date.fromisoformat(day)) == date.fromisoformat(following)


def test_the_rpve_category_steps_on_the_rpve_day():
    # The third Thursday of March 2024 was Human Rights Day.
    assert calendar.rpve_day(2024, 3) == date(2024, 3, 20)
    months = np.array([0, 1, 3, 4, 6])
    assert calendar.rpve_category(date(2024, 3, 19), months).tolist() == [45, 45, 135, 135, 225]
    assert calendar.rpve_category(date(2024, 3, 20), months).tolist() == [45, 45, 45, 135, 135]


@pytest.mark.parametrize(
    ("coupon", "maturity", "settlement", "yield_pct", "published", "places"),
    [
        (10.5, "2026-12-21", "2005-08-26", 7.5, 133.54709, 5),
        (10.5, "2026-12-21", "2017-12-15", 9.26, 107.3024, 4),
        (8, "2030-01-31", "2016-03-03", 9.7, 87.85608, 5),
        (8, "2018-12-21", "2018-10-23", 6.055, 102.9920, 4),
    ],
)
def test_published_all_in_prices(coupon, maturity, settlement, yield_pct, published, places):
    terms = bonds.bond_terms(coupon, date.fromisoformat(maturity), date.fromisoformat(settlement))
    assert round(bonds.all_in_price(np.array([terms], dtype=float), np.array([[yield_pct]]))[0, 0], places) == published


def test_the_books_close_on_the_day_itself_and_coupon_dates_can_be_given():
    cum, ex = (bonds.bond_terms(10.5, date(2026, 12, 21), date(2017, 12, day)).cum_coupon for day in (10, 11))
    assert (cum, ex) == (True, False)
    assert bonds.bond_terms(12, date(2005, 2, 28), date(2004, 3, 1), 31, [(28, 2), (31, 8)])[1:4] == (183, 185, 1)


def test_bond_and_rate_futures_take_their_value_functions_and_yield_shocks():
    instruments = f"""{FUTURE},quote,settlement_date
        BOND,future,R186,2005-08-23,1000000,7.5,20000,1,8,,,bond_yield,2005-08-26
        CALL,call,,,,,,,,BOND,7.5,,
        RATE,future,JIBAR,2005-09-21,1000000,12.25,500,,,,,rate,"""
    shocks = "scenario,target,price_shock_pct,yield_shock_bp\nUp,*,-30,100"
    options = {"bonds": "underlying,coupon_pct,maturity\nR186,10.5,2026-12-21", "scenarios": shocks}
    result = run(instruments, {"RATE": 3}, {"valuation_date": "2005-06-01"}, **options)
    values = marks(result, "value")
    assert values[["BOND", "RATE"]].tolist() == [1_335_471, 969_375]
    assert values["CALL"] == pytest.approx(float(black(1_335_471, 1_335_471, 8, 83, "call")))
    # One percent on R1m for a quarter; the price shock does not apply to a yield.
    assert result.accounts["worst_stressed_vm"][0] == -3 * 2500
    lost = run(instruments, {"CALL": 1}, {"valuation_date": "2005-06-01"}, **options).accounts["worst_stressed_vm"][0]
    assert -values["CALL"] < lost < -0.95 * values["CALL"]


def test_an_option_takes_its_own_volatility_then_its_price_then_the_skew_then_its_future():
    premium = float(black(10_000, 11_000, 33, 108, "call"))
    instruments = f"""{FUTURE}
        F,future,X,2026-06-18,100,100,1000,2,20,,
        OWN,call,,,,{premium},,,40,F,110
        PRICED,call,,,,{premium},,,,F,110
        SKEWED,put,,,,,,,,F,95
        FAR,put,,,,,,,,F,50
        G,future,Y,2026-06-18,100,100,1000,2,21,,
        PLAIN,put,,,,,,,,G,95"""
    skews = """underlying,expiry,strike,volatility_pct
        X,2026-05-19,100,20
        X,2026-05-19,90,30
        X,2026-08-17,90,36
        X,2026-08-17,100,26"""
    result = run(instruments, skews=skews)
    # 25 and 31 across the strikes, then a third of the way from May to August.
    assert marks(result, "volatility_pct")[["OWN", "PRICED", "SKEWED", "FAR", "PLAIN"]].tolist() == pytest.approx(
        [40, 33, 27, 32, 21]
    )
    slope = (black(10_000.01, 9_500, 21, 108, "put") - black(9_999.99, 9_500, 21, 108, "put")) / 0.02
    assert marks(result, "delta")["PLAIN"] == pytest.approx(slope, abs=1e-6)


def test_a_price_that_no_volatility_gives_matters_only_when_it_is_needed():
    instruments = f"{FUTURE}\nF,future,X,2026-06-18,100,100,1000,2,20,,\nC,call,,,,500,,,,F,90"
    assert run(instruments, {"F": 1}).accounts["jspan"][0] == 1000
    (found,) = problems(run, instruments, {"C": 1})
    assert (found.column, found.value) == ("price", "500")


def test_an_option_on_its_expiry_date_is_intrinsic_and_needs_no_volatility():
    result = run(f"{FUTURE}\nF,future,X,2026-03-02,100,100,1000,2,,,\nC,call,,,,,,,,F,96", {"C": -1})
    assert marks(result, "value")["C"] == 400
    assert result.accounts["jspan"][0] == 1000


@pytest.mark.parametrize(("price", "flag", "margin"), [(3, "", 300), (3, "true", 1000), (-3, "true", 1000)])
def test_a_future_is_floored_at_zero_unless_it_can_be_negative(price, flag, margin):
    instruments = f"contract_id,kind,contract_size,price,imr,can_be_negative\nF,future,100,{price},1000,{flag}"
    assert run(instruments, {"F": 1}).accounts["jspan"][0] == margin


@pytest.mark.parametrize("route", ["spot", "forward"])
def test_fair_value_with_dividends_by_both_currency_routes(route):
    result = run(
        f"{FUTURE}\nHOME,future,X,2026-06-10,1,,9,,,,\nAWAY,future,Y,2026-06-10,1,,9,,,,",
        settings={"margin.currency_route": route},
        underlyings="underlying,spot,currency,fx_rate\nX,200,,\nY,50,USD,18",
        dividends="underlying,ex_date,amount\nX,2026-04-21,5\nX,2026-03-02,7\nX,2026-07-01,9\nY,2026-04-21,1",
        rates="currency,days,rate_pct\nZAR,0,6\nZAR,100,8\nUSD,100,4",
    )
    home = (200 - 5 / (1 + 0.07 * 50 / 365)) * (1 + 0.08 * 100 / 365)
    away = (50 - 1 / (1 + 0.04 * 50 / 360)) * 18 * (1 + 0.08 * 100 / 365)
    assert marks(result, "value")[["HOME", "AWAY"]].tolist() == pytest.approx([home, away], abs=1e-7)


def test_a_low_price_is_rounded_coarsely_with_a_warning_unless_the_setting_says_otherwise():
    yen = {
        "instruments": f"{FUTURE}\nF,future,JPY,2026-06-18,100000,0.1234,900,,,,",
        "scenarios": "scenario,target,price_shock_pct\nS,*,-3",
    }
    coarse, fine = (run(held={"F": 1}, settings={"stress.round_after_size": flag}, **yen) for flag in (False, True))
    assert [coarse.accounts["worst_stressed_vm"][0], fine.accounts["worst_stressed_vm"][0]] == [0, -370.2]
    assert ["round_after_size" in " ".join(result.summary["warnings"]) for result in (coarse, fine)] == [True, False]


@pytest.mark.parametrize("days", [1, 3, 254, 255, 256, 1_000_000])
def test_lpao_with_a_full_last_day_however_many_days(days):
    liquidity = "underlying,advt,var_1d_pct,liquidation_days\nX,200,5,1"
    settings = {"liquidation": {"threshold": 0, "participation_pct": 50}}
    result = run(f"{FUTURE}\nF,future,X,2026-06-18,1,100,9,,,,", {"F": days}, settings, underlyings=liquidity)
    assert result.accounts["lpao"][0] == round(5 * math.fsum(math.sqrt(day + 2) for day in range(days)) - 5 * days, 2)


def test_the_lpao_can_be_left_out_of_sead_and_huge_quantities_stay_exact():
    others = {
        "underlyings": "underlying,advt,var_1d_pct,liquidation_days\nX,1e9,5,2",
        "scenarios": "scenario,target,price_shock_pct\nS,*,-30",
    }
    quantity = 3_000_000_001
    result = run(
        f"{FUTURE}\nF,future,X,2026-06-18,1,100,9.01,,,,",
        {"F": quantity},
        {"large_exposure.include_lpao": False},
        **others,
    )
    row = result.accounts.iloc[0]
    assert row["lpao"] > 0
    assert row["sead"] == quantity * (901 - 3000) / 100
