"""What every section of the benchmark is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from books import Books
from processes import Measured, measure
from timing import Result, in_turns

PROJECT = Path(__file__).parents[1]
TWO_WORKERS = ("--workers", 2)
SUPERVISORY = ("--config", PROJECT / "configs" / "supervisory.toml")


@dataclass(frozen=True)
class Bench:
    books: Books
    out: Path
    repeats: int

    def command(self, *arguments: object) -> Callable[[], Measured]:
        return partial(measure, *arguments, out=self.out)

    def best(self, **sides: Callable[[], Result]) -> dict[str, Result]:
        return in_turns(self.repeats, sides)
