"""How a file writes its numbers, dates and signs, which must not depend on how it is cut into pieces."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

Topic = Literal["decimal mark", "date order", "order that gives the valuation date", "negative shorts"]


@dataclass
class Conventions:
    """What the cells of a file, or of one piece of it, have shown."""

    shown: dict[Topic, frozenset[str]] = field(default_factory=dict)
    # The topics on which other evidence could have given a cell another value.
    relied_on: set[Topic] = field(default_factory=set)

    def of(self, topic: Topic) -> frozenset[str]:
        return self.shown.get(topic, frozenset())

    def note(self, topic: Topic, evidence: Iterable[str], relied_on: bool = False) -> frozenset[str]:
        """Add to the evidence on a topic, and return all of it."""
        self.shown[topic] = self.of(topic) | frozenset(evidence)
        if relied_on:
            self.relied_on.add(topic)
        return self.shown[topic]

    def add(self, piece: "Conventions") -> None:
        for topic, evidence in piece.shown.items():
            self.note(topic, evidence)

    def falls_short_of(self, whole: "Conventions") -> bool:
        """Whether this piece was read without evidence that the rest of its file holds."""
        return any(self.of(topic) != whole.of(topic) for topic in self.relied_on)
