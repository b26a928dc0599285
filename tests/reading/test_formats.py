"""Kinds of file, and folders of parts."""

import gzip
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from stressgrid.base.arrow import as_text
from stressgrid.base.errors import Findings, InputError
from stressgrid.base.settings import Input
from stressgrid.base.storage import locate
from stressgrid.reading.folder import find_tables
from stressgrid.reading.headers import header_score
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.sheet import Sheet
from stressgrid.reading.sources import named_files


def read(path: Path, findings: Findings | None = None) -> Sheet:
    (file,) = named_files(locate(path, None))
    return file.read(lambda row: int("date" in row), Input(), Findings() if findings is None else findings)


def cells(sheet: Sheet) -> dict[str, list[str]]:
    return {header: as_text(column).to_pylist() for header, column in zip(sheet.headers, sheet.columns, strict=True)}


def test_the_rows_above_the_header_are_kept_as_titles(tmp_path):
    rows = [["Ticker", "AAA"], ["date", "close"], ["2026-01-15", "100"]]
    (tmp_path / "h.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "h.xlsx")
    assert read(tmp_path / "h.csv").titles == [["Ticker", "AAA"]]
    assert read(tmp_path / "h.xlsx").titles == [["Ticker", "AAA"]]


def test_an_unnamed_index_is_a_column_only_if_it_holds_dates(tmp_path):
    pd.DataFrame({"AAA": [100]}, index=pd.to_datetime(["2026-01-15"])).to_parquet(tmp_path / "dates.parquet")
    pd.DataFrame({"AAA": [1, 2, 3]}, index=[7, 2, 5]).to_parquet(tmp_path / "numbers.parquet")
    assert cells(read(tmp_path / "dates.parquet")) == {"AAA": ["100"], "date": ["2026-01-15"]}
    assert read(tmp_path / "numbers.parquet").headers == ["AAA"]


def test_a_timestamp_keeps_its_zone_as_text(tmp_path):
    pd.DataFrame({"date": pd.to_datetime(["2026-01-14T22:00Z"])}).to_parquet(tmp_path / "h.parquet")
    assert cells(read(tmp_path / "h.parquet")) == {"date": ["2026-01-14T22:00:00+00:00"]}


POSITIONS = "account,contract_id,quantity\nA,F,10\n"


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            pd.DataFrame(content).to_parquet(path)
        elif path.suffix == ".gz":
            path.write_bytes(gzip.compress(content.encode()))
        elif path.suffix == ".zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("export/table.csv", content)
        else:
            path.write_text(content)


def read_pieces(day, table="positions", score=None):
    """A day's table in pieces, as the workers read it: its rows, and what was found."""
    findings = Findings()
    location = locate(day, None)
    sources = find_tables(location, location.entry(), findings)
    findings.raise_problems()
    score = score or header_score(DAY_TABLES[table], Input())
    pieces = [piece for source in sources[table] for piece in source.pieces(1)]
    sheets = [piece.read(score, Input(), findings).without_empty_rows() for piece in pieces]
    findings.raise_problems()
    return pd.concat([pd.DataFrame(cells(sheet)) for sheet in sheets]).to_dict("list"), findings


def test_partition_keys_are_columns_of_text(tmp_path):
    write(
        tmp_path,
        {
            "accounts/cm=001/type=house/p.parquet": {"account": ["A"]},
            "accounts/cm=A%2FB%20Ltd/type=__HIVE_DEFAULT_PARTITION__/p.csv": "account\nB\n\nC\n",
        },
    )
    rows, findings = read_pieces(tmp_path, "accounts")
    assert rows == {"account": ["A", "B", "C"], "cm": ["001", "A/B Ltd", "A/B Ltd"], "type": ["house", "", ""]}
    assert not findings.warnings


def test_a_key_must_agree_with_the_column_in_the_file(tmp_path):
    write(tmp_path, {"positions/account=001/p.parquet": {"account": [1], "quantity": [5]}})
    assert read_pieces(tmp_path)[0] == {"account": ["001"], "quantity": ["5"]}
    write(tmp_path, {"positions/account=B/p.csv": POSITIONS})
    with pytest.raises(InputError, match=r"account=B/p.csv, row 2, column account, value 'A': this contradicts"):
        read_pieces(tmp_path)


@pytest.mark.parametrize(
    "part",
    [
        "2024-01-02/p.csv",
        "p_20240102.csv",
        "2024/01/02/p.csv",
        "year=2024/month=1/day=2/p.csv",
        "date=2024-01-02/p.csv",
    ],
)
def test_a_date_in_a_path_is_a_column(tmp_path, part):
    write(tmp_path, {f"positions/{part}": POSITIONS})
    rows, _ = read_pieces(tmp_path, score=lambda row: len({"date", "account"} & set(row)))
    assert rows["date"] == ["2024-01-02"]


@pytest.mark.parametrize("part", ["2024-01-0{}/p.csv", "run=2024010{}/p.csv", "p {}Jan2024.csv", "0{}-01-2024/p.csv"])
def test_two_days_are_refused_where_the_table_cannot_tell_them_apart(tmp_path, part):
    write(tmp_path, {f"positions/{part.format(day)}": POSITIONS for day in (2, 3)})
    with pytest.raises(InputError, match="different days would be added together"):
        read_pieces(tmp_path, score=lambda row: int("account" in row))


def test_dated_and_undated_parts_are_not_mixed(tmp_path):
    write(tmp_path, {"positions/2024-01-02/p.csv": POSITIONS, "positions/latest/p.csv": POSITIONS})
    with pytest.raises(InputError, match=r"others are not .positions/latest/p.csv"):
        read_pieces(tmp_path)


def test_a_key_that_only_looks_like_a_date_hides_no_day(tmp_path):
    rows = "contract_id,quantity\nF,10\n"
    write(tmp_path / "one", {"positions/account=20240102/p.csv": rows, "positions/account=B/p.csv": rows})
    assert read_pieces(tmp_path / "one")[0]["account"] == ["20240102", "B"]
    write(tmp_path / "two", {f"positions/expiry=2024-03-20/2024-01-0{day}.csv": POSITIONS for day in (2, 3)})
    with pytest.raises(InputError, match="different days would be added together"):
        read_pieces(tmp_path / "two", score=lambda row: int("account" in row))


def test_a_history_takes_the_date_in_its_name_only_if_it_has_none(tmp_path):
    write(tmp_path, {"own/2024-01-05.csv": "Tag,AAA\n2024-01-02,7\n", "none/2024-01-05.csv": "AAA,BBB\n7,45000\n"})
    assert cells(read(tmp_path / "own")) == {"Tag": ["2024-01-02"], "AAA": ["7"]}
    assert cells(read(tmp_path / "none"))["date"] == ["2024-01-05"]


@pytest.mark.parametrize(
    "spare",
    [
        "p.csv.bak",
        "p.csv~",
        "p.csv.orig",
        "p.csv.tmp",
        "p copy.csv",
        "p - Copy (2).csv",
        "Copy of p.csv",
        "p_old.csv",
        "_p.csv",
        "backup/p.csv",
    ],
)
def test_a_backup_is_named_and_is_not_a_part(tmp_path, spare):
    parts = {"p.csv": POSITIONS, "old mutual.csv": POSITIONS, spare: POSITIONS, "_SUCCESS": "", ".p.csv.crc": ""}
    write(tmp_path / "positions.csv", parts)
    rows, findings = read_pieces(tmp_path)
    assert rows["quantity"] == ["10", "10"]
    (warning,) = findings.warnings
    assert warning.startswith(f"positions.csv/{spare.split('/')[0]} is not read")


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ("_temporary/0/q.csv", "parts may be missing"),
        ("_delta_log/0.json", "Delta Lake"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("p (1).csv", "could be a copy of p.csv"),
        ("p.csv.1", "can be read"),
    ],
)
def test_a_folder_that_could_be_half_or_twice_the_book_is_refused(tmp_path, other, reason):
    write(tmp_path / "positions.csv", {"p.csv": POSITIONS, other: POSITIONS})
    with pytest.raises(InputError, match=reason):
        read_pieces(tmp_path)


@pytest.mark.parametrize("name", ["positions.csv.gz", "positions.zip", "positions/cm=1/p.csv.gz"])
def test_a_large_packed_table_is_read_in_pieces(tmp_path, name):
    quantities = [str(row) for row in range(30_000)]
    write(tmp_path, {name: "account,contract_id,quantity\n" + "".join(f"{'A' * 80},F,{q}\n" for q in quantities)})
    assert len(named_files(locate(tmp_path / name))[0].pieces(1)) == 3
    rows, findings = read_pieces(tmp_path)
    assert rows["quantity"] == quantities
    assert not findings.warnings


@pytest.mark.parametrize("name", ["positions.csv.gz", "positions.zip"])
@pytest.mark.parametrize("damage", [lambda data: data[:-12], lambda data: data[:50] + b"????" + data[54:]])
def test_a_damaged_archive_is_refused(tmp_path, name, damage):
    write(tmp_path, {name: POSITIONS + "".join(f"A,F,{row}\n" for row in range(50))})
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}: this archive is damaged"):
        read_pieces(tmp_path)


def test_a_zip_of_several_tables_is_refused(tmp_path):
    write(tmp_path, {"positions.zip": POSITIONS})
    with zipfile.ZipFile(tmp_path / "positions.zip", "a") as archive:
        archive.writestr("more.csv", POSITIONS)
    with pytest.raises(InputError, match=r"holds 2 files .export/table.csv, more.csv"):
        read_pieces(tmp_path)


@pytest.mark.parametrize("rows", [3, 12_000])
@pytest.mark.parametrize(("last", "cut"), [("A,F,25", True), ("A,F", True), ("A,F,250", False), ("A,F,2\n", False)])
def test_a_file_that_stops_inside_its_last_row_gets_a_warning(tmp_path, rows, last, cut):
    write(tmp_path, {"positions.csv": "account,contract_id,quantity\n" + f"{'A' * 90},F,-100\n" * rows + last})
    _, findings = read_pieces(tmp_path)
    assert ["may be cut off" in warning for warning in findings.warnings] == [True] * cut


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "Windows-1252"])
def test_the_encoding_and_the_header_row_are_recorded(tmp_path, encoding):
    (tmp_path / "h.csv").write_text("Société\ndate,AAA\n2026-01-15,1\n", encoding)
    findings = Findings()
    read(tmp_path / "h.csv", findings)
    assert findings.reading("h.csv").encoding == encoding
    assert findings.reading("h.csv").header_row == 2
