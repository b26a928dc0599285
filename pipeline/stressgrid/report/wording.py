"""Figures and names as people read them."""

from typing import Any, NamedTuple

from stressgrid.base.currency import currency_prefix, money

COVERS = {"cover1": "Cover 1", "cover2": "Cover 2", "emir": "EMIR cover"}
NOTHING = "–"
# What qualifies a member's or a group's own loss, on a day with issuers.
ALONE = (
    "Each loss here is for a group that defaults alone. It can be far larger if a second member defaults too, and the "
    "accounts hold that member's shares or bonds."
)


class Fact(NamedTuple):
    """One figure under a headline."""

    name: str
    value: str


def _missing(value: Any) -> bool:
    return value is None or str(value) in ("<NA>", "NaT") or (isinstance(value, float) and value != value)


def label(value: Any) -> str:
    return NOTHING if _missing(value) else str(value)


def number(value: Any, decimals: int = 0) -> str:
    # Adding 0 turns a negative zero into a plain one.
    return NOTHING if _missing(value) else f"{value + 0:,.{decimals}f}"


def amount(value: Any) -> str:
    return number(value, 2)


def rands(value: Any) -> str:
    """An amount to the cent, in whichever currency is being shown."""
    return NOTHING if _missing(value) else money(value)


def short_rands(value: Any) -> str:
    if _missing(value):
        return NOTHING
    prefix = ("-" if value < 0 else "") + currency_prefix()
    size = abs(value)
    if size >= 1e9:
        return f"{prefix}{size / 1e9:,.2f}bn"
    if size >= 1e6:
        return f"{prefix}{size / 1e6:,.1f}m"
    if size >= 1e3:
        return f"{prefix}{size / 1e3:,.0f}k"
    return f"{prefix}{size:,.0f}"


def gap(value: float) -> str:
    """The size of a headroom or a shortfall, for a sentence. A shortfall of cents must not read as R0."""
    return short_rands(abs(value)) if abs(value) >= 1000 else rands(abs(value))


def percent(value: Any, decimals: int = 2) -> str:
    return NOTHING if _missing(value) else f"{value:,.{decimals}f}%"


def counted(count: int, noun: str) -> str:
    if count != 1:
        noun += "es" if noun.endswith("ch") else "s"
    return f"{count:,} {noun}"
