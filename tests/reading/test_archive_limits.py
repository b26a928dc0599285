"""What an archive costs to unpack, and the limits on what it may hold."""

import gzip
import io
import random
import zipfile

import pandas as pd
import pytest

from stressgrid.base.errors import Findings, InputError
from stressgrid.base.settings import Input
from stressgrid.base.storage import locate
from stressgrid.reading import archives, limits, unpacking
from stressgrid.reading.sources import named_files

ROWS = 24_000
TEXT = b"account,note\n" + b"".join(b"%d,%s\n" % (row, b"x" * 500) for row in range(ROWS))


@pytest.fixture
def unpacked(monkeypatch):
    sizes = []
    read = unpacking.Cursor.read

    def counted(*arguments):
        block = read(*arguments)
        sizes.append(len(block))
        return block

    monkeypatch.setattr(unpacking.Cursor, "read", counted)
    return sizes


def zipped(data, method):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", method) as archive:
        archive.writestr("t.csv", data)
    return sink.getvalue()


def file_of(path, data):
    path.write_bytes(data)
    return named_files(locate(path))[0]


def read(piece):
    return piece.read(lambda row: int("account" in row), Input(), Findings())


@pytest.mark.parametrize("name", ["t.csv.gz", "t.zip"])
@pytest.mark.parametrize("new_worker", [False, True])
def test_pieces_in_any_order_do_not_unpack_from_the_start(tmp_path, unpacked, name, new_worker):
    streams = gzip.compress(TEXT[:999], 1) + b"\0\0" + gzip.compress(TEXT[999:], 1)
    pieces = file_of(tmp_path / name, zipped(TEXT, zipfile.ZIP_DEFLATED) if name == "t.zip" else streams).pieces(1)
    if new_worker:
        archives._bookmarks.cache_clear()
    unpacked.clear()
    order = random.Random(1).sample(pieces, len(pieces))
    accounts = {piece.start: read(piece).columns[0].to_pylist() for piece in order}
    assert [name for start in sorted(accounts) for name in accounts[start]] == [str(row) for row in range(ROWS)]
    # Besides itself, a piece reads the header, from the bookmark before it, and a longest line after it.
    assert sum(unpacked) <= (1 + new_worker) * len(TEXT) + len(pieces) * 3 * unpacking.BLOCK


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_every_kind_of_zip_gives_its_bytes_without_starting_again(tmp_path, unpacked, method):
    file = file_of(tmp_path / "t.zip", zipped(TEXT[:1_200_000], method))
    assert file.size == 1_200_000
    assert file.content(1_100_000) == TEXT[1_100_000:1_200_000]
    assert sum(unpacked) < 1_400_000


def test_packed_parquet_is_read_by_row_group(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "WHOLE_BYTES", 1000)
    data = pd.DataFrame({"account": range(60_000)}).to_parquet(row_group_size=30_000)
    file = file_of(tmp_path / "t.parquet.gz", gzip.compress(data, 1))
    assert [read(piece).columns[0][0].as_py() for piece in file.pieces(1)] == [0, 30_000]
    monkeypatch.setattr(limits, "WHOLE_PARQUET_ROWS", 59_999)
    with pytest.raises(InputError, match="more than 59,999 rows"):
        read(file)


@pytest.mark.parametrize("use", [read, lambda file: file.pieces(1)])
def test_an_endless_row_is_refused_at_its_start(tmp_path, unpacked, use):
    data = gzip.compress(b"account\nA\n") + gzip.compress(b"x" * 1_000_000) * 100
    with pytest.raises(InputError, match=r"row at byte 10, .* longer than the limit"):
        use(file_of(tmp_path / "t.csv.gz", data))
    assert sum(unpacked) < 3_000_000


def test_a_long_row_in_a_plain_file_is_refused(tmp_path):
    file = file_of(tmp_path / "t.csv", b"account\nA\n" + b"x" * 3_000_000)
    with pytest.raises(InputError, match="row at byte 10"):
        read(file.pieces(1)[0])


@pytest.mark.parametrize("limit", ["WHOLE_BYTES", "WHOLE_LINES"])
def test_a_table_too_large_to_read_whole_is_not_unpacked(tmp_path, monkeypatch, unpacked, limit):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match="more than 1,000"):
        read(file_of(tmp_path / "t.csv.gz", gzip.compress(b"account\n" * 100_000) * 100))
    assert sum(unpacked) < 1_000_000
