"""Users' text, made safe to print."""

import re
from collections.abc import Iterable

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or recolour a terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)


def masked(message: str, secrets: Iterable[str | None]) -> str:
    """A secret as short as a word is masked only where it stands alone, or it would eat into the other words."""
    for secret in filter(None, secrets):
        pattern = re.escape(secret)
        message = re.sub(pattern if len(secret) >= 8 else rf"(?<![^\W_]){pattern}(?![^\W_])", "***", message)
    return message
