"""Seeded synthetic days on which the rules of the default test meet, each with its exact model."""

import random
from datetime import date
from fractions import Fraction as F

import pandas as pd

import stressgrid
from default_test_model import Default, DefaultTestModel, Rules

TODAY = date(2026, 3, 2)
NEXT_DAY = date(2026, 3, 3)
UNDERLYINGS = ["ALPHA", "BETA", "GAMMA"]
NETTING_SETS = {"SHORT": "Nominal", "LONG": "Nominal", "LINKER": "Real"}
# R has no accounts, but can issue paper and contribute to the fund.
GROUPS = {"M": "Bank", "N": "Bank", "O": "", "P": "", "Q": "", "R": ""}
MEMBERS = list(GROUPS)
ACCOUNTS = [f"A{number:02}" for number in range(16)]


def amount(draw, least, most):
    return f"{draw.uniform(least, most):.2f}"


def random_future(draw, name):
    return {
        "contract_id": name,
        "kind": "future",
        "underlying": name,
        "expiry": "2026-09-17",
        "price": amount(draw, 80, 120),
        "contract_size": "100",
        "size_type": "base",
    }


def random_instruments(draw):
    rows = []
    for name in UNDERLYINGS:
        margin = {"csg": "", "volatility_pct": "25", "vsr_pct": "3"}
        future = random_future(draw, name) | margin | {"imr": amount(draw, 300, 1500)}
        option = {
            "contract_id": f"{name} option",
            "kind": draw.choice(["call", "put"]),
            "future_id": name,
            "strike": str(draw.randint(80, 120)),
        }
        rows += [future, option]
    return rows


def random_rate_futures(draw):
    return [
        random_future(draw, name) | {"pv01": draw.choice(["-10", "-20", f"{draw.uniform(-30, -1):.4f}"])}
        for name in NETTING_SETS
    ]


def random_var_tables(draw):
    def vectors(scenarios):
        return [
            {"contract_id": name} | {f"v{number}": amount(draw, -900, 900) for number in range(scenarios)}
            for name in NETTING_SETS
        ]

    spreads = [
        {"underlying": name, "from_pv01": edge, "spread_bp": amount(draw, 1, 40)}
        for name in ["*", "LONG"]
        for edge in ["", "-1000", "0", "1000", "2000"]
    ]
    return {"pnl_vectors": vectors(6), "what_if_vectors": vectors(3), "close_out_spreads": spreads}


def random_securities(draw):
    """SHARE and BOND have no contracts."""
    rows = [
        {"security": f"{name} stock", "underlying": name, "price": amount(draw, 5, 200), "quote": "price"}
        for name in ["ALPHA", "BETA", "SHARE"]
    ]
    rows.append({"security": "Bond", "underlying": "BOND", "price": amount(draw, 6, 12), "quote": "bond_yield"})
    return [row | {"haircut_pct": draw.choice(["", "2.5", "15", "33.3", "60", "100"])} for row in rows]


def random_scenarios(draw):
    """With few scenarios, each can pay the defaulters, which leaves no move at all as the tightest."""
    rows = []
    for number in range(draw.choice([1, 1, 2, 4, 4])):
        flagged = draw.choice(["true", "false"]) if number else "true"
        for target in ["*", "ALPHA", "SHARE", "BOND"]:
            shock = {
                "scenario": f"S{number}",
                "target": target,
                "price_shock_pct": "0" if target == "BOND" else amount(draw, -60, 60),
                "yield_shock_bp": str(draw.randint(-200, 500)) if target == "BOND" else "0",
                "volatility_shock_pts": str(draw.randint(-10, 30)),
                "large_exposure": flagged,
            }
            rows.append(shock)
    return rows


def random_members(draw):
    has_contributions = draw.random() < 0.8
    has_extra_margin = draw.random() < 0.6
    most = draw.choice([400_000, 1_500_000])
    rows = [{"clearing_member": name, "group": group} for name, group in GROUPS.items()]
    for row in rows:
        if has_contributions:
            row["fund_contribution"] = amount(draw, 1, draw.choice([9000, most]))
        if has_extra_margin:
            row["extra_margin"] = draw.choice(["", "0", amount(draw, 1, 90_000), amount(draw, 1, 1_500_000)])
    return rows


def random_accounts(draw, blanks):
    """`blanks` says whether "some", "all" or "none" of the accounts leave their collateral blank."""
    rows = []
    for name in ACCOUNTS:
        figure = draw.choice(["0", amount(draw, 0, 200_000), amount(draw, 0, 200_000), "9000000"])
        is_blank = {"some": name == ACCOUNTS[0] or draw.random() < 0.3, "all": True, "none": False}[blanks]
        row = {
            "account": name,
            "clearing_member": draw.choice(MEMBERS[:-1]),
            "type": draw.choice(["house", "house", "client", "client", ""]),
            "collateral": "" if is_blank else figure,
        }
        rows.append(row)
    return rows


def random_positions(draw, instruments):
    """The last account has none, so its securities must count for nothing. Round lots land on spreads' edges."""
    return [
        {
            "account": account,
            "contract_id": draw.choice(instruments)["contract_id"],
            "quantity": str(draw.choice([-100, 50, draw.randint(-150, 150), draw.randint(-150, 150)])),
        }
        for account in [ACCOUNTS[0], *draw.choices(ACCOUNTS[:-1], k=45)]
    ]


def random_holdings(draw, securities):
    return [
        {
            "account": draw.choice(ACCOUNTS[4:]),
            "security": draw.choice(securities)["security"],
            "quantity": str(draw.randint(0, draw.choice([300, 300, 50_000]))),
        }
        for _ in range(22)
    ]


def random_liquid_resources(draw):
    most = draw.choice([900_000, 4_000_000])
    return [
        {
            "resource": f"Line {number}",
            "amount": amount(draw, 1, most),
            "provider": draw.choice(["", "", "Bank", "M", "O", "R", "Outsider", "Lender"]),
            "days": draw.choice(["", "0", "1", "2", "5"]),
        }
        for number in range(6)
    ]


def random_tables(draw, with_var):
    netting_sets = NETTING_SETS if with_var else {}
    instruments = random_instruments(draw) + (random_rate_futures(draw) if with_var else [])
    securities = random_securities(draw)
    underlyings = [
        {
            "underlying": name,
            "asset_class": "any",
            "advt": str(draw.randint(500_000, 5_000_000)),
            "var_1d_pct": amount(draw, 1, 6),
            "liquidation_days": draw.choice("124"),
            "issuer": draw.choice(["", "", "Bank", "N", "O", "P", "Q", "R"]),
            "market": draw.choice(["", "Equity", "Rates"]),
            "netting_set": netting_sets.get(name, ""),
        }
        for name in [*UNDERLYINGS, "SHARE", "BOND", *netting_sets]
    ]
    blanks = draw.choice(["some", "some", "some", "some", "all", "none"])
    tables = {
        "instruments": instruments,
        "securities": securities,
        "bonds": [{"underlying": "BOND", "coupon_pct": "8.75", "maturity": f"2035-03-{draw.choice(['07', '21'])}"}],
        "members": random_members(draw),
        "underlyings": underlyings,
        "accounts": random_accounts(draw, blanks),
        "positions": random_positions(draw, instruments),
        "scenarios": random_scenarios(draw),
    }
    if blanks != "all":
        tables["holdings"] = random_holdings(draw, securities)
    if draw.random() < 0.8:
        tables["liquid_resources"] = random_liquid_resources(draw)
    if with_var:
        tables |= random_var_tables(draw)
    return {name: pd.DataFrame(rows).fillna("") for name, rows in tables.items()}


def random_settings(draw):
    return {
        "valuation_date": TODAY,
        "liquidation.threshold": 20_000,
        "large_exposure.threshold": draw.choice([150_000, 600_000]),
        "portfolio_var.confidence_pct": 75,
        "collateral.minimum_cash_pct": draw.choice([0, 30, 30, 65, 65, 100]),
        "stress.issuer_default_pct": draw.choice([-100, -100, -40]),
        "stress.liquidation_cost": draw.choice([0, 0, 0.5, 1, 1.75, 2]),
        "stress.porting": draw.choice(["none", "none", "winners"]),
        "liquidity.horizon_days": draw.choice([0, 1, 2]),
        "fund.cover": draw.choice(["cover2", "cover2", "cover1", "emir"]),
        "fund.unused_contributions": draw.choice(["withheld", "withheld", "shared"]),
        "fund.margin_held": draw.choice(["posted", "posted", "posted", "called"]),
        "fund.house_covers_clients": draw.choice([False, True]),
        "fund.skin_in_the_game": draw.choice([5000, 700_000]),
        "fund.recovery": draw.choice(["gains_haircut", "gains_haircut", "assessments"]),
        "fund.defaulters": draw.sample([draw.choice(["Bank", "M"]), "O", "P", "Q", "R"], draw.randint(1, 4)),
        "reverse.scenarios": "none",
    }


class RandomDay:
    """Change `tables` and `settings` at will: `model` and `run` read them afresh."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.tables = random_tables(draw, with_var=seed % 2 == 1)
        self.settings = random_settings(draw)
        if "fund_contribution" not in self.tables["members"]:
            self.settings["fund.size"] = draw.randint(500_000, 4_000_000)

    def model(self, **tables):
        settings = self.settings
        day = DefaultTestModel(
            self.tables | tables,
            TODAY,
            NEXT_DAY,
            lpao_threshold=settings["liquidation.threshold"],
            threshold=settings["large_exposure.threshold"],
            confidence_pct=settings["portfolio_var.confidence_pct"],
            minimum_cash_pct=settings["collateral.minimum_cash_pct"],
            issuer_default_pct=settings["stress.issuer_default_pct"],
        )
        rules = Rules(
            cover=settings["fund.cover"],
            shared=settings["fund.unused_contributions"] == "shared",
            posted=settings["fund.margin_held"] == "posted",
            house_covers=settings["fund.house_covers_clients"],
            cost_multiple=settings["stress.liquidation_cost"],
            porting=settings["stress.porting"],
            skin_in_the_game=F(str(settings["fund.skin_in_the_game"])),
            fund_size=F(settings.get("fund.size", 0)),
            recovery=settings["fund.recovery"],
            horizon_days=settings["liquidity.horizon_days"],
        )
        return Default(day, rules)

    def run(self, out=None, changes=None, **options):
        return stressgrid.run(self.tables, out, settings=self.settings | (changes or {}), **options)
