"""Damaged inputs are refused by name, and small files stay cheap to read."""

import io
import json
import random
import shutil
import signal
import subprocess
import sys

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import stressgrid
from stressgrid.base.errors import Findings
from stressgrid.base.settings import Input
from stressgrid.base.storage import locate
from stressgrid.grid import intake
from stressgrid.reading.sources import named_files
from support import EXAMPLES, problems

HEADER = ["account", "contract_id", "quantity"]
POSITIONS = [HEADER, ["A", "MAR", 10], ["A", "JUN", -10]]


def parquet_bytes(table):
    sink = io.BytesIO()
    pq.write_table(table, sink, write_page_checksum=True, compression="none", row_group_size=100)
    return sink.getvalue()


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def workbook_bytes(rows, blanks=()):
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink) as book:
        sheet = book.add_worksheet()
        for row, values in enumerate(rows):
            sheet.write_row(row, 0, values)
        for address in blanks:
            sheet.write_blank(address, None, book.add_format({"bold": True}))
    return sink.getvalue()


def diagonal_workbook_bytes(rows, size):
    """XlsxWriter would visit every cell of the square."""
    book = openpyxl.Workbook()
    for values in rows:
        book.active.append(values)
    for at in range(len(rows) + 2, size + 1):
        book.active.cell(at, at, 1)
    sink = io.BytesIO()
    book.save(sink)
    return sink.getvalue()


def cells_of(path):
    (file,) = named_files(locate(path))
    sheets = [piece.read(len, Input(), Findings()) for piece in file.pieces(100)]
    return [[column.to_pylist() for column in sheet.columns] for sheet in sheets]


@pytest.mark.parametrize("name", ["positions.parquet", "positions.xlsx"])
def test_a_flipped_bit_is_refused_or_changes_no_cell(tmp_path, name):
    rows = [[f"A{row}", f"C{row % 7}", row * 37] for row in range(200)]
    if name.endswith("parquet"):
        data = parquet_bytes(pa.Table.from_pandas(pd.DataFrame(rows, columns=HEADER)).replace_schema_metadata())
    else:
        data = workbook_bytes([HEADER, *rows[:20]])
    path = tmp_path / name
    path.write_bytes(data)
    whole = cells_of(path)
    bits = random.Random(1).sample(range(len(data) * 8), 200 if name.endswith("parquet") else 40)
    refused = 0
    for bit in bits:
        path.write_bytes(flipped(data, bit))
        try:
            assert cells_of(path) == whole, bit
        except stressgrid.InputError as error:
            assert error.problems[0].file == name
            refused += 1
    assert refused > len(bits) / 3


def test_a_damaged_page_of_positions_stops_the_run(copy_of, tmp_path):
    day = copy_of("calendar-spread")
    (day / "positions.csv").unlink()
    data = parquet_bytes(pa.table({"account": ["A"], "contract_id": ["MAR"], "quantity": [12345]}))
    (day / "positions.parquet").write_bytes(flipped(data, 8 * data.index((12345).to_bytes(8, "little"))))
    (problem,) = problems(stressgrid.run, day, tmp_path / "run")
    assert problem.file == "positions.parquet"
    assert "checksum" in problem.cause


def test_an_unrelated_unreadable_workbook_is_named_and_does_not_block_the_day(copy_of, tmp_path):
    day = copy_of("calendar-spread")
    (day / "notes.xlsx").write_bytes(workbook_bytes(POSITIONS)[:500])
    warnings = stressgrid.run(day, tmp_path / "run").summary["warnings"]
    assert any(warning.startswith("notes.xlsx is not read") for warning in warnings)
    (day / "positions.csv").unlink()
    assert "notes.xlsx" in problems(stressgrid.run, day, tmp_path / "second")[0].cause
    (day / "notes.xlsx").rename(day / "accounts.xlsx")
    assert "accounts.xlsx" in [problem.file for problem in problems(stressgrid.run, day, tmp_path / "third")]


def test_the_row_limit_counts_rows_and_not_bytes(copy_of, tmp_path, monkeypatch):
    monkeypatch.setattr(intake, "MAX_POSITIONS", 2)
    day = copy_of("calendar-spread")
    (day / "positions.csv").write_text(f"account,contract_id,quantity\n{'A' * 99},MAR,1\n{'B' * 99},MAR,1\n")
    assert len(stressgrid.run(day, tmp_path / "run")["accounts"]) == 2
    (day / "positions.csv").write_text("account,contract_id,quantity\nA,MAR,1\nB,MAR,1\nC,MAR,1\n")
    assert "3 rows; the limit is 2" in problems(stressgrid.run, day, tmp_path / "second")[0].cause


CAPPED = """
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
import stressgrid
outcomes = {}
for day in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        outcomes[day.name] = len(stressgrid.run(day, f"{day}-run")["accounts"])
    except stressgrid.InputError as error:
        outcomes[day.name] = str(error)
print(json.dumps(outcomes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")
def test_small_files_are_read_within_a_cap_on_memory_and_processor_time(tmp_path):
    header = ",".join(HEADER)
    body = "".join(f"A{row},MAR,1\n" for row in range(60_000))
    commas = "," * 16_000
    shocks = "".join(f"S{row},T{row},5\n" for row in range(60_000))
    files = {
        "corners": ("positions.xlsx", workbook_bytes(POSITIONS, blanks=["XFD1", "A1048576"])),
        "diagonal": ("positions.xlsx", diagonal_workbook_bytes(POSITIONS, 9000)),
        "long row": ("positions.csv", f"{header}\n{body}B,MAR,1{commas}\n".encode()),
        "long header": ("positions.csv", f"{header}{commas}\n{body}".encode()),
        "far cell": ("positions.csv", f"{header}\n{body}B,MAR,1{commas}x\n".encode()),
        "far header": ("positions.csv", f"{header}{commas}x\n{body}".encode()),
        "targets": ("scenarios.csv", f"scenario,target,price_shock_pct\nAll,*,5\n{shocks}".encode()),
    }
    for case, (name, data) in files.items():
        day = shutil.copytree(EXAMPLES / "calendar-spread", tmp_path / case)
        if name == "positions.xlsx":
            (day / "positions.csv").unlink()
        (day / name).write_bytes(data)
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    assert outcomes["corners"] == 1
    assert outcomes["long row"] == 60_001
    assert outcomes["long header"] == 60_000
    assert outcomes["targets"] == 1
    assert "row 60002, column 16003, value 'x': this cell is under no header" in outcomes["far cell"]
    assert "nearly all blank" in outcomes["far header"]
    assert "nearly all blank" in outcomes["diagonal"]


ENDLESS_READ = """
import sys, time
from stressgrid.cli import main
from stressgrid.reading.sources import File
endless = sys.argv.pop(1)
read = File.read
def read_for_ever(file, *arguments):
    if file.label == endless:
        print("reading", flush=True)
        while True:
            time.sleep(0.01)
    return read(file, *arguments)
File.read = read_for_ever
main()
"""


@pytest.mark.parametrize("name", ["instruments.csv", "positions.csv"])
def test_sigterm_ends_a_long_read(tmp_path, name):
    command = [sys.executable, "-c", ENDLESS_READ, name, "run", EXAMPLES / "calendar-spread", "--out", tmp_path / "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "reading\n"
            process.send_signal(signal.SIGTERM)
            assert process.wait(timeout=20) == 130
        finally:
            process.kill()
