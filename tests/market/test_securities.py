"""Securities, holdings, issuers and providers: their values under stress, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.grid import intake
from stressgrid.market.day import find_day, read_day

SECURITIES = "security,underlying,price,quote,haircut_pct\n"
HOLDINGS = "account,security,quantity\n"
BONDS = "underlying,coupon_pct,maturity\n"
TABLES = {
    "instruments": "contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,future_id,"
    "strike,volatility_pct\n"
    "F,future,BANK,2026-06-18,10,200,300,2,,,30\nP,put,,,,100,,,F,190,30\n",
    "positions": "account,contract_id,quantity\nA,F,1\nB,P,-1\n",
    "accounts": "account,clearing_member\nA,Alpha Bank\nB,Beta\n",
    "members": "clearing_member,group\nAlpha Bank,Holdco\nBeta,\n",
    "underlyings": "underlying,issuer\nBANK,Alpha Bank\nGOV,\n",
    "securities": SECURITIES + "SHARE,BANK,50,,20\nBOND,GOV,10,bond_yield,5\n",
    "holdings": HOLDINGS + "B,SHARE,3\nA,BOND,1000\nB,SHARE,4\n",
    "bonds": BONDS + "GOV,10,2027-03-02\n",
    "scenarios": "scenario,target,price_shock_pct,yield_shock_bp\nfall,*,-20,200\n",
}


@pytest.fixture
def day_with(tmp_path):
    def write(**changes):
        (tmp_path / "settings.toml").write_text("valuation_date = 2026-03-02\n")
        for name, text in (TABLES | changes).items():
            if text is not None:
                (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


def warnings_of(folder):
    with intake.open_day(find_day(folder), None) as loaded:
        return "\n".join(loaded.day.findings.warnings)


def test_a_bond_with_no_contracts_and_a_share_take_their_shocks(day_with):
    day = read_day(find_day(day_with()))
    assert day.market.securities.ids == ["BOND", "SHARE"]
    assert day.market.securities.value.tolist() == [1, 50]
    two_coupons_at_12_pct = 0.05 / 1.06 + 1.05 / 1.06**2
    np.testing.assert_allclose(
        day.scenarios.set.security_values(day.market), [[two_coupons_at_12_pct], [40]], atol=1e-7
    )


def test_an_issuer_s_jump_replaces_the_shock_and_the_put_pays_its_strike(day_with):
    day = read_day(find_day(day_with()))
    scenarios = day.scenarios.set
    pnl = dict(zip(day.market.contract_ids.to_pylist(), scenarios.pnl_after_default(day.market)[:, 0], strict=True))
    assert pnl == {"F": -2000_00, "P": 1900_00 - 100_00}
    bond, share = scenarios.security_values_after_default(day.market)[:, 0]
    assert bond == scenarios.security_values(day.market)[0, 0]
    assert share == 0


def test_a_bond_future_loses_the_jump_s_share_of_its_value(day_with):
    instruments = (
        "contract_id,kind,underlying,expiry,contract_size,price,quote,settlement_date\n"
        "F,future,GOV,2026-09-02,100000,10,bond_yield,2026-09-02\n"
    )
    folder = day_with(instruments=instruments, underlyings="underlying,issuer\nGOV,Beta\n")
    day = read_day(find_day(folder, settings={"stress.issuer_default_pct": -40}))
    value = day.market.contracts.value[0]
    assert day.scenarios.set.pnl_after_default(day.market)[0, 0] == round(-40 * value)


def test_published_prices_value_securities_in_their_own_quote(day_with):
    prices = "contract_id,crash\nF,150\nP,420\nSHARE,35\nBOND,10\n"
    day = read_day(find_day(day_with(stressed_prices=prices, scenarios=None)))
    assert day.scenarios.set.security_values(day.market).tolist() == [[1], [35]]


@pytest.mark.parametrize("blocks", [1, 3])
def test_holdings_add_up_by_account_and_an_issuer_stands_for_its_group(day_with, blocks):
    with intake.open_day(find_day(day_with()), None, blocks=blocks) as loaded:
        books = loaded.runner.fetch("Testing", loaded.books)
    held = {
        (book.text("account")[account].as_py(), security): quantity
        for book in books
        for account, security, quantity in zip(
            book.holdings.account, book.holdings.contract, book.holdings.quantity, strict=True
        )
    }
    assert held == {("A", 0): 1000, ("B", 1): 7}
    assert loaded.members.groups.to_pylist() == ["Beta", "Holdco"]
    assert loaded.members.issuer_group.tolist() == [1, -1]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {
                "holdings": HOLDINGS + "A,NONE,1\nZ,SHARE,1\nA,SHARE,-1\nA,BOND,1\n",
                "securities": SECURITIES + "SHARE,BANK,-50,,101\nBOND,GOV,10,bond_yield,5\n",
                "underlyings": "underlying,issuer\nBANK,Alfa Bank\n",
                "bonds": None,
            },
            {
                ("holdings.csv", 2, "security"),
                ("holdings.csv", 3, "account"),
                ("holdings.csv", 4, "quantity"),
                ("securities.csv", 2, "price"),
                ("securities.csv", 2, "haircut_pct"),
                ("securities.csv", 3, "underlying"),
                ("underlyings.csv", 2, "issuer"),
            },
        ),
        ({"bonds": BONDS + "GOV,10,2026-03-02\n"}, {("securities.csv", 3, "underlying")}),
        ({"securities": None}, {("holdings.csv", row, "security") for row in (2, 3, 4)}),
        (
            {"stressed_prices": "contract_id,crash\nF,150\nP,420\nSHARE,\n"},
            {("stressed_prices.csv", None, "contract_id"), ("stressed_prices.csv", 4, "crash")},
        ),
        (
            {"accounts": None, "members": None, "underlyings": None, "holdings": HOLDINGS + "a,SHARE,1\n"},
            {("holdings.csv", 2, "account")},
        ),
        (
            {"securities": SECURITIES + "SHARE,BANK,5000,,20\n", "holdings": HOLDINGS + "A,SHARE,1000000000000\n"},
            {("holdings.csv", 2, "quantity")},
        ),
        ({"members": "clearing_member,group\nAlpha Bank,Holdco\nBeta,Alpha Bank\n"}, {("members.csv", 3, "group")}),
        ({"liquid_resources": "resource,amount\nCash,5\nTotal,5\n"}, {("liquid_resources.csv", 3, "resource")}),
    ],
)
def test_every_problem_is_named_in_one_pass(day_with, changes, expected):
    with pytest.raises(stressgrid.InputError) as raised:
        stressgrid.check(day_with(**changes))
    assert {(problem.file, problem.row, problem.column) for problem in raised.value.problems} == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenarios": "scenario,target,price_shock_pct\nfall,*,-20\n"}, "unshocked by some scenarios: BOND (in fall)"),
        ({"securities": TABLES["securities"].replace(",,20", ",,")}, "no haircut_pct, and count in full: SHARE"),
        ({"securities": TABLES["securities"].replace("BANK", "BNK")}, "no wrong-way risk: SHARE"),
        ({"holdings": HOLDINGS}, "all collateral is taken to be cash"),
    ],
)
def test_what_could_flatter_the_fund_is_warned_of(day_with, changes, words):
    assert words not in warnings_of(day_with())
    assert words in warnings_of(day_with(**changes))


def test_scenarios_from_history_cover_an_underlying_that_only_a_security_has(day_with, tmp_path_factory):
    history = tmp_path_factory.mktemp("history") / "history.csv"
    history.write_text("date,BANK,GOV\n2026-02-25,100,9\n2026-02-26,90,9.5\n")
    table = stressgrid.scenarios(history, day=day_with(), horizon=1).set_index("target")
    assert table.loc["GOV", "yield_shock_bp"] == pytest.approx(50)


def test_calibration_carries_securities_over_and_asks_no_history_of_them(day_with, tmp_path_factory):
    dates = pd.bdate_range(end="2026-03-02", periods=2100)
    prices = 200 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(dates)).cumsum())
    out = tmp_path_factory.mktemp("calibrated") / "day"
    folder = day_with(underlyings="underlying,issuer,shares_in_issue\nBANK,Alpha Bank,1000000\nGOV,,\n")
    (folder / "concentration_multipliers.csv").write_text("from_pct,multiplier\n5,2\n")
    tables = stressgrid.calibrate(folder, pd.DataFrame({"date": dates, "BANK": prices}), out)
    assert tables["calibration"]["underlying"].tolist() == ["BANK"]
    with intake.open_day(find_day(out), None) as loaded:
        assert loaded.held.securities.tolist() == [True, True]
