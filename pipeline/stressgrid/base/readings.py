"""The record of how each input file was read, so that no choice is made in silence."""

from dataclasses import dataclass, field


@dataclass
class FileReading:
    """None is a convention that the file did not need, such as a date order where it has no dates."""

    header_row: int | None = None
    # Each of the table's columns, or each series, with the header that it was read from.
    columns_used: dict[str, str] = field(default_factory=dict)
    columns_ignored: list[str] = field(default_factory=list)
    encoding: str | None = None
    decimal_mark: str | None = None
    date_order: str | None = None
    rows_used: int = 0
    # The number of rows left out for each reason.
    rows_left_out: dict[str, int] = field(default_factory=dict)
    # In a workbook, the sheet that was read and those that were passed over.
    sheet: str | None = None
    sheets_ignored: list[str] = field(default_factory=list)

    def leave_out(self, reason: str, rows: int) -> None:
        if rows:
            self.rows_left_out[reason] = self.rows_left_out.get(reason, 0) + int(rows)

    def add(self, piece: "FileReading") -> None:
        """Take in the reading of a further piece of the same file."""
        self.header_row = self.header_row or piece.header_row
        self.columns_used |= piece.columns_used
        self.columns_ignored = list(dict.fromkeys([*self.columns_ignored, *piece.columns_ignored]))
        self.encoding = self.encoding or piece.encoding
        self.decimal_mark = self.decimal_mark or piece.decimal_mark
        self.date_order = self.date_order or piece.date_order
        self.sheet = self.sheet or piece.sheet
        self.sheets_ignored = list(dict.fromkeys([*self.sheets_ignored, *piece.sheets_ignored]))
        self.rows_used += piece.rows_used
        for reason, rows in piece.rows_left_out.items():
            self.leave_out(reason, rows)
