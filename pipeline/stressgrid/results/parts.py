"""A table too large to pass through the client, which the workers write in parts."""

from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from stressgrid.base.storage import Location
from stressgrid.results.columns import parquet_bytes
from stressgrid.results.record import digest, file_digest


@dataclass(frozen=True)
class Parts:
    """A table that the workers write, a part for each block of accounts."""

    folder: Location | None

    def save(self, table: pa.Table, block: int) -> pa.Table | None:
        """With no folder, the part goes back to the caller."""
        if self.folder is None:
            return table
        data = parquet_bytes(table)
        (self.folder / self.part(block)).write(data)
        self._receipt(self.folder, block).write(digest(data).encode())
        return None

    @staticmethod
    def _receipt(folder: Location, block: int) -> Location:
        return folder.parent / "digests" / f"{folder.name}.{block}"

    def checked_digest(self, block: int) -> str | None:
        """The part's digest, if the part is there as its worker wrote it."""
        if self.folder and (found := file_digest(self.folder / self.part(block))):
            with suppress(FileNotFoundError):
                if self._receipt(self.folder, block).read() == found.encode():
                    return found
        return None

    @staticmethod
    def part(block: int) -> str:
        return f"part-{block:05}.parquet"
