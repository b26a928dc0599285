"""Where a table's cells come from: files, parts of files and DataFrames, each read on its own."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from stressgrid._errors import Findings, RunError, refusal
from stressgrid._settings import Input
from stressgrid._storage import Entry, Location
from stressgrid.inputs import delimited, workbook
from stressgrid.inputs.sheet import HeaderScore, Sheet, from_arrow, from_frame

FORMATS = {".csv": "csv", ".tsv": "csv", ".txt": "csv", ".xlsx": "xlsx", ".xlsm": "xlsx", ".parquet": "parquet"}
_LONGEST_LINE = 1 << 20
_UNNAMED_INDEX = "__index_level_"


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
    """A file as it was when listed. `label` names it in messages; `title` is a workbook's sheet."""

    label: str
    location: Location
    entry: Entry
    format: str
    title: str | None = None
    continues = False

    @property
    def rows(self) -> int:
        return self.entry.size // 24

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
            raise refusal(self.label, f"this is not a readable {self.format} file ({error})") from None
        finally:
            self.require_unchanged()

    def digest(self) -> str:
        digest = hashlib.sha256()
        with self._reading(), self.location.open() as file:
            while block := file.read(1 << 24):
                digest.update(block)
        return digest.hexdigest()

    def _text(self, data: bytes, options: Input, findings: Findings) -> str:
        text, assumed = delimited.decode(data, options.encoding)
        if assumed:
            findings.warn(f"{self.label} is not UTF-8 and was read as Windows-1252; if not, set input.encoding")
        return text

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        if self.format == "parquet":
            return RowGroups(self, None, 1, 0).read(score, options, findings)
        with self._reading():
            data = self.location.read()
            if self.format == "xlsx":
                return workbook.read_sheet(self.label, data, self.title, score)
            return self._cells(self._text(data, options, findings), score, findings)

    def _cells(self, text: str, score: HeaderScore, findings: Findings) -> Sheet:
        layout = delimited.find_layout(text, score)
        return delimited.read_cells(self.label, delimited.after_header(text, layout), layout, layout.row + 1, findings)

    def pieces(self, rows: int) -> list[Piece]:
        if self.format == "parquet":
            return self._row_groups(rows)
        step = max(rows * 24, _LONGEST_LINE)
        if self.format == "csv" and self.entry.size > step:
            with self._reading():
                head = self.location.read(0, 1 << 16)
            if delimited.declared_encoding(head) in (None, "utf-8") and b"\n" in head:
                return [
                    Lines(self, start, min(start + step, self.entry.size)) for start in range(0, self.entry.size, step)
                ]
        return [self]

    def _row_groups(self, rows: int) -> list[Piece]:
        with self._reading(), self.location.open() as file:
            metadata = pq.read_metadata(file)
        pieces: list[Piece] = []
        groups: list[int] = []
        first = count = 0
        for group in range(metadata.num_row_groups):
            groups.append(group)
            count += metadata.row_group(group).num_rows
            if count >= rows or group == metadata.num_row_groups - 1:
                pieces.append(RowGroups(self, groups, first + 1, count))
                groups, first, count = [], first + count, 0
        return pieces or [RowGroups(self, None, 1, 0)]


@dataclass(frozen=True)
class RowGroups:
    file: File
    groups: list[int] | None
    first_row: int
    rows: int
    continues = False

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        with self.file._reading(), self.file.location.open() as file:
            # Contracts repeat, so each different one is looked up once.
            metadata = pq.read_metadata(file)
            repeating = [name for name in metadata.schema.names if name == "contract_id"]
            parquet = pq.ParquetFile(file, metadata=metadata, read_dictionary=repeating, pre_buffer=False)
            names = _data_columns(parquet.schema_arrow)
            groups = range(metadata.num_row_groups) if self.groups is None else self.groups
            table = parquet.read_row_groups(groups, names, use_threads=False)
        sheet = from_arrow(self.file.label, table, self.first_row)
        return replace(sheet, headers=[_index_header(sheet.headers, name) for name in sheet.headers])


def _data_columns(schema: pa.Schema) -> list[str]:
    """A writer's own columns, such as pandas' row numbers, are left out; an unnamed index of dates is data."""
    return [
        column.name
        for column in schema
        if not column.name.startswith("__") or (column.name.startswith(_UNNAMED_INDEX) and _holds_dates(column.type))
    ]


def _holds_dates(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _index_header(headers: list[str], name: str) -> str:
    """An unnamed index of dates is the date column, unless the file has another."""
    if not name.startswith(_UNNAMED_INDEX):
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
        return (self.stop - self.start) // 24

    @property
    def continues(self) -> bool:
        return self.start > 0

    def read(self, score: HeaderScore, options: Input, findings: Findings) -> Sheet:
        file, before = self.file, int(self.continues)
        with file._reading():
            data = file.location.read(self.start - before, self.stop + _LONGEST_LINE)
            end = data.find(b"\n", self.stop - self.start + before - 1) + 1 or len(data)
            begin = (data.find(b"\n") + 1 or len(data)) if self.continues else 0
            text = file._text(data[begin:end], options, findings)
            if not self.continues:
                return file._cells(text, score, findings)
            head = file.location.read(0, delimited.HEAD_BYTES)
            layout = delimited.find_layout(file._text(head[: head.rfind(b"\n") + 1], options, findings), score)
            return delimited.read_cells(file.label, text, layout, 1, findings)


Source = File | Frame


def files_at(location: Location, entry: Entry, label: str, kind: str | None = None) -> list[File]:
    """The file, or every part in the folder. Writers' hidden and marker files are not parts."""
    kind = FORMATS.get(Path(entry.name).suffix.lower(), kind)
    if entry.is_folder:
        inside = [part for part in location.entries() if not part.name.startswith((".", "_", "~$"))]
        return [file for part in inside for file in files_at(location / part.name, part, f"{label}/{part.name}", kind)]
    if kind is None:
        raise refusal(label, "only .csv, .xlsx and .parquet files can be read")
    return [File(label, location, entry, kind)]


def named_files(location: Location) -> list[File]:
    entry = location.entry()
    if entry is None:
        raise refusal(location, "there is no such file or folder")
    return files_at(location, entry, entry.name)
