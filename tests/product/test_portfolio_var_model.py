"""Portfolio VaR: whole runs on random mixed days against the exact model, and the day worked by hand."""

import random
from datetime import date
from fractions import Fraction as F
from itertools import product

import numpy as np
import pandas as pd
import pytest

import stressgrid
from model import covers, headroom
from portfolio_var_model import PortfolioVarModel
from support import EXAMPLES, assert_same, cents, table, tables_of

TODAY = date(2026, 3, 2)
NEXT_DAY = date(2026, 3, 3)
LPAO_THRESHOLD = 20_000
LARGE_EXPOSURE_THRESHOLD = 150_000
NETTING_SETS = {"SHORT": "Nominal", "SHARE": "", "LINKER": "Real", "LONG": "Nominal", "INDEX": ""}
MEMBERS = ["M", "N", "O", "P"]
ACCOUNTS = [f"A{number:02}" for number in range(12)]
# In floating point, (1 - 0.997) * 1000 is just over 3 and (1 - 0.95) * 20 is just over 1.
TAILS = [("99.7", 1000), ("95", 20), ("99.7", 334), ("60", 11)]
EXAMPLE = EXAMPLES / "portfolio-var"


def exact(rands):
    return F(cents(rands), 100)


def amount(draw, least, most):
    return f"{draw.uniform(least, most):.2f}"


def random_instruments(draw):
    rows = []
    for name, netting_set in NETTING_SETS.items():
        for expiry in ["2026-06-18", "2026-09-17"]:
            future = {
                "contract_id": f"{name} {expiry}",
                "kind": "future",
                "underlying": name,
                "expiry": expiry,
                "price": amount(draw, 80, 120),
                "contract_size": "100",
                "size_type": "base",
                "volatility_pct": "25",
            }
            if netting_set:
                future["pv01"] = draw.choice(["-10", "-20", amount(draw, -30, -1)])
            else:
                future |= {"csg": name, "imr": amount(draw, 300, 1500), "csmr": "100", "vsr_pct": "3"}
            rows.append(future)
        option = {
            "contract_id": f"{name} option",
            "kind": draw.choice(["call", "put"]),
            "future_id": future["contract_id"],
            "strike": str(draw.randint(80, 120)),
            "pv01": amount(draw, -9, 9) if netting_set else "",
        }
        rows.append(option)
    return rows


def random_vectors(draw, contracts, scenarios):
    """In an order of their own, since rows are matched by name."""
    return [
        {"contract_id": contract} | {f"v{number}": amount(draw, -900, 900) for number in range(scenarios)}
        for contract in draw.sample(contracts, len(contracts))
    ]


def random_tables(draw, historical_scenarios):
    instruments = random_instruments(draw)
    rates = [row["contract_id"] for row in instruments if row.get("pv01")]
    liquidity = {"advt": "900000", "var_1d_pct": "4", "liquidation_days": "2"}
    tables = {
        "instruments": instruments,
        # LONG has liquidity data, which must not give it an LPAO.
        "underlyings": [
            {"underlying": name, "asset_class": "any", "netting_set": netting_set}
            | ({} if name in ("SHORT", "LINKER") else liquidity)
            for name, netting_set in NETTING_SETS.items()
        ],
        "pnl_vectors": random_vectors(draw, rates, historical_scenarios),
        "what_if_vectors": random_vectors(draw, rates, 5),
        "close_out_spreads": [
            {"underlying": name, "from_pv01": edge, "spread_bp": amount(draw, 1, 40)}
            for name in ["*", "LONG"]
            for edge in ["", "-1000", "0", "1000", "2000"]
        ],
        "members": [
            {"clearing_member": name, "group": group, "fund_contribution": amount(draw, 1, 200_000)}
            for name, group in zip(MEMBERS, ["Bank", "Bank", "", ""], strict=True)
        ],
        "accounts": [{"account": name, "clearing_member": draw.choice(MEMBERS)} for name in ACCOUNTS],
        # Round lots land on the edges of the spread's steps.
        "positions": [
            {
                "account": draw.choice(ACCOUNTS),
                "contract_id": draw.choice(instruments)["contract_id"],
                "quantity": str(draw.choice([-100, -50, 50, 100, draw.randint(-300, 300)])),
            }
            for _ in range(45)
        ],
        "scenarios": [
            {
                "scenario": f"S{number}",
                "target": target,
                "price_shock_pct": amount(draw, -60, 60),
                "volatility_shock_pts": str(draw.randint(-10, 30)),
                "large_exposure": "true" if number < 2 else "false",
            }
            for number in range(4)
            for target in ["*", "LONG", "SHARE"]
        ],
    }
    return {name: pd.DataFrame(rows).fillna("") for name, rows in tables.items()}


class RandomDay:
    def __init__(self, seed):
        confidence_pct, scenarios = TAILS[seed % len(TAILS)]
        self.tables = random_tables(random.Random(seed), scenarios)
        self.settings = {
            "valuation_date": TODAY,
            "liquidation.threshold": LPAO_THRESHOLD,
            "large_exposure.threshold": LARGE_EXPOSURE_THRESHOLD,
            "portfolio_var.confidence_pct": float(confidence_pct),
            "fund.skin_in_the_game": 5000,
            "reverse.scenarios": "none",
        }
        self.model = PortfolioVarModel(
            self.tables,
            TODAY,
            NEXT_DAY,
            lpao_threshold=LPAO_THRESHOLD,
            threshold=LARGE_EXPOSURE_THRESHOLD,
            confidence_pct=confidence_pct,
        )
        self.result = stressgrid.run(self.tables, settings=self.settings)


@pytest.fixture(scope="module", params=range(len(TAILS)))
def day(request):
    return RandomDay(request.param)


@pytest.fixture(scope="module")
def small_day():
    return RandomDay(7)


def test_each_accounts_figures_agree_with_the_model(day):
    accounts = day.result.accounts.set_index("account")
    for name in day.tables["positions"]["account"].unique():
        expected, _ = day.model.account(name)
        assert {column: exact(accounts.loc[name, column]) for column in expected} == expected, name


def test_a_members_portfolio_var_is_the_sum_of_its_accounts(day):
    expected = dict.fromkeys(MEMBERS, 0)
    for row in day.tables["accounts"].itertuples():
        expected[row.clearing_member] += day.model.account(row.account)[0]["portfolio_var"]
    found = {row.clearing_member: exact(row.portfolio_var) for row in day.result.members.itertuples()}
    assert dict.fromkeys(MEMBERS, 0) | found == expected


def test_cover_and_headroom_agree_with_the_model(day):
    scenarios = day.result.scenarios.set_index("scenario")
    for name, losses in day.model.group_losses().items():
        expected = covers(losses)
        expected["headroom"] = headroom(losses, day.model.contributions(), skin_in_the_game=5000, cover="cover2")
        assert {column: exact(scenarios.loc[name, column]) for column in expected} == expected


def test_row_order_and_block_sizes_change_nothing(small_day):
    tables = small_day.tables | {"positions": small_day.tables["positions"].iloc[::-1]}
    blocks = {"grid.rows_per_block": 9, "grid.scenarios_per_block": 3}
    assert_same(small_day.result, stressgrid.run(tables, settings=small_day.settings | blocks))


def test_explain_agrees_with_the_model(small_day):
    for name in small_day.result.accounts.nlargest(2, "portfolio_var")["account"]:
        expected, _ = small_day.model.account(name)
        margin = stressgrid.explain(small_day.tables, name, settings=small_day.settings).summary["margin"]
        assert exact(margin["portfolio_var"]) == expected["portfolio_var"]
        assert exact(margin["initial_margin"]) == expected["initial_margin"]


def test_a_call_at_unchanged_prices_asks_for_the_models_margin(small_day):
    prices = small_day.tables["instruments"].query("kind == 'future'")[["contract_id", "price"]]
    accounts = stressgrid.call(small_day.tables, prices=prices, settings=small_day.settings).accounts
    assert len(accounts)
    for row in accounts.itertuples():
        assert exact(row.initial_margin) == small_day.model.account(row.account)[0]["initial_margin"]


def test_the_day_worked_by_hand():
    expected = pd.read_csv(EXAMPLE / "expected" / "accounts.csv", index_col="account").astype(float)
    found = stressgrid.run(EXAMPLE).accounts.set_index("account")
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_exact=True)


def test_a_defaulters_net_pv01_pays_half_the_spread():
    tables = tables_of(EXAMPLE)
    tables["accounts"] = table("account,clearing_member\nA,M\nB,M")
    tables["members"] = table("clearing_member,fund_contribution\nM,1")
    tables["scenarios"] = table("scenario,target,price_shock_pct\nFall,*,-1")
    settings = {"valuation_date": TODAY, "portfolio_var.confidence_pct": 60, "stress.liquidation_cost": 1}
    costs = stressgrid.run(tables, settings=settings | {"reverse.scenarios": "none"}).accounts["liquidation_cost"]
    # R186 costs R800,000, shared 3 : 1. R209's R5,250,000 is A's, and I2038's net R250,000 is B's.
    assert costs.tolist() == [600_000 + 5_250_000, 200_000 + 250_000]


def par_bond_value(yield_pct):
    """R100,000 of a 9% bond, on a coupon date ten years from maturity. A future's price has four decimals."""
    discount = 1 / (1 + yield_pct / 200)
    price = sum(4.5 * discount**period for period in range(1, 21)) + 100 * discount**20
    return 1000 * round(price, 4)


def par_bond_forward_value(shifts_bp):
    """The same bond bought in 71 days, on a flat zero curve of 9% with these shifts at the what-if terms."""

    def discount(years):
        shift = np.interp(years, [1 / 365, 0.25, 1, 2, 5, 10, 20, 30], shifts_bp)
        return (1 + (9 + shift / 100) / 200) ** (-2 * years)

    settlement = 71 / 365
    discounts = discount(settlement + np.arange(1, 21) / 2)
    return (4500 * discounts.sum() + 100_000 * discounts[-1]) / discount(settlement)


def test_a_lone_bond_futures_what_if_loss_is_its_worst_forward_price():
    instruments = """
        contract_id,kind,underlying,expiry,settlement_date,price,contract_size,quote
        F,future,BOND,2026-05-07,2026-05-12,9,100000,bond_yield
    """
    tables = {
        "instruments": table(instruments),
        "bonds": table("underlying,coupon_pct,maturity\nBOND,9,2036-05-12"),
        "underlyings": table("underlying,netting_set\nBOND,Nominal"),
        "positions": table("account,contract_id,quantity\nlong,F,1\nshort,F,-1"),
        "pnl_vectors": table("contract_id,h1,h2\nF,-1,1"),
        "close_out_spreads": table("underlying,spread_bp\n*,4"),
    }
    accounts = stressgrid.run(tables, settings={"valuation_date": TODAY, "portfolio_var.confidence_pct": 50.0}).accounts
    values = [par_bond_forward_value(shifts) for shifts in product((60, -60, 0), repeat=8)]
    losses = [100_000 - min(values), max(values) - 100_000]
    pv01 = 100_000 - par_bond_value(9.01)
    assert accounts["what_if_loss"].tolist() == pytest.approx(losses, rel=0.001)
    assert accounts["close_out_cost"].tolist() == pytest.approx([pv01 * 4 / 2] * 2, abs=0.001)
