"""Files as people save them give the clean file's result, or say what is ambiguous."""

import csv
import io
import re
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid
from support import EXAMPLES, TODAY, assert_same, edit, problems, table, tables_of

NUMBER, DATE = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?"), re.compile(r"\d{4}-\d\d-\d\d")
CASES = ["small-market", "add-ons-2017", "jspan-2017"]


def text_file(rows, delimiter=",", encoding="utf-8", before="", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return (before + out.getvalue()).encode(encoding)


def numbers(rows, spell):
    ids = [name.endswith("_id") for name in rows[0]]
    return [
        [spell(cell) if NUMBER.fullmatch(cell) and not is_id else cell for cell, is_id in zip(row, ids, strict=True)]
        for row in rows
    ]


def grouped(cell, separator, mark):
    whole, _, fraction = cell.lstrip("-").partition(".")
    return (
        "-" * cell.startswith("-") + f"{int(whole):,}".replace(",", separator) + (mark + fraction if fraction else "")
    )


def dates(rows, form):
    return [[date.fromisoformat(cell).strftime(form) if DATE.fullmatch(cell) else cell for cell in row] for row in rows]


VARIANTS = {
    "bom": lambda rows: text_file(rows, encoding="utf-8-sig", end="\r\n"),
    "utf-16 with tabs": lambda rows: text_file(rows, "\t", "utf-16"),
    "utf-16 with no mark": lambda rows: text_file(rows, encoding="utf-16-be"),
    "windows-1252 title": lambda rows: text_file(rows, encoding="cp1252", before="Café report, März\n\n"),
    "old mac lines": lambda rows: text_file(rows, end="\r"),
    "all quoted": lambda rows: text_file(rows, quoting=csv.QUOTE_ALL),
    "empty rows": lambda rows: text_file([rows[0], [], *rows[1:3], [""] * len(rows[0]), *rows[3:], [], []]),
    "trailing separators": lambda rows: text_file([rows[0], *([*row, "", ""] for row in rows[1:])]),
    "padded": lambda rows: text_file([[f" {cell}\u00a0" for cell in row] for row in rows]),
    "loud headers": lambda rows: text_file(
        [[n if n[0] == "S" else n.upper().replace("_", " ") for n in rows[0]], *rows[1:]]
    ),
    "dashes for none": lambda rows: text_file([[cell or "-" for cell in row] for row in rows]),
    "decimal commas": lambda rows: text_file(numbers(rows, lambda cell: grouped(cell, "\u00a0", ",")), ";"),
    "thousands": lambda rows: text_file(numbers(rows, lambda cell: grouped(cell, ",", "."))),
    "brackets": lambda rows: text_file(
        numbers(rows, lambda cell: f"({grouped(cell[1:], ',', '.')})" if cell[0] == "-" else cell)
    ),
    "rands": lambda rows: text_file(numbers(rows, lambda cell: "R " + grouped(cell, " ", "."))),
    "named months": lambda rows: text_file(dates(rows, "%d-%b-%y")),
    "day first": lambda rows: text_file(dates(rows, "%d/%m/%y")),
    "month first": lambda rows: text_file(dates(rows, "%m/%d/%Y")),
}


@pytest.fixture(scope="module")
def clean():
    return {case: stressgrid.run(EXAMPLES / case, settings={"reverse.scenarios": "none"}) for case in CASES}


def rerun(day):
    return stressgrid.run(day, settings={"reverse.scenarios": "none"})


def rows_of(file):
    return list(csv.reader(file.read_text().splitlines()))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_of_every_table_gives_the_same_run(copy_of, clean, case, variant):
    day = copy_of(case)
    for file in day.glob("*.csv"):
        file.write_bytes(VARIANTS[variant](rows_of(file)))
    assert_same(rerun(day), clean[case])


def fill(sheet, rows):
    """As a spreadsheet would hold them: numbers, dates and percentages in cells of those kinds."""
    sheet.append(["Extract for risk"])
    sheet.append([])
    sheet.append(rows[0])
    for row in rows[1:]:
        sheet.append(
            [
                float(c) if NUMBER.fullmatch(c) else date.fromisoformat(c) if DATE.fullmatch(c) else c or None
                for c in row
            ]
        )
        for name, cell in zip(rows[0], sheet[sheet.max_row], strict=False):
            if name.endswith("_pct") and cell.value is not None:
                cell.value, cell.number_format = round(cell.value / 100, 12), "0.00%"


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("form", ["workbooks", "one workbook", "parquet", "parquet parts"])
def test_workbooks_and_parquet_give_the_same_run(copy_of, clean, case, form):
    day, book = copy_of(case), openpyxl.Workbook()
    for file in list(day.glob("*.csv")):
        frame = pd.read_csv(file, dtype={"account": str})
        if form == "workbooks":
            book = openpyxl.Workbook()
            fill(book.active, rows_of(file))
            book.save(file.with_suffix(".xlsx"))
        elif form == "one workbook":
            fill(book.create_sheet(file.stem.replace("_", " ").title()), rows_of(file))
            book.save(day / "Market data.xlsx")
        elif form == "parquet":
            frame.to_parquet(file.with_suffix(".parquet"), row_group_size=7)
        else:
            file.with_suffix(".parquet").mkdir()
            (file.with_suffix(".parquet") / "_SUCCESS").touch()
            for part in (0, 1):
                frame.iloc[: len(frame) // 2 if part == 0 else None].iloc[part * (len(frame) // 2) :].to_parquet(
                    file.with_suffix(".parquet") / f"{part}.parquet"
                )
        file.unlink()
    assert_same(rerun(day), clean[case])


def test_the_specifications_own_headers_and_a_column_map(copy_of, clean):
    day = copy_of("add-ons-2017")
    edit(day / "positions.csv", "account,contract_id,quantity", "Client,Tradable Instrument ID,Lots")
    edit(day / "accounts.csv", "account,clearing_member,jspan", "Client,CM,JSPAN Value (R)")
    (day / "underlyings.csv").write_text(
        "Alpha Code;ADVT;oneDayVar;IMR Liquidation Period assumption\nSAB;R 533 000 000;4.5%;2\nMTN;R 1 "
        "080 000 000;5.0%;2\nSBK;R 486 000 000;6.5%;2\n"
    )
    for old, new in [
        ("kind", "C/P/F"),
        (",future,", ",F,"),
        (",call,", ",C,"),
        (",put,", ",P,"),
        ("base", "BASE"),
        ("0.777151", "77.7151%"),
    ]:
        edit(day / "instruments.csv", old, new)
    assert "input.columns.positions.quantity" in problems(rerun, day)[0].cause
    edit(day / "settings.toml", "[liquidation]", '[input.columns.positions]\nquantity = "Lots"\n[liquidation]')
    assert_same(rerun(day), clean["add-ons-2017"])


def test_what_editors_and_libraries_do_to_names_changes_nothing(copy_of, clean):
    day = copy_of("small-market")
    edit(day / "members.csv", "Bank 0", "Bank\u00a00")
    assert_same(rerun(day), clean["small-market"])
    day = copy_of("add-ons-2017")
    edit(day / "instruments.csv", ",295,1004091,", ",295,1004091.0,")
    pd.read_csv(day / "stressed_prices.csv").assign(Remarks="checked").to_csv(day / "stressed_prices.csv", index=False)
    assert_same(rerun(day), clean["add-ons-2017"])


def test_identifiers_stay_as_typed(copy_of):
    day, names = copy_of("calendar-spread"), ["007", "7", "NA", "1E5", "100000", "null", "-", "Müller"]
    (day / "positions.csv").write_text(
        "account,contract_id,quantity\n" + "".join(f"{name},MAR,1\n" for name in names), "utf-8"
    )
    assert stressgrid.run(day).accounts["account"].tolist() == sorted(names)


@pytest.mark.parametrize(
    ("file", "text", "setting", "value", "margin"),
    [
        ("instruments", "contract_id;kind;contract_size;price;imr\nF;future;1;9000;3,500", "decimal", ",", 3.5),
        ("instruments", "contract_id;kind;contract_size;price;imr\nF;future;1;9000;3.500", "decimal", ",", 3500),
        ("positions", "account,contract_id,quantity\nA,F,2.000", "decimal", ".", 2),
        (
            "instruments",
            "contract_id,kind,contract_size,price,imr,expiry\nF,future,1,9,1,04/02/2026",
            "date_order",
            "mdy",
            1,
        ),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_resolves_it(tmp_path, file, text, setting, value, margin):
    (tmp_path / "instruments.csv").write_text("contract_id,kind,contract_size,price,imr\nF,future,1,9000,1")
    (tmp_path / "positions.csv").write_text("account,contract_id,quantity\nA,F,1")
    (tmp_path / f"{file}.csv").write_text(text)
    (found,) = problems(stressgrid.run, tmp_path, settings=TODAY)
    assert f"input.{setting}" in found.cause
    assert stressgrid.run(tmp_path, settings={**TODAY, "input": {setting: value}}).accounts["jspan"][0] == margin


def test_two_claims_on_a_table_or_a_column_are_refused(copy_of):
    day = copy_of("calendar-spread")
    (day / "positions.csv").write_text("Client,Contract ID,Position,Net Qty\nA,MAR,1,2\n")
    assert "could each be it" in problems(stressgrid.check, day)[0].cause
    table("account,contract_id,quantity").to_parquet(day / "positions.parquet")
    assert any("keep one" in found.cause for found in problems(stressgrid.check, day))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("positions.xlsx", b"no zip"),
        ("positions.parquet", b"PAR1"),
        ("positions.csv", b""),
        ("positions.csv", bytes(range(256))),
    ],
)
def test_a_damaged_file_is_named(copy_of, name, data):
    day = copy_of("calendar-spread")
    (day / "positions.csv").unlink()
    (day / name).write_bytes(data)
    assert name in [found.file for found in problems(stressgrid.check, day)]


def test_a_formula_that_was_never_calculated_is_not_a_blank(copy_of):
    day = copy_of("calendar-spread")
    pd.DataFrame({"account": ["A"], "clearing_member": ["M"], "jspan": ["=1+1"]}).to_excel(
        day / "accounts.xlsx", index=False, engine="openpyxl"
    )
    assert [(found.column, found.value) for found in problems(stressgrid.check, day)] == [("jspan", "=1+1")]


def test_unit_slips_and_near_misses_are_warned_of(copy_of):
    day = copy_of("small-market")
    edit(day / "instruments.csv", "302.44,37,", "302.44,0.37,")
    edit(day / "underlyings.csv", "40000000,4.0", "40000000,0.045")
    edit(day / "members.csv", "fund_contribution", "fund_contributon")
    edit(day / "members.csv", "Bank 0", "BANK 0")
    (day / "spread_groups.csv").rename(day / "spread_group.csv")
    warnings = "\n".join(stressgrid.check(day).summary["warnings"])
    assert "row 2, column volatility_pct: 0.37 looks like a unit slip" in warnings
    assert "row 3, column var_1d_pct: 0.045 looks like a unit slip" in warnings
    assert "'BANK 0' and 'Bank 0' are taken to be different" in warnings
    assert "did you mean 'fund_contribution'" in warnings
    assert "spread_group.csv is not read; did you mean it to be the spread_groups table" in warnings


def test_a_large_csv_is_split_between_tasks_and_keeps_its_row_numbers(copy_of):
    day, random = copy_of("calendar-spread"), np.random.default_rng(0)
    held = pd.DataFrame(
        {"account": random.integers(0, 50, 300_000), "contract_id": "MAR", "quantity": random.integers(1, 999, 300_000)}
    )
    text = "Positions\n" + held.to_csv(index=False)
    (day / "positions.csv").write_text(text)
    settings = {"grid.rows_per_block": 40_000}
    found = stressgrid.run(day, settings=settings).accounts.set_index("account")["jspan"]
    assert found.to_dict() == {
        str(account): 3500 * total for account, total in held.groupby("account")["quantity"].sum().items()
    }
    (day / "positions.csv").write_text(text + "\n7,MAR,oops\n")
    assert [problem.row for problem in problems(stressgrid.check, day, settings=settings)] == [300_004]


def test_dataframes_of_mixed_types_match_by_what_they_show():
    tables = tables_of(EXAMPLES / "add-ons-2017")
    tables["positions"] = tables["positions"].astype({"contract_id": float, "quantity": object})
    tables["positions"].loc[0, "quantity"] = 15265.0
    tables["instruments"] = tables["instruments"].set_index("contract_id")
    found = stressgrid.run(tables, settings={"valuation_date": "2017-02-01"}).accounts
    assert found["initial_margin"].tolist() == [83_017_887.30, 168_931_143.30]
