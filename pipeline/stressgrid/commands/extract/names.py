"""The clearing house's own words, in which another member can be named: the names of scenarios and of groups."""

import re
from collections.abc import Iterable, Mapping


def _words(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", name.casefold()))


class OtherNames:
    """The names of every member but one, and of the groups that they are in."""

    def __init__(self, groups: Mapping[str, str], member: str) -> None:
        self._names = {_words(name) for pair in groups.items() if pair[0] != member for name in pair}

    def are_in(self, text: str) -> bool:
        """As whole words, whatever their case and punctuation."""
        words = _words(text)
        spans = (words[start:stop] for start in range(len(words)) for stop in range(start + 1, len(words) + 1))
        return not self._names.isdisjoint(spans)

    def stand_ins(self, scenarios: Iterable[str]) -> dict[str, str]:
        """A name to use in place of each of `scenarios` that mentions one of them."""
        telling = [name for name in dict.fromkeys(scenarios) if self.are_in(name)]
        return {name: f"Withheld name {number}" for number, name in enumerate(telling, start=1)}
