"""Optional columns that seem to have been lost on the way. Their cells read as blanks, so nothing else would fail."""

from collections.abc import Mapping

from stressgrid.base.errors import Findings, some
from stressgrid.base.readings import FileReading
from stressgrid.base.settings import Input
from stressgrid.reading.schema import Schema

# The columns whose absence flatters the fund, and what is assumed without each.
_FLATTERING = {
    "accounts": {"collateral": "margin is taken as paid in full"},
    "members": {"group": "affiliated members do not default together"},
    "underlyings": {"issuer": "there is no wrong-way risk"},
    "liquid_resources": {
        "provider": "no resource is lost when its provider fails",
        "days": "every resource counts as cash today",
    },
    "scenarios": {
        "price_shock_pct": "no price moves by a percentage",
        "volatility_shock_pts": "no volatility moves",
        "yield_shock_bp": "no yield moves",
    },
}
# These change no figure, or are refused when they are missing.
_HARMLESS = {"name", "note", "quantity", "long", "short"}


def _lacks(reading: FileReading, column: str) -> bool:
    # Columns of longs and shorts say what a side would.
    return column not in reading.columns_used and not (column == "side" and "long" in reading.columns_used)


def _unused(parts: Mapping[str, FileReading]) -> str:
    return some(list(dict.fromkeys(repr(header) for part in parts.values() for header in part.columns_ignored)))


def warn_of_uneven_parts(schema: Schema, readings: Mapping[str, FileReading], findings: Findings) -> None:
    """A part that lacks a column which another part has."""
    parts = {file: reading for file, reading in readings.items() if reading.rows_used}
    for column in (column.name for column in schema.accepted if column.name not in _HARMLESS):
        having = [file for file, reading in parts.items() if column in reading.columns_used]
        lacking = {file: reading for file, reading in parts.items() if _lacks(reading, column)}
        if having and lacking:
            rows = sum(reading.rows_used for reading in lacking.values())
            unused = f" (not used: {_unused(lacking)})" if _unused(lacking) else ""
            assumed = _FLATTERING.get(schema.name, {}).get(column)
            effect = f", and for those {assumed}" if assumed else ""
            findings.warn(
                f"{some(list(lacking), 3)}: there is no column {column}{unused}, though {having[0]} has one, so it is "
                f"blank in {rows:,} of the table's rows{effect}; give every part the same columns"
            )


def warn_of_flattering_absences(
    schema: Schema, readings: Mapping[str, FileReading], options: Input, findings: Findings
) -> None:
    """A table that lacks such a column altogether may have it under a header that is not known."""
    with_unused = {file: reading for file, reading in readings.items() if reading.rows_used and reading.columns_ignored}
    if not with_unused:
        return
    settled = set(options.columns.get(schema.name, {})).union(*(part.columns_used for part in readings.values()))
    for column, assumed in _FLATTERING.get(schema.name, {}).items():
        if column not in settled:
            findings.warn(
                f"{some(list(with_unused), 3)}: there is no column {column}, so {assumed}. If it is among those not "
                f'used ({_unused(with_unused)}), set input.columns.{schema.name}.{column} = "its header"; '
                'if not, set it to ""'
            )
