"""Sides, dated snapshots and a file's conventions. One future with an IMR of R100 makes each margin plain."""

from datetime import date

import pandas as pd
import pytest

import stressgrid
from stressgrid.base.errors import messages
from support import problems

INSTRUMENTS = "contract_id,kind,underlying,expiry,contract_size,price,csg,imr\nF,future,U,2026-03-19,10,100,U,100\n"
HELD = "account,contract_id,quantity\nA,F,10\n"
TWO_DAYS = "{},account,contract_id,quantity\n2026-02-09,A,F,3\n2026-02-10,A,F,10\n"


@pytest.fixture
def day(tmp_path):
    def write(positions=HELD, **tables):
        folder = tmp_path / "day"
        folder.mkdir(exist_ok=True)
        (folder / "settings.toml").write_text("valuation_date = 2026-02-10\n")
        for name, text in ({"instruments": INSTRUMENTS, "positions": positions} | tables).items():
            for file, part in text.items() if isinstance(text, dict) else [(f"{name}.csv", text)]:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (folder / file).write_text(part)
        return folder

    return write


def margin(folder, **settings):
    return stressgrid.run(folder, settings=settings).accounts["jspan"].sum()


def refusal(folder, **settings):
    return "\n".join(messages(problems(stressgrid.check, folder, settings=settings)))


def frames(**tables):
    instruments = pd.DataFrame(
        [row.split(",") for row in INSTRUMENTS.split()[1:]], columns=INSTRUMENTS.split()[0].split(",")
    )
    return {"instruments": instruments} | {name: pd.DataFrame(columns) for name, columns in tables.items()}


def in_blocks(rows):
    return {"valuation_date": "2026-02-10", "grid.rows_per_block": rows}


@pytest.mark.parametrize(
    ("headers", "first", "second"),
    [
        ("Buy/Sell,Quantity", "B,10", "S,4"),
        ("L/S,Qty", "long,10", "SHORT,4"),
        ("Side,Position", "Buy,10", "Sell,-4"),
        ("Long,Short", "10,", ",4"),
        ("Long Qty,Short Qty", "11,1", "0,4"),
        ("Long,Short,Net Position", "10,0,10", "0,-4,-4"),
        ("Bought,Sold,Net Position", "1,0,10", "0,0,-4"),
    ],
)
def test_ten_long_and_four_short_are_six(day, headers, first, second):
    assert margin(day(f"account,contract_id,{headers}\nA,F,{first}\nA,F,{second}\n")) == 600


@pytest.mark.parametrize(
    ("headers", "first", "second", "expected"),
    [
        ("side,quantity", "B,10", "X,4", "row 3, column side, value 'X': this must be one of: buy, sell"),
        ("side,quantity", "B,10", ",4", "row 3, column side, value '': this cannot be blank"),
        ("side,quantity", "B,10", "B,-4", "row 3, column quantity, value '-4': this is negative"),
        ("side,quantity", "S,-10", "S,4", "row 3, column quantity, value '4': this short is positive"),
        ("long,short", "10,", ",", "row 3, column long, value '': long and short cannot both be blank"),
        ("long,short", "10,", "-4,", "row 3, column long, value '-4': this cannot be negative"),
        ("long,short,quantity", "10,0,10", "0,4,4", "row 3, column quantity, value '4': this is not long less short"),
        ("short,quantity", "no,10", "yes,4", "there is no long column beside it"),
        ("Way,quantity", "Buy,10", "Sell,4", 'set input.columns.positions.side = "Way"'),
    ],
)
def test_a_doubtful_side_is_refused(day, headers, first, second, expected):
    assert expected in refusal(day(f"account,contract_id,{headers}\nA,F,{first}\nA,F,{second}\n"))


def test_a_side_can_be_named_or_disowned(day):
    folder = day("account,contract_id,Way,quantity\nA,F,B,10\nA,F,S,4\n")
    assert margin(folder, input={"columns": {"positions": {"side": "Way"}}}) == 600
    assert margin(folder, input={"columns": {"positions": {"side": ""}}}) == 1400


def test_a_snapshot_uses_the_valuation_date_and_counts_the_rest(day):
    run = stressgrid.run(day(TWO_DAYS.format("As Of")))
    assert run.accounts["jspan"].sum() == 1000
    reading = run.summary["readings"]["positions.csv"]
    assert reading["rows_used"] == 1
    assert reading["rows_left_out"] == {"not of the valuation date": 1}


def test_the_setting_for_trade_dates_never_adds_snapshots(day):
    assert margin(day(TWO_DAYS.format("Valuation Date")), input={"position_dates": "trade"}) == 1000


@pytest.mark.parametrize("header", ["Date", "Trade Date"])
def test_a_date_that_could_be_a_trade_date_needs_the_setting(day, header):
    folder = day(TWO_DAYS.format(header))
    assert "input.position_dates" in refusal(folder)
    assert margin(folder, input={"position_dates": "snapshot"}) == 1000
    assert margin(folder, input={"position_dates": "trade"}) == 1300
    assert "after the valuation date" in refusal(folder, valuation_date="2026-02-09", input={"position_dates": "trade"})


def test_rows_all_of_the_valuation_date_need_no_setting(day):
    assert margin(day("Date,account,contract_id,quantity\n10/02/2026,A,F,10\n")) == 1000


@pytest.mark.parametrize("prefix", ["", "date="])
def test_dated_folders_are_snapshots(day, prefix):
    folder = day({f"positions/{prefix}2026-02-{number}/part.csv": HELD for number in ("09", "10")})
    assert "input.position_dates" in refusal(folder)
    assert margin(folder, input={"position_dates": "snapshot"}) == 1000


def test_typed_dates_in_parquet(day):
    folder = day({})
    dates = [date(2026, 2, 9), date(2026, 2, 10)]
    frame = pd.DataFrame({"as_of": dates, "account": "A", "contract_id": "F", "quantity": [3, 10]})
    frame.to_parquet(folder / "positions.parquet")
    assert margin(folder) == 1000


def test_no_rows_for_the_valuation_date_is_an_error(day):
    folder = day(TWO_DAYS.format("as_of"))
    assert "no rows for the valuation date, 2026-02-11, and 2 for other" in refusal(folder, valuation_date="2026-02-11")


def test_other_tables_take_the_valuation_date_too(day):
    header, row = INSTRUMENTS.split()
    folder = day(
        instruments=f"{header},Date\n{row}0,2026-02-09\n{row},2026-02-10\n",
        accounts="Date,account,clearing_member\n2026-02-09,A,OLD\n2026-02-10,A,NEW\n",
    )
    accounts = stressgrid.run(folder).accounts
    assert accounts["jspan"].tolist() == [1000]
    assert accounts["clearing_member"].tolist() == ["NEW"]


def test_dates_of_last_change_leave_no_row_out(day):
    folder = day(underlyings="underlying,Date\nU,2025-01-31\nV,2026-02-10\n")
    summary = stressgrid.check(folder).summary
    assert summary["readings"]["underlyings.csv"]["rows_used"] == 2
    assert any("last changed, and all are used" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("rows", [1, 100])
def test_the_decimal_mark_does_not_depend_on_the_block_size(rows):
    tables = frames(
        positions={"account": ["A", "B"], "contract_id": "F", "quantity": 1},
        accounts={"account": ["A", "B"], "clearing_member": "M", "jspan": ["1.500", "2,25"]},
    )
    assert stressgrid.run(tables, settings=in_blocks(rows)).accounts["jspan"].tolist() == [1500, 2.25]


def test_a_large_csv_takes_its_decimal_mark_from_its_last_row(day):
    padding = "".join(f"P{number},M,1,{'x' * 1000}\n" for number in range(1100))
    folder = day(accounts=f'account,clearing_member,jspan,note\nA,M,1.500,\n{padding}Z,M,"2,25",\n')
    run = stressgrid.run(folder, settings=in_blocks(1000))
    assert run.accounts.set_index("account")["jspan"]["A"] == 1500
    assert run.summary["readings"]["accounts.csv"]["decimal_mark"] == ","
    assert run.summary["readings"]["accounts.csv"]["rows_used"] == 1102


@pytest.mark.parametrize("rows", [1, 100])
def test_date_order_and_signs_do_not_depend_on_the_block_size(rows):
    dates = ["02/10/2026", "10/02/2026", "01/30/2026"]
    tables = frames(positions={"as_of": dates, "account": "A", "contract_id": "F", "quantity": [1, 20, 300]})
    assert stressgrid.run(tables, settings=in_blocks(rows)).accounts["jspan"].tolist() == [100]
    tables = frames(positions={"side": "S", "account": "A", "contract_id": "F", "quantity": [1, -2]})
    assert [problem.row for problem in problems(stressgrid.check, tables, settings=in_blocks(rows))] == [1]


def test_dollar_signs_and_marks_for_none(day):
    folder = day(accounts='account,clearing_member,jspan,collateral\nA,ND,"$1,200.50",\nB,ND,ND,\nC,ND,--,\n')
    run = stressgrid.run(folder)
    assert run.accounts["jspan"].tolist() == [1200.5, 0, 0]
    assert run.accounts["clearing_member"].tolist() == ["ND", "ND", "ND"]
    assert any("not converted to rands" in warning for warning in run.summary["warnings"])


@pytest.mark.parametrize("mark", ["--", "ND"])
def test_a_mark_for_none_is_refused_as_collateral(day, mark):
    folder = day(accounts=f"account,clearing_member,collateral\nA,M,{mark}\n")
    assert f"row 2, column collateral, value '{mark}': this could mean nothing or unknown" in refusal(folder)


@pytest.mark.parametrize("quantity", ["$10", "ND", "--"])
def test_a_quantity_must_be_a_count(day, quantity):
    assert f"row 2, column quantity, value '{quantity}'" in refusal(day(HELD.replace("10", quantity)))


def test_check_says_how_each_file_was_read(day):
    folder = day("Positions\nClient;Desk;Contract ID;Net Qty;As of\nA;X;F;10,0;10/02/2026\n")
    readings = stressgrid.check(folder).summary["readings"]
    assert readings["instruments.csv"]["rows_used"] == 1
    reading = readings["positions.csv"]
    assert reading["header_row"] == 2
    assert reading["columns_used"]["quantity"] == "Net Qty"
    assert reading["columns_ignored"] == ["Desk"]
    assert reading["decimal_mark"] == ","
    assert reading["date_order"] == "dmy"


def test_many_parts_are_one_entry_and_one_message(day):
    parts = [f"positions/part-{number:02}.csv" for number in range(30)]
    readings = stressgrid.check(day(dict.fromkeys(parts, HELD))).summary["readings"]
    assert readings.keys() == {"instruments.csv", "positions/part-00.csv and 29 more files"}
    assert readings["positions/part-00.csv and 29 more files"]["rows_used"] == 30
    assert len(refusal(day(dict.fromkeys(parts, "account,contract_id\nA,F\n"))).splitlines()) == 1


@pytest.mark.parametrize(
    ("column", "cause"), [("contract_id", "unknown contract"), ("account", "this account is missing")]
)
def test_one_cause_in_many_pieces_is_one_message_with_its_count(column, cause):
    tables = frames(
        positions={"account": "A", "contract_id": "F", "quantity": [1] * 900} | {column: "X"},
        accounts={"account": ["A"], "clearing_member": "M"},
    )
    (message,) = messages(problems(stressgrid.check, tables, settings=in_blocks(300)))
    assert f"900 rows: {cause}" in message


def test_empty_positions_get_a_warning(day):
    warnings = stressgrid.check(day("account,contract_id,quantity\n")).summary["warnings"]
    assert any(warning.startswith("positions.csv has no rows") for warning in warnings)


def test_settings_are_found_in_any_case(day):
    folder = day()
    (folder / "settings.toml").rename(folder / "Settings.TOML")
    summary = stressgrid.check(folder).summary
    assert summary["valuation_date"] == "2026-02-10"
    assert not any("TOML" in warning for warning in summary["warnings"])
