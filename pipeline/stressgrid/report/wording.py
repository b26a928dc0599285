"""Figures and names as people read them."""

from typing import Any

COVERS = {"cover1": "Cover 1", "cover2": "Cover 2", "emir": "EMIR cover"}
COVER_COLUMNS = {"cover1": "cover1", "cover2": "cover2", "emir": "cover_emir"}
NOTHING = "–"


def _missing(value: Any) -> bool:
    return value is None or str(value) in ("<NA>", "NaT") or (isinstance(value, float) and value != value)


def label(value: Any) -> str:
    return NOTHING if _missing(value) else str(value)


def number(value: Any, decimals: int = 0) -> str:
    return NOTHING if _missing(value) else f"{value + 0:,.{decimals}f}"


def amount(value: Any) -> str:
    return number(value, 2)


def rands(value: Any) -> str:
    return NOTHING if _missing(value) else f"{'-' if value < 0 else ''}R{abs(value):,.2f}"


def short_rands(value: Any) -> str:
    if _missing(value):
        return NOTHING
    size, suffix = next(
        ((size, suffix) for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(value) >= size), (1, "")
    )
    decimals = {"bn": 2, "m": 1}.get(suffix, 0)
    return f"{'-' if value < 0 else ''}R{abs(value) / size:,.{decimals}f}{suffix}"


def percent(value: Any, decimals: int = 2) -> str:
    return NOTHING if _missing(value) else f"{value:,.{decimals}f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('ch') else 's'}"
