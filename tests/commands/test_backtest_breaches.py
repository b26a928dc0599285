"""The list of breaches against a plain count, and margins from stored runs against days worked by hand."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stressgrid
from stressgrid.commands.backtest import breach_list
from support import TODAY, assert_same, history, problems, table

ROOT = Path(__file__).parents[2]
SPLIT = {"grid": {"rows_per_block": 3, "scenarios_per_block": 40}}
# Each contract is worth R1,000 and has a margin of R50. A and A2 are twins, so their shortfalls tie.
HELD = {
    "A": {"X1": 2, "Y1": 1},
    "A2": {"X1": 2, "Y1": 1},
    "B": {"X1": 3, "X2": -3, "Y1": -9},
    "C": {"X1": -1, "X2": -1, "Y1": -3},
}
MEMBER = {"A": "M", "A2": "M", "B": "M", "C": "N"}
BOOK = {
    "instruments": table(
        "contract_id,kind,underlying,expiry,contract_size,price,imr\n"
        "X1,future,X,2026-06-18,10,100,50\nY1,future,Y,2026-06-18,10,100,50\nX2,future,X,2026-09-17,10,100,50"
    ),
    "positions": pd.DataFrame(
        [(account, *position) for account, held in HELD.items() for position in held.items()],
        columns=["account", "contract_id", "quantity"],
    ),
    "accounts": pd.DataFrame({"account": list(MEMBER), "clearing_member": list(MEMBER.values())}),
}
MOVES_PCT = dict(zip("XY", np.random.default_rng(3).integers(-12, 13, (2, 150)), strict=True))
HISTORY = history(**{name: 100 * np.cumprod([1, *(1 + moves / 100)]) for name, moves in MOVES_PCT.items()})


def plain_breaches():
    found = []
    for window, date in enumerate(HISTORY["date"][:-1]):
        for account, held in HELD.items():
            pnl = {"X": 0, "Y": 0}
            for contract, quantity in held.items():
                pnl[contract[0]] += quantity * 10 * MOVES_PCT[contract[0]][window]
            margin, loss = 50 * sum(map(abs, held.values())), -sum(pnl.values())
            if loss > margin:
                found.append([date, account, MEMBER[account], margin, loss, loss - margin, min(pnl, key=pnl.get)])
    return found


def listed(frame):
    return frame.astype({"date": str}).to_numpy().tolist()


@pytest.mark.parametrize("grid", [{}, SPLIT])
@pytest.mark.parametrize("limit", [10_000, 7, 20])
def test_the_largest_breaches_are_listed_and_all_are_added_up(monkeypatch, grid, limit):
    monkeypatch.setattr(breach_list, "LIMIT", limit)
    monkeypatch.setattr(breach_list, "_POSITIONS_AT_ONCE", 25)
    result = stressgrid.backtest(BOOK, history=HISTORY, horizon=1, settings=TODAY | grid)
    every = plain_breaches()
    kept = sorted(every, key=lambda row: (-row[5], row[0], row[1]))[:limit]
    assert listed(result.breaches) == sorted(kept, key=lambda row: (row[0], -row[5], row[1]))
    assert result.summary["breaches_not_listed"] == len(every) - len(kept)
    assert ("The list is cut" in result.to_html()) == (limit < 10_000)
    sums = pd.DataFrame(every).groupby([0, 2])[5].agg(["size", "sum"]).reset_index()
    assert listed(result.member_days) == sums.to_numpy().tolist()


def test_no_breaches_give_empty_tables(tmp_path):
    stressgrid.backtest(BOOK, tmp_path / "out", history=history(X=[1, 1, 1], Y=[1, 1, 1]), settings=TODAY)
    result = stressgrid.open_run(tmp_path / "out")
    assert (result.breaches.shape, result.member_days.shape) == ((0, 7), (0, 4))


DATES = ["2026-03-02", "2026-03-03", "2026-03-04"]


def write_days(folder, imr, prices=(100, 85, 110), expiry="2026-06-18", **more):
    for date, price in zip(DATES, prices, strict=True):
        day = folder / date
        day.mkdir(parents=True)
        (day / "settings.toml").write_text(f"valuation_date = {date}")
        future = {"contract_id": "F", "kind": "future", "underlying": "X", "expiry": expiry, "contract_size": 1}
        future |= {"price": price, **more} | ({"imr": imr} if imr else {})
        pd.DataFrame([future]).to_csv(day / "instruments.csv", index=False)
        (day / "positions.csv").write_text("account,contract_id,quantity\nL,F,2\nS,F,-1\nT,F,-3\nU,F,1\n")
    return folder


@pytest.fixture
def runs(tmp_path):
    """Runs with a margin of R10 a contract."""
    days = write_days(tmp_path / "days", imr=10)
    for date in DATES[:2]:
        stressgrid.run(days / date, tmp_path / "runs" / date)
    return tmp_path / "runs"


@pytest.mark.parametrize(("imr", "grid"), [(None, {}), (1000, {"grid.rows_per_block": 1})])
def test_margins_are_the_runs_whatever_the_days_say(tmp_path, runs, imr, grid):
    result = stressgrid.backtest(write_days(tmp_path / "other", imr), runs=runs, horizon=1, settings=grid)
    assert listed(result.breaches) == [
        ["2026-03-02", "L", "L", 20, 30, 10, "X"],
        ["2026-03-02", "U", "U", 10, 15, 5, "X"],
        ["2026-03-03", "T", "T", 30, 75, 45, "X"],
        ["2026-03-03", "S", "S", 10, 25, 15, "X"],
    ]
    assert (result.summary["margin_mode"], result.summary["warnings"]) == ("each day's stored run", [])
    assert_same(result, stressgrid.backtest(tmp_path / "days", horizon=1))


def test_runs_that_cannot_be_trusted_are_refused(tmp_path, runs):
    days = tmp_path / "days"

    def cause(**options):
        return problems(stressgrid.backtest, days, **{"runs": runs, "horizon": 1} | options)[0].cause

    assert "no finished run for 2026-03-03" in cause(runs=runs / DATES[0])
    assert "both for 2026-03-02" in cause(runs=[runs, shutil.copytree(runs / DATES[0], tmp_path / "copy")])
    assert "margin.imr_scale is 1 in this run" in cause(settings={"margin.imr_scale": 2})
    assert "without a history" in cause(history=HISTORY)
    positions = days / DATES[1] / "positions.csv"
    positions.write_text(positions.read_text().replace("L,F,2", "L,F,1"))
    assert "was not made from this file" in cause()
    (runs / DATES[0] / "accounts.parquet" / "part-00000.parquet").write_bytes(b"PAR1")
    assert "damaged" in cause()


def test_a_run_of_more_parts_than_the_day_has_is_refused(tmp_path):
    days = write_days(tmp_path / "days", imr=10)
    parts = days / DATES[0] / "positions"
    parts.mkdir()
    (days / DATES[0] / "positions.csv").rename(parts / "a.csv")
    (parts / "b.csv").write_text("account,contract_id,quantity\nL,F,100\n")
    run = stressgrid.run(days / DATES[0])
    (parts / "b.csv").unlink()
    assert "made from 5 rows, and there are 4" in problems(stressgrid.backtest, days, runs=run)[0].cause


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_of_run_gives_its_margins(tmp_path, version):
    for date in ("2026-02-10", "2026-02-11"):
        (tmp_path / date).mkdir()
        (tmp_path / date / "settings.toml").write_text(f"valuation_date = {date}")
        shutil.copy(ROOT / "examples/small-market/positions.csv", tmp_path / date)
        instruments = pd.read_csv(ROOT / "examples/small-market/instruments.csv")
        instruments.drop(columns=["imr", "csmr", "vsr_pct"]).to_csv(tmp_path / date / "instruments.csv", index=False)
    run = ROOT / f"tests/stored_runs/format-{version}"
    result = stressgrid.backtest(tmp_path, runs=run, horizon=1)
    margin = stressgrid.open_run(run).summary["margin"]
    assert result.days.loc[0, ["jspan", "initial_margin"]].tolist() == [margin["jspan"], margin["initial_margin"]]
    assert "large_exposure" not in result.summary["not_computed"]


def test_a_run_with_no_risk_arrays_tests_no_contract(tmp_path):
    days = write_days(tmp_path / "days", imr=None)
    (days / DATES[0] / "accounts.csv").write_text("account,clearing_member,jspan\nL,M,0\nS,M,4\nT,M,30\nU,M,0\n")
    result = stressgrid.backtest(days, tmp_path / "out", runs=stressgrid.run(days / DATES[0]))
    assert listed(result.breaches) == [["2026-03-02", "S", "M", 4, 10, 6, "X"]]
    assert result.contracts.empty


def test_a_future_is_marked_until_it_is_delivered(tmp_path):
    cash = write_days(tmp_path / "cash", imr=10, prices=(100, 95, 70), expiry=DATES[1])
    physical = write_days(tmp_path / "physical", imr=10, prices=(100, 95, 70), expiry=DATES[1], delivery_date=DATES[2])
    assert stressgrid.backtest(cash).breaches.empty
    assert stressgrid.backtest(physical).breaches["loss"].tolist() == [60, 30]
