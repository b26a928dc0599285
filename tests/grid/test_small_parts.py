"""Small parts that are checked together give the rows and reports that each gives alone."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stressgrid.base.settings import Input
from stressgrid.base.storage import locate
from stressgrid.grid import scan as scanning
from stressgrid.grid.rows import Catalogue
from stressgrid.reading import parquet
from stressgrid.reading.sources import named_files

CATALOGUE = Catalogue(Input(), contract_ids=pa.array(["F", "G"]), expired=np.zeros(2, dtype=bool), members=None)
HEADER = "account,contract_id,quantity"
PARTS = {
    "clean": (HEADER, "A,F,1\nB,G,-2", "C,G,3"),
    "unknown contract": (HEADER, "A,F,1", "B,G,1\nC,H,3"),
    "no account": (HEADER, "A,F,1", ",G,3"),
    "empty row": (HEADER, "A,F,1", "B,G,1\n,,\nC,G,3"),
    "decimal marks": (HEADER, 'A,F,"1,0"', 'B,G,"2,000"'),
    "shorts written two ways": (f"{HEADER},side", "A,F,-1,sell", "B,G,2,sell"),
    "an unnamed side": (f"{HEADER},way_round", "A,F,-1,sell", "B,G,2,sell"),
    "a missing column": ("account,contract_id", "A,F", "B,G"),
}


def pieces_in(folder):
    return dict(enumerate((piece for file in named_files(locate(folder)) for piece in file.pieces(1000)), 3))


def write(folder, case):
    header, *bodies = PARTS[case]
    for number, body in enumerate(bodies):
        (folder / f"part-{number}.csv").write_text(f"{header}\n{body}\n")
    return pieces_in(folder)


@pytest.mark.parametrize("case", PARTS)
def test_parts_read_together_as_they_do_alone(tmp_path, case):
    pieces = write(tmp_path, case)
    together = scanning.scan(CATALOGUE, name="positions", pieces=pieces, blocks=1)
    alone = [scanning.scan(CATALOGUE, name="positions", pieces={at: pieces[at]}, blocks=1) for at in pieces]

    assert together.reports == [each.reports[0] for each in alone]
    assert together.blocks[0].to_pylist() == [row for each in alone for row in each.blocks[0].to_pylist()]


def test_clean_parts_are_checked_as_one_table(tmp_path):
    rows = scanning.scan(CATALOGUE, name="positions", pieces=write(tmp_path, "clean"), blocks=1).blocks[0]
    assert rows["quantity"].num_chunks == 1
    assert [divmod(origin, 2**32) for origin in rows["origin"].to_pylist()] == [(3, 2), (3, 3), (4, 2)]


def test_a_large_files_coded_labels_read_as_plain_ones(tmp_path, monkeypatch):
    accounts = {
        "account": ["A", "B", "C", "D"],
        "clearing_member": ["M", " M ", None, "-"],
        "trading_member": [None, "T", "", "T"],
        "type": ["House", None, "client", "other"],
    }
    pq.write_table(pa.table(accounts), tmp_path / "part.parquet", row_group_size=3)
    plain = scanning.scan(CATALOGUE, name="accounts", pieces=pieces_in(tmp_path), blocks=1)
    monkeypatch.setattr(parquet, "SMALL_ROWS", 0)
    coded = scanning.scan(CATALOGUE, name="accounts", pieces=pieces_in(tmp_path), blocks=1)

    assert coded.reports == plain.reports
    assert {problem.row for problem in coded.reports[0].findings.problems} >= {4}
    assert coded.blocks[0].select(list(accounts)) == plain.blocks[0].select(list(accounts))
