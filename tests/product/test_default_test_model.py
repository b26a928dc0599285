"""The full default test: whole runs on random days against the exact model, and the day worked by hand."""

import random
from datetime import date
from fractions import Fraction as F

import pandas as pd
import pytest

import stressgrid
from default_test_model import DefaultTestModel, down
from model import covers, headroom
from stressgrid.commands.daily import account_blocks
from support import EXAMPLES, assert_same, cents, tables_of

TODAY = date(2026, 3, 2)
NEXT_DAY = date(2026, 3, 3)
LPAO_THRESHOLD = 20_000
LARGE_EXPOSURE_THRESHOLD = 150_000
UNDERLYINGS = ["ALPHA", "BETA", "GAMMA"]
NETTING_SETS = {"SHORT": "Nominal", "LONG": "Nominal", "LINKER": "Real"}
MEMBERS = ["M", "N", "O", "P", "Q"]
ACCOUNTS = [f"A{number:02}" for number in range(14)]
EXAMPLE = EXAMPLES / "default-test"


def exact(rands):
    return F(cents(rands), 100)


def amount(draw, least, most):
    return f"{draw.uniform(least, most):.2f}"


def random_instruments(draw):
    rows = []
    for name in UNDERLYINGS:
        future = {
            "contract_id": name,
            "kind": "future",
            "underlying": name,
            "expiry": "2026-09-17",
            "price": amount(draw, 80, 120),
            "contract_size": "100",
            "size_type": "base",
            "csg": "",
            "imr": amount(draw, 300, 1500),
            "volatility_pct": "25",
            "vsr_pct": "3",
        }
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
        {
            "contract_id": name,
            "kind": "future",
            "underlying": name,
            "expiry": "2026-09-17",
            "price": amount(draw, 80, 120),
            "contract_size": "100",
            "size_type": "base",
            "pv01": draw.choice(["-10", "-20", f"{draw.uniform(-30, -1):.4f}"]),
        }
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
    rows = []
    for number in range(4):
        for target in ["*", "ALPHA", "SHARE", "BOND"]:
            shock = {
                "scenario": f"S{number}",
                "target": target,
                "price_shock_pct": "0" if target == "BOND" else amount(draw, -60, 60),
                "yield_shock_bp": str(draw.randint(-200, 500)) if target == "BOND" else "0",
                "volatility_shock_pts": str(draw.randint(-10, 30)),
                "large_exposure": "true" if number < 2 else "false",
            }
            rows.append(shock)
    return rows


def random_tables(draw, with_var):
    netting_sets = NETTING_SETS if with_var else {}
    instruments = random_instruments(draw) + (random_rate_futures(draw) if with_var else [])
    securities = random_securities(draw)
    members = [
        {"clearing_member": name, "group": group, "fund_contribution": amount(draw, 1, draw.choice([9000, 400_000]))}
        for name, group in zip(MEMBERS, ["Bank", "Bank", "", "", ""], strict=True)
    ]
    underlyings = [
        {
            "underlying": name,
            "asset_class": "any",
            "advt": str(draw.randint(500_000, 5_000_000)),
            "var_1d_pct": amount(draw, 1, 6),
            "liquidation_days": draw.choice("124"),
            "issuer": draw.choice(["", "Bank", "N", "O", "P"]),
            "market": draw.choice(["", "Equity", "Rates"]),
            "netting_set": netting_sets.get(name, ""),
        }
        for name in [*UNDERLYINGS, "SHARE", "BOND", *netting_sets]
    ]
    accounts = [
        {
            "account": name,
            "clearing_member": draw.choice(MEMBERS[:-1]),
            "type": draw.choice(["house", "client", "client"]),
            "collateral": draw.choice(["", "0", amount(draw, 0, 200_000), "9000000"]),
        }
        for name in ACCOUNTS
    ]
    # The last account has no position, so its securities must count for nothing. Round lots land on spreads' edges.
    positions = [
        {
            "account": draw.choice(ACCOUNTS[:-1]),
            "contract_id": draw.choice(instruments)["contract_id"],
            "quantity": str(draw.choice([-100, 50, draw.randint(-150, 150), draw.randint(-150, 150)])),
        }
        for _ in range(35)
    ]
    holdings = [
        {
            "account": draw.choice(ACCOUNTS[4:]),
            "security": draw.choice(securities)["security"],
            "quantity": str(draw.randint(0, draw.choice([300, 50_000]))),
        }
        for _ in range(18)
    ]
    resources = [
        {
            "resource": f"Line {number}",
            "amount": amount(draw, 1, 900_000),
            "provider": draw.choice(["", "Bank", "M", "O", "Q", "Outsider", "Lender"]),
            "days": draw.choice(["", "0", "1", "2", "5"]),
        }
        for number in range(6)
    ]
    tables = {
        "instruments": instruments,
        "securities": securities,
        "bonds": [{"underlying": "BOND", "coupon_pct": "8.75", "maturity": f"2035-03-{draw.choice(['07', '21'])}"}],
        "members": members,
        "underlyings": underlyings,
        "accounts": accounts,
        "positions": positions,
        "holdings": holdings,
        "liquid_resources": resources,
        "scenarios": random_scenarios(draw),
    }
    if with_var:
        tables |= random_var_tables(draw)
    return {name: pd.DataFrame(rows).fillna("") for name, rows in tables.items()}


class RandomDay:
    def __init__(self, seed):
        draw = random.Random(seed)
        self.tables = random_tables(draw, with_var=seed % 2 == 1)
        self.settings = {
            "valuation_date": TODAY,
            "liquidation.threshold": LPAO_THRESHOLD,
            "large_exposure.threshold": LARGE_EXPOSURE_THRESHOLD,
            "portfolio_var.confidence_pct": 75,
            "collateral.minimum_cash_pct": draw.choice([0, 30, 65, 65, 100]),
            "stress.issuer_default_pct": draw.choice([-100, -100, -40]),
            "stress.liquidation_cost": draw.choice([0, 0.5, 1, 1.75, 2]),
            "liquidity.horizon_days": draw.choice([0, 1, 2]),
            "fund.cover": draw.choice(["cover2", "cover2", "cover1", "emir"]),
            "fund.margin_held": draw.choice(["posted", "posted", "called"]),
            "fund.house_covers_clients": draw.choice([False, True]),
            "fund.skin_in_the_game": 5000,
            "fund.recovery": "gains_haircut",
            "reverse.scenarios": "none",
        }
        self.model = self.model_of(self.tables)
        self.options = {
            "house_covers": self.settings["fund.house_covers_clients"],
            "posted": self.settings["fund.margin_held"] == "posted",
        }

    def model_of(self, tables):
        return DefaultTestModel(
            tables,
            TODAY,
            NEXT_DAY,
            lpao_threshold=LPAO_THRESHOLD,
            threshold=LARGE_EXPOSURE_THRESHOLD,
            confidence_pct=self.settings["portfolio_var.confidence_pct"],
            minimum_cash_pct=self.settings["collateral.minimum_cash_pct"],
            issuer_default_pct=self.settings["stress.issuer_default_pct"],
            liquidation_cost=self.settings["stress.liquidation_cost"],
            horizon_days=self.settings["liquidity.horizon_days"],
        )

    def run(self, out=None, changes=None, **options):
        return stressgrid.run(self.tables, out, settings=self.settings | (changes or {}), **options)

    def headroom(self, losses, shared=False):
        cover = self.settings["fund.cover"]
        return headroom(losses, self.model.contributions(), skin_in_the_game=5000, cover=cover, shared=shared)


@pytest.fixture(scope="module", params=range(16))
def day(request):
    day = RandomDay(request.param)
    day.result = day.run()
    return day


def test_each_members_loss_agrees_with_the_model(day):
    rows = day.result.member_losses.itertuples()
    found = {(row.scenario, row.clearing_member): exact(row.uncovered_loss) for row in rows}
    assert found == dict.fromkeys(found, 0) | day.model.member_losses(**day.options)


def test_cover_and_headroom_agree_with_the_model(day):
    losses = day.model.group_losses(**day.options)
    for row in day.result.scenarios.to_dict("records"):
        expected = covers(losses[row["scenario"]]) | {"headroom": day.headroom(losses[row["scenario"]])}
        assert {name: exact(row[name]) for name in expected} == expected


def test_each_verdict_step_agrees_with_the_model(day):
    verdict = day.result.summary["verdict"]
    options = day.options | {"posted": False, "stressed": False, "wrong_way": False, "liquidation": False}
    changes = [{}, {"posted": day.options["posted"]}, {"stressed": True}, {"wrong_way": True}, {"liquidation": True}]
    expected = []
    for change in changes:
        options |= change
        losses = day.model.group_losses(**options)[verdict["scenario"]]
        expected.append(day.headroom(losses, shared=True))
    expected.append(day.headroom(losses))
    assert [exact(step) for step in day.result["verdict_steps"]["headroom"]] == expected
    assert exact(verdict["headroom"]) == expected[-1]


def test_the_haircut_test_agrees_with_the_model(day):
    rows = day.result["haircuts"].to_dict("records")
    held = {security for holdings in day.model.holdings.values() for security in holdings if holdings[security]}
    assert held <= {row["security"] for row in rows}
    for row in rows:
        fall = day.model.worst_fall_pct(row["security"])
        assert row["worst_fall_pct"] == pytest.approx(float(fall))
        assert row["held"] == (fall <= row["haircut_pct"])


def test_liquidity_agrees_with_the_model(day):
    expected = {scenario: day.model.liquidity_headroom(scenario) for scenario in day.model.scenarios}
    assert {row.scenario: exact(row.headroom) for row in day.result["liquidity"].itertuples()} == expected
    verdict = day.result.summary["liquidity"]
    assert exact(verdict["headroom"]) == min(expected.values())
    assert verdict["sufficient"] == (min(expected.values()) >= 0)


def test_the_waterfall_adds_up_and_its_gains_haircut_agrees_with_the_model(day):
    layers = ["defaulters_margin", "defaulters_contributions", "skin_in_the_game", "survivors_contributions"]
    losses = day.model.group_losses(**day.options)
    for row in day.result.waterfall.to_dict("records"):
        defaulters = [group for group in day.model.contributions() if group in row["defaulters"]]
        shortfall = exact(row["gains_haircut"]) + exact(row["unfunded"])
        assert row["assessments"] == 0
        assert sum(exact(row[layer]) for layer in layers) + shortfall == exact(row["loss"])
        uncovered = exact(row["loss"]) - exact(row["defaulters_margin"])
        assert uncovered == sum(losses[row["scenario"]][group] for group in defaulters)

        expected = day.model.gains_haircut(row["scenario"], defaulters, shortfall, day.options["posted"])
        survivors = day.result.survivor_losses
        survivors = survivors[(survivors["scenario"] == row["scenario"]) & (survivors["case"] == row["case"])]
        assert sum(map(exact, survivors["gains_haircut"])) == exact(row["gains_haircut"])
        for survivor in survivors.itertuples():
            # Each of three markets rounds twice: its part of the shortfall, and a member's part of that.
            assert abs(exact(survivor.gains_haircut) - expected[survivor.clearing_member]) <= F(6, 100)


@pytest.mark.parametrize("seed", range(3))
def test_an_explanation_a_sweep_and_a_call_agree_with_the_model(seed):
    day = RandomDay(seed)
    model = day.model
    for member in MEMBERS[:2]:
        explained = stressgrid.explain(day.tables, scenario="S2", member=member, settings=day.settings)
        assert len(explained["account_losses"])
        for row in explained["account_losses"].itertuples():
            assert exact(row.uncovered_loss) == max(-model.result(row.account, "S2", day.options["posted"]), 0)
            assert exact(row.liquidation_cost) == model.closeout()[row.account]

    swept = stressgrid.sweep(day.tables, imr_scales=[1], settings=day.settings)
    losses = model.group_losses(**day.options).values()
    assert exact(swept.days["cover2"].item()) == max(covers(each)["cover2"] for each in losses)

    prices = day.tables["instruments"].query("kind == 'future'")[["contract_id", "price"]]
    for row in stressgrid.call(day.tables, prices=prices, settings=day.settings).accounts.itertuples():
        if model.holdings[row.account]:
            _, securities = model.counted(row.account)
            assert exact(row.collateral) == down(F(model.accounts[row.account]["collateral"] or 0) + securities)


def model_of_scaled_shocks(day, multiple):
    """Today's margins are kept, and only the shocks grow."""
    shocks = day.tables["scenarios"].copy()
    for column in ("price_shock_pct", "yield_shock_bp", "volatility_shock_pts"):
        shocks[column] = [F(shock) * multiple for shock in shocks[column]]
    model = day.model_of(day.tables | {"scenarios": shocks})
    model.account = day.model.account
    return model


@pytest.mark.parametrize("seed", range(3))
def test_reverse_stress_finds_the_multiple_at_which_the_model_fails(seed):
    day = RandomDay(seed)
    day.tables["members"]["fund_contribution"] = "400000"
    day.tables["liquid_resources"]["amount"] = "900000"
    shocks = day.tables["scenarios"]
    shocks["price_shock_pct"] = [str(int(float(shock) / 2)) for shock in shocks["price_shock_pct"]]
    day.model = day.model_of(day.tables)
    result = day.run(changes={"reverse.scenarios": "all", "reverse.max_multiple": 3})

    def fund_headroom(model, scenario):
        return day.headroom(model.group_losses(**day.options)[scenario])

    searches = {"reverse_stress": fund_headroom, "liquidity_reverse_stress": DefaultTestModel.liquidity_headroom}
    checked = 0
    for table, headroom_of in searches.items():
        for row in result[table].query("multiple > 0.01").itertuples():
            multiple = F(row.multiple)
            assert headroom_of(model_of_scaled_shocks(day, multiple), row.scenario) < 0
            assert headroom_of(model_of_scaled_shocks(day, multiple - F("0.006")), row.scenario) >= 0
            checked += 1
    assert checked


@pytest.mark.parametrize("seed", range(4))
def test_row_order_and_block_sizes_change_nothing(seed):
    day = RandomDay(seed)
    whole = day.run()
    for name in ("positions", "holdings", "accounts"):
        day.tables[name] = day.tables[name].sample(frac=1, random_state=seed)
    assert_same(whole, day.run(changes={"grid.rows_per_block": 4 + 3 * seed, "grid.scenarios_per_block": 1 + seed}))


@pytest.fixture
def busy_day(tmp_path):
    """A day on disk on which every rule bites."""
    day = RandomDay(0)
    folder = tmp_path / "day"
    folder.mkdir()
    for name, frame in day.tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    day.tables = folder
    day.settings |= {"stress.liquidation_cost": 1, "collateral.minimum_cash_pct": 30, "fund.size": 1000}
    return day


def test_a_cluster_changes_nothing(busy_day, tmp_path):
    on_cluster = busy_day.run(tmp_path / "out", changes={"grid.rows_per_block": 10}, workers=1)
    assert_same(busy_day.run(), on_cluster)


def test_a_resumed_run_changes_nothing(busy_day, tmp_path, monkeypatch):
    save = account_blocks._save
    saved = []

    def save_two_blocks(*inputs, **constants):
        if len(saved) >= 2:
            raise stressgrid.RunError("the power failed")
        saved.append(save(*inputs, **constants))
        return saved[-1]

    blocks = {"grid.rows_per_block": 6}
    with monkeypatch.context() as patch:
        patch.setattr(account_blocks, "_save", save_two_blocks)
        with pytest.raises(stressgrid.RunError):
            busy_day.run(tmp_path / "out", changes=blocks)
    resumed = busy_day.run(tmp_path / "out", changes=blocks, resume=True)
    assert 0 < resumed.summary["grid"]["resumed_blocks"] < resumed.summary["grid"]["account_blocks"]
    assert_same(busy_day.run(), resumed)


@pytest.mark.parametrize("name", ["member_losses", "verdict_steps", "liquidity", "waterfall"])
def test_the_day_worked_by_hand_comes_out_to_the_cent(name):
    expected = pd.read_csv(EXAMPLE / "expected" / f"{name}.csv")
    found = stressgrid.run(EXAMPLE)[name]
    assert found[expected.columns].to_dict("records") == expected.to_dict("records")


def test_the_model_gives_the_figures_worked_by_hand():
    tables = tables_of(EXAMPLE)
    tables["instruments"] = tables["instruments"].assign(csg="", size_type="base")
    tables["underlyings"] = tables["underlyings"].assign(asset_class="")
    tables["scenarios"] = tables["scenarios"].assign(large_exposure="true")
    model = DefaultTestModel(tables, TODAY, NEXT_DAY, liquidation_cost=1)
    assert model.group_losses()["Crash"] == {"A": F("278184.73"), "B": F("152666.67"), "C": 0}
    assert model.liquidity_headroom("Crash") == F("166815.27")
