"""The quarterly disclosure, on a few synthetic days at the edges of a quarter and of its twelve months."""

import csv
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid
from disclosure_model import as_filed, model
from support import EXAMPLES, ROOT, cli, problems, table

# The date, how far prices have moved, and how large the book is. The days outside each period are its extremes.
DAYS = [
    ("2024-12-30", 1.00, 9),
    ("2024-12-31", 0.70, 9),
    ("2025-01-02", 0.80, 5),
    ("2025-09-30", 1.10, 6),
    ("2025-10-01", 1.00, 4),
    ("2025-12-30", 1.00, 1),
    ("2025-12-31", 1.01, 2),
    ("2026-01-02", 1.50, 9),
]
CALLED = [(0, 1), (1, 2), (3, 4), (5, 6), (6, 7)]
SETTINGS = {"reverse.scenarios": "none"}
PEAK = "PeakDayAmountInPast12Months"
# As in the real filing of ICE Clear Europe for 2018 Q2, after ReportDate, ReportLevel and ReportLevelIdentifier.
HEADERS = {
    "4_4a": "Description,Currency,4_4_3,4_4_6,4_4_7,4_4_10",
    "4_4b": "Description,Currency,4_4_5,4_4_9",
    "6_1": "Description,Currency,6_1_1",
    "7_3": "Description,Currency,7_3_1,7_3_4,7_3_5",
    "7_3a": "Description,Currency,7_3_3,7_3_7",
    "7_3b": "Description,7_3_6",
    "18_2": "Description,18_2_1,18_2_2,18_2_3,18_3_1,18_3_2,18_3_3",
    "23": "Description,Currency,23_1_1,23_1_2,23_2_1,23_2_2,23_2_3,23_2_4",
}


def tables_of_day(level, scale, members=26):
    random = np.random.default_rng([scale, round(100 * level)])
    names = [f"CM{number:02}" for number in range(members)]
    accounts = pd.DataFrame(
        {
            "account": [f"A{number:02}" for number in range(3 * members - 4)],
            "clearing_member": [*names, *names[2:], *names[2:]],
            "type": ["house"] * members + ["client"] * (2 * members - 4),
        }
    )
    positions = accounts[["account"]].merge(pd.DataFrame({"contract_id": ["F1", "F2"]}), how="cross")
    listed = table("""
        contract_id,kind,underlying,expiry,contract_size,csg,imr,csmr
        F1,future,U1,2026-03-19,10,U1,500,50
        F2,future,U2,2026-03-19,100,U2,1500,150
    """)
    return {
        "instruments": listed.assign(price=[round(1000 * level), round(300 / level)]),
        "underlyings": table("underlying,asset_class\nU1,index\nU2,equity"),
        "positions": positions.assign(quantity=scale * random.integers(-40, 41, len(positions))),
        "accounts": accounts.assign(collateral=random.integers(0, 9_000_000, len(accounts)) / 100),
        "members": pd.DataFrame(
            {
                "clearing_member": names,
                "group": [f"G{number // 2}" for number in range(members)],
                "fund_contribution": random.integers(40_000, 200_000, members),
            }
        ),
        "securities": table("security,underlying,price,haircut_pct\nS,U2,33.33,12.5"),
        "holdings": table(f"account,security,quantity\nA00,S,100001\nA{members + 1},S,77"),
        "liquid_resources": table("resource,amount,provider\nCash,1500000,\nDeposit,900000,G3"),
        "scenarios": table("scenario,target,price_shock_pct\nUp,U1,20\nUp,U2,25\nDown,U1,-20\nDown,U2,-25"),
    }


@pytest.fixture(scope="module")
def span(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disclosure")
    held = 0
    for place, (date, level, scale) in enumerate(DAYS):
        tables = tables_of_day(level, scale)
        positions = tables["positions"]
        if place in dict(CALLED).values():
            price = positions["contract_id"].map(tables["instruments"].set_index("contract_id")["price"])
            tables["trades"] = positions.assign(quantity=positions["quantity"] - held, price=price + 1)
        held = positions["quantity"]
        day = folder / "days" / date
        day.mkdir(parents=True)
        for name, frame in tables.items():
            frame.to_csv(day / f"{name}.csv", index=False)
        fund = "skin_in_the_game = 100000\nassessment_cap_pct = 150"
        (day / "settings.toml").write_text(f"valuation_date = {date}\nsynthetic = true\n[fund]\n{fund}\n")
        stressgrid.run(day, folder / "runs" / date, settings=SETTINGS)
    days = sorted((folder / "days").iterdir())
    for before, today in CALLED:
        stressgrid.call(days[today], folder / "calls" / days[today].name, previous=days[before])
    stressgrid.backtest(days, folder / "backtest", horizon=1, runs=folder / "runs")
    return folder


def disclose(runs, out=None, quarter="2025Q4", **options):
    return stressgrid.disclose(runs, out, quarter=quarter, name="CCP", **options)


@pytest.fixture(scope="module")
def whole(span):
    return disclose(span / "runs", span / "out", backtest=span / "backtest", calls=span / "calls")


@pytest.fixture(scope="module")
def last_run(span):
    return stressgrid.open_run(span / "runs" / "2025-12-31")


def cell(result, item, description=""):
    items = result.table("items")
    [row] = items[(items["item"] == item) & (items["description"] == description)].to_dict("records")
    return row


def refusal(runs, **options):
    return "\n".join(map(str, problems(disclose, runs, **options)))


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


def run_of(tables, **settings):
    return stressgrid.run(tables, settings={"valuation_date": "2025-12-31", **SETTINGS, **settings})


def test_every_figure_is_the_plain_models(span, whole):
    expected = model(span / "days", span / "runs", "2025Q4", horizon=1, with_liquidity=True)
    filed = as_filed(span / "out")
    assert {key: filed.get(key) for key in expected} == expected
    assert ("4.4.9", "AmountExceeded2") in expected
    assert ("7.3.3", "AmountExceeded1") in expected
    # Whatever else is filed is text or a constant.
    assert {key: value for key, value in filed.items() if value and key not in expected and key[0] < "23"} == {
        ("14.1.1", ""): "100.00%",
        **{(f"14.1.{number}", ""): "0.00%" for number in (2, 3, 4)},
    }
    assert [filed[item, ""] for item in ("4.4.1", "6.4.3", "7.1.1", "18.4.1")] == ["Cover 2", "JSPAN", "Cover 2", ""]


def test_the_files_have_the_filed_layout(span, whole):
    for number, header in HEADERS.items():
        lines = (span / "out" / f"CCP_DataFile_{number}_2025Q4.csv").read_text().splitlines()
        assert lines[0].replace('"', "") == f"ReportDate,ReportLevel,ReportLevelIdentifier,{header}"
        assert lines[1].startswith('"2025-12-31","CCP","CCP",')
    assert pd.read_csv(span / "out" / "CCP_AggregatedDataFile_2025Q4.csv").shape == (1, 4 + 121)


def test_the_workbook_has_the_same_figures_as_numbers(span, whole):
    book = openpyxl.load_workbook(span / "out" / "CCP_2025Q4.xlsx")
    assert {"CCP_DataFile_4_4a", "Guide", "Notes"} < set(book.sheetnames)
    values = dict(zip(*book["AggregatedDataFile"].values, strict=True))
    assert values["4_1_4"] == float(cell(whole, "4.1.4")["filed"])
    assert f"{values['6_5_3']:.2%}" == cell(whole, "6.5.3")["filed"]
    assert values["4_1_5"] is None
    assert "synthetic" in book["Notes"]["A2"].value


def test_a_figure_traces_to_its_days_and_names_the_gaps(whole):
    peak = cell(whole, "4.4.7", PEAK)
    days = whole.days.set_index("date")
    assert (peak["source"], peak["status"], peak["days"], peak["days_due"]) == ("days.cover2", "partial", 5, 250)
    assert days["cover2"][peak["peak_date"]] == days["cover2"].max() == float(peak["filed"])
    assert warned(whole, "they lack 245 of the 250 business days (2025-01-03, ")
    assert cell(whole, "4.1.4")["status"] == "computed"
    blank = whole.table("items").query("status == 'blank'")
    assert set(blank["filed"]) == {""}
    assert blank["note"].str.fullmatch(r"It needs .{10,}\.").all()


def test_it_opens_verifies_and_is_overwritten(span, tmp_path):
    out = tmp_path / "out"
    disclose(span / "runs", out, quarter="2026Q1")
    arguments = ("disclose", span / "runs" / "2025-12-31", "--quarter", "2025Q4", "--name", "CCP", "--out", out)
    assert "The disclosure for 2025Q4 has" in cli(*arguments, "--overwrite").stdout
    assert not list(out.glob("*2026Q1*"))
    assert stressgrid.open_run(out).summary["quarter"] == "2025Q4"
    assert stressgrid.verify(out).summary["verified"]
    (out / "CCP_DataFile_6_1_2025Q4.csv").write_text("edited")
    assert stressgrid.verify(out).differences["file"].tolist() == ["CCP_DataFile_6_1_2025Q4.csv"]
    assert "has changed since" in refusal(span / "runs", out=out, overwrite=True)


@pytest.mark.parametrize("version", ["format-1", "format-2"])
def test_an_older_run_gives_what_it_can(version):
    result = disclose(ROOT / "tests" / "stored_runs" / version, quarter="2026Q1")
    assert cell(result, "4.4.7", PEAK)["filed"] == "127118291.02"
    assert cell(result, "6.1.1", "Total")["filed"] == "1500523563.10"
    assert cell(result, "4.1.4")["status"] == "partial"
    assert warned(result, "are as at 2026-02-10")
    assert "run again" in cell(result, "6.2.15", "TotalIM_PreHaircut")["note"]
    assert "type column" in cell(result, "6.1.1", "House_Net")["note"]
    assert "--backtest" in cell(result, "6.5.2")["note"]
    assert cell(result, "18.4.1")["status"] == "not due"


def test_an_older_runs_account_types_part_its_margin(last_run):
    files = [name for name in last_run.summary["files"] if name != "member_business.parquet"]
    tables = {name: last_run._arrow(name) for name in last_run.tables}
    summary = {key: value for key, value in last_run.summary.items() if key != "assumptions"}
    older = disclose(stressgrid.Result(summary | {"files": files}, None, tables))
    assert warned(older, "stored under earlier rules")
    newer = disclose(last_run)
    for key in (("6.1.1", "House_Net"), ("6.1.1", "Client_Gross"), ("19.1.2",), ("19.1.3.1",)):
        assert cell(older, *key)["filed"] == cell(newer, *key)["filed"] != ""


def test_what_a_day_does_not_say_is_blank_and_never_zero():
    tables = tables_of_day(1, 1, members=10)
    tables["accounts"] = tables["accounts"].drop(columns=["type", "collateral"])
    del tables["liquid_resources"], tables["members"]
    result = disclose(run_of(tables, **{"fund.cover": "emir"}))
    items = result.table("items")
    unknown = "4.1.1 4.1.2 4.1.4 4.1.8 4.4.1 4.4.4 4.4.5 6.2.15 6.6.1 7.1.1 7.3.2 7.3.3 14.1.1 18.4.1 19.1.2 23.1.1"
    assert set(items[items["item"].isin(unknown.split())]["status"]) == {"blank"}
    assert [cell(result, f"18.3.{n}", "PeakInQuarter")["status"] for n in (1, 2)] == ["partial", "not due"]


def test_a_call_on_a_blank_collateral_is_unknown():
    payments = stressgrid.call(EXAMPLES / "calendar-spread", prices=table("contract_id,price\nMAR,29900")).payments
    assert payments.drop(columns="clearing_member").isna().all(axis=None)


def test_a_change_of_method_is_named(span):
    changed = run_of(tables_of_day(1, 1), **{"fund.recovery": "gains_haircut"})
    result = disclose([span / "runs" / "2025-12-30", changed])
    assert warned(result, "the method changed on 2025-12-31")
    assert cell(result, "4.1.8")["filed"] == "0.00"


def test_runs_that_cannot_be_disclosed_are_refused(span, last_run, tmp_path):
    assert "no finished run in 2025Q2; the runs are from 2024-12-30" in refusal(span / "runs", quarter="2025Q2")
    assert "such as 2026Q1" in refusal(last_run, quarter="2025Q5")
    assert "both for 2025-12-31" in refusal([span / "runs", last_run])
    assert problems(stressgrid.disclose, last_run, quarter="2025Q4", name="../x")[0].file == "name"
    runs = shutil.copytree(span / "runs", tmp_path / "runs")
    (runs / "2024-12-30" / "summary.json").unlink()
    (runs / "2025-01-02" / "member_losses.parquet").write_bytes(b"lost")
    assert "2025-01-02/member_losses.parquet: this file is damaged" in refusal(runs)
    (runs / "2025-01-02" / "summary.json").unlink()
    assert [problem.file for problem in problems(disclose, runs)] == [str(runs / "2025-01-02")]


def test_a_backtest_counts_only_as_a_series_of_the_same_book_and_margins(span):
    days = [span / "days" / "2025-12-30", span / "days" / "2025-12-31"]
    padded = stressgrid.backtest(days, horizon=1, settings={"margin.imr_scale": 2})
    assert "would hide breaches" in refusal(span / "runs", backtest=padded)
    history = pd.DataFrame({"date": pd.bdate_range("2025-12-01", periods=9), "U1": range(90, 99), "U2": range(50, 59)})
    fixed = stressgrid.backtest(days[1], history=history)
    assert "against a history" in refusal(span / "runs", backtest=fixed)
    assert "another book" in refusal(run_of(tables_of_day(1, 3)), backtest=span / "backtest")


def test_a_call_counts_only_at_the_close_of_one_day_of_the_same_book(span, last_run):
    days = span / "days"
    assert "another book" in refusal(run_of(tables_of_day(1, 3)), calls=span / "calls")
    padded = stressgrid.call(days / "2025-12-31", previous=days / "2025-12-30", settings={"margin.imr_scale": 2})
    assert "not its run's" in refusal(last_run, calls=padded)
    long = stressgrid.open_run(span / "calls" / "2025-12-31")
    tables = {"payments": long._arrow("payments")}
    long = stressgrid.Result(long.summary | {"previous_date": "2025-12-29"}, None, tables)
    assert "none is a one-day closing call" in refusal(last_run, calls=long)
    noon = stressgrid.call(days / "2025-12-31", prices=table("contract_id,price\nF1,1\nF2,1"))
    result = disclose(last_run, calls=[span / "calls", noon])
    assert list(result.summary["calls"]) == ["2025-12-31"]
    assert warned(result, "intraday calls")
    assert warned(result, "the calls of 2025-01-02, 2025-10-01 are left out")


def test_given_values_are_filed(last_run, tmp_path):
    given = table("""
        item,description,value
        4_1_5,,"R 1,250,000.505"
        4.1.9,,=1+1
        4.2.1,,NA
        5.3.1,,"99,7%"
        15.2.3,,-5
        6.4.2,,2025-03-04
        4.3.1,pre haircut,0
        4.1.4,,7
        4.4.9,AmountExceeded1,8
    """)
    result = disclose(last_run, tmp_path / "out", given=given)
    [row] = csv.DictReader((tmp_path / "out" / "CCP_AggregatedDataFile_2025Q4.csv").read_text().splitlines())
    filed = [row[item] for item in ("4_1_5", "4_1_9", "4_2_1", "5_3_1", "15_2_3", "4_1_4")]
    assert filed == ["1250000.51", "'=1+1", "NA", "99.70%", "-5.00", "7.00"]
    assert cell(result, "4.3.1", "PreHaircut")["filed"] == "0.00"
    assert cell(result, "4.4.9", "AmountExceeded1")["status"] == "given"
    assert warned(result, "item 4.1.4 is filed as given, 7.00, where the results have")
    sheet = openpyxl.load_workbook(tmp_path / "out" / "CCP_2025Q4.xlsx")["AggregatedDataFile"]
    assert [each.data_type for each in sheet[2] if each.value == "=1+1"] == ["s"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("4.1.55,,1", "row 2, column item, value '4.1.55': the files that are written have no such item"),
        ("4.3.1,,1", "must be one of PreHaircut, PostHaircut"),
        ("4.1.5,Posted,1", "leave its description blank"),
        ("4.1.5,,much", "takes a number"),
        ("4.1.5,,", "column value"),
        ("4.1.5,,-1", "must be from 0"),
        ('4.1.5,,"1,234"', "set input.decimal"),
        ("5.3.1,,0.997", "write it with its sign"),
        ("6.4.2,,04/03/2025", "as in 2026-03-02"),
        ("5.3.4,,1.5", "a whole number"),
        ("4.1.5,,1\n4_1_5,,2", "row 3, column item, value '4_1_5': repeated"),
        ("23.1.1,,1", "a row for each product"),
    ],
)
def test_a_bad_given_row_is_refused(last_run, tmp_path, rows, words):
    (tmp_path / "given.csv").write_text(f"item,description,value\n{rows}\n")
    assert words in refusal(last_run, given=tmp_path / "given.csv")
