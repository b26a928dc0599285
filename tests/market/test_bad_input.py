"""Bad input is reported whole, with its place, and leaves no run behind."""

import json

import pandas as pd
import pytest

import stressgrid
from stressgrid.base.errors import UnlistedRows, messages
from support import EXAMPLES, TODAY, cli, edit, problems, table, tables_of

SMALL, ADD_ONS, SPAN = "small-market", "add-ons-2017", "jspan-2017"
ROW = "0028,U001-03-base-0,-210"

# The example, the file, what is changed in it, and the problem's row, column, value and a word of its cause.
CASES = [
    (SMALL, "positions.csv", ROW, "0028,NOPE,-210", 2, "contract_id", "NOPE", "unknown"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base-0,", 2, "quantity", "", "blank"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base-0,ten", 2, "quantity", "ten", "not a number"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base-0,nan", 2, "quantity", "nan", "not a number"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base-0,2.5", 2, "quantity", "2.5", "whole"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base-0," + "9" * 20, 2, "quantity", "9" * 20, "overflow"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base,900000000000", 2, "quantity", "900000000000", "overflow"),
    (SMALL, "positions.csv", ROW, "28,U001-03-base-0,-210", 2, "account", "28", "missing from accounts"),
    (SMALL, "positions.csv", ROW, ",U001-03-base-0,-210", 2, "account", "", "blank"),
    (SMALL, "positions.csv", ROW, "0028,U001-03-base-0,15,265", 2, "4", "265", "no header"),
    (SMALL, "positions.csv", ROW, '0028,U001-03-base-0,"-210', 2, None, None, "never closed"),
    (SMALL, "positions.csv", "quantity", "amount", None, "quantity", None, "missing"),
    (SMALL, "accounts.csv", "0001,CM6", "0001,CM6\n0001,CM2", 4, "account", "0001", "repeated"),
    (SMALL, "accounts.csv", "0001,CM6", "0001,CM9", 3, "clearing_member", "CM9", "missing from members"),
    (SMALL, "members.csv", "CM0,", "Total,,350000000\nCM0,", 2, "clearing_member", "Total", "totals"),
    (SMALL, "scenarios.csv", "S0000,currency", "S0000,Currency", 3, "target", "Currency", "spelt"),
    (SMALL, "underlyings.csv", "U001,equity,40000000", "U001,equity,", 3, "advt", "", "LPAO"),
    (SMALL, "underlyings.csv", "U001,equity,40000000", "U001,equity,0", 3, "advt", "0", "nothing trades"),
    (SMALL, "scenarios.csv", "S0000,U004,29.2,0,true", "S0000,U003,29.2,0,true", 5, "target", "U003", "repeated"),
    (
        SMALL,
        "scenarios.csv",
        "S0002,U000,25.7,15,false",
        "S0002,U000,25.7,15,true",
        15,
        "large_exposure",
        "true",
        "agree",
    ),
    (SMALL, "settings.toml", "method", "metod", 4, "margin.metod", "itac", "did you mean 'method'"),
    (SMALL, "settings.toml", 'method = "itac"', "price_step = 0.3", 4, "margin.price_step", "0.3", "whole number"),
    (SMALL, "settings.toml", 'method = "itac"', "price_step = 0.0001", 4, "margin.price_step", "0.0001", "at most"),
    (SMALL, "settings.toml", "valuation_date = 2026-02-10", "", None, "valuation_date", None, "required"),
    (SPAN, "instruments.csv", "MTNQ,17910.91", "MTNQ,-17910.91", 18, "imr", "-17910.91", "negative"),
    (SPAN, "instruments.csv", "ZAGB-OCT17", "ZAGB-MAR17", 13, "contract_id", "ZAGB-MAR17", "repeated"),
    (SPAN, "instruments.csv", "45500,ALSI-MAR17,", "45500,GONE,", 3, "future_id", "GONE", "future"),
    (SPAN, "instruments.csv", "100,base,185", "100,mini,185", 18, "size_type", "mini", "no base future"),
    (SPAN, "instruments.csv", "MTNQ-MAR17,MTN,future", "MTNQ-MAR17,MTN,swap", 18, "kind", "swap", "future, call, put"),
    (
        SPAN,
        "instruments.csv",
        "MTN,future,2017-03-16",
        "MTN,future,2017-02-30",
        18,
        "expiry",
        "2017-02-30",
        "not a date",
    ),
    (SPAN, "risk_arrays.csv", ",22429.82,29916.36", ",22429.82", 2, "s18", "", "18 elements"),
    (ADD_ONS, "stressed_prices.csv", "1004039,156.00", "1004039,", 2, "Scenario 1", "", "no stressed price"),
    (ADD_ONS, "stressed_prices.csv", "1004039,", "1004000,", None, "contract_id", "1004039", "no stressed price"),
]


@pytest.mark.parametrize(("case", "file", "old", "new", "row", "column", "value", "cause"), CASES)
def test_one_fault_is_one_problem_with_its_place(copy_of, tmp_path, case, file, old, new, row, column, value, cause):
    day = copy_of(case)
    edit(day / file, old, new)
    (found,) = problems(stressgrid.run, day, tmp_path / "out")
    assert found.file.endswith(file)
    assert (found.row, found.column, found.value) == (row, column, value)
    assert cause in found.cause
    assert not (tmp_path / "out").exists()


def test_an_expired_position_a_missing_underlying_and_a_wrong_skeleton(copy_of):
    (expired,) = problems(stressgrid.check, EXAMPLES / "calendar-spread", settings={"valuation_date": "2012-03-16"})
    assert (expired.file, expired.row, expired.value) == ("positions.csv", 2, "MAR")
    day = copy_of(ADD_ONS)
    edit(day / "underlyings.csv", "SAB,533000000,4.5,2\n", "")
    assert [(found.column, found.value) for found in problems(stressgrid.check, day)] == [("underlying", "SAB")]
    (short,) = problems(
        stressgrid.check, EXAMPLES / SPAN, settings={"margin": {"price_step": 0.125, "volatility_step": 0.5}}
    )
    assert "85 elements" in short.cause


@pytest.mark.parametrize("command", ["run", "check"])
def test_the_command_line_reports_everything_in_one_pass(copy_of, tmp_path, command):
    day = copy_of(SMALL)
    edit(day / "positions.csv", ROW, "0028,NOPE,1\n9999,U001-03-base-0,1\n0028,U001-03-base-0,x")
    edit(day / "instruments.csv", "2519.67", "-1")
    edit(day / "underlyings.csv", "U001,equity,40000000", "U001,equity,")
    edit(day / "settings.toml", "skin_in", "skin_on")
    shown = cli(command, day, *(["--out", tmp_path / "out"] if command == "run" else []), status=2).stderr
    assert "6 problems" in shown
    assert "positions.csv, row 4, column quantity, value 'x': this is not a number" in shown
    assert not (tmp_path / "out").exists()


def test_many_problems_are_counted_past_a_point():
    tables = tables_of(EXAMPLES / "calendar-spread")
    tables["positions"] = pd.DataFrame({"account": "A", "contract_id": "NOPE", "quantity": range(5000)})
    found = problems(stressgrid.check, tables, settings={"valuation_date": "2012-02-01"})
    assert len(found) == 201
    assert any("4,800 more rows" in problem.cause for problem in found)


def test_an_empty_book_is_valid(copy_of, tmp_path):
    day = copy_of(SMALL)
    (day / "positions.csv").write_text("account,contract_id,quantity\n")
    assert stressgrid.run(day, tmp_path / "listed").accounts["initial_margin"].tolist() == [0] * 40
    for name in ("accounts", "members"):
        (day / f"{name}.csv").unlink()
    result = stressgrid.run(day, tmp_path / "out", settings={"fund.size": 1})
    assert pd.read_parquet(tmp_path / "out" / "accounts.parquet").empty
    assert result.summary["verdict"]["sufficient"]


def test_no_contracts_at_all_is_valid(tmp_path):
    tables = {"instruments": table("contract_id,kind"), "positions": table("account,contract_id,quantity")}
    assert stressgrid.run(tables, tmp_path / "out", settings=TODAY).contracts.empty


def test_what_was_not_computed_is_null_and_named(tmp_path):
    stressgrid.run(EXAMPLES / "calendar-spread", tmp_path / "out")
    row = pd.read_parquet(tmp_path / "out" / "accounts.parquet").iloc[0]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert row[["lpao", "worst_stressed_vm", "worst_scenario", "sead", "large_exposure"]].isna().all()
    margins = {"lpao", "worst_stressed_vm", "sead", "large_exposure"}
    default_test = {"verdict", "collateral_stress", "haircuts", "wrong_way", "liquidation_cost", "liquidity"}
    assert set(summary["not_computed"]) == margins | default_test
    assert summary["verdict"] is None


def test_a_single_member_has_no_second_group():
    tables = tables_of(EXAMPLES / SMALL)
    tables["accounts"]["clearing_member"] = "CM0"
    found = stressgrid.run(tables, settings={"valuation_date": "2026-02-10"}).scenarios
    assert found["cover2"].equals(found["cover1"])
    assert found["second_group"].isna().all()


def test_an_existing_folder_is_refused_and_foreign_files_are_never_lost(copy_of, tmp_path):
    day, out = copy_of("calendar-spread"), tmp_path / "out"
    stressgrid.run(day, out)
    (out / "notes.txt").write_text("mine")
    assert "--overwrite" in cli("run", day, "--out", out, status=2).stderr
    stressgrid.run(day, out, overwrite=True)
    assert (out / "notes.txt").read_text() == "mine"
    assert "inputs" in problems(stressgrid.run, day, day, overwrite=True)[0].cause
    assert "did not make" in problems(stressgrid.generate, day, overwrite=True)[0].cause


def test_settings_lie_over_one_another_in_order(copy_of, tmp_path):
    (tmp_path / "a.toml").write_text("[fund]\nsize = 1\ncover = 'emir'\n")
    (tmp_path / "b.toml").write_text("[fund]\nsize = 2\nskin_in_the_game = 5\n")
    files = ["--config", tmp_path / "a.toml", "--config", tmp_path / "b.toml"]
    cli(
        "run",
        EXAMPLES / SMALL,
        "--out",
        tmp_path / "out",
        *files,
        "--set",
        "fund.skin_in_the_game=7",
        "--fail-on-breach",
        status=3,
    )
    verdict = stressgrid.open_run(tmp_path / "out").summary["verdict"]
    assert (verdict["resources"], verdict["cover"]) == (9, "emir")


def test_limits_are_refused_before_any_work():
    tables = tables_of(EXAMPLES / "calendar-spread")
    settings = {"valuation_date": "2012-02-01"}
    tables["scenarios"] = pd.DataFrame({"scenario": range(100_001), "target": "*", "price_shock_pct": 2})
    assert "limit" in problems(stressgrid.run, tables, settings=settings)[0].cause
    tables["scenarios"] = tables["scenarios"].head(10_000)
    tables["positions"] = pd.DataFrame({"account": range(5001), "contract_id": "MAR", "quantity": 1})
    assert "every account is a member" in problems(stressgrid.run, tables, settings=settings)[0].cause


def test_unshocked_underlyings_and_unknown_targets_are_reported():
    tables = tables_of(EXAMPLES / SMALL) | {
        "scenarios": table("scenario,target,price_shock_pct\nS,equity,-20\nS,curency,9")
    }
    warnings = " ".join(stressgrid.check(tables, settings={"valuation_date": "2026-02-10"}).summary["warnings"])
    assert "curency" in warnings
    assert "U002 (in S)" in warnings
    assert "U000" not in warnings


def test_unlisted_rows_join_the_count_and_a_cause_that_only_reads_like_them_does_not():
    listed = [stressgrid.Problem("a.csv", row, "quantity", "x", "this is not a number") for row in range(2, 9)]
    unlisted = UnlistedRows.of("a.csv", "quantity", "this is not a number", count=1_000)
    look_alike = stressgrid.Problem("a.csv", None, "quantity", None, "5 more rows: this is not a number")
    told, other = messages([*listed, unlisted, look_alike])
    assert "1,007 rows: this is not a number" in told
    assert other == str(look_alike)
