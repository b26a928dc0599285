"""Futures between expiry and delivery, on days worked by hand. A contract is worth R1,000, and its IMR is R100."""

import pandas as pd
import pytest

import stressgrid
from support import problems, table

INSTRUMENTS = """
    contract_id,kind,underlying,expiry,delivery_date,contract_size,price,csg,imr,csmr,future_id,strike,volatility_pct
    MAR,future,MAIZE,2026-03-19,2026-03-24,10,100,MAIZE,100,10,,,
    JUN,future,MAIZE,2026-06-18,,10,100,MAIZE,100,10,,,
    SEP,future,MAIZE,2026-09-17,,10,100,MAIZE,100,10,,,
    CALL,call,,,,,,,,,MAR,100,20
"""
RANKED = "scenario,target,expiry_rank,price_shock_pct\nS,MAIZE,1,-30\nS,MAIZE,2+,-20"
LIQUID = "underlying,advt,var_1d_pct,liquidation_days\nMAIZE,30000,5,2\nTWIN,30000,5,2"
TWIN = ("SEP,future,MAIZE,2026-09-17,,10,100,MAIZE", "SEP,future,TWIN,2026-09-17,,10,100,TWIN")
IN_DELIVERY = {"valuation_date": "2026-03-20"}


def day(positions, *edits, **more):
    instruments = INSTRUMENTS
    for old, new in edits:
        assert old in instruments
        instruments = instruments.replace(old, new)
    tables = {"instruments": instruments, "positions": "account,contract_id,quantity\n" + positions.replace(" ", "\n")}
    return {name: table(text) for name, text in (tables | more).items()}


def figures(tables, column, date="2026-03-20", **settings):
    return stressgrid.run(tables, settings={"valuation_date": date, **settings}).accounts[column].tolist()


def folder(tables, place, date):
    (place / date).mkdir()
    (place / date / "settings.toml").write_text(f"valuation_date = {date}\n")
    for name, frame in tables.items():
        frame.to_csv(place / date / f"{name}.csv", index=False)
    return place / date


@pytest.mark.parametrize(("date", "margin"), [("2026-03-19", 20), ("2026-03-20", 200), ("2026-03-24", 200)])
def test_a_calendar_spread_ends_after_expiry(date, margin):
    assert figures(day("A,MAR,1 A,JUN,-1 B,JUN,1 B,SEP,-1"), "jspan", date) == [margin, 20]


@pytest.mark.parametrize(("date", "losses"), [("2026-03-19", [200, 100, 100]), ("2026-03-20", [200, 200, 100])])
def test_it_takes_the_shock_of_rank_1_and_so_does_the_next_expiry(date, losses):
    tables = day("A,MAR,1 B,JUN,1 C,SEP,1", scenarios=RANKED)
    members = stressgrid.run(tables, settings={"valuation_date": date}).members
    assert members["worst_uncovered_loss"].tolist() == losses


@pytest.mark.parametrize(
    ("held", "edit", "date", "column", "words"),
    [
        ("MAR", ("", ""), "2026-03-25", "contract_id", "delivery_date"),
        ("MAR", ("2026-03-24", ""), "2026-03-20", "contract_id", "delivery_date"),
        ("CALL", ("", ""), "2026-03-20", "contract_id", "its options cannot"),
        ("JUN", ("2026-03-24", "2026-03-18"), "2026-03-02", "delivery_date", "before the future's expiry"),
        ("JUN", ("2026-03-19", ""), "2026-03-02", "expiry", "needs its expiry"),
        ("MAR", ("24,10,100,MAIZE,100", "24,10,100,MAIZE,"), "2026-03-20", "imr", "in delivery"),
    ],
)
def test_refusals(held, edit, date, column, words):
    (problem,) = problems(stressgrid.check, day(f"A,{held},1", edit), settings={"valuation_date": date})
    assert problem.column == column
    assert words in str(problem)


def test_a_published_array_does_not_replace_its_imr():
    header = ",".join(f"s{number + 1}" for number in range(18))
    result = stressgrid.run(day("A,MAR,1", risk_arrays=f"contract_id,{header}\nMAR{',0' * 18}"), settings=IN_DELIVERY)
    assert result.accounts["jspan"].tolist() == [100]
    assert any("in delivery" in warning and "MAR" in warning for warning in result.summary["warnings"])


def test_it_leaves_its_netting_set():
    """JUN loses R50 in every vector's worst scenario, which MAR's own vector would cancel."""
    header = ",".join(f"d{number}" for number in range(400))
    vectors = f"contract_id,{header}\nMAR{',50,-50' * 200}\nJUN{',50,-50' * 200}"
    tables = day(
        "A,MAR,1 A,JUN,-1",
        underlyings="underlying,netting_set\nMAIZE,GRAIN",
        pnl_vectors=vectors,
        what_if_vectors="contract_id,up,down\nMAR,1,-1\nJUN,1,-1",
        close_out_spreads="underlying,spread_bp\n*,0",
    )
    tables["instruments"]["pv01"] = ["1", "1", "1", ""]
    assert figures(tables, "initial_margin", "2026-03-19") == [0]
    assert figures(tables, "initial_margin") == [150]


def test_a_later_expiry_does_not_close_it_out():
    """It costs what it would as a live future on another underlying with the same liquidity."""
    settings = IN_DELIVERY | {"liquidation.threshold": 0, "stress.liquidation_cost": 1}
    more = {"underlyings": LIQUID, "scenarios": "scenario,target,price_shock_pct\nS,*,-30"}
    tables = day("A,MAR,100 A,JUN,-100 B,SEP,100 B,JUN,-100", TWIN, **more)
    accounts = stressgrid.run(tables, settings=settings).accounts
    for column in ("lpao", "liquidation_cost"):
        assert accounts[column][0] == accounts[column][1] > 0
    steps = stressgrid.explain(tables, account="A", settings=settings).liquidation
    assert steps["underlying"].tolist() == ["MAIZE", "MAIZE (in delivery)"]
    assert steps["net_notional"].abs().tolist() == [100_000, 100_000]


def test_a_question_moves_it_and_a_blind_spot_finds_it():
    tables = day("A,MAR,1", scenarios="scenario,target,price_shock_pct\nS,*,30")
    settings = IN_DELIVERY | {"fund.size": 1000}
    assert stressgrid.whatif(tables, shocks={"MAIZE": -40}, settings=settings).summary["verdict"]["headroom"] == 700
    assert stressgrid.run(tables, settings=settings).blind_spots["underlying"].tolist() == ["MAIZE"]


def priced(price):
    return day("A,MAR,1", ("24,10,100", f"24,10,{price}"))


def test_it_is_marked_to_market_until_it_is_delivered(tmp_path):
    expiry = folder(priced(100), tmp_path, "2026-03-19")
    after = folder(priced(97), tmp_path, "2026-03-20")
    totals = stressgrid.call(after, previous=expiry).summary["totals"]
    assert (abs(totals["variation_margin"]), totals["initial_margin"]) == (30, 100)

    delivery = folder(priced(90), tmp_path, "2026-03-24")
    gone = day("A,JUN,0")
    gone["instruments"] = gone["instruments"].iloc[1:3]
    totals = stressgrid.call(folder(gone, tmp_path, "2026-03-25"), previous=delivery).summary["totals"]
    assert (totals["variation_margin"], totals["initial_margin"]) == (0, 0)


def test_a_backtest_of_days_sees_a_loss_after_expiry(tmp_path):
    prices = {"2026-03-19": 100, "2026-03-20": 85, "2026-03-23": 60}
    days = [folder(priced(price), tmp_path, date) for date, price in prices.items()]
    summary = stressgrid.backtest(days, horizon=1).summary
    assert (summary["breaches"], summary["peak_shortfall"]) == (2, 150)


def test_a_history_by_contract_gives_it_the_nearest_expiry_s_moves():
    """The nearest expiry falls by 30% once, for a loss of R300, while the next one rises by 1%."""
    history = pd.DataFrame(
        {
            "date": ["2025-10-06", "2025-10-07", "2025-10-08"],
            "MAIZE-2025-12": [100, 70, 70.5],
            "MAIZE-2026-02": [100, 101, 102],
        }
    )
    summary = stressgrid.backtest(day("A,MAR,1"), history=history, horizon=1, settings=IN_DELIVERY).summary
    assert (summary["breaches"], summary["peak_shortfall"]) == (1, 200)


def test_a_proposed_trade_in_a_later_expiry_does_not_offset_it():
    summary = stressgrid.explain(day("A,MAR,1"), account="A", trades={"JUN": -1}, settings=IN_DELIVERY).summary
    assert summary["margin_after_trades"]["initial_margin"] == 200


@pytest.mark.parametrize("column", ["lpao", "liquidation_cost"])
def test_expiry_does_not_make_two_long_positions_cheaper_to_close(column):
    tables = day("A,MAR,100 A,JUN,100", underlyings=LIQUID, scenarios=RANKED)
    settings = {"liquidation.threshold": 0, "stress.liquidation_cost": 1}
    assert figures(tables, column, **settings) == figures(tables, column, "2026-03-19", **settings) != [0]


def test_a_question_s_trade_offsets_it_no_more_than_it_would_another_underlying():
    more = {"underlyings": LIQUID, "scenarios": "scenario,target,price_shock_pct\nS,*,-30"}
    settings = IN_DELIVERY | {"fund.size": 1000, "stress.liquidation_cost": 3}
    delivering, live = (
        stressgrid.whatif(day(held, TWIN, **more), trades={"A:JUN": -50}, settings=settings).summary["verdict"]
        for held in ("A,MAR,100", "A,SEP,100")
    )
    assert delivering["headroom"] == live["headroom"] < 0
