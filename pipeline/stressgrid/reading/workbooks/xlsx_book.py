"""The sheets of an xlsx workbook.

openpyxl's public readers either hold every cell as an object or pad each row and skip merged ranges. Its sheet parser
does neither, so it is used directly, and pyproject.toml holds openpyxl to the versions that have it.
"""

import io
import re
import zipfile
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from stressgrid.reading.workbooks.page import MergedRange, Page

_TRUE = ("1", "true")
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_EMPTY_FILL = re.compile(rb"<(\w+:|)fill\s*(?:/>|>\s*</\1fill>)")
# A part declares its namespaces within this many bytes.
_PART_HEAD = 4096


class _Archive(zipfile.ZipFile):
    """Gives openpyxl two valid forms that it cannot read, Strict Open XML and an empty fill, in forms that it can."""

    def open(self, name: Any, *arguments: Any, **options: Any) -> IO[bytes]:
        part = super().open(name, *arguments, **options)
        head = part.read(_PART_HEAD)
        part.seek(0)
        if not _STRICT_NAMESPACE.search(head) and b"styleSheet" not in head:
            return part
        with part:
            content = _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, part.read())
        return io.BytesIO(_EMPTY_FILL.sub(rb"<\1fill><\1patternFill/></\1fill>", content))


class _Parser(WorkSheetParser):  # type: ignore[misc]
    zero_is_placeholder = False

    def parse_cell(self, element: Any) -> Any:
        """A formula that was never calculated shows its text, so that it is not taken for a blank."""
        cell = super().parse_cell(element)
        # A formula that gave an empty string has the type "str".
        is_missing = cell["value"] is None and cell["data_type"] != "str"
        if is_missing or (self.zero_is_placeholder and cell["value"] == 0):
            formula = element.find(FORMULA_TAG)
            if formula is not None:
                cell["value"] = f"={formula.text or ''}"
        return cell


class XlsxBook:
    def __init__(self, data: bytes) -> None:
        reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        reader.archive = _Archive(io.BytesIO(data))
        reader.read()
        self._book = reader.wb
        self.epoch = self._book.epoch.date()
        self.titles = [sheet.title for sheet in self._book.worksheets]
        self.hidden_titles = {sheet.title for sheet in self._book.worksheets if sheet.sheet_state != "visible"}
        # Libraries that cannot calculate store 0 for every formula, and ask the spreadsheet to calculate on opening.
        archive = self._book._archive
        properties = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
        self._awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', properties))
        self._number_formats = {
            style_id: self._number_format(style.numFmtId) for style_id, style in enumerate(self._book._cell_styles)
        }

    def _number_format(self, format_id: int) -> str:
        if format_id < BUILTIN_FORMATS_MAX_SIZE:
            return str(BUILTIN_FORMATS.get(format_id, "General"))
        return str(self._book._number_formats[format_id - BUILTIN_FORMATS_MAX_SIZE] or "")

    def page(self, title: str, rows: int | None = None) -> Page:
        sheet = self._book[title]
        page = Page()
        with sheet._get_source() as source:
            parser = _Parser(
                source,
                sheet._shared_strings,
                data_only=True,
                epoch=self._book.epoch,
                date_formats=self._book._date_formats,
                timedelta_formats=self._book._timedelta_formats,
            )
            parser.zero_is_placeholder = self._awaits_calculation
            for row, cells in parser.parse():
                if rows is not None and row > rows:
                    break
                if parser.row_dimensions.pop(str(row), {}).get("hidden") in _TRUE:
                    page.hidden_rows.add(row - 1)
                for cell in cells:
                    number_format = self._number_formats.get(cell["style_id"], "")
                    page.put(row - 1, cell["column"] - 1, cell["value"], number_format)
        for columns in parser.column_dimensions.values():
            if columns.get("hidden") in _TRUE:
                page.hidden_columns.update(range(int(columns["min"]) - 1, int(columns["max"])))
        for merged in parser.merged_cells.mergeCell if parser.merged_cells else []:
            merged_rows = range(merged.min_row - 1, merged.max_row)
            page.merged.append(MergedRange(rows=merged_rows, columns=range(merged.min_col - 1, merged.max_col)))
        return page
