"""One table, filtered, sorted and cut into pages on the server, so that it can have a million rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.base.errors import no_such, refusal
from stressgrid.results.table_files import csv_bytes, xlsx_bytes
from stressgrid.serve.query import Query

PARAMETERS = ("table", "find", "where", "equals", "sort", "order", "page", "download")
ROWS_PER_PAGE = 50
# A workbook is written a cell at a time, and a million rows would take minutes.
MOST_WORKBOOK_ROWS = 100_000
DOWNLOAD_TYPES = {"csv": "text/csv", "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"}


@dataclass(frozen=True)
class Listing:
    name: str
    whole: pa.Table
    query: Query

    @classmethod
    def of(cls, tables: Mapping[str, pa.Table], name: str, query: Query) -> "Listing":
        if name not in tables:
            raise no_such("table", name, tables)
        return cls(name, tables[name], query)

    @property
    def _text_columns(self) -> list[str]:
        return [field.name for field in self.whole.schema if field.type in (pa.string(), pa.large_string())]

    @cached_property
    def _matching(self) -> pa.Table:
        rows = self.whole
        if (column := self.query.get("where")) is not None:
            if column not in self._text_columns:
                raise no_such("column", column, self._text_columns)
            rows = rows.filter(pc.equal(rows[column], self.query.needed("equals")))
        elif self.query.get("equals") is not None:
            raise refusal("equals", "name its column with where")
        if (text := self.query.get("find")) is not None:
            found = [pc.match_substring(rows[name], text.strip(), ignore_case=True) for name in self._text_columns]
            rows = rows.filter(reduce(pc.or_kleene, found)) if found else rows.slice(0, 0)
        return rows

    def __len__(self) -> int:
        return int(self._matching.num_rows)

    @property
    def order(self) -> str:
        order = self.query.get("order") or "ascending"
        if order not in ("ascending", "descending"):
            raise refusal("order", "this must be ascending or descending", order)
        return order

    def _rows(self, first: int, count: int) -> pd.DataFrame:
        rows = self._matching
        order = self.order
        column = self.query.get("sort")
        if column is not None and column not in rows.column_names:
            raise no_such("column", column, rows.column_names)
        if column is None or pa.types.is_null(rows[column].type):
            return rows.slice(first, count).to_pandas()
        return rows.take(pc.sort_indices(rows, [(column, order)]).slice(first, count)).to_pandas()

    @property
    def pages(self) -> int:
        return max(1, -(-len(self) // ROWS_PER_PAGE))

    @property
    def page(self) -> int:
        typed = self.query.get("page") or "1"
        if not (typed.isascii() and typed.isdigit() and len(typed) < 10 and 1 <= int(typed) <= self.pages):
            raise refusal("page", f"this must be from 1 to {self.pages:,}", typed)
        return int(typed)

    @property
    def shown(self) -> pd.DataFrame:
        return self._rows((self.page - 1) * ROWS_PER_PAGE, ROWS_PER_PAGE)

    def download(self, kind: str) -> bytes:
        """Every matching row, in the order asked for."""
        if kind not in DOWNLOAD_TYPES:
            raise refusal("download", "this must be csv or xlsx", kind)
        if kind == "csv":
            return csv_bytes(self._rows(0, len(self)), self.name)
        if len(self) > MOST_WORKBOOK_ROWS:
            cause = (
                f"a workbook may have {MOST_WORKBOOK_ROWS:,} rows, and this has {len(self):,}; filter it, or take CSV"
            )
            raise refusal("download", cause)
        return xlsx_bytes({self.name: self._rows(0, len(self))})
