import io
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import stressgrid
from column_checks import require_kinds
from stressgrid.results.table_files import csv_bytes, xlsx_bytes

STORED = Path(__file__).parents[1] / "stored_runs"
SCENARIOS = pd.DataFrame({"scenario": ["-5%", "calm"], "headroom": [-12.5, None], "fewest_defaulters": [3, None]})
DISCLOSURE = pd.DataFrame({"reference": ["6.5.1", "6.5.3", "6.5.4"], "value": [3.0, 99.125, 7.0]})


def formats(table, frame):
    sheet = openpyxl.load_workbook(io.BytesIO(xlsx_bytes({table: frame})))[table]
    return [[cell.number_format for cell in row] for row in sheet.iter_rows(min_row=2)]


def test_csv_writes_money_in_cents_and_counts_whole():
    assert csv_bytes(SCENARIOS, "scenarios").decode().splitlines()[1:] == ["'-5%,-12.50,3", "calm,,"]


def test_csv_loses_no_digit_of_an_unrounded_value():
    contracts = pd.DataFrame({"value": [1234.56789], "delta": [0.5]})
    assert csv_bytes(contracts, "contracts") == b"value,delta\n1234.56789,0.5\n"


def test_a_workbook_formats_by_kind():
    assert formats("scenarios", SCENARIOS)[0] == ["General", "#,##0.00", "#,##0"]
    assert formats("procyclicality", pd.DataFrame({"peak_to_trough": [1.2345]})) == [["General"]]


def test_each_disclosure_item_has_its_own_kind():
    assert csv_bytes(DISCLOSURE, "disclosure").decode().split()[1:] == ["6.5.1,3", "6.5.3,99.125", "6.5.4,7.00"]
    assert [row[1] for row in formats("disclosure", DISCLOSURE)] == ["#,##0", "General", "#,##0.00"]


@pytest.mark.parametrize("version", ["format-1", "format-2", "format-3"])
def test_a_stored_run_has_kinds_and_exports_every_figure(version, tmp_path):
    run = stressgrid.open_run(STORED / version)
    stressgrid.export(run, tmp_path / "csv")
    for name in run.tables:
        require_kinds(name, run._arrow(name).schema)
        numbers = run[name].select_dtypes("number")
        exported = pd.read_csv(tmp_path / "csv" / f"{name}.csv", dtype=str)[numbers.columns].map(float)
        pd.testing.assert_frame_equal(exported, numbers, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(("column", "values"), [("novelty", [1.5]), ("scenario", [1.5]), ("headroom", ["none"])])
def test_a_column_with_no_kind_or_the_wrong_one_fails_its_test(column, values):
    with pytest.raises(AssertionError, match=column):
        require_kinds("scenarios", pa.table({column: values}).schema)
