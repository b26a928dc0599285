"""A table packed in a gzip or zip file. It is unpacked as it is read, and never onto a disk."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, cast

from stressgrid.base.errors import refusal, some
from stressgrid.base.storage import Location
from stressgrid.reading.parts import is_marker

SUFFIXES = (".gz", ".gzip", ".zip")
_DAMAGE = (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)
_BLOCK = 1 << 22
_ENCRYPTED = 0x1


@dataclass(frozen=True)
class Packed:
    """The name and size of the file inside."""

    name: str
    size: int
    zipped: bool


@contextmanager
def _archive(label: str, location: Location) -> Iterator[IO[bytes]]:
    with location.open() as file:
        try:
            # Unpacking reads a little at a time, and on S3 each read is a request.
            yield io.BufferedReader(cast(io.RawIOBase, file), _BLOCK)
        except _DAMAGE as error:
            cause = f"this archive is damaged, cut off or packed in an unknown way ({error}); fetch or pack it again"
            raise refusal(label, cause) from None


def _only_member(label: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not is_marker(PurePosixPath(member.filename).name)
    ]
    if not members:
        raise refusal(label, "this archive is empty")
    if len(members) > 1:
        names = some([member.filename for member in members])
        raise refusal(label, f"this archive holds {len(members):,} files ({names}); unpack it, or pack one table alone")
    if members[0].flag_bits & _ENCRYPTED:
        raise refusal(label, "this archive needs a password; unpack it first")
    return members[0]


def look_inside(label: str, location: Location) -> Packed | None:
    """None for a Parquet file that is only named after the compression of its columns."""
    path = PurePosixPath(location.name)
    with _archive(label, location) as file:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(file) as archive:
                member = _only_member(label, archive)
            return Packed(member.filename, member.file_size, zipped=True)
        if file.read(4) == b"PAR1":
            return None
        file.seek(0)
        # The size that gzip records wraps at 4 GB and covers only the last stream, so it is counted.
        size = 0
        with gzip.GzipFile(fileobj=file) as stream:
            while block := stream.read(_BLOCK):
                size += len(block)
        return Packed(path.stem, size, zipped=False)


def unpack(label: str, location: Location, packed: Packed, start: int, stop: int | None) -> bytes:
    """Everything before `start` is unpacked too, so a read that reaches the end checks the whole checksum."""
    with (
        _archive(label, location) as file,
        zipfile.ZipFile(file).open(packed.name) if packed.zipped else gzip.GzipFile(fileobj=file) as stream,
    ):
        for at in range(0, start, _BLOCK):
            stream.read(min(_BLOCK, start - at))
        return stream.read(-1 if stop is None else stop - start)
