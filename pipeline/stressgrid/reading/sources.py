"""Where a table's cells come from: files, parts of files and DataFrames, each read on its own."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Protocol, cast

import pandas as pd
import pyarrow as pa

from stressgrid.base.errors import Findings, InputError, RunError, is_out_of_memory, refusal, some
from stressgrid.base.settings import Input
from stressgrid.base.storage import Entry, Location
from stressgrid.reading import archives, delimited, limits, parquet
from stressgrid.reading.partitions import Key, for_one_day, path_keys, with_keys
from stressgrid.reading.parts import list_parts
from stressgrid.reading.sheet import HeaderScore, Sheet, from_arrow, from_frame
from stressgrid.reading.workbooks import workbook

FORMATS = {
    ".csv": "csv",
    ".tsv": "csv",
    ".txt": "csv",
    ".xlsx": "xlsx",
    ".xlsm": "xlsx",
    ".xls": "xlsx",
    ".parquet": "parquet",
}
# A file of up to this many bytes is fetched in one request.
_SMALL_FILE = 1 << 18
# A usual length of a row, to size the pieces of a file before it is read.
_BYTES_PER_ROW = 24


class Piece(Protocol):
    """As much of a table as one task reads."""

    @property
    def rows(self) -> int:
        """How many rows, exactly or roughly."""

    @property
    def continues(self) -> bool:
        """Whether its row numbers count from the end of the piece before, which only reading can find."""

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet: ...


@dataclass(frozen=True)
class Frame:
    label: str
    frame: pd.DataFrame
    first_row: int = 1
    continues = False

    @property
    def rows(self) -> int:
        return len(self.frame)

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        return from_frame(self.label, self.frame, self.first_row)

    def pieces(self, rows: int) -> list[Piece]:
        return [Frame(self.label, self.frame.iloc[at : at + rows], at + 1) for at in range(0, self.rows or 1, rows)]

    def digest(self) -> str:
        hashes = pd.util.hash_pandas_object(self.frame, index=any(self.frame.index.names)).to_numpy()
        return hashlib.sha256(repr(list(self.frame.columns)).encode() + hashes.tobytes()).hexdigest()

    def require_unchanged(self) -> None:
        """A DataFrame is the caller's own to keep still."""


@dataclass(frozen=True)
class File:
    """A file as it was when listed. `label` names it in messages; `title` is a workbook's sheet.

    `keys` are the columns that its path gives. `warnings` are about its folder, and are given when it is read.
    """

    label: str
    location: Location
    entry: Entry
    format: str
    title: str | None = None
    packed: archives.Packed | None = None
    keys: tuple[Key, ...] = ()
    warnings: tuple[str, ...] = ()
    continues = False

    @cached_property
    def size(self) -> int:
        """An archive's is counted: the size that gzip records wraps at 4 GB and covers only the last stream."""
        return sum(map(len, self._blocks())) if self.packed else self.entry.size

    def _blocks(self) -> Iterator[bytes]:
        """All the bytes in order, as far as the first line that is too long."""
        blocks = archives.blocks(self.label, self.location, self.packed) if self.packed else [self.content()]
        line = b""
        offset = 0
        for block in blocks:
            if self.format == "csv":
                line = limits.last_line(self.label, line + block, offset - len(line))
            offset += len(block)
            yield block

    def _whole(self) -> bytes:
        if not self.packed:
            limits.require_whole(self.label, self.size, limits.WHOLE_BYTES, "bytes")
        blocks = []
        size = 0
        lines = 0
        for block in self._blocks():
            size += len(block)
            limits.require_whole(self.label, size, limits.WHOLE_BYTES, "bytes when unpacked")
            if self.format == "csv":
                lines += block.count(b"\n") or block.count(b"\r")
                limits.require_whole(self.label, lines, limits.WHOLE_LINES, "lines")
            blocks.append(block)
        return b"".join(blocks)

    @property
    def rows(self) -> int:
        return self.size // _BYTES_PER_ROW

    def content(self, start: int = 0, stop: int | None = None) -> bytes:
        if self.packed:
            return b"".join(archives.blocks(self.label, self.location, self.packed, start, stop))
        return self.location.read(start, stop)

    def _open(self) -> AbstractContextManager[IO[bytes]]:
        if self.size <= _SMALL_FILE:
            return cast(IO[bytes], pa.BufferReader(self.content()))
        if self.packed:
            return cast(IO[bytes], archives.Unpacked(self.content, self.size))
        return self.location.open()

    def _in_its_folder(self, sheet: Sheet, score: HeaderScore, findings: Findings) -> Sheet:
        for warning in self.warnings:
            findings.warn(warning)
        return with_keys(sheet, self.keys, score, findings)

    def require_unchanged(self) -> None:
        now = self.location.entry()
        if now is None:
            raise RunError(f"{self.location} is gone, or this worker cannot see it; workers need a shared folder or S3")
        # Machines that share a folder may number its files differently, so only size and time are compared.
        if now.stamp.split(":")[:2] != self.entry.stamp.split(":")[:2]:
            raise RunError(f"{self.location} changed during the run; run again when the inputs are final")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (UnicodeError, LookupError) as error:
            raise refusal(self.label, f"the text cannot be decoded ({error}); set input.encoding") from None
        except pa.ArrowException as error:
            if is_out_of_memory(error):
                raise
            raise refusal(self.label, f"this is not a readable {self.format} file ({error})") from None
        finally:
            self.require_unchanged()

    def digest(self) -> str:
        digest = hashlib.sha256()
        with self._reading(), self.location.open() as file:
            while block := file.read(1 << 24):
                digest.update(block)
        return digest.hexdigest()

    def _text(self, data: bytes, options: Input, findings: Findings, whole: bool = False) -> str:
        decoded = delimited.decode(data, options.encoding)
        text = decoded.text
        assumed = decoded.assumed_windows
        # A piece in plain ASCII says nothing of the rest of its file.
        if whole or not text.isascii():
            encoding = "Windows-1252" if assumed else delimited.declared_encoding(data) or options.encoding or "utf-8"
            findings.reading(self.label).encoding = encoding.replace("utf", "UTF")
        if assumed:
            findings.warn(f"{self.label} is not UTF-8 and was read as Windows-1252; if not, set input.encoding")
        return text

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        if self.format == "parquet":
            limits.require_whole(self.label, sum(self._group_sizes), limits.WHOLE_PARQUET_ROWS, "rows")
            return RowGroups(self, groups=None, first_row=1, rows=0).read(score, options, findings)
        with self._reading():
            data = self._whole()
            if self.format == "xlsx":
                sheet = workbook.read_sheet(self.label, data, self.title, score, findings)
            else:
                sheet = self._cells(self._text(data, options, findings, whole=True), score, findings)
        return self._in_its_folder(sheet, score, findings)

    def _first_lines(self, options: Input, findings: Findings) -> str:
        head = self.content(0, delimited.HEAD_BYTES)
        return self._text(head[: head.rfind(b"\n") + 1], options, findings)

    def _cells(self, text: str, score: HeaderScore, findings: Findings) -> Sheet:
        layout = delimited.find_layout(text, score)
        findings.reading(self.label).header_row = layout.row or None
        body = delimited.after_header(text, layout)
        delimited.warn_if_cut_off(self.label, body, layout, findings)
        return delimited.read_cells(self.label, body, layout, layout.row + 1, findings)

    def pieces(self, rows: int) -> list[Piece]:
        if self.format == "parquet":
            return self._row_groups(rows)
        step = max(rows * _BYTES_PER_ROW, limits.LONGEST_LINE)
        with self._reading() if self.packed else nullcontext():
            size = self.size
        if self.format == "csv" and size > step:
            with self._reading():
                head = self.content(0, 1 << 16)
            if delimited.declared_encoding(head) in (None, "utf-8") and b"\n" in head:
                return [Lines(self, start, min(start + step, self.size)) for start in range(0, self.size, step)]
        return [self]

    @cached_property
    def _group_sizes(self) -> list[int]:
        """Kept, since a run asks once to plan its workers and again to share out the pieces."""
        with self._reading(), self._open() as file:
            return parquet.group_rows(self.label, file)

    def _row_groups(self, rows: int) -> list[Piece]:
        sizes = self._group_sizes
        pieces: list[Piece] = []
        groups: list[int] = []
        first = 0
        count = 0
        for group, size in enumerate(sizes):
            groups.append(group)
            count += size
            if count >= rows or group == len(sizes) - 1:
                pieces.append(RowGroups(self, groups=groups, first_row=first + 1, rows=count))
                first += count
                groups = []
                count = 0
        return pieces or [RowGroups(self, groups=None, first_row=1, rows=0)]


@dataclass(frozen=True)
class RowGroups:
    file: File
    groups: list[int] | None
    first_row: int
    rows: int
    continues = False

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        with self.file._reading(), self.file._open() as file:
            table = parquet.read_groups(self.file.label, file, self.groups)
        sheet = from_arrow(self.file.label, table, self.first_row)
        sheet = replace(sheet, headers=[_index_header(sheet.headers, name) for name in sheet.headers])
        return self.file._in_its_folder(sheet, score, findings)


def _index_header(headers: list[str], name: str) -> str:
    """An unnamed index of dates is the date column, unless the file has another."""
    if not name.startswith(parquet.UNNAMED_INDEX):
        return name
    return "index" if "date" in map(str.lower, headers) else "date"


@dataclass(frozen=True)
class Lines:
    """The lines of a large text file that start between two bytes."""

    file: File
    start: int
    stop: int

    @property
    def rows(self) -> int:
        return (self.stop - self.start) // _BYTES_PER_ROW

    @property
    def continues(self) -> bool:
        return self.start > 0

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        return self.file._in_its_folder(self._cells(score, options, findings), score, findings)

    def _cells(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        file = self.file
        # The byte before the piece shows whether a line starts exactly at its first byte.
        before = int(self.continues)
        with file._reading():
            data = file.content(self.start - before, self.stop + limits.LONGEST_LINE)
            end = data.find(b"\n", self.stop - self.start + before - 1) + 1 or len(data)
            begin = (data.find(b"\n") + 1 or len(data)) if self.continues else 0
            limits.last_line(file.label, data[begin:end], self.start - before + begin)
            text = file._text(data[begin:end], options, findings)
            if not self.continues:
                return file._cells(text, score, findings)
            first_lines = file._first_lines(options, findings)
            layout = delimited.find_layout(first_lines, score)
            if text and not text.endswith("\n"):
                # The last piece may hold too few rows to compare its last with.
                body = delimited.after_header(first_lines, layout) + text
                delimited.warn_if_cut_off(file.label, body, layout, findings)
            return delimited.read_cells(file.label, text, layout, 1, findings)


def cut_between_rows(pieces: Sequence[Lines], score: HeaderScore, options: Input) -> list[Lines]:
    """All the pieces of one file, with each cut moved on to a line break that is not in a quoted cell.

    Only a reading from the top can tell which those are. A piece that cannot be read is left to say so itself.
    """
    file = pieces[0].file
    moved = list(pieces)
    with suppress(InputError), file._reading():
        delimiter = delimited.find_layout(file._first_lines(options, Findings()), score).delimiter
        for index in range(len(moved) - 1):
            piece = moved[index]
            data = file.content(piece.start, piece.stop + limits.LONGEST_LINE)
            length = delimited.row_end(data, piece.stop - piece.start, delimiter)
            if length is None and piece.start + len(data) < file.size:
                break
            cut = piece.start + (length or len(data))
            moved[index] = replace(piece, stop=cut)
            moved[index + 1] = replace(moved[index + 1], start=cut)
    return moved


Source = File | Frame


def without_packing(name: str) -> Path:
    """`positions.csv` for `positions.csv.gz`."""
    path = Path(name)
    return Path(path.stem) if path.suffix.lower() in archives.SUFFIXES else path


def _file(location: Location, entry: Entry, label: str, kind: str | None) -> File:
    """`kind` is the format that the folder's name gives to parts whose own names give none."""
    name = without_packing(entry.name)
    packed = archives.look_inside(label, location) if name.name != entry.name else None
    suffixes = [suffix.lower() for suffix in Path(packed.name if packed else name).suffixes]
    if suffixes and suffixes[-1] in FORMATS:
        kind = FORMATS[suffixes[-1]]
    elif not FORMATS.keys().isdisjoint(suffixes):
        # Such as part-1.parquet.2, which is no more a part than a backup is.
        kind = None
    elif packed and not suffixes:
        kind = FORMATS.get(name.suffix.lower(), kind or "csv")
    if kind is None:
        raise refusal(label, "only .csv, .xlsx, .xls and .parquet files can be read, as they are or in a .gz or .zip")
    return File(label, location, entry, kind, packed=packed)


def files_at(location: Location, entry: Entry, label: str, one_day: bool = False) -> list[File]:
    """The file, or every part in the folder. `one_day` is for a table whose parts must not add several days up."""
    if not entry.is_folder:
        return [_file(location, entry, label, None)]
    warnings: list[str] = []
    files = []
    keys = {}
    for part in list_parts(location, label, warnings):
        name = "/".join([label, *part.folders, part.entry.name])
        kinds = [FORMATS.get(Path(folder).suffix.lower()) for folder in (entry.name, *part.folders)]
        files.append(_file(part.location, part.entry, name, next(filter(None, reversed(kinds)), None)))
        keys[name] = path_keys(name, part.folders, part.entry.name)
    if not files:
        raise refusal(label, "this folder holds no parts" + (f" ({some(warnings, 3)})" if warnings else ""))
    if len({frozenset(key.name for key in found if key.written) for found in keys.values()}) > 1:
        warnings.append(f"{label}: the parts do not all have the same partition keys; are some from an earlier export?")
    if one_day:
        keys = for_one_day(label, keys)
    files[0] = replace(files[0], warnings=tuple(warnings))
    return [replace(file, keys=keys[file.label]) for file in files]


def named_files(location: Location, one_day: bool = False) -> list[File]:
    entry = location.entry()
    if entry is None:
        raise refusal(location, "there is no such file or folder")
    return files_at(location, entry, entry.name, one_day)
