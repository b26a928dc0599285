"""A table packed in a gzip or zip file. It is unpacked as it is read, and only bzip2 and LZMA go to a disk."""

import io
import lzma
import struct
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PurePosixPath
from typing import IO, cast

from stressgrid.base.errors import refusal, some
from stressgrid.base.storage import Location
from stressgrid.reading.parts import is_marker
from stressgrid.reading.unpacking import BLOCK, Bookmarks, Cursor, Member, Spool

SUFFIXES = (".gz", ".gzip", ".zip")
_DAMAGE = (struct.error, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)
_REQUEST_BYTES = 1 << 22
# The fixed part of the header before a member ends with the lengths of its name and its extra field.
_MEMBER_HEADER = struct.Struct("<26xHH")
_ENCRYPTED = 0x1


@dataclass(frozen=True)
class Packed:
    """The file inside. `listing` is new each time an archive is listed, so that no bookmark outlives a change."""

    name: str
    member: Member | None = None
    listing: uuid.UUID = field(default_factory=uuid.uuid4, compare=False)


@lru_cache(maxsize=4)
def _bookmarks(listing: uuid.UUID) -> Bookmarks:
    return Bookmarks()


@lru_cache(maxsize=4)
def _spool(listing: uuid.UUID) -> Spool:
    return Spool()


@contextmanager
def _archive(label: str, location: Location) -> Iterator[IO[bytes]]:
    with location.open() as file:
        try:
            # Unpacking reads a little at a time, and on S3 each read is a request.
            yield io.BufferedReader(cast(io.RawIOBase, file), _REQUEST_BYTES)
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
                archive.open(member).close()  # This checks the member's own header.
            file.seek(member.header_offset)
            lengths = _MEMBER_HEADER.unpack(file.read(_MEMBER_HEADER.size))
            start = file.tell() + sum(lengths)
            stop = start + member.compress_size
            return Packed(member.filename, Member(member.compress_type, start, stop, member.file_size, member.CRC))
        if file.read(4) == b"PAR1":
            return None
        return Packed(path.stem)


def blocks(label: str, location: Location, packed: Packed, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
    """The unpacked bytes, from the nearest bookmark on. A read to the end verifies the whole checksum."""
    with _archive(label, location) as file:
        if packed.member and packed.member.method in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            yield from _spool(packed.listing).blocks(file, packed.member, start, stop)
            return
        bookmarks = _bookmarks(packed.listing)
        cursor = bookmarks.before(start) or Cursor.at_start(file, packed.member)
        while stop is None or cursor.at < stop:
            at = cursor.at
            # Blocks end at round numbers, which is where bookmarks are kept.
            most = BLOCK - at % BLOCK
            block = cursor.read(file, most if stop is None else min(most, stop - at))
            if not block:
                return
            bookmarks.passing(cursor)
            if cursor.at > start:
                yield block[max(start - at, 0) :]


class Unpacked(io.RawIOBase):
    """The file inside an archive, for a reader that seeks."""

    def __init__(self, content: Callable[[int, int], bytes], size: int) -> None:
        self._content = content
        self._size = size
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._at, io.SEEK_END: self._size}[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        data = self._content(self._at, self._size if size < 0 else self._at + size)
        self._at += len(data)
        return data
