"""The sheets of an Excel 97-2003 (.xls) workbook."""

import io
from typing import Any

import xlrd

from stressgrid.reading.sheet import EPOCH_1900, EPOCH_1904
from stressgrid.reading.workbooks.page import MergedRange, Page


class XlsBook:
    def __init__(self, data: bytes) -> None:
        # Without a log of its own, xlrd prints its remarks.
        self._book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self.epoch = EPOCH_1904 if self._book.datemode else EPOCH_1900
        self.titles = [sheet.name for sheet in self._book.sheets()]
        self.hidden_titles = {sheet.name for sheet in self._book.sheets() if sheet.visibility}

    def _value(self, cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value
        try:
            moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        except OverflowError:
            return "#VALUE!"
        return moment.time() if 0 <= cell.value < 1 else moment

    def _number_format(self, cell: Any) -> str:
        number_format = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
        return str(number_format.format_str or "") if number_format else ""

    def page(self, title: str, rows: int | None = None) -> Page:
        sheet = self._book.sheet_by_name(title)
        page = Page(
            hidden_rows={row for row, layout in sheet.rowinfo_map.items() if layout.hidden},
            hidden_columns={column for column, layout in sheet.colinfo_map.items() if layout.hidden},
        )
        for row in range(sheet.nrows)[:rows]:
            for column, cell in enumerate(sheet.row(row)):
                if cell.value != "":
                    page.put(row, column, self._value(cell), self._number_format(cell))
        for top, bottom, left, right in sheet.merged_cells:
            page.merged.append(MergedRange(rows=range(top, bottom), columns=range(left, right)))
        return page
