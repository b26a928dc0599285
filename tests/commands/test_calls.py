"""Variation margin and calls, by the formulas of the technical specification's section 3."""

import pandas as pd
import pytest

import stressgrid
from model import black
from support import TODAY, cents, cli, problems, table

HEAD = "contract_id,kind,underlying,expiry,contract_size,price,imr,vsr_pct,volatility_pct,future_id,strike"
ACCOUNTS = "account,clearing_member,additional_margin_pct,collateral\nlong,M,10,5000\nshort,M,,100\ngone,N,,0"


def write(folder, day, **tables):
    folder.mkdir()
    (folder / "settings.toml").write_text(f"valuation_date = {day}\n")
    for name, text in tables.items():
        table(text).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture
def yesterday(tmp_path):
    return write(
        tmp_path / "yesterday",
        "2026-02-27",
        instruments=f"""{HEAD}
            F,future,X,2026-06-18,10,100,90,2,20,,
            C,call,,,,130,,,,F,90
            P,put,,,,120,,,,F,110
            OLD,future,X,2026-02-27,10,99,90,2,,,""",
        positions="account,contract_id,quantity\nlong,F,5\nlong,C,4\nlong,OLD,9\nshort,P,-3\ngone,F,-2",
        accounts=ACCOUNTS,
    )


@pytest.fixture
def today(tmp_path):
    return write(
        tmp_path / "today",
        "2026-03-02",
        instruments=f"{HEAD}\nF,future,X,2026-06-18,10,104,90,2,20,,\nC,call,,,,160,,,,F,90\nP,put,,,,95,,,,F,110",
        positions="account,contract_id,quantity\nlong,F,8\nshort,F,3",
        trades="""account,contract_id,quantity,price,type
            long,F,-1,103,
            long,C,4,,exercise
            short,P,3,,assignment
            gone,F,2,101.5,trade""",
        accounts=ACCOUNTS.removesuffix("\ngone,N,,0"),
    )


def test_trades_exercises_assignments_and_expiries(yesterday, today, tmp_path):
    cli("call", today, "--previous", yesterday, "--out", tmp_path / "out")
    result = stressgrid.open_run(tmp_path / "out")
    found = result.accounts.set_index("account")
    # Brought forward, then the sale, then the exercise: the option is given up and its future bought at the strike.
    long = 5 * 40 + 4 * 30 - 1 * 10 - 4 * 160 + 4 * (1040 - 900)
    short = -3 * -25 + 3 * 95 + 3 * (1040 - 1100)
    assert found["variation_margin"].to_dict() == {"gone": -2 * 40 + 2 * 25, "long": long, "short": short}
    assert found.loc["long", ["initial_margin", "additional_margin", "call", "excess"]].tolist() == [
        720,
        72,
        0,
        5000 + long - 792,
    ]
    assert found.loc["short", "excess"] == 100 + short - 270
    assert result.members.set_index("clearing_member")["call"].to_dict() == {"M": 0, "N": 30}


def test_positions_must_follow_from_the_trades(yesterday, today):
    (today / "positions.csv").write_text("account,contract_id,quantity\nlong,F,9\nshort,F,3")
    (found,) = problems(stressgrid.call, today, previous=yesterday)
    assert (found.value, "F differs by +1" in found.cause) == ("long", True)
    assert "earlier" in problems(stressgrid.call, yesterday, previous=today)[0].cause


def test_an_intraday_call_revalues_options_and_takes_new_trades():
    day = {
        "instruments": table(f"{HEAD}\nF,future,X,2026-06-18,10,100,90,2,20,,\nC,call,,,,,,,,F,100"),
        "positions": table("account,contract_id,quantity\nlong,F,5\nshort,C,-10"),
        "accounts": table(ACCOUNTS),
    }
    trades = table("account,contract_id,quantity,price\nlong,F,2,108")
    result = stressgrid.call(day, prices=table("contract_id,price\nF,110"), trades=trades, settings=TODAY)
    found = result.accounts.set_index("account")
    rise = cents(black(1100, 1000, 20, 108, "call")) - cents(black(1000, 1000, 20, 108, "call"))
    assert found.loc[["long", "short"], "variation_margin"].map(cents).tolist() == [54_000, -10 * rise]
    moved = day | {
        "instruments": day["instruments"].replace({"price": {"100": "110"}}),
        "positions": table("account,contract_id,quantity\nlong,F,7\nshort,C,-10"),
    }
    assert found["initial_margin"].tolist() == stressgrid.run(moved, settings=TODAY).accounts["initial_margin"].tolist()
    assert cents(found.loc["short", "call"]) == cents(found.loc["short", "initial_margin"]) + 10 * rise - 10_000


def test_a_daily_run_gives_additional_margin_and_the_call(yesterday):
    row = stressgrid.run(yesterday).accounts.set_index("account").loc["gone"]
    assert row[["initial_margin", "additional_margin", "collateral", "margin_call"]].tolist() == [180, 0, 0, 180]


def test_variation_margin_over_a_whole_market_is_zero_in_any_blocks(series):
    days = {"day": series / "2026-03-02", "previous": series / "2026-02-27"}
    whole, split = stressgrid.call(**days), stressgrid.call(**days, settings={"grid.rows_per_block": 300})
    pd.testing.assert_frame_equal(whole.accounts, split.accounts)
    assert whole.accounts["variation_margin"].any()
    assert whole.summary["totals"]["variation_margin"] == 0


def test_an_account_that_only_deals_must_be_in_accounts(yesterday, today):
    with (today / "trades.csv").open("a") as trades:
        trades.write("X,F,10,110,\nX,F,-10,100,\n")
    found = problems(stressgrid.call, today, previous=yesterday)[0]
    assert (found.column, found.value, "missing from accounts" in found.cause) == ("account", "X", True)
    with (today / "accounts.csv").open("a") as accounts:
        accounts.write("X,M,,0\n")
    row = stressgrid.call(today, previous=yesterday).accounts.set_index("account").loc["X"]
    assert row[["clearing_member", "call"]].tolist() == ["M", 1000]


def blank_warnings(result):
    return [warning for warning in result.summary["warnings"] if "no collateral figure" in warning]


def test_a_call_says_how_much_of_it_rests_on_blank_collateral(yesterday, today):
    assert blank_warnings(stressgrid.call(today, previous=yesterday)) == []
    (today / "accounts.csv").write_text("account,clearing_member,collateral\nlong,M,\nshort,M,0")
    # Long owes 720 − 230 and short 270 − 180. The account that closed had a figure, and owes 30.
    (warning,) = blank_warnings(stressgrid.call(today, previous=yesterday))
    assert warning.startswith("R490.00 of the R610.00 call is on 1 account with")
    assert "with 0 for none" in warning
    (yesterday / "accounts.csv").write_text("account,clearing_member\nlong,M\nshort,M\ngone,N")
    (warning,) = blank_warnings(stressgrid.call(today, previous=yesterday, settings={"grid.rows_per_block": 1}))
    assert warning.startswith("R520.00 of the R610.00 call is on 2 accounts with")


@pytest.mark.parametrize(
    ("accounts", "start"),
    [
        ("account,clearing_member,collateral\nlong,M,\nshort,M,0", "R800.00 of the R1,100.00 call is on 1 account "),
        ("account,clearing_member\nlong,M\nshort,M", "R1,100.00 of the R1,100.00 call is on 2 accounts "),
        (None, "R1,100.00 of the R1,100.00 call is on 2 accounts "),
    ],
)
def test_an_intraday_call_says_so_too(today, accounts, start):
    (today / "accounts.csv").unlink()
    if accounts:
        (today / "accounts.csv").write_text(accounts)
    # Each of the 8 + 3 futures has a margin of 90, and loses 10.
    (warning,) = blank_warnings(stressgrid.call(today, prices=table("contract_id,price\nF,103")))
    assert warning.startswith(start)
