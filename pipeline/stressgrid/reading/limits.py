"""How long a row may be, and how large a file that is read whole. A small archive can unpack to any size."""

from stressgrid.base.errors import refusal

LONGEST_LINE = 1 << 20
WHOLE_BYTES = 1 << 28
WHOLE_LINES = 10_000_000
WHOLE_PARQUET_ROWS = 50_000_000


def require_whole(label: str, count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise refusal(
            label,
            f"this file has more than {limit:,} {unit}, the limit for one that is read whole; leave out what is not "
            "needed, or split it (positions, accounts and holdings have no such limit as Parquet or UTF-8 CSV)",
        )


def last_line(label: str, data: bytes, offset: int = 0) -> bytes:
    """What follows the last line break, if no line is too long. `data` starts at byte `offset` of the file."""
    start = 0
    while True:
        stop = start + LONGEST_LINE + 1
        end = data.rfind(b"\n", start, stop)
        end = max(end, data.rfind(b"\r", max(start, end), stop))
        if end >= 0:
            start = end + 1
        elif stop > len(data):
            return data[start:]
        else:
            opening = data[start : start + 40].decode(errors="replace")
            raise refusal(
                label,
                f"the row at byte {offset + start:,}, which starts {opening!r}, is longer than the limit of "
                f"{LONGEST_LINE:,} bytes; check that this is a table with one row on each line",
            )
