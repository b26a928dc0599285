"""A what-if question as people type it, on the command line or in a form."""

from collections.abc import Sequence
from typing import Any

from stressgrid.base.errors import refusal

# Each flag that takes NAME=NUMBER, with the argument of `whatif` that it fills and an example.
AMOUNT_FLAGS = {
    "shock": ("shocks", "USDZAR=33.3"),
    "volatility": ("volatility", "equity=15"),
    "yield": ("yields", "R186=150"),
    "trade": ("trades", "A0024:ALSI-JUN=-500"),
    "extra-margin": ("extra_margin", "CM07=25000000"),
}


def _name_and_number(text: str, flag: str) -> tuple[str, float]:
    """A name may hold "=", so the text is split at the last one."""
    name, _, number = (part.strip() for part in text.rpartition("="))
    try:
        if name:
            return name, float(number.replace("−", "-").removesuffix("%" if flag == "shock" else ""))
    except ValueError:
        pass
    raise refusal(flag, f"this must be a name, = and a plain number, as in {AMOUNT_FLAGS[flag][1]}", text)


def typed_amounts(flag: str, texts: Sequence[str]) -> dict[str, Any]:
    """The keyword argument of `whatif` that a flag's values stand for. Only a trade may be repeated."""
    argument, _ = AMOUNT_FLAGS[flag]
    pairs = [_name_and_number(text, flag) for text in texts]
    if flag == "trade":
        return {argument: pairs}
    amounts: dict[str, float] = {}
    for name, number in pairs:
        if name in amounts:
            raise refusal(flag, "this is named twice; give it once", name)
        amounts[name] = number
    return {argument: amounts}
