"""A synthetic day in which each figure in turn is out by 100."""

import pytest

import stressgrid
from support import table

DAY = {
    "instruments": """\
contract_id,kind,underlying,expiry,price,contract_size,imr,csmr,vsr_pct,volatility_pct,future_id,strike
F,future,AAA,2026-06-18,100,100,1000,100,3,25,,
G,future,AAA,2026-09-17,102,100,1000,100,3,25,,
C,call,,,,,,,,25,F,100""",
    "positions": "account,contract_id,quantity\nA,F,10\nA,C,1\nA,G,1",
    "accounts": "account,clearing_member,collateral,jspan\nA,A,12000,11000",
    "underlyings": "underlying,spot,shares_in_issue,advt,var_1d_pct,liquidation_days\nAAA,99,1e8,3e7,4,2",
    "securities": "security,underlying,price,quote,haircut_pct\nShare,AAA,99,,25\nGov,B48,11.5,bond_yield,10",
    "holdings": "account,security,quantity\nA,Share,5\nA,Gov,1000",
    "bonds": "underlying,coupon_pct,maturity\nB48,8.75,2048-01-31",
    "dividends": "underlying,ex_date,amount\nAAA,2026-04-01,2",
    "skews": "underlying,expiry,strike,volatility_pct\nAAA,2026-06-18,100,25",
    "members": "clearing_member,fund_contribution,extra_margin\nA,1000,500",
    "stressed_prices": "contract_id,Fall\nF,80\nC,1\nShare,79\nGov,12.5\nG,82",
    "risk_arrays": "contract_id," + ",".join(f"s{n}" for n in range(1, 19)) + "\nF,1000" + ",1" * 17,
}


def slips(*changes, **tables):
    day = {name: table(text) for name, text in (DAY | tables).items()}
    for name, column, row, factor in changes:
        day[name][column] = day[name][column].astype(object)
        day[name].loc[row, column] = str(float(day[name].loc[row, column]) * factor)
    warnings = stressgrid.check(day, settings={"valuation_date": "2026-03-02"}).summary["warnings"]
    return "\n".join(warning for warning in warnings if "one of the two" in warning)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (("securities", "price", 0, 100), "9,900 is 98.0 times its underlying's price (101)"),
        (("securities", "price", 0, 0.01), "0.99 is 1/102 of its underlying's price"),
        (("securities", "price", 1, 0.01), "0.115 is 1/76 of the bond's coupon"),
        (("instruments", "price", 1, 100), "100 is 1/102 of another future"),
        (("instruments", "strike", 2, 100), "10,000 is 100.0 times its future's price"),
        (("instruments", "imr", 1, 100), "100,000 is 9.8 times the contract's value"),
        (("instruments", "contract_size", 1, 100), "1,000 is 1/1,020 of the contract's value"),
        (("instruments", "csmr", 1, 100), "10,000 is 10.0 times its imr"),
        (("underlyings", "spot", 0, 100), "9,900 is 98.0 times its futures' price"),
        (("underlyings", "advt", 0, 100), "1/3 of the value of its shares in issue"),
        (("dividends", "amount", 0, 100), "200 is 2.0 times its spot"),
        (("skews", "strike", 0, 0.01), "middle strike: 1 is 1/101"),
        (("accounts", "collateral", 0, 100), "R1,200,000 in all is 100.0 times the IMR"),
        (("accounts", "jspan", 0, 100), "R1,100,000 in all is 91.7 times the IMR"),
        (("members", "extra_margin", 0, 100), "50.0 times the whole fund"),
        (("stressed_prices", "Fall", 0, 100), "8,000 is 80.0 times today's price"),
        (("stressed_prices", "Fall", 3, 0.01), "0.125 is 1/92 of today's price"),
        (("risk_arrays", "s1", 0, 0.01), "10 is 1/100 of its imr"),
    ],
)
def test_a_slip_of_100_is_named(change, said):
    assert said in slips(change)


def test_a_clean_day_and_a_crash_are_not_slips():
    assert not slips()
    assert not slips(("instruments", "price", 0, 0.2), ("stressed_prices", "Fall", 0, 0.1))


def test_a_fund_may_be_a_fraction_of_its_index():
    cheap = [("securities", "price", 0, 0.01), ("stressed_prices", "Fall", 2, 0.01)]
    assert not slips(*cheap, underlyings="underlying,spot\nAAA,99")


def test_a_yield_may_be_near_zero_when_rates_are():
    assert not slips(("securities", "price", 1, 0.01), rates="currency,days,rate_pct\nZAR,91,0.3")


def test_the_published_margin_example_has_no_slips(copy_of):
    assert not stressgrid.check(copy_of("jspan-2017")).summary["warnings"]
