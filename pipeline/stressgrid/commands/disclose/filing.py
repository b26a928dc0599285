"""Every cell of the template in its place, and the files that are filed."""

import csv
import datetime
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from stressgrid.base.currency import HOME_CURRENCY
from stressgrid.base.errors import Findings, some
from stressgrid.commands.disclose.cells import Cell, Row
from stressgrid.commands.disclose.template import EXCEEDED, FILE_OF, FILES, KIND_OF, NEEDS, DataFile, listed
from stressgrid.results.table_files import as_text, write_text

# The items on concentration that are due, by the least number of members for them.
_DUE_FROM = {
    25: listed("18.2.2-3 18.3.2-3 18.4.2-3 19.1.3.1-2 19.1.4.1-2"),
    10: listed("18.2.1 18.3.1 18.4.1 19.1.3.1-2"),
    0: (),
}
_BY_MEMBERS = {item for items in _DUE_FROM.values() for item in items}
_NUMBER_FORMATS = {"money": "0.00", "count": "0", "mean count": "0.00", "percent": "0.00%", "date": "yyyy-mm-dd"}
_COLUMN_WIDTH = 22

# A file's cells, by row and then in the order of its items.
Sheet = dict[Row, list[Cell]]


def only_those_due(cells: Iterable[Cell], members: int) -> Iterator[Cell]:
    due = next(items for least, items in _DUE_FROM.items() if members >= least)
    for cell in cells:
        if cell.item in _BY_MEMBERS and cell.item not in due:
            yield Cell(cell.item, None, f"It is not due with {members:,} clearing members.", cell.row, is_due=False)
        else:
            yield cell


def with_given(computed: Sequence[Cell], given: Sequence[Cell], findings: Findings) -> list[Cell]:
    """A given value replaces the results' own, with a warning. An item's excesses are replaced all together."""

    def place(cell: Cell) -> tuple[str, str]:
        return cell.item, EXCEEDED if FILE_OF[cell.item].lists_excesses else cell.row.description

    replaced: dict[tuple[str, str], list[Cell]] = {place(cell): [] for cell in given}
    kept: list[Cell] = []
    for cell in computed:
        replaced.get(place(cell), kept).append(cell)
    for cell in given:
        own = replaced[place(cell)]
        filed = [each.filed for each in own if each.value is not None]
        name = f"item {cell.item} {cell.row.description}".strip()
        if any(each.row.product for each in own):
            findings.add("given", f"{name} has a row for each product, which the runs give; leave it out")
        elif filed and filed != [cell.filed]:
            findings.warn(f"{name} is filed as given, {cell.filed}, where the results have {some(filed)}")
            cell = replace(cell, note=f"{cell.note} The results have {some(filed)}.")
        kept.append(cell)
    findings.raise_problems()
    return kept


def _sheet(file: DataFile, cells: Sequence[Cell]) -> Sheet:
    found = {(cell.item, cell.row): cell for cell in cells if cell.item in file.items}
    rows = {row for _, row in found}
    if not file.lists_excesses:
        described = {row.description for row in rows}
        rows |= {Row(description) for description in file.descriptions if description not in described}
    order = [*file.descriptions, *file.optional]

    def rank(row: Row) -> tuple[int, str]:
        is_listed = row.description in order
        return order.index(row.description) if is_listed else int(row.description.removeprefix(EXCEEDED)), row.product

    def absent(item: str, row: Row) -> Cell:
        if item in NEEDS:
            return Cell.needing(item, NEEDS[item], row)
        return Cell(item, None, "Only another item was given for this row.", row, is_due=False)

    return {row: [found.get((item, row)) or absent(item, row) for item in file.items] for row in sorted(rows, key=rank)}


@dataclass(frozen=True)
class Filing:
    """`name` is the clearing house's, and `quarter` is as in 2026Q1."""

    name: str
    quarter: str
    report_date: datetime.date
    sheets: dict[DataFile, Sheet]

    @classmethod
    def of(cls, name: str, quarter: str, report_date: datetime.date, cells: Sequence[Cell]) -> "Filing":
        return cls(name, quarter, report_date, {file: _sheet(file, cells) for file in FILES})

    @property
    def cells(self) -> list[Cell]:
        """In the order of the items' numbers."""
        cells = [cell for sheet in self.sheets.values() for row in sheet.values() for cell in row]
        return sorted(cells, key=lambda cell: [int(part) for part in cell.item.split(".")])

    def warn_of_gaps(self, findings: Findings) -> None:
        """One warning for all of the items that lack the same days."""
        items: dict[str, dict[str, None]] = defaultdict(dict)
        for cell in self.cells:
            if cell.status != "partial" or cell.period is None:
                continue
            if cell.period.first == cell.period.last:
                gap = f"are as at {self.report_date}, since the quarter's end, {cell.period.due[0]}, has no run"
            else:
                gap = (
                    f"cover only part of the {cell.period.name}, so a peak or a count may be too low: they lack "
                    f"{cell.gap}"
                )
            items[gap][cell.item] = None
        for gap, named in items.items():
            findings.warn(f"items {some(list(named))} {gap}")

    def items_table(self) -> pa.Table:
        rows = []
        for cell in self.cells:
            is_short = cell.status == "partial" and cell.period and cell.period.first != cell.period.last
            rows.append(
                {
                    "item": cell.item,
                    "description": cell.row.description,
                    "product": cell.row.product,
                    "filed": cell.filed,
                    "status": cell.status,
                    "period": cell.period and cell.period.name,
                    "first_date": min(cell.dates, default=None),
                    "last_date": max(cell.dates, default=None),
                    "days": len(cell.dates) or None,
                    "days_due": cell.period and len(cell.period.due),
                    "peak_date": cell.peak_date,
                    "source": cell.source,
                    "file": FILE_OF[cell.item].name,
                    "note": f"{cell.note} It lacks {cell.gap}." if is_short else cell.note,
                }
            )
        types = dict.fromkeys(rows[0], pa.string())
        types |= dict.fromkeys(["first_date", "last_date", "peak_date"], pa.date32())
        types |= dict.fromkeys(["days", "days_due"], pa.int64())
        return pa.Table.from_pylist(rows, pa.schema(types))

    def _keys(self, file: DataFile, row: Row) -> dict[str, Any]:
        """The columns that come before the items."""
        keys = {"ReportDate": self.report_date, "ReportLevel": "CCP", "ReportLevelIdentifier": self.name}
        if row.description:
            keys["Description"] = row.description
        if file.has_currency:
            keys["Currency"] = HOME_CURRENCY.get()
        return keys

    def _headers(self, file: DataFile) -> list[str]:
        return [*self._keys(file, Row(file.descriptions[0])), *(item.replace(".", "_") for item in file.items)]

    def _csv(self, file: DataFile) -> bytes:
        sink = io.StringIO()
        writer = csv.writer(sink, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerow(self._headers(file))
        for row, cells in self.sheets[file].items():
            filed = pd.Series([cell.filed for cell in cells])
            is_text = [cell.number is None for cell in cells]
            writer.writerow([*self._keys(file, row).values(), *filed.mask(is_text, as_text(filed))])
        return sink.getvalue().encode()

    def _workbook(self, notes: Sequence[str]) -> bytes:
        import xlsxwriter

        sink = io.BytesIO()
        with xlsxwriter.Workbook(sink, {"in_memory": True, "default_date_format": _NUMBER_FORMATS["date"]}) as book:
            bold = book.add_format({"bold": True, "bottom": 1})
            styles = {kind: book.add_format({"num_format": pattern}) for kind, pattern in _NUMBER_FORMATS.items()}

            def add_sheet(name: str, headers: Sequence[str]) -> Any:
                sheet = book.add_worksheet(name)
                sheet.add_write_handler(str, write_text)
                sheet.set_column(0, len(headers) - 1, _COLUMN_WIDTH)
                sheet.freeze_panes(1, 0)
                sheet.write_row(0, 0, headers, bold)
                return sheet

            for file, rows in self.sheets.items():
                name = file.name.replace("DataFile_", "CCP_DataFile_")
                sheet = add_sheet(name, self._headers(file))
                for line, (row, cells) in enumerate(rows.items(), start=1):
                    keys = list(self._keys(file, row).values())
                    sheet.write_row(line, 0, keys)
                    for column, cell in enumerate(cells, start=len(keys)):
                        kind = KIND_OF[cell.item]
                        if cell.number is not None:
                            number = round(cell.number / 100, 4) if kind == "percent" else cell.number
                            sheet.write_number(line, column, number, styles[kind])
                        elif cell.value is not None:
                            sheet.write(line, column, cell.filed)
            guide = self.items_table()
            sheet = add_sheet("Guide", guide.column_names)
            for line, record in enumerate(guide.to_pylist(), start=1):
                sheet.write_row(line, 0, list(record.values()))
            add_sheet("Notes", ["note"]).write_column(1, 0, notes)
        return sink.getvalue()

    def documents(self, notes: Sequence[str]) -> dict[str, bytes]:
        """Each file's content, by its name. The workbook has the `notes` too."""
        files = {f"{self.name}_{file.name}_{self.quarter}.csv": self._csv(file) for file in FILES}
        return files | {f"{self.name}_{self.quarter}.xlsx": self._workbook(notes)}
