"""Users' text, made safe to print."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Control characters spelt out, so that a name cannot move the cursor or recolour a terminal."""
    return _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)
