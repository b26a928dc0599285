"""Unpacking a stream block by block, with bookmarks from which a later read can go on."""

import bz2
import copy
import lzma
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from threading import Lock
from typing import IO, Any

BLOCK = 1 << 20
_PACKED_BLOCK = 1 << 15
# A bookmark takes up to 100 kB. Past this many, every other one is dropped.
_MOST_BOOKMARKS = 1024
_GZIP_BITS = 16 + zlib.MAX_WBITS
_LZMA_UNKNOWN_SIZE = b"\xff" * 8


@dataclass(frozen=True)
class Member:
    """Where a zip holds its file's packed bytes, and what they should unpack to."""

    method: int
    start: int
    stop: int
    size: int
    checksum: int


@dataclass
class Cursor:
    """A place in a zip's member or, with no member, in a gzip file. `at` counts unpacked bytes."""

    member: Member | None
    packed_at: int
    decoder: Any
    waiting: bytes = b""
    at: int = 0
    checksum: int = 0

    @classmethod
    def at_start(cls, file: IO[bytes], member: Member | None) -> "Cursor":
        if member is None:
            return cls(None, 0, zlib.decompressobj(_GZIP_BITS))
        if member.method == zipfile.ZIP_STORED:
            return cls(member, member.start, None)
        if member.method == zipfile.ZIP_DEFLATED:
            return cls(member, member.start, zlib.decompressobj(-zlib.MAX_WBITS))
        if member.method == zipfile.ZIP_BZIP2:
            return cls(member, member.start, bz2.BZ2Decompressor())
        if member.method == zipfile.ZIP_LZMA:
            # Four bytes of version and length come before the five that start an .lzma file.
            file.seek(member.start + 4)
            header = file.read(5) + _LZMA_UNKNOWN_SIZE
            return cls(member, member.start + 9, lzma.LZMADecompressor(lzma.FORMAT_ALONE), waiting=header)
        raise NotImplementedError(f"compression method {member.method}")

    def copied(self) -> "Cursor":
        twin = copy.copy(self)
        twin.decoder = copy.copy(self.decoder)
        return twin

    def _packed_bytes(self, file: IO[bytes]) -> bytes:
        file.seek(self.packed_at)
        data = file.read(min(_PACKED_BLOCK, self.member.stop - self.packed_at) if self.member else _PACKED_BLOCK)
        self.packed_at += len(data)
        return data

    def _next_gzip_stream(self, file: IO[bytes]) -> bool:
        """A gzip file may hold several streams, with zeros after each."""
        data = self.decoder.unused_data
        while not (data := data.lstrip(b"\0")):
            if not (data := self._packed_bytes(file)):
                return False
        self.decoder = zlib.decompressobj(_GZIP_BITS)
        self.waiting = data
        return True

    def _unpacked(self, file: IO[bytes], most: int) -> bytes:
        if self.decoder is None:
            data = self.waiting or self._packed_bytes(file)
            self.waiting = data[most:]
            return data[:most]
        while not self.decoder.eof or (self.member is None and self._next_gzip_stream(file)):
            try:
                block: bytes = self.decoder.decompress(self.waiting, most)
            except OSError as error:  # This is how bzip2 reports damage.
                raise zipfile.BadZipFile(str(error)) from None
            self.waiting = getattr(self.decoder, "unconsumed_tail", b"")
            if block:
                return block
            if not self.decoder.eof:
                self.waiting = self._packed_bytes(file)
                if not self.waiting:
                    if self.member:
                        break
                    raise EOFError("it ends too soon")
        return b""

    def read(self, file: IO[bytes], most: int) -> bytes:
        """Up to `most` more bytes. At the end there are none, and the checksum has been verified."""
        block = self._unpacked(file, most)
        self.at += len(block)
        if self.member:
            self.checksum = zlib.crc32(block, self.checksum)
            if not block and (self.at, self.checksum) != (self.member.size, self.member.checksum):
                raise zipfile.BadZipFile("its size or checksum is wrong")
        return block


@dataclass
class Bookmarks:
    """The places in one archive that this process has passed. They save time, and never change what is read."""

    spacing: int = BLOCK
    _cursors: dict[int, Cursor] = field(default_factory=dict)
    _lock: Lock = field(default_factory=Lock)

    def before(self, start: int) -> Cursor | None:
        with self._lock:
            at = max((at for at in self._cursors if at <= start), default=None)
            if at is None:
                return None
            return self._cursors[at].copied()

    def passing(self, cursor: Cursor) -> None:
        with self._lock:
            if cursor.at % self.spacing == 0:
                self._cursors[cursor.at] = cursor.copied()
            if len(self._cursors) > _MOST_BOOKMARKS:
                self.spacing *= 2
                self._cursors = {at: kept for at, kept in self._cursors.items() if at % self.spacing == 0}


class Spool:
    """The decoders of bzip2 and LZMA cannot be copied, so a process keeps their output in a nameless temporary file."""

    def __init__(self) -> None:
        self._kept = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._kept.close)
        self._cursor: Cursor | None = None
        self._lock = Lock()

    def _read(self, file: IO[bytes], member: Member, start: int, size: int) -> bytes:
        with self._lock:
            cursor = self._cursor or Cursor.at_start(file, member)
            self._cursor = None  # After a failure, the next read starts afresh.
            self._kept.seek(cursor.at)
            while cursor.at < start + size and (block := cursor.read(file, BLOCK)):
                self._kept.write(block)
            self._cursor = cursor
            self._kept.seek(start)
            return self._kept.read(size)

    def blocks(self, file: IO[bytes], member: Member, start: int, stop: int | None) -> Iterator[bytes]:
        while block := self._read(file, member, start, BLOCK if stop is None else min(BLOCK, stop - start)):
            start += len(block)
            yield block
