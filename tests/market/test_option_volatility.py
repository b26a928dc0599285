"""Options and shocks that could give too small a margin or loss without a word."""

import pytest

import stressgrid
from model import black
from support import TODAY, problems, table

HEAD = "contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,volatility_pct,future_id,strike"
HEAD += ",can_be_negative"
LEGACY = TODAY | {"margin.method": "legacy"}


def day(future, option, quantity=-1000, **tables):
    """`future` is expiry to volatility, and `option` is its kind, price, volatility and strike."""
    kind, price, volatility, strike = option
    rows = f"{HEAD}\nF,future,U,{future},,,true\nO,{kind},,,,{price},,,{volatility},F,{strike},"
    held = f"account,contract_id,quantity\nA,O,{quantity}"
    return {name: table(text) for name, text in ({"instruments": rows, "positions": held} | tables).items()}


def future(volatility=20, price=1000):
    return f"2026-06-18,10,{price},1000,2,{volatility}"


def jspan(tables, settings=TODAY):
    return stressgrid.run(tables, settings=settings).accounts["jspan"][0]


def warnings(tables):
    return " ".join(stressgrid.run(tables, settings=TODAY).summary["warnings"])


def intraday(tables, prices, settings=TODAY):
    return stressgrid.call(tables, prices=table(prices), settings=settings).accounts.iloc[0]


def test_a_put_marked_zero_takes_its_class_volatility():
    assert jspan(day("2026-03-06,10,80000,80000,2.5,25", ("put", 0, "", 71500)), LEGACY) == 5_636_000


@pytest.mark.parametrize(("price", "volatility"), [(0, ""), (0.01, ""), (0, 0)])
def test_no_time_value_and_a_typed_zero_fall_back_to_the_future(price, volatility):
    worst = black(9000, 8500, 22, 107, "put")
    assert jspan(day(future(), ("put", price, volatility, 850))) == pytest.approx(1000 * (worst - price), abs=5)


@pytest.mark.parametrize("volatility", ["", 0])
def test_with_nothing_to_fall_back_on_the_option_is_refused(volatility):
    (found,) = problems(jspan, day(future(volatility), ("put", 0, "", 850)))
    assert found.column == "volatility_pct"


def test_legacy_puts_the_class_before_the_price():
    assert jspan(day(future(), ("put", 600, "", 1000)), LEGACY) == jspan(day(future(), ("put", 600, 20, 1000)), LEGACY)


@pytest.mark.parametrize("volatility", [20, ""])
def test_a_premium_ten_times_too_large_is_shown_beside_the_model(volatility):
    model = float(black(10_000, 10_000, 20, 108, "put"))
    assert f"price R4,340.00, model R{model:.2f}" in warnings(day(future(), ("put", 4340, volatility, 1000)))
    assert "model" not in warnings(day(future(), ("put", 434, volatility, 1000)))


def test_a_price_well_under_intrinsic_is_refused_though_it_has_a_volatility():
    (found,) = problems(jspan, day(future(), ("call", 15, 20, 850)))
    assert (found.column, found.value) == ("price", "15")


def test_an_option_on_a_negative_price_needs_published_figures():
    tables = day(future(80, price=-10), ("call", 300, 80, 0))
    assert "at or below zero" in problems(jspan, tables)[0].cause
    elements = range(1, 19)
    arrays = f"contract_id,{','.join(f's{n}' for n in elements)}\nO,{','.join(map(str, elements))}"
    published = {"risk_arrays": table(arrays), "stressed_prices": table("contract_id,Up\nO,400")}
    assert jspan(tables | published, TODAY | {"margin.price_step": 0.25, "margin.volatility_step": 2}) == 18_000


def test_a_fall_lowers_a_negative_price():
    tables = day(
        future(price=-10),
        ("call", "", "", 5),
        positions="account,contract_id,quantity\nA,F,100",
        scenarios="scenario,target,price_shock_pct\nFall,*,-50",
    )
    assert stressgrid.run(tables, settings=TODAY).accounts["worst_stressed_vm"][0] == 100 * 10 * (-15 - -10)


@pytest.mark.parametrize(("row", "blank"), [(",25", "price"), ("-10,", "volatility"), ("0,25", None)])
def test_a_blank_that_cancels_a_wider_shock_is_named(row, blank):
    scenarios = f"scenario,target,price_shock_pct,volatility_shock_pts\nCrash,*,-30,10\nCrash,U,{row}"
    said = warnings(day(future(), ("put", "", "", 1000), scenarios=scenarios))
    assert f"(Crash, U) has no {blank} shock" in said if blank else "cancels" not in said


def test_an_intraday_option_price_brings_a_new_volatility():
    accounts = "account,clearing_member,collateral\nA,M,695670"
    tables = day(future(""), ("put", 400, "", 1000), accounts=accounts)
    assert intraday(tables, "contract_id,price\nF,1000\nO,1000")["call"] == 469_410
    at_sixty = intraday(tables, "contract_id,price,volatility_pct\nF,1000,60")
    assert at_sixty["variation_margin"] == pytest.approx(1000 * (400 - black(10_000, 10_000, 60, 108, "put")), abs=5)


@pytest.mark.parametrize("settings", [TODAY, LEGACY])
def test_unchanged_intraday_prices_keep_the_margin(settings):
    tables = day(future(), ("put", 450, 20, 1000))
    assert intraday(tables, "contract_id,price\nF,1000\nO,450", settings)["initial_margin"] == jspan(tables, settings)


@pytest.mark.parametrize(
    ("prices", "cause"), [("F,800\nO,400", "intrinsic"), ("F,1000\nO,20000", "as high"), ("F,-5", "below zero")]
)
def test_impossible_intraday_prices_are_refused(prices, cause):
    (found,) = problems(intraday, day(future(), ("put", 434, "", 1000)), f"contract_id,price\n{prices}")
    assert cause in found.cause


@pytest.mark.parametrize("accounts", [{}, {"accounts": "account,clearing_member\nCM1,CM1\ncm1,cm1"}])
def test_members_that_look_alike_draw_a_warning(accounts):
    positions = "account,contract_id,quantity\nCM1,F,1\ncm1,F,1"
    said = warnings(day(future(), ("put", "", "", 1000), positions=positions, **accounts))
    assert "'CM1' and 'cm1' are taken to be different" in said
