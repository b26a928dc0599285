"""The one currency that a day's money is in. It is a label: nothing is ever converted.

Amounts are put into words in hundreds of places, so the currency is held in a context variable and not passed to each.
It is set while a day is read, while a command makes its result, and while a result is shown.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from stressgrid.base.errors import refusal

RAND = "ZAR"
HOME_CURRENCY = ContextVar("home_currency", default=RAND)


@contextmanager
def in_currency(code: str) -> Iterator[None]:
    token = HOME_CURRENCY.set(code)
    try:
        yield
    finally:
        HOME_CURRENCY.reset(token)


def currency_of(summary: Mapping[str, Any]) -> str:
    """A result from before the setting is in rands."""
    return str(summary.get("currency", RAND))


def currency_name(code: str | None = None) -> str:
    """The end of "amounts are in ...": "rands", or the code of any other currency."""
    code = code or HOME_CURRENCY.get()
    return "rands" if code == RAND else code


def currency_prefix() -> str:
    """What stands before a figure, as in R1.00 and EUR 1.00."""
    code = HOME_CURRENCY.get()
    return "R" if code == RAND else f"{code} "


def money(value: float, decimals: int = 2) -> str:
    return f"{'-' if value < 0 else ''}{currency_prefix()}{abs(value):,.{decimals}f}"


def one_currency(named: Iterable[tuple[str, str]]) -> str:
    """The currency that some days or results share, given each one's name and currency. A mixture is refused."""
    first_in: dict[str, str] = {}
    for name, code in named:
        first_in.setdefault(code, name)
    if len(first_in) > 1:
        (code, name), (other_code, other), *_ = first_in.items()
        raise refusal(
            other,
            f"its currency is {other_code}, but that of {name} is {code}. Nothing is converted, so their amounts "
            "cannot be added or compared; leave one out, or correct its currency setting",
        )
    return next(iter(first_in), HOME_CURRENCY.get())
